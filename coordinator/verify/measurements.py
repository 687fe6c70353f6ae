"""The figures of a whole record: its strategy, its last call, and the limit that stopped it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SwarmError
from ...network.protocol.budgets import LimitExceeded
from ...network.protocol.events import NodeExit
from ...strategies.base import LIMIT_TOLERANCE, Floats, Strategy
from ...strategies.coo import SUM_TOLERANCE
from ...strategies.radius import PLAIN_PROGRAM, Radius
from ...strategies.spec import StrategySpec
from ...wording import natural
from ..record.calls import AttemptRecord, CallRecord
from ..record.log import Log
from ..record.model import Record
from ..record.moves import Moves
from ..record.roster import RosterRecord
from ..record.series import CallSeries, disagreement
from ..record.steps import StepSeries, step_series
from ..record.timed import TrafficTimes
from .accuracy import LARGEST, Measure
from .budget import BudgetUse, Spending, budget_use
from .lineage import Lineage
from .program import ProgramVerdict
from .replay import STEP_ERROR
from .seconds import seconds
from .tracks import Track, tracks
from .traffic import Messages, RunningTotals
from .unreported import unreported
from .weights import neither_sum_is_one, separate_parts

_ROUNDED_WEIGHTS = 1e-6
"""How far from 1 the weights of a mix may sum, so that those made in float32 pass."""


class LastStep(NamedTuple):
    """A program's last mix or exchange: its roster, and what each agent held after it."""

    roster: RosterRecord
    values: Floats
    spread: float | None
    """None if too few agents have passed a value to tell."""
    scale: float
    """The largest value that was passed to a call of its series."""


class Measurements:
    """What a record shows, before any judgement. Single figures describe the last call.

    That is the last swarm-wide call, or the last mix or exchange if a program made no other.

    `strategy` is needed only for a user's class, which a record names but never imports.
    `replay=False` skips checking the rounds, for a record that the same rule has just computed.
    """

    def __init__(
        self,
        record: Record,
        strategy: StrategySpec | None = None,
        *,
        replay: bool = True,
        program: ProgramVerdict | None = None,
    ) -> None:
        self.record, self.replay = record, replay
        self.program = program or ProgramVerdict(record)
        self.setup = record.setup
        self.spec = self.setup.strategy.seeded(record.header.seed) if self.setup else None
        if strategy is not None and self.spec is not None:
            if strategy.name.split(":")[-1] != self.spec.name.split(":")[-1]:
                raise InputError(
                    f"this record is of strategy {self.spec.name}, not {strategy.name}"
                )
            if self.spec.is_custom:
                self.spec = self.spec.model_copy(update={"rule": strategy.rule})
        self._strategies: dict[RosterRecord, Strategy | None] = {}

    @cached_property
    def steps(self) -> list[StepSeries]:
        return step_series(self.record, self.moves)

    @cached_property
    def series(self) -> list[CallSeries]:
        """Every call of every kind, under every roster."""
        return [*self._attempts(self.record.distinct_calls), *self.steps]

    def _attempts(self, calls: list[CallRecord]) -> list[AttemptRecord]:
        """Those of these calls and of their repeats, in order of first call."""
        found = [attempt for call in calls for attempt in call.attempts]
        examples = set(found)
        found += [series for series in self.record.repeats if series.example.attempt in examples]
        return sorted(found, key=lambda attempt: attempt.calls[0])

    def series_of(self, call: int | None) -> list[CallSeries]:
        """One call under each roster that took it up, or with None all of `series`."""
        if call is None:
            return self.series
        if call not in (numbers := self.call_numbers):
            has = f"calls {numbers[0]} to {numbers[-1]}" if numbers else "no calls"
            if len(numbers) == 1:
                has = f"only call {numbers[0]}"
            raise InputError(f"there is no call {call}: the record has {has}")
        return [series.only(call) for series in self.series if call in series.calls]

    @cached_property
    def attempted_calls(self) -> list[CallRecord]:
        """The swarm-wide calls that should have a result. None, if no call at all has one."""
        finished = [call for call in self.record.distinct_calls if call.results]
        # In a program, an agent may well leave or crash in a call that nobody finishes.
        return finished if self.record.is_program or not finished else self.record.distinct_calls

    @cached_property
    def judged_calls(self) -> list[CallRecord]:
        return [call for call in self.attempted_calls if not self._is_recorded_in_part(call)]

    @cached_property
    def judged_attempts(self) -> list[AttemptRecord]:
        return self._attempts(self.judged_calls)

    @property
    def judged_series(self) -> list[CallSeries]:
        return [*self.steps, *self.judged_attempts]

    def _is_recorded_in_part(self, call: CallRecord) -> bool:
        """Whether reports of a call are missing, or it was abandoned by agents that all left."""
        if self.last is None or call is self.last.attempt.call:
            return False
        last = self.last.attempt.call.number
        if not self.record.header.complete and call.number > last:
            return True
        if not call.results:
            exits = [self.record.exits.get(node) for node in call.inputs]
            return call.number < last or all(left and left.status == 0 for left in exits)
        # Calls come in order, so a node with a later call finished this one, and its report of the
        # result was lost.
        if any(self.latest_calls[node] > call.number for node in call.inputs.keys() - call.results):
            return True
        attempt = self.lineage.final_attempt(call)
        has_failed = any(result.failure for result in call.results.values())
        return not has_failed and attempt is not None and not attempt.has_all_inputs

    @cached_property
    def messages(self) -> Messages:
        return Messages(self.record, self.series)

    @property
    def running_totals(self) -> RunningTotals:
        return self.messages.running_totals

    @cached_property
    def traffic_times(self) -> TrafficTimes:
        return TrafficTimes(self.record)

    @cached_property
    def spending(self) -> Spending:
        lacking = unreported(self.record, self.series)
        return Spending(self.record, self.messages, self.traffic_times, lacking)

    @cached_property
    def budget_use(self) -> list[BudgetUse]:
        if not self.record.header.budget:  # which saves counting millions of agents' traffic
            return []
        times, calls = self.traffic_times, self.call_numbers
        return list(budget_use(self.record, self.messages, self.spending, times, calls))

    @cached_property
    def log(self) -> Log:
        return Log(self.record)

    @cached_property
    def moves(self) -> Moves:
        return Moves(self.record)

    def places_of(self, move: int) -> Radius:
        """A move's places and links. Of a swarm that split, those in the main chain."""
        roster = max(self.moves.rosters(move), key=self.lineage.is_main)
        return self.moves.links_after(move, roster)[0]

    @cached_property
    def clusters(self) -> int | None:
        """With a radius: how many groups the last move left, with no link between them."""
        if not (self.spec and self.spec.radius and self.moves.calls):
            return None
        last = self.places_of(self.moves.calls[-1])
        return len(np.unique(last.clusters()[~np.isnan(last.places[:, 0])]))

    @property
    def follows_neighbours(self) -> bool:
        """Whether the run had a radius and no program of the user's."""
        return self.record.header.program == PLAIN_PROGRAM

    @property
    def step_tolerance(self) -> float:
        """For mixes, as a share of the largest value. A run in float32 stops at its precision."""
        tolerance = (self.setup and self.setup.tolerance) or LIMIT_TOLERANCE
        if self.follows_neighbours and any(series.itemsize == 4 for series in self.steps):
            return max(tolerance, STEP_ERROR[4])
        return tolerance

    @cached_property
    def tracks(self) -> list[Track]:
        return tracks(self.lineage, self.series)

    @cached_property
    def seconds(self) -> float | None:
        return seconds(self.record)

    @cached_property
    def call_numbers(self) -> Sequence[int]:
        """Of every recorded call, mixes and exchanges included, in order."""
        moves = np.fromiter(self.moves.made, np.int64)
        return self.record.call_numbers([moves, *(series.calls for series in self.steps)])

    @property
    def absent_calls(self) -> int:
        """How many calls before the last one the record lacks."""
        return self.call_numbers[-1] - len(self.call_numbers) if self.call_numbers else 0

    @cached_property
    def lineage(self) -> Lineage:
        return Lineage(self.record)

    @cached_property
    def latest_calls(self) -> dict[str, int]:
        """By node: the last call that it made, of any kind."""
        calls = self.record.distinct_calls
        latest = {node: call.number for call in calls for node in (*call.inputs, *call.results)}
        for batch in self.record.steps:
            latest[batch.node] = max(latest.get(batch.node, 0), int(batch.calls[-1]))
        return latest

    def in_call(self, number: int, text: str) -> str:
        """The text, with its call named if the record has several."""
        if len(self.call_numbers) < 2 or text.startswith(f"call {number} "):
            return text
        return f"call {number}: {text}"

    def names(self, nodes: Iterable[str]) -> list[str]:
        """Of these nodes' agents, in order."""
        names = (name for node in set(nodes) for name in self.record.names_of(node))
        return sorted(names, key=natural)

    @cached_property
    def exits(self) -> list[NodeExit]:
        record = self.record
        return [record.exits[node] for node in record.members if node in record.exits]

    @cached_property
    def stranded(self) -> list[NodeExit]:
        """The exits of the agents that gave up, if the swarm itself could not go on.

        That is so if members of its last roster gave up, and no majority of them left in order.
        """
        if not (rosters := self.lineage.rosters):
            return []
        last = rosters[-1]
        exits = [left for left in self.exits if left.node in last.indices]
        in_order = sum(len(last.indices[left.node]) for left in exits if left.status == 0)
        if 2 * in_order > last.size:
            return []
        return [left for left in exits if left.status == SwarmError.status]

    @cached_property
    def bad_weights(self) -> str | None:
        """Why the user's weights cannot average, if a mix used them or an average missed."""
        if not (self.spec and (self.spec.matrix or self.spec.weights) and self.lineage.rosters):
            return None
        if has_missed := self.last and self.last.results and not self.last.is_accurate:
            tolerance = SUM_TOLERANCE
        elif any(series.request == "mix" for series in self.steps):
            tolerance = _ROUNDED_WEIGHTS
        else:
            return None
        if (strategy := self.strategy(self.lineage.rosters[0])) is None:
            return None
        cause = neither_sum_is_one(strategy.perfect, tolerance)
        # A program may well mix within separate groups.
        return cause or (separate_parts(strategy.perfect) if has_missed else None)

    def silent_agents(self, call: CallRecord) -> int:
        """How many agents of the call's final roster reported no result."""
        attempt = self.lineage.final_attempt(call)
        indices = attempt.roster.indices if attempt else {}
        reported = sum(len(indices[node]) for node in call.results if node in indices)
        return (attempt.roster.size if attempt else 0) - reported

    def strategy(self, roster: RosterRecord) -> Strategy | None:
        """As this roster ran it. None if it cannot be built, or its class is not at hand."""
        if roster not in self._strategies:
            try:
                self._strategies[roster] = self._build(roster)
            except InputError:
                self._strategies[roster] = None
        return self._strategies[roster]

    def _build(self, roster: RosterRecord) -> Strategy | None:
        record, spec = self.record, self.spec
        if spec is None or not spec.can_build or spec.radius:  # see `places_of`
            return None
        first = record.rosters_by_digest.get(roster.origin)
        if spec.keeps_nodes and not record.is_one_array:
            names = record.names(roster, labelled=False)
            founders = record.names(first, labelled=False) if first else []
            # An agent that never reported has no name here, and so no known node of the graph.
            if first is None or ("" in names and roster.size != spec.agents):
                return None
            known = [name for name in founders if name]
            spec = spec.among(names, known if all(map(str.isdecimal, known)) else founders)
        # In a program the channel acts on mixes and exchanges alone.
        return (spec.perfect if record.is_program else spec).build(roster.size)

    def measure(self, attempt: AttemptRecord) -> Measure:
        strategy = self.strategy(attempt.roster)
        default = strategy.default_tolerance if strategy else LIMIT_TOLERANCE
        return Measure(attempt, (self.setup and self.setup.tolerance) or default)

    @cached_property
    def last(self) -> Measure | None:
        """The final attempt of the last swarm-wide call with results in the main chain."""
        calls, lineage = self.record.distinct_calls, self.lineage
        finished = [
            call
            for call in calls
            if call.results and (a := lineage.final_attempt(call)) and lineage.is_main(a.roster)
        ]
        if not self.record.header.complete:
            finished = [call for call in finished if not self.silent_agents(call)] or finished
        # In a program, an agent may well leave or crash in a call that nobody finishes.
        calls = finished or ([] if self.record.is_program else calls)
        attempt = lineage.final_attempt(calls[-1]) if calls else None
        return attempt and self.measure(attempt)

    @cached_property
    def last_step(self) -> LastStep | None:
        """The last in the main chain that its whole roster finished, or else that anyone did."""
        found: list[tuple[bool, int, StepSeries, int]] = []
        for series in self.steps:
            if not (series.has_values and self.lineage.is_main(series.roster)):
                continue
            counts = series.finishers()
            for is_whole, marks in (True, counts >= series.roster.size), (False, counts > 0):
                if len(rows := np.flatnonzero(marks)):
                    found.append((is_whole, int(series.calls[rows[-1]]), series, int(rows[-1])))
        if not found:
            return None
        _, _, series, row = max(found, key=lambda each: each[:2])
        values = series.only(int(series.calls[row])).results()[0]
        sizes = (
            np.fmax.reduce(abs(part.values), None, initial=0.0) for part in series.input_parts()
        )
        scale = float(max(sizes, default=0.0))
        spread = float(np.minimum(float(disagreement(values)), LARGEST))
        return LastStep(series.roster, values, None if np.isnan(spread) else spread, scale)

    @property
    def roster(self) -> RosterRecord | None:
        """The one that the last call belongs to."""
        return self.last.attempt.roster if self.last else self.last_step and self.last_step.roster

    @property
    def spread(self) -> float | None:
        return self.last.spread if self.last else self.last_step and self.last_step.spread

    @property
    def agents(self) -> int:
        """In the roster that the result belongs to."""
        if self.roster:
            return self.roster.size
        if rosters := self.lineage.rosters:
            return rosters[-1].size
        return sum(node.agents for node in self.record.nodes.values())

    @property
    def took_part(self) -> tuple[int, int | None]:
        """The agents and the degree that describe a run.

        A program's last roster may be one agent that outlived the rest, so all its agents count.
        """
        if not (self.record.is_program and (rosters := self.lineage.rosters)):
            return self.agents, self.degree
        strategy = self.strategy(max(rosters, key=lambda roster: roster.size))
        nodes = {node for roster in rosters for node in roster.indices}
        agents = max(rosters[0].size, sum(self.record.nodes[node].agents for node in nodes))
        return agents, strategy.degree if strategy else self.degree

    @property
    def degree(self) -> int | None:
        strategy = self.roster and self.strategy(self.roster)
        return strategy.degree if strategy else self.spec and self.spec.degree

    @property
    def rounds_bound(self) -> int | None:
        """The paper's lower bound for this degree."""
        strategy = self.last and self.strategy(self.last.attempt.roster)
        return strategy and strategy.lower_bound

    @property
    def breach(self) -> LimitExceeded | None:
        halts = [breach for left in self.exits if (breach := self.record.breach_at_exit(left))]
        halts += [
            self.record.named(failure.breach, series.roster)
            for series in self.steps
            for _, failure in series.failures()
            if failure.breach
        ]
        if halts:
            return min(halts, key=lambda breach: breach.round or 0)
        return None if self.last is None else self.breach_of(self.last)

    def with_names(self, error: str) -> str:
        """A program's error, in which the agent that met a limit has its name, not its index."""
        if breach := self.breach:
            return error.replace(f": agent {breach.agent} needs ", f": {breach.who} needs ")
        return error

    def breach_of(self, measure: Measure) -> LimitExceeded | None:
        """The limit that kept an attempt from its result."""
        breach, strategy = measure.breach, self.strategy(measure.attempt.roster)
        is_estimate = strategy is None or strategy.finite_rounds is None
        # A strategy that only converges asks for its worst-case number of rounds. A limit below
        # that did no harm if these positions agreed in time.
        if breach and breach.limit != "max_degree" and is_estimate and measure.is_accurate:
            return None
        return breach and self.record.named(breach, measure.attempt.roster)

    @property
    def roster_sizes(self) -> list[int]:
        """Of the main chain, less rosters formed after the last call as agents exit in turn."""
        calls, rosters = self.record.distinct_calls, self.lineage.rosters
        attempts = self.lineage.attempts(calls[-1]) if calls else []
        used = [attempt.roster for attempt in attempts[-1:]]
        used += [series.roster for series in self.steps if self.lineage.is_main(series.roster)]
        if not used and self.record.is_program:
            # With no calls to go by, a roster counts if it took someone in or lost someone.
            used = rosters[:1] + [
                new
                for old, new in pairwise(rosters)
                if new.indices.keys() - old.indices.keys()
                or old.indices.keys() - self.record.exits.keys()
            ]
        if used and all(left.status == 0 for left in self.record.exits.values()):
            if not (calls and self.silent_agents(calls[-1])):
                rosters = rosters[: max(map(rosters.index, used)) + 1]
        return [roster.size for roster in rosters]
