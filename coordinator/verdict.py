"""The verdict on a record, from its data alone."""

from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, SwarmError
from ..network.limits import Breach
from ..strategies.base import LIMIT_TOLERANCE, Strategy
from ..strategies.spec import StrategySpec
from ..wording import command
from .accounts import Messages
from .attempt import Attempt
from .findings import MOST_TOLD, Findings, silent_agents
from .measure import LARGEST, Measure
from .record import Record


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
            if strategy.name.split(":")[-1] != self.spec.name.split(":")[-1]:
                raise InputError(
                    f"this record is of strategy {self.spec.name}, not {strategy.name}"
                )
            if self.spec.is_custom:
                self.spec = self.spec.model_copy(update={"rule": strategy.rule})
        self.messages = Messages(record)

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
            finished = [call for call in finished if not silent_agents(call)] or finished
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
        return None if self.last is None else self.breach_of(self.last)

    def breach_of(self, measure: Measure) -> Breach | None:
        """The limit that kept an attempt from its result."""
        breach, strategy = measure.breach, self.strategy(measure.attempt.roster.size)
        is_estimate = strategy is None or strategy.finite_rounds is None
        # The rounds that such a strategy asks for are a worst case; these positions needed fewer.
        if breach and breach.limit != "max_degree" and is_estimate and measure.agrees:
            return None
        return breach

    @cached_property
    def _findings(self) -> Findings:
        return Findings(self, replay=self._replay)

    @property
    def problems(self) -> list[str]:
        """Why consensus is not confirmed. Empty if it is."""
        return self._findings.problems

    @property
    def roster_sizes(self) -> list[int]:
        """Up to the last call: programs that end a moment apart form rosters that mean nothing."""
        calls, rosters = self.record.calls, self.record.rosters
        if calls and calls[-1].attempts and all(f.status == 0 for f in self.record.exits.values()):
            if not silent_agents(calls[-1]):
                rosters = rosters[: rosters.index(calls[-1].attempts[-1].roster) + 1]
        return [roster.size for roster in rosters]

    @property
    def notes(self) -> list[str]:
        """What a reader should know, whether or not consensus is confirmed."""
        sizes = [str(size) for size in self.roster_sizes]
        changes = [f"the roster changed: {' → '.join(sizes[-12:])} agents"] * (len(sizes) > 1)
        return changes + self._findings.notes[:MOST_TOLD] + self._advice()

    def _advice(self) -> list[str]:
        breach, setup, last = self.breach, self.setup, self.last
        if self.consensus or not (breach and breach.can_be_planned and setup and last):
            return []
        limits = setup.limits.model_dump(exclude={"max_traffic"})
        dim = None if setup.limits.max_bytes is None else last.inputs.shape[1]
        return [f"to see what fits: {command('plan', agents=self.agents, **limits, dim=dim)}"]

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
