"""A node: the whole protocol of one process's agents, as a pure state machine.

Frames, calls and the time go in. Each input returns its events (events.py), and leaves frames to
send in `outgoing` and the time of the next tick in `deadline`. A node touches no socket or clock,
so the live and virtual engines run the same code. Its parts are private to it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from ..errors import DeadbeatError, LimitError
from ..network.protocol import messages as m
from ..network.protocol.budgets import LimitExceeded
from ..network.protocol.events import NodeExit
from ..network.protocol.ledger import DIRECT
from ..network.protocol.wire import DATA_HEADER_SIZE, BadFrameError, Frame
from ..network.transport.probes import Answer
from ..strategies.base import Floats
from .call_control import CallControl
from .clock import Clock, Intervals
from .errors import UndeliveredError, some_names, undelivered
from .events import CallFinished, NodeEvent, RosterChanged
from .links.links import Links
from .membership.participation import Participation
from .membership.state import NodeState
from .messaging.mailbox import Mailbox
from .outbox import Outbox, OutOfTrafficError
from .roster import NodeRoster
from .rounds.call import Call
from .rounds.neighbours import Communicator
from .rounds.queue import CallQueue
from .rounds.sensing import members_in_use
from .router import Router
from .settings import AgentSettings
from .telemetry.sender import TelemetrySender
from .ticks import Ticks

_PROTOCOL_ERRORS = (BadFrameError, OutOfTrafficError, DeadbeatError)
_HEARTBEATS_WITHOUT_ADDRESS = 4


class Standing(NamedTuple):
    """What those who check the protocol's promises need to know of a node."""

    is_leading: bool
    has_departed: bool
    """It left, or was put out while it still answered. A node that was lost had no vote."""
    accepted: NodeRoster | None
    """A next roster that it has accepted, without yet learning the decision."""
    still_for: float
    """The seconds since data last moved, here or at another member."""


class Node:
    """Passes each input to membership, links or telemetry, and then lets the calls go on."""

    def __init__(
        self,
        settings: AgentSettings,
        me: m.Member,
        now: float,
        *,
        waited: float = 0.0,
        cause_of_silence: str | None = None,
    ) -> None:
        """`waited`: the seconds of the timeout that are already used.

        `cause_of_silence`: why peers may not answer, if the driver knows. It replaces every guess.
        """
        self.settings, self.me = settings, me
        longest_patience = settings.patience or settings.timeout / 3
        self._clock = clock = Clock(now, settings.effective_patience, longest_patience)
        clock.now = waited
        self._outbox = outbox = Outbox(me, settings)
        self._telemetry = telemetry = TelemetrySender(settings, outbox, clock)
        self.mailbox = Mailbox(me.label(0), settings.strategy, outbox.ledger)
        """The messages that other programs have sent to this one."""
        self._links = Links(settings, outbox, clock, self.mailbox)
        self._calls = calls = CallQueue(settings, self._links, clock)
        self._control = CallControl(calls, clock, telemetry, settings.timeout)
        self._state = NodeState(me, settings, outbox, clock, self._control)
        self._membership = Participation(self._state)
        self._membership.prober.known_cause = cause_of_silence
        self._ticks = Ticks(self._membership, calls, self._control, telemetry)
        self._router = Router(self._links, self._membership, telemetry)
        self._takes_one_average, self._must_announce = settings.takes_one_average, False
        self._events: list[NodeEvent] = []
        self._former_ids: list[str] = []
        self._undelivered: UndeliveredError | None = None
        self.set_time = clock.set
        self.outgoing, self.probes, self.ledger = outbox.outgoing, outbox.probes, outbox.ledger
        self.pool = calls.pool
        """Arrays to copy large inputs into."""
        self.deadline = now
        self.error: DeadbeatError | None = None
        self.stopping = False
        """It takes no more part in the swarm, and only finishes its report."""

    # What may be read

    @property
    def closed(self) -> bool:
        return self.stopping and self._telemetry.delivered

    @property
    def roster(self) -> NodeRoster | None:
        """The latest roster that it knows to be decided. One that has left is not in it."""
        return self._membership.roster

    @property
    def communicator(self) -> Communicator | None:
        """Its agents' places in the roster under which calls run."""
        return self._calls.communicator

    @property
    def calls_made(self) -> int:
        return self._calls.made

    @property
    def calls_completed(self) -> int:
        return self._calls.completed

    @property
    def wiring_has_varied(self) -> bool:
        return self._calls.wiring_has_varied

    @property
    def time(self) -> float:
        """The seconds for which it has been able to listen."""
        return self._clock.now

    @property
    def formed_at(self) -> float | None:
        """The monotonic time at which its swarm was founded, even if it joined later."""
        member = self._membership.member
        return member.state.formed_at if member else None

    @property
    def intervals(self) -> Intervals:
        return Intervals(self._clock.tick, self._clock.heartbeat, self._clock.patience)

    @property
    def waited(self) -> float:
        """How much of its timeout it has used up, in seconds."""
        return max(self._control.waited(), self._membership.waited)

    @property
    def standing(self) -> Standing:
        member, still_for = self._membership.member, self._clock.since(self._calls.progress.made_at)
        if member is None:
            return Standing(False, self._state.leaving, None, still_for)
        state, accepted = member.state, member.state.acceptor.accepted
        return Standing(
            member.is_leading,
            state.leaving or self.me.id in state.departed,
            state.roster.after(accepted[1]) if accepted else None,
            still_for,
        )

    # The caller's inputs

    def submit(self, call: Call) -> list[NodeEvent] | None:
        """None if there are no events, and the deadline is unchanged."""
        self._telemetry.stopwatch.called()
        if not self.stopping:
            self._calls.submit(call)
            if not (self._ticks.is_resting or self._links.mail.queued or self._run_calls()):
                return None
        return self._take_events()

    def is_in_transit(self, reader: m.Member) -> bool:
        """Whether some of the program's messages to a reader have yet to arrive."""
        return self._links.mail.is_in_transit(reader)

    def has_room(self, reader: m.Member) -> bool:
        """Whether the link to a reader can take another of the program's messages."""
        return self._links.mail.has_room(reader)

    def send(self, reader: m.Member, payload: bytes, now: float) -> bool:
        """Queue one of the program's messages. False if the link has no room for it.

        It goes out with the next input, or at the deadline, which is now. The node's own clock
        still reads the time of its last input, which may be seconds ago.
        """
        self.deadline = self._clock.monotonic
        if is_taken := self._links.mail.queue(reader, payload):
            self.ledger.sent(DIRECT, reader.id, DATA_HEADER_SIZE + len(payload), now)
        return is_taken

    def send_queued(self) -> list[NodeEvent]:
        return self._take_events()

    def tell_of_room(self) -> None:
        """Call this once the mailbox `has_freed_room`."""
        self._guarded(self._links.mail.tell_of_room)

    @property
    def has_delivered(self) -> bool:
        """Whether all that the program has sent is known to be at its readers."""
        return not self._links.mail.lacking_readers()

    def leave(self, *, cut_short: bool = False) -> list[NodeEvent]:
        """Go as soon as nobody needs this node's last result.

        `cut_short`: an error or a signal ended its work, so its place stays open for a restart.
        """
        self._state.is_cut_short |= cut_short
        self._guarded(self._prepare_to_leave)
        return self._take_events()

    def abandon(self, error: DeadbeatError) -> list[NodeEvent]:
        """Go now. To a swarm that has formed, this is a crash."""
        if self.roster is None:
            self._guarded(self._begin_leaving)
            self._guarded(self._membership.announce)
        self._stop(error)
        self.error = self.error or error
        return self._take_events()

    # Reporting to coordinators

    def report_to(self, coordinators: Iterable[m.Contact]) -> None:
        self._telemetry.hear_of(coordinators)

    def report_ending(
        self, value: object, error: BaseException | None, by_row: bool = False
    ) -> None:
        """The program has returned or raised. `by_row`: the value has a row for each agent."""
        self._state.is_cut_short |= error is not None
        self._telemetry.program_ended(value, error, by_row)

    def report_entry(self, call: int, time: float, values: Mapping[str, Floats]) -> None:
        """The program has logged these values. They are kept, and must not change."""
        self._telemetry.log(call, time, values)

    def report_now(self) -> None:
        """Send all that has not been reported, even of the call under way."""
        self._telemetry.flush_all(self._calls.current)

    def _report_calls(self) -> None:
        self._telemetry.flush(self._calls.current, urgent=True)

    @property
    def has_reported(self) -> bool:
        return self._telemetry.delivered

    # Staging a fault

    def stop_before(self, t: int | None) -> None:
        """Take no round from this one on, counting from 0 over all calls. None lets it go on."""
        self._calls.gate.stop_before, self._calls.gate.has_stopped = t, False

    @property
    def staged_round(self) -> int | None:
        return self._calls.gate.stop_before

    @property
    def is_at_staged_round(self) -> bool:
        return self._calls.gate.has_stopped

    # The host's inputs

    def slept(self, seconds: float) -> None:
        """The host was asleep for this long, which its monotonic clock does not show."""
        if seconds > self._clock.patience:
            self._clock.was_suspended = True

    def note_troubles(self, troubles: Sequence[str]) -> None:
        """What is wrong with the host's network, for the error if no swarm forms."""
        self._membership.prober.troubles = troubles

    def lost_address(self) -> None:
        """Coordinators' receipts go to an address that is gone, so it waits little for them."""
        self._telemetry.linger = _HEARTBEATS_WITHOUT_ADDRESS * self._clock.heartbeat

    @property
    def may_move(self) -> bool:
        """Whether no roster relies on its address yet."""
        return self.roster is None and not (self.stopping or self._state.leaving)

    def move(self, me: m.Member, now: float) -> "Node":
        """Leave, and return a node that goes on with the same agents and calls at another address.

        An id always means one address, so to its peers one process leaves and another starts.
        """
        node = Node(self.settings, me, now, waited=self._membership.waited)
        node._former_ids = [*self._former_ids, self.me.id]
        node._membership.replaces(node._former_ids)
        node.report_to(self._outbox.coordinators)
        node.stop_before(self.staged_round)
        for call in self._calls.queue:
            node.submit(call)
        self.leave()
        return node

    # The network's inputs

    def receive(self, frames: Sequence[Frame]) -> list[NodeEvent] | None:
        """None if the frames only moved a round along, as most do.

        The usual frames are taken first, as the network itself might have delivered them.
        """
        may_go_on, others = self._links.inboxes.take_usual(frames)
        events = self._take_events() if may_go_on and self._run_calls() else None
        has_data = False
        for frame in others:
            try:
                effect = self._router.route(frame)
            except _PROTOCOL_ERRORS as error:
                self._handle(error)
                effect = "news"
            if effect == "data":
                has_data = True
            elif effect is not None:
                more = [] if effect == "mail" else self._take_events(effect == "routine")
                events = events + more if events else more
        # The calls are run once, after the last frame of a batch.
        if has_data and (self._guarded(self._membership.collect_result) or self._run_calls()):
            return [*(events or ()), *self._take_events()]
        return events

    def reject(self, bad: BadFrameError) -> list[NodeEvent]:
        self._handle(bad)
        return self._take_events()

    def probed(self, address: str, answer: Answer) -> list[NodeEvent]:
        self._telemetry.probed(address, answer)
        if self.roster is None:
            self._membership.prober.probed(address, answer)
        if answer == "refused":
            self._guarded(self._membership.on_refused, address)
        return self._take_events()

    def is_ignored_by(self, address: str) -> bool:
        return self._membership.prober.has_long_waited_for(address)

    def tick(self, seeds: list[str]) -> list[NodeEvent]:
        clock = self._clock
        self._membership.prober.seeds = seeds
        if self._calls.unfinished:
            self._run_calls()
        if clock.monotonic >= clock.alarm:
            clock.alarm = inf
            self._guarded(self._membership.review)
        if self._ticks.take():
            self._guarded(self._ticks.check)
            if self.stopping:
                self._telemetry.tick(None, is_watched=False)
        return self._take_events(may_rest=True)

    @property
    def heeds_beacons(self) -> bool:
        """If not, a simulated network need not deliver them."""
        return self._membership.heeds_beacons

    def contacts(self) -> Iterable[str]:
        """Addresses whose links are worth keeping."""
        members, communicator = self._membership.contacts(), self._calls.communicator
        if communicator and self.settings.strategy.radius and not self.standing.is_leading:
            # Neighbours come and go, so links to all the members would pile up.
            members = self._membership.leader, *members_in_use(communicator)
        yield from (other.address for other in (*members, *self._outbox.coordinators))

    def linger_addresses(self) -> set[str]:
        """Addresses whose queued frames are worth a short wait before the sockets close."""
        leader = [self._membership.leader.address] if self.roster is None else []
        return {*self._outbox.flush_on_close, *leader}

    # The work

    def _guarded(self, action: Callable[..., object], *arguments: object) -> bool:
        """Run a part of the protocol, unless the node has stopped. True if it says so, or fails."""
        if self.stopping or self._state.exit is not None:
            return False
        try:
            return bool(action(*arguments))
        except _PROTOCOL_ERRORS as error:
            self._handle(error)
            return True

    def _handle(self, error: BadFrameError | OutOfTrafficError | DeadbeatError) -> None:
        if isinstance(error, BadFrameError):
            self._outbox.ledger.dropped[str(error)] += 1
            if error.note:
                self._membership.prober.note(str(error), error.note)
        elif isinstance(error, OutOfTrafficError):
            self._halt(error.breach or self._own_breach(), passing_on=error.breach is not None)
        else:
            self._stop(error)

    def _run_calls(self) -> bool:
        """Take the calls as far as they can go. False if that changed nothing but the round."""
        calls, has_finished = self._calls, False
        if self.stopping or self._state.exit is not None:
            return False
        try:
            while (call := calls.advance()) is not None:
                self._ended(call)
                has_finished = True
                if not calls.unfinished:
                    break
        except _PROTOCOL_ERRORS as error:
            self._handle(error)
            return True
        return has_finished or calls.gate.has_stopped or calls.gate.opens_at is not None

    def _take_events(self, may_rest: bool = False) -> list[NodeEvent]:
        """End an input: do what follows from it, and hand over its events.

        Membership never runs a call, nor a call membership, so neither is entered twice.
        """
        calls = self._calls
        if self._links.mail.queued:
            self._guarded(self._links.mail.send_queued)
        while True:
            if calls.unfinished:
                self._run_calls()
            if calls.closing_since is not None and self._may_go(calls.closing_since):
                self._note_undelivered()
                self._guarded(self._begin_leaving)
            if not self._must_announce:
                break
            self._must_announce = False
            self._guarded(self._membership.announce)
        if installed := self._control.installed:
            self._events += map(RosterChanged, installed)
            installed.clear()
            # Should this node die in the rounds, the record still has its starting positions.
            self._guarded(self._report_calls)
        if (end := self._state.exit) is not None:
            self._stop(end.error or self._undelivered)
        opens_at = None if self.stopping else calls.gate.opens_at
        next_tick = self._ticks.deadline(may_rest and not self.stopping)
        self.deadline = min(next_tick, self._clock.alarm, opens_at or inf)
        events, self._events = self._events, []
        if notices := self._outbox.notices:
            events[:0] = notices
            notices.clear()
        return events

    def _may_go(self, closing_since: float) -> bool:
        """Whether a node that means to leave has waited enough for its readers."""
        is_late = self._state.timeouts.readers_are_overdue(closing_since)
        needs_no_word = not self._links.awaited_readers() or self._calls.frozen
        return is_late or (needs_no_word and self.has_delivered)

    def _note_undelivered(self) -> None:
        """The node still leaves in good order, but it ends with this error."""
        if readers := self._links.mail.lacking_readers():
            names = some_names(readers)
            self._undelivered = undelivered(self.settings, self.me.label(0), names)

    def _ended(self, call: Call) -> None:
        self._events.append(CallFinished(call))
        if is_last := self._takes_one_average:
            self._prepare_to_leave()
        else:
            self._outbox.used = 0
            self._must_announce |= self._calls.completed == self._calls.fence
        self._telemetry.ended(call)
        if is_last:
            self._report_calls()

    def _prepare_to_leave(self) -> None:
        """Leave, but first let the others get what they still lack of a large call."""
        if self._outbox.limit is None:
            self._calls.close()
        if self._calls.closing_since is None:
            self._begin_leaving()

    def _begin_leaving(self) -> None:
        self._calls.closing_since = None
        if not self._state.leaving:
            self._calls.drop_queued()
            self._membership.leave()
            self._must_announce = True

    def _own_breach(self) -> LimitExceeded:
        communicator, attempt = self._calls.communicator, self._calls.attempt
        return LimitExceeded(
            limit="max_traffic",
            allowed=self._outbox.limit or 0,
            agent=communicator and int(communicator.indices[0]),
            round=attempt and attempt.t + 1,
            name=None if communicator else self.me.label(0),
        )

    def _halt(self, breach: LimitExceeded, *, passing_on: bool) -> None:
        """Stop, and tell the others down a binary tree, so that three messages each are enough."""
        self._outbox.reserve = 1
        if (communicator := self._calls.communicator) and (passing_on or not self._state.leaving):
            members, number = communicator.roster.members, communicator.number
            root = [] if passing_on or number == 0 else [members[0]]
            for member in [*root, *members[2 * number + 1 : 2 * number + 3]]:
                if self._outbox.can_spend(1):
                    self._outbox.send(member, m.Halt, breach=breach)
        if self._state.leaving:
            self._stop(None)
        else:
            self._stop(LimitError(str(breach)), m.Failure(breach=breach))

    def _stop(self, error: DeadbeatError | None, failure: m.Failure | None = None) -> None:
        if self.stopping:
            return
        self.stopping = self._router.is_stopping = True
        self.error = error
        self._outbox.reserve = 0
        self._calls.pool.close()
        left = NodeExit(
            node=self.me.id,
            status=error.status if error else 0,
            error=str(error or ""),
            failure=failure,
            dropped=self._outbox.ledger.dropped.total(),
        )
        self._telemetry.close(left, self._calls.current)
