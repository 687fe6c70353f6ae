"""GraphML."""

import re
from collections.abc import Container
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.words import fold
from .edge_columns import weight_attribute
from .edge_list import distinct_nodes, listed_edges
from .model import WeightedGraph, label


def read_graphml(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """Only ids, names and weights are read, so another attribute may be malformed."""
    root, graph = _parse(text)
    node_tags, edge_tags = graph.findall("{*}node"), graph.findall("{*}edge")
    nodes = distinct_nodes([node.get("id", "").strip() for node in node_tags])
    arrows = fold(graph.get("edgedefault", "")) == "directed"
    kinds = {fold(edge.get("directed", str(arrows))) in ("true", "1") for edge in edge_tags}
    if len(kinds) > 1 and hints.layout != "edges":
        raise InputError("it mixes directed and undirected edges; make them all of one kind")
    defaults = _weight_keys(root, weight_attribute(hints))
    default = next(iter(defaults.values()), "")
    rows = [
        (
            tag.get("source", "").strip(),
            tag.get("target", "").strip(),
            _data(tag, defaults, default),
        )
        for tag in edge_tags
    ]
    edges = listed_edges(rows, hints, lambda index: f"edge {index + 1}", matrix)
    found = edges.among(nodes).to_graph(nodes, hints.is_directed(True in kinds))
    # igraph and Gephi number the nodes, and keep their names in an attribute.
    for title in ("label", "name"):
        keys = {key.get("id") for key in root.findall("{*}key") if key.get("attr.name") == title}
        found = found.also_called([label(_data(tag, keys, "")) for tag in node_tags], nodes)
    return found


def _parse(text: str) -> tuple[Element, Element]:
    """The document's root, and its one graph."""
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
    return root, graphs[0]


def _weight_keys(root: Element, attribute: str) -> dict[str | None, str]:
    """The id of each key that declares that attribute of edges, with its default."""
    return {
        key.get("id"): key.findtext("{*}default", "").strip()
        for key in root.findall("{*}key")
        if fold(key.get("attr.name") or key.get("id", "")) == fold(attribute)
        and key.get("for", "all") in ("edge", "all")
    }


def _data(tag: Element, keys: Container[str | None], default: str) -> str:
    """The value that a node or an edge gives for any of those keys."""
    for data in tag.findall("{*}data"):
        if data.get("key") in keys:
            return (data.text or "").strip()
    return default
