"""A node's calls, one after another: starting, restarting under a new roster, and finishing."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ..errors import InputError, SwarmError
from ..network.messages import Adopt, Contact, Refuse
from ..network.wire import DATA, DATA_HEADER, DATA_HEADER_SIZE, BadFrameError, Frame
from .call import Call, Outcome
from .clock import Clock
from .exchange import Exchange
from .explanations import evicted
from .post import Post
from .roster import Roster
from .seat import Seat
from .settings import AgentSettings

_read_header = DATA_HEADER.unpack_from
_EARLY_CALLS = 8
_EARLY_FRAMES = 4096


class Calls:
    def __init__(
        self, settings: AgentSettings, post: Post, clock: Clock, ended: Callable[[Call], None]
    ) -> None:
        self._settings, self._post, self._clock, self._ended = settings, post, clock, ended
        limits = settings.limits
        self._metered = (limits.max_messages, limits.max_bytes, limits.max_traffic) != (None,) * 3
        self.seat: Seat | None = None
        self.queue: deque[Call] = deque()
        self.current: Call | None = None
        self.exchange: Exchange | None = None
        self.completed = 0
        self.past: deque[Call] = deque()
        """Finished calls whose frames a reader may still ask for."""
        self.held = True
        """No new call starts while a roster is being drawn up. One under way carries on."""
        self.fence: int | None = None
        self.holder: Contact | None = None
        """A member that already has the result of the current call."""
        self._early: dict[bytes, list[Frame]] = {}
        """By digest and call, as the header has them."""
        self._early_bytes, self._most_early_bytes = 0, 4 * settings.max_frame
        self._is_paced = settings.pace > 0
        self.stop_before: int | None = None
        """A round (from 0) at which to freeze, so that a crash can be staged there."""
        self.stopped = False
        self.resume_at: float | None = None
        """When a paced round may start, in outside time."""

    def submit(self, call: Call) -> None:
        self.queue.append(call)
        if self.current is None:
            self._next()

    def install(
        self, roster: Roster, completed: int, holder: Contact | None, fence: int | None
    ) -> None:
        if self.seat is None:
            self.completed = completed
        changed = self.seat is None or self.seat.roster.digest != roster.digest
        if changed:
            self.seat = Seat(roster, self._post.me.id, self._settings, self._post.tag)
            self.exchange = self.resume_at = None
        self.fence = fence
        if self.current is None:
            self._next()
        elif self.exchange is None:
            self.holder = holder if completed > self.completed else None
            if self.holder is None:
                self._attempt(self.current)
                self._next()

    def _next(self) -> None:
        while self.queue and self.current is None and not self.held:
            if self.fence is not None and self.completed >= self.fence:
                return
            self.current = call = self.queue.popleft()
            call.number = self.completed + 1
            if self._metered:
                call.spent = np.zeros(len(call.values), int), np.zeros(len(call.values), int)
            self._attempt(call)

    def _attempt(self, call: Call) -> None:
        seat = self.seat
        assert seat is not None
        gate = self._gate if self._is_paced or self.stop_before is not None else None
        try:
            self.exchange = exchange = Exchange(call, seat, self._post, gate)
        except InputError:
            self._check_strategy(seat)
            raise
        call.attempts.append(exchange)
        if self._early:
            for frame in self._take_early(exchange.head[8:]):
                tail = bytes(frame[20:40])
                if frame[3] == DATA and exchange.sizes.get(tail) == len(frame):
                    exchange.box[tail] = frame
                else:
                    _, _, t, sender, _, form = _read_header(frame)
                    exchange.accept(frame, t, sender, form)
        if exchange.proceed():
            self._finish(exchange.outcome())

    def _check_strategy(self, seat: Seat) -> None:
        try:
            _ = seat.strategy
        except InputError as error:
            raise SwarmError(
                f"the swarm now has {seat.roster.size} agents, and its strategy cannot run on that "
                f"many: {error}"
            ) from None

    def _gate(self, t: int) -> bool:
        assert self.exchange is not None
        if t == self.stop_before:
            self.stopped = True
            return False
        if not self._settings.pace or t == self.exchange.horizon.rounds:
            return True
        if self.resume_at is None:
            self.resume_at = self._clock.outside + self._settings.pace
        if self._clock.outside < self.resume_at:
            return False
        self.resume_at = None
        return True

    def resume(self) -> None:
        if (exchange := self.exchange) is not None and exchange.proceed():
            self._finish(exchange.outcome())
            if self.queue:
                self._next()

    def take(self, frame: Frame) -> None:
        """Take any frame with the fixed header."""
        _, number, t, sender, length, form = _read_header(frame)
        if length != len(frame) - DATA_HEADER_SIZE:
            raise BadFrameError("wrong length")
        exchange, roster_and_call = self.exchange, bytes(frame[8:20])
        if exchange is not None and roster_and_call == exchange.head[8:]:
            exchange.accept(frame, t, sender, form)
            self.resume()
        elif number > self.completed:
            self._keep_early(roster_and_call, frame)

    def _keep_early(self, key: bytes, frame: Frame) -> None:
        """Keep a frame of a call or roster still to come. One that is let go is asked for again."""
        frames = self._early.setdefault(key, [])
        frames.append(frame)
        self._early_bytes += len(frame)
        if len(frames) > _EARLY_FRAMES:
            self._post.ledger.dropped["no room"] += len(self._take_early(key))
        while len(self._early) > _EARLY_CALLS or self._early_bytes > self._most_early_bytes:
            self._post.ledger.dropped["no room"] += len(self._take_early(next(iter(self._early))))

    def _take_early(self, key: bytes) -> list[Frame]:
        frames = self._early.pop(key, [])
        self._early_bytes -= sum(map(len, frames))
        return frames

    def sweep(self) -> None:
        """Let go of early frames for calls that ended under another roster."""
        for key in list(self._early):
            if int.from_bytes(key[8:], "little") <= self.completed:
                self._take_early(key)

    def adopt(self, offer: Adopt) -> None:
        """Take the result that a fellow member reached under an earlier roster.

        That member never ran this call under the present roster, so nobody can finish it there.
        """
        call = self.current
        if call is None or self.seat is None or offer.call != call.number:
            return
        if offer.sender.id not in self.seat.roster:
            return
        rosters = [attempt.seat.roster for attempt in call.attempts]
        digests = [roster.digest for roster in rosters]
        if offer.roster not in digests:
            # It finished while this node was out, and a roster then took this node back.
            raise evicted(self._clock.silence)
        at = digests.index(offer.roster)
        if any(offer.sender.id not in roster for roster in rosters[at:]):
            # The sender was out for a time, in which others may have finished differently.
            return self._post.send(offer.sender, Refuse, reason="evicted")
        earlier = call.attempts[at]
        values = call.values
        if offer.failure is None or len(offer.value) == values[0].nbytes:
            if len(offer.value) != values[0].nbytes:
                raise BadFrameError("wrong length")
            values = np.tile(np.frombuffer(offer.value, values.dtype), (len(values), 1))
        assured = earlier.horizon.assured and offer.failure is None
        self._finish(Outcome(earlier.seat, values, offer.rounds, offer.failure, assured, True))
        self._next()

    def _finish(self, outcome: Outcome) -> None:
        call = self.current
        assert call is not None
        call.outcome = outcome
        self.completed = call.number
        self.current = self.exchange = self.holder = self.resume_at = None
        # A whole call hears from everyone, so all have finished the one before. A call cut short
        # proves less: a reader may be as many calls behind as the longest path is long.
        self.past.append(call)
        while len(self.past) > (1 if outcome.assured else outcome.seat.roster.size):
            for attempt in self.past.popleft().attempts:
                attempt.retire()
        self._ended(call)
