"""Graphs that list their own nodes: GraphML, and node-link JSON or YAML."""

import re
from collections import Counter
from xml.etree import ElementTree

from ..errors import InputError
from . import limits
from .documents import Node
from .edges import Edges, table_edges
from .grid import Grid, quote
from .header import find_header
from .hints import Hints
from .links import Label, Links, label
from .numerals import Cell
from .records import document_table
from .words import fold


def read_graphml(text: str, hints: Hints, *, matrix: bool) -> Links:
    """Only ids and weights are read, so no other attribute can spoil the file."""
    limits.check_bytes(len(text), limits.XML_BYTES, "GraphML")
    if "<!ENTITY" in text:
        raise InputError("it defines XML entities, which are never expanded; remove them")
    try:
        root = ElementTree.fromstring(re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", text))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error}); correct it") from None
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError("it must hold one graph, with no groups and no hyperedges")
    keys = {
        key.get("id"): key.findtext("{*}default", "").strip()
        for key in root.findall("{*}key")
        if fold(key.get("attr.name") or key.get("id", "")) == "weight"
        and key.get("for", "all") in ("edge", "all")
    }
    default = next(iter(keys.values()), "")
    nodes = _distinct([node.get("id", "").strip() for node in graphs[0].findall("{*}node")])
    arrows = fold(graphs[0].get("edgedefault", "")) == "directed"
    rows: list[tuple[Cell, ...]] = []
    numbers: list[int] = []
    kinds: set[bool] = set()
    for number, edge in enumerate(graphs[0].findall("{*}edge"), 1):
        given = [d.text or "" for d in edge.findall("{*}data") if d.get("key") in keys]
        ends = (edge.get("source", "").strip(), edge.get("target", "").strip())
        rows.append((*ends, given[0].strip() if given else default))
        numbers.append(number)
        kinds.add(fold(edge.get("directed", str(arrows))) in ("true", "1"))
    if len(kinds) > 1:
        raise InputError("it mixes directed and undirected edges; make them all of one kind")
    grid = Grid(
        rows,
        numbers,
        ("source", "target", "weight"),
        decimal=hints.decimal_mark(),
        unit="edge",
        locate=lambda line, _: f"edge {line}",
    )
    # Gephi leaves out a weight of 1. A graph does not need it, but a matrix must not guess.
    if not matrix and any(row[2] != "" for row in rows):
        rows[:] = [(u, v, weight or 1.0) for u, v, weight in rows]
    weights = grid.numbers([2])[:, 0] if any(row[2] != "" for row in rows) else None
    sources, targets = ([label(cell) for cell in grid.column(end)] for end in (0, 1))
    edges = Edges(sources, targets, weights, grid.line)
    return _among(nodes, edges).links(nodes, True in kinds, matrix=matrix)


def read_node_link(document: Node, hints: Hints, *, matrix: bool) -> Links | None:
    """What networkx.node_link_data writes, or None if the document is something else."""
    if not isinstance(document, dict):
        return None
    top = {fold(key): value for key, value in document.items()}
    items, listed = top.get("nodes"), top.get("edges", top.get("links"))
    if not isinstance(items, list) or not isinstance(listed, list):
        return None
    ids = [
        item.get("id", item.get("name", "")) if isinstance(item, dict) else item for item in items
    ]
    nodes = _distinct(["" if isinstance(name, list | dict) else name for name in ids])
    edges = Edges([], [], None, str)
    if listed:
        edges = table_edges(find_header(document_table(listed, hints.decimal_mark()), hints))
    layout = hints.choice("layout", ("edges", "arcs"))
    said = top.get("directed")
    directed = {"true": True, "false": False}.get(fold(said)) if isinstance(said, str) else None
    directed = directed if layout is None else layout == "arcs"
    return _among(nodes, edges).links(nodes, directed, matrix=matrix)


def _distinct(ids: list[Cell]) -> list[Label]:
    nodes = [label(name) for name in ids]
    if "" in nodes:
        raise InputError(f"node {nodes.index('') + 1} has no id; give it a name or a number")
    for name, count in Counter(nodes).most_common(1):
        if count > 1:
            raise InputError(f"two nodes have the id {quote(str(name))}; rename one")
    return nodes


def _among(nodes: list[Label], edges: Edges) -> Edges:
    known = set(nodes)
    for index, ends in enumerate(zip(edges.sources, edges.targets, strict=True)):
        for end in ends:
            if end not in known:
                raise InputError(
                    f"{edges.where(index)} names {quote(str(end))}, which is none of the nodes; "
                    "correct it"
                )
    return edges
