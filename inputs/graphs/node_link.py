"""Graphs in JSON or YAML that list their own nodes: node-link, adjacency and Cytoscape."""

from dataclasses import replace
from typing import Any, cast

from ...errors import InputError
from ..formats.hints import Hints
from ..formats.identify import refusal
from ..formats.json_yaml import JsonValue
from ..formats.records import document_table
from ..tables.header import find_header
from ..tables.numbers import Cell
from ..tables.words import edge_role, fold
from .edge_columns import edge_columns, weight_attribute
from .edge_list import EdgeList, distinct_nodes
from .edge_rows import table_edges
from .listings import named_graph, parser_errors
from .model import Label, WeightedGraph, label


def graph_form(document: JsonValue) -> str | None:
    """The name of the document's form, or None if it is none of these."""
    if not isinstance(document, dict):
        return None
    top: dict[str, Any] = {fold(key): value for key, value in document.items()}
    if "id" in top and isinstance(top.get("children"), list):
        return "tree"
    if _is_dict_of_dicts(document):
        return "dict-of-dicts"
    elements: JsonValue = top.get("elements", "")
    if _have_data(elements) or (isinstance(elements, dict) and "nodes" in elements):
        return "Cytoscape"
    if not isinstance(top.get("nodes"), list):
        return None
    if isinstance(top.get("edges", top.get("links")), list):
        return (
            "Cytoscape" if _have_data(top["nodes"]) and "id" not in top["nodes"][0] else "node-link"
        )
    has_lists = isinstance(top.get("adjacency"), list)
    return "adjacency" if has_lists and all(isinstance(n, dict) for n in top["nodes"]) else None


def _is_dict_of_dicts(document: dict[str, JsonValue]) -> bool:
    """As networkx.to_dict_of_dicts gives: {u: {v: {"weight": w}}}, where each v is also a u."""
    rows = [row for row in document.values() if isinstance(row, dict)]
    is_edge = (v in document and isinstance(d, dict) for row in rows for v, d in row.items())
    return len(rows) == len(document) and any(rows) and all(is_edge)


def _have_data(items: JsonValue) -> bool:
    if not (isinstance(items, list) and items):
        return False
    return all(isinstance(item, dict) and isinstance(item.get("data"), dict) for item in items)


def read_document(document: JsonValue, form: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """`form` is what `graph_form` returned."""
    assert isinstance(document, dict)
    top: dict[str, Any] = {fold(key): value for key, value in document.items()}
    said = top.get("directed")
    directed = {"true": True, "false": False}.get(fold(said)) if isinstance(said, str) else None
    if form == "tree":
        raise refusal("a tree of nested children", "save it with networkx.node_link_data")
    if form == "node-link":
        nodes, edges = _node_link(top, hints, matrix=matrix)
        names = [label(_id(n.get("name", ""))) if hasattr(n, "get") else "" for n in top["nodes"]]
        return (
            edges.among(nodes)
            .to_graph(nodes, hints.is_directed(directed))
            .also_called(names, nodes)
        )
    if form == "dict-of-dicts":
        lists = cast("dict[str, dict[str, Any]]", document)
        items = [(u, "") for u in lists]
        links = [(u, v, data) for u in lists for v, data in lists[u].items()]
        directed = True
    else:
        with parser_errors(f"{form} JSON"):
            items, links = _adjacency(top) if form == "adjacency" else _cytoscape(top)
    weight = weight_attribute(hints)
    cells = [(_id(u), _id(v), _id(data.get(weight, ""))) for u, v, data in links]
    return named_graph(items, cells, directed, hints, matrix=matrix)


def _id(value: JsonValue) -> Cell:
    """A list, as NetworkX writes the nodes of a grid, becomes the text of that tuple."""
    if isinstance(value, list):
        return f"({', '.join(str(label(_id(item))) for item in value)})"
    return "" if isinstance(value, dict) else value


def _node_link(top: dict[str, Any], hints: Hints, *, matrix: bool) -> tuple[list[Label], EdgeList]:
    """The edges are read as a table. NetworkX would refuse pairs, from and to, and D3's indices."""
    items: list[JsonValue] = top["nodes"]
    listed: list[JsonValue] = top["edges" if "edges" in top else "links"]
    ids = [_id(n.get("id", n.get("name", "")) if isinstance(n, dict) else n) for n in items]
    nodes = distinct_nodes(ids if any(i != "" for i in ids) else list(map(str, range(len(ids)))))
    if not listed:
        return nodes, EdgeList.between([])
    table = find_header(document_table(list(map(_with_plain_ends, listed)), hints), hints)
    edges = table_edges(table, edge_columns(table, hints), matrix=matrix)
    if _are_places(edges.ends, nodes, items):
        edges = replace(edges, names=[nodes[int(place)] for place in edges.names])
    return nodes, edges


def _with_plain_ends(edge: JsonValue) -> JsonValue:
    """An edge whose ends are lists gets their text, as its nodes did."""
    if isinstance(edge, dict) and isinstance(edge.get("source"), list):
        return {key: _id(value) if edge_role(key) else value for key, value in edge.items()}
    return edge


def _are_places(ends: set[Label], nodes: list[Label], items: list[JsonValue]) -> bool:
    """D3 gives the ends of a link as places in the list of nodes."""
    has_ids = any(not isinstance(item, dict) or "id" in item for item in items)
    if ends <= set(nodes) or (has_ids and any(isinstance(node, int) for node in nodes)):
        return False
    return ends <= set(range(len(nodes)))


def _adjacency(top: dict[str, Any]) -> tuple[list[tuple[Cell, Cell]], list[tuple[Any, Any, Any]]]:
    """Each node's id and name, and each edge's ends and attributes."""
    if len(top["nodes"]) != len(top["adjacency"]):
        raise InputError("it needs one list under 'adjacency' for each node; correct it")
    links = [
        (node["id"], end["id"], end)
        for node, ends in zip(top["nodes"], top["adjacency"], strict=True)
        for end in ends
    ]
    return [(_id(node["id"]), "") for node in top["nodes"]], links


def _cytoscape(top: dict[str, Any]) -> tuple[list[tuple[Cell, Cell]], list[tuple[Any, Any, Any]]]:
    elements: Any = top.get("elements", top)
    listed: Any = elements
    if hasattr(elements, "keys"):
        listed = [*elements["nodes"], *elements.get("edges", ())]
    items = [item["data"] for item in listed]
    # NetworkX's own edges refer to `value`, and Cytoscape's to `id`.
    key = "value" if "multigraph" in top else "id"
    nodes = [(_id(n[key]), _id(n.get("name", ""))) for n in items if "source" not in n]
    return nodes, [(e["source"], e["target"], e) for e in items if "source" in e]
