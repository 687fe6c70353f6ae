"""`deadbeat optimize`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from ..outputs import check_force, check_target
from ..studies.optimization import MATRIX_FORMATS, Optimization, optimize
from ..studies.tables import number, radius
from ..wording import counted
from .analysis_options import AGENTS, Gamma
from .file_options import READING
from .options import Force, Json, option, takes
from .output import say, show, show_json, show_table
from .strategy_options import STRATEGY, strategy_arguments

EXAMPLES = """
# Better weights for a ring, and a run with them
deadbeat optimize --agents 9 --strategy ring --out weights.mtx
deadbeat run --matrix weights.mtx --engine array
# The symmetric weights that converge fastest
deadbeat optimize --agents 9 --strategy ring --objective rho
"""

Objective = Annotated[
    str,
    option(
        "--objective",
        "What to lower: cost, the LQR cost J; or rho, over symmetric weights, which needs CVXPY.",
        metavar="NAME",
    ),
]
MaxSteps = Annotated[
    int | None,
    option("--max-steps", "Stop the search after this many steps (2,000; for rho, 100,000)."),
]
Out = Annotated[
    Path | None,
    option("--out", "Save the weights for --matrix, as .mtx, .csv or .npy.", metavar="FILE"),
]


@takes(STRATEGY, READING)
def command(
    agents: Annotated[int | None, AGENTS] = None,
    objective: Objective = "cost",
    gamma: Gamma = 1.0,
    max_steps: MaxSteps = None,
    out: Out = None,
    force: Force = False,
    json: Json = False,
    **given: Any,
) -> None:
    options = strategy_arguments(given)
    from rich.console import Console

    check_force(out, force)
    if out:
        check_target(out, MATRIX_FORMATS, force)
    with Console(stderr=True, quiet=not sys.stderr.isatty()).status("Searching") as status:
        found = optimize(
            given["strategy"],
            agents=agents,
            objective=objective,
            gamma=gamma,
            max_steps=max_steps,
            progress=lambda cost: status.update(f"Searching: J = {number(cost)}"),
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
    is_global = found.objective == "rho"
    optimum = "fastest symmetric" if is_global else "local optimum"
    ends = (("start", start), (optimum if found.converged else "best found", found.result))
    rows = [
        (label, number(each.cost), number(each.j1), number(each.j2), radius(each.rho))
        for label, each in ends
    ]
    rows.append(("optimum at any degree", number(start.unconstrained_cost), "", "", ""))
    show_table(("weights", f"J(γ={start.gamma:g})", "J1", "J2", "ρ"), rows)
    steps = counted(found.steps, "step")
    if found.converged and is_global:
        show(f"\nThe least ρ of symmetric weights on these links, to about 1e-5, after {steps}.")
    elif found.converged:
        show(f"\nA local optimum, after {steps}. Other weights on these links may be cheaper.")
    else:
        show(f"\nThe search stopped short of an optimum after {steps}; see --max-steps.")
