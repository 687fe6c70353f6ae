"""Strategies side by side: each is analysed, and run from the same starting positions."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from ..engines.work_limit import Work, check_work, in_turn, work_of_run
from ..errors import InputError
from ..inputs.arguments import (
    as_list,
    check_gamma,
    check_keywords,
    check_seed,
    check_tolerance,
    take,
    whole_number,
)
from ..inputs.positions.arrays import PAPER_AGENTS, PAPER_RANGE, random_positions, random_shape
from ..inputs.strategy.channel import ChannelOptions, choose_channel, on_channel
from ..inputs.strategy.choice import (
    FILE_ARGUMENTS,
    OWNERS,
    StrategyLike,
    StrategyOptions,
    choose_strategy,
    is_file,
    is_rule,
    strategy_name,
)
from ..network.protocol.budgets import OPEN_ENDED_ROUNDS
from ..strategies.analysis import analyse
from ..strategies.base import LIMIT_TOLERANCE, Strategy
from ..strategies.channel import Channel
from ..strategies.coo import Doubles, Floats
from ..strategies.spec import StrategySpec
from ..strategies.stepping import run_rounds
from ..wording import counted, option_name
from .analysis import with_degree
from .comparison_results import ComparisonRow, ComparisonTable
from .comparison_text import text_table
from .figures import save_figure
from .trials import batch_width, run_trials

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_AGENTS = 243
_DRAWN_ROUNDS = 40
# Unless told otherwise a run stops after this many rounds, or this many weighted sums.
_MOST_ROUNDS = 100_000
_MOST_WORK = 10**9
_MOST_TRIALS = 2**31 - 1
_CHANNEL_ROUNDS, _MOST_CHANNEL_ROUNDS = 40, 10**6


class CompareOptions(StrategyOptions, ChannelOptions):
    """The keywords that `compare` passes on to the strategies."""


@dataclass(frozen=True)
class Comparison(ComparisonTable):
    """What `compare` returns: the table, which can also draw itself."""

    def figure(self, *, linear: bool = False) -> "Figure":
        """With trials, disagreement and bias by round. Otherwise trajectories and errors.

        The errors of a long run have a logarithmic axis of rounds, unless `linear` is set.
        """
        from . import comparison_figure, trials_figure

        return trials_figure.draw(self) if self.trials else comparison_figure.draw(self, linear)

    def save(
        self, path: str | os.PathLike[str], *, force: bool = False, linear: bool = False
    ) -> None:
        """Write the figure as .png, .svg or .pdf."""
        save_figure(self.figure(linear=linear), Path(path), force)

    def _repr_html_(self) -> str:
        return text_table(self).html()


def compare(
    strategy: Sequence[StrategyLike | Mapping[str, Any]] | StrategyLike | None = None,
    *,
    agents: int | None = None,
    gamma: float = 1.0,
    seed: int = 0,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    trials: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Run strategies from the same positions, uniform in [−50, 50]: by default the paper's two.

    Each option goes to the strategies that take it. For options of its own, give a strategy as a
    dict, such as {"strategy": "debruijn", "degree": 9}.

    `trials` repeats each run from that many random starts, and `progress` is then told how many
    runs are done and how many there are. With trials or a channel, all take the same `rounds`.
    """
    check_keywords("compare", options, CompareOptions)
    gamma, tolerance = check_gamma(gamma), check_tolerance(tolerance) or LIMIT_TOLERANCE
    seed = check_seed(seed) or 0
    max_rounds = whole_number("max_rounds", max_rounds, 0)
    trials = whole_number("trials", trials, 1, _MOST_TRIALS)
    given: dict[str, Any] = dict(options)
    channel = _with_rounds(choose_channel(**take(given, ChannelOptions)), trials, max_rounds)
    specs = [on_channel(spec, channel, seed) for spec in _choose(strategy, given)]
    fixed = (spec.agents for spec in specs if spec.agents)
    n = whole_number("agents", agents, 1) or next(fixed, PAPER_AGENTS)
    random_shape(n, 1)  # which refuses more agents than fit in memory
    if channel is not None:
        _check_trials(specs, n, trials)
    built = [spec.build(n) for spec in specs]
    lengths = [
        _rounds_to_run(spec, each, tolerance, max_rounds)
        for spec, each in zip(specs, built, strict=True)
    ]
    positions = random_positions(n, 1, seed)
    rows = [
        _measure(each, label, positions, gamma, tolerance, rounds)
        for each, label, rounds in zip(built, _labels(built), lengths, strict=True)
    ]
    if channel is not None:
        done, total = 0, len(specs) * (trials or 1)

        def on_batch(count: int) -> None:
            nonlocal done
            done += count
            if progress is not None:
                progress(done, total)

        rows = [
            _with_trials(row, spec, n, trials or 1, on_batch)
            for row, spec in zip(rows, specs, strict=True)
        ]
    mean = float(positions.mean())
    return Comparison(n, seed, gamma, tolerance, mean, tuple(rows), channel, trials)


def _check_trials(specs: list[StrategySpec], agents: int, trials: int | None) -> None:
    """Refuse a comparison on a channel, which sets the rounds, if it is too much work."""
    jobs: list[Work] = []
    count, rounds = trials or 1, 0
    for spec in specs:
        rounds = (spec.channel and spec.channel.rounds) or 0
        width = min(count, batch_width(spec, agents))
        batch = work_of_run(spec, "array", agents, width, rounds)
        # A batch also keeps two figures for each of its trials and rounds.
        jobs.append(Work(batch.updates * ceil(count / width), batch.memory + 16 * width * rounds))
    what = f"{counted(count, 'trial')} of {counted(agents, 'agent')} for {counted(rounds, 'round')}"
    options = [option_name(name) for name in ("trials", "agents", "rounds")]
    check_work(in_turn(jobs), what, "lower {}, {} or {}".format(*options))


def _rounds_to_run(
    spec: StrategySpec, strategy: Strategy, tolerance: float, max_rounds: int | None
) -> int:
    """All that the strategy needs, up to `max_rounds` or else to a few seconds of work."""
    agents = strategy.agents
    if spec.channel is not None:
        return spec.channel.rounds or 0
    if max_rounds is None and strategy.length is None and strategy.finite_rounds is None:
        least = Work(OPEN_ENDED_ROUNDS * agents, 0)
        what = f"{strategy.name} is never exact, and its first rounds for {agents:,} agents"
        cure = f"lower {option_name('agents')}, give {option_name('max_rounds')}, or use analyze"
        check_work(least, what, cure, _MOST_WORK)
    planned = strategy.rounds(tolerance)
    if max_rounds is not None:
        rounds = max_rounds if planned is None else min(planned, max_rounds)
    elif planned is None:
        rounds = OPEN_ENDED_ROUNDS
    else:
        affordable = _MOST_WORK // (agents * max(1, strategy.degree))
        rounds = min(planned, _MOST_ROUNDS, max(OPEN_ENDED_ROUNDS, affordable))
    what = f"{rounds:,} rounds of {strategy.name} for {counted(agents, 'agent')}"
    check_work(
        work_of_run(spec, "array", agents, 1, rounds), what, f"lower {option_name('max_rounds')}"
    )
    return rounds


def _with_rounds(
    channel: Channel | None, trials: int | None, max_rounds: int | None
) -> Channel | None:
    """The channel, with one number of rounds for all. None if each strategy keeps its own."""
    if channel is None and trials is None:
        return None
    channel = channel or Channel()
    rounds = max_rounds if channel.rounds is None else channel.rounds
    if rounds is None:
        rounds = ceil(min(_CHANNEL_ROUNDS / (channel.step or 1), _MOST_ROUNDS))
    elif max_rounds is not None and max_rounds < rounds:
        raise InputError(
            f"{option_name('rounds', rounds)} is above {option_name('max_rounds', max_rounds)}: "
            "leave one out"
        )
    whole_number("rounds", rounds, 0, _MOST_CHANNEL_ROUNDS)
    return channel.model_copy(update={"rounds": rounds})


def _with_trials(
    row: ComparisonRow,
    spec: StrategySpec,
    agents: int,
    trials: int,
    on_batch: Callable[[int], None],
) -> ComparisonRow:
    from ..strategies.moments import exact_curves

    found, strategy = run_trials(spec, agents, trials, on_batch), spec.build_on_channel(agents)
    exact = exact_curves(strategy, PAPER_RANGE**2 / 3, len(found.disagreement) - 1)
    return replace(
        row,
        disagreement=found.disagreement.tolist(),
        squared_bias=found.squared_bias.tolist(),
        exact_disagreement=exact and exact.disagreement.tolist(),
        exact_squared_bias=exact and exact.squared_bias.tolist(),
        statistics=found,
    )


def _choose(strategies: Any, options: dict[str, Any]) -> list[StrategySpec]:
    degree, hints = options.pop("degree", None), options.pop("hints", None)
    params = options.pop("params", None) or None
    options = {key: value for key, value in options.items() if value is not None}
    if not (listed := as_list(strategies)):
        listed = ["debruijn", *(dict.fromkeys(OWNERS[key] for key in options) or ["ring"])]
    specs: list[StrategySpec] = []
    given = options | {"degree": degree, "hints": hints, "params": params}
    unused = {key for key, value in given.items() if value is not None}
    for each in listed:
        own: dict[str, Any] = (
            dict(cast(Any, each)) if isinstance(each, Mapping) else {"strategy": each}
        )
        if misplaced := list(take(own, ChannelOptions)):
            raise InputError(
                f"the strategies of a comparison share one channel: give "
                f"{option_name(misplaced[0])} to compare itself, or give sweep a list of values"
            )
        name = strategy_name(own["strategy"]) if isinstance(own.get("strategy"), str) else None
        shared = {key: options[key] for key in options if OWNERS[key] == name and key not in own}
        if hints is not None and any(is_file((shared | own).get(key)) for key in FILE_ARGUMENTS):
            shared["hints"] = hints
        if params is not None and is_rule(own.get("strategy")) and "params" not in own:
            shared["params"] = params
        spec = choose_strategy(**(shared | own))
        unused -= shared.keys()
        if "degree" not in own and spec.degree and not isinstance(each, StrategySpec):
            spec = with_degree(spec, degree)
            unused.discard("degree")
        specs.append(spec)
    if "hints" in unused:
        choose_strategy(hints=hints)  # which refuses them by name, as there is no file
    if unused := unused - {"hints"}:
        option = option_name(min(unused))
        raise InputError(f"{option} applies to none of these strategies: leave it out")
    return specs


def _labels(strategies: list[Strategy]) -> list[str]:
    names = [strategy.name.rpartition(":")[2] for strategy in strategies]
    return [
        f"{name} ({names[: place + 1].count(name)})" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]


def _measure(
    strategy: Strategy,
    label: str,
    positions: Doubles,
    gamma: float,
    tolerance: float,
    length: int,
) -> ComparisonRow:
    planned, analysis = strategy.rounds(tolerance), None
    with suppress(InputError):  # a rule in code, or a matrix too large to analyse
        analysis = analyse(strategy.perfect, strategy.degree, gamma, tolerance)
    errors, early = _run(strategy, positions, length)
    rounds_spent = len(errors) - 1
    rounds = int(np.flatnonzero(errors > tolerance).max(initial=-1)) + 1
    totals = strategy.totals(min(rounds, rounds_spent))
    return ComparisonRow(
        strategy=strategy.name,
        label=label,
        degree=strategy.degree,
        rounds=rounds if rounds <= rounds_spent else None,
        rounds_spent=rounds_spent,
        rounds_guaranteed=planned if strategy.rounds_are_worst_case else None,
        rounds_bound=strategy.lower_bound,
        total_messages=totals.messages,
        links=totals.links,
        rho=analysis and analysis.rho,
        j1=analysis and analysis.j1,
        j2=analysis and analysis.j2,
        cost=analysis and analysis.cost,
        errors=errors,
        trajectories=early,
    )


def _run(strategy: Strategy, positions: Doubles, rounds: int) -> tuple[Doubles, Doubles]:
    """The error in every round before any divergence, and the early positions of a sample."""
    n, mean, scale = strategy.agents, positions.mean(), np.abs(positions).max()
    sample = np.linspace(0, n - 1, min(n, _DRAWN_AGENTS)).round().astype(int)
    errors: list[float] = []
    early: list[Floats] = []
    for t, now, diverged in run_rounds(strategy, strategy.start(np.arange(n), positions), rounds):
        if diverged:
            break
        errors.append(min(float(np.abs(now - mean).max()) / float(scale), sys.float_info.max))
        if t <= _DRAWN_ROUNDS:
            early.append(now[sample, 0])
    return np.array(errors), np.array(early, np.float64)
