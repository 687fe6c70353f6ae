"""The LQR cost J = J1 + γ·J2, for uncorrelated starting positions of unit variance.

J1 = E Σ_t ‖x(t) − mean‖² is the price of being slow, and J2 = E Σ_t ‖x(t+1) − x(t)‖² of moving.

- The exact rule has J1 = Σ_{t<k} (N/νᵗ − 1), and J2 counts the overlaps of successive windows. For
  de Bruijn with N = νᵏ, J2 = 2·J1 − (N − 1).
- A Kronecker matrix has, with G(r) = (Aᵀ)ʳAʳ and sums over r ≥ 0 and s < k,
  J1 = Σ ((Tr G(r))ᵏ⁻ˢ (Tr G(r+1))ˢ − 1) and J2 = 2·J1 − (N − 1) − 2 Σ (Tr G(r+1)ˢ G(r)ᵏ⁻ˢ A − 1).
- A Cayley or symmetric matrix has J1 = Σ 1/(1 − |λ|²) and J2 = Σ |1 − λ|²/(1 − |λ|²), over its
  eigenvalues λ ≠ 1.
- A sparse matrix with Mᵏ = E has its sums taken over the distinct rows of each power.
- Any other matrix takes a discrete Lyapunov equation.
"""

from collections.abc import Sequence
from fractions import Fraction
from math import gcd, sqrt
from typing import NamedTuple

import numpy as np

from .coo import CooMatrix, Doubles
from .debruijn import WindowStrategy
from .spectrum import Complexes
from .tree import Tree

_DOUBLINGS = 50
_BATCH_VALUES = 1 << 16


class Cost(NamedTuple):
    """The two parts of the LQR cost."""

    j1: float
    j2: float

    def at(self, gamma: float) -> float:
        return self.j1 + gamma * self.j2


def unconstrained_optimum(agents: int, gamma: float) -> float:
    """The least J with no limit on degree: a scalar Riccati equation for each of N − 1 modes."""
    return (agents - 1) * (1 + sqrt(1 + 4 * gamma)) / 2


def normal_cost(steps: Complexes, gaps: Doubles) -> Cost:
    """For a normal matrix, from 1 − λ and 1 − |λ|² over its eigenvalues λ ≠ 1."""
    return Cost(float(np.sum(1 / gaps)), float(np.sum(np.abs(steps) ** 2 / gaps)))


def lyapunov(deviation: Doubles, first: Doubles) -> Doubles | None:
    """Σ_t Dᵗ · first · (Dᵀ)ᵗ, or None if that diverges.

    Doubling the number of terms needs no eigenvalues, so a defective D does it no harm.
    """
    total, power = first, deviation
    for _ in range(_DOUBLINGS):
        size = np.linalg.norm(power)
        if size < 1e-9:
            return total
        if not size < 1e50:
            break
        total = total + power @ total @ power.T
        power = power @ power
    return None


def dense_cost(matrix: Doubles) -> Cost | None:
    """For any matrix that meets (A). None if it does not converge."""
    identity, mean = np.eye(len(matrix)), 1 / len(matrix)
    spread = lyapunov(matrix - mean, identity - mean)
    if spread is None:
        return None
    move = matrix - identity
    return Cost(float(np.trace(spread)), float(np.sum(move @ spread * move)))


def sequence_cost(matrices: Sequence[CooMatrix], product: CooMatrix) -> Cost | None:
    """For matrices that each meet (A) and are used in turn. None if they do not converge."""
    identity, mean = np.eye(product.size), 1 / product.size
    # The second moment of the error, summed over the first rounds of all cycles.
    spread = lyapunov(product.dense() - mean, identity - mean)
    if spread is None:
        return None
    j1 = j2 = 0.0
    for matrix in map(CooMatrix.dense, matrices):
        move = matrix - identity
        j1, j2 = j1 + float(np.trace(spread)), j2 + float(np.sum(move @ spread * move))
        spread = matrix @ spread @ matrix.T
    return Cost(j1, j2)


def finite_cost(matrix: CooMatrix, rounds: int) -> Cost:
    """For a matrix that meets (A) and whose power `rounds` is E.

    Agents that give the same weights to agents at equal positions move to equal positions. So a
    power is held as one row for each run of such agents, and runs grow as rows fill up.
    """
    from scipy.sparse import csr_array, eye_array

    n = matrix.size
    run_of, rows = np.arange(n), csr_array(eye_array(n))
    j1 = j2 = 0.0
    for _ in range(rounds):
        j1 += float(np.bincount(run_of) @ rows.power(2).sum(1)) - 1
        step = csr_array((matrix.values, (matrix.rows, run_of[matrix.columns])))
        begins = np.append(True, np.diff((step[1:] - step[:-1]).indptr) > 0)
        next_run_of, next_rows = np.cumsum(begins) - 1, step[np.flatnonzero(begins)] @ rows
        firsts = np.flatnonzero(begins | np.append(True, np.diff(run_of) > 0))
        moves = next_rows[next_run_of[firsts]] - rows[run_of[firsts]]
        j2 += float(np.diff(firsts, append=n) @ moves.power(2).sum(1))
        run_of, rows = next_run_of, next_rows
    return Cost(j1, j2)


def kronecker_cost(base: Doubles, power: int, sweeps: int) -> Cost:
    """For the block Kronecker matrix of any convergent base, normal or not.

    With G(r) = (Aᵀ)ʳAʳ and t = rk + s, Tr (Mᵀ)ᵗMᵗ = (Tr G(r))ᵏ⁻ˢ (Tr G(r+1))ˢ and
    Tr (Mᵀ)ᵗMᵗ⁺¹ = Tr G(r+1)ˢ G(r)ᵏ⁻ˢ A. The sums run over r < `sweeps`, with E taken out of each
    matrix so that small terms keep their digits.
    """
    n = len(base)
    deviation = base - 1 / n
    batch = np.stack([np.eye(n) - 1 / n])
    stride = deviation
    while len(batch) < sweeps and batch.size < _BATCH_VALUES:
        batch, stride = np.concatenate([batch, batch @ stride]), stride @ stride
    j1 = overlap = 0.0
    s = np.arange(power)[:, None]
    for _ in range(0, sweeps, len(batch)):
        now, then = (d.swapaxes(1, 2) @ d for d in (batch, batch @ deviation))
        log_now, log_then = (np.log1p(np.einsum("rii->r", g)) for g in (now, then))
        j1 += float(np.expm1((power - s) * log_now + s * log_then).sum())
        pure = mixed = now
        for _ in range(power - 1):
            pure = pure @ now
            mixed = pure + then @ mixed
        overlap += float(np.einsum("rij,ji->", mixed, deviation))
        batch = batch @ stride
    return Cost(j1, 2 * j1 - (n**power - 1) - 2 * overlap)


def kronecker_bounds(n: int, power: int, trace: float, base_rho: float) -> tuple[float, float]:
    """Bounds on J1 for a normal n×n base with Tr AᵀA = `trace`.

    The paper's upper bound has Tr AᵀA where it needs (Tr AᵀA)ᵏ.
    """
    lower = sum(n ** (power - s) * trace**s - 1 for s in range(power))
    return lower, lower + power * (trace**power - 1) / (1 - base_rho**2)


def tree_cost(tree: Tree) -> Cost:
    """A mean of s starts has a squared error of 1/s − 1/N.

    An agent at depth d holds its own start for r − d rounds, and then its subtree's mean for 2d.
    """
    n, depths = tree.agents, tree.depths
    j1 = np.sum((tree.radius - depths) * (1 - 1 / n) + 2 * depths * (1 / tree.sizes - 1 / n))
    return Cost(float(j1), n - 1.0)


def window_cost(strategy: WindowStrategy) -> Cost:
    """For the exact rule on any N, in fractions: each position is the mean of a window."""
    n, degree = strategy.agents, strategy.degree
    j1 = j2 = Fraction(0)
    for t in range(len(strategy.plan)):
        old, new = degree**t, min(n, degree ** (t + 1))
        # Agent i's old and new windows start at multiples of i. Places a and b in them are the same
        # agent for `cycle` values of i if a ≡ b (mod cycle), and else for none.
        cycle = gcd(n, strategy.window_stride(t + 1) - strategy.window_stride(t))
        (p, a), (q, b) = divmod(old, cycle), divmod(new, cycle)
        shared = cycle * (cycle * p * q + p * b + q * a + min(a, b))
        j1 += Fraction(n, old) - 1
        j2 += Fraction(n, old) + Fraction(n, new) - 2 * Fraction(shared, old * new)
    return Cost(float(j1), float(j2))
