"""The promises, as one checker that sees only what callers saw. It serves every fault test."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import fsum

from ..agents.roster import natural
from ..errors import SwarmError


@dataclass(frozen=True)
class Answer:
    """What one agent returned from one call."""

    roster: str
    members: tuple[str, ...]
    index: int
    value: Sequence[float]


@dataclass
class Fate:
    """What one agent brought, and what became of it. Names must differ."""

    name: str
    inputs: dict[int, Sequence[float]]
    answers: dict[int, Answer] = field(default_factory=dict[int, Answer])
    status: int | None = None
    """Its exit status; None if it was killed, or never ended."""
    struck: bool = False
    """A crash, pause or partition was aimed at it."""
    overdue: bool = False
    """It was still running when it should have finished or given up."""
    leaves_early: bool = False
    joins_late: bool = False
    rosters: list[tuple[str, ...]] = field(default_factory=list[tuple[str, ...]])
    """Every roster that it accepted, where that can be seen."""


def broken_promises(fates: Sequence[Fate], *, may_not_form: bool = False) -> list[str]:
    """Each starts with the promise's name. `may_not_form`: an agent was lost unseen."""
    by_name = {fate.name: fate for fate in fates}
    found: list[str] = []
    for call in sorted({call for fate in fates for call in fate.answers}):
        answers = {fate.name: fate.answers[call] for fate in fates if call in fate.answers}
        found += _valid(call, answers, by_name) + _unique(answers) + _agreed(call, answers, by_name)
    return found + _quorate(fates) + _live(fates, may_not_form)


def _valid(call: int, answers: dict[str, Answer], fates: dict[str, Fate]) -> list[str]:
    means: dict[tuple[str, ...], tuple[list[float], float]] = {}
    for name, answer in answers.items():
        if answer.members not in means:
            if any(m not in fates or call not in fates[m].inputs for m in answer.members):
                return [f"Valid: {name} names a member that never made call {call}"]
            rows = [fates[member].inputs[call] for member in answer.members]
            largest = max(abs(value) for row in rows for value in row)
            means[answer.members] = [fsum(c) / len(rows) for c in zip(*rows, strict=True)], largest
        mean, largest = means[answer.members]
        if not all(abs(a - b) <= 1e-12 * largest for a, b in zip(answer.value, mean, strict=True)):
            return [f"Valid: {name} returned {answer.value} from call {call}, not {mean}"]
    return []


def _unique(answers: dict[str, Answer]) -> list[str]:
    rosters: dict[str, tuple[str, ...]] = {}
    for name, answer in answers.items():
        if answer.roster not in rosters:
            rosters[answer.roster] = tuple(sorted(set(answer.members), key=natural))
        if answer.members != rosters[answer.roster]:
            return [f"Unique: roster {answer.roster} is not one list, in order, of distinct names"]
        if answer.members[answer.index : answer.index + 1] != (name,):
            return [f"Unique: {name} took index {answer.index} in {answer.members}"]
    return []


def _agreed(call: int, answers: dict[str, Answer], fates: dict[str, Fate]) -> list[str]:
    """An agent may differ from the rest only if they went on without it."""
    camps: dict[str, tuple[set[str], set[str]]] = {}
    for name, answer in answers.items():
        if answer.roster not in camps:
            camps[answer.roster] = set(answer.members), set()
        camps[answer.roster][1].add(name)
    for (members, callers), (other_members, other_callers) in combinations(camps.values(), 2):
        if not members & other_members:
            return [f"Quorate: two separate swarms both finished call {call}"]
        in_touch = callers & other_members and other_callers & members
        unharmed = all(any(not fates[n].struck for n in some) for some in (callers, other_callers))
        if in_touch or unharmed:
            return [f"Agreed: {sorted(callers)} and {sorted(other_callers)} differ on call {call}"]
    return []


def _quorate(fates: Sequence[Fate]) -> list[str]:
    """Every roster that gave a result descends from the founders by majorities."""
    last = max((call for fate in fates for call in fate.answers), default=0)
    leavers = {f.name for f in fates if f.leaves_early or (f.status == 0 and last not in f.inputs)}
    finishing = {answer.members for fate in fates for answer in fate.answers.values()}
    waiting = [set(r) for r in finishing.union(*(fate.rosters for fate in fates))]
    lawful = [{fate.name for fate in fates if not fate.joins_late}]
    for parent in lawful:
        heirs = [r for r in waiting if 2 * len(r & parent) > len(parent - (leavers - r))]
        waiting = [roster for roster in waiting if roster not in heirs]
        lawful += heirs
    return [f"Quorate: a minority finished: {r}" for r in finishing if set(r) not in lawful][:1]


def _live(fates: Sequence[Fate], may_not_form: bool) -> list[str]:
    for fate in fates:
        if fate.overdue:
            return [f"Live: {fate.name} neither finished nor failed in time"]
        if fate.status not in (None, 0, SwarmError.status):
            return [f"Live: {fate.name} ended with status {fate.status}"]
    unharmed = [fate for fate in fates if not fate.struck and not fate.joins_late]
    is_quorum = sum(not fate.leaves_early for fate in unharmed) > sum(fate.struck for fate in fates)
    if is_quorum and not (may_not_form and not any(fate.answers for fate in fates)):
        for fate in unharmed:
            if fate.status != 0 or not fate.answers or fate.inputs.keys() - fate.answers.keys():
                return [f"Live: {fate.name} was in a sound quorum, and did not finish"]
    return []
