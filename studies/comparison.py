"""`compare`: strategies and programs side by side, from the same starts."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, Unpack

import numpy as np

from ..agents.runtime.program import Program
from ..engines.scenario import ScenarioOptions
from ..engines.work_limit import Work, check_work, in_turn, work_of_run
from ..errors import InputError
from ..inputs.arguments import (
    check_gamma,
    check_keywords,
    check_seed,
    check_tolerance,
    take,
    whole_number,
)
from ..inputs.memory import check_memory
from ..inputs.positions.arrays import PAPER_AGENTS, PAPER_RANGE, random_positions, random_shape
from ..inputs.strategy.channel import ChannelOptions, choose_channel, on_channel
from ..inputs.strategy.choice import StrategyLike, StrategyOptions
from ..outputs import format_of
from ..strategies.base import LIMIT_TOLERANCE
from ..strategies.channel import Channel
from ..strategies.spec import StrategySpec
from ..wording import counted, option_name
from .comparison_results import ComparisonRow, ComparisonTable
from .comparison_text import text_table
from .consensus_run import MOST_ROUNDS, measure_consensus, rounds_to_run
from .curves import TrialCurves
from .entries import PROGRAM_OPTIONS, Entry, check_effect, list_entries, varied_names
from .figures import FIGURE_FORMATS, save_figure
from .measured_run import MeasuredRun, RunJob, check_program, run_job
from .metrics import Metric, MetricLike, choose_metric
from .problems import ProblemLike, TrialSource
from .progress import counter, keeping
from .tables import save_csv
from .trials import BatchTally, batch_width, batches, run_batch, trial_seed
from .workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EntryLike = StrategyLike | Program | Mapping[str, Any]
_MOST_TRIALS = 2**31 - 1
_CHANNEL_ROUNDS, _MOST_CHANNEL_ROUNDS = 40, 10**6
_LEAST_BYTES_PER_RUN = 1000
_OnProgress = Callable[[int, int], None]


class CompareOptions(StrategyOptions, ChannelOptions, ScenarioOptions):
    """The keywords that `compare` passes on to the entries that take them."""

    vectorized: NotRequired[bool | None]
    engine: NotRequired[str | None]
    scenario: NotRequired[str | Path | Mapping[str, Any] | None]


@dataclass(frozen=True, repr=False)
class Comparison(ComparisonTable):
    """What `compare` returns: the table, which can also draw itself."""

    def figure(self, *, x: str | None = None, linear: bool = False) -> "Figure":
        """The median of each entry's trials in a band, against `x`.

        That is "rounds" (a program's calls), "entries", "messages", "bytes" or "time". Without it,
        strategies alone get their trajectories and errors, or with trials disagreement and bias.
        Runs of very different lengths get a logarithmic x, unless `linear` is set.
        """
        from .comparison_figure import draw

        return draw(self, x, linear)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        force: bool = False,
        x: str | None = None,
        linear: bool = False,
    ) -> None:
        """Write the figure as .png, .svg or .pdf, or the `table` of curves as .csv."""
        if format_of(Path(path), (*FIGURE_FORMATS, "csv")) == "csv":
            save_csv(self.table(), Path(path), force)
        else:
            save_figure(self.figure(x=x, linear=linear), Path(path), force)

    def _repr_html_(self) -> str:
        return text_table(self).html()

    def __repr__(self) -> str:
        return text_table(self).text()


def compare(
    strategy: Sequence[EntryLike] | EntryLike | None = None,
    *,
    agents: int | None = None,
    gamma: float = 1.0,
    seed: int = 0,
    tolerance: float | None = None,
    max_rounds: int | None = None,
    trials: int | None = None,
    program: Sequence[Program | str | Path] | Program | str | Path | None = None,
    dim: int | None = None,
    problem: ProblemLike | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    metric: MetricLike | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: _OnProgress | None = None,
    **options: Unpack[CompareOptions],
) -> Comparison:
    """Run some entries from the same positions, uniform in [−50, 50]: by default the paper's two.

    An entry is a strategy, a program, or a dict with a `label`, a `program` and options of its own,
    such as {"strategy": "debruijn", "degree": 9}. Other options go to the entries that take them.

    trials: Repeat each run from that many random starts.
    program: One or more programs, each to run on every entry that names none.
    dim: The coordinates of each random position.
    problem: Called once for each trial with a generator. It returns params, or also `positions`.
    vary: Values of params, as {"rate": [0.1, 0.01]}. Each combination makes an entry.
    metric: A logged name to average, or a function of an entry's {name: rows} and the params.
    workers, cluster: How many local processes (one for each core), or a Dask client or address.
    progress: Is told how many runs are done, and how many there are.

    With trials, a channel or a metric, all strategies without a program take the same `rounds`.
    """
    check_keywords("compare", options, CompareOptions)
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    has_metric = metric is not None or problem is not None
    entries = list_entries(strategy, take(given, StrategyOptions), program, vary, has_metric)
    has_metric = has_metric or any(entry.program for entry in entries)
    fixed = (entry.spec.agents for entry in entries if entry.spec.agents)
    agents = whole_number("agents", agents, 1) or next(fixed, None)
    max_rounds = whole_number("max_rounds", max_rounds, 0)
    pool = Workers.of(workers, cluster)
    shared = Comparison(
        agents=agents or PAPER_AGENTS,
        seed=check_seed(seed) or 0,
        gamma=check_gamma(gamma),
        tolerance=check_tolerance(tolerance) or LIMIT_TOLERANCE,
        mean=0.0,
        strategies=(),
        channel=choose_channel(**take(dict(given), ChannelOptions)),
        trials=whole_number("trials", trials, 1, _MOST_TRIALS),
    )
    _check_program_options(entries, given)
    with counter("trial", wanted=progress is None) as count:
        if not has_metric:
            _refuse({"dim": dim}, "is for a study with a program, a problem or a metric")
            return _by_consensus(shared, entries, max_rounds, pool, progress or count)
        _refuse(
            {"tolerance": tolerance, "gamma": None if gamma == 1 else gamma},
            "is for strategies that are compared with no program, problem or metric",
        )
        if all(entry.program for entry in entries):
            _refuse(
                {"rounds": given.get("rounds"), "max_rounds": max_rounds},
                "is for a strategy alone, and a program takes as many rounds as its calls need",
            )
        entries = [_with_options(entry, given, max_rounds) for entry in entries]
        study = _MetricStudy(
            shared, entries, TrialSource(problem, dim), agents, choose_metric(metric)
        )
        return study.run(pool, progress or count)


def _refuse(options: Mapping[str, object], reason: str) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"{option_name(name)} {reason}: leave it out")


def _check_program_options(entries: Sequence[Entry], shared: Mapping[str, Any]) -> None:
    """A strategy alone only does the arithmetic, so a fault would pass it by unnoticed."""
    has_program = any(entry.program for entry in entries)
    for entry in entries:
        if entry.program is None and entry.spec.radius is not None:
            raise InputError(
                f"{option_name('radius')} needs a {option_name('program')} here, which calls move"
            )
        if entry.program is None:
            harmless = {"vectorized", "engine"} if has_program else set[str]()
            given = {key: shared[key] for key in shared.keys() - harmless} | dict(entry.options)
            misplaced = {name: given.get(name) for name in PROGRAM_OPTIONS}
            _refuse(misplaced, f"is for programs, and {entry.label} has none")


def _with_rounds(
    channel: Channel | None, trials: int | None, max_rounds: int | None
) -> Channel | None:
    """The channel, with one number of rounds for all. None if each strategy keeps its own."""
    if channel is None and trials is None:
        return None
    channel = channel or Channel()
    rounds = max_rounds if channel.rounds is None else channel.rounds
    if rounds is None:
        rounds = ceil(min(_CHANNEL_ROUNDS / (channel.step or 1), MOST_ROUNDS))
    elif max_rounds is not None and max_rounds < rounds:
        raise InputError(
            f"{option_name('rounds', rounds)} is above {option_name('max_rounds', max_rounds)}: "
            "leave one out"
        )
    whole_number("rounds", rounds, 0, _MOST_CHANNEL_ROUNDS)
    return channel.model_copy(update={"rounds": rounds})


def _by_consensus(
    shared: Comparison,
    entries: Sequence[Entry],
    max_rounds: int | None,
    workers: Workers,
    progress: _OnProgress,
) -> Comparison:
    """Strategies alone: their rounds to consensus, and on a channel their disagreement and bias."""
    if misplaced := [name for entry in entries for name in entry.options]:
        raise InputError(
            f"the strategies of a comparison share one channel: give "
            f"{option_name(misplaced[0])} to compare itself, or give sweep a list of values"
        )
    agents, tolerance, trials = shared.agents, shared.tolerance, shared.trials or 1
    channel = _with_rounds(shared.channel, shared.trials, max_rounds)
    specs = [on_channel(entry.spec, channel, shared.seed) for entry in entries]
    random_shape(agents, 1)  # which refuses more agents than fit in memory
    if channel is not None:
        _check_trials(specs, agents, trials)
    built = [spec.build(agents) for spec in specs]
    lengths = [
        rounds_to_run(spec, each, tolerance, max_rounds)
        for spec, each in zip(specs, built, strict=True)
    ]
    positions = random_positions(agents, 1, shared.seed)
    rows = [
        measure_consensus(entry, each, positions, shared.gamma, tolerance, rounds)
        for entry, each, rounds in zip(entries, built, lengths, strict=True)
    ]
    shared = replace(shared, mean=float(positions.mean()), channel=channel)
    if channel is None:
        return replace(shared, strategies=tuple(rows))
    tallies = [BatchTally() for _ in specs]

    def so_far() -> Comparison | None:
        done = [each for each in zip(rows, specs, tallies, strict=True) if each[2].trials]
        found = tuple(_with_trials(*each, agents) for each in done)
        return replace(shared, strategies=found) if found else None

    count, done = sum(ceil(trials / batch_width(spec, agents)) for spec in specs), 0
    task, jobs = partial(run_batch, specs, agents), batches(specs, agents, trials)
    finished = workers.run(task, jobs, count, code=[spec.rule for spec in specs], starts_here=True)
    with keeping(so_far), closing(finished):
        for batch, outcome in finished:
            tallies[batch.entry].add(batch.trials, outcome)
            done += len(batch.trials)
            progress(done, len(specs) * trials)
    return so_far() or shared


def _check_trials(specs: list[StrategySpec], agents: int, trials: int) -> None:
    """Refuse a comparison on a channel, which sets the rounds, if it is too much work."""
    jobs: list[Work] = []
    rounds = 0
    for spec in specs:
        rounds = (spec.channel and spec.channel.rounds) or 0
        width = min(trials, batch_width(spec, agents))
        batch = work_of_run(spec, "array", agents, width, rounds)
        # A batch also keeps two figures for each of its trials and rounds.
        jobs.append(Work(batch.updates * ceil(trials / width), batch.memory + 16 * width * rounds))
    what = (
        f"{counted(trials, 'trial')} of {counted(agents, 'agent')} for {counted(rounds, 'round')}"
    )
    options = [option_name(name) for name in ("trials", "agents", "rounds")]
    check_work(in_turn(jobs), what, "lower {}, {} or {}".format(*options))


def _with_trials(
    row: ComparisonRow, spec: StrategySpec, tally: BatchTally, agents: int
) -> ComparisonRow:
    from ..strategies.moments import exact_curves

    (found, curves), strategy = tally.result(), spec.build_on_channel(agents)
    exact = exact_curves(strategy, PAPER_RANGE**2 / 3, len(found.disagreement) - 1)
    return replace(
        row,
        curves=curves,
        diverged=tally.diverged,
        disagreement=found.disagreement.tolist(),
        squared_bias=found.squared_bias.tolist(),
        exact_disagreement=exact and exact.disagreement.tolist(),
        exact_squared_bias=exact and exact.squared_bias.tolist(),
        statistics=found,
    )


def _with_options(entry: Entry, shared: Mapping[str, Any], max_rounds: int | None) -> Entry:
    """With the study's channel and faults. A strategy alone also gets its number of rounds."""
    if entry.program:
        return entry.with_options({name: shared[name] for name in shared if name != "rounds"})
    own = choose_channel(**take({**shared, **entry.options}, ChannelOptions))
    return replace(entry, options=dict(_with_rounds(own, 1, max_rounds) or ()))


class _MetricStudy:
    """Every entry in every trial, each measured by what it logs."""

    def __init__(
        self,
        shared: Comparison,
        entries: Sequence[Entry],
        problem: TrialSource,
        agents: int | None,
        metric: Metric,
    ) -> None:
        self._entries, self._problem, self._metric = entries, problem, metric
        self._trials = shared.trials or 1
        what = f"{counted(self._trials, 'trial')} of {len(entries):,} entries"
        least = _LEAST_BYTES_PER_RUN * self._trials * len(entries)
        check_memory(least, what, f"lower {option_name('trials')}")
        first = problem.trial(shared.seed, agents)
        agents, mean = len(first.positions), float(first.positions.mean())
        self._shared = replace(shared, agents=agents, mean=mean, trials=self._trials)
        self._strategies = [entry.spec.build(agents) for entry in entries]
        for entry in entries:
            if entry.program:
                check_program(entry, first)
        self._code = [metric, problem.function, *first.params.values()]
        self._runs: list[dict[int, MeasuredRun]] = [{} for _ in entries]

    def _jobs(self) -> Iterator[RunJob]:
        """Trial by trial, so that each problem is drawn once, and held only briefly."""
        for number in range(self._trials):
            trial = self._problem.trial(trial_seed(self._shared.seed, number), self._shared.agents)
            for place in range(len(self._entries)):
                yield place, number, trial

    def run(self, workers: Workers, progress: _OnProgress) -> Comparison:
        task, count = partial(run_job, self._entries, self._metric), self._trials * len(self._runs)
        code = [*self._code, *(each for entry in self._entries for each in entry.code)]
        finished = workers.run(task, self._jobs(), count, code=code, starts_here=True)
        with keeping(self._take_result), closing(finished):
            for done, ((place, number, _), run) in enumerate(finished, 1):
                self._check_metric(run.metric, self._entries[place])
                self._runs[place][number] = run
                progress(done, count)
            self._check_varied()
        return self._take_result() or self._shared

    def _check_metric(self, name: str, entry: Entry) -> None:
        """Without a metric, entries that log different names would be measured differently."""
        if not (known := self._shared.metric):
            self._shared = replace(self._shared, metric=name)
        elif name not in ("", known):
            raise InputError(
                f"give {option_name('metric')}: without it, {entry.label} would be measured by "
                f"{name}, and another entry by {known}"
            )

    def _check_varied(self) -> None:
        runs = [
            (entry, number, hash(run.curve.tobytes()))
            for entry, runs in zip(self._entries, self._runs, strict=True)
            for number, run in runs.items()
            if not (run.diverged or run.stopped)
        ]
        if len(runs) == self._trials * len(self._entries):
            check_effect(varied_names(self._entries), runs)

    def _take_result(self) -> Comparison | None:
        """What has finished. It can be taken only once."""
        rows: list[ComparisonRow] = []
        for entry, strategy, runs in zip(self._entries, self._strategies, self._runs, strict=True):
            if not runs:
                continue
            diverged = [number for number, run in runs.items() if run.diverged]
            curves = TrialCurves.of_trials({n: run.curve for n, run in runs.items()}, diverged)
            stops = [str(run.stopped) for _, run in sorted(runs.items()) if run.stopped]
            row = ComparisonRow.of(
                entry,
                strategy,
                curves,
                diverged=len(diverged),
                stopped=len(stops),
                problem=next(iter(stops), None),
                rounds_spent=int(np.nanmax(curves.calls, initial=0)),
                total_messages=int(np.nanmax(curves.messages, initial=0)),
            )
            rows.append(row)
            runs.clear()  # or all curves would be held twice
        return replace(self._shared, strategies=tuple(rows)) if rows else None
