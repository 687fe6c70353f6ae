"""A node: the whole protocol of one process's agents, as a pure state machine.

Frames and the time go in. Frames to send, finished calls and the next deadline come out. It
touches no socket, clock or global random state, so the live and virtual engines run the same code.
"""

from collections.abc import Callable, Iterable
from random import Random

from ..errors import DeadbeatError, LimitError
from ..network import messages as m
from ..network.facts import Left
from ..network.ledger import MULTICAST, Kind
from ..network.limits import Breach
from ..network.probes import Answer
from ..network.wire import (
    DATA,
    DATA_HEADER_SIZE,
    LARGE_FRAME,
    REPEAT,
    VOID,
    BadFrameError,
    Frame,
    frame_type,
)
from ..network.wire import prefix as frame_prefix
from .call import Call
from .calls import Calls
from .clock import Clock
from .explanations import MOST_NAMED, stalled
from .follower import Follower
from .journal import Journal
from .leader import Leader
from .membership import Membership
from .post import OutOfTrafficError, Post
from .repair import Repair
from .roster import Member, labels
from .settings import AgentSettings


class Node:
    def __init__(self, settings: AgentSettings, me: Member, random: Random, now: float) -> None:
        self.settings, self.me = settings, me
        self.clock = clock = Clock(now, settings.silence, settings.patience or settings.timeout / 3)
        self.post = post = Post(me, settings)
        self.journal = Journal(settings, post, clock)
        self.calls = Calls(settings, post, clock, self._ended)
        self.repair = Repair(self.calls, post, clock)
        self.membership = Membership(
            settings, post, clock, self.calls, self.repair, self.journal, random
        )
        self.set_time = clock.set
        self.outgoing, self.probes, self.notices = post.outgoing, post.probes, post.notices
        self._one_shot = settings.one_shot
        self._data_prefix = frame_prefix(DATA, post.tag)
        self._next_tick = self.deadline = now
        self._must_announce = False
        self._leaving_since = 0.0
        self.large = False
        self.stirred = False
        """Set by anything but a frame that only moved a round along. The driver clears it."""
        self.finished: list[Call] = []
        """Calls that have their outcome, for the driver to take."""
        self.error: DeadbeatError | None = None
        self.stopping = False
        """It takes no more part in the swarm, and only finishes its report."""

    @property
    def closed(self) -> bool:
        return self.stopping and self.journal.delivered

    def submit(self, call: Call) -> None:
        self.large = call.values.nbytes >= LARGE_FRAME
        self._guarded(self.calls.submit, call)

    def leave(self) -> None:
        """Go as soon as nobody needs this node's last result."""
        self._guarded(self._begin_leaving)

    def abandon(self, error: DeadbeatError) -> None:
        """Go now. To a swarm that has formed, this is a crash."""
        if self.membership.is_fresh:
            self.leave()
        self._stop(error)
        self.error = self.error or error

    def receive(self, frame: Frame) -> None:
        exchange = self.calls.exchange
        if (
            exchange is not None
            and type(frame) is bytes
            and frame[:20] == exchange.head
            and exchange.sizes.get(tail := frame[20:40]) == len(frame)
        ):
            exchange.box[tail] = frame
            if tail == exchange.blocker:
                if not exchange.is_simple or self.stopping or exchange.proceed():
                    self._guarded(self.calls.resume)
            return
        self.stirred = True
        if frame[:8] == self._data_prefix and len(frame) >= DATA_HEADER_SIZE:
            self._guarded(self.calls.take, frame)
        else:
            try:
                self._receive_control(frame)
            except BadFrameError as bad:
                self.reject(bad)

    def reject(self, bad: BadFrameError) -> None:
        self.post.ledger.dropped[str(bad)] += 1
        if bad.note:
            self.membership.search.note(str(bad), bad.note)

    def probed(self, address: str, answer: Answer) -> None:
        self.journal.probed(address, answer)
        membership = self.membership
        membership.search.probed(address, answer, forming=membership.is_fresh)
        if answer == "refused":
            self._guarded(membership.role.on_dead, address)

    def is_ignored_by(self, address: str) -> bool:
        return self.membership.search.has_long_waited_for(address)

    def tick(self, seeds: list[str]) -> None:
        self.membership.search.seeds = seeds
        is_due = self.clock.outside >= self._next_tick
        if is_due:
            self._next_tick = self.clock.outside + self.clock.tick
        self.deadline = self._next_tick
        self._guarded(self.calls.resume)
        if is_due:
            self._guarded(self._beat)
            if self.stopping:
                self.journal.tick(None)

    def contacts(self) -> Iterable[str]:
        """Addresses whose links are worth keeping."""
        role = self.membership.role
        if isinstance(role, Leader):
            yield from (follower.member.address for follower in role.followers.values())
        yield self.membership.leader().address
        yield from (watcher.address for watcher in self.journal.watchers())
        if roster := self.membership.history.current:
            yield from (member.address for member in roster.members)

    def farewells(self) -> set[str]:
        """Addresses whose queued frames are worth a short wait before the sockets close."""
        is_fresh = self.membership.is_fresh
        return self.post.parting | ({self.membership.leader().address} if is_fresh else set[str]())

    def _guarded(self, action: Callable[..., None], *arguments: object) -> None:
        """Run one input through the protocol, and turn what ends a node into its last report."""
        if self.stopping:
            return
        self.stirred = True
        try:
            action(*arguments)
            while self._must_announce:
                self._must_announce = False
                self.membership.role.announce()
        except BadFrameError as bad:
            self.reject(bad)
        except OutOfTrafficError:
            self._halt(self._own_breach(), passing_on=False)
        except DeadbeatError as error:
            self._stop(error)
        if self.membership.released:
            self._stop(None)
        elif self.calls.resume_at is not None:
            self.deadline = min(self._next_tick, self.calls.resume_at)

    def _receive_control(self, frame: Frame) -> None:
        kind = frame_type(frame, self.post.tag)
        if kind in (DATA, REPEAT, VOID):
            if len(frame) < DATA_HEADER_SIZE:
                raise BadFrameError("truncated")
            self.post.ledger.received("repeat" if kind == REPEAT else "closing", "", len(frame))
            return self._guarded(self.calls.take, frame)
        message, column = m.decode(frame, kind)
        sender = message.sender
        is_beacon = isinstance(message, m.Beacon) or (
            isinstance(message, m.Watch) and message.via == MULTICAST
        )
        if sender.id != self.me.id or not is_beacon:
            self.post.ledger.received(
                column, MULTICAST if is_beacon else sender.address, len(frame)
            )
        if message.to not in ("", self.me.id):
            if not isinstance(message, m.Gone):
                self._guarded(lambda: self.post.send(sender, m.Gone, id=message.to))
        elif isinstance(message, m.Receipt):
            self.journal.on_receipt(message)
        elif isinstance(message, m.Gone) and message.id in (w.id for w in self.journal.watchers()):
            self.journal.dismiss(message.id)
        else:
            self._guarded(self._dispatch, message, column)

    def _dispatch(self, message: m.Message, column: Kind) -> None:
        membership, role = self.membership, self.membership.role
        match message:
            case m.Report():
                membership.on_report(message, column)
            case m.Status():
                membership.on_status(message)
            case m.Beacon():
                membership.on_beacon(message)
            case m.Hello():
                membership.on_hello(message)
            case m.Install() if isinstance(role, Follower):
                role.on_install(message)
            case m.Release() if membership.leaving:
                self.journal.hear_of(message.watchers)
                membership.released = True
            case m.Refuse():
                membership.on_refuse(message)
            case m.Gone():
                role.on_dead(message.sender.address, message.id)
            case m.Ask():
                self.repair.answer(message)
            case m.Wait():
                self.repair.answered(message.sender.id)
            case m.Adopt():
                self.calls.adopt(message)
            case m.Halt() if membership.history.knows(message.sender.id):
                self._halt(message.breach, passing_on=True)
            case m.Watch():
                membership.on_watch(message)
            case _:
                pass

    def _beat(self) -> None:
        calls, clock, membership = self.calls, self.clock, self.membership
        calls.sweep()
        self.repair.tick()
        membership.tick()
        self.journal.tick(calls.current)
        timeout = self.settings.timeout
        if membership.leaving:
            membership.released |= clock.since(self._leaving_since) > timeout
        elif calls.seat is not None and clock.since(self.repair.progress_at) > timeout:
            if calls.held:
                raise membership.timed_out()
            awaited = [m for m in calls.seat.roster.members if m in self.repair.awaited()]
            absent = membership.role.attendance()[2]
            t = calls.exchange and calls.exchange.t
            names = labels(awaited, MOST_NAMED + 1)
            raise stalled(self.settings, calls.completed + 1, t, names, absent)

    def _ended(self, call: Call) -> None:
        self.finished.append(call)
        if call.outcome and call.outcome.assured:
            self.membership.history.finished_under(call.outcome.seat.roster.digest)
        if self._one_shot:
            self._begin_leaving()
        else:
            self.post.used = 0
            self._must_announce |= self.calls.completed == self.calls.fence or self.calls.held
        self.journal.ended(call)
        if self._one_shot:
            self.journal.flush(None, urgent=True)

    def _begin_leaving(self) -> None:
        if not self.membership.leaving:
            self.calls.queue.clear()
            self.membership.leaving, self._leaving_since = True, self.clock.now
            self._must_announce = True

    def _own_breach(self) -> Breach:
        seat, exchange = self.calls.seat, self.calls.exchange
        return Breach(
            limit="max_traffic",
            allowed=self.post.limit or 0,
            agent=seat and int(seat.indices[0]),
            round=exchange and exchange.t + 1,
            name=None if seat else self.me.label(0),
        )

    def _halt(self, breach: Breach, *, passing_on: bool) -> None:
        """Stop, and spread the word down a binary tree, so that 3 messages each are enough."""
        self.post.reserve = 1
        if (seat := self.calls.seat) and (passing_on or not self.membership.leaving):
            members, number = seat.roster.members, seat.number
            root = [] if passing_on or number == 0 else [members[0]]
            for member in [*root, *members[2 * number + 1 : 2 * number + 3]]:
                if self.post.can_spend(1):
                    self.post.send(member, m.Halt, breach=breach)
        if self.membership.leaving:
            self._stop(None)
        else:
            self._stop(LimitError(str(breach)), m.Failure(breach=breach))

    def _stop(self, error: DeadbeatError | None, failure: m.Failure | None = None) -> None:
        if self.stopping:
            return
        self.stopping, self.error = True, error
        self.post.reserve = 0
        left = Left(
            node=self.me.id,
            status=error.status if error else 0,
            error=str(error or ""),
            failure=failure,
            dropped=self.post.ledger.dropped.total(),
        )
        self.journal.close(left, self.calls.current)
