"""Cayley strategies on a finite abelian group, with the paper's ring and torus."""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from math import ceil, fsum, log, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .base import Floats, Ints, Load
from .coo import SUM_TOLERANCE, CooMatrix, Doubles
from .linear import Linear

Element = tuple[int, ...]
_FEW_GENERATORS = 32


class Modes(NamedTuple):
    """The eigenvalues λ of every mode but the constant one, in forms that stay exact near 1."""

    steps: NDArray[np.complex128]  # 1 − λ
    gaps: Doubles  # 1 − |λ|²
    noise: Doubles  # the rounding error that either may hold


class Cayley(Linear):
    """x'(g) = Σ_s π(s) · x(g + s), over generators s of the group Z_m₁ × … × Z_m_d.

    Edges run from g + s to g. If π sums to 1 the mean is kept. It is reached in the limit if π is
    also positive, and the differences of the generators generate the group.

    Agents are the group's elements in row-major order. Without weights π is uniform on the set of
    generators; with them, generators that coincide in the group add their weights.
    """

    def __init__(
        self,
        name: str,
        group: Sequence[int],
        generators: Sequence[Element],
        weights: Sequence[float] | None = None,
    ) -> None:
        shares: dict[Element, float] = {}
        for place, generator in enumerate(generators):
            element = tuple(g % m for g, m in zip(generator, group, strict=True))
            shares[element] = shares.get(element, 0.0) + (weights[place] if weights else 1.0)
        self.shares = {s: w if weights else 1 / len(shares) for s, w in shares.items() if w}
        super().__init__(name, prod(group), len(self.shares))
        self.group = tuple(group)
        self.total = fsum(self.shares.values())
        self.balanced = abs(self.total - 1) <= SUM_TOLERANCE
        self.convex = self.balanced and min(self.shares.values()) > 0
        errors = (abs(w * self.agents - 1) for w in self.shares.values())
        if self.degree == self.agents and max(errors) <= 1e-13:
            self.finite_rounds = min(1, self.agents - 1)

    def entries(self, block: Ints) -> CooMatrix:
        shifts = np.array(list(self.shares), np.int64).reshape(-1, len(self.group))
        moved = [
            (digits[:, None] + shifts[:, axis]).ravel()
            for axis, digits in enumerate(np.unravel_index(block, self.group))
        ]
        return CooMatrix(
            self.agents,
            np.repeat(block, self.degree),
            np.ravel_multi_index(moved, self.group, mode="wrap"),
            np.tile(np.array(list(self.shares.values())), len(block)),
        )

    def times(self, x: Floats) -> Doubles:
        if self.agents * self.degree <= 2048:
            return self._matrix.times(x)  # np.roll costs 10 µs however small the array
        grid, axes = x.reshape(*self.group, -1), tuple(range(len(self.group)))
        total = np.zeros(grid.shape)
        for shift, weight in self.shares.items():
            total += np.roll(grid, [-s for s in shift], axes) * np.float64(weight)
        return total.reshape(x.shape)

    @cached_property
    def _matrix(self) -> CooMatrix:
        return self.entries(np.arange(self.agents))

    def load(self, t: int) -> Load:
        messages = np.full(self.agents, len([shift for shift in self.shares if any(shift)]))
        return Load(messages, messages)

    def in_degrees(self, t: int) -> Ints:
        return np.full(self.agents, self.degree)

    def modes(self) -> Modes:
        """The Fourier transform of π."""
        steps = np.full(self.group, 0 if self.balanced else 1 - self.total, np.complex128)
        scale = np.zeros(self.group)
        if self.degree > _FEW_GENERATORS:
            pi = np.zeros(self.group)
            for shift, weight in self.shares.items():
                pi[shift] = weight
            steps[...] = 1 - np.fft.fftn(pi).conj()
            scale += np.abs(pi).sum()
        else:
            # An FFT would leave five digits of 1 − λ on a ring of a million. This keeps them all.
            for shift, weight in self.shares.items():
                if any(shift):
                    angle = self._angles(shift)
                    versine = 2 * np.sin(angle / 2) ** 2
                    steps += weight * (versine - 1j * np.sin(angle))
                    scale += abs(weight) * versine
        others = steps.ravel()[1:]
        return Modes(others, 2 * others.real - np.abs(others) ** 2, 1e-14 * scale.ravel()[1:])

    def _angles(self, shift: Element) -> Doubles:
        """The angle in [−π, π] by which a shift turns each mode. Whole turns cancel in integers."""
        n = self.agents
        turns = np.zeros(self.group, np.int64)
        for mode, s, m in zip(np.indices(self.group, sparse=True), shift, self.group, strict=True):
            turns += mode * s % m * (n // m)
        return np.multiply((turns + n // 2) % n - n // 2, 2 * np.pi / n, dtype=np.float64)

    def rounds_in_the_limit(self, tolerance: float) -> int | None:
        """By Parseval's identity, ‖Mᵗ − E‖∞² ≤ Σ |λ|²ᵗ."""
        if not self.balanced:
            return None
        _, gaps, noise = self.modes()
        if np.any(gaps <= noise):
            return None
        rates = -np.log1p(-np.minimum(gaps, 1 - 1e-15))
        needed = max(-2 * log(tolerance), 1e-9)
        low, high = (ceil((needed + more) / rates.min()) for more in (0, log(len(rates))))
        rates = rates[rates * low < needed + 60]  # faster modes are gone by then
        return low + bisect_left(
            range(low, high), True, key=lambda t: np.exp(needed - t * rates).sum() <= 1
        )


def ring(agents: int, degree: int) -> Cayley:
    """x'(i) is the mean of the ν nearest agents of Z_N: for ν = 3, of i − 1, i and i + 1.

    For an odd ν every edge runs both ways. An even ν reads one more agent above i than below.
    """
    degree = min(degree, agents)
    return Cayley("ring", (agents,), [(s - (degree - 1) // 2,) for s in range(degree)])


def torus(agents: int, degree: int) -> Cayley:
    """x'(g) = (x(g) + Σ_a x(g + e_a)) / ν, on a grid of ν − 1 equal axes that wrap round.

    Edges run one way, from the next agent along each axis to g. N must be m^(ν−1).
    """
    axes = degree - 1
    side = round(agents ** (1 / axes))
    if agents == 1:
        return Cayley("torus", (1,), [(0,)])
    if side**axes != agents:
        raise InputError(
            f"a torus of degree {degree} has {axes} equal sides, so it needs m^{axes} agents, not "
            f"{agents}; for unequal sides use strategy cayley with a group such as 3x4"
        )
    return Cayley("torus", (side,) * axes, unit_steps(axes))


def unit_steps(axes: int) -> list[Element]:
    """Zero, and one step along each axis."""
    return [(0,) * axes, *(tuple(row) for row in np.eye(axes, dtype=int).tolist())]
