"""The verdict on a record, from its data alone."""

from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, SwarmError
from ..network.facts import Left
from ..network.limits import Breach
from ..strategies.base import LIMIT_TOLERANCE, Strategy
from ..strategies.spec import StrategySpec
from .accounts import Messages
from .audit import WiringAudit, missing_step, shared_index, wrong_step
from .measure import LARGEST, Measure
from .record import Attempt, CallRecord, Record

_MOST_PROBLEMS = 10


def _silent(call: CallRecord) -> int:
    """How many agents of the call's last roster reported no result."""
    attempt = call.decisive
    seats = attempt.roster.seats if attempt else {}
    reported = sum(len(seats[node]) for node in call.results if node in seats)
    return (attempt.roster.size if attempt else 0) - reported


class Verdict:
    """Single figures describe the last call. `consensus` and `problems` cover every call.

    `strategy` is needed only for a user's class, which a record names but never imports.
    `replay=False` skips checking the steps, for a record that the same rule has just computed.
    """

    def __init__(
        self, record: Record, strategy: StrategySpec | None = None, *, replay: bool = True
    ) -> None:
        self.record, self._replay = record, replay
        self.setup = record.setup
        self.spec = self.setup.strategy if self.setup else None
        if strategy is not None and self.spec is not None:
            if (
                not self.spec.is_custom
                or strategy.name.split(":")[-1] != self.spec.name.split(":")[-1]
            ):
                raise InputError(
                    f"this record is of strategy {self.spec.name}, not {strategy.name}"
                )
            self.spec = self.spec.model_copy(update={"rule": strategy.rule})
        self.messages = Messages(record)
        self._notes: list[str] = []

    def strategy(self, agents: int) -> Strategy | None:
        try:
            return self.spec.build(agents) if self.spec and self.spec.can_build else None
        except InputError:
            return None

    def measure(self, attempt: Attempt) -> Measure:
        strategy = self.strategy(attempt.roster.size)
        default = strategy.default_tolerance if strategy else LIMIT_TOLERANCE
        return Measure(attempt, (self.setup and self.setup.tolerance) or default)

    @cached_property
    def last(self) -> Measure | None:
        calls = self.record.calls
        finished = [call for call in calls if call.results]
        if not self.record.header.complete:
            finished = [call for call in finished if not _silent(call)] or finished
        attempt = (finished or calls)[-1].decisive if calls else None
        return attempt and self.measure(attempt)

    @property
    def agents(self) -> int:
        """In the roster that the result belongs to."""
        if self.last:
            return self.last.attempt.roster.size
        if rosters := self.record.rosters:
            return rosters[-1].size
        return sum(node.agents for node in self.record.nodes.values())

    @property
    def degree(self) -> int | None:
        strategy = self.strategy(self.agents) if self.last else None
        return strategy.degree if strategy else self.spec and self.spec.degree

    @property
    def rounds_bound(self) -> int | None:
        """The paper's lower bound for this degree."""
        strategy = self.strategy(self.agents) if self.last else None
        return strategy and strategy.lower_bound

    @property
    def breach(self) -> Breach | None:
        exits = (self.record.exits.get(node) for node in self.record.members)
        halts = [f.failure.breach for f in exits if f and f.failure and f.failure.breach]
        if halts:
            return min(halts, key=lambda breach: breach.round or 0)
        return None if self.last is None else self._breach_of(self.last)

    def _breach_of(self, measure: Measure) -> Breach | None:
        breach, strategy = measure.breach, self.strategy(measure.attempt.roster.size)
        is_estimate = strategy is None or strategy.finite_rounds is None
        # The rounds that such a strategy asks for are a worst case; these positions needed fewer.
        if breach and breach.limit != "max_degree" and is_estimate and measure.agrees:
            return None
        return breach

    @cached_property
    def problems(self) -> list[str]:
        """Why consensus is not confirmed. Empty if it is."""
        record = self.record
        exits = [record.exits[node] for node in record.members if node in record.exits]
        errors = list(dict.fromkeys(self._last_words(fact) for fact in exits if fact.error))
        found = [problem for roster in record.rosters if (problem := shared_index(roster))]
        found += dict.fromkeys(self._last_words(fact) for fact in exits if fact.status in (1, 2))
        calls, wiring = record.calls, WiringAudit(record)
        if not any(call.results for call in calls):
            found += errors[:1] or [
                "no agent reported a result" if record.nodes else "no agent was heard"
            ]
            calls = []
        checked = 0
        for call in calls:
            if len(found) >= _MOST_PROBLEMS:
                break
            if self._may_skip(call):
                continue
            checked += 1
            prefix = f"call {call.number}: " if len(calls) > 1 else ""
            found += [prefix + problem for problem in self._problems_of(call, wiring, prefix)]
        if checked < len(calls) and not found:
            self._notes.append(
                f"calls recorded only in part, and not checked: {len(calls) - checked}"
            )
        if calls and (absent := calls[-1].number - len(calls)) > 0:
            self._notes.append(f"calls that the record lacks: {absent} of {calls[-1].number}")
        if self.spec and not self.spec.can_build:
            self._notes.append(
                f"steps and wiring were not checked: add --strategy {self.spec.name}"
            )
        if not record.header.complete:
            self._notes.append("the record was cut short")
        return list(dict.fromkeys(found))

    def _last_words(self, left: Left) -> str:
        if left.failure and self.last and self.last.max_error is not None:
            return f"{left.error}; the swarm stood up to {self.last.max_error:.3g} from the mean"
        return left.error

    @cached_property
    def _latest_calls(self) -> dict[str, int]:
        return {node: c.number for c in self.record.calls for node in (*c.inputs, *c.results)}

    @property
    def roster_sizes(self) -> list[int]:
        """Up to the last call: programs that end a moment apart form rosters that mean nothing."""
        calls, rosters = self.record.calls, self.record.rosters
        if calls and calls[-1].attempts and all(f.status == 0 for f in self.record.exits.values()):
            if not _silent(calls[-1]):
                rosters = rosters[: rosters.index(calls[-1].attempts[-1].roster) + 1]
        return [roster.size for roster in rosters]

    def _may_skip(self, call: CallRecord) -> bool:
        """Calls from before the coordinator came or after it went, or that nobody stayed for."""
        if self.last is None or call is self.last.attempt.call:
            return False
        if not self.record.header.complete and call.number > self.last.attempt.call.number:
            return True
        if not call.results:
            exits = [self.record.exits.get(node) for node in call.inputs]
            return call.number < self.last.attempt.call.number or all(
                fact is not None and fact.status == 0 for fact in exits
            )
        # Calls come in order, so a node with a later call finished this one: its word was lost.
        if any(
            self._latest_calls[node] > call.number for node in call.inputs.keys() - call.results
        ):
            return True
        attempt = call.decisive
        has_failed = any(fact.failure for fact in call.results.values())
        return not has_failed and attempt is not None and self.measure(attempt).target is None

    def _problems_of(self, call: CallRecord, wiring: WiringAudit, prefix: str) -> list[str]:
        decisive, record = call.decisive, self.record
        if not call.results or decisive is None:
            return ["no agent reported a result"]
        for fact in call.results.values():
            if fact.failure and fact.failure.mismatch:
                return [fact.failure.mismatch]
        found: list[str | None] = []
        for attempt in call.attempts:
            is_last = self.last is not None and attempt is self.last.attempt
            measure = self.last if self.last and is_last else self.measure(attempt)
            strategy = self.strategy(attempt.roster.size)
            if measure.target is None:
                if measure.results:
                    absent = int(np.isnan(measure.inputs).any(axis=1).argmax())
                    agent = record.describe(attempt.roster, absent)
                    found.append(f"the record lacks the starting position of {agent}")
                continue
            if strategy and self._replay:
                found.append(wrong_step(record, attempt, strategy, measure.inputs))
                found.append(wiring.wrong_link(attempt, strategy))
            if measure.results:
                found.append(self._shortfall(measure))
                found.append(
                    missing_step(record, attempt) if self._replay and measure.agrees else None
                )
        roster = decisive.roster
        if any(
            f.roster != roster.digest and node in roster.seats for node, f in call.results.items()
        ):
            found.append("agents of one roster returned the results of different rosters")
        if adopted := sum(fact.adopted for fact in call.results.values()):
            self._notes.append(
                f"{prefix}some agents had finished when the roster changed, and {adopted} adopted "
                "their result"
            )
        if silent := _silent(call):
            text = f"{silent} of {roster.size} agents reported no result"
            if record.header.complete and 2 * silent < roster.size:
                self._notes.append(f"{prefix}{text}, though their positions are in the mean")
            else:
                found.append(text)
        return [problem for problem in found if problem]

    def _shortfall(self, measure: Measure) -> str | None:
        distance = f"{measure.max_error:.3g} from the {measure.request.replace('weighted', 'mean')}"
        if breach := self._breach_of(measure):
            return f"{breach}; the swarm stood up to {distance}"
        if not measure.agrees or measure.rounds is None:
            rounds, strategy = measure.attempt.rounds, self.strategy(measure.attempt.roster.size)
            is_open_ended = strategy and strategy.rounds(measure.relative_tolerance) is None
            advice = "; the strategy names no number of rounds, so --max-rounds sets it"
            return (
                f"after {rounds} rounds agents stand up to {distance}, and the tolerance is "
                f"{measure.tolerance:.3g}{advice if is_open_ended else ''}"
            )
        return None

    @property
    def notes(self) -> list[str]:
        """What a reader should know, whether or not consensus is confirmed."""
        _ = self.problems
        sizes = [str(size) for size in self.roster_sizes]
        changes = [f"the roster changed: {' → '.join(sizes[-12:])} agents"] * (len(sizes) > 1)
        return changes + self._notes[:_MOST_PROBLEMS]

    @property
    def consensus(self) -> bool:
        return not self.problems

    @property
    def status(self) -> int:
        """The exit status that goes with the verdict."""
        if self.consensus:
            return 0
        statuses = {fact.status for fact in self.record.exits.values()}
        if InputError.status in statuses:
            return InputError.status
        calls = self.record.calls
        has_no_result = not calls or not calls[-1].results
        gave_up = SwarmError.status in statuses or self.record.header.complete
        return SwarmError.status if has_no_result and gave_up and not self.breach else 1

    def to_dict(self) -> dict[str, Any]:
        last, header, breach = self.last, self.record.header, self.breach
        mean = last and last.mean
        return {
            "agents": self.agents,
            "degree": self.degree,
            "strategy": self.spec and self.spec.name,
            "seed": header.seed,
            "consensus": self.consensus,
            "rounds": last and last.rounds,
            "rounds_bound": self.rounds_bound,
            "mean": None if mean is None else np.clip(mean, -LARGEST, LARGEST).tolist(),
            "max_error": last and last.max_error,
            "messages": self.messages.to_dict(),
            "tolerance": last and last.relative_tolerance,
            "engine": header.engine,
            "roster": last and last.attempt.roster.digest,
            "rosters": self.roster_sizes,
            "calls": len(self.record.calls),
            "rounds_spent": sum(a.rounds for a in last.attempt.call.attempts) if last else 0,
            "breach": breach and breach.model_dump(),
            "problems": self.problems,
            "notes": self.notes,
        }
