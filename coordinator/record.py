"""A record in memory: the facts that agents told, arranged by node, roster and call."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Literal

import numpy as np

from ..errors import InputError
from ..network.facts import Arrived, Began, Ended, Fact, Left, Linked, Moved, Seated, Setup, Spanned
from ..network.ledger import Line
from ..network.messages import Model
from ..strategies.base import Floats, Ints

Side = Literal["sent", "received"]
_MOST_VALUES = 1 << 31


class DamagedError(InputError):
    """The facts contradict each other."""


class Header(Model):
    """What the program that made the record knew, beyond what agents told it."""

    engine: str = "live"
    seed: int | None = None
    labels: tuple[str, ...] | None = None
    """Names from the input file, by row."""
    columns: tuple[str, ...] | None = None
    scenario: dict[str, object] | None = None
    complete: bool = False
    """False while it is written, and for ever if the coordinator was killed."""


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

    call: "CallRecord"
    roster: RosterRecord
    moved: list[Moved] = field(default_factory=list[Moved])
    spanned: list[Spanned] = field(default_factory=list[Spanned])
    linked: list[Linked] = field(default_factory=list[Linked])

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


class Record:
    """A coordinator may hear more than one run of a swarm. It keeps all, and shows the first."""

    def __init__(self, header: Header, facts: Iterable[Fact] = ()) -> None:
        self.header = header
        self.facts: list[Fact] = []
        self.nodes: dict[str, Arrived] = {}
        self.exits: dict[str, Left] = {}
        self.counts: dict[str, tuple[Line, ...]] = {}
        """Each node's control traffic."""
        self._rosters: dict[str, RosterRecord] = {}
        self._origins: dict[str, str] = {}
        self._calls: dict[str, dict[int, CallRecord]] = {}
        self._first_to_finish: str | None = None
        for fact in facts:
            self.add(fact)

    def add(self, fact: Fact) -> None:
        """Take a fact, or raise DamagedError if it cannot be true."""
        if isinstance(fact, Arrived):
            if fact.names is not None and len(fact.names) != fact.agents:
                raise DamagedError("a process has more or fewer names than agents")
            self.nodes[fact.node] = fact
        elif fact.node not in self.nodes:
            raise DamagedError(f"the table {fact.table} names a process that never arrived")
        elif isinstance(fact, Left):
            self.exits[fact.node] = fact
        elif isinstance(fact, Seated):
            self._seat(fact)
        elif isinstance(fact, Began | Moved | Spanned | Linked | Ended):
            self._add_to_call(fact)
        self.facts.append(fact)

    def write(self, facts: Iterable[Fact], counts: Mapping[str, tuple[Line, ...]]) -> None:
        for fact in facts:
            self.add(fact)
        self.counts.update(counts)

    def _seat(self, fact: Seated) -> None:
        blank = RosterRecord(fact.roster, fact.origin, fact.epoch, fact.size)
        roster, indices = self._rosters.get(fact.roster, blank), fact.indices
        if len(indices) != self.nodes[fact.node].agents or not len(indices):
            raise DamagedError("a process has more or fewer indices than agents")
        if roster.size != fact.size or indices.min() < 0 or indices.max() >= roster.size:
            raise DamagedError(f"an index lies outside roster {fact.roster}")
        roster.seats[fact.node] = indices
        self._rosters[fact.roster], self._origins[fact.node] = roster, fact.origin

    def _add_to_call(self, fact: Began | Moved | Spanned | Linked | Ended) -> None:
        if fact.node not in self._origins:
            raise DamagedError(f"the table {fact.table} names a process that is in no roster")
        origin, agents = self._origins[fact.node], self.nodes[fact.node].agents
        call = self._calls.setdefault(origin, {}).setdefault(fact.call, CallRecord(fact.call))
        if isinstance(fact, Began):
            if len(fact.data) != agents * (prod(fact.shape) + (fact.request == "weighted")):
                raise DamagedError(f"the inputs of call {fact.call} do not have their stated shape")
            call.inputs[fact.node] = fact
            return
        roster = self._rosters.get(fact.roster)
        if roster is None or fact.node not in roster.seats:
            raise DamagedError(f"the table {fact.table} names an unknown roster, {fact.roster}")
        self._check_sizes(fact, call.inputs.get(fact.node), roster)
        attempt = call.by_roster.setdefault(fact.roster, Attempt(call, roster))
        if isinstance(fact, Ended):
            call.results[fact.node] = fact
            self._first_to_finish = self._first_to_finish or origin
        elif isinstance(fact, Moved):
            attempt.moved.append(fact)
        elif isinstance(fact, Spanned):
            attempt.spanned.append(fact)
        else:
            attempt.linked.append(fact)

    def _check_sizes(
        self, fact: Moved | Spanned | Linked | Ended, began: Began | None, roster: RosterRecord
    ) -> None:
        if isinstance(fact, Linked):
            ends = fact.senders, fact.receivers
            fits = (
                len(fact.senders) == len(fact.receivers) == len(fact.sizes) > 0 and fact.first > 0
            )
            fits = fits and all(end.min() >= 0 and end.max() < roster.size for end in ends)
        elif began is None:
            fits = True
        elif isinstance(fact, Spanned):
            fits = len(fact.data) * self.nodes[fact.node].agents == 2 * fact.rounds * len(
                began.data
            )
        else:
            fits = len(fact.data) == len(began.data) * (
                fact.rounds if isinstance(fact, Moved) else 1
            )
        if not fits:
            raise DamagedError(f"a row of the table {fact.table} has arrays of the wrong size")

    @property
    def origin(self) -> str | None:
        return self._first_to_finish or next(iter(self._origins.values()), None)

    @property
    def rosters(self) -> list[RosterRecord]:
        ours = (roster for roster in self._rosters.values() if roster.origin == self.origin)
        return sorted(ours, key=lambda roster: roster.epoch)

    @property
    def calls(self) -> list[CallRecord]:
        calls = self._calls.get(self.origin or "", {})
        return [calls[number] for number in sorted(calls)]

    @property
    def members(self) -> list[str]:
        """The nodes of this run: those in its rosters, or all if none was formed."""
        origin = self.origin
        return [node for node in self.nodes if self._origins.get(node) == origin]

    @property
    def setup(self) -> Setup | None:
        return next((self.nodes[node].setup for node in self.members), None)

    def names_of(self, node: str) -> list[str]:
        """The names of a node's agents: those of the input file, if `run` had any."""
        arrived, labels = self.nodes[node], self.header.labels
        names = arrived.names or map(str, range(arrived.agents))
        if labels is None:
            return list(names)
        return [labels[int(n)] if n.isdecimal() and int(n) < len(labels) else n for n in names]

    def names(self, roster: RosterRecord) -> list[str]:
        """By index; "" for an agent that never reported."""
        names = [""] * roster.size
        for node, indices in roster.seats.items():
            for index, name in zip(indices.tolist(), self.names_of(node), strict=True):
                names[index] = name
        return names

    def describe(self, roster: RosterRecord, index: int) -> str:
        name = self.names(roster)[index]
        return f"agent {index}" if name in ("", str(index)) else f"agent {index} ({name})"
