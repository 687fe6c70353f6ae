"""`sweep`: one run for every combination of some settings, as a table and a figure."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..coordinator.view.export.files import inert
from ..engines.work_limit import check_work, in_turn
from ..errors import InputError
from ..inputs.arguments import as_list, whole_number
from ..inputs.strategy.choice import HintsLike, MatrixLike, StrategyLike
from ..outputs import format_of, writing
from ..subprocesses import cores
from ..wording import counted, option_name
from . import sweep_workers
from .figures import FIGURE_FORMATS, save_figure
from .sweep_grid import SweepPoint, SweepResult, grid_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_AGENTS = (3, 5, 9, 16, 27, 50, 81, 150, 243)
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
        """Rounds and messages against the bounds; or on an imperfect channel, spread and bias."""
        from .sweep_figure import draw

        return draw(self.trials)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the trials as .csv, or the figure as .png, .svg or .pdf."""
        if format_of(Path(path), ("csv", *FIGURE_FORMATS)) == "csv":
            with writing(Path(path), force) as file:
                file.write(self._csv())
        else:
            save_figure(self.figure(), Path(path), force)

    def _csv(self) -> bytes:
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(SweepResult.__annotations__)
        for trial in self.trials:
            writer.writerow(inert(v) if isinstance(v, str) else v for v in trial.to_dict().values())
        return text.getvalue().encode(errors="replace")

    def __repr__(self) -> str:
        agreed = sum(trial.consensus for trial in self.trials)
        return f"<Sweep of {len(self.trials)} runs: consensus in {agreed}>"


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
    graph: MatrixLike | None = None,
    drop: Reals = None,
    noise: Reals = None,
    quantize: Reals = None,
    lag: Limit = None,
    step: Reals = None,
    rounds: Limit = None,
    seed: Wholes = 0,
    params: Mapping[str, Any] | None = None,
    hints: "HintsLike | None" = None,
    engine: str | None = None,
    dim: int = 1,
    tolerance: float | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: Callable[[SweepResult, int], None] | None = None,
) -> Sweep:
    """Run every combination. Each argument up to `seed` takes one value or several.

    `agents` defaults to the sizes of the graphs, or else to nine sizes from 3 to 243.

    The engine is "array", or "virtual" if `loss` or `max_traffic` calls for it. Runs are shared
    among `workers` local processes (by default one for each core), or go to a Dask `cluster`: a
    client or an address. `progress` is called with each finished trial, and the number of runs.
    """
    given = locals()
    axes = {name: given[name] for name in SweepResult.__annotations__ if name in given}
    for name, value in axes.items():
        if name != "graph" and value is not None:
            axes[name] = as_list(value)
        if isinstance(axes[name], list | tuple) and not axes[name]:
            raise InputError(
                f"{option_name(name)} is an empty list: give at least one value, or leave it out"
            )
    points = grid_points(axes, given, DEFAULT_AGENTS)
    workers = whole_number("workers", workers, 1)
    if cluster is not None and workers is not None:
        raise InputError(
            f"{option_name('workers')} counts local processes, and {option_name('cluster')} "
            "has its own: "
            "drop one"
        )
    # A live run has processes of its own, which fill the cores.
    workers = min(workers or (1 if engine == "live" else cores()), len(points))
    if cluster is None:  # a cluster's workers check each run against their own memory
        _check_size(points, workers)
    if cluster is not None:
        finished = sweep_workers.on_cluster(points, cluster)
    else:
        finished = (
            sweep_workers.on_cores(points, workers) if workers > 1 else sweep_workers.here(points)
        )
    trials: dict[int, SweepResult] = {}
    with closing(finished):
        for place, trial in finished:
            trials[place] = trial
            if progress is not None:
                progress(trial, len(points))
    if all(trial.status == InputError.status for trial in trials.values()):
        raise InputError(trials[0].problem)
    return Sweep([trials[place] for place in sorted(trials)])


def _check_size(points: Sequence[SweepPoint], workers: int) -> None:
    """Refuse a sweep that is sure to be too much work, before its first run."""
    largest = max(points, key=lambda point: point.least_work)
    what = f"the run of {counted(largest.agents, 'agent')} on the {largest.engine} engine"
    if largest.channel and largest.channel.rounds:
        what += f" for {counted(largest.channel.rounds, 'round')}"
    cure = f"lower {option_name('agents')} or {option_name('rounds')}"
    check_work(largest.least_work, what, cure)
    total = in_turn(point.least_work for point in points)
    share = total._replace(updates=total.updates // workers)
    check_work(share, f"these {len(points):,} runs", f"shorten the lists, or {cure}")
