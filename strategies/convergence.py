"""How many rounds of x ← M x bring every agent to the average.

With E = 11ᵀ/N, the worst error after t rounds is ‖Mᵗ − E‖∞ times the largest starting position.
The spectral radius gives only its final slope: a non-normal M may stall or grow first.

    Cayley                  ‖Mᵗ − E‖∞² ≤ Σ |λ|²ᵗ over the eigenvalues λ ≠ 1
    Kronecker               From the base: ‖Mʳᵏ − E‖∞ ≤ (1 + ‖Aʳ − E‖∞)ᵏ − 1
    Any matrix, N ≤ 1,024   The norm itself, by repeated squaring
    Larger and symmetric    √N·ρᵗ, with ρ by Lanczos iteration
    Larger, not symmetric   Eight random starts with a 50-fold margin, which errs with probability
                            4e-15 per round tried
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from math import ceil, log, sqrt

import numpy as np

from .coo import CooMatrix, Doubles

_DENSE_AGENTS = 1024
# Past 2⁴⁰ rounds, rounding in the squares could pass for convergence.
_DOUBLINGS = 40
_DIVERGED = 1e100
_PROBES = 8
# Eight Gaussian probes all see less than 1/50 of a row's norm with probability 4e-15.
_PROBE_MARGIN = 50
_PROBE_WORK = 2 * 10**9


def exact_round(matrix: CooMatrix) -> int | None:
    """The least t with Mᵗ = E, if there is one.

    The error of every convergent M falls to rounding level in the end. Only if M − E is nilpotent
    does it drop there from one round to the next, and within N − 1 rounds.
    """
    if matrix.imbalance or not traces_vanish(matrix, 1e-12):
        return None
    if matrix.size == 1:
        return 0
    steps = 1 if matrix.symmetric else min(matrix.size - 1, _DENSE_AGENTS)
    return _sudden_drop(islice(_probe_errors([matrix]), steps))


def _sudden_drop(errors: Iterator[float]) -> int | None:
    before = 1.0
    for t, error in enumerate(errors, 1):
        if error <= 1e-13:
            return t if error <= 1e-11 * before else None
        before = error
    return None


def product_of(matrices: Sequence[CooMatrix]) -> CooMatrix | None:
    """The matrix of one whole cycle of these rounds. None if it overflows."""
    product = matrices[0].dense()
    with np.errstate(over="ignore", invalid="ignore"):
        for matrix in matrices[1:]:
            product = matrix.dense() @ product
    return CooMatrix.from_dense(product) if np.abs(product).max() <= _DIVERGED else None


def exact_cycles(matrices: Sequence[CooMatrix]) -> int | None:
    """`exact_round` for the product of the matrices, which a large swarm never forms."""
    if matrices[0].size <= _DENSE_AGENTS:
        product = product_of(matrices)
        return product and exact_round(product)
    if any(matrix.imbalance for matrix in matrices):
        return None
    return _sudden_drop(islice(_probe_errors(matrices), _DOUBLINGS))


def cycles_needed(matrices: Sequence[CooMatrix], tolerance: float) -> int | None:
    """`rounds_needed` for the product of the matrices."""
    if matrices[0].size <= _DENSE_AGENTS:
        product = product_of(matrices)
        return product and rounds_needed(product, tolerance)
    if any(matrix.imbalance for matrix in matrices):
        return None
    return _by_probes(matrices, tolerance / sqrt(matrices[0].size))


def traces_vanish(matrix: CooMatrix, tolerance: float) -> bool:
    """Whether Tr (M − E) = Tr (M − E)² = 0. This finds a small eigenvalue that powers hide."""
    rows, columns = matrix.rows.astype(np.int64), matrix.columns.astype(np.int64)
    forward, backward = rows * matrix.size + columns, columns * matrix.size + rows
    _, here, there = np.intersect1d(forward, backward, assume_unique=True, return_indices=True)
    diagonals = matrix.values[rows == columns], matrix.values[here] * matrix.values[there]
    return all(abs(terms.sum() - 1) <= tolerance * np.abs(terms).sum() for terms in diagonals)


def rounds_needed(matrix: CooMatrix, tolerance: float) -> int | None:
    """A t with ‖Mᵗ − E‖∞ ≤ tolerance. None if there is none, or none within reach."""
    if matrix.imbalance:
        return None
    if matrix.size <= _DENSE_AGENTS:
        return _by_squaring(matrix.dense() - 1 / matrix.size, tolerance)
    # A row's 1-norm is at most √N times its 2-norm.
    target = tolerance / sqrt(matrix.size)
    if matrix.symmetric:
        return _by_radius(matrix, target)
    return _by_probes([matrix], target)


def _by_probes(matrices: Sequence[CooMatrix], target: float) -> int | None:
    work = _PROBES * sum(len(matrix.values) for matrix in matrices)
    errors = islice(_probe_errors(matrices), _PROBE_WORK // work)
    return next((t for t, e in enumerate(errors, 1) if e * _PROBE_MARGIN <= target), None)


def _by_squaring(deviation: Doubles, tolerance: float) -> int | None:
    squares = [deviation]
    while (norm := np.linalg.norm(squares[-1], np.inf)) > tolerance:
        if len(squares) > _DOUBLINGS or norm > _DIVERGED:
            return None
        squares.append(squares[-1] @ squares[-1])
    too_few, power = 0, np.eye(len(deviation))
    for bit in reversed(range(len(squares) - 1)):
        longer = power @ squares[bit]
        if np.linalg.norm(longer, np.inf) > tolerance:
            too_few, power = too_few + 2**bit, longer
    return too_few + 1


def _by_radius(matrix: CooMatrix, target: float) -> int | None:
    """For a symmetric M the 2-norm of Mᵗ − E is ρᵗ."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    sparse, size = matrix.sparse(), matrix.size

    def deviate(x: Doubles) -> Doubles:
        return sparse @ x - x.mean()

    operator = LinearOperator((size, size), matvec=deviate, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(size)
    restarts = max(20, _PROBE_WORK // (1600 * size))
    try:
        values = eigsh(operator, 1, v0=start, ncv=40, maxiter=restarts, tol=1e-10)[0]
    except ArpackError:
        return None
    rho = abs(float(values[0])) + 1e-10
    return max(1, ceil(log(target) / log(rho))) if rho < 1 else None


def _probe_errors(matrices: Sequence[CooMatrix]) -> Iterator[float]:
    """The largest error after cycles 1, 2, … from fixed random starts, until it explodes."""
    x = np.random.default_rng(0).standard_normal((matrices[0].size, _PROBES))
    x -= x.mean(0)
    while True:
        for matrix in matrices:
            x = matrix.times(x)
        x -= x.mean(0)
        error = float(np.abs(x).max())
        if not error < _DIVERGED:
            return
        yield error
