"""`deadbeat plan`."""

from fractions import Fraction
from textwrap import fill
from typing import Annotated, Any

import typer

from ..agents.settings import AgentSettings
from ..errors import InputError
from ..inputs.positions.arrays import PAPER_AGENTS
from ..strategies.spec import BY_DEGREE, NAMES
from ..studies.plan import Plan, describe, plan, spelled
from ..wording import counted
from .agent_options import LIMITS, TOLERANCE
from .budget_option import Budget
from .options import Json, option, setting, takes
from .output import show, show_json, show_table
from .strategy_options import strategy_names

EXAMPLES = """
# The fastest way for 50 agents that may send 8 messages each
deadbeat plan --agents 50 --max-messages 8
# An average a minute, and at most 20 messages in any second, heartbeats included
deadbeat plan --agents 27 --call-rate 1/60 --budget messages_per_second=20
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
CallRate = Annotated[
    str | None,
    option(
        "--call-rate",
        "Averages a second, such as 2 or 1/60, if the swarm is left running. Default: one in all.",
        metavar="RATE",
    ),
]
Duration = Annotated[
    float | None,
    option("--duration", "How long the swarm runs, for a budget's totals.", metavar="SECONDS"),
]


@takes({name: kind for name, kind in LIMITS.items() if name != "max_traffic"})
def command(
    agents: Agents = PAPER_AGENTS,
    degree: Degree = None,
    strategy: Strategies = None,
    dim: Dim = 1,
    tolerance: Annotated[float | None, TOLERANCE] = None,
    prefer: Prefer = None,
    budget: Budget = None,
    patience: Annotated[float | None, setting(AgentSettings, "patience", metavar="SECONDS")] = None,
    call_rate: CallRate = None,
    duration: Duration = None,
    multicast: Annotated[
        bool, option("--multicast/--no-multicast", "Whether the leader beacons, as on a LAN.")
    ] = True,
    json: Json = False,
    **given: Any,
) -> None:
    result = plan(
        agents,
        degree=degree,
        strategy=strategy_names(strategy),
        dim=dim,
        tolerance=tolerance,
        prefer=prefer,
        budget=budget,
        patience=patience,
        call_rate=None if call_rate is None else _rate(call_rate),
        duration=duration,
        multicast=multicast,
        **given,
    )
    if json:
        show_json(result.to_dict())
    else:
        flags = [f"--dim {dim}"] if dim != 1 else []
        _show(result, [*flags, f"--tolerance {tolerance}"] if tolerance else flags)
        if notes := result.steady_notes():
            show("\n" + "\n".join(fill(note, 100) for note in notes))
    raise typer.Exit(0 if result.feasible else 1)


def _rate(text: str) -> float:
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except (ValueError, ArithmeticError):
        raise InputError(f"--call-rate takes a number such as 2 or 1/60, not {text!r}") from None


def _show(result: Plan, more_flags: list[str]) -> None:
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
        limits = spelled({k: v for k, v in result.limits.items() if k in LIMITS})
        show(" ".join(["\n  deadbeat run", flags, *more_flags, limits]).rstrip())
