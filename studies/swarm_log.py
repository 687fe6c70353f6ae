"""Joins what each agent logs into entries for the whole swarm, while the run goes on.

Agents may be many calls apart. What they log after the same number of calls belongs together, and
a name that one logs again before its next call starts another entry. An entry is complete, and is
forgotten, once every agent has gone past it or has ended.

Agents that make no calls log at times of their own. Their entries are *sampled*: each holds every
agent's latest values, at evenly spaced times.
"""

from collections.abc import Iterable, Sequence
from math import floor, log2
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..engines.trial import LogEntry
from ..errors import InputError
from ..strategies.coo import Ints

Logged = dict[str, NDArray[Any]]
"""A row for each agent, by name. The rows of agents that have no such entry are masked NaNs."""
_Place = tuple[int, int]
"""The number of calls, and of earlier entries since the last of them."""
_START: _Place = -1, 0
_MOST_SAMPLES = 256


class SwarmEntry(NamedTuple):
    """One entry of the whole swarm, with the data that it had sent by then."""

    values: Logged
    calls: int
    messages: float
    bytes: float
    time: float


class EntrySink(Protocol):
    """What takes the swarm's entries, in order."""

    def add(self, entry: SwarmEntry) -> None: ...

    def thin(self, spacing: float, since: float) -> None:
        """Of the entries after that time, keep only those at a multiple of `spacing`."""


class _Traffic:
    """The swarm's data messages and bytes. Those of a call count from that call's entries on."""

    def __init__(self) -> None:
        self.direct = 0, 0
        """All that programs have passed to `send` so far."""
        self._calls = self._messages = self._bytes = 0
        self._later: dict[int, tuple[int, int]] = {}

    def add(self, call: int | None, messages: int, size: int) -> None:
        if call is None:
            self.direct = self.direct[0] + messages, self.direct[1] + size
        elif call <= self._calls:  # a slow agent's, which a sample has passed
            self._messages, self._bytes = self._messages + messages, self._bytes + size
        else:
            before = self._later.get(call, (0, 0))
            self._later[call] = before[0] + messages, before[1] + size

    def by(self, last: LogEntry, calls: int) -> tuple[int, int]:
        """At an entry that `SwarmLog` has stamped, after so many calls."""
        while self._calls < calls:
            self._calls += 1
            messages, size = self._later.pop(self._calls, (0, 0))
            self._messages += messages
            self._bytes += size
        return self._messages + last.messages, self._bytes + last.bytes


class SwarmLog:
    """Takes the agents' entries as they come. Those who log together go by their first row."""

    def __init__(self, agents: int, sink: EntrySink) -> None:
        self._agents, self._sink, self._traffic = agents, sink, _Traffic()
        self.sent = self._traffic.add
        self._open: dict[_Place, list[LogEntry]] = {}
        self._agents_at: dict[_Place, int] = {_START: agents}
        self._latest: dict[int, tuple[_Place, set[str], LogEntry]] = {}
        self._failed: list[int] = []
        self._sampler: _Sampler | None = None

    def add(self, entry: LogEntry) -> None:
        # Agents that do not log send too, so the entry's own counts give way to the swarm's.
        entry = LogEntry(entry.rows, entry.values, entry.calls, entry.time, *self._traffic.direct)
        if self._sampler:
            return self._sampler.add(entry)
        first = entry.rows.item(0)
        before, names, last = self._latest.get(first) or (_START, set[str](), entry)
        if entry.calls != before[0]:
            place = entry.calls, 0
        elif names.isdisjoint(entry.values):
            names.update(entry.values)
            return self._open[before].append(entry)
        elif entry.time > last.time and (entry.calls == 0 or entry.messages > last.messages):
            return self._start_sampling(entry)
        else:
            place = entry.calls, before[1] + 1
        self._latest[first] = place, set(entry.values), entry
        self._open.setdefault(place, []).append(entry)
        self._agents_at[place] = self._agents_at.get(place, 0) + len(entry.rows)
        if self._leave(before, len(entry.rows)):
            self._hand_on()

    def ended(self, rows: Ints, returned: bool) -> None:
        """This hands nothing on, since an engine that is closing cannot take an exception."""
        if not returned:
            self._failed.append(rows.item(0))
        if self._sampler is None:
            self._leave(self._latest.pop(rows.item(0), (_START,))[0], len(rows))

    def close(self) -> None:
        if self._sampler:
            self._sampler.close()
        self._agents_at.clear()
        self._hand_on()

    def _leave(self, place: _Place, agents: int) -> bool:
        """Whether they were the last there."""
        self._agents_at[place] -= agents
        if self._agents_at[place]:
            return False
        del self._agents_at[place]
        return True

    def _hand_on(self) -> None:
        slowest = min(self._agents_at, default=None)
        for place in sorted(self._open):
            if slowest is not None and place >= slowest:
                return
            parts = self._open.pop(place)
            values, sent = _joined(parts, self._agents), self._traffic.by(parts[-1], place[0])
            self._sink.add(SwarmEntry(values, place[0], *sent, parts[-1].time))

    def _start_sampling(self, entry: LogEntry) -> None:
        """An agent has logged a name again, later, and has made no call that could number it."""
        earlier = [part for place in sorted(self._open) for part in self._open.pop(place)]
        earlier.sort(key=lambda part: part.time)
        times = earlier[0].time, entry.time
        self._sampler = _Sampler(self._agents, self._sink, self._traffic, self._failed, *times)
        for part in (*earlier, entry):
            self._sampler.add(part)


class _Sampler:
    """The end of a run is not known, so the spacing doubles whenever there are too many samples."""

    def __init__(
        self,
        agents: int,
        sink: EntrySink,
        traffic: _Traffic,
        failed: list[int],
        start: float,
        now: float,
    ) -> None:
        self._agents, self._sink, self._traffic, self._failed = agents, sink, traffic, failed
        self._latest: dict[tuple[int, str], LogEntry] = {}
        self._calls, self._sent, self._start = 0, (0, 0), start
        # A power of two, so that its multiples are exact, and are the same in all trials.
        self._spacing = 2.0 ** floor(log2(now / _MOST_SAMPLES))
        self._due = self._next_from(start)

    def _next_from(self, time: float) -> float:
        return -(-time // self._spacing) * self._spacing

    def add(self, entry: LogEntry) -> None:
        while entry.time > _MOST_SAMPLES * self._spacing:
            self._spacing *= 2
            self._due = self._next_from(self._due)
            self._sink.thin(self._spacing, self._start)
        while self._due < entry.time:
            self._sample()
        self._calls = max(self._calls, entry.calls)
        self._sent = self._traffic.by(entry, self._calls)
        for name, value in entry.values.items():
            self._latest[entry.rows.item(0), name] = entry._replace(values={name: value})

    def _sample(self) -> None:
        """An agent that has returned keeps its last values. One that has failed has none."""
        failed = set(self._failed)
        if parts := [part for (first, _), part in self._latest.items() if first not in failed]:
            values = _joined(parts, self._agents)
            self._sink.add(SwarmEntry(values, self._calls, *self._sent, self._due))
        self._due += self._spacing

    def close(self) -> None:
        self._sample()


def _joined(parts: Sequence[LogEntry], agents: int) -> Logged:
    if len(parts) == 1 and len(parts[0].rows) == agents:
        return parts[0].values
    names = dict.fromkeys(name for part in parts for name in part.values)
    return {name: _rows(name, parts, agents) for name in names}


def _rows(name: str, parts: Iterable[LogEntry], agents: int) -> NDArray[Any]:
    parts = [part for part in parts if name in part.values]
    rows = np.concatenate([part.rows for part in parts])
    try:
        values = np.concatenate([part.values[name] for part in parts])
    except ValueError:
        shapes = " and ".join(sorted({str(part.values[name].shape[1:]) for part in parts})[:2])
        raise InputError(f"agents logged {name} with different shapes: {shapes}") from None
    if len(rows) == agents:
        return values[np.argsort(rows)]
    joined = np.full((agents, *values.shape[1:]), np.nan, np.result_type(values, 1.0))
    masked: Any = np.ma.masked_array(joined, True)
    masked[rows] = values
    return masked
