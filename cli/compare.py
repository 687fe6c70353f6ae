"""`deadbeat compare`."""

from pathlib import Path
from typing import Annotated

from ..engines.result_files import check_target, unused_name
from ..errors import InputError
from ..strategies.base import LIMIT_TOLERANCE
from ..studies.comparison import FIGURE_SUFFIXES, Contender, compare
from .analysis_options import Agents, Gamma, Tolerance, number, radius
from .file_options import Decimal, Delimiter, Encoding, Header, Layout, Sheet
from .options import Force, Json, option
from .output import counted, say, show, show_json, show_table
from .strategy_options import Base, Degree, Generators, Graph, Group, Matrix, strategy_arguments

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
Seed = Annotated[int, option("--seed", "The seed of the starting positions, uniform in ±50.")]
MaxRounds = Annotated[
    int | None,
    option(
        "--max-rounds",
        "Stop each run here. Default: what it needs, as far as some seconds allow.",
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
NoFigure = Annotated[bool, option("--no-figure", "Print the table only.")]


def command(
    agents: Agents = None,
    strategy: Strategies = None,
    degree: Degree = None,
    base: Base = None,
    matrix: Matrix = None,
    graph: Graph = None,
    group: Group = None,
    generators: Generators = None,
    gamma: Gamma = 1.0,
    tolerance: Tolerance = None,
    seed: Seed = 0,
    max_rounds: MaxRounds = None,
    out: Out = None,
    no_figure: NoFigure = False,
    force: Force = False,
    json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    sheet: Sheet = None,
    layout: Layout = None,
) -> None:
    """Strategies side by side, as a table and a figure. With no options, the paper's figure."""
    options = strategy_arguments(locals())
    if no_figure and out:
        raise InputError("--out names the figure that --no-figure leaves out: drop one of them")
    if out:
        check_target(out, FIGURE_SUFFIXES, force)
    result = compare(
        [name.strip() for names in strategy or () for name in names.split(",")],
        agents=agents,
        gamma=gamma,
        seed=seed,
        tolerance=LIMIT_TOLERANCE if tolerance is None else tolerance,
        max_rounds=max_rounds,
        **options,
    )
    path = None if no_figure else out or unused_name("compare", ".png")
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
        f"{more}{row.rounds_run if row.rounds is None else row.rounds:,}",
        number(row.rounds_bound),
        f"{more}{row.messages:,}",
        f"{row.links:,}",
        radius(row.rho),
        number(row.cost),
    )
