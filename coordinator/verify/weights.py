"""Whether a user's weights can average at all.

If only the rows sum to 1, the agents can agree on a weighted mean. If only the columns do, the sum
is kept, as push-sum needs. With neither, agreement is no fixed point and the mean is not kept.
"""

import numpy as np

from ...strategies.base import Floats, Ints, Strategy
from ...strategies.coo import describe_sum
from ...strategies.links import links_in
from ...strategies.paths import missing_path


def neither_sum_is_one(strategy: Strategy, tolerance: float) -> str | None:
    """Says so, if a row and a column both miss 1. A list of matrices counts as its product."""
    size = strategy.agents
    matrices = [strategy.weights(np.arange(size), t) for t in range(strategy.cycle)]
    rows, columns = np.ones(size), np.ones(size)
    with np.errstate(all="ignore"):
        for matrix in matrices:
            rows = np.bincount(matrix.rows, matrix.values * rows[matrix.columns], size)
        for matrix in reversed(matrices):
            columns = np.bincount(matrix.columns, matrix.values * columns[matrix.rows], size)
    row, column = _farthest_from_one(rows), _farthest_from_one(columns)
    if abs(rows[row] - 1) <= tolerance or abs(columns[column] - 1) <= tolerance:
        return None
    whose = "the weights" if len(matrices) == 1 else "the product of the matrices"
    text = f"neither the rows nor the columns of {whose} sum to 1, so they cannot average: "
    largest = float(np.abs(matrices[0].values).max(initial=0.0))
    if len(matrices) == 1 and np.abs(rows).max() <= 1e-6 * largest:
        return f"{text}each row sums to 0, as in a Laplacian L. Give I − εL, or the graph itself"
    return text + describe_sum(f"row {row}", float(rows[row]))


def separate_parts(strategy: Strategy) -> str | None:
    """Says so, if no chain of links, in either direction and any round, joins some two agents."""
    everyone = np.arange(strategy.agents)
    links = links_in([strategy.weights(everyone, t) for t in range(strategy.cycle)])
    if apart := missing_path(links_in([links, links.transposed()])):
        return "no path joins agents {} and {}, so no number of rounds gives a mean".format(*apart)
    return None


def _farthest_from_one(sums: Floats | Ints) -> int:
    return int(np.argmax(np.abs(sums - 1)))
