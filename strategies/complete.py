"""Everyone reads from everyone: exact in one round, for N − 1 messages each."""

from collections.abc import Sequence

import numpy as np

from .base import Block, Floats, Ints, Load, Operation, Read, Strategy, WiringTotals, equal_load
from .coo import CooMatrix


class _CompleteBlock(Block):
    """Some agents of the complete graph, each of which reads every position."""

    def __init__(self, agents: int, positions: Floats, operation: Operation) -> None:
        self.agents, self.operation = agents, operation
        self.position, self.channels = positions, (positions,)

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        # Each agent of the block has read the same rows, so the first one's result serves all.
        result = self._fold(inbox[0][: self.agents]).astype(inbox[0].dtype)
        self.position = np.tile(result, (len(self.position), 1))
        self.channels = (self.position,)

    def _fold(self, rows: Floats) -> Floats:
        if self.operation in ("min", "max"):
            return rows.min(0) if self.operation == "min" else rows.max(0)
        # NumPy adds pairwise only along a contiguous axis, and a million terms need that.
        columns = np.ascontiguousarray(rows.T, np.float64)
        if self.operation == "sum":
            return columns.sum(1)
        if not self.may_overflow:
            return columns.mean(1)
        with np.errstate(over="ignore"):
            return np.clip((columns / self.agents).sum(1), columns.min(1), columns.max(1))


class Complete(Strategy):
    """x'(i) = (1/N) Σ_j x(j): the paper's problem without its limit on degree.

    Every pair of agents has an edge in each direction. It is exact in one round, for any N.
    """

    operations = ("mean", "sum", "min", "max")
    convex = True

    def __init__(self, agents: int) -> None:
        super().__init__("complete", agents, agents)
        self.finite_rounds = min(1, agents - 1)

    def reads(self, block: Ints, t: int) -> list[Read]:
        return [Read(np.repeat(block, self.agents), np.tile(np.arange(self.agents), len(block)))]

    def weights(self, block: Ints, t: int) -> CooMatrix:
        ((readers, sources, _),) = self.reads(block, t)
        return CooMatrix(self.agents, readers, sources, np.full(len(sources), 1 / self.agents))

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        return _CompleteBlock(self.agents, positions, operation)

    def load(self, t: int) -> Load:
        messages = np.full(self.agents, self.agents - 1)
        return Load(messages, messages)

    def totals(self, rounds: int) -> WiringTotals:
        each = (self.agents - 1) * rounds
        links = self.agents * (self.agents - 1) if rounds else 0
        return WiringTotals(equal_load(each, each), links * rounds, links, links)

    def in_degrees(self, t: int) -> Ints:
        return np.full(self.agents, self.agents)

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        swarm.step(t, swarm.channels)
        out[...] = swarm.position
