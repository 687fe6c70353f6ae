"""Swarm-wide calls, read from the tables inputs, positions, messages and results.

If the roster changes, a call starts again. Each *attempt* at it is a series of that one call.
"""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from ...network.protocol.budgets import message_bytes
from ...network.protocol.events import (
    CallInput,
    CallResult,
    DataMessages,
    Envelope,
    PositionsByRound,
    ScatterRounds,
)
from ...network.protocol.messages import Failure
from ...network.protocol.wire import DATA_HEADER_SIZE
from ...strategies.base import Floats, Ints, Strategy
from ...strategies.spec import StrategySpec
from .roster import RosterRecord
from .series import CallSeries, Finish, RoundValues, Sent, Side, Traffic, Values, nans

CallEvent = CallInput | PositionsByRound | Envelope | DataMessages | CallResult | ScatterRounds


@dataclass
class CallRecord:
    """One swarm-wide call: each node's input and result, and an attempt for each roster."""

    number: int
    inputs: dict[str, CallInput] = field(default_factory=dict[str, CallInput])
    results: dict[str, CallResult] = field(default_factory=dict[str, CallResult])
    by_roster: dict[str, "AttemptRecord"] = field(default_factory=dict)

    @property
    def first_input(self) -> CallInput | None:
        """One node's input, which stands for the operation, float size and shape of all."""
        return next(iter(self.inputs.values()), None)

    @property
    def attempts(self) -> list["AttemptRecord"]:
        return sorted(self.by_roster.values(), key=lambda attempt: attempt.roster.epoch)

    def file(self, event: CallEvent, attempt: "AttemptRecord") -> None:
        """Keep an event with this call, or with the attempt that it is about."""
        if isinstance(event, CallInput):
            self.inputs[event.node] = event
        elif isinstance(event, CallResult):
            self.results[event.node] = event
        elif isinstance(event, PositionsByRound):
            attempt.paths.append(event)
        elif isinstance(event, ScatterRounds):
            attempt.scatters[event.node] = event
        elif isinstance(event, Envelope):
            attempt.envelopes.append(event)
        else:
            attempt.messages.append(event)

    @property
    def event_count(self) -> int:
        of_rounds = sum(len(each.paths) + len(each.messages) for each in self.by_roster.values())
        return len(self.inputs) + len(self.results) + of_rounds

    @property
    def is_plain(self) -> bool:
        """Whether every agent of one roster took all the rounds, and reported each of them."""
        if len(self.by_roster) != 1:
            return False
        (attempt,) = self.by_roster.values()
        nodes = attempt.roster.indices.keys()
        return (
            attempt.roster.is_whole
            and attempt.width > 0
            and self.inputs.keys() == self.results.keys() == nodes
            and all(map(attempt.own_result, nodes))
            and not (attempt.scatters or attempt.envelopes)
        )


_NO_CALL = CallRecord(0)


class AttemptRecord(CallSeries):
    """One swarm-wide call under one roster.

    The array engine passes no messages. Its traffic is the wiring of the strategy `implied`.
    """

    is_swarm_wide = True
    _counted: tuple[int, Sent] | None = None
    """Some rounds of an implied strategy, and what it sends in them."""

    def __init__(
        self, roster: RosterRecord, call: CallRecord = _NO_CALL, implied: StrategySpec | None = None
    ) -> None:
        """With no call, it stands in for a roster under which none was made."""
        self.roster, self.spec_of_traffic = roster, implied
        # A reference cycle would keep gigabytes of positions until the garbage collector ran.
        self._call = weakref.ref(call)
        self.paths: list[PositionsByRound] = []
        self.envelopes: list[Envelope] = []
        self.messages: list[DataMessages] = []
        self.scatters: dict[str, ScatterRounds] = {}
        """Each node's latest. An agent's position is then its start, until it has the result."""

    @property
    def call(self) -> CallRecord:
        call = self._call()
        assert call is not None, "an attempt outlived its record"
        return call

    @property
    def calls(self) -> Ints:
        return np.array([self.call.number])

    @property
    def _rows(self) -> Ints:
        return np.arange(len(self.calls))

    @property
    def request(self) -> str:
        return given.request if (given := self.call.first_input) else "mean"

    @property
    def shape(self) -> tuple[int, ...]:
        return given.shape if (given := self.call.first_input) else (0,)

    @property
    def rounds(self) -> int:
        if self.scatters:
            return max(map(self._scatter_rounds, self.scatters))
        events = *self.paths, *self.envelopes
        return max((event.first + event.rounds - 1 for event in events), default=0)

    def only(self, call: int) -> "AttemptRecord":
        return self

    def each(self, rows: Ints | None = None) -> Iterator["AttemptRecord"]:
        """Its calls, or those at these rows, one at a time. None may be kept for later."""
        if rows is None or len(rows):
            yield self

    @property
    def returned(self) -> list[CallResult]:
        """The call's results that belong to this roster."""
        return [each for each in self.call.results.values() if each.roster == self.roster.digest]

    def own_result(self, node: str) -> CallResult | None:
        """What a node returned, if it took every round of this attempt for that."""
        result = self.call.results.get(node)
        if result and result.roster == self.roster.digest:
            return None if result.adopted or result.failure else result
        return None

    def _scatter_rounds(self, node: str) -> int:
        """A node that hosts the whole swarm sends nothing, but its result is not its start."""
        return max(self.scatters[node].rounds, 1 if self.own_result(node) else 0)

    def parts(self, events: Iterable[CallInput | CallResult]) -> Iterator[Values]:
        """Less those of other rosters' nodes, and those whose width did not match the call's."""
        count, width = len(self._rows), self.width
        for event in events:
            indices = self.roster.indices.get(event.node)
            if indices is not None and len(event.data) == count * len(indices) * width:
                yield Values(self._rows, indices, event.data.reshape(count, len(indices), width))

    def input_parts(self) -> Iterator[Values]:
        return self.parts(self.call.inputs.values())

    def result_parts(self) -> Iterator[Values]:
        return self.parts(self.returned)

    def positions(self) -> Iterator[RoundValues]:
        for node in self.scatters:
            yield from self._scatter_positions(node)
        yield from self._positions_in(self.paths)

    def _positions_in(self, paths: list[PositionsByRound]) -> Iterator[RoundValues]:
        count, width = len(self._rows), self.width
        for event in paths:
            indices = self.roster.indices[event.node]
            if len(event.data) == count * event.rounds * len(indices) * width:
                values = event.data.reshape(count, event.rounds, len(indices), width)
                yield RoundValues(self._rows, indices, event.first, values)

    def _scatter_positions(self, node: str) -> Iterator[RoundValues]:
        last = self._scatter_rounds(node)
        start, result = self.call.inputs.get(node), self.own_result(node)
        rounds_at_start = last if result else last + 1
        for event, first, rounds in (start, 0, rounds_at_start), (result, last, 1):
            for rows, indices, values in self.parts([event] if event else []):
                repeated = np.broadcast_to(values[:, None], (1, rounds, *values.shape[1:]))
                yield RoundValues(rows, indices, first, repeated)

    def summaries(self) -> Iterator[tuple[int, Floats]]:
        for event in self.envelopes:
            yield event.first, event.data.reshape(event.rounds, 2, -1)

    def trajectories(self) -> Floats | None:
        """(calls, rounds + 1, N, width), NaN where an agent did not get to. None for a summary."""
        if self.is_summary:
            return None
        parts = list(self.positions())
        shape = len(self._rows), self.rounds + 1, self.roster.size, self.width
        if len(parts) == 1 and parts[0].values.shape == shape:
            return parts[0].values
        trajectories = nans(*shape)
        for _, indices, first, values in parts:
            trajectories[:, first : first + values.shape[1], indices] = values
        return trajectories

    def finishes(self) -> Iterator[Finish]:
        for result in self.returned:
            is_whole = not (result.adopted or result.failure)
            yield Finish(self._rows, result.node, result.rounds, result.adopted, is_whole)

    def failures(self) -> Iterator[tuple[int, Failure]]:
        return ((result.call, result.failure) for result in self.returned if result.failure)

    @property
    def implied(self) -> Strategy | None:
        if self.spec_of_traffic is None or self.call.first_input is None:
            return None
        return self.spec_of_traffic.build(self.roster.size)

    @property
    def _row_bytes(self) -> int:
        return self.width * given.itemsize if (given := self.call.first_input) else 0

    def traffic(self, side: Side) -> Iterator[Traffic]:
        if strategy := self.implied:
            node = next(iter(self.roster.indices))
            for t, rounds in stretches(strategy, self.rounds):
                senders, receivers, parts = strategy.links(t)
                sizes = DATA_HEADER_SIZE + parts * self._row_bytes
                yield Traffic(self._rows, node, t + 1, rounds, senders, receivers, sizes)
        rows = self._rows
        for event in self.messages:
            if event.side == side:
                links = event.senders, event.receivers, event.sizes
                yield Traffic(rows, event.node, event.first, event.rounds, *links)

    def sent_by_kind(self, until: int | None = None) -> Sent:
        if (strategy := self.implied) is None:
            return super().sent_by_kind(until)
        rounds = self.rounds if until is None else min(until, self.rounds)
        if self._counted is None or self._counted[0] != rounds:
            # A strategy counts its messages without listing them, and there may be billions.
            load = strategy.total_load(rounds)
            totals = np.empty((1, 2, len(load.messages)), np.int64)
            totals[0, 0] = load.messages
            message_bytes(load, self._row_bytes, out=totals[0, 1])
            self._counted = rounds, Sent(np.zeros_like(self._rows), totals)
        return self._counted[1]

    def received(self) -> int:
        return int(self.sent_by_call()[:, 0].sum()) if self.implied else super().received()

    def wiring(self, strategy: Strategy, rounds: int) -> Ints:
        """A wiring goes by the first round that has it."""
        firsts: dict[int, int] = {}
        due = np.array([firsts.setdefault(strategy.phase(t), t) for t in range(rounds)], int)
        return np.tile(due, (len(self._rows), 1))

    def links(self, strategy: Strategy, wiring: int) -> tuple[Ints, Ints]:
        senders, receivers, _ = strategy.links(wiring)
        return senders, receivers


def stretches(strategy: Strategy, rounds: int) -> Iterator[tuple[int, int]]:
    """Each run of rounds with one wiring: its first round, from 0, and its length."""
    for _, same in groupby(range(rounds), strategy.phase):
        run = list(same)
        yield run[0], len(run)
