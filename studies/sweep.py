"""`sweep`: one run for every combination of some settings, as a table and a figure."""

import csv
import io
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..coordinator.files import format_of, writing
from ..coordinator.view.export import inert
from ..engines.live import cores
from ..errors import InputError
from ..inputs.arguments import as_list, whole_number
from ..inputs.choice import StrategyLike
from ..wording import named
from . import sweep_workers
from .figures import FIGURE_FORMATS, save_figure
from .sweep_grid import Trial, cells_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_AGENTS = (3, 5, 9, 16, 27, 50, 81, 150, 243)
Wholes = Iterable[int] | int | None
Limit = Iterable[int | None] | int | None
"""None in a list stands for a run without that limit."""


@dataclass(frozen=True, repr=False)
class Sweep:
    """`pandas.DataFrame(sweep.trials)` makes a table of it."""

    trials: Sequence[Trial]

    def to_dict(self) -> dict[str, Any]:
        return {"trials": [trial.to_dict() for trial in self.trials]}

    def figure(self) -> "Figure":
        """Measured rounds and messages against the bounds."""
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
        writer.writerow(Trial.__annotations__)
        for trial in self.trials:
            writer.writerow(inert(v) if isinstance(v, str) else v for v in trial.to_dict().values())
        return text.getvalue().encode(errors="replace")

    def __repr__(self) -> str:
        agreed = sum(trial.consensus for trial in self.trials)
        return f"<Sweep of {len(self.trials)} runs: consensus in {agreed}>"


def sweep(
    agents: Wholes = DEFAULT_AGENTS,
    *,
    degree: Wholes = None,
    strategy: Iterable[StrategyLike] | StrategyLike = None,
    max_rounds: Limit = None,
    max_messages: Limit = None,
    max_bytes: Limit = None,
    max_degree: Limit = None,
    max_traffic: Limit = None,
    loss: Iterable[float] | float | None = None,
    seed: Wholes = 0,
    engine: str | None = None,
    dim: int = 1,
    tolerance: float | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: Callable[[Trial, int], None] | None = None,
) -> Sweep:
    """Run every combination. Each argument up to `seed` takes one value or several.

    The engine is "array", or "virtual" if `loss` or `max_traffic` calls for it. Runs are shared
    among `workers` local processes (by default one for each core), or go to a Dask `cluster`: a
    client or an address. `progress` is called with each finished trial, and the number of runs.
    """
    given = locals()
    axes = {name: given[name] for name in Trial.__annotations__ if name in given}
    axes["agents"] = as_list(agents)
    if not axes["agents"]:
        raise InputError("a sweep needs at least one number of agents")
    cells = cells_of(axes, engine, dim, tolerance)
    workers = whole_number("workers", workers, 1)
    if cluster is not None and workers is not None:
        raise InputError(
            f"{named('workers')} counts local processes, and {named('cluster')} has its own: "
            "drop one"
        )
    # A live run has processes of its own, which fill the cores.
    workers = min(workers or (1 if engine == "live" else cores()), len(cells))
    if cluster is not None:
        finished = sweep_workers.on_cluster(cells, cluster)
    else:
        finished = (
            sweep_workers.on_cores(cells, workers) if workers > 1 else sweep_workers.here(cells)
        )
    trials: dict[int, Trial] = {}
    with closing(finished):
        for place, trial in finished:
            trials[place] = trial
            if progress is not None:
                progress(trial, len(cells))
    if all(trial.status == InputError.status for trial in trials.values()):
        raise InputError(trials[0].problem)
    return Sweep([trials[place] for place in sorted(trials)])
