"""An array from a file, as a matrix, a sequence of matrices or a list of edges."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...wording import option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.grid import Grid
from .model import MATRIX, WeightedGraph, from_dense
from .tables import graph_from_table


def graphs_from_array(array: Any, hints: Hints, *, matrix: bool) -> list[WeightedGraph]:
    """`array` is dense or sparse. With three axes, the first runs over the matrices."""
    layout = hints.choice("layout", ("matrix", "edges", "arcs"))
    is_sparse = hasattr(array, "tocoo")
    if array.ndim == 1 and not is_sparse:
        array = array[:, None]
    is_square = array.ndim in (2, 3) and array.shape[-1] == array.shape[-2]
    if array.ndim == 2 and not is_sparse:
        # Only a large square array is surely a matrix. Any other is read as a text table would be.
        if not is_square or len(array) <= 3 or hints.columns or layout in ("edges", "arcs"):
            limits.check_count(array.size, limits.CELLS, "cells")
            rows = [tuple(row) for row in array.astype(np.float64).tolist()]
            grid = Grid(rows, range(len(rows)), unit="row", locate=_place)
            return [graph_from_table(grid, "", hints.but(header="no"), matrix=matrix)]
    if not is_square:
        raise InputError(
            f"its matrices have the shape {array.shape[-2:]}, but must be square; a sequence is "
            "T×N×N in NumPy and N×N×T in MATLAB"
        )
    if hints.columns is not None:
        raise InputError(f"it holds whole matrices, so leave {option_name('columns')} out")
    if is_sparse:
        return [_from_sparse(array)]
    return [_finite(from_dense(layer)) for layer in array.reshape(-1, *array.shape[-2:])]


def _from_sparse(array: Any) -> WeightedGraph:
    limits.check_count(array.shape[0], limits.MATRIX_SIZE, "rows")
    entries = array.tocoo().astype(np.float64)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    readers, senders = entries.row.astype(np.intp), entries.col.astype(np.intp)
    size = array.shape[0]
    return _finite(WeightedGraph(range(size), readers, senders, entries.data, MATRIX, False))


def _finite(graph: WeightedGraph) -> WeightedGraph:
    assert graph.weights is not None
    if not (is_finite := np.isfinite(graph.weights)).all():
        bad = np.argmin(is_finite)
        place = _place(int(graph.readers[bad]), int(graph.senders[bad]))
        raise InputError(f"{place} holds {graph.weights[bad]}; make it finite")
    return graph


def _place(row: int, column: int) -> str:
    return f"row {row}, column {column} (from 0)"
