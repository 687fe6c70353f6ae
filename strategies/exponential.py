"""The exact rule of debruijn.py, on links that change every round."""

import numpy as np

from .base import Block, Floats, Ints, Load, WiringTotals, equal_load
from .debruijn import WindowStrategy


class Exponential(WindowStrategy):
    """x'(i) = (1/ν) Σ_{a<ν} x((i + a·νᵗ) mod N) in round t, with the second value q for any N.

    Edges run from i + a·νᵗ to i. Slot 0 is the agent itself, so a round takes ν − 1 messages, each
    on a link that no other round uses. It needs ν ≥ 2, and is exact in ⌈log_ν N⌉ rounds.
    """

    def __init__(self, agents: int, degree: int) -> None:
        super().__init__("exponential", agents, degree)
        self.cycle = max(1, len(self.plan))

    def source(self, block: Ints, slot: int, t: int) -> Ints:
        return (block + slot * self.degree**t) % self.agents

    def phase(self, t: int) -> int:
        return t

    def window_stride(self, t: int) -> int:
        return 1

    def load(self, t: int) -> Load:
        slots = [slot for slot, _ in self.plan[t].inputs if slot != 0]
        return Load(np.full(self.agents, len(set(slots))), np.full(self.agents, len(slots)))

    def totals(self, rounds: int) -> WiringTotals:
        messages = parts = 0
        for step in self.plan[:rounds]:
            messages += step.slots_read - 1
            parts += step.slots - 1
            if step.carries and step.digit > 0:
                parts += 1
        total = self.agents * messages
        first = self.agents * (self.plan[0].slots_read - 1) if rounds else 0
        return WiringTotals(equal_load(messages, parts), total, total, first)

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        gap = self.degree**t
        swarm.step(t, [np.roll(swarm.channels[c], -a * gap, 0) for a, c in self.plan[t].inputs])
        out[...] = swarm.position
