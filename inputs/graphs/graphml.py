"""GraphML."""

import re
from xml.etree import ElementTree

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.numbers import Cell
from ..tables.words import fold
from .edge_columns import weight_attribute
from .edge_list import distinct_nodes, listed_edges
from .model import WeightedGraph, label


def read_graphml(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """Only ids, names and weights are read, so another attribute may be malformed."""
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
        if fold(key.get("attr.name") or key.get("id", "")) == fold(weight_attribute(hints))
        and key.get("for", "all") in ("edge", "all")
    }
    default = next(iter(keys.values()), "")
    nodes = distinct_nodes([node.get("id", "").strip() for node in graphs[0].findall("{*}node")])
    arrows = fold(graphs[0].get("edgedefault", "")) == "directed"
    rows: list[tuple[Cell, Cell, Cell]] = []
    kinds: set[bool] = set()
    for edge in graphs[0].findall("{*}edge"):
        given = [d.text or "" for d in edge.findall("{*}data") if d.get("key") in keys]
        ends = (edge.get("source", "").strip(), edge.get("target", "").strip())
        rows.append((*ends, given[0].strip() if given else default))
        kinds.add(fold(edge.get("directed", str(arrows))) in ("true", "1"))
    if len(kinds) > 1 and hints.layout != "edges":
        raise InputError("it mixes directed and undirected edges; make them all of one kind")
    edges = listed_edges(rows, hints, lambda index: f"edge {index + 1}", matrix)
    graph = edges.among(nodes).to_graph(nodes, hints.is_directed(True in kinds))
    # igraph and Gephi number the nodes, and keep their names in an attribute.
    for title in ("label", "name"):
        named = {k.get("id") for k in root.findall("{*}key") if k.get("attr.name") == title}
        names = [
            next((d.text or "" for d in node.findall("{*}data") if d.get("key") in named), "")
            for node in graphs[0].findall("{*}node")
        ]
        graph = graph.also_called([label(name.strip()) for name in names], nodes)
    return graph
