"""Asking again for what a call lacks, and answering those who ask.

Nothing is acknowledged, so a run without faults costs one message per link and round.
"""

from ..network.messages import Adopt, Ask, Contact, Wait
from ..network.wire import LARGE_FRAME
from .calls import Calls
from .clock import Clock
from .post import Post


class Repair:
    def __init__(self, calls: Calls, post: Post, clock: Clock) -> None:
        self._calls, self._post, self._clock = calls, post, clock
        self._mark: object = None
        self.progress_at = 0.0
        self._asked_at = 0.0
        self._unanswered: dict[str, float] = {}
        self._holds: dict[str, tuple[tuple[int, int | None], float, float]] = {}

    def awaited(self) -> list[Contact]:
        """The members that the current call is waiting for."""
        if exchange := self._calls.exchange:
            return [exchange.seat.roster.members[node] for node in exchange.missing]
        return [self._calls.holder] if self._calls.holder else []

    def tick(self) -> None:
        """Progress is noticed here, by comparison, to keep the clock off the path of a message."""
        calls, clock = self._calls, self._clock
        exchange = calls.exchange
        idle = calls.current is None and not calls.queue
        mark = (calls.completed, calls.seat, exchange and (exchange.t, exchange.open_round), idle)
        if mark != self._mark or idle:
            self._mark, self.progress_at, self._asked_at = mark, clock.now, clock.now
            self._unanswered.clear()
            if exchange or idle:
                return
        elif calls.current is None or not self._time_to_ask():
            return
        self._asked_at = clock.now
        awaited = self.awaited()
        self._unanswered = {m.id: self._unanswered.get(m.id, clock.now) for m in awaited}
        for member in awaited:
            self.ask(member, exchange and exchange.open_round)

    def _time_to_ask(self) -> bool:
        clock = self._clock
        is_new = self._asked_at == self.progress_at
        interval = clock.tick if self._unanswered or is_new else clock.beat
        return clock.due(self._asked_at, interval)

    def ask(self, member: Contact, t: int | None) -> None:
        call, seat = self._calls.current, self._calls.seat
        if call and seat:
            self._post.send(member, Ask, roster=seat.roster.digest, call=call.number, round=t)

    def answered(self, node: str) -> None:
        self._unanswered.pop(node, None)

    def blames(self) -> tuple[str, ...]:
        """Members that do not answer."""
        longest = self._clock.silence
        return tuple(
            node for node, at in self._unanswered.items() if self._clock.since(at) > longest
        )

    def _may_be_in_transit(self, ask: Ask, size: int) -> bool:
        """On a slow link, each copy of a large frame would only queue behind the one before."""
        if size < LARGE_FRAME:
            return False
        clock, key = self._clock, (ask.call, ask.round)
        asked, since, hold = self._holds.get(ask.sender.id, (None, 0.0, 0.0))
        if asked != key:
            self._holds = {n: entry for n, entry in self._holds.items() if entry[0][0] == ask.call}
            self._holds[ask.sender.id] = key, clock.now, clock.silence / 2
        elif clock.since(since) >= hold:
            self._holds[ask.sender.id] = key, clock.now, 2 * hold
            return False
        return True

    def answer(self, ask: Ask) -> None:
        calls = self._calls
        known = (call for call in (calls.current, *calls.past) if call and call.number == ask.call)
        call = next(known, None)
        if call is None:
            if ask.call > calls.completed:
                return self._post.send(ask.sender, Wait)
            # Only a node that the swarm once went on without can still be in so old a call.
            nothing = {"roster": "0" * 16, "rounds": 0, "value": b"", "failure": None}
            return self._post.send(ask.sender, Adopt, call=ask.call, **nothing)
        for attempt in call.attempts:
            if attempt.seat.roster.digest == ask.roster and ask.round is not None:
                frame = attempt.repeat(ask.round, ask.sender.address)
                if frame is not None and self._may_be_in_transit(ask, len(frame)):
                    return self._post.send(ask.sender, Wait)
                if frame is not None:
                    return self._post.send_frame(ask.sender.address, frame, "repeat")
                if ask.round < attempt.t:
                    return
        if (outcome := call.outcome) is None:
            return self._post.send(ask.sender, Wait)
        self._post.send(
            ask.sender,
            Adopt,
            roster=outcome.seat.roster.digest,
            call=call.number,
            rounds=outcome.rounds,
            value=outcome.values[0].tobytes(),
            failure=outcome.failure,
        )
