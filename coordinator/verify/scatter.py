"""Whether a call that went by scatter and gather kept to that algorithm.

Partial sums are not recorded, so there are no steps to replay. Its messages are checked to the
byte, and its results against each other; accuracy.py checks them against the inputs.

In the record, an agent's position is its start until the last round. A node's messages count as its
first agent's, so `reach` does not follow its other agents.
"""

from collections import Counter

import numpy as np

from ...network.protocol.wire import DATA_HEADER_SIZE
from ...strategies.scatter import ScatterPlan
from ..record.calls import AttemptRecord
from ..record.model import Record

_Message = tuple[str, int, int, int, int]
"""The side that counted it, its round, sender, receiver and size."""


def _due(plan: ScatterPlan, firsts: list[int], place: int) -> Counter[_Message]:
    due = Counter[_Message]()
    for t, shifts in enumerate(plan.rounds, 1):
        for distance, sent, kept in shifts:
            reader, sender = (firsts[(place + d) % len(firsts)] for d in (distance, -distance))
            out, into = (DATA_HEADER_SIZE + plan.length(place, some) for some in (sent, kept))
            due["sent", t, firsts[place], reader, out] += 1
            due["received", t, sender, firsts[place], into] += 1
    return due


def wrong_scatter(record: Record, attempt: AttemptRecord, degree: int) -> str | None:
    roster = attempt.roster
    firsts = sorted(int(indices[0]) for indices in roster.indices.values())
    counted = {node: Counter[_Message]() for node in roster.indices}
    for event in attempt.messages:
        columns = event.senders.tolist(), event.receivers.tolist(), event.sizes.tolist()
        if event.rounds != 1:
            return f"messages are recorded for {event.rounds} rounds at once, but no two are alike"
        counted[event.node].update(
            (event.side, event.first, *message) for message in zip(*columns, strict=True)
        )
    for node, scatter in attempt.scatters.items():
        first = int(roster.indices[node][0])
        due = _due(ScatterPlan(len(firsts), degree, scatter.size), firsts, firsts.index(first))
        stray = counted[node] - due
        lacking = due - counted[node] if attempt.own_result(node) else ()
        if stray or lacking:
            side, t, sender, receiver, size = min(stray or lacking)
            return (
                f"in round {t} the process of {record.describe(roster, first)} {side} "
                f"{'a' if stray else 'no'} message of {size} bytes from agent {sender} to agent "
                f"{receiver}, unlike scatter and gather"
            )
    results = attempt.results()[0]
    results = results[~np.isnan(results).any(axis=1)]
    if (results != results[:1]).any():
        return "the agents' results differ, and scatter and gather gives all the same bits"
    return None
