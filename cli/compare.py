"""`deadbeat compare`."""

from pathlib import Path
from typing import Annotated, Any

from ..coordinator.files import check_target, default_name
from ..errors import InputError
from ..studies.comparison import Contender, compare
from ..studies.figures import FIGURE_FORMATS
from ..wording import counted
from .analysis_options import Agents, Gamma, number, radius
from .file_options import READING
from .options import Force, Json, option, switch, takes
from .output import say, show, show_json, show_table
from .strategy_options import STRATEGY, strategy_arguments, strategy_names

Strategies = Annotated[
    list[str] | None,
    option(
        "--strategy",
        "A strategy to include: repeat the option, or put commas between names. Default: debruijn, "
        "beside ring or whatever the other options describe.",
        panel="Strategy",
        metavar="NAME",
        show_default=False,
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
Seed = Annotated[int, option("--seed", "The seed of the starting positions, uniform in ±50.")]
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
NoFigure = Annotated[bool, switch("--no-figure", "Print the table only.")]


@takes({**STRATEGY, "strategy": Strategies}, READING)
def command(
    agents: Agents = None,
    gamma: Gamma = 1.0,
    tolerance: Tolerance = None,
    seed: Seed = 0,
    max_rounds: MaxRounds = None,
    out: Out = None,
    no_figure: NoFigure = False,
    force: Force = False,
    json: Json = False,
    **given: Any,
) -> None:
    """Strategies side by side, as a table and a figure. With no options, the paper's figure."""
    options = strategy_arguments(given)
    if no_figure and (out or force):
        raise InputError("--out and --force are for the figure that --no-figure leaves out")
    if out:
        check_target(out, FIGURE_FORMATS, force)
    result = compare(
        strategy_names(given["strategy"]),
        agents=agents,
        gamma=gamma,
        seed=seed,
        tolerance=tolerance,
        max_rounds=max_rounds,
        **options,
    )
    path = None if no_figure else out or default_name("compare", ".png", force)
    if not json:
        show(
            f"{counted(result.agents, 'agent')}, seed {seed}: rounds and messages until all are "
            f"within {result.tolerance:g}\n"
        )
        titles = ("strategy", "degree", "rounds", "bound", "messages", "links", "ρ")
        show_table((*titles, f"J(γ={gamma:g})"), map(_row, result.strategies))
    if path:
        result.save(path, force=force)
        say(f"\nFigure: {path}")
    if json:
        show_json(result.to_dict() | {"figure": path and str(path)})


def _row(row: Contender) -> tuple[str, ...]:
    more = "> " * (row.rounds is None)
    return (
        row.label,
        f"{row.degree:,}",
        f"{more}{row.rounds_spent if row.rounds is None else row.rounds:,}",
        number(row.rounds_bound),
        f"{more}{row.total_messages:,}",
        f"{row.links:,}",
        radius(row.rho),
        number(row.cost),
    )
