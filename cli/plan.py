"""`deadbeat plan`."""

from typing import Annotated

import typer

from ..strategies.spec import BY_DEGREE
from ..studies.analysis import PAPER_AGENTS
from ..studies.plan import Plan, as_flags, plan
from ..studies.plan_costs import Choice
from . import agent_options as a
from .options import Json, option
from .output import counted, show, show_json, show_table

Agents = Annotated[int, option("--agents", "How many agents.")]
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
Dim = Annotated[int, option("--dim", "Coordinates of a position, for the bytes.")]
Prefer = Annotated[
    str | None,
    option(
        "--prefer",
        "Mark the choice with the fewest rounds, messages or links. Default: rounds if messages, "
        "bytes or degree are limited, else messages, and wiring that never changes comes first.",
        metavar="WHAT",
    ),
]


def command(
    agents: Agents = PAPER_AGENTS,
    degree: Degree = None,
    strategy: Strategies = None,
    dim: Dim = 1,
    tolerance: a.Tolerance = None,
    prefer: Prefer = None,
    max_rounds: a.MaxRounds = None,
    max_messages: a.MaxMessages = None,
    max_bytes: a.MaxBytes = None,
    max_degree: a.MaxDegree = None,
    json: Json = False,
) -> None:
    """Which strategy and degree fit a limit on messages, rounds, bytes or degree."""
    names = [name.strip() for some in strategy or () for name in some.split(",")]
    result = plan(
        agents,
        degree=degree,
        strategy=names,
        max_rounds=max_rounds,
        max_messages=max_messages,
        max_bytes=max_bytes,
        max_degree=max_degree,
        dim=dim,
        tolerance=tolerance,
        prefer=prefer,
    )
    if json:
        show_json(result.to_dict())
    else:
        _show(result, f" --dim {dim}" * (dim != 1) + f" --tolerance {tolerance}" * bool(tolerance))
    raise typer.Exit(0 if result.feasible else 1)


def _show(result: Plan, more_flags: str) -> None:
    show(f"{counted(result.agents, 'agent')}, {as_flags(result.limits) or 'no limits'}\n")
    rows = [_row(result, choice) for choice in result.choices]
    show_table(list(rows[0]), (list(row.values()) for row in rows))
    show()
    if (best := result.best) is None:
        show(f"Nothing fits: {result.reason}.\nThe nearest limits that would:")
        for limits, choice in result.nearest:
            show(f"  {as_flags(limits)}  ({_describe(choice)})")
        return
    show(f"Best: {_describe(best)}.\nThe rule: {result.rule}.")
    if result.rival:
        show(f"On links that change each round: {_describe(result.rival)}.")
    if best.strategy in BY_DEGREE or best.strategy == "complete":
        degree = f" --degree {max(2, best.degree)}" * (best.strategy in BY_DEGREE)
        flags = f"--agents {result.agents} --strategy {best.strategy}{degree}"
        show(f"\n  deadbeat run {flags}{more_flags} {as_flags(result.limits)}".rstrip())


def _row(result: Plan, choice: Choice) -> dict[str, str]:
    counts = {
        "degree": choice.degree,
        "rounds": choice.rounds,
        "messages\nper agent": choice.messages_per_agent,
        **({"bytes\nper agent": choice.bytes_per_agent} if "max_bytes" in result.limits else {}),
        "total\nmessages": choice.total_messages,
        "links": choice.links,
    }
    broken = ", ".join(name.removeprefix("max_") for name in result.broken_by(choice))
    fits = "BEST" if choice == result.best else f"no: {broken}" if broken else "yes"
    shown = {title: f"{count:,}" for title, count in counts.items()}
    return {"strategy": choice.strategy.rpartition(":")[2], **shown, "fits": fits}


def _describe(choice: Choice) -> str:
    return (
        f"{choice.strategy}, degree {choice.degree:,}, {counted(choice.rounds, 'round')}, "
        f"{counted(choice.messages_per_agent, 'message')} per agent"
    )
