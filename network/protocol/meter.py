"""A node's traffic by tenth of a second, from the times that its ledger notes."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from .budgets import message_bytes
from .events import TimedTraffic
from .ledger import DIRECT, Ledger, RoundTally, SentRound, Timepiece

_SHORTEST_WAIT, _LONGEST_WAIT, _SHARE_OF_AGE = 1.0, 60.0, 0.1
"""An idle node reports its heartbeats less often as it ages: at first each second."""
_ROUNDING = 1e-6
_MOST_CELLS = 1 << 16
_COUNTED_AT_ONCE = 512
"""Times of sends. Counting a few at every tick would cost an agent far more."""


class _Period:
    """What was sent since the last event, by tenths of a second from `start`."""

    def __init__(self, start: float, *, is_forming: bool) -> None:
        self.start, self.is_forming = start, is_forming
        self.sends: dict[int, list[int]] = {}
        """Control messages and their bytes, then the program's own messages and theirs."""
        self.rounds = Counter[tuple[int, int, int]]()
        """By tenth, the id of a schedule, and the size of a part of a message."""
        self.schedules: dict[int, SentRound] = {}

    def add_rounds(self, timed: list[tuple[float, RoundTally]]) -> None:
        times, tallies = zip(*timed, strict=True)
        schedules, part_bytes = zip(*tallies, strict=True)
        tenths = (10 * (np.array(times) - self.start) + _ROUNDING).astype(int).tolist()
        self.rounds.update(zip(tenths, map(id, schedules), part_bytes, strict=True))
        self.schedules.update(zip(map(id, schedules), schedules, strict=True))


class TrafficMeter:
    """Forming is counted apart: all control messages until the node has its first roster."""

    def __init__(self, node: str, agents: int, ledger: Ledger, clock: Timepiece) -> None:
        self._node, self._agents, self._ledger, self._clock = node, agents, ledger, clock
        ledger.clock = clock
        self._forming = _Period(clock.monotonic, is_forming=True)
        self._steady: _Period | None = None
        self._drained_at = clock.monotonic
        self._shortest_wait = _LONGEST_WAIT  # what it sends in forming goes with later news
        self._due_at = clock.monotonic + _LONGEST_WAIT
        self._number = 0

    def installed(self, heartbeat: float = 0.0) -> None:
        """In a large swarm, the seconds between heartbeats are also the fewest between reports."""
        self._shortest_wait = max(_SHORTEST_WAIT, heartbeat)
        self._due_at = min(self._due_at, self._clock.monotonic + self._shortest_wait)
        self.count()
        self._steady = self._steady or _Period(self._clock.monotonic, is_forming=False)

    @property
    def is_full(self) -> bool:
        """Whether what it holds should become an event, even with nobody to report to."""
        period = self._steady or self._forming
        cells = len(period.schedules) * (self._agents + len(period.rounds))
        return self._clock.monotonic >= self._drained_at + _LONGEST_WAIT or cells > _MOST_CELLS

    def is_due(self) -> bool:
        """Whether what it holds is worth a report of its own."""
        return self._clock.monotonic >= self._due_at

    def bound_ledger(self) -> None:
        """Call this now and then, to keep the ledger's lists of times short."""
        if len(self._ledger.timed_sends) + len(self._ledger.timed_rounds) >= _COUNTED_AT_ONCE:
            self.count()

    def count(self) -> None:
        """Empty the ledger's lists of times."""
        ledger, steady = self._ledger, self._steady
        for time, kind, size in ledger.timed_sends:
            # What answers or announces the first roster goes out at the very time of that.
            is_steady = steady and (time > steady.start or kind in (DIRECT, "silence"))
            period = steady if steady and is_steady else self._forming
            counts = period.sends.setdefault(
                int(10 * (time - period.start) + _ROUNDING), [0, 0, 0, 0]
            )
            column = 2 if kind == DIRECT else 0
            counts[column] += 1
            counts[column + 1] += size
        if ledger.timed_rounds:
            (steady or self._forming).add_rounds(ledger.timed_rounds)
        ledger.timed_sends.clear()
        ledger.timed_rounds.clear()
        if self.is_full:
            self._due_at = self._clock.monotonic

    def drain_events(self) -> Iterator[TimedTraffic]:
        self.count()
        self._drained_at = now = self._clock.monotonic
        wait = max(self._shortest_wait, _SHARE_OF_AGE * (now - self._forming.start))
        self._due_at = now + min(wait, _LONGEST_WAIT)
        for period in self._forming, self._steady:
            if period and (period.sends or period.rounds):
                yield self._event(period)
                self._number += 1
                period.sends, period.rounds, period.schedules = {}, Counter(), {}

    def _event(self, period: _Period) -> TimedTraffic:
        tenths = sorted({*period.sends, *[tenth for tenth, _, _ in period.rounds]})
        rows = {tenth: row for row, tenth in enumerate(tenths)}
        kinds: dict[tuple[int, int], int] = {}
        loads: dict[bytes, int] = {}
        for _, schedule, part_bytes in period.rounds:
            if (schedule, part_bytes) not in kinds:
                load = period.schedules[schedule].load
                sent = np.array([load.messages, message_bytes(load, part_bytes)], float)
                kinds[schedule, part_bytes] = loads.setdefault(sent.tobytes(), len(loads))
        rounds = np.zeros((len(tenths), len(loads)), np.int32)
        for (tenth, schedule, part_bytes), count in period.rounds.items():
            rounds[rows[tenth], kinds[schedule, part_bytes]] += count
        return TimedTraffic(
            node=self._node,
            number=self._number,
            start=period.start,
            forming=period.is_forming,
            tenths=np.array(tenths),
            sends=np.array([period.sends.get(tenth, (0, 0, 0, 0)) for tenth in tenths], float),
            loads=np.frombuffer(b"".join(loads)),
            rounds=rounds,
        )
