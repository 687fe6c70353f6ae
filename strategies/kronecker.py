"""Block Kronecker strategies, and the product that gives them their name."""

from math import expm1, log1p

import numpy as np

from ..errors import InputError
from .base import Floats, Ints, Load, fewest_rounds
from .convergence import exact_round, rounds_needed
from .coo import CooMatrix, Doubles
from .linear import Linear, is_convex


class Kronecker(Linear):
    """x'(i) = Σ_{a<n} A[i div nᵏ⁻¹, a] · x((ni + a) mod N), for an n×n base A and N = nᵏ.

    Edges run from ni + a to i, as in de Bruijn's graph, wherever that weight is not zero.
    Mᵏ = A ⊗ … ⊗ A, so every question about M is one about A.
    """

    def __init__(self, agents: int, base: CooMatrix) -> None:
        super().__init__("kronecker", agents, min(agents, int(np.bincount(base.rows).max())))
        n = base.size
        self.base, self.power = base, fewest_rounds(agents, n) or 0
        if n**self.power != agents:
            raise InputError(
                f"a {n}×{n} base needs a power of {n} agents, such as {n ** (self.power - 1)} or "
                f"{n**self.power}, not {agents}; strategy debruijn runs on any number"
            )
        self.convex = is_convex(base)
        exact = exact_round(base) if self.power else 0
        self.finite_rounds = None if exact is None else exact * self.power

    def entries(self, block: Ints) -> CooMatrix:
        if not self.power:
            return CooMatrix.from_dense(np.ones((1, 1))).only(block)
        n, base = self.base.size, self.base
        leading = block // (self.agents // n)
        rows = base.only(leading)
        readers = np.repeat(block.astype(np.int64), np.bincount(base.rows, minlength=n)[leading])
        return CooMatrix(
            self.agents, readers, (readers * n + rows.columns) % self.agents, rows.values
        )

    def times(self, x: Floats) -> Doubles:
        if not self.power:
            return x.astype(np.float64)
        n = self.base.size
        by_last_digit = x.reshape(-1, n, x.shape[1]).swapaxes(0, 1).reshape(n, -1)
        mixed = self.base.dense() @ by_last_digit if n <= 64 else self.base.times(by_last_digit)
        return mixed.reshape(x.shape)

    def rounds_in_the_limit(self, tolerance: float) -> int | None:
        # With d = ‖Aʳ − E‖∞, the k-fold product is within (1 + d)ᵏ − 1 of its limit.
        sweeps = rounds_needed(self.base, expm1(log1p(tolerance) / self.power))
        return None if sweeps is None else sweeps * self.power

    def load(self, t: int) -> Load:
        if not self.power:
            return super().load(t)
        n, base = self.base.size, self.base
        messages = np.tile(np.bincount(base.columns, minlength=n), self.agents // n)
        # Only an agent whose digits are all alike reads from itself.
        messages[base.rows[base.rows == base.columns] * ((self.agents - 1) // (n - 1))] -= 1
        return Load(messages, messages)

    def in_degrees(self, t: int) -> Ints:
        if not self.power:
            return super().in_degrees(t)
        n = self.base.size
        return np.repeat(np.bincount(self.base.rows, minlength=n), self.agents // n)


def block_product(left: CooMatrix, right: CooMatrix) -> CooMatrix:
    """B ⊙ C: the Kronecker product, with the two parts of each row's index swapped."""
    rows = np.add.outer(left.rows, right.rows * left.size)
    columns = np.add.outer(left.columns * right.size, right.columns)
    values = np.outer(left.values, right.values)
    return CooMatrix.collect(left.size * right.size, rows.ravel(), columns.ravel(), values.ravel())
