"""`deadbeat optimize`."""

import sys
from pathlib import Path
from typing import Annotated

from ..engines.result_files import check_target
from ..studies.optimization import MATRIX_SUFFIXES, Optimization, optimize
from .analysis_options import Agents, Gamma, number, radius
from .file_options import Decimal, Delimiter, Encoding, Header, Layout, Sheet
from .options import Force, Json, option
from .output import counted, say, show, show_json, show_table
from .strategy_options import (
    Base,
    Degree,
    Generators,
    Graph,
    Group,
    Matrix,
    StrategyName,
    strategy_arguments,
)

MaxSteps = Annotated[int, option("--max-steps", "Stop the search after this many steps.")]
Out = Annotated[
    Path | None,
    option("--out", "Save the weights for --matrix, as .mtx, .csv or .npy.", metavar="FILE"),
]


def command(
    agents: Agents = None,
    strategy: StrategyName = None,
    degree: Degree = None,
    base: Base = None,
    matrix: Matrix = None,
    graph: Graph = None,
    group: Group = None,
    generators: Generators = None,
    gamma: Gamma = 1.0,
    max_steps: MaxSteps = 2000,
    out: Out = None,
    force: Force = False,
    json: Json = False,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    sheet: Sheet = None,
    layout: Layout = None,
) -> None:
    """Search for the weights on a strategy's links that lower its LQR cost."""
    options = strategy_arguments(locals())
    from rich.console import Console

    if out:
        check_target(out, MATRIX_SUFFIXES, force)
    with Console(stderr=True, quiet=not sys.stderr.isatty()).status("Searching") as status:
        found = optimize(
            strategy,
            agents=agents,
            gamma=gamma,
            max_steps=max_steps,
            on_step=lambda cost: status.update(f"Searching: J = {number(cost)}"),
            **options,
        )
    if json:
        show_json(found.to_dict())
    else:
        _show(found)
    if out:
        found.save(out, force=force)
    say(f"Weights: {out}" if out else "To keep the weights, add --out weights.mtx")


def _show(found: Optimization) -> None:
    start = found.start
    show(f"{start.strategy}: {counted(start.agents, 'agent')}, on the same links\n")
    ends = (("start", start), ("local optimum" if found.converged else "best found", found.result))
    rows = [
        (label, number(each.cost), number(each.j1), number(each.j2), radius(each.rho))
        for label, each in ends
    ]
    rows.append(("optimum at any degree", number(start.unconstrained_cost), "", "", ""))
    show_table(("weights", f"J(γ={start.gamma:g})", "J1", "J2", "ρ"), rows)
    steps = counted(found.steps, "step")
    if found.converged:
        show(f"\nA local optimum, after {steps}. Other weights on these links may be cheaper.")
    else:
        show(f"\nThe search stopped short of an optimum after {steps}; see --max-steps.")
