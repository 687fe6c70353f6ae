"""GML, read by NetworkX, and the way from its graphs to ours."""

import re
from collections.abc import Generator
from contextlib import contextmanager
from typing import Any, cast

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.numbers import Cell
from .edge_list import distinct_nodes, listed_edges
from .model import WeightedGraph, label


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
