"""What a node checks at each tick, and when its next tick is due."""

from .call_control import CallControl
from .errors import some_names, stalled
from .membership.participation import Participation
from .rounds.queue import CallQueue
from .telemetry.sender import TelemetrySender


class Ticks:
    """An idle member *rests*: it skips a tick that would find nothing to do."""

    def __init__(
        self,
        membership: Participation,
        calls: CallQueue,
        control: CallControl,
        telemetry: TelemetrySender,
    ) -> None:
        self._membership, self._calls, self._links = membership, calls, calls.links
        self._control, self._telemetry = control, telemetry
        self._clock, self._timeouts = membership.state.clock, membership.state.timeouts
        self._next_at = self._clock.monotonic
        self.is_resting = self._was_idle = False
        self._checked_after: int | None = None
        """The calls that had finished when the links were last checked."""

    def take(self) -> bool:
        """Whether a tick is due. If so, the wait for the next begins."""
        if is_due := self._clock.monotonic >= self._next_at:
            self._next_at = self._clock.monotonic + self._clock.tick
        return is_due

    def deadline(self, may_rest: bool) -> float:
        """The monotonic time of the next tick that the node does not skip.

        `may_rest`: the latest input brought no work. Otherwise the node ticks before it rests.
        """
        clock = self._clock
        if self.is_resting and clock.monotonic > self._next_at:
            self._next_at += clock.tick
        # A call or a message can come between two ticks with no input that asks for the deadline.
        if may_rest and self._was_idle and not self._control.is_used():
            spare = clock.monotonic + self._membership.rests_for() - self._next_at
            self.is_resting = spare > clock.tick / 2
        else:
            self.is_resting = self._was_idle = False
        return self._next_at + clock.tick if self.is_resting else self._next_at

    def _is_idle(self) -> bool:
        """Whether it waits for nothing, and has finished no call since its links were checked."""
        calls = self._calls
        if self._control.is_used() or calls.completed != self._checked_after:
            return False
        if calls.closing_since is not None or self._timeouts.awaits_roster():
            return False
        return not self._links.results.is_wanted()

    def check(self) -> None:
        """Look at every timer."""
        self._was_idle = is_idle = self._is_idle()
        if not is_idle:
            self._check_links()
        self._control.standstill.tick()
        self._membership.tick()
        self._telemetry.tick(self._calls.current, self._membership.is_watched())
        if not is_idle and self._timeouts.call_is_stalled(self._control.waited()):
            self._fail_stalled_call()

    def _check_links(self) -> None:
        calls, links, membership = self._calls, self._links, self._membership
        self._checked_after = calls.completed
        membership.collect_result()
        # Those that wait in a call must wait on for a caller that is still busy with messages.
        if links.mail.tick() and not (calls.frozen or calls.unfinished):
            calls.progress.note()
        links.want(() if calls.frozen else calls.wanted())
        if membership.member is not None and self._timeouts.is_half_used_up:
            links.want_news(membership.leader)  # News of progress would start the wait afresh.

    def _fail_stalled_call(self) -> None:
        """Give up, unless a change of roster may yet rescue the call."""
        calls, member, state = self._calls, self._membership.member, self._membership.state
        if member is None or not member.is_settled or state.leaving:
            return
        t = calls.attempt and calls.attempt.t
        awaited = some_names(want.peer for want in calls.wanted())
        absent = member.role.attendance().missing
        state.end(stalled(state.settings, calls.completed + 1, t, awaited, absent))
