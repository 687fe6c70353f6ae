"""What stands between a record and a confirmed consensus, call by call, in words."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..network.facts import Left
from ..wording import named
from .attempt import CallRecord
from .audit import WiringAudit, missing_step, shared_index, wrong_step
from .measure import Measure

if TYPE_CHECKING:
    from .verdict import Verdict

MOST_TOLD = 10


def silent_agents(call: CallRecord) -> int:
    """How many agents of the call's last roster reported no result."""
    attempt = call.decisive
    seats = attempt.roster.seats if attempt else {}
    reported = sum(len(seats[node]) for node in call.results if node in seats)
    return (attempt.roster.size if attempt else 0) - reported


class Findings:
    def __init__(self, verdict: "Verdict", *, replay: bool) -> None:
        self._verdict, self._record, self._last = verdict, verdict.record, verdict.last
        self._replay = replay
        self.notes: list[str] = []
        """What was not checked, or is odd without being wrong."""
        self.problems = self._find()
        del self._verdict  # which keeps this, so the two would outlive their run

    def _find(self) -> list[str]:
        record, spec = self._record, self._verdict.spec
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
            if len(found) >= MOST_TOLD:
                break
            if self._may_skip(call):
                continue
            checked += 1
            prefix = f"call {call.number}: " if len(calls) > 1 else ""
            found += [prefix + problem for problem in self._problems_of(call, wiring, prefix)]
        if checked < len(calls) and not found:
            self.notes.append(
                f"calls recorded only in part, and not checked: {len(calls) - checked}"
            )
        if calls and (absent := calls[-1].number - len(calls)) > 0:
            self.notes.append(f"calls that the record lacks: {absent} of {calls[-1].number}")
        if spec and not spec.can_build:
            self.notes.append(
                f"steps and wiring were not checked: add {named('strategy', spec.name)}"
            )
        if not record.header.complete:
            self.notes.append("the record was cut short")
        return list(dict.fromkeys(found))

    def _last_words(self, left: Left) -> str:
        # A limit is worded here, for this reader, who need not be the one that set it.
        words = str((left.failure and left.failure.breach) or left.error)
        if left.failure and self._last and self._last.max_error is not None:
            return f"{words}; the swarm stood up to {self._last.max_error:.3g} from the mean"
        return words

    @cached_property
    def _latest_calls(self) -> dict[str, int]:
        return {node: c.number for c in self._record.calls for node in (*c.inputs, *c.results)}

    def _may_skip(self, call: CallRecord) -> bool:
        """Calls from before the coordinator came or after it went, or that nobody stayed for."""
        if self._last is None or call is self._last.attempt.call:
            return False
        if not self._record.header.complete and call.number > self._last.attempt.call.number:
            return True
        if not call.results:
            exits = [self._record.exits.get(node) for node in call.inputs]
            return call.number < self._last.attempt.call.number or all(
                fact is not None and fact.status == 0 for fact in exits
            )
        # Calls come in order, so a node with a later call finished this one: its word was lost.
        if any(
            self._latest_calls[node] > call.number for node in call.inputs.keys() - call.results
        ):
            return True
        attempt = call.decisive
        has_failed = any(fact.failure for fact in call.results.values())
        return (
            not has_failed and attempt is not None and self._verdict.measure(attempt).target is None
        )

    def _problems_of(self, call: CallRecord, wiring: WiringAudit, prefix: str) -> list[str]:
        decisive, record = call.decisive, self._record
        if not call.results or decisive is None:
            return ["no agent reported a result"]
        for fact in call.results.values():
            if fact.failure and fact.failure.mismatch:
                return [fact.failure.mismatch]
        found: list[str | None] = []
        for attempt in call.attempts:
            is_last = self._last is not None and attempt is self._last.attempt
            measure = self._last if self._last and is_last else self._verdict.measure(attempt)
            strategy = self._verdict.strategy(attempt.roster.size)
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
            self.notes.append(
                f"{prefix}some agents had finished when the roster changed, and {adopted} adopted "
                "their result"
            )
        if silent := silent_agents(call):
            text = f"{silent} of {roster.size} agents reported no result"
            if record.header.complete and 2 * silent < roster.size:
                self.notes.append(f"{prefix}{text}, though their positions are in the mean")
            else:
                found.append(text)
        return [problem for problem in found if problem]

    def _shortfall(self, measure: Measure) -> str | None:
        distance = f"{measure.max_error:.3g} from the {measure.request.replace('weighted', 'mean')}"
        if breach := self._verdict.breach_of(measure):
            return f"{breach}; the swarm stood up to {distance}"
        if not measure.agrees or measure.rounds is None:
            rounds, strategy = (
                measure.attempt.rounds,
                self._verdict.strategy(measure.attempt.roster.size),
            )
            is_open_ended = strategy and strategy.rounds(measure.relative_tolerance) is None
            advice = f"; the strategy names no number of rounds, so {named('max_rounds')} sets it"
            return (
                f"after {rounds} rounds agents stand up to {distance}, and the tolerance is "
                f"{measure.tolerance:.3g}{advice if is_open_ended else ''}"
            )
        return None
