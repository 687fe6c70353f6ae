"""Adjacency lists, which give each node's neighbours, and how to tell them from edges."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ...errors import InputError
from ...wording import option_name
from ..formats.json_yaml import JsonValue
from ..tables.grid import Grid
from .edge_list import EdgeList
from .model import Label, WeightedGraph, label

Neighbours = list[tuple[Label, list[Label]]]


def in_table(grid: Grid) -> Iterator[tuple[Label, list[Label]]]:
    """Each row is a node and then its neighbours."""
    for row in grid.rows:
        yield label(row[0]), [label(cell) for cell in row[1:] if cell != ""]


def in_document(document: JsonValue) -> Neighbours | None:
    """From {"a": ["b"], ...}, or from a list of lists for the nodes 0, 1, … or 1, 2, …"""
    if not isinstance(document, list | dict) or not document:
        return None
    lists: list[list[Label]] = []
    for row in document.values() if isinstance(document, dict) else document:
        if not isinstance(row, list):
            return None
        lists.append([label(cell) for cell in row if not isinstance(cell, list | dict)])
        if len(lists[-1]) < len(row):
            return None
    if isinstance(document, dict):
        return list(zip(map(label, document), lists, strict=True))
    first = 1 if any(len(lists) in row for row in lists) else 0
    return list(enumerate(lists, first))


def check_not_neighbours(
    lists: Iterable[tuple[Label, list[Label]]], *, keyed: bool = False
) -> None:
    """Refuse rows that make sense as adjacency lists.

    Unless they are `keyed` by node, each must also be named back, as in an undirected graph.
    """
    of: dict[Label, set[Label]] = {}
    for node, ends in lists:
        if node in of or node in ends or len(set(ends)) < len(ends):
            return
        of[node] = set(ends)
    is_closed = all(end in of and (keyed or n in of[end]) for n, ends in of.items() for end in ends)
    sizes = set(map(len, of.values()))
    if is_closed and max(sizes) > (0 if keyed else 1):
        could_be_edges = not keyed and sizes == {2}
        other = (
            f", or {option_name('layout', 'edges')} if each is an edge" if could_be_edges else ""
        )
        raise InputError(
            "its rows look like adjacency lists; give "
            f"{option_name('layout', 'neighbours')} if each lists a node's neighbours{other}"
        )


def check_complete(lists: Neighbours) -> None:
    """NetworkX starts a line with every node, so a node without one shows another format."""
    nodes = {node for node, _ in lists}
    if strays := [end for _, ends in lists for end in ends if end not in nodes]:
        raise InputError(
            f"its adjacency lists have no line for the node {strays[0]!r:.40}; add one"
        )


def graph_from_neighbours(lists: Neighbours) -> WeightedGraph:
    """It is directed only if some edges are listed from both ends and some are not."""
    arcs = [(node, end) for node, ends in lists for end in ends]
    known = set(arcs)
    directed = any(u != v and (v, u) in known for u, v in arcs)
    edges = EdgeList.between([end for arc in arcs for end in arc])
    graph = edges.to_graph([node for node, _ in lists], directed)
    return replace(graph, form="adjacency lists")
