"""A call, told as facts for the record. Each fact is told once, as soon as it is asked for."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal

import numpy as np

from ..network.facts import Began, Ended, Fact, Linked, Moved
from ..network.wire import DATA_HEADER_SIZE
from ..strategies.base import Links
from .call import Call
from .exchange import Exchange

_VALUES_PER_FACT = 1 << 18


class Testimony:
    def __init__(self, node: str, call: Call) -> None:
        self._node, self.call = node, call
        self._began = False
        self._told: dict[tuple[int, str], int] = {}

    def _advance(self, attempt: int, what: str, to: int) -> int:
        before = self._told.get((attempt, what), 0)
        self._told[attempt, what] = to
        return before

    def news(self, *, last: bool) -> Iterator[Fact]:
        """What has happened since the last time. `last`: nothing more will."""
        call, node = self.call, self._node
        if not self._began:
            self._began = True
            yield Began(
                node=node,
                call=call.number,
                request=call.request,
                itemsize=8 if call.values.itemsize == 8 else 4,
                shape=call.shape,
                data=call.values,
            )
        for number, attempt in enumerate(call.attempts):
            yield from self._positions(number, attempt)
            yield from self._messages(number, attempt, "sent", len(attempt.sent))
            yield from self._messages(number, attempt, "received", attempt.stepped)
            is_over = last or attempt is not call.attempts[-1]
            if is_over and not self._advance(number, "unfinished", 1):
                yield from self._unfinished_round(attempt)
        if last and (outcome := call.outcome):
            yield Ended(
                node=node,
                call=call.number,
                roster=outcome.seat.roster.digest,
                rounds=outcome.rounds,
                adopted=outcome.adopted,
                failure=outcome.failure,
                data=outcome.values,
            )

    def _positions(self, number: int, attempt: Exchange) -> Iterator[Fact]:
        positions, attempt.positions = attempt.positions, []
        first = self._advance(number, "positions", attempt.stepped + 1)
        step = max(1, _VALUES_PER_FACT // max(1, self.call.values.size))
        for at in range(0, len(positions), step):
            some = positions[at : at + step]
            yield Moved(
                node=self._node,
                call=self.call.number,
                roster=attempt.seat.roster.digest,
                first=first + at,
                rounds=len(some),
                data=np.concatenate(some),
            )

    def _messages(
        self, number: int, attempt: Exchange, side: Literal["sent", "received"], rounds: int
    ) -> Iterator[Fact]:
        t = self._advance(number, side, rounds)
        for (route, row_bytes), same in groupby(attempt.sent[t:rounds]):
            count = len(list(same))
            links = route.sent if side == "sent" else route.received
            yield from self._linked(attempt, side, t, count, links, row_bytes)
            t += count

    def _unfinished_round(self, attempt: Exchange) -> Iterator[Fact]:
        if len(attempt.sent) > attempt.stepped:
            route, row_bytes = attempt.sent[attempt.stepped]
            came = np.isin(attempt.seat.roster.owners[route.received.senders], attempt.heard_from())
            links = Links(*(column[came] for column in route.received))
            yield from self._linked(attempt, "received", attempt.stepped, 1, links, row_bytes)

    def _linked(
        self,
        attempt: Exchange,
        side: Literal["sent", "received"],
        t: int,
        rounds: int,
        links: Links,
        row_bytes: int,
    ) -> Iterator[Fact]:
        if len(links.senders):
            yield Linked(
                node=self._node,
                call=self.call.number,
                roster=attempt.seat.roster.digest,
                first=t + 1,
                rounds=rounds,
                side=side,
                senders=links.senders,
                receivers=links.receivers,
                sizes=DATA_HEADER_SIZE + links.parts * row_bytes,
            )
