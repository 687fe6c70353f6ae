"""What programs gave to `agent.log`, read from the batches in the table logs."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ...errors import InputError
from ...network.protocol.events import LogBatch
from ...strategies.base import Floats, Ints
from ...wording import visible
from .model import Record
from .series import nans


class Log:
    """The log of all of a run's agents."""

    def __init__(self, record: Record) -> None:
        self._record, members = record, set(record.members)
        self.batches: dict[str, list[LogBatch]] = {}
        """By name, in the order in which the names were first logged."""
        for batch in sorted(record.logs, key=lambda batch: batch.entries[0]):
            if batch.node in members:
                self.batches.setdefault(batch.name, []).append(batch)

    @cached_property
    def rows(self) -> dict[str, Ints]:
        """By node: the places of its agents among all, in the order of `agent.row`.

        A simulation names its agents by their rows. Others go by the first roster that they were
        in, and their index in it.
        """
        record, nodes = self._record, self._record.members
        counts = [record.nodes[node].agents for node in nodes]
        if all(record.nodes[node].names is None for node in nodes):
            ranks = np.arange(sum(counts))
        else:
            names = [name for node in nodes for name in record.names_of(node, labelled=False)]
            keys: list[Any] = [int(name) for name in names if name.isdecimal()]
            if len(set(keys)) < len(names):
                keys = [seat for node in nodes for seat in self._first_seats(node)]
            ranks = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
        return dict(zip(nodes, np.split(ranks, np.cumsum(counts)[:-1]), strict=False))

    def _first_seats(self, node: str) -> list[tuple[int, int]]:
        if history := self._record.histories.get(node):
            return [(history[0].epoch, index) for index in history[0].indices[node].tolist()]
        return [(0, row) for row in range(self._record.nodes[node].agents)]

    @property
    def agents(self) -> int:
        return sum(map(len, self.rows.values()))

    def values(self, batch: LogBatch) -> Floats:
        """(entries, the node's agents, numbers)."""
        agents = self._record.nodes[batch.node].agents
        return batch.data.reshape(len(batch.entries), agents, prod(batch.shape))

    def array(self, name: str) -> Floats:
        """(entries, agents, …). Entry k has the k-th value that each agent logged by this name."""
        if name not in self.batches:
            names = ", ".join(map(visible, self.batches))
            there_is = f"the log has {names}" if names else "no agent called `log`"
            raise InputError(f"nothing was logged as {name!r}: {there_is}")
        batches = self.batches[name]
        if len(shapes := list(dict.fromkeys(batch.shape for batch in batches))) > 1:
            raise InputError(
                f"{name!r} was logged with shape {shapes[0]} and with shape {shapes[1]}, which "
                "fit no one array: use run.table('log')"
            )
        entries = 1 + max(int(batch.turns.max()) for batch in batches)
        found = nans(entries, self.agents, prod(shapes[0]))
        for batch in batches:
            found[batch.turns[:, None], self.rows[batch.node]] = self.values(batch)
        return found.reshape(entries, self.agents, *shapes[0])

    @property
    def lacking(self) -> int:
        """How many values were logged before others that the record has, and are not in it."""
        counts: dict[tuple[str, str], tuple[int, int]] = {}
        for name, batches in self.batches.items():
            for batch in batches:
                made, kept = counts.get((name, batch.node), (0, 0))
                made = max(made, int(batch.turns.max()) + 1)
                counts[name, batch.node] = made, kept + len(batch.turns)
        return sum(max(0, made - kept) for made, kept in counts.values())
