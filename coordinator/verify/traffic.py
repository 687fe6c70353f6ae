"""The totals of a record's messages."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...network.protocol.ledger import KINDS, Kind
from ...strategies.base import Ints
from ..record.calls import AttemptRecord
from ..record.model import Record
from ..record.series import CallSeries


def sent_by_agent(record: Record, attempt: AttemptRecord, until: int | None) -> tuple[Ints, Ints]:
    messages, sizes = attempt.sent(until)
    return messages[0], sizes[0]


class _Data(NamedTuple):
    """Data messages and their bytes: in all, and the most that one agent sent for one call."""

    messages: int
    size: int
    most_messages: int
    most_bytes: int


def _sent_by_call(every: Sequence[CallSeries]) -> Iterator[tuple[Ints, Ints]]:
    """Arrays of messages and of bytes, with an entry for each agent's part in each call.

    A call that started again has its rosters added up. An agent's index changes with the roster,
    but its node does not.
    """
    attempts = Counter(call for series in every for call in series.calls.tolist())
    restarted: dict[tuple[int, str], Ints] = {}
    for series in every:
        calls, (messages, sizes) = series.calls.tolist(), series.sent()
        again = [row for row, call in enumerate(calls) if attempts[call] > 1]
        for row in again:
            for node, indices in series.roster.indices.items():
                sent = np.array([messages[row, indices], sizes[row, indices]])
                restarted[calls[row], node] = restarted.get((calls[row], node), 0) + sent
        if again:
            messages, sizes = np.delete(messages, again, 0), np.delete(sizes, again, 0)
        yield messages, sizes
    for sent in restarted.values():
        yield sent[0], sent[1]


class Messages:
    """What a run sent. Each figure is an attribute, and also a key: `messages["data"]`."""

    KEYS = (
        *("data", "max_per_agent", "control", "data_bytes", "max_bytes_per_agent"),
        *("data_received", "control_bytes", "control_by_kind", "dropped"),
    )

    def __init__(self, record: Record, series: Sequence[CallSeries]) -> None:
        self._record, self._series = record, series

    @cached_property
    def _data(self) -> _Data:
        total = _Data(0, 0, 0, 0)
        for messages, sizes in _sent_by_call(self._series):
            total = _Data(
                total.messages + int(messages.sum()),
                total.size + int(sizes.sum()),
                max(total.most_messages, int(messages.max(initial=0))),
                max(total.most_bytes, int(sizes.max(initial=0))),
            )
        return total

    @property
    def data(self) -> int:
        """Data messages: one per link and round, in restarted rounds too."""
        return self._data.messages

    @property
    def data_bytes(self) -> int:
        return self._data.size

    @property
    def max_per_agent(self) -> int:
        """The most data messages that one agent sent for one call: what --max-messages limits."""
        return self._data.most_messages

    @property
    def max_bytes_per_agent(self) -> int:
        return self._data.most_bytes

    @cached_property
    def data_received(self) -> int:
        """The same messages, counted by their receivers."""
        return sum(series.received() for series in self._series)

    def _control(self, column: int) -> dict[Kind, int]:
        totals = dict.fromkeys(KINDS, 0)
        for node in self._record.members:
            for kind, _, *counts in self._record.counts.get(node, ()):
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
