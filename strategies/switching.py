"""Strategies that take the next of a repeating sequence of matrices in each round."""

from collections.abc import Sequence

import numpy as np

from .base import Block, Floats, Ints, Operation, Read, Strategy
from .convergence import cycles_needed, exact_cycles
from .coo import CooMatrix
from .linear import WeightedBlock, is_convex


class _SequenceBlock(WeightedBlock):
    """Some agents that each move to a weighted sum, with the round's own weights."""

    def __init__(self, strategy: Strategy, block: Ints, positions: Floats) -> None:
        super().__init__(positions, strategy.convex)
        self.strategy, self.block = strategy, block
        self._weights: dict[int, CooMatrix] = {}

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        t %= self.strategy.cycle
        if t not in self._weights:
            self._weights[t] = self.strategy.weights(self.block, t)
        self.move_to(self._weights[t].weigh_in_order(self.block, inbox[0]))


class WeightSequence(Strategy):
    """x ← M(t) x, where M(t) is whatever `weights` gives."""

    def phase(self, t: int) -> int:
        return t % self.cycle

    def reads(self, block: Ints, t: int) -> list[Read]:
        weights = self.weights(block, t)
        return [Read(weights.rows, weights.columns)]

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        self.check_operation(operation)
        return _SequenceBlock(self, block, positions)


class PlainWeights(WeightSequence):
    """x ← M(t) x with another strategy's matrices and edges, and nothing else of its rule.

    It has neither that strategy's second value nor its shortcuts in arithmetic.
    """

    def __init__(self, other: Strategy) -> None:
        super().__init__(other.name, other.agents, other.degree)
        self.other, self.cycle, self.convex = other, other.cycle, other.convex

    def weights(self, block: Ints, t: int) -> CooMatrix:
        return self.other.weights(block, t)


class Switching(WeightSequence):
    """A switching topology: x ← M(t mod T) x, for a user's T matrices of one size.

    In round t, i reads from j where that matrix has a weight in row i and column j. No single
    matrix need be connected: the agents reach their mean if repeating the product of all T would.
    """

    def __init__(self, name: str, matrices: Sequence[CooMatrix]) -> None:
        degree = max(int(np.bincount(matrix.rows).max()) for matrix in matrices)
        super().__init__(name, matrices[0].size, degree)
        self.matrices, self.cycle = matrices, len(matrices)
        self.convex = all(map(is_convex, matrices))
        cycles = exact_cycles(matrices)
        self.finite_rounds = None if cycles is None else cycles * self.cycle

    @property
    def weight_count(self) -> int:
        return max(len(matrix.values) for matrix in self.matrices)

    def weights(self, block: Ints, t: int) -> CooMatrix:
        return self.matrices[t % self.cycle].only(block)

    def rounds_in_the_limit(self, tolerance: float) -> int | None:
        cycles = cycles_needed(self.matrices, tolerance)
        return None if cycles is None else cycles * self.cycle
