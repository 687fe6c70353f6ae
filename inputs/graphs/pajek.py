"""Pajek: *Vertices with their number, then *Edges, *Arcs, their lists or a *Matrix.

NetworkX's reader needs a line for each vertex, reads one section only, and drops a mistyped weight.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.numbers import parse
from .edge_list import listed_edges
from .model import MATRIX, Label, WeightedGraph, label

_Lines = list[tuple[int, list[str]]]
_CELL = re.compile(r'"([^"]*)"|(\S+)')
_LINK_SECTIONS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


def read_pajek(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    limits.check_bytes(len(text), limits.XML_BYTES, "Pajek")
    count, sections = _sections(text)
    names = {str(number): str(number) for number in range(1, count + 1)}

    def name_of(vertex: str, line: int) -> str:
        if vertex not in names:
            raise InputError(
                f"line {line} names the vertex {vertex!r:.40}, but they run from 1 to {count}; "
                "correct it"
            )
        return names[vertex]

    for line, cells in sections.pop("vertices"):
        name_of(cells[0], line)
        if len(cells) > 1 and cells[1]:
            names[cells[0]] = cells[1]
    nodes: list[Label] = [label(name) for name in names.values()]
    if len(set(nodes)) < count:
        raise InputError("two of its vertices have the same label; rename one")
    directed = any(lines for kind, lines in sections.items() if not kind.startswith("edges"))
    rows: list[tuple[str, str, str]] = []
    places: list[int] = []
    for kind, lines in sections.items():
        for line, source, target, weight in _links(kind, lines, count):
            rows.append((name_of(source, line), name_of(target, line), weight))
            places.append(line)
            # Among arcs, an edge stands for one in each direction.
            if directed and kind.startswith("edges") and source != target:
                rows.append((names[target], names[source], weight))
                places.append(line)
    is_matrix = list(sections) == ["matrix"]
    edges = listed_edges(rows, hints, lambda k: f"line {places[k]}", matrix or is_matrix)
    graph = edges.to_graph(nodes, hints.is_directed(directed))
    return replace(graph, form=MATRIX) if is_matrix else graph


def _sections(text: str) -> tuple[int, dict[str, _Lines]]:
    """The number of vertices, and each section's lines, numbered and cut into cells."""
    count = 0
    sections: dict[str, _Lines] = {}
    lines = None
    for number, line in enumerate(text.split("\n"), 1):
        cells: list[str] = [bare or quoted.strip() for quoted, bare in _CELL.findall(line)]
        if not cells or cells[0].startswith(("%", "#")) or cells[0].lower() == "*network":
            continue
        kind = cells[0].lower().removeprefix("*")
        if not cells[0].startswith("*") and lines is not None:
            lines.append((number, cells))
        elif kind == "vertices" and not sections and re.match(r"\s*\S+\s+[0-9]{1,18}(\s|$)", line):
            count, lines = int(cells[1]), sections.setdefault(kind, [])
            limits.check_count(count, limits.GRAPH_NODES, "nodes")
        elif sections and kind in _LINK_SECTIONS:
            lines = sections.setdefault(kind, [])
        else:
            raise InputError(
                f"line {number} ({line:.40}) is no part of one Pajek network; keep *Vertices with "
                "their number, and then *Edges, *Arcs, their lists or *Matrix"
            )
    if not sections:
        raise InputError("it is Pajek with no *Vertices; add them")
    return count, sections


def _links(kind: str, lines: _Lines, count: int) -> Iterator[tuple[int, str, str, str]]:
    """The line, the source, the target and the weight of each link in a section."""
    if kind == "matrix" and len(lines) != count:
        raise InputError(f"its *Matrix must have {count} rows; correct it")
    for row, (line, cells) in enumerate(lines, 1):
        if kind.endswith("list"):
            for target in cells[1:]:
                yield line, cells[0], target, ""
        elif kind == "matrix":
            if len(cells) != count:
                raise InputError(
                    f"line {line} of its *Matrix needs {count} cells; list a two-mode network as "
                    "*Edges"
                )
            for column, weight in enumerate(cells, 1):
                if parse(weight, ".") != 0 and parse(weight, ",") != 0:
                    yield line, str(row), str(column), weight
        elif len(cells) < 2:
            raise InputError(f"line {line} is half an edge; complete it or remove it")
        else:
            # Options for drawing, such as "c Blue", may stand where a weight would.
            has_weight = len(cells) > 2 and not re.fullmatch("[a-z]{1,2}[12]?", cells[2])
            yield line, cells[0], cells[1], cells[2] if has_weight else ""
