"""Telling coordinators what happened, without ever waiting for one.

Facts are numbered and kept, within a bound, so a coordinator that comes late or loses a frame gets
them again. With no coordinator, a finished call is only put aside: nothing is encoded.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from ..network.facts import Arrived, Fact, Seated, encode_fact
from ..network.messages import Contact, Receipt, Telemetry
from ..network.probes import Answer
from .call import Call
from .clock import Clock
from .post import Post
from .roster import Roster
from .settings import AgentSettings
from .testimony import Testimony

_KEPT_UNWATCHED = 2 << 20
_KEPT_WATCHED, _KEPT_AT_MOST = 64 << 20, 256 << 20
"""For a coordinator that lags. The bound grows towards the second so as to hold one whole call."""
_KEPT_OF_ONE_CALL = 16 << 20
_CALL_OVERHEAD = 4096
_BATCH_BYTES = 4 << 20
_MOST_WATCHERS = 4
_MOST_LASTING = 256
_LONGEST_FAREWELL = 30.0


@dataclass
class _Watcher:
    contact: Contact
    heard_at: float
    sent: int = 0
    acknowledged: int = 0
    serial: int = 0
    answered: bool = True
    sent_at: float = 0.0
    probed_at: float = 0.0
    unreachable: int = 0


class Journal:
    def __init__(self, settings: AgentSettings, post: Post, clock: Clock) -> None:
        self._settings, self._post, self._clock = settings, post, clock
        self._one_shot = settings.one_shot
        self._log: deque[tuple[int, bytes, bool]] = deque()
        self._lasting: list[tuple[int, bytes, bool]] = []
        """Facts that outlive the log, because the rest mean nothing without them."""
        self._end = self._log_bytes = 0
        self._room = _KEPT_AT_MOST if settings.one_shot else _KEPT_WATCHED
        self._untold: deque[tuple[Call, int]] = deque()
        self._untold_bytes = self._forgotten = 0
        self._running: Testimony | None = None
        self._watchers: dict[str, _Watcher] = {}
        self._dismissed: deque[str] = deque(maxlen=64)
        self._closing_at: float | None = None
        # Under --max-traffic a coordinator must not use up what the result needs.
        self._rationed = settings.limits.max_traffic is not None
        me = post.me
        names = tuple(me.label(row) for row in range(len(me.names)))
        self.add(
            Arrived(
                node=me.id, address=me.address, agents=len(names), names=names, setup=settings.setup
            )
        )

    def add(self, fact: Fact) -> None:
        data = encode_fact(fact)
        self._log.append((self._end, data, isinstance(fact, Arrived | Seated)))
        self._end += 1
        self._log_bytes += len(data)

    def seated(self, roster: Roster) -> None:
        node = self._post.me.id
        self.add(
            Seated(
                node=node,
                roster=roster.digest,
                origin=roster.origin,
                epoch=roster.epoch,
                size=roster.size,
                indices=roster.indices(node),
            )
        )

    def ended(self, call: Call) -> None:
        rounds = call.outcome.rounds if call.outcome else 0
        if self._is_too_large(call, rounds + 1):
            return self._forget(call)
        size = _CALL_OVERHEAD + (call.values.nbytes + 128) * (rounds + 1)
        self._untold.append((call, size))
        self._untold_bytes += size
        if self._watchers:
            self._room = max(self._room, min(4 * size, _KEPT_AT_MOST))
            if self._rationed and not self._one_shot:
                self._post.used -= 1  # paid for by the reserve of the call that has just ended
                self._push(None, urgent=True)
            elif self._untold_bytes > _BATCH_BYTES:
                self.flush(None)
        else:
            while self._untold_bytes > _KEPT_UNWATCHED and len(self._untold) > 1:
                self._untold_bytes -= self._untold.popleft()[1]

    def _is_too_large(self, call: Call, rounds: int) -> bool:
        """For a coordinator that may never come. One that does will see the calls after this."""
        if self._watchers or self._one_shot:
            return call.number == self._forgotten
        return call.number == self._forgotten or rounds * call.values.nbytes > _KEPT_OF_ONE_CALL

    def _forget(self, call: Call) -> None:
        self._forgotten = call.number
        for attempt in call.attempts:
            attempt.positions.clear()

    def tell(self, current: Call | None, *, last: bool = False) -> None:
        """Turn what has been put aside, and the call under way, into facts."""
        calls = [(call, True) for call, _ in self._untold]
        if current is not None and current.number != self._forgotten:
            calls.append((current, last))
        self._untold.clear()
        self._untold_bytes = 0
        for call, is_over in calls:
            if self._running is None or self._running.call is not call:
                self._running = Testimony(self._post.me.id, call)
            for fact in self._running.news(last=is_over):
                self.add(fact)
        self._trim()

    def _trim(self) -> None:
        needed = min((w.acknowledged for w in self._watchers.values()), default=self._end)
        spare = _KEPT_OF_ONE_CALL if self._one_shot else _KEPT_UNWATCHED
        log = self._log
        while log and self._log_bytes > (spare if log[0][0] < needed else self._room):
            entry = log.popleft()
            self._log_bytes -= len(entry[1])
            if entry[2]:
                self._lasting.append(entry)
                if len(self._lasting) > _MOST_LASTING:
                    del self._lasting[1]

    def watchers(self) -> tuple[Contact, ...]:
        return tuple(watcher.contact for watcher in self._watchers.values())

    def hear_of(self, contacts: Iterable[Contact], *, directly: bool = False) -> None:
        for contact in contacts:
            if contact.id in self._watchers or (contact.id in self._dismissed and not directly):
                continue
            for old in [w for w in self._watchers.values() if w.contact.address == contact.address]:
                self.dismiss(old.contact.id)
            if len(self._watchers) < _MOST_WATCHERS:
                self._watchers[contact.id] = _Watcher(contact, self._clock.now)
                self.flush(None)

    def dismiss(self, node: str) -> None:
        if self._watchers.pop(node, None):
            self._dismissed.append(node)

    def flush(self, current: Call | None, *, urgent: bool = False) -> None:
        """Send what is new. Unless it is urgent, one batch at a time is on its way."""
        if self._watchers and not self._rationed:
            self._push(current, urgent=urgent)

    def _push(self, current: Call | None, *, urgent: bool) -> None:
        self.tell(current)
        for watcher in self._watchers.values():
            if watcher.sent < self._end and (watcher.answered or urgent):
                self._send(watcher)

    def _send(self, watcher: _Watcher, *, facts: bool = True) -> None:
        if not self._post.can_spend(1):
            return
        batch: list[tuple[int, bytes]] = []
        first = end = watcher.sent
        if facts:
            end = self._end
            room = self._settings.max_frame // 2
            room = room if self._rationed else min(room, _BATCH_BYTES)
            for number, data, _ in (*self._lasting, *self._log):
                if number < first or len(data) > self._settings.max_frame:
                    continue
                if batch and len(data) > room:
                    end = number
                    break
                batch.append((number, data))
                room -= len(data)
        watcher.serial = self._post.next_serial() + 1
        watcher.sent, watcher.sent_at, watcher.answered = end, self._clock.now, False
        self._post.send(
            watcher.contact,
            Telemetry,
            serial=watcher.serial,
            first=first,
            end=end,
            facts=batch,
            counts=self._post.ledger.lines(),
        )

    def on_receipt(self, receipt: Receipt) -> None:
        if watcher := self._watchers.get(receipt.sender.id):
            watcher.heard_at, watcher.unreachable = self._clock.now, 0
            watcher.acknowledged = max(watcher.acknowledged, min(receipt.end, self._end))
            if receipt.serial == watcher.serial:
                watcher.answered, watcher.sent = True, watcher.acknowledged
                if watcher.sent < self._end and (
                    not self._rationed or self._closing_at is not None
                ):
                    self._send(watcher)

    def probed(self, address: str, answer: Answer) -> None:
        for node, watcher in list(self._watchers.items()):
            if watcher.contact.address == address and not watcher.answered:
                watcher.unreachable = watcher.unreachable + 1 if answer == "silent" else 0
                # A link that is down may come back. Only a node about to exit cannot wait for it.
                is_lost = watcher.unreachable >= 2 and self._closing_at is not None
                if answer == "refused" or is_lost:
                    self.dismiss(node)

    def tick(self, current: Call | None) -> None:
        clock = self._clock
        held = len(current.attempts[-1].positions) if current and current.attempts else 0
        if current and self._is_too_large(current, held):
            self._forget(current)
        elif held > 64:
            self.tell(current)
        self.flush(current)
        for node, watcher in list(self._watchers.items()):
            if watcher.answered:
                watcher.heard_at = clock.now
            elif clock.since(watcher.heard_at) > max(self._settings.timeout, _LONGEST_FAREWELL):
                self.dismiss(node)
                continue
            elif clock.due(max(watcher.probed_at, watcher.sent_at), clock.beat):
                watcher.probed_at = clock.now
                self._post.probes.append(watcher.contact.address)
            # An empty batch shows that this node lives, and its receipt shows what was lost.
            may_poll = not self._rationed or self._closing_at is not None
            if may_poll and clock.due(watcher.sent_at, 2 * clock.beat):
                self._send(watcher, facts=False)

    def close(self, last_fact: Fact, current: Call | None) -> None:
        self._closing_at = self._clock.now
        if not self._watchers:
            return
        self.tell(current, last=True)
        self.add(last_fact)
        self._push(None, urgent=True)

    @property
    def delivered(self) -> bool:
        """Whether every coordinator has everything, or has been waited for long enough."""
        return all(
            watcher.acknowledged >= self._end
            or self._clock.since(max(watcher.heard_at, self._closing_at or 0.0)) > _LONGEST_FAREWELL
            for watcher in self._watchers.values()
        )
