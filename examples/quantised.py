"""Quantised consensus: agents can tell each other their positions only to the nearest 0.01.

    deadbeat run --agents 20 --strategy examples/quantised.py:Quantised --tolerance 1e-3

Each agent moves by the difference between what it heard and what it said. The rounding errors then
cancel across the swarm: the average stays exact, and the agents end within a few steps of it.
"""

import numpy as np
from numpy.typing import NDArray

from deadbeat import Rule

STEP = 0.01


class Quantised(Rule):
    degree = 3  # --degree may change it
    period = 1

    def reads_from(self, t: int) -> list[int]:
        return [(self.degree * self.index + slot) % self.agents for slot in range(self.degree)]

    def send(self, t: int) -> NDArray[np.float64]:
        self.said = np.round(self.position / STEP)
        return self.said

    def update(self, t: int, inbox: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.position + STEP * (inbox.mean(axis=0) - self.said) / 2

    def rounds(self) -> int:
        return 60
