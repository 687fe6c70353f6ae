"""The promises, as one checker that sees only what callers saw. It serves every fault test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, islice
from math import fsum

from ...errors import LimitError, SwarmError
from ...wording import natural


@dataclass(frozen=True)
class Answer:
    """What one agent returned from one call. `value` is None if the call failed."""

    roster: str
    members: tuple[str, ...]
    index: int
    value: Sequence[float] | None


@dataclass(frozen=True)
class StepAnswer:
    """What one agent returned from a mix (a row) or an exchange (a row for each name)."""

    value: Sequence[float] | Mapping[str, Sequence[float]]
    weights: Mapping[str, float]
    """Those that its result names."""
    due: Mapping[str, float]
    """Those of the strategy."""
    may_lack: bool
    """Whether the roster changed afterwards, so that inputs may be missing."""


@dataclass
class AgentHistory:
    """What one agent brought, and what became of it. Names must differ."""

    name: str
    inputs: dict[int, Sequence[float]]
    answers: dict[int, Answer] = field(default_factory=dict[int, Answer])
    status: int | None = None
    """Its exit status; None if it was killed, or never ended."""
    faulted: bool = False
    """A crash, pause or partition was aimed at it, or its caller hung."""
    overdue: bool = False
    """It was still running when it should have finished or given up."""
    leaves_early: bool = False
    joins_late: bool = False
    rosters: list[tuple[str, ...]] = field(default_factory=list[tuple[str, ...]])
    """Every roster that it installed, where that can be seen."""
    steps: dict[int, StepAnswer] = field(default_factory=dict[int, StepAnswer])
    """Its mixes and exchanges. `answers` has the calls of the whole swarm."""
    unanswered: set[int] = field(default_factory=set[int])
    """Calls that it did not wait for, or that failed because an input was refused."""


def broken_promises(agents: Sequence[AgentHistory], *, may_not_form: bool = False) -> list[str]:
    """Each starts with the promise's name. `may_not_form`: an agent was lost unseen."""
    found = broken_in_calls(agents) + minority_rosters(agents) + hung_or_crashed(agents)
    sound = [agent for agent in agents if not agent.faulted and not agent.joins_late]
    is_quorum = sum(not a.leaves_early for a in sound) > sum(a.faulted for a in agents)
    if is_quorum and not (may_not_form and not any(agent.answers for agent in agents)):
        found += unfinished(sound)
    return found


def broken_in_calls(agents: Sequence[AgentHistory], *, may_split: bool = False) -> list[str]:
    """Valid, Unique, Agreed and Mixed. `may_split`: `min_agents` lets two groups both go on."""
    by_name = {agent.name: agent for agent in agents}
    calls: dict[int, dict[str, Answer]] = {}
    for agent in agents:
        for call, answer in agent.answers.items():
            calls.setdefault(call, {})[agent.name] = answer
    found: list[str] = []
    for call, answers in sorted(calls.items()):
        found += _valid(call, answers, by_name) + _unique(answers) + _alike(call, answers)
        if not may_split:
            found += _agreed(call, answers, by_name)
    faults = (
        f"Mixed: in call {call}, {agent.name} {fault}"
        for agent in agents
        for call, step in agent.steps.items()
        if (fault := _wrong_weights(agent.name, step) or _wrong_step(call, step, by_name))
    )
    return [*found, *islice(faults, 1)]


def _wrong_weights(name: str, step: StepAnswer) -> str | None:
    absent = {other for other in step.due if other not in step.weights and other != name}
    if absent and not step.may_lack:
        return f"went without {sorted(absent)}, although the roster never changed"
    due = {other: weight for other, weight in step.due.items() if other not in absent}
    if absent and not isinstance(step.value, Mapping):
        due[name] = due.get(name, 0.0) + fsum(step.due[other] for other in absent)
    if due.keys() != step.weights.keys() or any(abs(due[n] - step.weights[n]) > 1e-15 for n in due):
        return f"used the weights {step.weights}, not {due}"
    return None


def _wrong_step(call: int, step: StepAnswer, agents: dict[str, AgentHistory]) -> str | None:
    if any(name not in agents or call not in agents[name].inputs for name in step.weights):
        return "names an agent that never made that call"
    rows = {name: agents[name].inputs[call] for name in step.weights}
    if isinstance(step.value, Mapping):
        return None if step.value == rows else f"was given {step.value}, not {rows}"
    terms = ([step.weights[name] * value for value in row] for name, row in rows.items())
    mix = [fsum(column) for column in zip(*terms, strict=True)]
    largest = max(abs(value) for row in rows.values() for value in row)
    is_close = all(abs(a - b) <= 1e-12 * largest for a, b in zip(step.value, mix, strict=True))
    return None if is_close else f"returned {step.value}, not {mix}"


def _valid(call: int, answers: dict[str, Answer], agents: dict[str, AgentHistory]) -> list[str]:
    means: dict[tuple[str, ...], tuple[list[float], float]] = {}
    for name, answer in answers.items():
        if answer.value is None:
            continue
        if answer.members not in means:
            if any(m not in agents or call not in agents[m].inputs for m in answer.members):
                return [f"Valid: {name} names a member that never made call {call}"]
            rows = [agents[member].inputs[call] for member in answer.members]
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


def _alike(call: int, answers: dict[str, Answer]) -> list[str]:
    endings = {(answer.roster, answer.value is None) for answer in answers.values()}
    if len(endings) > len({roster for roster, _ in endings}):
        return [f"Agreed: call {call} failed for only some members of one roster"]
    return []


def _agreed(call: int, answers: dict[str, Answer], agents: dict[str, AgentHistory]) -> list[str]:
    """An agent may differ from the rest only in its last result, and only if it was put out."""
    groups: dict[str, set[str]] = {}
    for name, answer in answers.items():
        groups.setdefault(answer.roster, set()).add(name)
    if len(groups) == 1:
        return []
    rosters = {roster: set(answers[min(names)].members) for roster, names in groups.items()}
    named_later = {
        name
        for agent in agents.values()
        for number, answer in agent.answers.items()
        if number > call
        for name in answer.members
    }
    # Those that were put out are missing from another group's roster, and from every later call.
    members = [
        sorted(names)
        for roster, names in groups.items()
        if names & named_later
        or any(not agents[name].faulted for name in names)
        or not any(_went_on(other, rosters[roster], names, agents) for other in rosters.values())
    ]
    return [f"Agreed: {members[0]} and {members[1]} differ on call {call}"] if members[1:] else []


def _went_on(
    other: set[str], roster: set[str], without: set[str], agents: dict[str, AgentHistory]
) -> bool:
    """Whether `other` can have followed a roster once some were put out, and is no rival to it.

    If they have no member in common, some agent must have seen those go.
    """
    since = (dropwhile(lambda r: set(r) != roster, agent.rosters) for agent in agents.values())
    seen_to_go = (without.isdisjoint(later) for installed in since for later in installed)
    return without.isdisjoint(other) and (bool(roster & other) or any(seen_to_go))


def minority_rosters(agents: Sequence[AgentHistory]) -> list[str]:
    """Quorate: every roster that gave a result descends from the founders by majorities.

    Those that leave in good order vote for the roster that follows them.
    """
    last = max((call for agent in agents for call in agent.answers), default=0)
    leavers = {a.name for a in agents if a.leaves_early or (a.status == 0 and last not in a.inputs)}
    finishing = {answer.members for agent in agents for answer in agent.answers.values()}
    waiting = [set(r) for r in finishing.union(*(agent.rosters for agent in agents))]
    lawful = [{agent.name for agent in agents if not agent.joins_late}]
    for parent in lawful:
        children = [
            r for r in waiting if r & parent and 2 * len(parent & (r | leavers)) > len(parent)
        ]
        waiting = [roster for roster in waiting if roster not in children]
        lawful += children
    return [f"Quorate: a minority finished: {r}" for r in finishing if set(r) not in lawful][:1]


def hung_or_crashed(agents: Sequence[AgentHistory], *, has_limits: bool = False) -> list[str]:
    """Live: whatever happens, every agent ends in time, with a result or a clear error."""
    expected = None, 0, SwarmError.status, LimitError.status if has_limits else 0
    for agent in agents:
        if agent.overdue:
            return [f"Live: {agent.name} neither finished nor failed in time"]
        if agent.status not in expected:
            return [f"Live: {agent.name} ended with status {agent.status}"]
    return []


def unfinished(sound: Sequence[AgentHistory]) -> list[str]:
    """Live: these agents had a quorum and no fault of their own, so each must finish its calls."""
    for agent in sound:
        ended = {*agent.answers, *agent.steps, *agent.unanswered}
        if agent.status != 0 or not ended or agent.inputs.keys() - ended:
            return [f"Live: {agent.name} was in a sound quorum, and did not finish"]
    return []
