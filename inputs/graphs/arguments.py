"""A matrix or a graph, from a file, an array, a SciPy sparse matrix or a NetworkX graph."""

import os
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ...errors import InputError
from ...strategies.coo import CooMatrix
from ...strategies.spec import NodeNames
from ...wording import option_name
from .model import TRIANGLE, Label, WeightedGraph, natural_order
from .objects import check_usable, graph_from_object
from .pairing import Paired, pair

if TYPE_CHECKING:
    from ..formats.hints import Hints


class Matrices(NamedTuple):
    """Matrices that take turns, and the names of their rows, unless those are 0, 1, 2, …"""

    matrices: list[CooMatrix]
    nodes: NodeNames


def matrix_entries(
    source: Any, what: str, hints: "Hints | None" = None, *, may_be_zero: bool = False
) -> CooMatrix:
    """Row i holds the weights that agent i gives. In a NetworkX graph, those of its edges j → i."""
    matrix = _as_matrix(_read_one(source, what, hints, weighted=True))
    return matrix if may_be_zero else _not_zero(matrix, what)


def matrix_sequence(source: Any, what: str, hints: "Hints | None" = None) -> Matrices:
    """Matrices of one size, from one matrix, a list of them, a T×N×N array, or a file of any."""
    graphs = _on_same_nodes(_read_all(source, what, hints, weighted=True), may_omit=False)
    return Matrices([_not_zero(_as_matrix(graph), what) for graph in graphs], _names(graphs))


def graph_sequence(
    source: Any, hints: "Hints | None" = None, *, needs_both_ways: str | None
) -> Matrices:
    """The links of one graph, or of several: an entry in row i, column j where i reads from j.

    `needs_both_ways` names what cannot use a one-way edge. With None, such edges are kept.
    """
    graphs = _on_same_nodes(_read_all(source, "graph", hints, weighted=False), may_omit=True)
    for graph in graphs:
        if needs_both_ways:
            _check_both_ways(graph, needs_both_ways, is_file=isinstance(source, str | os.PathLike))
        elif graph.is_mirrored and len(graph.readers):
            raise _one_way_or_both(graph)
    return Matrices([_as_matrix(graph) for graph in graphs], _names(graphs))


def _names(graphs: list[WeightedGraph]) -> NodeNames:
    labels = next((list(graph.labels) for graph in graphs if graph.named), list[Label]())
    return NodeNames(None if labels == list(range(len(labels))) else tuple(map(str, labels)))


def _one_way_or_both(graph: WeightedGraph) -> InputError:
    if graph.form == TRIANGLE:
        advice = "fill in the other triangle for both, or put 1 on the diagonal for one way"
    else:
        advice = (
            f"give {option_name('layout', 'edges')} for both, or {option_name('layout', 'arcs')} "
            "for one way"
        )
    return InputError(
        f"the graph is {graph.form} that gives each edge once, so they may go one way or both; "
        + advice
    )


def _check_both_ways(graph: WeightedGraph, needed_by: str, *, is_file: bool) -> None:
    size, readers, senders = len(graph.labels), graph.readers, graph.senders
    one_way = np.flatnonzero(~np.isin(senders * size + readers, readers * size + senders))
    if not len(one_way):
        return
    i, j = readers[one_way[0]], senders[one_way[0]]
    advice = "add the reverse edges"
    # With that option, a smaller table or one with a diagonal would be a list of edges.
    if is_file and size > 3 and not graph.has_loops():
        advice += f", or give {option_name('layout', 'edges')} to have them added"
    raise InputError(
        f"{needed_by} cannot run on a directed graph, and agents {j} and {i} are linked one way "
        f"only; {advice}. For one-way edges, give the graph with {option_name('weights', 'push')} "
        f"or {option_name('weights', 'equal')}, or your own weights with {option_name('matrix')}"
    )


def _on_same_nodes(graphs: list[WeightedGraph], *, may_omit: bool) -> list[WeightedGraph]:
    """Graphs that take turns, matched by label. With `may_omit`, one may lack isolated nodes."""
    if len(graphs) == 1:
        return graphs
    named = [graph for graph in graphs if graph.named]
    nodes = list(dict.fromkeys(node for graph in named for node in graph.labels))
    if any(len(graph.labels) < len(nodes) for graph in named):
        if not may_omit:
            raise InputError("the matrices must have one size and the same labels, but differ")
        nodes = natural_order(nodes)
    graphs = [graph.in_order(nodes) if graph.named else graph for graph in graphs]
    if len(sizes := {len(graph.labels) for graph in graphs}) > 1:
        raise InputError(f"the matrices must have one size, but have {sorted(sizes)} rows")
    return graphs


def _is_sequence(source: Any) -> bool:
    """Whether the first item of a list or an array is a matrix, and not a row."""
    if not isinstance(source, list | tuple):
        return getattr(source, "ndim", 0) == 3 and len(source) > 0
    first: Any = next(iter(cast("list[Any]", source)), None)
    if isinstance(first, list | tuple):
        return hasattr(next(iter(cast("list[Any]", first)), None), "__len__")
    is_file = isinstance(first, str | os.PathLike | Paired)
    return is_file or hasattr(first, "is_directed") or getattr(first, "ndim", 0) == 2


def _not_zero(matrix: CooMatrix, what: str) -> CooMatrix:
    if not len(matrix.values):
        raise InputError(f"the {what} holds only zeros")
    return matrix


def _read_all(
    source: Any, what: str, hints: "Hints | None", *, weighted: bool
) -> list[WeightedGraph]:
    if not _is_sequence(source):
        return _read(source, what, hints, weighted=weighted)
    # Isolated nodes may be left out, so a turn in which nobody is linked may have none at all.
    is_idle = [not weighted and hasattr(item, "is_directed") and not len(item) for item in source]
    none = np.empty(0, np.intp)
    return [
        WeightedGraph((), none, none, None)
        if idle and not all(is_idle)
        else _read_one(item, what, hints, weighted=weighted)
        for item, idle in zip(source, is_idle, strict=True)
    ]


def _read_one(source: Any, what: str, hints: "Hints | None", *, weighted: bool) -> WeightedGraph:
    first, *others = _read(source, what, hints, weighted=weighted)
    if others:
        raise InputError(f"the {what} must be one matrix, but its file holds {len(others) + 1}")
    return first


def _read(source: Any, what: str, hints: "Hints | None", *, weighted: bool) -> list[WeightedGraph]:
    if isinstance(source, str | os.PathLike):
        from .load import read_graphs

        graphs = read_graphs(cast("str", source), hints, matrix=weighted)
    elif isinstance(source, Paired):
        graphs = [pair(graph_from_object(source.source, what, matrix=weighted), source.names)[0]]
    else:
        graphs = [graph_from_object(source, what, matrix=weighted)]
    for graph in graphs:
        check_usable(graph, what)
    return graphs


def _as_matrix(graph: WeightedGraph) -> CooMatrix:
    values = np.ones(len(graph.readers)) if graph.weights is None else graph.weights
    return CooMatrix.collect(len(graph.labels), graph.readers, graph.senders, values)
