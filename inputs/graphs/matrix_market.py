"""Matrix Market files. SciPy's reader would take 1/3 for 1 and 0,5 for 0, without a word.

Coordinate or array; real, integer or pattern; general, symmetric or skew-symmetric.
"""

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.delimited import split_table
from ..formats.hints import Hints
from ..tables.grid import Grid
from ..tables.numbers import whole
from .model import MATRIX, WeightedGraph

_SYMMETRY_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_Ints = NDArray[np.intp]


def read_matrix_market(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    layout = hints.choice("layout", ("matrix", "edges", "arcs"))
    sparse, pattern, mirror = _banner(text)
    grid = split_table(text, Hints(delimiter="space", decimal=hints.decimal))
    size, count = _sizes(grid, sparse, mirror)
    body = grid.part(1)
    if len(body.rows) != count:
        raise InputError(
            f"it declares {count:,} entries but holds {len(body.rows):,}; "
            f"it is cut short, or {grid.line(0)} needs correcting"
        )
    values = _values(body, sparse, pattern)
    readers, senders = _coordinates(body, size) if sparse else _array_places(size, mirror)
    origin = np.arange(count)
    if mirror:
        off = readers != senders
        readers, senders = np.r_[readers, senders[off]], np.r_[senders, readers[off]]
        values, origin = np.r_[values, mirror * values[off]], np.r_[origin, origin[off]]
    _, kept, group = np.unique(readers * size + senders, return_index=True, return_inverse=True)
    if not pattern and len(kept) < len(group):
        again = np.argmax(kept[group] != np.arange(len(group)))
        a, b = sorted((int(origin[again]), int(origin[kept[group[again]]])))
        raise InputError(f"{body.line(a)} and {body.line(b)} set the same entry; keep one")
    # An entry that is listed as 0 may be meant as a link, so a graph keeps it for `links_of`.
    may_list_links = sparse and not matrix and layout != "matrix"
    if not may_list_links:
        kept = kept[values[kept] != 0]
    weights = None if pattern or (may_list_links and layout) else values[kept]
    return WeightedGraph(range(1, size + 1), readers[kept], senders[kept], weights, MATRIX, False)


def _banner(text: str) -> tuple[bool, bool, int]:
    """Whether entries have coordinates, whether they lack values, and the sign of their mirror."""
    match text.lstrip().partition("\n")[0].lower().split():
        case [_, "matrix", "coordinate" | "array" as form, field, symmetry] if (
            field in ("real", "double", "integer", "pattern") and symmetry in _SYMMETRY_SIGNS
        ):
            return form == "coordinate", field == "pattern", _SYMMETRY_SIGNS[symmetry]
        case _:
            raise InputError(
                "its first line must declare a real, integer or pattern matrix, as in "
                "'%%MatrixMarket matrix coordinate real general'"
            )


def _values(body: Grid, sparse: bool, pattern: bool) -> NDArray[np.float64]:
    if sparse and pattern:
        body.check_width(2, "an entry of this kind")
        return np.ones(len(body.rows))
    width = 3 if sparse else 1
    body.check_width(width, "an entry of this kind")
    return body.numbers([width - 1])[:, 0]


def _coordinates(body: Grid, size: int) -> tuple[_Ints, _Ints]:
    places = body.numbers([0, 1])
    if (is_bad := (places < 1) | (places > size) | (places % 1 != 0)).any():
        row, column = np.argwhere(is_bad)[0]
        raise InputError(f"{body.where(row, column)} must be a whole number from 1 to {size}")
    rows, columns = (places.astype(np.intp) - 1).T
    return rows, columns


def _array_places(size: int, mirror: int) -> tuple[_Ints, _Ints]:
    """The row and the column of each value of an array, which is written column by column."""
    if mirror:
        columns, rows = np.triu_indices(size, 1 if mirror < 0 else 0)
    else:
        columns, rows = np.divmod(np.arange(size * size), size)
    return rows, columns


def _sizes(grid: Grid, sparse: bool, mirror: int) -> tuple[int, int]:
    numbers = [n for n in map(whole, grid.rows[0]) if n is not None and n >= 0]
    if not len(numbers) == grid.width == (3 if sparse else 2):
        what = "rows, columns and entries" if sparse else "rows and columns"
        raise InputError(f"{grid.line(0)} must give the number of {what}")
    size = numbers[0]
    if size != numbers[1] or not size:
        raise InputError(
            f"it is {size}×{numbers[1]}, but must be square, with a row for each agent"
        )
    limits.check_count(size, limits.MATRIX_SIZE, "rows")
    if sparse:
        return size, numbers[2]
    # A symmetric array gives one triangle, and a skew-symmetric one leaves out the diagonal too.
    return size, size * (size + mirror) // 2 if mirror else size * size
