"""Push-sum (Kempe, Dobra and Gehrke, 2003): the average over a directed, unbalanced graph.

    deadbeat run --agents 20 --strategy examples/push_sum.py:PushSum

Each agent splits a mass and a weight equally among its readers. Both pile up unevenly, but in the
same proportion, so every agent's ratio tends to the average.
"""

import numpy as np
from numpy.typing import NDArray

from deadbeat import Rule


class PushSum(Rule):
    period = 1  # the wiring never changes

    def reads_from(self, t: int) -> list[int]:
        i, n = self.index, self.agents
        extra = [i - 1] if i % 2 else []  # these links unbalance the graph
        return [i, 2 * i % n, (2 * i + 1) % n, *extra]

    def start(self) -> None:
        has_extra_reader = self.index % 2 == 0 and self.index + 1 < self.agents
        self.readers = 3 + has_extra_reader
        self.mass_and_weight = np.append(self.position, 1.0)

    def send(self, t: int) -> NDArray[np.float64]:
        return self.mass_and_weight / self.readers

    def update(self, t: int, inbox: NDArray[np.float64]) -> NDArray[np.float64]:
        self.mass_and_weight = inbox.sum(axis=0)
        return self.mass_and_weight[:-1] / self.mass_and_weight[-1]
