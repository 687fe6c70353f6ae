"""A record in memory: its events, checked and indexed."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from math import prod
from typing import Annotated, Any, cast

import numpy as np
from pydantic import AfterValidator, Field

from ...network.protocol.budgets import LimitExceeded
from ...network.protocol.events import (
    CallInput,
    CallResult,
    DataMessages,
    Envelope,
    Event,
    LogBatch,
    MoveBatch,
    NodeExit,
    NodeJoined,
    PositionsByRound,
    ProgramEnded,
    RosterInstalled,
    ScatterRounds,
    Setup,
    StepBatch,
    TimedTraffic,
    Timing,
)
from ...network.protocol.ledger import Line
from ...network.protocol.messages import Model
from ...strategies.base import Ints
from ...strategies.coo import distinct
from ..budget import read_budget
from .calls import AttemptRecord, CallEvent, CallRecord
from .repeats import AllCalls, Example, Repeats, Stack, alike_among, holds
from .roster import RosterRecord
from .series import DamagedError
from .spool import Spool

_EVENTS_PER_NODE = 1024
"""Repeats are looked for when this many more have come, and as many as the last search left."""


def _checked_json(returned: str) -> str:
    try:
        json.loads(returned)
    except (ValueError, RecursionError):
        raise DamagedError("what a program returned is not JSON") from None
    return returned


def _wrong_size(event: Event) -> DamagedError:
    return DamagedError(f"a row of the table {event.table} has arrays of the wrong size")


class ProgramEnding(Model):
    """What a program returned, as JSON, or the error that ended it."""

    returned: Annotated[str, AfterValidator(_checked_json)] = "null"
    error: str | None = None


class Header(Model):
    """What the program that made the record knew, beyond what agents told it."""

    engine: str = "live"
    seed: int | None = None
    labels: tuple[str, ...] | None = None
    """Names from the positions, or else from the graph, by row."""
    columns: tuple[str, ...] | None = None
    scenario: dict[str, object] | None = None
    program: str | None = None
    """The name of the user's program, if the agents ran one."""
    complete: bool = False
    """False while it is written, and for ever if the coordinator was killed."""
    endings: dict[str, ProgramEnding] = Field(default_factory=dict[str, ProgramEnding])
    """By agent: how a program ended, if the engine saw an end that the agent did not report."""
    struck: tuple[str, ...] | None = None
    """The agents that staged faults hit. None if whoever made the record does not know."""
    missed_faults: tuple[str, ...] = ()
    """The faults that were asked for and never happened, in words."""
    budget: Annotated[dict[str, int], AfterValidator(read_budget)] = Field(default_factory=dict)


class Record:
    """The events of a run, indexed by node, roster and call.

    A coordinator may hear several swarms of one name, each with its own origin. All their events
    are kept, but `rosters`, `calls` and `members` describe the first to return a result.
    """

    def __init__(self, header: Header, events: Iterable[Event] = ()) -> None:
        self.header = header
        self.distinct_events: list[Event] = []
        """All but those of the `repeats`."""
        self.repeats: list[Repeats] = []
        self.nodes: dict[str, NodeJoined] = {}
        self.exits: dict[str, NodeExit] = {}
        self.counts: dict[str, tuple[Line, ...]] = {}
        """Each node's control traffic."""
        self.rosters_by_digest: dict[str, RosterRecord] = {}
        """Of every origin."""
        self.histories: dict[str, list[RosterRecord]] = {}
        """The rosters that each node installed, in order."""
        self.steps: list[StepBatch] = []
        """Mixes and exchanges, of every origin. `calls` has only the swarm-wide calls."""
        self.logs: list[LogBatch] = []
        self.traffic: list[TimedTraffic] = []
        self.moves: list[MoveBatch] = []
        self.endings: dict[str, ProgramEnded] = {}
        self.timings: dict[tuple[str, str], Timing] = {}
        """The latest for each node and roster."""
        self._origins: dict[str, str] = {}
        self._calls: dict[str, dict[int, CallRecord]] = {}
        self._first_to_finish: str | None = None
        self._searched = 0
        """How many `distinct_events` the last search for repeats left."""
        for event in events:
            self.add(event)

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, (self.header, self.events), {"counts": self.counts}

    def with_header(self, header: Header) -> "Record":
        """A record that shares these events. Nothing may be added to either afterwards."""
        record = Record(header)
        vars(record).update(vars(self), header=header)
        return record

    def add(self, event: Event) -> None:
        """Add an event, or raise DamagedError if it cannot be true."""
        if isinstance(event, NodeJoined):
            if event.names is not None and len(event.names) != event.agents:
                raise DamagedError("a process has more or fewer names than agents")
            self.nodes[event.node] = event
        elif event.node not in self.nodes:
            raise DamagedError(f"the table {event.table} names a process that never arrived")
        elif isinstance(event, NodeExit):
            self.exits[event.node] = event
        elif isinstance(event, RosterInstalled):
            self._add_roster(event)
        elif isinstance(event, CallEvent):
            self._add_to_call(event)
        elif isinstance(event, StepBatch):
            self._add_steps(event)
        elif isinstance(event, ProgramEnded):
            self._add_ending(event)
        elif isinstance(event, LogBatch):
            if not event.fits(self.nodes[event.node].agents):
                raise _wrong_size(event)
            self.logs.append(event)
        elif isinstance(event, TimedTraffic):
            if not event.fits(self.nodes[event.node].agents):
                raise _wrong_size(event)
            self.traffic.append(event)
        elif isinstance(event, MoveBatch):
            if not event.fits(len(self._roster_of(event, event.roster).indices[event.node])):
                raise _wrong_size(event)
            self.moves.append(event)
        elif isinstance(event, Timing):
            self.timings[event.node, event.roster] = event
        self.distinct_events.append(event)

    def write(self, events: Iterable[Event], counts: Mapping[str, tuple[Line, ...]]) -> None:
        for event in events:
            self.add(event)
        self.counts.update(counts)
        if len(self.distinct_events) > 2 * self._searched + _EVENTS_PER_NODE * len(self.nodes):
            self._gather_repeats()

    @cached_property
    def _spool(self) -> Spool:
        return Spool()

    def _gather_repeats(self) -> None:
        """Hold alike calls together, so that a long run stays small."""
        events, calls = self.distinct_events, self._calls.get(self.origin or "", {})
        by_call: dict[int, list[CallEvent]] = {}
        is_one_swarm = len({roster.origin for roster in self.rosters_by_digest.values()}) == 1
        for event in events:
            if is_one_swarm and isinstance(event, CallEvent):
                by_call.setdefault(event.call, []).append(event)
        whole = (
            (call, by_call[number])
            for number in sorted(by_call)
            if (call := calls.get(number))
            and call.is_plain
            and call.event_count == len(by_call[number])
        )
        found = list(alike_among(whole, {series.example for series in self.repeats}, self._spool))
        self.repeats += found
        gone = {calls.pop(number).number for series in found for number in series.calls.tolist()}
        events[:] = [e for e in events if not (isinstance(e, CallEvent) and e.call in gone)]
        self._searched = len(events)

    def _add_roster(self, event: RosterInstalled) -> None:
        new = RosterRecord(event.roster, event.origin, event.epoch, event.size)
        roster, indices = self.rosters_by_digest.get(event.roster, new), event.indices
        if len(indices) != self.nodes[event.node].agents or not len(indices):
            raise DamagedError("a process has more or fewer indices than agents")
        if roster.size != event.size or indices.min() < 0 or indices.max() >= roster.size:
            raise DamagedError(f"an index lies outside roster {event.roster}")
        roster.indices[event.node] = indices
        if event.time is not None:
            roster.installed[event.node] = event.time
        if (abandoned := self._origins.get(event.node, event.origin)) != event.origin:
            # Its first roster never took effect. A call that it had begun starts again here.
            for number, call in self._calls.get(abandoned, {}).items():
                if event.node in call.inputs and event.node not in call.results:
                    self._call(event.origin, number).inputs[event.node] = call.inputs[event.node]
        self.histories.setdefault(event.node, []).append(roster)
        self.rosters_by_digest[event.roster], self._origins[event.node] = roster, event.origin

    def _call(self, origin: str, number: int) -> CallRecord:
        calls = self._calls.setdefault(origin, {})
        if number not in calls:
            calls[number] = CallRecord(number)
        return calls[number]

    def _roster_of(self, event: Event, digest: str) -> RosterRecord:
        roster = self.rosters_by_digest.get(digest)
        if roster is None or event.node not in roster.indices:
            raise DamagedError(f"the table {event.table} names an unknown roster, {digest}")
        return roster

    def _add_steps(self, batch: StepBatch) -> None:
        roster = self._roster_of(batch, batch.roster)
        may_lack_values = self.header.engine == "array"
        fits = batch.fits(roster.size, roster.indices[batch.node])
        if not (fits and (batch.has_values or may_lack_values)):
            raise _wrong_size(batch)
        batch.model_fields_set.clear()  # With a radius a batch is one step, and this is half of it.
        self.steps.append(batch)
        if batch.has_results:
            self._first_to_finish = self._first_to_finish or roster.origin

    def _add_ending(self, ending: ProgramEnded) -> None:
        returned, agents = (
            json.loads(_checked_json(ending.returned)),
            self.nodes[ending.node].agents,
        )
        if ending.shape is not None:
            if returned is None:
                fits = len(ending.data) == agents * prod(ending.shape)
            else:
                fits = isinstance(returned, list) and len(cast("list[Any]", returned)) == agents
            if not fits:
                raise _wrong_size(ending)
        self.endings[ending.node] = ending

    def _add_to_call(self, event: CallEvent) -> None:
        if event.node not in self._origins:
            raise DamagedError(f"the table {event.table} names a process that is in no roster")
        origin, agents = self._origins[event.node], self.nodes[event.node].agents
        if isinstance(event, CallInput):
            if len(event.data) != agents * (prod(event.shape) + (event.request == "weighted")):
                raise DamagedError(
                    f"the inputs of call {event.call} do not have their stated shape"
                )
            self._call(origin, event.call).inputs[event.node] = event
            return
        roster = self._roster_of(event, event.roster)
        call = self._call(roster.origin, event.call)
        if not isinstance(event, ScatterRounds):
            self._check_sizes(event, call.inputs.get(event.node), roster)
        if (attempt := call.by_roster.get(event.roster)) is None:
            spec = self.nodes[event.node].setup.strategy
            # A reader may not have a user's class, so the array engine records its messages.
            implied = spec if self.is_one_array and not spec.is_custom else None
            attempt = call.by_roster[event.roster] = AttemptRecord(roster, call, implied)
        call.file(event, attempt)
        if isinstance(event, CallResult):
            self._first_to_finish = self._first_to_finish or roster.origin

    def add_alike(self, number: int, events: Sequence[CallEvent], stacks: Iterable[Stack]) -> None:
        """Add calls that are like one that is here, and which has these events."""
        call = self._calls.get(self.origin or "", {}).get(number)
        if call is not None and call.is_plain:
            example = Example(call.attempts[0], events)
            self.repeats += (Repeats(example, stack) for stack in stacks)
            return
        for stack in stacks:
            for each in stack.events(events):
                for event in each:
                    self.add(event)

    def _check_sizes(
        self,
        event: PositionsByRound | Envelope | DataMessages | CallResult,
        call_input: CallInput | None,
        roster: RosterRecord,
    ) -> None:
        if isinstance(event, DataMessages):
            ends = event.senders, event.receivers
            fits = (
                event.first > 0
                and len(event.senders) == len(event.receivers) == len(event.sizes) > 0
                # Read as unsigned, a negative index is too large.
                and all(end.view(f"u{end.itemsize}").max() < roster.size for end in ends)
            )
        elif call_input is None:
            fits = True
        elif isinstance(event, Envelope):
            agents = self.nodes[event.node].agents
            fits = len(event.data) * agents == 2 * event.rounds * len(call_input.data)
        else:
            rounds = event.rounds if isinstance(event, PositionsByRound) else 1
            fits = len(event.data) == rounds * len(call_input.data)
        if not fits:
            raise _wrong_size(event)

    @property
    def origin(self) -> str | None:
        return self._first_to_finish or next(iter(self._origins.values()), None)

    @property
    def rosters(self) -> list[RosterRecord]:
        ours = (
            roster for roster in self.rosters_by_digest.values() if roster.origin == self.origin
        )
        return sorted(ours, key=lambda roster: roster.epoch)

    @property
    def distinct_calls(self) -> list[CallRecord]:
        """The swarm-wide calls in order, less the `repeats`, for which later ones stand."""
        calls = self._calls.get(self.origin or "", {})
        return [calls[number] for number in sorted(calls)]

    def call_numbers(self, others: Sequence[Ints] = ()) -> Sequence[int]:
        """Of all the swarm-wide calls, and these others, in order. A range if none is missing."""
        single = np.array(list(self._calls.get(self.origin or "", ())), np.int64)

        def parts() -> Iterator[Ints]:
            return filter(len, chain([single], others, (each.calls for each in self.repeats)))

        if not (spans := [(int(part.min()), int(part.max()), len(part)) for part in parts()]):
            return []
        lows, highs, counts = zip(*spans, strict=True)
        if len(numbers := range(min(lows), max(highs) + 1)) <= sum(counts):
            is_here = np.zeros(len(numbers), bool)
            for part in parts():
                is_here[part - numbers.start] = True
            if is_here.all():
                return numbers
        return distinct(*parts()).tolist()

    @property
    def calls(self) -> Sequence[CallRecord]:
        """All the swarm-wide calls in order. In a long run it is slow to go through them all."""
        return AllCalls(self.call_numbers(), self.call)

    def call(self, number: int) -> CallRecord | None:
        """None for a mix, an exchange, or a call that the record lacks."""
        if call := self._calls.get(self.origin or "", {}).get(number):
            return call
        ours = (series for series in self.repeats if holds(series.calls, number))
        return next((series.single(number) for series in ours), None)

    def each_event(self) -> Iterator[Event]:
        """Those of the `repeats` are built one call at a time."""
        return chain(self.distinct_events, *(series.events() for series in self.repeats))

    @property
    def events(self) -> list[Event]:
        return list(self.each_event())

    @property
    def members(self) -> list[str]:
        """The nodes of this run: those in its rosters, or all if none was formed."""
        origin = self.origin
        return [node for node in self.nodes if self._origins.get(node) == origin]

    @property
    def is_program(self) -> bool:
        """Whether the agents ran a program, or did what only a program does."""
        return self.header.program is not None or bool(self.steps or self.logs or self.endings)

    @property
    def is_one_array(self) -> bool:
        """Whether the array engine stepped one average, for which it forms no real roster."""
        return self.header.engine == "array" and self.header.program is None

    @property
    def setup(self) -> Setup | None:
        return next((self.nodes[node].setup for node in self.members), None)

    def label(self, name: str) -> str:
        """An agent's name as it is shown: that in the input file, if `run` had any."""
        labels = self.header.labels or ()
        return labels[int(name)] if name.isdecimal() and int(name) < len(labels) else name

    def names_of(self, node: str, *, labelled: bool = True) -> list[str]:
        """The names of a node's agents, as shown or else as they know them."""
        joined = self.nodes[node]
        names = joined.names or map(str, range(joined.agents))
        return list(map(self.label, names) if labelled and self.header.labels else names)

    def names(self, roster: RosterRecord, *, labelled: bool = True) -> list[str]:
        """By index; "" for an agent that never reported."""
        names = [""] * roster.size
        for node, indices in roster.indices.items():
            ours = self.names_of(node, labelled=labelled)
            for index, name in zip(indices.tolist(), ours, strict=True):
                names[index] = name
        return names

    def describe(self, roster: RosterRecord, index: int) -> str:
        name = self.name_at(roster, index)
        return f"the agent with index {index}" if name is None else f"agent {name}"

    def name_at(self, roster: RosterRecord, index: int) -> str | None:
        for node, indices in roster.indices.items():
            for row in (indices == index).nonzero()[0].tolist():
                names = self.nodes[node].names
                return self.label(names[int(row)] if names else str(row))
        return None

    def named(self, breach: LimitExceeded, roster: RosterRecord | None) -> LimitExceeded:
        """The breach with its agent's name. Agents know each other by index, and no labels."""
        name = breach.name and self.label(breach.name)
        if roster and breach.agent is not None:
            name = self.name_at(roster, breach.agent)
        return breach.model_copy(update={"name": name})

    def breach_at_exit(self, left: NodeExit) -> LimitExceeded | None:
        breach, history = left.failure and left.failure.breach, self.histories.get(left.node)
        return breach and self.named(breach, history[-1] if history else None)
