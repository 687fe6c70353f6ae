"""`deadbeat plan`."""

from typing import Annotated, Any

import typer

from ..inputs.positions.arrays import PAPER_AGENTS
from ..strategies.spec import BY_DEGREE, NAMES
from ..studies.plan import Plan, describe, plan, spelled
from ..wording import counted
from .agent_options import LIMITS, TOLERANCE
from .options import Json, option, takes
from .output import show, show_json, show_table
from .strategy_options import strategy_names

EXAMPLES = """
# The fastest way for 50 agents that may send 8 messages each
deadbeat plan --agents 50 --max-messages 8
"""

Agents = Annotated[int, option("--agents", "How many agents to plan for.")]
Degree = Annotated[int | None, option("--degree", "Consider only this degree. Default: all.")]
Strategies = Annotated[
    list[str] | None,
    option(
        "--strategy",
        "Consider only these, with commas between. Every degree of debruijn and exponential is "
        "searched; ring, torus and your own class are taken at --degree, or their default.",
        metavar="NAME",
    ),
]
Dim = Annotated[int, option("--dim", "Coordinates of a position, which set the size of a message.")]
Prefer = Annotated[
    str | None,
    option(
        "--prefer",
        "Mark the choice with the fewest rounds, messages or links. Default: rounds if messages, "
        "bytes or degree are limited, else messages, and wiring that never changes comes first.",
        metavar="WHAT",
    ),
]


@takes({name: kind for name, kind in LIMITS.items() if name != "max_traffic"})
def command(
    agents: Agents = PAPER_AGENTS,
    degree: Degree = None,
    strategy: Strategies = None,
    dim: Dim = 1,
    tolerance: Annotated[float | None, TOLERANCE] = None,
    prefer: Prefer = None,
    json: Json = False,
    **given: Any,
) -> None:
    """Find the strategies and degrees that fit a limit on messages, rounds, bytes or degree."""
    result = plan(
        agents,
        degree=degree,
        strategy=strategy_names(strategy),
        dim=dim,
        tolerance=tolerance,
        prefer=prefer,
        **given,
    )
    if json:
        show_json(result.to_dict())
    else:
        _show(result, f" --dim {dim}" * (dim != 1) + f" --tolerance {tolerance}" * bool(tolerance))
    raise typer.Exit(0 if result.feasible else 1)


def _show(result: Plan, more_flags: str) -> None:
    show(f"{counted(result.agents, 'agent')}, {spelled(result.limits) or 'no limits'}\n")
    rows = [result.row(choice) for choice in result.choices]
    show_table(list(rows[0]), (list(row.values()) for row in rows))
    show()
    if (best := result.best) is None:
        show(f"Nothing fits: {result.reason}.\nThe nearest limits that would:")
        for limits, choice in result.nearest:
            show(f"  {spelled(limits)}  ({describe(choice)})")
        return
    show(f"Best: {describe(best)}.\nChosen by: {result.rule}.")
    if result.rival:
        show(f"On links that change each round: {describe(result.rival)}.")
    if best.strategy in NAMES:
        degree = f" --degree {max(2, best.degree)}" if best.strategy in BY_DEGREE else ""
        flags = f"--agents {result.agents} --strategy {best.strategy}{degree}"
        show(f"\n  deadbeat run {flags}{more_flags} {spelled(result.limits)}".rstrip())
