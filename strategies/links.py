"""Links, which are the entries of a matrix off its diagonal.

Agent i reads from j if there is one in row i and column j. Its value counts for nothing, so a
matrix of weights can stand for its own links.
"""

from collections.abc import Sequence

import numpy as np

from .coo import CooMatrix, Floats


def links_in(matrices: Sequence[CooMatrix]) -> CooMatrix:
    """The links that any of these has, each with the value 1."""
    rows = np.concatenate([matrix.rows for matrix in matrices])
    columns = np.concatenate([matrix.columns for matrix in matrices])
    apart = rows != columns
    rows, columns = rows[apart], columns[apart]
    links = CooMatrix.collect(matrices[0].size, rows, columns, np.ones(len(rows)))
    return CooMatrix(links.size, links.rows, links.columns, np.ones(len(links.rows)))


def with_diagonal(links: CooMatrix, weights: Floats, own: Floats | None = None) -> CooMatrix:
    """These weights on links in row-major order. Each agent keeps `own`, or the rest of 1."""
    everyone = np.arange(links.size)
    rest = 1 - np.bincount(links.rows, weights, links.size) if own is None else own
    before = np.bincount(links.rows[links.columns < links.rows], minlength=links.size)
    # The links are in order, so each entry of the diagonal can be put in place without a sort.
    is_link = np.ones(len(links.rows) + links.size, bool)
    diagonal = np.searchsorted(links.rows, everyone) + before + everyone
    is_link[diagonal] = False
    rows, columns = np.empty((2, len(is_link)), np.int64)
    values = np.empty(len(is_link))
    rows[is_link], columns[is_link], values[is_link] = links.rows, links.columns, weights
    rows[diagonal], columns[diagonal], values[diagonal] = everyone, everyone, rest
    if not values.all():
        kept = values != 0
        rows, columns, values = rows[kept], columns[kept], values[kept]
    return CooMatrix(links.size, rows, columns, values)
