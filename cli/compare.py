"""`deadbeat compare`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from ..errors import InputError
from ..outputs import check_target, default_name
from ..studies.comparison import compare
from ..studies.comparison_text import text_table
from ..studies.curves import X_AXES, check_x
from ..studies.figures import FIGURE_FORMATS
from .analysis_options import AGENTS, Gamma
from .fault_options import FAULTS
from .file_options import READING
from .options import Force, Json, Linear, option, takes, values_of
from .output import say, show, show_json, show_table
from .program_options import results_alone
from .progress import Progress
from .signals import stop_on_sigterm
from .strategy_options import CHANNEL, STRATEGY, strategy_arguments, strategy_names
from .study_options import STUDY, keeping_finished, parse_entry, study_arguments

EXAMPLES = """
# Three strategies, drawn in compare.png
deadbeat compare --agents 25 --strategy debruijn,ring,torus
# When a tenth of the messages are dropped, averaged over 100 trials
deadbeat compare --agents 27 --drop 0.1 --trials 100
# Entries with options of their own, against messages
deadbeat compare --entry "debruijn degree=9 label=Wide" --entry torus --x messages
# For a program, add: --program a.py --problem a.py --vary rate=0.1,0.2 --trials 20
"""

Strategies = Annotated[
    list[str] | None,
    option(
        "--strategy",
        "A strategy to include: repeat the option, or put commas between names. Default: debruijn, "
        "beside ring or whatever the other options describe.",
        metavar="NAME",
        show_default=False,
    ),
]
Entries = Annotated[
    list[str] | None,
    option(
        "--entry",
        'A strategy or a program with options of its own, as in "debruijn degree=9 label=Wide" '
        'or "ring program=a.py param=rate=0.1". Can be repeated.',
        metavar="SETTINGS",
    ),
]
Dim = Annotated[
    int | None, option("--dim", "With a program or a metric: coordinates of each random position.")
]
Engine = Annotated[
    str | None,
    option(
        "--engine",
        "For programs: array or virtual. Default: array, or virtual with a fault.",
        panel="Programs",
        metavar="NAME",
    ),
]
X = Annotated[
    str | None,
    option("--x", f"Draw the median of the trials against {', '.join(X_AXES)}.", metavar="AXIS"),
]
CurvesFile = Annotated[
    Path | None,
    option(
        "--curves",
        "Write the curves to this CSV file. Default, with a program or a metric: compare.csv, or "
        "the next free name.",
        metavar="FILE",
    ),
]
Tolerance = Annotated[
    float | None,
    option(
        "--tolerance",
        "The error at which agents count as agreed, as a fraction of the largest starting "
        "position (default 1e-9).",
    ),
]
Seed = Annotated[int, option("--seed", "The seed of the channel and the starts, uniform in ±50.")]
MaxRounds = Annotated[
    int | None,
    option(
        "--max-rounds",
        "Stop each run after this many rounds. Default: all it needs, up to a few seconds of work.",
        show_default=False,
    ),
]
Out = Annotated[
    Path | None,
    option(
        "--out",
        "The figure, as .png, .svg or .pdf. Default: compare.png, or the next free name.",
        metavar="FILE",
        show_default=False,
    ),
]
Trials = Annotated[
    int | None,
    option(
        "--trials",
        "Repeat from this many random starts. Strategies alone then take 40 rounds or --rounds, "
        "and show their disagreement and bias.",
    ),
]
NoFigure = Annotated[bool, option("--no-figure", "Print the table only.")]


@takes({**STRATEGY, "strategy": Strategies}, STUDY, CHANNEL, FAULTS, READING)
@stop_on_sigterm()
def command(
    agents: Annotated[int | None, AGENTS] = None,
    entry: Entries = None,
    dim: Dim = None,
    engine: Engine = None,
    gamma: Gamma = 1.0,
    tolerance: Tolerance = None,
    seed: Seed = 0,
    max_rounds: MaxRounds = None,
    trials: Trials = None,
    x: X = None,
    out: Out = None,
    curves: CurvesFile = None,
    no_figure: NoFigure = False,
    linear: Linear = False,
    force: Force = False,
    json: Json = False,
    **given: Any,
) -> None:
    options: dict[str, Any] = {
        **strategy_arguments(given),
        **study_arguments(given),
        **values_of({**CHANNEL, **FAULTS}, given),
    }
    if no_figure and (out or linear or x or (force and not curves)):
        raise InputError(
            "--out, --x, --linear and --force are for the figure that --no-figure leaves out"
        )
    if out and out.suffix.lower() == ".csv":
        raise InputError(f"--out names the figure: for the table, give --curves {out}")
    for target, formats in (out, FIGURE_FORMATS), (curves, ("csv",)):
        if target:
            check_target(target, formats, force)
    if x:
        check_x(x)
    progress = Progress()
    stem = str(curves.with_suffix("")) if curves else "compare"
    with keeping_finished(stem, progress), results_alone(json):
        counts = trials or given["program"] or given["vary"]
        result = compare(
            [*strategy_names(given["strategy"]), *map(parse_entry, entry or ())],
            agents=agents,
            dim=dim,
            engine=engine,
            gamma=gamma,
            seed=seed,
            tolerance=tolerance,
            max_rounds=max_rounds,
            trials=trials,
            progress=partial(progress.bar, "compare", noun="trial") if counts else None,
            **options,
        )
    if not json:
        table = text_table(result)
        show(table.heading + "\n")
        show_table(table.titles, table.rows)
        if table.notes:
            show("\n" + "\n".join(table.notes))
    if result.metric is not None and not (curves or no_figure):
        # --force replaces only the files that were named, or else the default ones.
        curves = default_name("compare", ".csv", force and not out)
    path = None if no_figure else out or default_name("compare", ".png", force)
    if curves or path:
        say("")
    for name, target in ("Curves", curves), ("Figure", path):
        if target:
            result.save(target, force=force, x=x, linear=linear)
            say(f"{name}: {target}")
    if json:
        files = {"csv": curves and str(curves), "figure": path and str(path)}
        show_json(result.to_dict() | files)
