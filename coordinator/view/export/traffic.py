"""The tables of messages that belong to no call, or that go by time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....network.protocol.ledger import DIRECT
from ...record.model import Record
from ...record.timed import COLUMNS, summed
from ...verify.verdict import Verdict

_COUNTS = ("sent", "sent_bytes", "received", "received_bytes")


def _columns(titles: tuple[str, ...], rows: list[tuple[object, ...]]) -> dict[str, NDArray[Any]]:
    texts = ("name", "address", "kind", "peer", "peer_name", "sender_name", "receiver_name")
    return {
        title: np.array([row[c] for row in rows], object if title in texts else int)
        for c, title in enumerate(titles)
    }


def control_table(record: Record) -> dict[str, NDArray[Any]]:
    """By process, which is named after its first agent."""
    nodes = [node for node in record.members if node in record.counts]
    names = {node: "".join(record.names_of(node)[:1]) for node in nodes}
    name_at = {record.nodes[node].address: names[node] for node in nodes}
    rows: list[tuple[object, ...]] = []
    for node in nodes:
        process = names[node], record.nodes[node].agents, record.nodes[node].address
        for kind, peer, *counts in sorted(record.counts[node]):
            if kind != DIRECT:
                rows.append((*process, kind, peer, name_at.get(peer, ""), *counts))
    return _columns(("name", "agents", "address", "kind", "peer", "peer_name", *_COUNTS), rows)


def direct_ledger(record: Record) -> dict[str, NDArray[Any]]:
    """The ledger's rows for a program's own messages, with call, roster and round 0.

    An agent's index is that in the last roster that it was in, or -1 if it never reported.
    """
    links: dict[tuple[str, str], list[int]] = {}
    for node in record.members:
        for kind, peer, *counts in record.counts.get(node, ()):
            if kind == DIRECT and counts[0]:
                links.setdefault((node, peer), [0] * 4)[:2] = counts[:2]
            if kind == DIRECT and counts[2]:
                links.setdefault((peer, node), [0] * 4)[2:] = counts[2:]

    def agent(node: str) -> tuple[int, str]:
        if history := record.histories.get(node):
            return int(history[-1].indices[node][0]), record.names_of(node)[0]
        return -1, ""

    rows = sorted((0, 0, 0, *agent(a), *agent(b), *counts) for (a, b), counts in links.items())
    ends = "sender", "sender_name", "receiver", "receiver_name"
    return _columns(("call", "roster", "round", *ends, *_COUNTS), [*rows])


def traffic_table(verdict: Verdict) -> dict[str, NDArray[Any]]:
    """A row for each agent and second in which it sent, in order of time, then of row."""
    seconds, rows, sent = list[NDArray[Any]](), list[NDArray[Any]](), list[NDArray[Any]]()
    names = np.empty(verdict.log.agents, object)
    for node, places in verdict.log.rows.items():
        tenths, by_tenth = verdict.traffic_times.of(node)
        whole, by_second = summed(tenths // 10, by_tenth)
        times, agents = np.nonzero(by_second.any(axis=1))
        seconds.append(whole[times])
        rows.append(places[agents])
        sent.append(by_second[times, :, agents])
        names[places] = verdict.record.names_of(node)
    second, row = np.concatenate(seconds), np.concatenate(rows)
    order = np.lexsort((row, second))
    counts = dict(zip(COLUMNS, np.concatenate(sent)[order].T, strict=True))
    return {"name": names[row[order]], "second": second[order]} | counts
