"""The totals of a record's messages."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...network.protocol.ledger import DIRECT, KINDS, Kind
from ...strategies.base import Ints
from ...strategies.coo import distinct
from ..record.model import Record
from ..record.repeats import Repeats
from ..record.roster import RosterRecord
from ..record.series import CallSeries, Sent


class _Data(NamedTuple):
    """Data messages and their bytes: in all, and the most that one agent sent for one call."""

    messages: int
    size: int
    most_messages: int
    most_bytes: int


def _most_in_one_call(every: Sequence[tuple[CallSeries, Sent]]) -> tuple[int, int]:
    """The most messages, and the most bytes, that one agent sent for one call.

    A call that started again has its rosters added up. An agent's index changes with the roster,
    but its node does not.
    """
    # Repeats took one attempt each, and there may be millions.
    calls = (series.calls for series, _ in every if not isinstance(series, Repeats))
    numbers, attempts = np.unique(np.concatenate([np.empty(0, int), *calls]), return_counts=True)
    repeated = numbers[attempts > 1]
    restarted: dict[tuple[int, str], Ints] = {}
    for series, (kinds, totals) in every if len(repeated) else ():
        for row in np.flatnonzero(np.isin(series.calls, repeated)):
            for node, indices in series.roster.indices.items():
                key = int(series.calls[row]), node
                restarted[key] = restarted.get(key, 0) + totals[kinds[row]][:, indices]
    peaks = [totals.max(axis=(0, 2)) for _, (_, totals) in every]
    peaks += [sent.max(axis=1) for sent in restarted.values()]
    messages, size = np.max([(0, 0), *peaks], axis=0).tolist()
    return messages, size


class _RosterCalls(NamedTuple):
    """A roster's calls, the kind of each, and what is sent in each kind: (kinds, 2, agents)."""

    numbers: Ints
    kinds: Ints
    sent: Ints


def _of_one_roster(every: Sequence[CallSeries]) -> _RosterCalls:
    found: dict[bytes, tuple[int, Ints]] = {}
    kinds: list[Ints] = []
    for own_kinds, totals in (series.sent_by_kind() for series in every):
        places = [found.setdefault(sent.tobytes(), (len(found), sent))[0] for sent in totals]
        kinds.append(np.array(places)[own_kinds])
    numbers = np.concatenate([series.calls for series in every])
    return _RosterCalls(numbers, np.concatenate(kinds), np.array([s for _, s in found.values()]))


class RunningTotals:
    """Each agent's data messages and their bytes, from the start of a run to the end of a call."""

    def __init__(self, record: Record, every: Sequence[CallSeries]) -> None:
        self._record = record
        found: dict[RosterRecord, list[CallSeries]] = {}
        for series in every:
            found.setdefault(series.roster, []).append(series)
        self._calls = {roster: _of_one_roster(ours) for roster, ours in found.items()}

    def of(self, node: str, calls: Ints) -> Ints:
        """(calls, 2, the node's agents), up to and including each of these calls."""
        ends = distinct(calls)
        since = np.zeros((len(ends) + 1, 2, self._record.nodes[node].agents), np.int64)
        """What was sent since the end before. The last row is for calls after all of them."""
        for roster in self._calls.keys() & self._record.histories.get(node, ()):
            numbers, kinds, sent = self._calls[roster]
            keys = ends.searchsorted(numbers) * len(sent) + kinds
            keys, counts = np.unique(keys, return_counts=True)
            rows, kinds = np.divmod(keys, len(sent))
            np.add.at(since, rows, counts[:, None, None] * sent[..., roster.indices[node]][kinds])
        return since.cumsum(axis=0)[ends.searchsorted(calls)]


class Messages:
    """What a run sent. Each figure is an attribute, and also a key: `messages["data"]`."""

    KEYS = (
        *("data", "max_per_agent", "control", "data_bytes", "max_bytes_per_agent"),
        *("data_received", "control_bytes", "control_by_kind", "dropped"),
        *("max_per_agent_total", "undelivered"),
    )

    def __init__(self, record: Record, series: Sequence[CallSeries]) -> None:
        self._record, self._series = record, series

    @cached_property
    def running_totals(self) -> RunningTotals:
        return RunningTotals(self._record, self._series)

    @cached_property
    def _by_roster(self) -> dict[RosterRecord, Ints]:
        """(2, agents): the data messages of its calls, and their bytes."""
        found: dict[RosterRecord, Ints] = {}
        for series in self._series:
            kinds, totals = series.sent_by_kind()
            sent = np.tensordot(np.bincount(kinds), totals, 1)
            found[series.roster] = found.get(series.roster, 0) + sent
        return found

    def by_agent(self, node: str) -> Ints:
        """(4, the node's agents): data messages and bytes, then the same of control.

        Telemetry is left out. What is not of a call counts as the first agent's.
        """
        sent = np.zeros((4, self._record.nodes[node].agents), np.int64)
        for roster in self._by_roster.keys() & self._record.histories.get(node, ()):
            sent[:2] += self._by_roster[roster][:, roster.indices[node]]
        for kind, _, messages, size, _, _ in self._record.counts.get(node, ()):
            if kind != "telemetry":
                first = 0 if kind == DIRECT else 2
                sent[first : first + 2, 0] += messages, size
        return sent

    def _direct(self, column: int) -> int:
        lines = (
            line for node in self._record.members for line in self._record.counts.get(node, ())
        )
        return sum(counts[column] for kind, _, *counts in lines if kind == DIRECT)

    @cached_property
    def _data(self) -> _Data:
        every = [(series, series.sent_by_kind()) for series in self._series]
        sums = (np.bincount(kinds) @ totals.sum(axis=2) for _, (kinds, totals) in every)
        messages, size = sum(sums, np.zeros(2, np.int64)).tolist()
        return _Data(messages, size, *_most_in_one_call(every))

    @property
    def data(self) -> int:
        """Data messages: one per link and round, in restarted rounds too, and those of `send`."""
        return self._data.messages + self._direct(0)

    @property
    def data_bytes(self) -> int:
        return self._data.size + self._direct(1)

    @property
    def max_per_agent(self) -> int:
        """The most data messages that one agent sent for one call: what --max-messages limits."""
        return self._data.most_messages

    @cached_property
    def max_per_agent_total(self) -> int:
        """The most data messages that one agent sent in the whole run."""
        if sum(len(series.calls) for series in self._series) == 1 and not self._direct(0):
            return self.max_per_agent  # which saves counting millions of agents again
        return max((int(self.by_agent(node)[0].max()) for node in self._record.members), default=0)

    @property
    def undelivered(self) -> int:
        """Messages that a program sent, and no program received."""
        return max(0, self._direct(0) - self._direct(2))

    @property
    def max_bytes_per_agent(self) -> int:
        return self._data.most_bytes

    @cached_property
    def data_received(self) -> int:
        """The same messages, counted by their receivers."""
        return sum(series.received() for series in self._series) + self._direct(2)

    def _control(self, column: int) -> dict[Kind, int]:
        totals = dict.fromkeys(KINDS, 0)
        for node in self._record.members:
            for kind, _, *counts in self._record.counts.get(node, ()):
                if kind != DIRECT:
                    totals[kind] += counts[column]
        return totals

    @property
    def control_by_kind(self) -> dict[Kind, int]:
        """Every other message that agents sent."""
        return self._control(0)

    @property
    def control(self) -> int:
        return sum(self._control(0).values())

    @property
    def control_bytes(self) -> int:
        return sum(self._control(1).values())

    @property
    def dropped(self) -> int:
        """Frames that agents received and could not use."""
        return sum(event.dropped for event in self._record.exits.values())

    def __getitem__(self, key: str) -> Any:
        if key not in self.KEYS:
            raise KeyError(key)
        return getattr(self, key)

    def to_dict(self) -> dict[str, Any]:
        return {key: self[key] for key in self.KEYS}

    def __repr__(self) -> str:
        return f"Messages({', '.join(f'{key}={self[key]}' for key in self.KEYS[:3])})"
