"""A call, as events for the record."""

from collections.abc import Iterator
from itertools import groupby
from typing import Literal

import numpy as np

from ...network.protocol.events import (
    CallInput,
    CallResult,
    DataMessages,
    Event,
    PositionsByRound,
    ScatterRounds,
)
from ...network.protocol.wire import DATA_HEADER_SIZE
from ...strategies.base import RoundEdges
from ..rounds.base import BaseAttempt
from ..rounds.call import Call
from ..rounds.scatter import ScatterAttempt

_VALUES_PER_EVENT = 1 << 18


class CallTracer:
    """Follows one call, and gives each of its events once, while it runs or afterwards."""

    def __init__(self, node: str, call: Call) -> None:
        self._node, self.call = node, call
        self._attempts = call.attempts
        self._began = False
        self._emitted: dict[tuple[int, str], int] = {}

    def follows(self, call: Call) -> bool:
        """False too if the call has started over in another swarm, with a new list of attempts."""
        return call is self.call and call.attempts is self._attempts

    def _advance(self, attempt: int, what: str, to: int) -> int:
        """Note that `what` is now emitted up to round `to`, and return where it stood."""
        before = self._emitted.get((attempt, what), 0)
        self._emitted[attempt, what] = to
        return before

    def drain_events(self, *, last: bool) -> Iterator[Event]:
        """What has happened since the last time. `last`: nothing more will."""
        call, node = self.call, self._node
        if not self._began:
            self._began = True
            yield CallInput(
                node=node,
                call=call.number,
                request=call.request,
                itemsize=8 if call.values.itemsize == 8 else 4,
                shape=call.shape,
                data=call.numbers(call.values),
            )
        for number, attempt in enumerate(call.attempts):
            if isinstance(attempt, ScatterAttempt):
                yield from self._scatter_rounds(number, attempt)
            else:
                yield from self._positions(number, attempt)
            yield from self._messages(number, attempt, "sent", len(attempt.sent))
            yield from self._messages(number, attempt, "received", attempt.stepped)
            is_over = last or attempt is not call.attempts[-1]
            if is_over and not self._advance(number, "unfinished", 1):
                yield from self._unfinished_round(attempt)
        if last and (outcome := call.outcome):
            yield CallResult(
                node=node,
                call=call.number,
                roster=outcome.communicator.roster.digest,
                rounds=outcome.rounds,
                adopted=outcome.adopted,
                failure=outcome.failure,
                data=call.numbers(outcome.values),
            )

    def _scatter_rounds(self, number: int, attempt: BaseAttempt) -> Iterator[Event]:
        if self._advance(number, "positions", attempt.stepped + 1) <= attempt.stepped:
            yield ScatterRounds(
                node=self._node,
                call=self.call.number,
                roster=attempt.communicator.roster.digest,
                rounds=attempt.stepped,
                size=self.call.values[0].nbytes,
            )

    def _positions(self, number: int, attempt: BaseAttempt) -> Iterator[Event]:
        positions, attempt.positions = attempt.positions, []
        first = self._advance(number, "positions", attempt.stepped + 1)
        step = max(1, _VALUES_PER_EVENT // max(1, self.call.values.size))
        for at in range(0, len(positions), step):
            some = positions[at : at + step]
            yield PositionsByRound(
                node=self._node,
                call=self.call.number,
                roster=attempt.communicator.roster.digest,
                first=first + at,
                rounds=len(some),
                data=np.concatenate(some).real,
            )

    def _messages(
        self, number: int, attempt: BaseAttempt, side: Literal["sent", "received"], rounds: int
    ) -> Iterator[Event]:
        t = self._advance(number, side, rounds)
        for (schedule, row_bytes), same in groupby(attempt.sent[t:rounds]):
            count = len(list(same))
            links = schedule.sent if side == "sent" else schedule.received
            yield from self._data_messages(attempt, side, t, count, links, row_bytes)
            t += count

    def _unfinished_round(self, attempt: BaseAttempt) -> Iterator[Event]:
        if len(attempt.sent) > attempt.stepped:
            schedule, row_bytes = attempt.sent[attempt.stepped]
            came = np.isin(
                attempt.communicator.roster.owners[schedule.received.senders], attempt.heard_from()
            )
            links = RoundEdges(*(column[came] for column in schedule.received))
            yield from self._data_messages(
                attempt, "received", attempt.stepped, 1, links, row_bytes
            )

    def _data_messages(
        self,
        attempt: BaseAttempt,
        side: Literal["sent", "received"],
        t: int,
        rounds: int,
        links: RoundEdges,
        row_bytes: int,
    ) -> Iterator[Event]:
        if len(links.senders):
            yield DataMessages(
                node=self._node,
                call=self.call.number,
                roster=attempt.communicator.roster.digest,
                first=t + 1,
                rounds=rounds,
                side=side,
                senders=links.senders,
                receivers=links.receivers,
                sizes=DATA_HEADER_SIZE + links.parts * row_bytes,
            )
