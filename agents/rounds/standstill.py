"""For how long a node's calls have stood still. Its timeouts count from that."""

from ..clock import Clock
from .queue import CallQueue


class Standstill:
    """Finds progress by comparing with the last tick, so that a frame reads no clock."""

    def __init__(self, calls: CallQueue, clock: Clock) -> None:
        self._calls, self._clock = calls, clock
        self._mark: object = None
        self._ticked_at = self._still_for = 0.0

    def seconds(self) -> float:
        """Since the calls last moved on, here or at another member.

        Time spent frozen is left out only if this node's own calls were the last to move.
        """
        if not self._still_for or self._position() != self._mark:
            return 0.0
        return min(self._still_for, self._clock.since(self._calls.progress.made_at))

    def _position(self) -> object:
        calls, attempt = self._calls, self._calls.attempt
        return (
            calls.completed,
            bool(calls.queue),
            calls.closing_since,
            calls.progress.count,
            attempt,
            attempt and (attempt.t, attempt.open_round),
        )

    def tick(self) -> None:
        elapsed, self._ticked_at = self._clock.now - self._ticked_at, self._clock.now
        if (mark := self._position()) != self._mark:
            self._mark, self._still_for = mark, 0.0
        elif not self._calls.frozen:
            self._still_for += elapsed
