"""What a record lacks of the traffic of nodes whose reports stop before their end."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...network.protocol.ledger import DIRECT
from ...strategies.base import Ints
from ..record.model import Record
from ..record.series import CallSeries


class Unreported(NamedTuple):
    """A node's counts are final only once it has reported its exit."""

    received: dict[str, Ints]
    """By node with no exit, (2, its agents): the data that their readers counted, and its bytes."""
    staged: set[str]
    """Those that were crashed on purpose. Each sent a last report, which may have been lost."""
    unheard: int
    """At least so many agents were members, and never reported that."""


def unreported(record: Record, every: Sequence[CallSeries]) -> Unreported:
    if record.header.engine == "array":  # which writes the record itself
        return Unreported({}, set(), 0)
    received: dict[str, Ints] = {
        node: np.zeros((2, record.nodes[node].agents), np.int64)
        for node in record.members
        if node not in record.exits
    }
    for reader in record.members:
        for kind, peer, _, _, messages, size in record.counts.get(reader, ()):
            if kind == DIRECT and peer in received:
                received[peer][:, 0] += messages, size
    for series in every:
        if nodes := received.keys() & series.roster.indices.keys():
            by_index = _received_from(series)
            for node in nodes:
                received[node] += by_index[:, series.roster.indices[node]]
    known: dict[str, int] = {}
    unheard = 0
    for roster in record.rosters:
        known |= {node: len(indices) for node, indices in roster.indices.items()}
        unheard = max(unheard, roster.size - sum(known.values()))
    return Unreported(received, _crashed_on_purpose(record, received), unheard)


def _crashed_on_purpose(record: Record, nodes: Iterable[str]) -> set[str]:
    scenario, struck = record.header.scenario or {}, record.header.struck
    if not (scenario.get("crashes") or scenario.get("crash_rate")):
        return set()
    if struck is None:  # An earlier release did not record whom its faults hit.
        return set(nodes)
    hit = set(struck)
    return {node for node in nodes if not hit.isdisjoint(record.names_of(node, labelled=False))}


def _received_from(series: CallSeries) -> Ints:
    """(2, agents): each one's data messages and their bytes, as their receivers counted them."""
    totals = np.zeros((2, series.roster.size), np.int64)
    for some in series.traffic("received"):
        times = len(some.rows) * some.rounds
        np.add.at(totals[0], some.senders, times)
        np.add.at(totals[1], some.senders, some.sizes.astype(np.int64) * times)
    return totals
