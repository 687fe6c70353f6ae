"""GML and Pajek, read by NetworkX, and the way from its graphs to ours."""

import re
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.numbers import Cell, is_number
from .edge_list import distinct_nodes, listed_edges
from .model import MATRIX, WeightedGraph, label


@contextmanager
def networkx_errors(format: str) -> Generator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # On a malformed file, its parsers raise errors of any type.
        problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"it is not valid {format} ({problem:.120}); correct it") from None


def from_networkx(
    graph: Any, directed: bool | None, hints: Hints, *, matrix: bool, name_key: str | None = None
) -> WeightedGraph:
    """Nodes are called by the attribute `name_key` if that tells all of them apart."""
    names = [_cell(data.get(name_key, "")) for _, data in graph.nodes(data=True)]
    if "" in names or len(set(map(label, names))) < len(names):
        names = [_cell(node) for node in graph]
    name_of = dict(zip(graph, names, strict=True))
    rows = [
        (name_of[u], name_of[v], _cell(w)) for u, v, w in graph.edges(data="weight", default="")
    ]
    edges = listed_edges(
        rows, hints, lambda k: "the edge {:.40} to {:.40}".format(*map(str, rows[k][:2])), matrix
    )
    nodes = distinct_nodes(names)
    # igraph keeps the nodes' names in this attribute.
    aliases = [label(_cell(name)) for _, name in graph.nodes(data="name", default="")]
    return edges.to_graph(nodes, hints.is_directed(directed)).also_called(aliases, nodes)


def _cell(value: object) -> Cell:
    return value if isinstance(value, float) else str(value).strip()


def read_gml(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    from networkx import parse_gml

    limits.check_bytes(len(text), limits.XML_BYTES, "GML")
    # NetworkX would read the weight 1e-05 as 1, and refuse a repeated edge.
    text = re.sub(r"(\bweight\s+[+-]?\d+)(?=[eE][+-]?\d)", r"\1.0", text)
    text = re.sub(r'(?m)^([^"#\n]*?\bgraph\s*\[)', r"\1 multigraph 1 ", text, count=1)
    with networkx_errors("GML"):
        graph = cast(Any, parse_gml)(text, label=None)
    if hints.is_directed(False) and not graph.is_directed():
        raise InputError("its edges have no direction; write 'directed 1' at the top of its graph")
    return from_networkx(graph, graph.is_directed(), hints, matrix=matrix, name_key="label")


def read_pajek(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """NetworkX needs a line for each vertex and then one section, so the file is put that way."""
    from networkx import parse_pajek

    limits.check_bytes(len(text), limits.XML_BYTES, "Pajek")
    count, sections = _pajek_sections(text)
    vertices = {str(number): f"{number} {number}" for number in range(1, count + 1)}
    for number, cells in sections.pop("vertices"):
        _check_vertices(number, cells[:1], vertices)
        if len(cells) > 1:
            vertices[cells[0]] = " ".join(cells)
    directed = any(rows for kind, rows in sections.items() if not kind.startswith("edges"))
    arcs: list[str] = []
    for kind, rows in sections.items():
        for row, (number, cells) in enumerate(rows, 1):
            for arc in _pajek_arcs(kind, row, number, cells, count):
                _check_vertices(number, arc[:2], vertices)
                arcs.append(" ".join(arc))
                if directed and kind.startswith("edges") and arc[0] != arc[1]:
                    arcs.append(" ".join([arc[1], arc[0], *arc[2:]]))
    if len(sections.get("matrix", ())) not in (0, count):
        raise InputError(f"its *Matrix must have {count} rows; correct it")
    with networkx_errors("Pajek"):
        graph = cast(Any, parse_pajek)([f"*vertices {count}", *vertices.values(), "*arcs", *arcs])
    if len(graph) != count:
        raise InputError("two of its vertices have the same label; rename one")
    if "matrix" in sections:
        return replace(from_networkx(graph, directed, hints, matrix=True), form=MATRIX)
    return from_networkx(graph, directed, hints, matrix=matrix)


def _pajek_sections(text: str) -> tuple[int, dict[str, list[tuple[int, list[str]]]]]:
    """The number of vertices, and each section's lines, numbered and cut at blanks."""
    count = 0
    sections: dict[str, list[tuple[int, list[str]]]] = {}
    rows = None
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        if not cells or cells[0].startswith(("%", "#")) or cells[0].lower() == "*network":
            continue
        kind = cells[0].lower().removeprefix("*")
        if not cells[0].startswith("*") and rows is not None:
            rows.append((number, cells))
        elif (
            kind == "vertices" and not sections and re.fullmatch("[0-9]{1,18}", "".join(cells[1:2]))
        ):
            count, rows = int(cells[1]), sections.setdefault(kind, [])
            limits.check_count(count, limits.GRAPH_NODES, "nodes")
        elif sections and kind in ("edges", "arcs", "edgeslist", "arcslist", "matrix"):
            rows = sections.setdefault(kind, [])
        else:
            raise InputError(
                f"line {number} ({line:.40}) is no part of one Pajek network; keep *Vertices with "
                "their number, and then *Edges, *Arcs, their lists or *Matrix"
            )
    if not sections:
        raise InputError("it is Pajek with no *Vertices; add them")
    return count, sections


def _pajek_arcs(kind: str, row: int, number: int, cells: list[str], count: int) -> list[list[str]]:
    if kind.endswith("list"):
        return [[cells[0], end] for end in cells[1:]]
    if kind == "matrix":
        arcs = [[str(row), str(column), cell] for column, cell in enumerate(cells, 1)]
    else:
        # Options for drawing, such as "c Blue", may stand where a weight would.
        arcs = [cells[: 2 if re.fullmatch("[a-z]{1,2}[12]?", "".join(cells[2:3])) else 3]]
    weights = [weight for arc in arcs for weight in arc[2:]]
    if kind == "matrix" and len(cells) != count:
        raise InputError(
            f"line {number} of its *Matrix needs {count} cells; list a two-mode network as *Edges"
        )
    if len(arcs[0]) < 2:
        raise InputError(f"line {number} is half an edge; complete it or remove it")
    for weight in weights:
        # NetworkX drops a weight that float() refuses.
        if not (is_number(weight) and re.fullmatch(r"[+-]?[0-9.]+([eE][+-]?[0-9]+)?", weight)):
            raise InputError(f"line {number} has the weight {weight!r:.40}; write it like 0.25")
    return [arc for arc in arcs if kind != "matrix" or float(arc[2])]


def _check_vertices(number: int, cells: list[str], vertices: dict[str, str]) -> None:
    for cell in cells:
        if cell not in vertices:
            raise InputError(
                f"line {number} names the vertex {cell!r:.40}, but they run from 1 to "
                f"{len(vertices)}; correct it"
            )
