"""`deadbeat sweep`."""

import re
from pathlib import Path
from typing import Annotated, Any

from ..coordinator.files import check_target, default_name
from ..errors import DeadbeatError, InputError
from ..network.limits import Limits
from ..studies.figures import FIGURE_FORMATS
from ..studies.sweep import DEFAULT_AGENTS, Sweep, sweep
from ..studies.sweep_grid import MOST_RUNS, Trial
from ..wording import counted, flag_of
from .agent_options import Tolerance
from .options import Force, Json, option, switch
from .output import say, show, show_json, show_table
from .progress import Progress
from .signals import stop_on_sigterm
from .strategy_options import strategy_names

_BAR = 30
_MOST_ROWS = 40
_SETTINGS = ("agents", "strategy", "degree", *Limits.model_fields, "loss", "seed")


def _values(flag: str, help: str) -> Any:
    return option(flag, help, panel="Lists to sweep, such as 9,27,81 or 2..5", metavar="LIST")


Agents = Annotated[
    str | None, _values("--agents", "Numbers of agents. Default: nine, from 3 to 243.")
]
Degree = Annotated[str | None, _values("--degree", "Degrees, for the strategies that take one.")]
Strategy = Annotated[
    list[str] | None,
    _values("--strategy", "debruijn, exponential, ring, torus, complete, or module:Class."),
]
MaxRounds = Annotated[str | None, _values("--max-rounds", "Limits on rounds; none for no limit.")]
MaxMessages = Annotated[
    str | None, _values("--max-messages", "Limits on an agent's data messages.")
]
MaxBytes = Annotated[str | None, _values("--max-bytes", "Limits on an agent's data bytes.")]
MaxDegree = Annotated[str | None, _values("--max-degree", "Limits on in-degree.")]
MaxTraffic = Annotated[str | None, _values("--max-traffic", "Limits on all an agent's messages.")]
Loss = Annotated[str | None, _values("--loss", "Chances, from 0 to 1, that a frame is lost.")]
Seed = Annotated[str | None, _values("--seed", "Seeds of the positions and faults. Default: 0.")]
Engine = Annotated[
    str | None,
    option(
        "--engine",
        "array, virtual or live. Default: array, or virtual with --loss or --max-traffic.",
        metavar="NAME",
    ),
]
Dim = Annotated[int, option("--dim", "Coordinates of each random position.")]
Workers = Annotated[int | None, option("--workers", "Local processes. Default: one for each core.")]
Cluster = Annotated[
    str | None, option("--cluster", "Run on the workers of this Dask scheduler.", metavar="ADDRESS")
]
Out = Annotated[
    Path | None,
    option("--out", "The CSV file. Default: sweep.csv, or the next free name.", metavar="FILE"),
]
Figure = Annotated[
    Path | None,
    option("--figure", "The plot: .png, .svg or .pdf. Default: beside the CSV.", metavar="FILE"),
]
NoFigure = Annotated[bool, switch("--no-figure", "Draw no plot.")]


@stop_on_sigterm()
def command(
    agents: Agents = None,
    degree: Degree = None,
    strategy: Strategy = None,
    max_rounds: MaxRounds = None,
    max_messages: MaxMessages = None,
    max_bytes: MaxBytes = None,
    max_degree: MaxDegree = None,
    max_traffic: MaxTraffic = None,
    loss: Loss = None,
    seed: Seed = None,
    engine: Engine = None,
    dim: Dim = 1,
    tolerance: Tolerance = None,
    workers: Workers = None,
    cluster: Cluster = None,
    out: Out = None,
    figure: Figure = None,
    no_figure: NoFigure = False,
    force: Force = False,
    json: Json = False,
) -> None:
    """Run every combination of some settings, and plot rounds and messages against the bounds."""
    given = locals()
    axes: dict[str, Any] = {"agents": DEFAULT_AGENTS} | {
        name: _numbers(name, given[name])
        for name in _SETTINGS
        if name != "strategy" and given[name] is not None
    }
    out, figure = _targets(out, figure, no_figure, force)
    finished: list[Trial] = []
    progress = Progress()

    def advance(trial: Trial, runs: int) -> None:
        finished.append(trial)
        bar = "#" * (_BAR * len(finished) // runs)
        progress.progress(f"sweep: [{bar:-<{_BAR}}] {len(finished):,} of {counted(runs, 'run')}")

    try:
        result = sweep(
            **axes,
            strategy=strategy_names(strategy),
            engine=engine,
            dim=dim,
            tolerance=tolerance,
            workers=workers,
            cluster=cluster,
            progress=advance,
        )
    except (KeyboardInterrupt, DeadbeatError):
        if any(trial.status != InputError.status for trial in finished):
            # Under a name of its own, so that --force never trades a whole table for a part.
            part = default_name(f"{out.with_suffix('')}-partial", ".csv")
            Sweep(finished).save(part)
            progress.note(f"kept {counted(len(finished), 'finished run')} in {part}")
        raise
    finally:
        progress.clear()
    result.save(out, force=force)
    if figure:
        result.save(figure, force=force)
    for problem in dict.fromkeys(t.problem for t in result.trials if t.status == InputError.status):
        say(f"not run: {problem}")
    if json:
        return show_json(result.to_dict() | {"csv": str(out), "figure": figure and str(figure)})
    _show(result)
    return show(f"  table   {out}" + f"\n  figure  {figure}" * bool(figure))


def _numbers(name: str, text: str) -> list[float | None]:
    values: list[float | None] = []
    for word in (word.strip() for word in text.split(",")):
        span = re.fullmatch(r"(\d{1,18})\.\.(\d{1,18})", word)
        try:
            if span and 0 <= int(span[2]) - int(span[1]) < MOST_RUNS:
                values += range(int(span[1]), int(span[2]) + 1)
            elif word.lower() == "none" and name in Limits.model_fields:
                values.append(None)
            else:
                values.append(float(word) if name == "loss" else int(word))
        except ValueError:
            form = "0,0.05,0.1" if name == "loss" else "3,9,27 or a rising range such as 2..5"
            raise InputError(f"{flag_of(name)} takes a list such as {form}, not {word!r}") from None
    return values


def _targets(
    out: Path | None, figure: Path | None, no_figure: bool, force: bool
) -> tuple[Path, Path | None]:
    if no_figure and figure:
        raise InputError("--figure names the plot that --no-figure leaves out: drop one of them")
    if out is None:
        out = default_name("sweep", ".csv", force)
        figure = figure or default_name(out.stem, ".png", force)
    check_target(out, ("csv",), force)
    if no_figure:
        return out, None
    figure = figure or out.with_suffix(".png")
    check_target(figure, FIGURE_FORMATS, force)
    return out, figure


def _show(result: Sweep) -> None:
    trials = result.trials
    varied = [name for name in _SETTINGS if len({getattr(trial, name) for trial in trials}) > 1]
    names = [*(varied or ["agents"]), "rounds", "rounds_bound", "messages_per_agent"]
    names += ["control_messages"] * any(trial.control_messages for trial in trials)
    rows = [
        [*("–" if (v := getattr(trial, name)) is None else v for name in names), _outcome(trial)]
        for trial in trials[:_MOST_ROWS]
    ]
    show_table([*(name.replace("_", "\n", 1).replace("_", " ") for name in names), "outcome"], rows)
    if len(trials) > _MOST_ROWS:
        show(f"… and {len(trials) - _MOST_ROWS:,} more")
    agreed = sum(trial.consensus for trial in trials)
    show(f"\nConsensus in {agreed:,} of {counted(len(trials), 'run')}, {trials[0].engine} engine.")


def _outcome(trial: Trial) -> str:
    if trial.limit_met and not trial.consensus:
        return f"met {flag_of(trial.limit_met)}"
    return ("consensus", "no consensus", "not run", "no swarm")[trial.status]
