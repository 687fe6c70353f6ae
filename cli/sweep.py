"""`deadbeat sweep`."""

import re
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from ..errors import InputError
from ..network.protocol.budgets import Limits
from ..outputs import check_target, default_name
from ..strategies.channel import Channel
from ..studies.entries import MOST_RUNS
from ..studies.figures import FIGURE_FORMATS
from ..studies.sweep import Sweep, sweep
from ..studies.sweep_results import CHANNEL_COLUMNS, SweepResult
from ..wording import flag_of, option_name, sentence
from .agent_options import TOLERANCE
from .file_options import READING
from .options import Force, Json, option, takes
from .output import say, show, show_json, show_table
from .program_options import results_alone
from .progress import Progress
from .signals import stop_on_sigterm
from .strategy_options import Params, parse_params, strategy_names
from .study_options import STUDY, keeping_finished, parse_lists, study_arguments

EXAMPLES = """
# Six runs, written to sweep.csv and drawn in sweep.png
deadbeat sweep --agents 9,27,81 --degree 2,3
# For a program, add: --program a.py --vary rate=0.1,0.2,0.4 --seed 1..5
"""

_MOST_ROWS = 40
_NUMBERS = ("agents", "degree", *Limits.model_fields, "loss", *CHANNEL_COLUMNS, "seed")
_REALS = ("loss", "drop", "noise", "quantize", "step")
_COLUMNS = ("agents", "program", "strategy", "graph", "weights", *_NUMBERS[1:])


def _values(flag: str, help: str) -> Any:
    return option(flag, help, panel="Lists to sweep, such as 9,27,81 or 2..5", metavar="LIST")


Agents = Annotated[
    str | None,
    _values("--agents", "Numbers of agents. Default: the graphs' sizes, or nine from 3 to 243."),
]
Degree = Annotated[str | None, _values("--degree", "Degrees, for the strategies that take one.")]
Strategy = Annotated[
    list[str] | None,
    _values(
        "--strategy", "debruijn, exponential, lti, ring, torus, complete, tree, or module:Class."
    ),
]
Loss = Annotated[str | None, _values("--loss", "Chances that a message is lost and sent again.")]
Budgets = Annotated[
    list[str] | None,
    _values("--budget", "Budgets for the whole run, as in all_messages=50,100. Can be repeated."),
]
Graph = Annotated[
    list[Path] | None,
    option(
        "--graph",
        "A graph to run too, with --weights or a tree. Can be repeated.",
        metavar="FILE",
    ),
]
Weights = Annotated[
    list[str] | None,
    _values("--weights", "Weights on each graph, such as metropolis,best-constant."),
]
_LIMITS_AND_CHANNEL = {
    name: Annotated[str | None, _values(flag_of(name), f"{field.description} Or none.")]
    for name, field in (Limits.model_fields | Channel.model_fields).items()
}
Seed = Annotated[
    str | None, _values("--seed", "Seeds of the positions, channel and faults. Default: 0.")
]
Engine = Annotated[
    str | None,
    option(
        "--engine",
        "array, virtual or live. Default: array, or virtual if a list needs it.",
        metavar="NAME",
    ),
]
Dim = Annotated[int, option("--dim", "Coordinates of each random position.")]
Out = Annotated[
    Path | None,
    option("--out", "The CSV file. Default: sweep.csv, or the next free name.", metavar="FILE"),
]
Figure = Annotated[
    Path | None,
    option("--figure", "The plot: .png, .svg or .pdf. Default: beside the CSV.", metavar="FILE"),
]
NoFigure = Annotated[bool, option("--no-figure", "Draw no plot.")]


@takes(_LIMITS_AND_CHANNEL, {"params": Params}, STUDY, READING)
@stop_on_sigterm()
def command(
    agents: Agents = None,
    degree: Degree = None,
    strategy: Strategy = None,
    loss: Loss = None,
    budget: Budgets = None,
    graph: Graph = None,
    weights: Weights = None,
    seed: Seed = None,
    engine: Engine = None,
    dim: Dim = 1,
    tolerance: Annotated[float | None, TOLERANCE] = None,
    out: Out = None,
    figure: Figure = None,
    no_figure: NoFigure = False,
    force: Force = False,
    json: Json = False,
    **more: Any,
) -> None:
    given = locals() | more
    axes: dict[str, Any] = {
        name: _numbers(name, given[name]) for name in _NUMBERS if given[name] is not None
    }
    out, figure = _targets(out, figure, no_figure, force)
    progress, finished = Progress(), count(1)
    with keeping_finished(str(out.with_suffix("")), progress), results_alone(json):
        result = sweep(
            **axes,
            strategy=strategy_names(strategy) or None,
            graph=graph or None,
            weights=strategy_names(weights) or None,
            budget=parse_lists(budget or (), "--budget"),
            params=parse_params(more["params"]),
            hints={name: more[name] for name in READING if more[name] is not None} or None,
            engine=engine,
            dim=dim,
            tolerance=tolerance,
            progress=lambda _, runs: progress.bar("sweep", next(finished), runs, "run"),
            **study_arguments(more),
        )
    result.save(out, force=force)
    if figure:
        result.save(figure, force=force)
    for problem in dict.fromkeys(t.problem for t in result.trials if t.status == InputError.status):
        say(f"not run: {problem}")
    if json:
        show_json(result.to_dict() | {"csv": str(out), "figure": figure and str(figure)})
        return
    _show(result)
    show(f"  table   {out}")
    if figure:
        show(f"  figure  {figure}")


def _numbers(name: str, text: str) -> list[float | None]:
    values: list[float | None] = []
    for word in (word.strip() for word in text.split(",")):
        span = re.fullmatch(r"(\d+)\.\.(\d+)", word)
        try:
            if span and int(span[1]) <= int(span[2]):
                first, last = int(span[1]), int(span[2])
                values += range(first, min(last, first + MOST_RUNS) + 1)
            elif word.lower() == "none" and name in (*Limits.model_fields, *CHANNEL_COLUMNS):
                values.append(None)
            else:
                values.append(float(word) if name in _REALS else int(word))
        except ValueError:
            form = "0,0.05,0.1" if name in _REALS else "3,9,27 or a rising range such as 2..5"
            raise InputError(
                f"{option_name(name)} takes a list such as {form}, not {word!r}"
            ) from None
        if len(values) > MOST_RUNS:
            raise InputError(
                f"{option_name(name, text)} has too many values: a sweep takes at most "
                f"{MOST_RUNS:,} runs"
            )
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
    settings = [CHANNEL_COLUMNS.get(name, name) for name in _COLUMNS]
    settings += [title for trial in trials for title in trial.varied]
    names = [n for n in dict.fromkeys(settings) if len({t.setting(n) for t in trials}) > 1]
    names = names or ["agents"]
    names += dict.fromkeys(title for trial in trials for title in trial.used)
    if any(trial.metric is not None for trial in trials):
        names.append("metric")
    if any(trial.program for trial in trials):
        names += dict.fromkeys(title for trial in trials for title in trial.logged)
        names.append("total_messages")
    else:
        names += ["rounds", "rounds_bound", "messages_per_agent"]
        if any(trial.has_channel for trial in trials):
            names += ["spread", "max_bias"]
    if any(trial.control_messages for trial in trials):
        names.append("control_messages")
    rows = [
        [*(_cell(trial.get(name)) for name in names), _outcome(trial)]
        for trial in trials[:_MOST_ROWS]
    ]
    show_table([*(name.replace("_", "\n", 1).replace("_", " ") for name in names), "outcome"], rows)
    if len(trials) > _MOST_ROWS:
        show(f"… and {len(trials) - _MOST_ROWS:,} more")
    show("\n" + sentence(f"{result.summary}, {trials[0].engine} engine"))


def _cell(value: object) -> object:
    if value is None:
        return "–"
    return f"{value:.4g}" if isinstance(value, float) else value


def _outcome(trial: SweepResult) -> str:
    if trial.over_budget:
        return "over budget"
    if trial.program and trial.status != InputError.status:
        return "diverged" if trial.diverged else "stopped" if trial.status else "finished"
    if trial.limit_met and not trial.consensus:
        return f"stopped by {flag_of(trial.limit_met)}"
    if trial.has_channel and trial.status == 1:
        return "agreed, biased" if trial.agreed else "not agreed"
    return ("consensus", "no consensus", "not run", "no swarm")[trial.status]
