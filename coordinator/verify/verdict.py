"""The verdict: a run is confirmed if none of the checks in `checks.CHECKS` finds a problem.

It is worked out from the recorded data alone, and never from an agent's claim to have agreed.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, SwarmError
from ...wording import command, counted
from .accuracy import LARGEST
from .checks import CHECKS
from .checks.calls import shortfall
from .checks.findings import MOST_FINDINGS, Note, Problem
from .measurements import Measurements

_MOST_COORDINATES = 10


class Verdict(Measurements):
    """Whether a record confirms consensus in every swarm-wide call, and if not, why."""

    @cached_property
    def _findings(self) -> tuple[list[Problem], list[Note]]:
        problems: list[Problem] = []
        notes: list[Note] = []
        for check in CHECKS:
            most_problems, most_notes = len(problems) + MOST_FINDINGS, len(notes) + MOST_FINDINGS
            for finding in check(self):
                if isinstance(finding, Note):
                    if len(notes) < most_notes:
                        notes.append(finding)
                elif all(finding.text != problem.text for problem in problems):
                    problems.append(finding)
                    if len(problems) == most_problems:
                        break
        return problems, notes

    @cached_property
    def problems(self) -> list[str]:
        """Why the run is not confirmed. Empty if it is."""
        return [problem.text for problem in self._findings[0]]

    @property
    def notes(self) -> list[str]:
        """What a reader should know, whether or not the run is confirmed."""
        return [note.text for note in self._findings[1]] + self._advice()

    @property
    def consensus(self) -> bool | None:
        """None for a program that has no problem, and never asked for consensus."""
        has_asked = self.last is not None or self.follows_neighbours
        return not self.problems if self.problems or has_asked else None

    @property
    def rounds(self) -> int | None:
        """The first round from which all are within tolerance, or with a radius the last."""
        if self.follows_neighbours and self.moves.calls:
            return len(self.moves.calls) - 1
        return self.last and self.last.rounds

    @property
    def status(self) -> int:
        """The exit status that goes with the verdict."""
        if not self.problems:
            return 0
        if self.program.failures:
            return 1
        statuses = {left.status for left in self.record.exits.values()}
        if InputError.status in statuses:
            return InputError.status
        if self.record.is_program:
            called_for = {problem.status for problem in self._findings[0]} - {None}
            has_no_result = called_for == {SwarmError.status}
        else:
            has_no_result = not any(call.results for call in self.record.distinct_calls[-1:])
        gave_up = SwarmError.status in statuses or self.record.header.complete
        return SwarmError.status if has_no_result and gave_up and not self.breach else 1

    @cached_property
    def dissenters(self) -> list[str]:
        """The agents that returned another result than the final roster's, in any call."""
        return self.names(result.node for result in self.lineage.dissents)

    @property
    def agreed(self) -> bool:
        """Whether the agents ended within the tolerance of each other, on the mean or not."""
        if self.last is None and (step := self.last_step):
            is_close = step.spread is not None and step.spread <= self.step_tolerance * step.scale
            return is_close and len(self.lineage.groups) < 2
        return self.last is not None and self.last.agreed and not self.dissenters

    @property
    def outcome(self) -> str | None:
        """In plain words, how a program ended, or a run whose one problem is to miss the mean."""
        broken = [str(use) for use in self.budget_use if use.is_broken]
        if broken and self.problems == broken:
            return "Over budget" if self.record.is_program else "Consensus reached, but over budget"
        if self.record.is_program:
            return self._outcome_of_program()
        last = self.last
        if not last or last.max_error is None or last.is_accurate or self.breach:
            return None
        if set(self.problems) - {self.bad_weights} != {shortfall(self, last)}:
            return None
        if last.diverged is not None:
            return "Not agreed: the positions grew without bound"
        if not self.agreed or last.bias is None:
            return f"Not agreed: the spread is {last.spread:.3g}"
        parts = [f"{value:.3g}" for value in last.bias[:_MOST_COORDINATES]]
        if len(last.bias) > _MOST_COORDINATES:
            parts.append("…")
        bias = parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
        return f"Agreed, but not on the mean: the bias is {bias}"

    def _outcome_of_program(self) -> str:
        if self.follows_neighbours:
            rounds = counted(len(self.moves.calls) - 1, "round")
            return (
                "Consensus NOT confirmed" if self.problems else f"Consensus confirmed in {rounds}"
            )
        if self.problems:
            return "The program failed" if self.program.failures else "Program NOT confirmed"
        steps = {"mix": set[int](), "exchange": set[int]()}
        for series in self.steps:
            steps[series.request].update(series.calls[series.finishers() > 0].tolist())
        made: list[str] = []
        if mixes := len(steps["mix"]):
            made.append("1 mix" if mixes == 1 else f"{mixes:,} mixes")
        if exchanges := len(steps["exchange"]):
            made.append(counted(exchanges, "exchange"))
        if self.moves.calls:
            made.append(counted(len(self.moves.calls), "move"))
        agreed = sum(bool(call.results) for call in self.record.distinct_calls)
        if agreed := agreed + sum(len(series.calls) for series in self.record.repeats):
            made.append(f"consensus in {counted(agreed, 'swarm-wide call')}")
        if not made and (sent := self.messages.data):
            return f"The program finished, and sent {counted(sent, 'message')}"
        if not made:
            return "The program finished, and made no call"
        return f"Program confirmed: {', '.join(made)}"

    @property
    def why_more_rounds(self) -> list[str]:
        """A note, if the agents went on after the round in which consensus was reached."""
        last = self.last
        if not (last and self.consensus) or self.record.is_program:
            return []
        if (taken := last.attempt.rounds) <= (last.rounds or 0):
            return []
        strategy = self.strategy(last.attempt.roster)
        is_own = strategy and strategy.rounds_are_worst_case
        is_worst_case = is_own and strategy and strategy.rounds(last.relative_tolerance) == taken
        return [
            f"all agents were within the tolerance from round {last.rounds:,}, but none can see "
            f"that, so they took the {counted(taken, 'round')} "
            + ("needed for any starting positions" if is_worst_case else "planned")
        ]

    def _advice(self) -> list[str]:
        breach, setup, last = self.breach, self.setup, self.last
        if self.consensus or not (breach and breach.can_be_planned and setup and last):
            return []
        if setup.strategy.channel or self.bad_weights:  # `plan` would not help with either
            return []
        limits = setup.limits.model_dump(exclude={"max_traffic"})
        dim = None if setup.limits.max_bytes is None else last.inputs.shape[1]
        return [f"to see what fits: {command('plan', agents=self.agents, **limits, dim=dim)}"]

    def to_dict(self) -> dict[str, Any]:
        last, header, breach = self.last, self.record.header, self.breach
        mean, channel = last and last.mean, self.spec and self.spec.channel
        attempts = self.lineage.attempts(last.attempt.call) if last else []
        return {
            "agents": self.agents,
            "degree": self.degree,
            "strategy": self.spec and self.spec.name,
            "seed": header.seed,
            "consensus": self.consensus,
            "rounds": self.rounds,
            "rounds_bound": self.rounds_bound,
            "mean": None if mean is None else np.clip(mean, -LARGEST, LARGEST).tolist(),
            "max_error": last and last.max_error,
            "agreed": self.agreed,
            "spread": self.spread,
            "clusters": self.clusters,
            "bias": None if last is None or last.bias is None else last.bias.tolist(),
            "channel": channel and channel.model_dump(),
            "messages": self.messages.to_dict(),
            "tolerance": last and last.relative_tolerance,
            "engine": header.engine,
            "roster": self.roster and self.roster.digest,
            "rosters": self.roster_sizes,
            "calls": len(self.call_numbers),
            "seconds": self.seconds,
            "program": header.program,
            **self.program.to_dict(),
            "rounds_spent": sum(attempt.rounds for attempt in attempts),
            "breach": breach and breach.model_dump(),
            "budget": {use.name: use.to_dict() for use in self.budget_use},
            "dissenters": self.dissenters,
            "problems": self.problems,
            "notes": self.notes,
        }
