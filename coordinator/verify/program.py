"""The part of a verdict that is about programs: how each ended, and whether its steps hold."""

import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from ...errors import DeadbeatError, InputError, LimitError, SwarmError
from ...network.protocol.returns import as_json, error_text
from ...wording import counted
from ..record.model import Record
from .measurements import Measurements
from .names import by_number, listed
from .steps import StepAudit

_MOST_RAISED = 3
_BY_STATUS = {kind.status: kind for kind in (InputError, SwarmError)}


class RecordedError(DeadbeatError):
    """An exception of which a record has kept only the text, which names its type."""


class ProgramVerdict:
    """What the agents' programs did.

    `returns` and `failures` are by agent's name: the objects if they are given, or the record's.
    """

    def __init__(
        self,
        record: Record,
        returns: Mapping[str, Any] | None = None,
        failures: Mapping[str, BaseException] | None = None,
    ) -> None:
        self._record = record
        self.returns: dict[str, Any] = {}
        self.failures: dict[str, BaseException] = {}
        runs_programs = record.header.program is not None or bool(record.endings)
        for node in record.members if runs_programs else ():
            name = "".join((record.nodes[node].names or ("0",))[:1])
            ending, left = record.endings.get(node), record.exits.get(node)
            if ending is not None and ending.error is None:
                self.returns[name] = json.loads(ending.returned)
            elif ending is not None:
                self.failures[name] = RecordedError(ending.error)
            elif left is not None and left.error:
                # A node that has stopped reports no more, and its program gets the node's error.
                kind = _BY_STATUS.get(left.status, LimitError if left.failure else DeadbeatError)
                self.failures[name] = RecordedError(error_text(kind(left.error)))
        self.returns = _in_order(self.returns if returns is None else returns)
        self.failures = _in_order(self.failures if failures is None else failures)

    @cached_property
    def errors(self) -> dict[str, str]:
        """The failures as text."""
        return {
            name: str(error) if isinstance(error, RecordedError) else error_text(error)
            for name, error in self.failures.items()
        }

    def was_raised(self, error: str) -> bool:
        """Whether `failure_lines` tell of this error already."""
        return any(error in text for text in self.errors.values())

    def failure_lines(self) -> list[str]:
        """One for each distinct exception that ended a program."""
        names: dict[str, list[str]] = {}
        for name, text in self.errors.items():
            names.setdefault(text, []).append(self._record.label(name))
        found = [
            f"agent{'s' * (len(some) > 1)} {listed(some)} raised {text}"
            for text, some in names.items()
        ]
        if (more := len(found) - _MOST_RAISED) > 0:
            found[_MOST_RAISED:] = [f"other agents raised {counted(more, 'other error')}"]
        return found

    @property
    def nobody_finished(self) -> bool:
        """Whether every agent crashed, or was stopped by an error or a signal."""
        record = self._record
        exits = (record.exits.get(node) for node in record.members)
        # A caller of `join` returns nothing to us, so for it a clean exit is the end.
        has_left = record.header.program is None and any(left and not left.status for left in exits)
        has_finished = self.returns or has_left
        return record.header.complete and not has_finished

    def check_steps(self, run: Measurements, *, replay: bool) -> tuple[list[str], list[str]]:
        """Problems and notes. Of each series: the first failed step, and the first wrong one."""
        found: list[str | None] = []
        unchecked = 0
        for series in run.steps:
            stopped = [(int(b.calls[0]), b.failure) for b in series.batches if b.failure]
            for call, failure in sorted(stopped, key=lambda each: each[0])[:1]:
                if not self.was_raised(text := str(failure.mismatch or failure.breach)):
                    found.append(text if failure.mismatch else f"call {call}: {text}")
            if run.spec and replay:
                others = [other for other in run.steps if other.roster is series.roster]
                audit = StepAudit(run.record, series, others, run.spec, run.strategy(series.roster))
                found.append(audit.first_problem())
                unchecked += audit.unchecked
        note = f"results not checked, as the record lacks one of their inputs: {unchecked:,}"
        return [problem for problem in found if problem], [note] * bool(unchecked)

    def outcome(self, run: Measurements, problems: list[str]) -> str:
        """In plain words, how it ended."""
        if problems:
            return "The program failed" if self.failures else "Program NOT confirmed"
        steps = {"mix": set[int](), "exchange": set[int]()}
        for series in run.steps:
            steps[series.request].update(series.calls[series.finished.any(axis=1)].tolist())
        mixes, exchanges = map(len, steps.values())
        agreed = sum(bool(call.results) for call in run.record.calls)
        parts = {
            f"{mixes:,} mix{'es' * (mixes != 1)}": mixes,
            counted(exchanges, "exchange"): exchanges,
            f"consensus in {counted(agreed, 'swarm-wide call')}": agreed,
        }
        made = ", ".join(text for text, count in parts.items() if count)
        return f"Program confirmed: {made}" if made else "The program finished, and made no call"

    def to_dict(self) -> dict[str, Any]:
        returns = {name: as_json(value) for name, value in self.returns.items()}
        return {"returns": returns, "failures": self.errors}


def _in_order(by_name: Mapping[str, Any]) -> dict[str, Any]:
    return {name: by_name[name] for name in sorted(by_name, key=by_number)}
