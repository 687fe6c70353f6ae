"""The symmetric weights on some links that have the least ρ (Xiao and Boyd, 2004).

With a weight w on each edge, M = I − B diag(w) Bᵀ for the incidence matrix B, and ρ = ‖M − E‖₂. The
least s with −sI ⪯ M − E ⪯ sI is a semidefinite program, so its optimum is global.
"""

import warnings
from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from .coo import CooMatrix
from .links import links_in, with_diagonal
from .paths import missing_path
from .weight_search import SearchResult, check_size

MOST_STEPS = 100_000
_ACCURACY = 1e-6


def fastest_weights(wiring: CooMatrix, max_steps: int = MOST_STEPS) -> SearchResult:
    """On those links of `wiring` that go both ways."""
    check_size(n := wiring.size)
    is_link = links_in([wiring]).dense() > 0
    links = CooMatrix.from_dense((is_link & is_link.T).astype(np.float64))
    if apart := missing_path(links):
        raise InputError(
            "symmetric weights need links that go both ways, and no path of such links joins "
            "agents {} and {}".format(*apart)
        )
    try:
        cvxpy: Any = import_module("cvxpy")
    except ImportError:
        raise InputError(
            "the weights of least ρ need CVXPY, which is optional: pip install cvxpy"
        ) from None
    if n == 1:
        return SearchResult(with_diagonal(links, links.values), 0, True)
    u, v = np.nonzero(np.triu(is_link & is_link.T))
    # Each edge's part of the Laplacian, flattened into a column.
    places = np.concatenate([u * n + u, v * n + v, u * n + v, v * n + u])
    signs, edges = np.repeat([1.0, 1.0, -1.0, -1.0], len(u)), np.tile(np.arange(len(u)), 4)
    parts = csr_array((signs, (places, edges)), shape=(n * n, len(u)))
    weights, rho, identity = cvxpy.Variable(len(u)), cvxpy.Variable(), np.eye(n)
    deviation = identity - 1 / n - cvxpy.reshape(parts @ weights, (n, n), order="C")
    bounds = [deviation << rho * identity, deviation >> -rho * identity]
    problem = cvxpy.Problem(cvxpy.Minimize(rho), bounds)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # `converged` says it
        problem.solve(solver=cvxpy.SCS, eps=_ACCURACY, max_iters=max_steps)
    found = np.zeros((n, n))
    found[u, v] = found[v, u] = weights.value
    matrix = with_diagonal(links, found[links.rows, links.columns])
    return SearchResult(matrix, problem.solver_stats.num_iters, problem.status == cvxpy.OPTIMAL)
