"""A node: the whole protocol of one process's agents, as a pure state machine.

Frames and the time go in. Frames to send, finished calls and the next deadline come out. It
touches no socket or clock, so the live and virtual engines run the same code.
"""

from collections.abc import Callable, Iterable
from math import inf
from typing import NamedTuple

from ..errors import DeadbeatError, LimitError
from ..network.protocol import messages as m
from ..network.protocol.budgets import LimitExceeded
from ..network.protocol.events import NodeExit
from ..network.protocol.ledger import MULTICAST, Kind
from ..network.protocol.wire import (
    ABORT,
    DATA,
    PIECE,
    PREFIX_PART,
    REPEAT,
    REPEATED,
    BadFrameError,
    Frame,
    Piece,
    data_header,
    frame_type,
    prefix,
    size_of,
)
from ..network.transport.probes import Answer
from .call_control import CallControl
from .clock import Clock
from .errors import some_names, stalled
from .membership.machine import Membership
from .membership.state import MembershipState
from .outbox import Outbox, OutOfTrafficError
from .roster import NodeRoster
from .rounds.call import Call
from .rounds.queue import CallQueue
from .rounds.standstill import Standstill
from .settings import AgentSettings
from .telemetry.sender import TelemetrySender

_PROTOCOL_ERRORS = (BadFrameError, OutOfTrafficError, DeadbeatError)


class Changes(NamedTuple):
    """What an input did, beyond moving rounds along. Whoever drives the node should look again."""

    finished: list[Call]
    """Calls that now have their outcome."""
    notices: list[str]
    """Lines for the user."""


class Node:
    """Passes each input to membership, rounds or telemetry, and returns the `Changes` it made."""

    def __init__(
        self, settings: AgentSettings, me: m.Member, now: float, waited: float = 0.0
    ) -> None:
        """`waited`: the seconds of the timeout that a node which this one replaces has used."""
        self.settings, self.me = settings, me
        longest_patience = settings.patience or settings.timeout / 3
        self.clock = clock = Clock(now, settings.effective_patience, longest_patience)
        clock.now = waited
        self.outbox = outbox = Outbox(me, settings)
        self.telemetry = TelemetrySender(settings, outbox, clock)
        self.calls = CallQueue(settings, outbox, clock, self._ended)
        self._links, self._standstill = self.calls.links, Standstill(self.calls, clock)
        self._control = CallControl(self.calls, self._standstill, self.telemetry, settings.timeout)
        self._state = MembershipState(me, settings, outbox, clock, self._control)
        self.membership = Membership(self._state)
        self.set_time = clock.set
        self.outgoing, self.probes = outbox.outgoing, outbox.probes
        self._one_shot = settings.one_shot
        self._data_prefix, self._piece_prefix = outbox.data_prefix, prefix(PIECE, outbox.tag)
        self._next_tick = self.deadline = now
        self._must_announce = False
        self._finished: list[Call] = []
        self.error: DeadbeatError | None = None
        self.stopping = False
        """It takes no more part in the swarm, and only finishes its report."""

    @property
    def closed(self) -> bool:
        return self.stopping and self.telemetry.delivered

    @property
    def roster(self) -> NodeRoster | None:
        """The latest roster that it knows to be decided. One that has left is not in it."""
        return self._state.installed

    @property
    def waited(self) -> float:
        """How much of its timeout it has used up, in seconds."""
        return max(self._control.waited, self.membership.waited)

    def submit(self, call: Call) -> Changes:
        self.telemetry.stopwatch.called()
        self._guarded(self.calls.submit, call)
        return self._changes()

    def leave(self) -> Changes:
        """Go as soon as nobody needs this node's last result."""
        self._guarded(self._prepare_to_leave)
        return self._changes()

    def abandon(self, error: DeadbeatError) -> Changes:
        """Go now. To a swarm that has formed, this is a crash."""
        if self.roster is None:
            self._guarded(self._begin_leaving)
            self._guarded(self.membership.announce)
        self._stop(error)
        self.error = self.error or error
        return self._changes()

    def receive(self, frame: Frame) -> Changes | None:
        """None if the frame only moved a round along, as most do."""
        try:
            if frame[PREFIX_PART] != self._data_prefix:
                if type(frame) is not Piece:
                    self._receive_control(frame)
                elif not self._receive_piece(frame):
                    return None
            elif self.stopping or not (self._links.inboxes.add(frame) and self.calls.resume()):
                return None
        except _PROTOCOL_ERRORS as error:
            self._handle(error)
        return self._changes()

    def reject(self, bad: BadFrameError) -> Changes:
        self._handle(bad)
        return self._changes()

    def probed(self, address: str, answer: Answer) -> Changes:
        self.telemetry.probed(address, answer)
        if self.roster is None:
            self.membership.prober.probed(address, answer)
        if answer == "refused":
            self._guarded(self.membership.on_refused, address)
        return self._changes()

    def is_ignored_by(self, address: str) -> bool:
        return self.membership.prober.has_long_waited_for(address)

    def tick(self, seeds: list[str]) -> Changes:
        clock = self.clock
        self.membership.prober.seeds = seeds
        self._guarded(self.calls.resume)
        if clock.monotonic >= clock.alarm:
            clock.alarm = inf
            self._guarded(self.membership.review)
        if clock.monotonic >= self._next_tick:
            self._next_tick = clock.monotonic + clock.tick
            self._guarded(self._check_timers)
            if self.stopping:
                self.telemetry.tick(None)
        return self._changes()

    def contacts(self) -> Iterable[str]:
        """Addresses whose links are worth keeping."""
        role, members = self.membership.role, self.roster.members if self.roster else ()
        others = (
            role.leader,
            *(each.member for each in role.applicants()),
            *self.outbox.coordinators,
            *members,
        )
        return (other.address for other in others)

    def linger_addresses(self) -> set[str]:
        """Addresses whose queued frames are worth a short wait before the sockets close."""
        leader = [self.membership.role.leader.address] if self.roster is None else []
        return {*self.outbox.flush_on_close, *leader}

    def _guarded(self, action: Callable[..., object], *arguments: object) -> None:
        """Run a part of the protocol, unless the node has stopped."""
        if not self.stopping and self.membership.exit is None:
            try:
                action(*arguments)
            except _PROTOCOL_ERRORS as error:
                self._handle(error)

    def _handle(self, error: BadFrameError | OutOfTrafficError | DeadbeatError) -> None:
        if isinstance(error, BadFrameError):
            self.outbox.ledger.dropped[str(error)] += 1
            if error.note:
                self.membership.prober.note(str(error), error.note)
        elif isinstance(error, OutOfTrafficError):
            self._halt(self._own_breach(), passing_on=False)
        else:
            self._stop(error)

    def _follow_up(self) -> None:
        """Do what an input has left to be done once it is through."""
        if (closing_since := self.calls.closing_since) is not None:
            since = max(closing_since, self.calls.progress.made_at)
            is_late = self.clock.since(since) > self.settings.timeout
            if not self._links.awaited_readers() or self.calls.frozen or is_late:
                self._guarded(self._begin_leaving)
        while self._must_announce:
            self._must_announce = False
            self._guarded(self.membership.announce)
        if (end := self.membership.exit) is not None:
            self._stop(end.error)
        resume_at = None if self.stopping else self.calls.resume_at
        self.deadline = min(self._next_tick, self.clock.alarm, resume_at or inf)

    def _changes(self) -> Changes:
        self._follow_up()
        changes = Changes(self._finished, self.outbox.notices)
        self._finished, self.outbox.notices = [], []
        return changes

    def _receive_piece(self, piece: Piece) -> bool:
        """False if it only moved a round along."""
        if piece[PREFIX_PART] != self._piece_prefix:
            frame_type(piece, self.outbox.tag)  # raises, with the reason
        piece.check()
        if piece.fields.flags & REPEATED:
            self.outbox.ledger.received("repeat", "", size_of(piece))
        if self.stopping or not self._links.receive_piece(piece):
            return False
        return self._collect_result() or self.calls.resume()

    def _receive_repair(self, frame: Frame) -> None:
        if self._links.inboxes.add(frame) and not self._collect_result():
            self.calls.resume()

    def _collect_result(self) -> bool:
        """True if the result that membership waits for is now here."""
        if is_here := self._links.results.collect():
            self._guarded(self.membership.on_result)
        return is_here

    def _receive_control(self, frame: Frame) -> None:
        kind = frame_type(frame, self.outbox.tag)
        if kind == PIECE:
            raise BadFrameError("truncated")
        if kind in (DATA, REPEAT, ABORT):
            data_header(frame)
            self.outbox.ledger.received("repeat" if kind == REPEAT else "closing", "", len(frame))
            return self._guarded(self._receive_repair, frame)
        message, column = m.decode(frame, kind)
        sender = message.sender
        is_beacon = column == "discovery" and (
            type(message) is m.Beacon or (type(message) is m.Watch and message.via == MULTICAST)
        )
        if sender.id != self.me.id or not is_beacon:
            self.outbox.ledger.received(
                column, MULTICAST if is_beacon else sender.address, len(frame)
            )
        if message.to not in ("", self.me.id):
            if not isinstance(message, m.Gone):
                self._guarded(lambda: self.outbox.send(sender, m.Gone, id=message.to))
        elif type(message) is m.Receipt:
            self.telemetry.on_receipt(message)
        elif type(message) is m.Gone and any(
            coordinator.id == message.id for coordinator in self.outbox.coordinators
        ):
            self.telemetry.dismiss(message.id)
        else:
            self._guarded(self._dispatch, message, column)

    def _dispatch(self, message: m.Message, column: Kind) -> None:
        if message.coordinators:
            self.telemetry.hear_of(message.coordinators)
        match message:
            case m.Heartbeat() | m.Ack():
                self.calls.progress.hear(message.moved)
                self.membership.receive(message, column)
            case m.MemberMessage() | m.Beacon():
                self.membership.receive(message, column)
            case m.Want() | m.NotYet():
                self._links.receive(message)
            case m.Received() | m.Confirmed():
                self._links.receive(message)
                self.calls.resume()
            case m.Halt():
                if self.roster is not None and message.sender.id in self.roster:
                    self._halt(message.breach, passing_on=True)
            case m.Watch():
                # The leader passes a new coordinator on to the rest.
                is_news = message.sender not in self.outbox.coordinators
                self._must_announce |= is_news and message.via != MULTICAST
                self.telemetry.hear_of([message.sender], directly=True)
                self.membership.receive(message, column)
            case _:
                self.membership.receive(message, column)

    def _check_timers(self) -> None:
        calls, settings = self.calls, self.settings
        self._collect_result()
        self._standstill.tick()
        self._links.want(() if calls.frozen else calls.wanted())
        if self.roster is not None and self.membership.waited > settings.timeout / 2:
            self._links.want_news(self.membership.role.leader)
        self.membership.tick()
        self.telemetry.tick(calls.current)
        # A caller may come just at the timeout, and a broken link then takes 1.5 patiences to find.
        is_stalled = self._control.waited > settings.timeout + 2 * self.clock.patience
        if is_stalled and self.membership.is_settled and not self._state.leaving:
            t, awaited = (
                calls.attempt and calls.attempt.t,
                some_names(w.peer for w in calls.wanted()),
            )
            absent = self.membership.role.attendance().missing
            self.membership.give_up(stalled(settings, calls.completed + 1, t, awaited, absent))

    def _ended(self, call: Call) -> None:
        self._finished.append(call)
        if self._one_shot:
            self._prepare_to_leave()
        else:
            self.outbox.used = 0
            self._must_announce |= self.calls.completed == self.calls.fence
        self.telemetry.ended(call)
        if self._one_shot:
            self.telemetry.flush(None, urgent=True)

    def _prepare_to_leave(self) -> None:
        """Leave, but first let the others get what they still lack of a large call."""
        if self.outbox.limit is None:
            self.calls.close()
        if self.calls.closing_since is None:
            self._begin_leaving()

    def _begin_leaving(self) -> None:
        self.calls.closing_since = None
        if not self._state.leaving:
            self.calls.queue.clear()
            self.membership.leave()
            self._must_announce = True

    def _own_breach(self) -> LimitExceeded:
        communicator, attempt = self.calls.communicator, self.calls.attempt
        return LimitExceeded(
            limit="max_traffic",
            allowed=self.outbox.limit or 0,
            agent=communicator and int(communicator.indices[0]),
            round=attempt and attempt.t + 1,
            name=None if communicator else self.me.label(0),
        )

    def _halt(self, breach: LimitExceeded, *, passing_on: bool) -> None:
        """Stop, and tell the others down a binary tree, so that three messages each are enough."""
        self.outbox.reserve = 1
        if (communicator := self.calls.communicator) and (passing_on or not self._state.leaving):
            members, number = communicator.roster.members, communicator.number
            root = [] if passing_on or number == 0 else [members[0]]
            for member in [*root, *members[2 * number + 1 : 2 * number + 3]]:
                if self.outbox.can_spend(1):
                    self.outbox.send(member, m.Halt, breach=breach)
        if self._state.leaving:
            self._stop(None)
        else:
            self._stop(LimitError(str(breach)), m.Failure(breach=breach))

    def _stop(self, error: DeadbeatError | None, failure: m.Failure | None = None) -> None:
        if self.stopping:
            return
        self.stopping, self.error = True, error
        self.outbox.reserve = 0
        self.calls.pool.close()
        left = NodeExit(
            node=self.me.id,
            status=error.status if error else 0,
            error=str(error or ""),
            failure=failure,
            dropped=self.outbox.ledger.dropped.total(),
        )
        self.telemetry.close(left, self.calls.current)
