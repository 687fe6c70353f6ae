"""Reporting to coordinators, without ever waiting for one.

Events are numbered and kept, within a bound, so a coordinator that comes late or loses a frame gets
them again. With no coordinator, a finished call is only queued: nothing is encoded.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from heapq import merge
from itertools import islice

from ...network.protocol.events import (
    LONGEST_REST,
    Event,
    LogBatch,
    NodeJoined,
    RosterInstalled,
    encode_event,
)
from ...network.protocol.messages import Contact, Receipt, Telemetry, Watch
from ...network.protocol.meter import TrafficMeter
from ...network.protocol.wire import STEPS
from ...network.transport.probes import Answer
from ...strategies.base import Floats
from ..clock import Clock
from ..outbox import Outbox
from ..roster import NodeRoster
from ..rounds.call import Call
from ..settings import AgentSettings
from .batches import program_ending
from .stopwatch import Stopwatch
from .tracer import Tracer

_KEPT_UNRECORDED = 2 << 20
_KEPT_RECORDED, _KEPT_AT_MOST = 64 << 20, 256 << 20
"""Bytes of log for a coordinator that lags. The first grows, up to the second, to hold a call."""
_KEPT_LOGGED = 1 << 30
"""Bytes of what the program logged, beyond those. It can log far faster than a link carries."""
_KEPT_OF_ONE_CALL = 16 << 20
_COPIED_OF_ONE_STEP = 256 << 10
_REPORT_BYTES, _FRAME_BYTES = 1 << 20, 4 << 20
_BATCH_SECONDS = 0.5
"""Steps and log entries wait this long for more of their kind."""
_MOST_COORDINATORS = 4
_MOST_PINNED = 256
_LONGEST_LINGER = 30.0

_Kept = tuple[int, bytes, type[Event]]
"""An event's number, its bytes and its type."""


@dataclass
class _Coordinator:
    """How far one coordinator has got in the log, and when it was last heard."""

    contact: Contact
    heard_at: float
    sent: int = 0
    acknowledged: int = 0
    serial: int = 0
    answered: bool = True
    sent_at: float = 0.0
    probed_at: float = 0.0
    unreachable: int = 0


class TelemetrySender:
    """A log of this node's events, sent in batches that each coordinator acknowledges."""

    def __init__(self, settings: AgentSettings, outbox: Outbox, clock: Clock) -> None:
        self._settings, self._outbox, self._clock = settings, outbox, clock
        self._has_one_call, self._max_frame = settings.takes_one_average, settings.max_frame
        self._may_be_recorded = settings.expects_coordinator
        self._log: deque[_Kept] = deque()
        self._pinned: list[_Kept] = []
        """Events that are kept when the log is trimmed: the rest mean nothing without them."""
        self._logged: deque[_Kept] = deque()
        """What the program logged is kept then too, until every coordinator has it."""
        self._logged_bytes = 0
        self._end = self._log_bytes = 0
        self._capacity = _KEPT_AT_MOST if settings.takes_one_average else _KEPT_RECORDED
        self._tracer, self._batches_closed_at = Tracer(outbox.me.id), 0.0
        self._forgotten = 0
        self._meter = TrafficMeter(outbox.me.id, len(outbox.me.names), outbox.ledger, clock)
        self.stopwatch = Stopwatch(outbox.me.id, clock)
        self._coordinators: dict[str, _Coordinator] = {}
        self._dismissed: deque[str] = deque(maxlen=64)
        self._closing_at: float | None = None
        self.linger = _LONGEST_LINGER
        """For how long a coordinator may be silent before a node that has stopped gives it up."""
        # Under --max-traffic only one report is sent for each call, so as not to starve the rounds.
        self._rationed = settings.limits.max_traffic is not None
        if not settings.expects_coordinator:
            outbox.ledger.clock = None
        me = outbox.me
        names = tuple(me.label(row) for row in range(len(me.names)))
        self.add(
            NodeJoined(
                node=me.id, address=me.address, agents=len(names), names=names, setup=settings.setup
            )
        )

    def add(self, event: Event) -> None:
        data = encode_event(event)
        self._log.append((self._end, data, type(event)))
        self._end += 1
        self._log_bytes += len(data)

    def _add_all(self, events: Iterable[Event]) -> None:
        for event in events:
            self.add(event)

    def program_ended(
        self, value: object, error: BaseException | None, by_row: bool = False
    ) -> None:
        """Report what the node's program returned or raised, unless the node has stopped."""
        if self._closing_at is None:
            self.add(program_ending(self._outbox.me.id, value, error, by_row))

    def log(self, call: int, time: float, values: Mapping[str, Floats]) -> None:
        """Report an entry of the program's log. The arrays are kept, and must not change."""
        if self._closing_at is None and (self._coordinators or self._may_be_recorded):
            self._tracer.log(call, time, values, self._outbox.ledger.direct)
            if self._rationed and self._coordinators:
                self._tracer.keep_at_most(self._capacity)  # It goes with the next call's report.
            else:
                self._pass_on()

    def roster_installed(self, roster: NodeRoster) -> None:
        node = self._outbox.me.id
        self._add_all(self.stopwatch.drain_events())
        self.stopwatch.installed(roster)
        self._meter.installed(self._clock.heartbeat)
        self.add(
            RosterInstalled(
                node=node,
                roster=roster.digest,
                origin=roster.origin,
                epoch=roster.epoch,
                size=roster.size,
                indices=roster.indices(node),
                time=self._clock.monotonic,
            )
        )

    def ended(self, call: Call) -> None:
        self.stopwatch.ended()
        rounds = call.outcome.rounds if call.outcome else 0
        positions = 2 if call.scatters else rounds + 1
        if self._is_too_large(call, positions):
            self._forget(call)
        else:
            self._tracer.add(call, positions)
            self._pass_on()

    def _pass_on(self) -> None:
        """Send what the tracer holds if that is due, or with no coordinator keep it bounded."""
        held = self._tracer.size
        if not self._coordinators:
            self._tracer.keep_at_most(_KEPT_UNRECORDED)
            return
        if 4 * held > self._capacity:
            self._capacity = min(4 * held, _KEPT_AT_MOST)
        if self._rationed and not self._has_one_call:
            if held or self._batches_are_due():
                self._outbox.used -= 1  # charge this report to the call that has just ended
                self._push(None, urgent=True)
        elif held > _REPORT_BYTES:
            self.flush(None)

    def _batches_are_due(self) -> bool:
        return self._clock.since(self._batches_closed_at) >= _BATCH_SECONDS

    def _is_too_large(self, call: Call, rounds: int) -> bool:
        """Whether a call fits no frame, or is too large to keep for a coordinator that may come."""
        if call.number == self._forgotten or 8 * call.values.size > self._max_frame:
            return True
        if self._coordinators or self._has_one_call:
            return False
        if not self._may_be_recorded:
            return True
        if call.request in STEPS:
            return call.values.nbytes > _COPIED_OF_ONE_STEP
        return rounds * call.values.nbytes > _KEPT_OF_ONE_CALL

    def _forget(self, call: Call) -> None:
        self._forgotten, call.is_unrecorded = call.number, True
        for attempt in call.attempts:
            attempt.positions.clear()

    def encode_pending(
        self, current: Call | None, *, last: bool = False, urgent: bool = False
    ) -> None:
        """Log the events of finished calls, and those so far of the call under way."""
        if closes_batches := urgent or self._batches_are_due():
            self._batches_closed_at = self._clock.now
        if current is not None and self._is_too_large(current, 0):
            current = None
        end = self._end
        self._add_all(self._tracer.drain_events(current, last=last, batches=closes_batches))
        # Traffic goes with other news if there is any, as heartbeats alone are not worth a report.
        has_news = closes_batches and self._end > end and not urgent
        if last or has_news or self._meter.is_due():
            self._add_all(self._meter.drain_events())
        if self._end > end or not self._tracer.has_open_batches:
            self._add_all(self.stopwatch.drain_events())
        self._trim()

    def _trim(self) -> None:
        needed = min((w.acknowledged for w in self._coordinators.values()), default=self._end)
        spare = _KEPT_OF_ONE_CALL if self._has_one_call else _KEPT_UNRECORDED
        log = self._log
        while log and self._log_bytes > (spare if log[0][0] < needed else self._capacity):
            entry = log.popleft()
            self._log_bytes -= len(entry[1])
            if entry[2] is LogBatch:
                self._logged.append(entry)
                self._logged_bytes += len(entry[1])
            elif entry[2] in (NodeJoined, RosterInstalled):
                self._pinned.append(entry)
                if len(self._pinned) > _MOST_PINNED:
                    del self._pinned[1]
        logged = self._logged
        while logged and (logged[0][0] < needed or self._logged_bytes > _KEPT_LOGGED):
            self._logged_bytes -= len(logged.popleft()[1])

    def _publish(self) -> None:
        self._outbox.coordinators = tuple(each.contact for each in self._coordinators.values())

    def hear_of(self, contacts: Iterable[Contact], *, directly: bool = False) -> None:
        """Report to these too. One that was given up counts again only if it speaks `directly`."""
        for contact in contacts:
            if contact.id in self._coordinators or (contact.id in self._dismissed and not directly):
                continue
            for old in [
                w for w in self._coordinators.values() if w.contact.address == contact.address
            ]:
                self.dismiss(old.contact.id)
            if len(self._coordinators) < _MOST_COORDINATORS:
                self._coordinators[contact.id] = _Coordinator(contact, self._clock.now)
                self._publish()
                self.flush(None)

    def on_watch(self, watch: Watch) -> None:
        """A coordinator asks for reports. If it has had some, it doubts that this node lives."""
        known = self._coordinators.get(watch.sender.id)
        if known is None:
            self.hear_of([watch.sender], directly=True)
        elif watch.to and known.answered and not self._rationed:
            self._send(known, events=False)

    def dismiss(self, node: str) -> None:
        if self._coordinators.pop(node, None):
            self._dismissed.append(node)
            self._publish()

    def flush(self, current: Call | None, *, urgent: bool = False) -> None:
        """Send what is new. Unless it is urgent, one batch at a time is on its way."""
        if self._coordinators and not self._rationed:
            self._push(current, urgent=urgent)

    def flush_all(self, current: Call | None) -> None:
        """As an urgent `flush`, with the traffic of the last moments too."""
        if self._coordinators:
            self._add_all(self._meter.drain_events())
        self.flush(current, urgent=True)

    def _push(self, current: Call | None, *, urgent: bool) -> None:
        self.encode_pending(current, urgent=urgent)
        for coordinator in self._coordinators.values():
            if coordinator.sent < self._end and (coordinator.answered or urgent):
                self._send(coordinator)

    def _send(self, coordinator: _Coordinator, *, events: bool = True) -> None:
        if not self._outbox.can_spend(1):
            return
        batch: list[tuple[int, bytes]] = []
        first = end = coordinator.sent
        if events:
            end = self._end
            room = self._max_frame // 2
            room = room if self._rationed else min(room, _FRAME_BYTES)
            for number, data, _ in self._kept_from(first):
                if len(data) > self._max_frame:
                    continue
                if batch and len(data) > room:
                    end = number
                    break
                batch.append((number, data))
                room -= len(data)
        coordinator.serial = self._outbox.next_serial() + 1
        coordinator.sent, coordinator.sent_at, coordinator.answered = end, self._clock.now, False
        has_counts = events or self._closing_at is not None
        self._outbox.send(
            coordinator.contact,
            Telemetry,
            serial=coordinator.serial,
            first=first,
            end=end,
            facts=batch,
            counts=self._outbox.ledger.lines() if has_counts else None,
        )

    def _kept_from(self, first: int) -> Iterable[_Kept]:
        """The log is long, and has no gaps, so it is read from its end."""
        wanted = self._end - first
        if wanted > len(self._log):
            yield from (each for each in merge(self._pinned, self._logged) if each[0] >= first)
        yield from reversed(list(islice(reversed(self._log), wanted)))

    def on_receipt(self, receipt: Receipt) -> None:
        if coordinator := self._coordinators.get(receipt.sender.id):
            coordinator.heard_at, coordinator.unreachable = self._clock.now, 0
            coordinator.acknowledged = max(coordinator.acknowledged, min(receipt.end, self._end))
            if receipt.serial == coordinator.serial:
                coordinator.answered, coordinator.sent = True, coordinator.acknowledged
                if coordinator.sent < self._end and (
                    not self._rationed or self._closing_at is not None
                ):
                    self._send(coordinator)

    def probed(self, address: str, answer: Answer) -> None:
        for node, coordinator in list(self._coordinators.items()):
            if coordinator.contact.address == address and not coordinator.answered:
                coordinator.unreachable = coordinator.unreachable + 1 if answer == "silent" else 0
                # A link that is down may come back. Only a node about to exit cannot wait for it.
                is_lost = coordinator.unreachable >= 2 and self._closing_at is not None
                if answer == "refused" or is_lost:
                    self.dismiss(node)

    def tick(self, current: Call | None, is_watched: bool) -> None:
        """`is_watched`: whether a leader would change the roster if this node were lost."""
        clock, meter, tracer = self._clock, self._meter, self._tracer
        if current is not None:
            held = len(current.attempts[-1].positions) if current.attempts else 0
            if self._is_too_large(current, held):
                self._forget(current)
            elif held > 64:
                self.encode_pending(current)
        meter.bound_ledger()
        if meter.is_due():
            self.flush(current)
            if meter.is_full:  # with no coordinator, nothing was flushed
                self._add_all(meter.drain_events())
                self._trim()
        elif current or self.stopwatch.has_news or tracer.size or tracer.has_open_batches:
            self.flush(current)
        for coordinator in list(self._coordinators.values()):
            if coordinator.answered:
                coordinator.heard_at = clock.now
                if coordinator.sent < self._end:
                    self.flush(current)
            elif clock.since(coordinator.heard_at) > max(self._settings.timeout, _LONGEST_LINGER):
                self.dismiss(coordinator.contact.id)
                continue
            elif clock.due(max(coordinator.probed_at, coordinator.sent_at), clock.heartbeat):
                coordinator.probed_at = clock.now
                self._outbox.probes.append(coordinator.contact.address)
            # An empty batch shows that this node lives, and its receipt shows what was lost.
            may_rest = is_watched and coordinator.answered
            if clock.due(coordinator.sent_at, LONGEST_REST if may_rest else clock.overdue):
                if not self._rationed or self._closing_at is not None:
                    self._send(coordinator, events=False)

    def close(self, last_event: Event, current: Call | None) -> None:
        self._closing_at = self._clock.now
        if not self._coordinators:
            return
        self.encode_pending(current, last=True, urgent=True)
        self.add(last_event)
        self._push(None, urgent=True)

    @property
    def delivered(self) -> bool:
        """Whether every coordinator has everything, or has been waited for long enough."""
        return all(
            coordinator.acknowledged >= self._end
            or self._clock.since(max(coordinator.heard_at, self._closing_at or 0.0)) > self.linger
            for coordinator in self._coordinators.values()
        )
