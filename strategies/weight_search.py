"""A local search for the weights on a fixed wiring that lower the LQR cost.

Weights may become negative and unequal in the two directions, as the paper allows. Every step
keeps the row and column sums (A) and the wiring (D), and J is finite only where (B) and (C) hold.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .costs import lyapunov
from .entries import Doubles, Entries

_FLAT = 1e-5
_NUDGE = 1e-3


class Found(NamedTuple):
    matrix: Entries
    steps: int
    converged: bool


class Landscape:
    """J as a function of the weights on the wiring of `start`."""

    def __init__(self, start: Entries, gamma: float) -> None:
        self.start, self.gamma = start, gamma
        links = np.zeros((start.size, start.size))
        links[start.rows, start.columns] = 1
        overlaps = np.block([[np.diag(links.sum(1)), links], [links.T, np.diag(links.sum(0))]])
        self._inverse = np.linalg.pinv(overlaps, rcond=1e-11, hermitian=True)

    def matrix(self, weights: Doubles) -> Entries:
        return Entries(self.start.size, self.start.rows, self.start.columns, weights)

    def project(self, weights: Doubles, total: float = 0.0) -> Doubles:
        """The nearest weights whose rows and columns each sum to `total`."""
        n, rows, columns = self.start.size, self.start.rows, self.start.columns
        sums = np.append(np.bincount(rows, weights, n), np.bincount(columns, weights, n))
        excess = self._inverse @ (sums - total)
        return weights - excess[rows] - excess[n + columns]

    def cost_and_slope(self, weights: Doubles) -> tuple[float, Doubles]:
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
        slope = 2 * (adjoint @ deviation + self.gamma * move) @ spread
        return float(np.sum(price * spread)), self.project(
            slope[self.start.rows, self.start.columns]
        )

    def descend(
        self, weights: Doubles, steps: int, on_step: Callable[[float], None]
    ) -> tuple[Doubles, int]:
        first = self.cost_and_slope(weights)[0]

        def objective(change: Doubles) -> tuple[float, Doubles]:
            # −1/J has the same minima, and is 0, not infinite, where a line search overshoots.
            cost, slope = self.cost_and_slope(weights + self.project(change))
            on_step(cost)
            return -first / cost, slope * (first / cost / cost)

        found = minimize(
            objective,
            np.zeros_like(weights),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": steps, "ftol": 1e-15, "gtol": 1e-9, "maxcor": 30},
        )
        return self.project(weights + self.project(found.x), 1), max(1, found.nit)


def search(
    start: Entries, gamma: float, max_steps: int, on_step: Callable[[float], None] = lambda _: None
) -> Found:
    """Descend from a matrix that meets (A)–(C), until a nudge and a new descent gain nothing.

    Without the nudge a symmetric start would stay symmetric, and could end on a saddle.
    """
    landscape, random = Landscape(start, gamma), np.random.default_rng(0)
    best = trial = start.values
    (least, slope), steps = landscape.cost_and_slope(best), 0
    while steps < max_steps and least > 0:
        trial, taken = landscape.descend(trial, max_steps - steps, on_step)
        cost, new_slope = landscape.cost_and_slope(trial)
        if cost < least * (1 - 1e-9):
            best, least, slope = trial, cost, new_slope
        elif steps and steps + taken < max_steps:
            flat = np.abs(slope).max() <= _FLAT * least
            return Found(landscape.matrix(best), steps + taken, bool(flat))
        steps += taken
        nudge = landscape.project(random.normal(0, _NUDGE, len(best)))
        while not landscape.cost_and_slope(best + nudge)[0] < 2 * least:
            nudge /= 10
        trial = best + nudge
    return Found(landscape.matrix(best), steps, least == 0)
