"""How long a simulated message takes: it waits for its sender's turn, and then crosses its link.

Agents go by their rows in the positions.
"""

import numpy as np

from ..strategies.base import Ints
from ..strategies.coo import Doubles
from .scenario import Scenario


class Transit:
    """A scenario's delays and bandwidth. An agent sends one message at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.delay, self.bandwidth = scenario.delay, scenario.bandwidth
        self._delays = None if scenario.link_delays is None else np.array(scenario.link_delays)
        self.is_uniform = self._delays is None and self.bandwidth is None
        """Whether every message takes `delay`."""
        self._busy_until: dict[int, float] = {}

    def delay_of(self, sender: int, receiver: int) -> float:
        return self.delay if self._delays is None else self._delays.item(receiver, sender)

    def departure(self, now: float, sender: int, size: int) -> float:
        """Queue a message, and say when its last byte has left."""
        if self.bandwidth is None:
            return now
        start = max(now, self._busy_until.get(sender, 0.0))
        self._busy_until[sender] = end = start + size / self.bandwidth
        return end

    def arrivals(self, times: Doubles, senders: Ints, receivers: Ints, sizes: Ints) -> Doubles:
        """Queue many messages, in order, and say when each arrives."""
        if self.bandwidth is not None:
            messages = times.tolist(), senders.tolist(), sizes.tolist()
            times = np.fromiter(map(self.departure, *messages), float, len(times))
        return times + (self.delay if self._delays is None else self._delays[receivers, senders])
