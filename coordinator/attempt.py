"""The parts of a record: a roster, a call, and one attempt at that call under one roster."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import prod
from typing import Literal

import numpy as np

from ..errors import InputError
from ..network.facts import Began, Ended, Linked, Moved, Spanned
from ..strategies.base import Floats, Ints

Side = Literal["sent", "received"]
_MOST_VALUES = 1 << 31


class DamagedError(InputError):
    """The facts contradict each other."""


@dataclass(eq=False)
class RosterRecord:
    digest: str
    origin: str
    epoch: int
    size: int
    seats: dict[str, Ints] = field(default_factory=dict[str, Ints])
    """The indices of each node that has reported."""


@dataclass
class Attempt:
    """One call under one roster."""

    _call: "weakref.ref[CallRecord]"
    """Weak, or a dropped run would keep gigabytes of positions until the next collection."""
    roster: RosterRecord
    moved: list[Moved] = field(default_factory=list[Moved])
    spanned: list[Spanned] = field(default_factory=list[Spanned])
    linked: list[Linked] = field(default_factory=list[Linked])

    @staticmethod
    def blank(roster: RosterRecord) -> "Attempt":
        """Stands in for a roster under which no call was made."""
        return Attempt(weakref.ref(_NO_CALL), roster)

    @property
    def call(self) -> "CallRecord":
        call = self._call()
        assert call is not None, "an attempt outlived its record"
        return call

    @property
    def rounds(self) -> int:
        """The last round that any agent took."""
        return max(
            (fact.first + fact.rounds - 1 for fact in (*self.moved, *self.spanned)), default=0
        )

    def _by_index(self, facts: Iterable[Began | Ended]) -> Floats:
        """A row for each index, NaN where the record has none."""
        size, width, seats = self.roster.size, self.call.width, self.roster.seats
        parts = [f for f in facts if f.node in seats and len(f.data) == len(seats[f.node]) * width]
        if len(parts) == 1 and len(seats[parts[0].node]) == size:
            return parts[0].data.reshape(size, width)
        rows = _blank(size, width)
        for fact in parts:
            rows[seats[fact.node]] = fact.data.reshape(len(seats[fact.node]), width)
        return rows

    def inputs(self) -> Floats:
        return self._by_index(self.call.inputs.values())

    def results(self) -> Floats:
        digest = self.roster.digest
        return self._by_index(f for f in self.call.results.values() if f.roster == digest)

    def pieces(self) -> Iterator[tuple[Ints, int, Floats]]:
        """Recorded positions as they came: indices, first round, and (rounds, agents, width)."""
        width = self.call.width
        for fact in self.moved:
            indices = self.roster.seats[fact.node]
            if len(fact.data) == fact.rounds * len(indices) * width:
                yield indices, fact.first, fact.data.reshape(fact.rounds, len(indices), width)

    def trajectories(self) -> Floats | None:
        """(rounds + 1, N, width), NaN where an agent did not get. None for a summary."""
        if self.spanned:
            return None
        shape = (self.rounds + 1, self.roster.size, self.call.width)
        pieces = list(self.pieces())
        if len(pieces) == 1 and pieces[0][2].shape == shape:
            return pieces[0][2]
        positions = _blank(*shape)
        for indices, first, rows in pieces:
            positions[first : first + len(rows), indices] = rows
        return positions

    def envelope(self) -> Floats:
        """(rounds + 1, 2, width): each coordinate's lowest and highest recorded value."""
        bounds = _blank(self.rounds + 1, 2, self.call.width)
        for fact in self.spanned:
            bounds[fact.first : fact.first + fact.rounds] = fact.data.reshape(fact.rounds, 2, -1)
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


def _blank(*shape: int) -> Floats:
    if prod(shape) > _MOST_VALUES:
        raise DamagedError(f"the record calls for an array of shape {shape}, too large to open")
    return np.full(shape, np.nan)


@dataclass
class CallRecord:
    number: int
    inputs: dict[str, Began] = field(default_factory=dict[str, Began])
    results: dict[str, Ended] = field(default_factory=dict[str, Ended])
    by_roster: dict[str, Attempt] = field(default_factory=dict[str, Attempt])

    @property
    def form(self) -> Began | None:
        """One node's input, which stands for the operation, float size and shape of all."""
        return next(iter(self.inputs.values()), None)

    @property
    def width(self) -> int:
        form = self.form
        return 0 if form is None else prod(form.shape) + (form.request == "weighted")

    @property
    def attempts(self) -> list[Attempt]:
        return sorted(self.by_roster.values(), key=lambda attempt: attempt.roster.epoch)

    @property
    def decisive(self) -> Attempt | None:
        """The latest attempt that gave a result, or else the latest."""
        named = {fact.roster for fact in self.results.values()}
        attempts = self.attempts
        return ([a for a in attempts if a.roster.digest in named] or attempts or [None])[-1]


_NO_CALL = CallRecord(0)
