"""The parts of a record in memory: a roster, a call, and an attempt at a call under one roster."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import prod
from typing import Literal

import numpy as np

from ...errors import InputError
from ...network.protocol.events import (
    CallInput,
    CallResult,
    DataMessages,
    Envelope,
    PositionsByRound,
    ScatterRounds,
)
from ...strategies.base import Floats, Ints

Side = Literal["sent", "received"]
_MOST_VALUES = 1 << 31


class DamagedError(InputError):
    """The events contradict each other."""


@dataclass(eq=False)
class RosterRecord:
    """One roster, as its members reported it.

    `origin` identifies the swarm, and `epoch` is the roster's place in that swarm's sequence.
    """

    digest: str
    origin: str
    epoch: int
    size: int
    indices: dict[str, Ints] = field(default_factory=dict[str, Ints])
    """The indices of each node that has reported."""

    @property
    def is_whole(self) -> bool:
        """Whether all its members have reported."""
        return sum(map(len, self.indices.values())) >= self.size

    def nodes_at(self, indices: Ints) -> list[str]:
        """The nodes that hold any of these indices."""
        wanted = set(indices.tolist())
        if not wanted:
            return []
        return [node for node, held in self.indices.items() if not wanted.isdisjoint(held.tolist())]


@dataclass
class AttemptRecord:
    """One call under one roster."""

    _call: "weakref.ref[CallRecord]"
    """Weak: a reference cycle would keep gigabytes of positions until the garbage collector ran."""
    roster: RosterRecord
    positions: list[PositionsByRound] = field(default_factory=list[PositionsByRound])
    envelopes: list[Envelope] = field(default_factory=list[Envelope])
    messages: list[DataMessages] = field(default_factory=list[DataMessages])
    scatters: dict[str, ScatterRounds] = field(default_factory=dict[str, ScatterRounds])
    """Each node's latest. An agent's position is then its start, until it lands on the result."""

    @staticmethod
    def blank(roster: RosterRecord) -> "AttemptRecord":
        """Stands in for a roster under which no call was made."""
        return AttemptRecord(weakref.ref(_NO_CALL), roster)

    @property
    def call(self) -> "CallRecord":
        call = self._call()
        assert call is not None, "an attempt outlived its record"
        return call

    @property
    def rounds(self) -> int:
        """The last round that any agent took."""
        if self.scatters:
            return max(map(self.scatter_rounds, self.scatters))
        return max(
            (event.first + event.rounds - 1 for event in (*self.positions, *self.envelopes)),
            default=0,
        )

    def own_result(self, node: str) -> CallResult | None:
        """What a node returned, if it took every round of this attempt for that."""
        result = self.call.results.get(node)
        if result and result.roster == self.roster.digest:
            return None if result.adopted or result.failure else result
        return None

    def scatter_rounds(self, node: str) -> int:
        """A node that hosts the whole swarm sends nothing, but its result is not its start."""
        return max(self.scatters[node].rounds, self.own_result(node) is not None)

    def by_index(self, events: Iterable[CallInput | CallResult]) -> Floats:
        """A row for each index, NaN where the record has none."""
        size, width, indices = self.roster.size, self.call.width, self.roster.indices
        parts = [
            f for f in events if f.node in indices and len(f.data) == len(indices[f.node]) * width
        ]
        if len(parts) == 1 and len(indices[parts[0].node]) == size:
            return parts[0].data.reshape(size, width)
        rows = nans(size, width)
        for event in parts:
            rows[indices[event.node]] = event.data.reshape(len(indices[event.node]), width)
        return rows

    def inputs(self) -> Floats:
        return self.by_index(self.call.inputs.values())

    def results(self) -> Floats:
        digest = self.roster.digest
        return self.by_index(f for f in self.call.results.values() if f.roster == digest)

    def pieces(self) -> Iterator[tuple[Ints, int, Floats]]:
        """Recorded positions as they came: indices, first round, and (rounds, agents, width)."""
        width = self.call.width
        for node in self.scatters:
            indices, last = self.roster.indices[node], self.scatter_rounds(node)
            start, result = self.call.inputs.get(node), self.own_result(node)
            for event, first, end in (start, 0, last + (not result)), (result, last, last + 1):
                if event and len(event.data) == len(indices) * width:
                    rows = event.data.reshape(len(indices), width)
                    yield indices, first, np.broadcast_to(rows, (end - first, *rows.shape))
        for event in self.positions:
            indices = self.roster.indices[event.node]
            if len(event.data) == event.rounds * len(indices) * width:
                yield indices, event.first, event.data.reshape(event.rounds, len(indices), width)

    def trajectories(self) -> Floats | None:
        """(rounds + 1, N, width), NaN for rounds an agent did not reach. None for a summary."""
        if self.envelopes:
            return None
        shape = (self.rounds + 1, self.roster.size, self.call.width)
        pieces = list(self.pieces())
        if len(pieces) == 1 and pieces[0][2].shape == shape:
            return pieces[0][2]
        positions = nans(*shape)
        for indices, first, rows in pieces:
            positions[first : first + len(rows), indices] = rows
        return positions

    def envelope(self) -> Floats:
        """(rounds + 1, 2, width): each coordinate's lowest and highest recorded value."""
        bounds = nans(self.rounds + 1, 2, self.call.width)
        for event in self.envelopes:
            bounds[event.first : event.first + event.rounds] = event.data.reshape(
                event.rounds, 2, -1
            )
        for _, first, rows in self.pieces():
            some = bounds[first : first + len(rows)]
            low, high = extremes(rows)
            some[:, 0], some[:, 1] = np.fmin(some[:, 0], low), np.fmax(some[:, 1], high)
        return bounds


def extremes(rows: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest values over the agents, which are the second axis from the end."""
    if 1 < rows.shape[-1] <= 8 and rows.shape[-2] > 1000:
        # NumPy is slow to reduce over a long axis when the last one is short.
        columns = [rows[..., column] for column in range(rows.shape[-1])]
        return np.stack([c.min(-1) for c in columns], -1), np.stack(
            [c.max(-1) for c in columns], -1
        )
    return rows.min(-2), rows.max(-2)


def gap(high: Floats, low: Floats) -> Floats:
    """high − low, but 0 between equal infinities, which a min, max or exchange may hold."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(high == low, 0.0, high - low)


def largest_finite(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))


def nans(*shape: int) -> Floats:
    if prod(shape) > _MOST_VALUES:
        raise DamagedError(f"the record calls for an array of shape {shape}, too large to open")
    return np.full(shape, np.nan)


@dataclass
class CallRecord:
    """One collective call: each node's input and result, and an attempt for each roster."""

    number: int
    inputs: dict[str, CallInput] = field(default_factory=dict[str, CallInput])
    results: dict[str, CallResult] = field(default_factory=dict[str, CallResult])
    by_roster: dict[str, AttemptRecord] = field(default_factory=dict[str, AttemptRecord])

    @property
    def first_input(self) -> CallInput | None:
        """One node's input, which stands for the operation, float size and shape of all."""
        return next(iter(self.inputs.values()), None)

    @property
    def request(self) -> str:
        return self.first_input.request if self.first_input else "mean"

    @property
    def width(self) -> int:
        first_input = self.first_input
        return (
            0
            if first_input is None
            else prod(first_input.shape) + (first_input.request == "weighted")
        )

    @property
    def attempts(self) -> list[AttemptRecord]:
        return sorted(self.by_roster.values(), key=lambda attempt: attempt.roster.epoch)


_NO_CALL = CallRecord(0)
