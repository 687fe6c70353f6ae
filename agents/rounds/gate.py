"""Holding a call before a round: to pace a demonstration, or to stage a fault there."""

from ..clock import Clock
from ..settings import AgentSettings


class RoundGate:
    """Is asked before each round of a node's calls, and once more before a call ends."""

    def __init__(self, settings: AgentSettings, clock: Clock) -> None:
        self.pace, self._clock = settings.pace, clock
        self._end_is_a_round = settings.takes_one_average
        self.stop_before: int | None = None
        """A round at which to stop. It counts from 0, over all of this node's calls."""
        self.has_stopped = False
        self.earlier_rounds = 0
        """Those of the calls that have finished."""
        self.opens_at: float | None = None
        """The monotonic time at which a paced round may start."""

    def allows(self, t: int, rounds: int) -> bool:
        """Whether round t of a call may start now. With t == rounds: whether the call may end."""
        is_round = t < rounds or self._end_is_a_round
        if is_round and self.stop_before is not None:
            if self.earlier_rounds + t >= self.stop_before:
                self.has_stopped = True
                return False
        if not self.pace or t == rounds:
            return True
        if self.opens_at is None:
            self.opens_at = self._clock.monotonic + self.pace
        if self._clock.monotonic < self.opens_at:
            return False
        self.opens_at = None
        return True
