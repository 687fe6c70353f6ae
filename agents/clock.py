"""A node's own time, which stands still while the node is paused."""

from math import inf
from typing import NamedTuple

HEARTBEATS_PER_ACK = 5
"""While all is well. At most half a patience, so that by the time the deputy campaigns, the others
have missed an Ack for long enough to follow it."""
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
        """Set every threshold, in seconds."""
        self.patience = patience
        """A node that has been silent for this long counts as lost."""
        self.tick = patience / _TICKS_PER_PATIENCE
        """How often timers are checked."""
        self.heartbeat = 2 * self.tick
        """How often a node writes to its leader."""
        self.overdue = 2 * self.heartbeat
        """After this much silence a node is asked again, and its port is probed."""
        self.in_touch = patience / 4
        """A node that was heard this recently has no fault on its link with this one."""
        self.lapse = patience / 2
        """After this much silence a node is no longer relied on, though it is not yet lost."""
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

    def time_left(self, then: float, seconds: float) -> float:
        """What is left of a wait of so many seconds that began then, or 0 if it is over."""
        left = seconds - self.since(then)
        return left if left > _RESOLUTION else 0.0

    def wake_after(self, seconds: float) -> None:
        """Set the alarm, unless it is already set for sooner."""
        self.alarm = min(self.alarm, self.monotonic + seconds)

    def due(self, then: float, interval: float) -> bool:
        """Whether `interval` has passed, to the nearest tick."""
        return self.now - then >= interval - self.tick / 2
