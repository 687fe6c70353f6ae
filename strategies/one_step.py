"""One round of a strategy on its own, as a program's `mix` and `exchange` take it."""

from collections.abc import Sequence

from .base import Block, Floats, Ints, Operation, Read, Strategy
from .coo import CooMatrix


class GatheringBlock(Block):
    """Offers some rows, and keeps those that it reads: one for each weight."""

    def __init__(self, offered: Floats) -> None:
        self.position, self.channels = offered, (offered,)
        self.rows: Floats | None = None

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        self.rows = inbox[0]


class OneStep(Strategy):
    """The links of another strategy's step t, as a strategy of one round that computes nothing."""

    finite_rounds = 1

    def __init__(self, other: Strategy, t: int) -> None:
        super().__init__(other.name, other.agents, other.degree)
        self._other, self._t = other, t

    def weights(self, block: Ints, t: int) -> CooMatrix:
        return self._other.step_weights(block, self._t)

    def reads(self, block: Ints, t: int) -> list[Read]:
        weights = self.weights(block, t)
        return [Read(weights.rows, weights.columns)]

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        return GatheringBlock(positions)
