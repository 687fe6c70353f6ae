"""One node's part in scatter and gather, worked out once for each roster and size of array.

The participants are the nodes, in the order of their first agents' indices. A node with several
agents adds their rows up first, and its messages count as those of its first agent.

A row is W words of 8 bytes, the last perhaps short. Among M nodes, block b starts at word ⌊bW/M⌋.
In a model with both sizes of float, the float64 numbers come first. With the flag OVERFLOW_RISK,
sums are divided by the least power of two above the number of agents. From 8 MiB a row is
confirmed (scatter.py), in rounds that are numbered on from the gather's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...strategies.base import Load, RoundEdges
from ...strategies.scatter import ScatterPlan, Shift, Span
from .neighbours import Communicator

PART = 4
"""The ledger counts a message in parts of this many bytes."""


class BlockMessage(NamedTuple):
    """The node at the other end, and the bytes of the array that travel, in order.

    Each span says whether the node has partial sums or results there by then, or only its own.
    """

    node: int
    address: str
    spans: list[tuple[int, int, bool]]
    size: int


@dataclass(frozen=True, eq=False)
class ScatterRound:
    """A round's messages, and how the ledger counts them."""

    sends: list[BlockMessage]
    receives: list[BlockMessage]
    slots: list[tuple[int, int]]
    """The round and the sender of each of those."""
    summed: list[list[Span]]
    """Where the node has partial sums before each of `receives`."""
    sent: RoundEdges
    received: RoundEdges
    load: Load


class ScatterSchedule:
    """The rounds of one node, for rows of `size` bytes."""

    def __init__(self, communicator: Communicator, size: int) -> None:
        roster, self.degree = communicator.roster, communicator.settings.strategy.degree or 2
        self._members, self._agents = roster.members, len(communicator.indices)
        self._first_index = np.unique(roster.owners, return_index=True)[1]
        self._nodes: list[int] = np.argsort(self._first_index).tolist()
        self._place = self._nodes.index(communicator.number)
        self._plan = plan = ScatterPlan(len(self._nodes), self.degree, size)
        self.first_gather, self.data_rounds = plan.first_gather, len(plan.rounds)
        self.confirms = size >= communicator.settings.confirm_from
        repeated = plan.rounds[plan.first_gather :] if self.confirms else []
        empty = [[Shift(s.distance, range(0), range(0)) for s in shifts] for shifts in repeated]
        self.own_block = plan.spans(self._place, range(1))
        self.rounds: list[ScatterRound] = []
        written = 0
        for shifts in plan.rounds + empty:
            sends = [self._message(s.distance, s.sent, written) for s in shifts]
            receives: list[BlockMessage] = []
            summed: list[list[Span]] = []
            for shift in shifts:
                receives.append(self._message(-shift.distance, shift.kept, written))
                summed.append(plan.spans(self._place, range(written)))
                written = max(written, shift.kept.stop)
            slots = [(len(self.rounds), message.node) for message in receives]
            counts = self._count(sends, receives)
            self.rounds.append(ScatterRound(sends, receives, slots, summed, *counts))
        self.due = {
            (t, m.node): m.size for t, each in enumerate(self.rounds) for m in each.receives
        }
        """The sizes of the messages that it receives, by round and sender."""

    def _message(self, distance: int, blocks: range, written: int) -> BlockMessage:
        plan, place = self._plan, self._place
        node = self._nodes[(place + distance) % plan.participants]
        cut = max(0, written - blocks.start)
        spans = [
            (start, stop, is_written)
            for some, is_written in ((blocks[:cut], True), (blocks[cut:], False))
            for start, stop in plan.spans(place, some)
        ]
        return BlockMessage(node, self._members[node].address, spans, plan.length(place, blocks))

    def _count(
        self, sends: list[BlockMessage], receives: list[BlockMessage]
    ) -> tuple[RoundEdges, RoundEdges, Load]:
        first = self._first_index
        me = np.full(len(sends), first[self._nodes[self._place]])
        (readers, out), (senders, into) = (
            np.array(sorted((first[m.node], m.size // PART) for m in messages), np.int64).T
            for messages in (sends, receives)
        )
        load = Load(*np.zeros((2, self._agents), np.int64))
        load.messages[0], load.parts[0] = len(sends), out.sum()
        return RoundEdges(me, readers, out), RoundEdges(senders, me, into), load
