"""Files that list nodes by id and edges between those ids, of which GML is read here."""

import re
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, cast

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.numbers import Cell
from .edge_columns import weight_attribute
from .edge_list import distinct_nodes, listed_edges
from .model import WeightedGraph, label


@contextmanager
def parser_errors(format: str) -> Generator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A malformed file can cause an error of any type.
        problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"it is not valid {format} ({problem:.120}); correct it") from None


def named_graph(
    nodes: Sequence[tuple[Cell, Cell]],
    links: Sequence[tuple[Cell, Cell, Cell]],
    directed: bool | None,
    hints: Hints,
    *,
    matrix: bool,
) -> WeightedGraph:
    """From each node's id and name, and each edge's ends and weight.

    Nodes are called by their names if those tell all of them apart.
    """
    ids, names = distinct_nodes([id for id, _ in nodes]), [label(name) for _, name in nodes]
    edges = listed_edges(links, hints, lambda index: f"edge {index + 1}", matrix).among(ids)
    if "" in names or len(set(names)) < len(names):
        names = ids
    name_of = dict(zip(ids, names, strict=True))
    edges = replace(edges, names=[name_of[id] for id in edges.names])
    return edges.to_graph(names, hints.is_directed(directed))


def _cell(value: object) -> Cell:
    return value if isinstance(value, float) else str(value).strip()


def read_gml(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    from networkx import parse_gml

    limits.check_bytes(len(text), limits.XML_BYTES, "GML")
    # NetworkX would read the weight 1e-05 as 1, and refuse a repeated edge.
    weight = weight_attribute(hints)
    text = re.sub(rf"(\b{re.escape(weight)}\s+[+-]?\d+)(?=[eE][+-]?\d)", r"\1.0", text)
    text = re.sub(r'(?m)^([^"#\n]*?\bgraph\s*\[)', r"\1 multigraph 1 ", text, count=1)
    with parser_errors("GML"):
        graph = cast("Any", parse_gml)(text, label=None)
    if hints.is_directed(False) and not graph.is_directed():
        raise InputError("its edges have no direction; write 'directed 1' at the top of its graph")
    nodes = [(_cell(id), _cell(name)) for id, name in graph.nodes(data="label", default="")]
    links = [(_cell(u), _cell(v), _cell(w)) for u, v, w in graph.edges(data=weight, default="")]
    found = named_graph(nodes, links, graph.is_directed(), hints, matrix=matrix)
    # igraph keeps the nodes' names in another attribute.
    aliases = [label(_cell(name)) for _, name in graph.nodes(data="name", default="")]
    labels = [label(name) for _, name in nodes]
    is_labelled = set(labels) == set(found.labels)
    return found.also_called(aliases, labels if is_labelled else [label(id) for id, _ in nodes])
