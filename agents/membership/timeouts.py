"""Every rule that says when a node has waited too long, as measured against `timeout`.

Each wait starts afresh whenever the swarm makes progress: when any member finishes a call, or a
piece of a large array moves. The shorter thresholds, for silence on a link, are in ../clock.py.
"""

from ..clock import Clock
from ..links.progress import ProgressNews

_PATIENCES_TO_FIND_A_FAULT = 2
"""A caller may come just at the timeout, and a broken link then takes up to 2 patiences to find."""
_PATIENCES_FOR_A_LAST_STEP = 3


class Timeouts:
    """The waits of one node: for a roster, for a call, for its readers, and for a hung caller."""

    def __init__(self, timeout: float, clock: Clock, progress: ProgressNews) -> None:
        self._timeout, self._clock, self._progress = timeout, clock, progress
        self._roster_awaited_since: float | None = 0.0
        """Since when this node has been without a roster, frozen, or leaving."""

    def _waited_since(self, then: float) -> float:
        return self._clock.since(max(then, self._progress.made_at))

    def awaits_roster(self) -> bool:
        return self._roster_awaited_since is not None

    @property
    def waited_for_roster(self) -> float:
        """Seconds for which this node has needed a new roster, or 0 if it needs none."""
        since = self._roster_awaited_since
        return 0.0 if since is None else self._waited_since(since)

    def await_roster(self) -> None:
        """Start that wait, unless it is already under way."""
        if self._roster_awaited_since is None:
            self._roster_awaited_since = self._clock.now

    def await_roster_afresh(self) -> None:
        self._roster_awaited_since = self._clock.now

    def stop_awaiting_roster(self) -> None:
        self._roster_awaited_since = None

    def allow_a_last_step(self) -> None:
        """Keep a few patiences of the wait for a roster, or all of it if the timeout is shorter."""
        most = max(self._timeout - _PATIENCES_FOR_A_LAST_STEP * self._clock.patience, 0.0)
        self._roster_awaited_since = self._clock.now - min(self.waited_for_roster, most)

    @property
    def is_half_used_up(self) -> bool:
        """Whether the wait for a roster has taken half of the timeout."""
        return self.waited_for_roster > self._timeout / 2

    def roster_is_overdue(self) -> bool:
        return self._roster_awaited_since is not None and self.waited_for_roster > self._timeout

    def call_is_stalled(self, waited: float) -> bool:
        """Whether a call that has waited so long should fail, as no eviction has rescued it."""
        return waited > self._timeout + _PATIENCES_TO_FIND_A_FAULT * self._clock.patience

    def readers_are_overdue(self, since: float) -> bool:
        """Whether a leaver should stop waiting for those that still need its frames."""
        return self._waited_since(since) > self._timeout

    def callers_are_overdue(self, overdue: float) -> bool:
        """For a leader: whether to look for hung callers, given the longest wait of a member.

        `overdue` is the field of its heartbeat. A member that misses the leader's Acks does not
        know that the calls have moved on, so the leader's own news counts too.
        """
        moved = self._progress.since_any()
        return overdue > 0 and (moved is None or moved >= self._timeout)

    def idleness_allowed(self, overdue: float, noticed_at: float) -> float:
        """For how long a caller that is behind may have been idle, without counting as hung.

        At first only those long idle count, since others may just be passing on a late step. If the
        wait goes on, so does any that is in no call: it is slow, or was often stopped.
        """
        return 0.0 if self._clock.since(noticed_at) > self._clock.lapse else overdue / 2
