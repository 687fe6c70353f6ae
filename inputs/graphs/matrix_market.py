"""Matrix Market files. SciPy's reader would take 1/3 for 1 and 0,5 for 0, without a word.

Coordinate or array; real, integer or pattern; general, symmetric or skew-symmetric.
"""

import numpy as np

from ...errors import InputError
from ..formats import size_limits as limits
from ..formats.delimited import split_table
from ..formats.hints import Hints
from ..tables.grid import Grid
from ..tables.numbers import whole
from .model import MATRIX, WeightedGraph

_SYMMETRY_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(text: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    layout = hints.choice("layout", ("matrix", "edges", "arcs"))
    banner = text.lstrip().partition("\n")[0].lower().split()
    if (
        len(banner) != 5
        or banner[1] != "matrix"
        or banner[2] not in ("coordinate", "array")
        or banner[3] not in ("real", "double", "integer", "pattern")
        or banner[4] not in _SYMMETRY_SIGNS
    ):
        raise InputError(
            "its first line must declare a real, integer or pattern matrix, as in "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    sparse, pattern = banner[2] == "coordinate", banner[3] == "pattern"
    mirror = _SYMMETRY_SIGNS[banner[4]]
    grid = split_table(text, Hints(delimiter="space", decimal=hints.decimal))
    size, count = _sizes(grid, sparse, mirror)
    body = grid.part(1)
    if len(body.rows) != count:
        raise InputError(
            f"it declares {count:,} entries but holds {len(body.rows):,}; "
            f"it is cut short, or {grid.line(0)} needs correcting"
        )
    indices = 2 if sparse else 0
    body.check_width(indices if sparse and pattern else indices + 1, "an entry of this kind")
    values = np.ones(count) if sparse and pattern else body.numbers([indices])[:, 0]
    if sparse:
        places = body.numbers([0, 1])
        if (is_bad := (places < 1) | (places > size) | (places % 1 != 0)).any():
            row, column = np.argwhere(is_bad)[0]
            raise InputError(f"{body.where(row, column)} must be a whole number from 1 to {size}")
        readers, senders = (places.astype(np.intp) - 1).T
    elif mirror:
        senders, readers = np.triu_indices(size, 1 if mirror < 0 else 0)
    else:
        senders, readers = np.divmod(np.arange(count), size)
    origin = np.arange(count)
    if mirror:
        off = readers != senders
        readers, senders = np.r_[readers, senders[off]], np.r_[senders, readers[off]]
        values, origin = np.r_[values, mirror * values[off]], np.r_[origin, origin[off]]
    _, first, group = np.unique(readers * size + senders, return_index=True, return_inverse=True)
    if not pattern and len(first) < len(group):
        again = np.argmax(first[group] != np.arange(len(group)))
        a, b = sorted((int(origin[again]), int(origin[first[group[again]]])))
        raise InputError(f"{body.line(a)} and {body.line(b)} set the same entry; keep one")
    # An entry that is listed as 0 may be meant as a link, so a graph keeps it for `links_of`.
    kept = first if sparse and not matrix and layout != "matrix" else first[values[first] != 0]
    are_edges = sparse and not matrix and layout in ("edges", "arcs")
    weights = None if pattern or are_edges else values[kept]
    return WeightedGraph(range(1, size + 1), readers[kept], senders[kept], weights, MATRIX, False)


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
