"""Asking again for the frames that a call lacks, and answering those who ask.

Nothing is acknowledged, so a run without faults costs one message per link and round. Large
messages differ: see pieces.py.
"""

from ...network.protocol.messages import Contact, Failure, Member, Nack
from ...network.protocol.wire import same_call, signature_difference
from ..clock import Clock
from ..outbox import Outbox
from .base import abort_frame
from .call import Call
from .pieces import Upload
from .queue import CallQueue

_NEWS = 0
"""A Nack for this call asks a leader only for news of progress."""


class Retransmitter:
    """Sends a Nack for each frame that is overdue, and answers the Nacks of others."""

    def __init__(self, calls: CallQueue, outbox: Outbox, clock: Clock) -> None:
        self._calls, self._outbox, self._clock = calls, outbox, clock
        self._mark: object = None
        self._ticked_at = self._asked_at = 0.0
        self._still_for = 0.0
        self._unanswered: dict[str, float] = {}

    @property
    def unchanged_for(self) -> float:
        """Seconds since the calls last moved on, here or at another member.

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
            calls.window.is_closing,
            calls.progress.count,
            attempt,
            attempt and (attempt.t, attempt.open_round),
        )

    def awaited(self) -> list[Member]:
        """The members that the current call is waiting for."""
        calls = self._calls
        if (attempt := calls.attempt) is None:
            is_held = calls.window.is_closing or (calls.queue and calls.window.is_full)
            if not (calls.communicator and is_held):
                return []
            members = calls.communicator.roster.members
            return [member for member in members if member.address in calls.window.awaited]
        return [attempt.communicator.roster.members[node] for node in attempt.missing]

    def tick(self) -> None:
        """Detect progress by comparing with the last tick, so that a frame reads no clock."""
        calls, clock, attempt = self._calls, self._clock, self._calls.attempt
        elapsed, self._ticked_at = clock.since(self._ticked_at), clock.now
        if (mark := self._position()) != self._mark:
            self._mark, self._still_for = mark, 0.0
            self._unanswered.clear()
        elif calls.frozen:
            self._unanswered.clear()
        else:
            is_new, self._still_for = not self._still_for, self._still_for + elapsed
            # A lost piece takes four messages to replace, so those are asked for at every tick.
            is_urgent = self._unanswered or is_new or (attempt and attempt.has_pieces)
            interval = clock.tick if is_urgent else clock.heartbeat
            if clock.due(self._asked_at, interval):
                self._ask()

    def _ask(self) -> None:
        self._asked_at = now = self._clock.now
        awaited, attempt = self.awaited(), self._calls.attempt
        self._unanswered = {m.id: self._unanswered.get(m.id, now) for m in awaited}
        if attempt is not None and (call := self._calls.current):
            digest = attempt.communicator.roster.digest
            for member in awaited:
                fields = {"call": call.number, "round": attempt.t, "signature": call.signature}
                self._outbox.send(member, Nack, roster=digest, **fields)
        elif awaited:
            self._calls.window.ask()

    def ask_for_news(self, leader: Contact) -> None:
        """While a roster is being decided: learn whether any member still makes progress."""
        calls, clock = self._calls, self._clock
        if calls.communicator and calls.progress.count and leader.id != self._outbox.me.id:
            if clock.due(self._asked_at, clock.heartbeat):
                self._asked_at = clock.now
                self._outbox.send(
                    leader, Nack, roster=calls.communicator.roster.digest, call=_NEWS, round=0
                )

    def answered(self, node: str) -> None:
        self._unanswered.pop(node, None)

    def blames(self) -> tuple[str, ...]:
        """Members that have not answered for the whole of the patience."""
        since = self._clock.now - self._clock.patience
        return tuple(node for node, at in self._unanswered.items() if at < since)

    def answer(self, nack: Nack) -> None:
        calls, address = self._calls, nack.sender.address
        known = (calls.current, *calls.window.calls)
        call = next((call for call in known if call and call.number == nack.call), None)
        attempts = call.attempts if call else ()
        attempt = next((a for a in attempts if a.communicator.roster.digest == nack.roster), None)
        frame = attempt and attempt.repeat(nack.round, address)
        if frame is None:
            frame = self._refusal(nack, call)
        if isinstance(frame, bytes):
            return self._outbox.send_frame(address, frame, "repeat")
        if isinstance(frame, Upload):
            frame.send_marker()
        calls.progress.tell(nack.sender, as_leader=nack.call == _NEWS)

    def _refusal(self, nack: Nack, call: Call | None) -> bytes | None:
        """An ABORT in place of a frame that will never be sent, because the calls differ."""
        communicator = self._calls.communicator
        if communicator is None or communicator.roster.digest != nack.roster:
            return None
        me = communicator.roster.describe(int(communicator.indices[0]))
        if call is not None and not same_call(call.signature, nack.signature):
            other = signature_difference(call.signature, nack.signature)
            what = (
                f"{me} passed {call.describe()} for {call.request}, but one of its readers {other}"
            )
        elif communicator.level.completed < nack.call <= self._calls.completed:
            what = f"{me} finished it without sending round {nack.round + 1} to all who wait for it"
        else:
            return None
        failure = call and call.failure
        failure = failure or Failure(mismatch=f"call {nack.call} does not match: {what}")
        tag, signature = self._outbox.tag, call.signature if call else 0
        return abort_frame(communicator, tag, nack.call, nack.round, failure, signature)
