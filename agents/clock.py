"""A node's own time, which stands still while the node is paused."""

from math import inf
from typing import NamedTuple

_TICKS_PER_PATIENCE = 20
_NODES_PER_SECOND = 10
_RESOLUTION = 1e-6


class Intervals(NamedTuple):
    """A node's present intervals, in seconds. They grow with the swarm."""

    tick: float
    heartbeat: float
    patience: float


class Clock:
    """`now` counts the seconds for which the node was able to listen.

    A process that was stopped or starved must not blame its peers for the silence, so a gap of more
    than a few ticks counts as a few ticks.
    """

    def __init__(self, start: float, patience: float, longest_patience: float) -> None:
        self.now = 0.0
        self.monotonic = start
        self.was_suspended = False
        """Set by a gap so long that the swarm may have gone on without this node."""
        self.alarm = inf
        """The monotonic time at which a wait that is shorter than a tick ends."""
        self._longest_patience = longest_patience
        self._pace(patience)

    def _pace(self, patience: float) -> None:
        """Timers are checked every `tick` seconds, and heartbeats go out every `heartbeat`."""
        self.patience = patience
        self.tick = patience / _TICKS_PER_PATIENCE
        self.heartbeat = 2 * self.tick
        self._longest_gap = 3 * self.tick

    def allow_for(self, nodes: int) -> None:
        """Slow down in a large swarm, so that its leader hears about 100 heartbeats a second."""
        patience = min(nodes / _NODES_PER_SECOND, self._longest_patience)
        if patience > self.patience:
            self._pace(patience)

    def set(self, monotonic: float, /) -> None:
        gap = monotonic - self.monotonic
        if gap > self._longest_gap:
            self.was_suspended |= gap > self.patience - self.heartbeat
            gap = self._longest_gap
        self.now += gap
        self.monotonic = monotonic

    def since(self, then: float) -> float:
        return self.now - then

    def waited(self, then: float, seconds: float) -> bool:
        """Whether this many seconds have passed. If not, set the alarm for when they will have."""
        left = seconds - self.since(then)
        if left > _RESOLUTION:
            self.alarm = min(self.alarm, self.monotonic + left)
        return left <= _RESOLUTION

    def due(self, then: float, interval: float) -> bool:
        """Whether `interval` has passed, to the nearest tick."""
        return self.now - then >= interval - self.tick / 2
