"""A matrix or a graph, from a file, an array, a SciPy sparse matrix or a NetworkX graph."""

import os
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...errors import InputError
from ...strategies.coo import CooMatrix, metropolis
from ...wording import option_name
from .model import WeightedGraph
from .objects import check_usable, graph_from_object
from .pairing import Paired, pair

if TYPE_CHECKING:
    from ..formats.hints import Hints


def matrix_entries(
    source: Any, what: str, hints: "Hints | None" = None, *, may_be_zero: bool = False
) -> CooMatrix:
    """Row i holds the weights that agent i gives. In a NetworkX graph, those of its edges j → i."""
    matrix = _entries(source, what, hints, weighted=True)
    return matrix if may_be_zero else _not_zero(matrix, what)


def matrix_sequence(source: Any, what: str, hints: "Hints | None" = None) -> list[CooMatrix]:
    """Matrices of one size, from one matrix, a list of them, a T×N×N array, or a file of any."""
    if _is_sequence(source):
        graphs = [_only(_read(item, what, hints, weighted=True), what) for item in source]
    else:
        graphs = _read(source, what, hints, weighted=True)
    # Each node is the same agent in every matrix that labels it.
    order = next((graph.labels for graph in graphs if graph.named), ())
    matrices = [
        _as_matrix(
            graph.in_order(order) if graph.named and set(graph.labels) == set(order) else graph,
            what,
        )
        for graph in graphs
    ]
    if len(sizes := {matrix.size for matrix in matrices}) > 1:
        raise InputError(f"the matrices must have one size, but have {sorted(sizes)} rows")
    return [_not_zero(matrix, what) for matrix in matrices]


def _is_sequence(source: Any) -> bool:
    """Whether the first item of a list or an array is a matrix, and not a row."""
    if not isinstance(source, list | tuple):
        return getattr(source, "ndim", 0) == 3 and len(source) > 0
    first: Any = next(iter(cast(list[Any], source)), None)
    if isinstance(first, list | tuple):
        return hasattr(next(iter(cast(list[Any], first)), None), "__len__")
    is_file = isinstance(first, str | os.PathLike | Paired)
    return is_file or hasattr(first, "is_directed") or getattr(first, "ndim", 0) == 2


def _not_zero(matrix: CooMatrix, what: str) -> CooMatrix:
    if not len(matrix.values):
        raise InputError(f"the {what} holds only zeros")
    return matrix


def graph_entries(source: Any, what: str, hints: "Hints | None" = None) -> CooMatrix:
    """The Metropolis weights of an undirected graph, or of an adjacency matrix."""
    links = _entries(source, what, hints, weighted=False)
    forward = links.rows * links.size + links.columns
    one_way = np.flatnonzero(~np.isin(links.columns * links.size + links.rows, forward))
    if len(one_way):
        i, j = links.rows[one_way[0]], links.columns[one_way[0]]
        advice = "add the reverse edges"
        # With that option, a smaller table or one with a diagonal would be a list of edges.
        if isinstance(source, str | os.PathLike) and links.size > 3:
            if (links.rows != links.columns).all():
                advice += f", or give {option_name('layout', 'edges')} to have them added"
        raise InputError(
            f"Metropolis weights need an undirected graph, but agents {j} and {i} are linked one "
            f"way only; {advice}, or give weights of your own with {option_name('matrix')}"
        )
    return metropolis(links.size, links.rows, links.columns)


def _entries(source: Any, what: str, hints: "Hints | None", *, weighted: bool) -> CooMatrix:
    return _as_matrix(_only(_read(source, what, hints, weighted=weighted), what), what)


def _only(graphs: list[WeightedGraph], what: str) -> WeightedGraph:
    if len(graphs) > 1:
        raise InputError(f"the {what} must be one matrix, but its file holds {len(graphs)}")
    return graphs[0]


def _read(source: Any, what: str, hints: "Hints | None", *, weighted: bool) -> list[WeightedGraph]:
    if isinstance(source, str | os.PathLike):
        from .load import read_graphs

        return read_graphs(cast(str, source), hints, matrix=weighted)
    if isinstance(source, Paired):
        return [pair(graph_from_object(source.source, what, matrix=weighted), source.names)[0]]
    return [graph_from_object(source, what, matrix=weighted)]


def _as_matrix(graph: WeightedGraph, what: str) -> CooMatrix:
    check_usable(graph, what)
    values = np.ones(len(graph.readers)) if graph.weights is None else graph.weights
    return CooMatrix.collect(len(graph.labels), graph.readers, graph.senders, values)
