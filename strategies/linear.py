"""Strategies that repeat one matrix: x ← M x, where M[i, j] is the weight that i gives to j."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .base import Block, Floats, Ints, Operation, Read, Strategy, WiringTotals, equal_load
from .convergence import exact_round, rounds_needed
from .coo import SUM_TOLERANCE, CooMatrix, Doubles


class WeightedBlock(Block):
    """Some agents that each move to a weighted sum of the positions that they read."""

    def __init__(self, positions: Floats, convex: bool) -> None:
        self.position, self.channels, self.convex = positions, (positions,), convex

    def move_to(self, total: Doubles) -> None:
        """Sums are in float64 even for float32: rounded weights would drift the mean each round."""
        if self.may_overflow and self.convex:
            largest = np.finfo(self.position.dtype).max
            np.clip(total, -largest, largest, out=total)
        with np.errstate(over="ignore"):
            self.position = total.astype(self.position.dtype, copy=False)
        self.channels = (self.position,)


class _LinearBlock(WeightedBlock):
    """The same with one matrix for every round."""

    def __init__(self, strategy: "Linear", block: Ints, positions: Floats) -> None:
        super().__init__(positions, strategy.convex)
        self.strategy, self.block = strategy, block

    @cached_property
    def entries(self) -> CooMatrix:
        return self.strategy.entries(self.block)

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        self.move_to(self.entries.weigh(self.block, inbox[0]))


class Linear(Strategy):
    """A linear, time-invariant strategy: x'(i) = Σ_j M[i, j] · x(j) in every round.

    M[i, j] ≠ 0 is an edge j → i, on which i reads from j. A zero weight is no link. The agents
    reach their mean if the rows and columns of M sum to 1, that eigenvalue is simple, and all
    others lie inside the unit circle.
    """

    @abstractmethod
    def entries(self, block: Ints) -> CooMatrix:
        """The rows of M that belong to `block`, each in slot order."""

    @abstractmethod
    def times(self, x: Floats) -> Doubles:
        """M x, as a new array."""

    def weights(self, block: Ints, t: int) -> CooMatrix:
        return self.entries(block)

    def reads(self, block: Ints, t: int) -> list[Read]:
        entries = self.entries(block)
        return [Read(entries.rows, entries.columns)]

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        self.check_operation(operation)
        return _LinearBlock(self, block, positions)

    def totals(self, rounds: int) -> WiringTotals:
        once = self.load(0).messages
        most, links = int(once.max()) * rounds, int(once.sum()) if rounds else 0
        return WiringTotals(equal_load(most, most), links * rounds, links, links)

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        assert isinstance(swarm, _LinearBlock)
        with np.errstate(over="ignore", invalid="ignore"):
            swarm.move_to(self.times(swarm.position))
        out[...] = swarm.position


def is_convex(matrix: CooMatrix) -> bool:
    sums = np.bincount(matrix.rows, matrix.values)
    return bool(np.all(matrix.values >= 0) and np.all(sums <= 1 + SUM_TOLERANCE))


class Explicit(Linear):
    """x ← M x for any square matrix, given entry by entry: i reads from j where M[i, j] ≠ 0.

    Nothing is assumed of M, so it need not converge. For a user's graph, M holds the weights that a
    rule of graph_weights.py gives.
    """

    def __init__(self, name: str, matrix: CooMatrix) -> None:
        super().__init__(name, matrix.size, int(np.bincount(matrix.rows, minlength=1).max()))
        self.matrix = matrix
        self.convex = is_convex(matrix)
        self.finite_rounds = exact_round(matrix)

    @property
    def weight_count(self) -> int:
        return len(self.matrix.values)

    def entries(self, block: Ints) -> CooMatrix:
        return self.matrix.only(block)

    def times(self, x: Floats) -> Doubles:
        return self.matrix.times(x)

    def rounds_in_the_limit(self, tolerance: float) -> int | None:
        return rounds_needed(self.matrix, tolerance)
