"""A record in memory: the facts that agents told, arranged by node, roster and call."""

import weakref
from collections.abc import Iterable, Mapping
from math import prod

from ..network.facts import Arrived, Began, Ended, Fact, Left, Linked, Moved, Seated, Setup, Spanned
from ..network.ledger import Line
from ..network.messages import Model
from .attempt import Attempt, CallRecord, DamagedError, RosterRecord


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
        attempt = call.by_roster.setdefault(fact.roster, Attempt(weakref.ref(call), roster))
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
