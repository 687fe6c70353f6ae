"""The rate of ẋ = −(I − M)x: the least real part of 1 − λ over the eigenvalues λ ≠ 1 of M."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from .digits import Estimate
from .spectrum import ROUNDING, Complexes, Eigenvalues

_MOST_PRODUCTS = 10**6


def rate_of(others: Eigenvalues) -> Estimate | None:
    """None for a single agent, which has no error to lose."""
    if not len(others.values):
        return None
    return others.estimate(lambda values: float(1 - values.real.max()))


def de_bruijn_rate(agents: int, degree: int) -> float:
    """M takes Fourier mode k to mode νk. A mode that comes back does so times 1/ν a round.

    So 1/ν is an eigenvalue, and the largest, unless N divides a power of ν and none comes back.
    """
    return 1.0 if pow(degree, agents.bit_length(), agents) == 0 else 1 - 1 / degree


def kronecker_rate(others: Eigenvalues, power: int) -> Estimate | None:
    """From the base's eigenvalues other than 1. None if they have too many products to try.

    M shifts the factors of v₁ ⊗ … ⊗ vₖ round by one, and applies the base to one of them. So a word
    of the base's eigenvalues that repeats every L letters gives M the L-th roots of their product.
    """
    if comb(len(others.values) + power, power) > _MOST_PRODUCTS:
        return None
    return others.estimate(lambda values: _kronecker_rate(values, power))


def _kronecker_rate(eigenvalues: Complexes, power: int) -> float:
    letters = np.append(1, np.where(np.abs(eigenvalues) < 4 * ROUNDING, 0, eigenvalues))
    largest = float(eigenvalues.real.max())
    for length in (length for length in range(2, power + 1) if power % length == 0):
        words = np.array(list(combinations_with_replacement(range(len(letters)), length)))
        products = letters[words[words[:, 0] != words[:, -1]]].prod(axis=1)
        roots = np.abs(products) ** (1 / length) * np.cos(np.angle(products) / length)
        largest = max(largest, float(roots.max()))
    return 1 - largest
