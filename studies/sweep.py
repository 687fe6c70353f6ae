"""`sweep`: one run for every combination of some settings, as a table and a figure."""

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..agents.runtime.program import Program
from ..engines.work_limit import check_work, in_turn
from ..errors import InputError
from ..inputs.arguments import as_list
from ..inputs.strategy.choice import HintsLike, MatrixLike, StrategyLike
from ..outputs import format_of
from ..wording import counted, option_name
from .entries import ENTRY_KEYS, Entry, check_effect, varied_names
from .figures import FIGURE_FORMATS, save_figure
from .metrics import MetricLike, choose_metric
from .problems import ProblemLike, TrialSource
from .progress import counter, keeping
from .sweep_grid import SweepGrid, SweepJob, SweepPoint, make_grid
from .sweep_results import OWN_COLUMNS, SweepResult
from .tables import save_csv
from .workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Wholes = Iterable[int] | int | None
Limit = Iterable[int | None] | int | None
"""None in a list stands for a run without that limit."""
Reals = Iterable[float | None] | float | None


@dataclass(frozen=True, repr=False)
class Sweep:
    """The results of a sweep's runs. `pandas.DataFrame(sweep.trials)` makes a table of them."""

    trials: Sequence[SweepResult]

    def to_dict(self) -> dict[str, Any]:
        return {"trials": [trial.to_dict() for trial in self.trials]}

    def figure(self) -> "Figure":
        """Rounds and messages against the bounds; or on an imperfect channel, spread and bias.

        With a program or a metric, the metric and the logged numbers.
        """
        from .sweep_figure import draw

        return draw(self.trials)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the trials as .csv, or the figure as .png, .svg or .pdf."""
        if format_of(Path(path), ("csv", *FIGURE_FORMATS)) == "csv":
            titles = dict.fromkeys(title for trial in self.trials for title in trial)
            columns = {title: [trial.get(title) for trial in self.trials] for title in titles}
            save_csv(columns, Path(path), force)
        else:
            save_figure(self.figure(), Path(path), force)

    @property
    def summary(self) -> str:
        runs = counted(len(self.trials), "run")
        if any(trial.program for trial in self.trials):
            return f"{sum(trial.status == 0 for trial in self.trials):,} of {runs} finished"
        return f"consensus in {sum(bool(trial.consensus) for trial in self.trials):,} of {runs}"

    def __repr__(self) -> str:
        return f"<Sweep: {self.summary}>"


def sweep(
    agents: Wholes = None,
    *,
    degree: Wholes = None,
    strategy: Iterable[StrategyLike] | StrategyLike | None = None,
    max_rounds: Limit = None,
    max_messages: Limit = None,
    max_bytes: Limit = None,
    max_degree: Limit = None,
    max_traffic: Limit = None,
    loss: Iterable[float] | float | None = None,
    budget: Iterable[Mapping[str, Any] | None] | Mapping[str, Any] | None = None,
    graph: MatrixLike | None = None,
    weights: Iterable[str] | str | None = None,
    drop: Reals = None,
    noise: Reals = None,
    quantize: Reals = None,
    lag: Limit = None,
    step: Reals = None,
    rounds: Limit = None,
    program: Iterable[Program | str | Path] | Program | str | Path | None = None,
    seed: Wholes = 0,
    vary: Mapping[str, Iterable[Any]] | None = None,
    params: Mapping[str, Any] | None = None,
    problem: ProblemLike | None = None,
    metric: MetricLike | None = None,
    vectorized: bool = False,
    hints: "HintsLike | None" = None,
    engine: str | None = None,
    dim: int = 1,
    tolerance: float | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: Callable[[SweepResult, int], None] | None = None,
) -> Sweep:
    """Run every combination. Each argument up to `seed` takes one value or several.

    `agents` defaults to the sizes of the graphs, or else to nine sizes from 3 to 243. With a
    program or a problem it is the number of the problem's positions, or else 81.

    `vary`, `problem`, `metric` and `vectorized` are as in `compare`, with a trial for each seed.
    A varied param gets a column, as does the last mean of each number that a program logs.

    The engine is "array", or "virtual" if `loss`, `max_traffic` or a `budget` calls for it. Runs
    are shared among `workers` local processes (by default one for each core), or go to a Dask
    `cluster`: a client or an address. `progress` gets each finished trial, and the number of runs.
    """
    given = locals()
    lists = [name for name in OWN_COLUMNS if name in given and name not in ("problem", "metric")]
    axes = {name: given[name] for name in lists}
    for name, value in axes.items():
        if name != "graph" and value is not None:
            axes[name] = as_list(value)
        if isinstance(axes[name], list | tuple) and not axes[name]:
            raise InputError(
                f"{option_name(name)} is an empty list: give at least one value, or leave it out"
            )
    trials = TrialSource(problem, None if dim == 1 else dim)
    grid, points = make_grid(axes, given | {"metric": choose_metric(metric)}, trials)
    # A live run has processes of its own, which fill the cores.
    is_live_here = engine == "live" and workers is None and cluster is None
    pool = Workers.of(1 if is_live_here else workers, cluster)
    if cluster is None:  # a cluster's workers check each run against their own memory
        _check_size(grid, points, dim, pool.processes(len(points)))
    results: dict[int, SweepResult] = {}

    def so_far() -> Sweep | None:
        if all(result.status == InputError.status for result in results.values()):
            return None
        return Sweep([results[place] for place in sorted(results)])

    jobs = _jobs(points, trials, largest_first=pool.count != 1)
    code = [grid.metric, trials.function, *(each for entry in grid.entries for each in entry.code)]
    finished = pool.run(grid.measure, jobs, len(points), code=code)
    with counter("run", wanted=progress is None) as count, keeping(so_far), closing(finished):
        for (place, _, _), result in finished:
            results[place] = result
            count(len(results), len(points))
            if progress is not None:
                progress(result, len(points))
        _check_varied(grid, points, results)
    if (done := so_far()) is None:
        raise InputError(results[0].problem)
    return done


def _jobs(
    points: Sequence[SweepPoint], problem: TrialSource, largest_first: bool
) -> Iterator[SweepJob]:
    """Runs that share a trial follow each other, so that it is drawn once.

    With the largest first, no worker is left with a long run at the end.
    """
    sign = -1 if largest_first else 1
    order = sorted(enumerate(points), key=lambda each: (sign * each[1].agents, each[1].seed))
    for place, point in order:
        yield place, point, problem.trial(point.seed, point.agents)


def _check_varied(
    grid: SweepGrid, points: Sequence[SweepPoint], results: Mapping[int, SweepResult]
) -> None:
    """Only for the names of options, as a param that is read may leave the last values alike."""
    runs: list[tuple[Entry, Hashable, Hashable]] = []
    for place, result in results.items():
        entry = grid.entries[points[place].entry]
        found = [value for title, value in result.items() if title not in result.varied]
        runs.append((entry, (replace(points[place], entry=0), entry.spec.degree), repr(found)))
    check_effect([name for name in varied_names(grid.entries) if name in ENTRY_KEYS], runs)


def _check_size(grid: SweepGrid, points: Sequence[SweepPoint], dim: int, workers: int) -> None:
    """Refuse a sweep that is sure to be too much work, before its first run."""
    largest = max(points, key=lambda point: grid.least_work(point, dim))
    what = f"the run of {counted(largest.agents, 'agent')} on the {grid.engine} engine"
    if largest.channel and largest.channel.rounds:
        what += f" for {counted(largest.channel.rounds, 'round')}"
    cure = f"lower {option_name('agents')} or {option_name('rounds')}"
    check_work(grid.least_work(largest, dim), what, cure)
    total = in_turn(grid.least_work(point, dim) for point in points)
    share = total._replace(updates=total.updates // workers)
    check_work(share, f"these {len(points):,} runs", f"shorten the lists, or {cure}")
