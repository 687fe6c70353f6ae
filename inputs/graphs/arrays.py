"""An array from a file, as a matrix, a sequence of matrices or a list of edges."""

from typing import Any

from ...errors import InputError
from ...wording import option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.grid import Grid
from ..tables.rows import Rows
from .model import WeightedGraph
from .objects import from_array
from .tables import graph_from_table


def graphs_from_array(array: Any, hints: Hints, *, matrix: bool) -> list[WeightedGraph]:
    """`array` is dense or sparse. With three axes, the first runs over the matrices."""
    layout = hints.choice("layout", ("matrix", "edges", "arcs", "columns"))
    is_sparse = hasattr(array, "tocoo")
    if array.ndim == 1 and not is_sparse:
        array = array[:, None]
    is_square = array.ndim in (2, 3) and array.shape[-1] == array.shape[-2]
    if array.ndim == 2 and not is_sparse:
        # Only a large square array is surely a matrix. Any other is read as a text table would be.
        if not is_square or len(array) <= 50 or hints.columns or layout not in (None, "matrix"):
            limits.check_count(array.size, limits.CELLS, "cells")
            grid = Grid(Rows.of_array(array), range(len(array)), unit="row", locate=_place)
            return [graph_from_table(grid, "", hints.but(header="no"), matrix=matrix)]
    if not is_square:
        raise InputError(
            f"its matrices have the shape {array.shape[-2:]}, but must be square; a sequence is "
            "T×N×N in NumPy and N×N×T in MATLAB"
        )
    if hints.columns is not None or layout == "columns":
        option = option_name("layout" if hints.columns is None else "columns")
        raise InputError(f"it holds whole matrices, so leave {option} out")
    if is_sparse:
        limits.check_count(array.shape[0], limits.MATRIX_SIZE, "rows")
    layers = [array] if array.ndim == 2 else array
    return [from_array(layer, "array") for layer in layers]


def _place(row: int, column: int) -> str:
    return f"row {row}, column {column} (from 0)"
