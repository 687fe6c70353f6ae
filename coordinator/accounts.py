"""The ledger of a record: every message, by agent, round and link, and the totals."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..network.ledger import KINDS, Kind
from ..network.limits import message_bytes
from ..network.wire import DATA_HEADER_SIZE
from ..strategies.base import Ints, Strategy
from .attempt import Attempt, Side
from .record import Record


class Traffic(NamedTuple):
    """The same messages in each of `rounds` rounds from `first`, which counts from 1."""

    first: int
    rounds: int
    senders: Ints
    receivers: Ints
    sizes: Ints


def implied_by(record: Record, attempt: Attempt) -> tuple[Strategy, int] | None:
    """The array engine passes no messages. Its ledger is the wiring of the rounds that it took."""
    setup, form = record.setup, attempt.call.form
    if record.header.engine != "array" or setup is None or form is None or setup.strategy.is_custom:
        return None
    return setup.strategy.build(attempt.roster.size), attempt.call.width * form.itemsize


def stretches(strategy: Strategy, rounds: int) -> Iterator[tuple[int, int]]:
    """Each run of rounds with one wiring: its first round, from 0, and its length."""
    for _, same in groupby(range(rounds), strategy.phase):
        yield next(same), 1 + sum(1 for _ in same)  # noqa: B031


def traffic(record: Record, attempt: Attempt, side: Side) -> Iterator[Traffic]:
    """An attempt's data messages, as counted by their senders or by their receivers."""
    if implied := implied_by(record, attempt):
        for t, rounds in stretches(implied[0], attempt.rounds):
            senders, receivers, parts = implied[0].links(t)
            yield Traffic(t + 1, rounds, senders, receivers, DATA_HEADER_SIZE + parts * implied[1])
    for fact in attempt.linked:
        if fact.side == side:
            yield Traffic(fact.first, fact.rounds, fact.senders, fact.receivers, fact.sizes)


def sent_by_agent(record: Record, attempt: Attempt, until: int | None = None) -> tuple[Ints, Ints]:
    """Data messages and bytes, by index: all of them, or those of the first rounds."""
    if implied := implied_by(record, attempt):
        load = implied[0].total_load(
            attempt.rounds if until is None else min(until, attempt.rounds)
        )
        return load.messages, message_bytes(load, implied[1])
    messages, sizes = np.zeros((2, attempt.roster.size), np.int64)
    for some in traffic(record, attempt, "sent"):
        times = some.rounds if until is None else min(some.rounds, max(0, until + 1 - some.first))
        np.add.at(messages, some.senders, times)
        np.add.at(sizes, some.senders, some.sizes.astype(np.int64) * times)
    return messages, sizes


class _Data(NamedTuple):
    messages: int
    size: int
    most_messages: int
    most_bytes: int


class Messages:
    """What a run sent. Each figure is an attribute, and also a key: `messages["data"]`."""

    KEYS = (
        *("data", "max_per_agent", "control", "data_bytes", "max_bytes_per_agent"),
        *("data_received", "control_bytes", "control_by_kind", "dropped"),
    )

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def _data(self) -> _Data:
        total = _Data(0, 0, 0, 0)
        for call in self._record.calls:
            counts = [(a.roster.seats, sent_by_agent(self._record, a)) for a in call.attempts]
            if len(counts) == 1:
                by_agent = [counts[0][1]]
            else:
                # An agent's index changes with the roster; its node and row do not.
                by_node: dict[str, Any] = {}
                for seats, both in counts:
                    for node, indices in seats.items():
                        by_node[node] = by_node.get(node, 0) + np.array([c[indices] for c in both])
                by_agent = list(by_node.values())
            for messages, sizes in by_agent:
                total = _Data(
                    total.messages + int(messages.sum()),
                    total.size + int(sizes.sum()),
                    max(total.most_messages, int(messages.max())),
                    max(total.most_bytes, int(sizes.max())),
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
        record = self._record
        if record.header.engine == "array":
            return self.data
        return sum(
            some.rounds * len(some.senders)
            for call in record.calls
            for attempt in call.attempts
            for some in traffic(record, attempt, "received")
        )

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
        return sum(fact.dropped for fact in self._record.exits.values())

    def __getitem__(self, key: str) -> Any:
        if key not in self.KEYS:
            raise KeyError(key)
        return getattr(self, key)

    def to_dict(self) -> dict[str, Any]:
        return {key: self[key] for key in self.KEYS}

    def __repr__(self) -> str:
        return f"Messages({', '.join(f'{key}={self[key]}' for key in self.KEYS[:3])})"
