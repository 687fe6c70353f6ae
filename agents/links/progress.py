"""News of when the swarm last made progress, which restarts every wait that has a timeout.

Progress is a finished call, or a piece of a large message that arrives or is acknowledged. A node
may wait for work that goes on between two others, so heartbeats and answers carry the news.
"""

from math import inf

from ...network.protocol.ledger import Kind
from ...network.protocol.messages import Contact, NotYet
from ..clock import Clock
from ..outbox import Outbox


class ProgressNews:
    """When this node last made progress, and when any member did that it has heard of."""

    def __init__(self, outbox: Outbox, clock: Clock) -> None:
        self._outbox, self._clock = outbox, clock
        self.count = 0
        """How often this node has made progress."""
        self.made_at = -inf
        """When any member last did, in this node's own time."""
        self._own_at = self._any_at = -inf
        """What others are told, in monotonic time: their waits went on while this node paused."""

    def note(self) -> None:
        self.count += 1
        self.made_at = self._clock.now
        self._own_at = self._any_at = self._clock.monotonic

    def since_own(self) -> float | None:
        return self._clock.monotonic - self._own_at if self.count else None

    def since_any(self) -> float | None:
        """For leaders alone to pass on: news that went round a cycle would seem fresh."""
        return self._clock.monotonic - self._any_at if self._any_at > -inf else None

    def hear(self, ago: float | None) -> None:
        # Each hop ages the news, or two that follow each other could keep it fresh for ever.
        if ago is not None:
            ago += self._clock.tick
            self.made_at = max(self.made_at, self._clock.now - ago)
            self._any_at = max(self._any_at, self._clock.monotonic - ago)

    def tell(self, to: Contact, kind: Kind | None = None, *, as_leader: bool = False) -> None:
        """Send the news to a node that waits for this one."""
        ago = self.since_any() if as_leader else self.since_own()
        self._outbox.send(to, NotYet, kind, moved=ago)
