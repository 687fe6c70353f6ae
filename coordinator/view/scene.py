"""Everything that the page and the figures show of a record, at a size that they can draw."""

import json
import math
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from ...errors import InputError
from ...wording import counted, one_line, visible
from ..attempt import Attempt, CallRecord
from ..record import Record
from ..verdict import Verdict
from .story import Event, events
from .take import MOST_DRAWN, Take, make_take

_MOST_TAKES = 8
_DIGITS, _MOST_VALUES = 10, 4

State = Literal["forming", "running", "consensus", "failed"]


@dataclass(frozen=True)
class Scene:
    state: State
    swarm: str
    terms: list[str]
    headline: str
    problems: list[str]
    notes: list[str]
    figures: dict[str, str]
    waiting: list[str]
    """Agents that have been heard and hold no index."""
    waiting_count: int
    events: list[Event]
    control: dict[str, int]
    calls: int
    takes: list[Take]
    shown: int
    """The take that the verdict is about, or the one under way."""

    def to_json(self) -> str:
        """Strict JSON, which may also stand inside a script element."""
        text = json.dumps(self, default=_plain, allow_nan=False, separators=(",", ":"))
        return text.replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype"):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    fields = cast(dict[str, Any], vars(value))
    return {
        key: None if isinstance(field, float) and not math.isfinite(field) else field
        for key, field in fields.items()
    }


def make_scene(
    verdict: Verdict, *, is_over: bool = True, call: int | None = None, alone: bool = False
) -> Scene:
    """`is_over=False` passes no judgement yet. `alone` keeps only the take that is shown."""
    record = verdict.record
    attempts, shown = _attempts(verdict, is_over, call)
    if alone and attempts:
        attempts, shown = [attempts[shown]], 0
    names = {
        digest: record.names(r)
        for digest, r in {a.roster.digest: a.roster for a in attempts}.items()
    }
    takes = [make_take(verdict, a, names[a.roster.digest], is_over=is_over) for a in attempts]
    seated = {node for roster in record.rosters for node in roster.seats}
    waiting = [n for n in record.nodes if n not in seated and (is_over or n not in record.exits)]
    count = sum(record.nodes[node].agents for node in waiting)
    first = [name for node in waiting[:MOST_DRAWN] for name in record.names_of(node)[:MOST_DRAWN]]
    state, headline = outcome(verdict) if is_over else _progress(verdict, takes, count)
    setup = verdict.setup
    return Scene(
        state=state,
        swarm=visible(setup.swarm) if setup else "",
        terms=terms(verdict),
        headline=headline,
        problems=[_sentence(problem) for problem in verdict.problems] if is_over else [],
        notes=[_sentence(note) for note in verdict.notes] if is_over else [],
        figures=figures(verdict, is_over=is_over) if record.rosters else {},
        waiting=[visible(name) for name in first[:MOST_DRAWN]],
        waiting_count=count,
        events=events(record, is_over=is_over),
        control={kind: n for kind, n in verdict.messages.control_by_kind.items() if n},
        calls=len(record.calls),
        takes=takes,
        shown=shown,
    )


def chosen_calls(record: Record, call: int | None) -> list[CallRecord]:
    """All calls, or the one with this number."""
    calls = record.calls
    chosen = [each for each in calls if call in (None, each.number)]
    if call is not None and not chosen:
        has = f"calls {calls[0].number} to {calls[-1].number}" if calls else "no calls"
        has = f"only call {calls[0].number}" if len(calls) == 1 else has
        raise InputError(f"there is no call {call}: the record has {has}")
    return chosen


def _attempts(verdict: Verdict, is_over: bool, call: int | None) -> tuple[list[Attempt], int]:
    record = verdict.record
    calls = chosen_calls(record, call)
    attempts = [attempt for each in calls[-2 * _MOST_TAKES :] for attempt in each.attempts]
    if not attempts:
        # A swarm that has formed has indices and a wiring to show before it takes a round.
        return [Attempt.blank(roster) for roster in record.rosters[-1:]], 0
    shown = attempts[-1]
    if is_over and call is None and verdict.last:
        shown = verdict.last.attempt
    elif call is not None:
        shown = calls[0].decisive or shown
    attempts = attempts[-_MOST_TAKES:]
    places = [place for place, attempt in enumerate(attempts) if attempt is shown]
    return (attempts, places[0]) if places else ([shown, *attempts[1:]], 0)


def _sentence(text: str) -> str:
    text = one_line(text)
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def terms(verdict: Verdict) -> list[str]:
    header, spec = verdict.record.header, verdict.spec
    found = [
        spec and visible(spec.name),
        verdict.degree and f"degree {verdict.degree}",
        f"{visible(header.engine)} engine",
        header.seed is not None and f"seed {header.seed}",
    ]
    return [term for term in found if isinstance(term, str)]


def outcome(verdict: Verdict) -> tuple[State, str]:
    if verdict.consensus and verdict.last:
        return "consensus", f"Consensus confirmed in {counted(verdict.last.rounds or 0, 'round')}"
    return "failed", "Consensus not confirmed"


def _progress(verdict: Verdict, takes: list[Take], waiting: int) -> tuple[State, str]:
    if not takes:
        if not waiting:
            return "forming", "Waiting for agents"
        if verdict.setup and verdict.setup.agents:
            return "forming", f"Forming: {waiting:,} of {counted(verdict.setup.agents, 'agent')}"
        return "forming", f"Forming: {counted(waiting, 'agent')} so far"
    take = takes[-1]
    if not take.call:
        return "running", "Formed, and waiting for the first round"
    planned = f" of {take.planned}" if take.planned else ""
    call = f"call {take.call}, " if take.call > 1 else ""
    return "running", f"Running: {call}round {take.rounds[-1]}{planned}"


def figures(verdict: Verdict, *, is_over: bool = True) -> dict[str, str]:
    """The verdict's numbers as text, by label."""
    last, messages = verdict.last, verdict.messages
    found = {"Agents": f"{verdict.agents:,}"}
    if last and is_over:
        found["Rounds taken"] = f"{last.attempt.rounds:,}"
    if verdict.rounds_bound is not None:
        found["Lower bound"] = str(verdict.rounds_bound)
    if last and last.mean is not None:
        goal = last.request.replace("weighted", "mean").capitalize()
        found[goal] = _position(last.mean[: _MOST_VALUES + 1].tolist(), last.scale)
        if is_over:
            found["Max error"] = f"{last.max_error:.3g}"
    found["Data messages"] = f"{messages.data:,}"
    if messages.control:
        found["Control messages"] = f"{messages.control:,}"
    return found


def _position(values: list[float], scale: float) -> str:
    """What is rounding noise beside the starting positions shows as 0."""
    digits = _DIGITS if len(values) == 1 else 7
    shown = [f"{v if abs(v) > 1e-14 * scale else 0:.{digits}g}" for v in values[:_MOST_VALUES]]
    shown += ["…"] * (len(values) > _MOST_VALUES)
    return shown[0] if len(values) == 1 else f"({', '.join(shown)})"
