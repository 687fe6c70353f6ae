"""A local search for the weights on a fixed wiring that lower the LQR cost.

Weights may become negative and unequal in the two directions, as the paper allows. Every step
keeps the row and column sums (A) and the wiring (D), and J is finite only where (B) and (C) hold.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..errors import InputError
from .coo import CooMatrix, Doubles
from .costs import lyapunov

SEARCH_LIMIT = 512
_GRADIENT_TOLERANCE = 1e-5
_PERTURBATION = 1e-3


class SearchResult(NamedTuple):
    """The best weights that a search saw, and whether they are a local optimum."""

    matrix: CooMatrix
    steps: int
    converged: bool


def check_size(agents: int) -> None:
    if agents > SEARCH_LIMIT:
        raise InputError(
            f"each step of the search for weights costs N³, so it takes at most {SEARCH_LIMIT} "
            f"agents, not {agents}"
        )


class CostFunction:
    """J as a function of the weights on the wiring of `start`."""

    def __init__(self, start: CooMatrix, gamma: float) -> None:
        self.start, self.gamma = start, gamma
        links = np.zeros((start.size, start.size))
        links[start.rows, start.columns] = 1
        overlaps = np.block([[np.diag(links.sum(1)), links], [links.T, np.diag(links.sum(0))]])
        self._inverse = np.linalg.pinv(overlaps, rcond=1e-11, hermitian=True)

    def matrix(self, weights: Doubles) -> CooMatrix:
        return CooMatrix(self.start.size, self.start.rows, self.start.columns, weights)

    def project(self, weights: Doubles, total: float = 0.0) -> Doubles:
        """The nearest weights whose rows and columns each sum to `total`."""
        n, rows, columns = self.start.size, self.start.rows, self.start.columns
        sums = np.append(np.bincount(rows, weights, n), np.bincount(columns, weights, n))
        excess = self._inverse @ (sums - total)
        return weights - excess[rows] - excess[n + columns]

    def cost_and_gradient(self, weights: Doubles) -> tuple[float, Doubles]:
        """With D = M − E, K = M − I and W = I + γKᵀK: J = Tr WX, and dJ/dM = 2(PD + γK)X.

        X = I − E + DXDᵀ and its adjoint P = W + DᵀPD are Lyapunov equations.
        """
        matrix, n = self.matrix(weights).dense(), self.start.size
        deviation, move = matrix - 1 / n, matrix - np.eye(n)
        price = np.eye(n) + self.gamma * move.T @ move
        spread = lyapunov(deviation, np.eye(n) - 1 / n)
        adjoint = None if spread is None else lyapunov(deviation.T, price)
        if spread is None or adjoint is None:
            return np.inf, np.zeros_like(weights)
        gradient = 2 * (adjoint @ deviation + self.gamma * move) @ spread
        return float(np.sum(price * spread)), self.project(
            gradient[self.start.rows, self.start.columns]
        )

    def descend(
        self, weights: Doubles, steps: int, on_step: Callable[[float], None]
    ) -> tuple[Doubles, int]:
        first = self.cost_and_gradient(weights)[0]

        def objective(change: Doubles) -> tuple[float, Doubles]:
            # −1/J has the same minima, and is 0, not infinite, where a line search overshoots.
            cost, gradient = self.cost_and_gradient(weights + self.project(change))
            on_step(cost)
            return -first / cost, gradient * (first / cost / cost)

        found = minimize(
            objective,
            np.zeros_like(weights),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": steps, "ftol": 1e-15, "gtol": 1e-9, "maxcor": 30},
        )
        return self.project(weights + self.project(found.x), 1), max(1, found.nit)


def search(
    start: CooMatrix,
    gamma: float,
    max_steps: int,
    on_step: Callable[[float], None] = lambda _: None,
) -> SearchResult:
    """Descend from a matrix that meets (A)–(C), until a random step and a new descent gain nothing.

    Without that step a symmetric start would stay symmetric, and could end on a saddle.
    """
    function, random = CostFunction(start, gamma), np.random.default_rng(0)
    best = trial = start.values
    (least, gradient), steps = function.cost_and_gradient(best), 0
    while steps < max_steps and least > 0:
        trial, taken = function.descend(trial, max_steps - steps, on_step)
        cost, new_gradient = function.cost_and_gradient(trial)
        if cost < least * (1 - 1e-9):
            best, least, gradient = trial, cost, new_gradient
        elif steps and steps + taken < max_steps:
            flat = np.abs(gradient).max() <= _GRADIENT_TOLERANCE * least
            return SearchResult(function.matrix(best), steps + taken, bool(flat))
        steps += taken
        perturbation = function.project(random.normal(0, _PERTURBATION, len(best)))
        while not function.cost_and_gradient(best + perturbation)[0] < 2 * least:
            perturbation /= 10
        trial = best + perturbation
    return SearchResult(function.matrix(best), steps, least == 0)
