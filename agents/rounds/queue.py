"""A node's calls, one after another: starting, restarting under a new roster, and finishing."""

from collections import deque

import numpy as np

from ...errors import InputError
from ...network.protocol.messages import Level
from ...network.protocol.wire import STEPS
from ..clock import Clock
from ..errors import renumbered, too_few
from ..links.links import Links
from ..links.repair import Wanted
from ..roster import NodeRoster
from ..settings import AgentSettings
from .attempt import Attempt
from .base import BaseAttempt
from .call import Call
from .gate import RoundGate
from .levelling import Leveller
from .neighbours import Communicator
from .outcome import Outcome
from .places import Places
from .pool import ArrayPool
from .scatter import ScatterAttempt
from .schedule import ScheduleCache
from .sensing import SensingAttempt
from .steps import NeighbourSteps, StepAttempt


class CallQueue:
    """The calls of one node. One runs at a time, and only in `advance`."""

    def __init__(self, settings: AgentSettings, links: Links, clock: Clock) -> None:
        self._settings, self._outbox, self._clock = settings, links.outbox, clock
        limits = settings.limits
        self._metered = (limits.max_messages, limits.max_bytes, limits.max_traffic) != (None,) * 3
        self.communicator: Communicator | None = None
        self._is_too_small = False
        self._schedules: ScheduleCache | None = None
        self._steps: NeighbourSteps | None = None
        self.queue: deque[Call] = deque()
        self.current: Call | None = None
        self.attempt: BaseAttempt | None = None
        self.unfinished = 0
        """How many calls are queued or under way."""
        self.completed = self._noted = 0
        self._made: int | None = None
        """The number of the caller's latest call. None until there has been a roster."""
        self.links = links
        self.progress, self.pool = links.progress, ArrayPool()
        self.closing_since: float | None = None
        """Set while the node means to leave, and first waits for word from its readers."""
        self.frozen = True
        """No call starts, takes a round or finishes while the next roster is being decided."""
        self.fence: int | None = None
        """No call after this one starts under the present roster."""
        self.leveller = Leveller(links.results)
        self.gate = RoundGate(settings, clock)

    @property
    def made(self) -> int:
        """The swarm's calls before this node joined, and all that its caller has made since."""
        return max(self._made or 0, self.completed)

    @property
    def wiring_has_varied(self) -> bool:
        """Whether this node's neighbour steps have had more than one set of weights."""
        return self._steps is not None and self._steps.has_varied

    def submit(self, call: Call) -> None:
        if self._made is not None:
            call.due = self._made = max(self._made, self.completed + self.unfinished) + 1
        self.queue.append(call)
        self.unfinished += 1

    def drop_queued(self) -> None:
        self.unfinished -= len(self.queue)
        self.queue.clear()

    def freeze(self) -> None:
        self.frozen, self.gate.opens_at = True, None

    def level(self) -> Level:
        # A call that was put back, and has not started again, has still spent what it had.
        leveller, call = self.leveller, self.current or next(iter(self.queue), None)
        spent = call.attempts[-1].spent if call and call.attempts else None
        return Level(
            completed=leveller.reached(self.completed),
            result=latest.call if (latest := self.links.results.latest) else 0,
            failures=leveller.failures,
            spent=(int(spent[0].max()), int(spent[1].max())) if spent else (0, 0),
        )

    def install(self, roster: NodeRoster, level: Level | None, fence: int | None) -> None:
        """Go on under a decided roster. `level` is None if its members are the same as before."""
        self.leveller.decided(roster, level, self.completed, self._steps)
        if level is not None:
            if self.communicator is None:
                self.completed = self._noted = self.links.inboxes.completed = level.completed
                self._made = self._made or 0
            places = self.communicator and self.communicator.places
            self.communicator = Communicator(roster, self._outbox.me.id, self._settings, level)
            self.communicator.moved_to(places)
            self._is_too_small = roster.size < (self._settings.min_agents or 0)
            self._schedules = ScheduleCache(self.communicator)
            self._steps = NeighbourSteps(self.communicator)
            self.links.install(roster, level.completed)
            self._put_back()
        self.frozen, self.fence = False, fence
        self._note_progress()

    def _note_progress(self) -> None:
        """A finished call restarts all waits, but not while frozen: this node may be cut off."""
        if self.completed > self._noted and not self.frozen:
            self._noted = self.completed
            self.progress.note()

    def start_over(self) -> None:
        self.freeze()
        self.communicator = self._steps = None
        self.links.install(None, 0)
        if (call := self.current) is not None:
            call.attempts = []
        self._put_back()

    def _put_back(self) -> None:
        """The call under way will start again from its starting values."""
        if self.attempt is not None:
            self.attempt.put_back()
        if self.current is not None:
            self.queue.appendleft(self.current)
        self.current = self.attempt = self.gate.opens_at = None

    def advance(self) -> Call | None:
        """Take every round whose inputs are in. Returns the call that this finishes, if any."""
        is_halted = self.frozen or self._clock.was_suspended
        if (attempt := self.attempt) is None:
            if not self.queue:
                return None
            is_at_fence = self.fence is not None and self.completed >= self.fence
            must_wait = is_halted or is_at_fence or self.links.window.is_full
            if must_wait and not self.leveller.backlog:
                return None
            self.current = call = self.queue.popleft()
            call.number = self.completed + 1
            if call.due is not None and call.due != call.number:
                raise renumbered(self._settings, call.due, call.number)
            if self.leveller.backlog:
                return self._catch_up(call)
            steps = self._steps
            assert steps is not None
            if self._is_too_small:
                raise too_few(self._settings, steps.communicator.roster)
            attempt = self.attempt = self._start(call, steps)
        if is_halted or not attempt.proceed():
            return None
        return self._finish(attempt.outcome())

    def _catch_up(self, call: Call) -> Call:
        """Finish a call that others finished before the roster changed."""
        level, steps, _ = self.leveller.backlog[0]
        if call.request not in STEPS:
            outcome = self.leveller.outcome(call)
        else:
            digest = steps.communicator.digest
            started = (each for each in call.attempts if each.communicator.digest == digest)
            attempt = next(started, None) or self._start(call, steps)
            assert isinstance(attempt, StepAttempt)
            outcome = attempt.finish_now()
        if call.number == level.completed:
            self.leveller.backlog.popleft()
        return self._finish(outcome)

    def _start(self, call: Call, steps: NeighbourSteps) -> BaseAttempt:
        assert self._schedules is not None
        gate = self.gate if self.gate.pace or self.gate.stop_before is not None else None
        spent = None
        if self._metered:
            nothing = np.zeros(len(call.values), int)
            spent = call.attempts[-1].spent if call.attempts else (nothing, nothing)
        try:
            if call.request in STEPS:
                attempt = steps.start(call, call.number, self.links, gate, spent)
            elif call.request == "move":
                attempt = SensingAttempt(call, call.number, steps.communicator, self.links)
            elif call.scatters:
                schedule = self._schedules.scatter(call.values[0].nbytes)
                place = call.number, steps.communicator, schedule
                attempt = ScatterAttempt(call, *place, self.links, self.pool, gate)
            else:
                attempt = Attempt(call, call.number, self._schedules, self.links, gate, spent)
        except InputError:
            steps.communicator.check_strategy()
            raise
        call.attempts.append(attempt)
        return attempt

    def wanted(self) -> list[Wanted]:
        """What the calls wait for."""
        if self.attempt is not None:
            return self.attempt.wanted()
        is_held = self.closing_since is not None or (self.queue and self.links.window.is_full)
        return self.links.awaited_readers() if is_held else []

    def close(self) -> None:
        """Before leaving: let the others get what they still lack of a large call, or of mail."""
        is_awaited = not self.unfinished and self.links.await_before_leaving()
        if self.links.mail.await_before_leaving() or is_awaited:
            self.closing_since = self._clock.now

    def _moved(self, outcome: Outcome) -> None:
        """Steps that are left over from earlier rosters come after the move too."""
        places = Places(outcome.communicator.roster, outcome.values)
        assert self.communicator is not None
        for each in self.communicator, *(old.steps.communicator for old in self.leveller.backlog):
            each.moved_to(places)

    def _finish(self, outcome: Outcome) -> Call:
        call = self.current
        assert call is not None
        call.outcome = outcome
        self.completed = call.number
        self.unfinished -= 1
        self.gate.earlier_rounds += outcome.rounds
        self._note_progress()
        self.current = self.attempt = self.gate.opens_at = None
        if not outcome.adopted and call.request not in STEPS:
            self.leveller.finished(call, outcome)
        if call.request == "move" and outcome.failure is None:
            self._moved(outcome)
        for attempt in call.attempts:
            call.sent = [*call.sent, *attempt.sent] if call.sent else attempt.sent
            attempt.close(outcome.failure)
        self.links.finish(call.number, call.values.nbytes, heard_all=outcome.is_exact)
        return call
