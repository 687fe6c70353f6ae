"""`plan`: which strategy and degree fit some limits, and if none does, why not."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any

from ..agents.settings import AgentSettings
from ..coordinator.budget import read_budget, rule_of
from ..errors import InputError
from ..inputs.arguments import as_list, check_tolerance, whole_number
from ..inputs.positions.arrays import PAPER_AGENTS
from ..inputs.strategy.choice import OWNERS, StrategyLike, choose_strategy, strategy_name, takes
from ..network.protocol.budgets import Limits
from ..strategies.spec import MOST_AGENTS, StrategySpec
from ..wording import counted, option_name
from .plan_costs import SEARCHED, PlanChoice, cost_at, cost_of, frontier, least_degree
from .plan_traffic import CallCost, Mission
from .tables import TextTable

Needs = Mapping[str, int]
"""Values for limits and budgets, by their names in Python."""

_MOST_DIMENSIONS = 1 << 28
_PATIENCES = range(1, 3601)
_ORDERS: dict[str, tuple[str, Callable[[PlanChoice], tuple[int, ...]]]] = {
    "rounds": ("fewest rounds, then messages", lambda c: (c.rounds, c.messages_per_agent, c.links)),
    "messages": (
        "fewest messages, then rounds",
        lambda c: (c.messages_per_agent, c.rounds, c.links),
    ),
    "links": ("fewest links, then rounds", lambda c: (c.links, c.rounds, c.messages_per_agent)),
}
_NOUNS = {
    "max_rounds": "{:,} rounds",
    "max_messages": "{:,} messages from one agent",
    "max_bytes": "{:,} bytes from one agent",
    "max_degree": "degree {:,}",
}


def _needs(choice: PlanChoice) -> Needs:
    """The tightest limits that a choice fits."""
    return {
        "max_rounds": choice.rounds,
        "max_messages": choice.messages_per_agent,
        "max_bytes": choice.bytes_per_agent,
        "max_degree": choice.degree if choice.rounds else 1,
        **(choice.steady.needs if choice.steady else {}),
    }


def _broken(choice: PlanChoice, limits: Needs) -> list[str]:
    return [name for name, allowed in limits.items() if _needs(choice)[name] > allowed]


def spelled(limits: Needs) -> str:
    budget = {name: value for name, value in limits.items() if name not in _NOUNS}
    words = [option_name(name, value) for name, value in limits.items() if name in _NOUNS]
    return " ".join([*words, *(option_name("budget", f"{n}={v}") for n, v in budget.items())])


def describe(choice: PlanChoice) -> str:
    return (
        f"{choice.strategy}, degree {choice.degree:,}, {counted(choice.rounds, 'round')}, "
        f"{counted(choice.messages_per_agent, 'message')} per agent"
    )


@dataclass(frozen=True)
class Plan:
    """What `plan` returns: the candidates, and the best that fits the limits or why none does."""

    agents: int
    limits: Needs
    choices: tuple[PlanChoice, ...]
    """For each strategy and number of rounds, the degree that does best."""
    best: PlanChoice | None
    rule: str
    """How `best` was picked among those that fit."""
    rival: PlanChoice | None
    """A choice that fits and is cheaper than `best`, but whose links change from round to round."""
    reason: str | None
    """Why nothing fits."""
    nearest: tuple[tuple[Needs, PlanChoice], ...]
    """The least changes to the limits after which something fits, and what then does."""
    patience: int | None = None
    """The shortest in whole seconds with which something fits, if a budget counts control."""

    @property
    def feasible(self) -> bool:
        return self.best is not None

    def steady_notes(self) -> list[str]:
        """What the best choice sends while it is left running, or else the nearest."""
        if (steady := (self.best or self.nearest[0][1]).steady) is None:
            return []
        notes = [
            f"Left running with a patience of {steady.patience:g} s, the busiest agent "
            f"sends {steady.messages_per_second:,.2f} messages a second on average "
            f"({steady.bytes_per_second:,.0f} bytes), of which {steady.control_per_second:,.2f} "
            "are control."
        ]
        if not any(rule_of(name).with_control for name in steady.needs):
            return notes
        if self.patience is None:
            notes.append("No patience of up to an hour fits.")
        else:
            shortest = f"The shortest patience that fits is {self.patience:,} s"
            is_long = self.patience >= AgentSettings().timeout
            notes.append(
                shortest + (f", with a longer {option_name('timeout')}." if is_long else ".")
            )
        notes.append(
            f"The leader also writes to all {self.agents - 1:,} others at once: just after the "
            "swarm forms or changes, and as it ends. A run's budget counts that too."
        )
        return notes

    def broken_by(self, choice: PlanChoice) -> list[str]:
        """The limits that a choice does not fit."""
        return _broken(choice, self.limits)

    def row(self, choice: PlanChoice) -> dict[str, str]:
        """A choice as text, by column."""
        counts = {
            "degree": choice.degree,
            "rounds": choice.rounds,
            "messages\nper agent": choice.messages_per_agent,
            **({"bytes\nper agent": choice.bytes_per_agent} if "max_bytes" in self.limits else {}),
            "total\nmessages": choice.total_messages,
            "links": choice.links,
        }
        for name, needed in choice.steady.needs.items() if choice.steady else ():
            counts[f"budget\n{name}"] = needed
        broken = ", ".join(name.removeprefix("max_") for name in self.broken_by(choice))
        fits = f"no: {broken}" if broken else "yes"
        if choice == self.best:
            fits = "BEST"
        shown = {title: f"{count:,}" for title, count in counts.items()}
        return {"strategy": choice.strategy.rpartition(":")[2], **shown, "fits": fits}

    def _repr_html_(self) -> str:
        rows = [self.row(choice) for choice in self.choices]
        if self.best:
            notes = [f"Best: {describe(self.best)}. Chosen by: {self.rule}."]
        else:
            notes = [f"Nothing fits: {self.reason}. The nearest limits that would:"]
            notes += [f"{spelled(limits)} ({describe(choice)})" for limits, choice in self.nearest]
        return TextTable(
            f"{counted(self.agents, 'agent')}, {spelled(self.limits) or 'no limits'}",
            tuple(title.replace("\n", " ") for title in rows[0]),
            [tuple(row.values()) for row in rows],
            (*notes, *self.steady_notes()),
        ).html()

    def to_dict(self) -> dict[str, Any]:
        best = asdict(self.best) if self.best else dict.fromkeys(PlanChoice.__annotations__)
        return {
            "feasible": self.feasible,
            **best,
            "agents": self.agents,
            "limits": dict(self.limits),
            "rule": self.rule,
            "reason": self.reason,
            "patience": self.patience,
            "nearest": [{"limits": dict(n), "choice": asdict(c)} for n, c in self.nearest],
            "choices": [
                asdict(c) | {"best": c == self.best, "breaks": self.broken_by(c)}
                for c in self.choices
            ],
        }


def plan(
    agents: int = PAPER_AGENTS,
    *,
    degree: int | None = None,
    strategy: Sequence[StrategyLike] | StrategyLike | None = None,
    max_rounds: int | None = None,
    max_messages: int | None = None,
    max_bytes: int | None = None,
    max_degree: int | None = None,
    dim: int = 1,
    tolerance: float | None = None,
    prefer: str | None = None,
    budget: Mapping[str, int] | Sequence[str] | None = None,
    patience: float | None = None,
    call_rate: float | None = None,
    duration: float | None = None,
    multicast: bool = True,
) -> Plan:
    """Search every degree of de Bruijn and exponential wiring, or only the `strategy` and `degree`.

    The best is the one with the fewest rounds if messages, bytes or degree are limited, and
    otherwise the one with the fewest messages; wiring that never changes comes first. `prefer`
    ("rounds", "messages" or "links") asks for the fewest of that, on any wiring. Bytes are for
    positions of `dim` float64 numbers.

    A `budget` is for a swarm that takes `call_rate` averages a second for `duration` seconds, or
    else one average. Its heartbeats follow from `patience`, and its beacons from `multicast`.
    """
    agents = whole_number("agents", agents, 1, MOST_AGENTS)
    row_bytes = 8 * whole_number("dim", dim, 1, _MOST_DIMENSIONS)
    tolerance = check_tolerance(tolerance)
    if prefer is not None and prefer not in _ORDERS:
        raise InputError(f"{option_name('prefer')} takes {', '.join(_ORDERS)}, not {prefer!r}")
    limits: Needs = Limits.of(
        max_rounds=max_rounds, max_messages=max_messages, max_bytes=max_bytes, max_degree=max_degree
    ).model_dump(exclude_none=True)
    choices = _candidates(agents, strategy, degree, row_bytes, tolerance)
    mission = Mission(agents, read_budget(budget), call_rate, duration, multicast)
    if patience is not None:  # which the agents' own settings check
        AgentSettings.of(patience=patience, timeout=2 * _PATIENCES.stop)
    if mission.budget or (patience, call_rate, duration) != (None, None, None):
        choices = [_left_running(choice, mission, patience) for choice in choices]
        limits = {**limits, **mission.budget}
    rule, order = _ORDERS[prefer or ("rounds" if limits.keys() - {"max_rounds"} else "messages")]
    choices.sort(key=order)
    fitting = [choice for choice in choices if not _broken(choice, limits)]
    fixed = [choice for choice in fitting if choice.fixed_links and prefer is None]
    best = next(iter(fixed or fitting), None)
    nearest = () if best else _nearest(choices, limits)
    shown: dict[tuple[str, int], PlanChoice] = {}
    for choice in (*fitting, *(choice for _, choice in nearest), *choices):
        shown.setdefault((choice.strategy, choice.rounds), choice)
    return Plan(
        agents,
        limits,
        tuple(sorted(shown.values(), key=lambda c: (-c.rounds, c.strategy))),
        best,
        f"{rule}, on fixed links if any fit" if prefer is None else rule,
        fitting[0] if fitting and fitting[0] != best else None,
        None if best else _reason(agents, choices, limits),
        nearest,
        _least_patience(choices, mission, limits),
    )


def _left_running(choice: PlanChoice, mission: Mission, patience: float | None) -> PlanChoice:
    call = CallCost(choice.messages_per_agent, choice.bytes_per_agent, choice.total_messages)
    return replace(choice, steady=mission.traffic(call, patience))


def _least_patience(choices: list[PlanChoice], mission: Mission, limits: Needs) -> int | None:
    def fits(patience: int) -> bool:
        return not all(_broken(_left_running(c, mission, patience), limits) for c in choices)

    if not any(rule_of(name).with_control for name in mission.budget) or not fits(_PATIENCES[-1]):
        return None
    return _PATIENCES[bisect_left(_PATIENCES, True, key=fits)]


def _candidates(
    agents: int, strategies: Any, degree: int | None, row_bytes: int, tolerance: float | None
) -> list[PlanChoice]:
    choices: list[PlanChoice] = []
    are_exact = True
    for each in as_list(strategies) or list(SEARCHED):
        if isinstance(each, str) and any(takes(strategy_name(each), key) for key in OWNERS):
            raise InputError(
                f"strategy {each} has no degree to choose: `deadbeat compare` gives its rounds and "
                "messages"
            )
        spec = choose_strategy(each, degree=degree)
        are_exact &= spec.name in (*SEARCHED, "complete", "lti")
        if spec.name not in SEARCHED:
            choices.append(cost_of(spec.build(agents), row_bytes, tolerance))
        elif degree is None and not isinstance(each, StrategySpec):
            choices += frontier(spec.name, agents, row_bytes)
        else:
            choices.append(cost_at(spec.name, agents, spec.degree or agents, row_bytes))
    if tolerance is not None and are_exact:
        raise InputError(
            f"{option_name('tolerance')} changes nothing for these strategies, which are exact: "
            "leave it out"
        )
    if not strategies:
        choices = [replace(c, strategy="complete") if c.degree == agents else c for c in choices]
    return list(dict.fromkeys(choices))


def _nearest(choices: list[PlanChoice], limits: Needs) -> tuple[tuple[Needs, PlanChoice], ...]:
    """Raise as few limits as will do, by as little as will do."""
    broken = {choice: tuple(_broken(choice, limits)) for choice in choices}
    fewest = min(map(len, broken.values()))
    found: list[tuple[Needs, PlanChoice]] = []
    for names in combinations(limits, fewest):
        if some := [choice for choice in choices if broken[choice] == names]:
            choice = min(some, key=lambda c: sum(_needs(c)[n] / (limits[n] + 1) for n in names))
            found.append(({name: _needs(choice)[name] for name in names}, choice))
    return tuple(found)


def _reason(agents: int, choices: list[PlanChoice], limits: Needs) -> str:
    rounds = limits.get("max_rounds")
    degree = min(limits.get("max_degree", agents), max(choice.degree for choice in choices))
    if degree < 2:
        return "with degree 1 an agent never hears of more than one position"
    if rounds == 0:
        return f"{agents:,} agents need at least one round"
    if rounds is not None and degree < least_degree(agents, min(rounds, 64)):
        return (
            f"{degree}^{rounds} = {degree**rounds:,} < {agents:,}: with degree {degree}, an agent "
            f"cannot hear of every position by round {rounds}"
        )
    # Name the smallest set of limits that cannot all hold.
    *others, last = next(
        names
        for size in range(1, len(limits) + 1)
        for names in combinations(limits, size)
        if all(_broken(choice, {name: limits[name] for name in names}) for choice in choices)
    )
    held = {name: limits[name] for name in others}
    least = min(_needs(choice)[last] for choice in choices if not _broken(choice, held))
    within = f"within {spelled(held)}, " if held else ""
    if last not in _NOUNS:
        return (
            f"{within}{agents:,} agents need at least {least:,} of the budget {last}, which is "
            f"{limits[last]:,}"
        )
    return (
        f"{within}{agents:,} agents need at least {_NOUNS[last].format(least)}, "
        f"and {option_name(last)} is {limits[last]:,}"
    )
