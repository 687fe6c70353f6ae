"""Strategies side by side: each is analysed, and run from the same starting positions."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from ..errors import InputError
from ..inputs.arguments import (
    as_list,
    check_gamma,
    check_keywords,
    check_seed,
    check_tolerance,
    whole_number,
)
from ..inputs.choice import (
    FILE_ARGUMENTS,
    OWNERS,
    StrategyLike,
    StrategyOptions,
    choose_strategy,
    is_file,
    strategy_name,
)
from ..inputs.positions import PAPER_AGENTS, random_positions
from ..network.limits import OPEN_ENDED_ROUNDS
from ..strategies.analysis import analyse
from ..strategies.base import LIMIT_TOLERANCE, Strategy
from ..strategies.custom import Custom
from ..strategies.entries import Doubles
from ..strategies.spec import StrategySpec
from ..strategies.windows import Exponential
from ..wording import named
from .analysis import with_degree
from .figures import save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_AGENTS = 10**7
_DRAWN_AGENTS = 243
_DRAWN_ROUNDS = 40
# Unless told otherwise a run stops after this many rounds, or this many weighted sums.
_MOST_ROUNDS = 100_000
_MOST_WORK = 10**9


@dataclass(frozen=True)
class Contender:
    """One strategy's row. ρ and the cost are None where it has no analysis."""

    strategy: str
    label: str
    degree: int
    rounds: int | None
    """Measured: the first round from which all agents stayed within tolerance."""
    rounds_spent: int
    rounds_guaranteed: int | None
    rounds_bound: int | None
    total_messages: int
    """Sent in `rounds`, or in `rounds_spent` if the agents never agreed."""
    links: int
    rho: float | None
    j1: float | None
    j2: float | None
    cost: float | None
    errors: Doubles = field(repr=False)
    """The largest distance from the mean in each round, over the largest starting position."""
    trajectories: Doubles = field(repr=False)
    """The first rounds of a sample of the agents, a row per round."""

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


@dataclass(frozen=True)
class Comparison:
    agents: int
    seed: int
    gamma: float
    tolerance: float
    mean: float
    strategies: tuple[Contender, ...]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"strategies": [each.to_dict() for each in self.strategies]}

    def figure(self) -> "Figure":
        """Each strategy's first rounds, and the errors of all on one log scale."""
        from .comparison_figure import draw

        return draw(self)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the figure as .png, .svg or .pdf."""
        save_figure(self.figure(), Path(path), force)


def compare(
    strategy: Sequence[StrategyLike | Mapping[str, Any]] | StrategyLike = None,
    *,
    agents: int | None = None,
    gamma: float = 1.0,
    seed: int = 0,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    **options: Unpack[StrategyOptions],
) -> Comparison:
    """Run strategies from the same positions, uniform in [−50, 50]: by default the paper's two.

    Each option goes to the strategies that take it. For options of its own, give a strategy as a
    dict, such as {"strategy": "debruijn", "degree": 9}.
    """
    check_keywords("compare", options, StrategyOptions)
    gamma, tolerance = check_gamma(gamma), check_tolerance(tolerance) or LIMIT_TOLERANCE
    seed = check_seed(seed) or 0
    max_rounds = whole_number("max_rounds", max_rounds, 0)
    specs = _choose(strategy, dict(options))
    fixed = (spec.agents for spec in specs if spec.agents)
    n = whole_number("agents", agents, 1) or next(fixed, PAPER_AGENTS)
    if n > _MOST_AGENTS:
        raise InputError(f"compare runs at most {_MOST_AGENTS:,} agents; analyze takes more")
    built = [spec.build(n) for spec in specs]
    positions = random_positions(n, 1, seed)
    rows = (
        _contend(each, label, positions, gamma, tolerance, max_rounds)
        for each, label in zip(built, _labels(built), strict=True)
    )
    return Comparison(n, seed, gamma, tolerance, float(positions.mean()), tuple(rows))


def _choose(strategies: Any, options: dict[str, Any]) -> list[StrategySpec]:
    degree, hints = options.pop("degree", None), options.pop("hints", None)
    options = {key: value for key, value in options.items() if value is not None}
    if not (listed := as_list(strategies)):
        listed = ["debruijn", *(dict.fromkeys(OWNERS[key] for key in options) or ["ring"])]
    specs: list[StrategySpec] = []
    given = options | {"degree": degree, "hints": hints}
    unused = {key for key, value in given.items() if value is not None}
    for each in listed:
        own: dict[str, Any] = (
            dict(cast(Any, each)) if isinstance(each, Mapping) else {"strategy": each}
        )
        name = strategy_name(own["strategy"]) if isinstance(own.get("strategy"), str) else None
        shared = {key: options[key] for key in options if OWNERS[key] == name and key not in own}
        if hints is not None and any(is_file((shared | own).get(key)) for key in FILE_ARGUMENTS):
            shared["hints"] = hints
        spec = choose_strategy(**(shared | own))
        unused -= shared.keys()
        if "degree" not in own and spec.degree and not isinstance(each, StrategySpec):
            spec = with_degree(spec, degree)
            unused.discard("degree")
        specs.append(spec)
    if "hints" in unused:
        choose_strategy(hints=hints)  # which refuses them by name, as there is no file
    for key in sorted(unused - {"hints"}):
        raise InputError(f"{named(key)} applies to none of these strategies: leave it out")
    return specs


def _labels(strategies: list[Strategy]) -> list[str]:
    names = [strategy.name.rpartition(":")[2] for strategy in strategies]
    return [
        f"{name} ({names[: place + 1].count(name)})" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]


def _contend(
    strategy: Strategy,
    label: str,
    positions: Doubles,
    gamma: float,
    tolerance: float,
    max_rounds: int | None,
) -> Contender:
    planned, analysis = strategy.rounds(tolerance), None
    with suppress(InputError):  # a rule in code, or a matrix too large to analyse
        analysis = analyse(strategy, strategy.degree, gamma, tolerance)
    if max_rounds is None:
        affordable = _MOST_WORK // (strategy.agents * max(1, strategy.degree))
        max_rounds = (
            OPEN_ENDED_ROUNDS if planned is None else min(_MOST_ROUNDS, max(200, affordable))
        )
    errors, early = _run(
        strategy, positions, max_rounds if planned is None else min(planned, max_rounds)
    )
    rounds_spent = len(errors) - 1
    rounds = int(np.flatnonzero(errors > tolerance).max(initial=-1)) + 1
    counted = min(rounds, rounds_spent)
    return Contender(
        strategy=strategy.name,
        label=label,
        degree=strategy.degree,
        rounds=rounds if rounds <= rounds_spent else None,
        rounds_spent=rounds_spent,
        rounds_guaranteed=None if isinstance(strategy, Custom) else planned,
        rounds_bound=strategy.lower_bound,
        total_messages=int(strategy.total_load(counted).messages.sum()),
        links=_links(strategy, counted),
        rho=analysis and analysis.rho,
        j1=analysis and analysis.j1,
        j2=analysis and analysis.j2,
        cost=analysis and analysis.cost,
        errors=errors,
        trajectories=early,
    )


def _run(strategy: Strategy, positions: Doubles, rounds: int) -> tuple[Doubles, Doubles]:
    """The error in every round, and the early positions of a sample. Stops if they explode."""
    n, mean, scale = strategy.agents, positions.mean(), np.abs(positions).max()
    sample = np.linspace(0, n - 1, min(n, _DRAWN_AGENTS)).round().astype(int)
    swarm, now = strategy.start(np.arange(n), positions), positions
    errors: list[float] = []
    early: list[Doubles] = []
    for t in range(rounds + 1):
        errors.append(float(np.abs(now - mean).max() / scale))
        if t <= _DRAWN_ROUNDS:
            early.append(now[sample, 0])
        if t == rounds or errors[-1] > 1e30:
            break
        now = np.empty_like(positions)
        strategy.advance(swarm, t, now)
    return np.array(errors), np.array(early)


def _links(strategy: Strategy, rounds: int) -> int:
    """The ordered pairs of agents that carried a message."""
    if isinstance(strategy, Custom):
        used = map(strategy.links, {strategy.phase(t) for t in range(rounds)})
        return len({pair for u in used for pair in zip(u.senders, u.receivers, strict=True)})
    # Exponential never uses a link twice, and the others use all of theirs in round 0.
    fresh = rounds if isinstance(strategy, Exponential) else min(1, rounds)
    return int(strategy.total_load(fresh).messages.sum())
