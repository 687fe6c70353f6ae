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
    """These weights on the links. Each agent gives itself `own`, or the rest of 1."""
    everyone = np.arange(links.size)
    rest = 1 - np.bincount(links.rows, weights, links.size) if own is None else own
    return CooMatrix.collect(
        links.size,
        np.append(links.rows, everyone),
        np.append(links.columns, everyone),
        np.append(weights, rest).astype(np.float64),
    )
