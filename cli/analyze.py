"""`deadbeat analyze`."""

from textwrap import fill
from typing import Annotated, Any

from ..strategies.analysis import Analysis
from ..studies.analysis import analyze
from ..wording import counted
from .agent_options import Tolerance
from .analysis_options import Agents, Gamma, number, radius
from .file_options import READING
from .options import Json, option, takes
from .output import show, show_json
from .strategy_options import STRATEGY, strategy_arguments

Degree = Annotated[
    int | None,
    option(
        "--degree",
        "The ν of condition (D), and the degree of debruijn, exponential, ring and torus. "
        "Default: 3.",
        panel="Strategy",
        show_default=False,
    ),
]


@takes({**STRATEGY, "degree": Degree}, READING)
def command(
    agents: Agents = None,
    gamma: Gamma = 1.0,
    tolerance: Tolerance = None,
    json: Json = False,
    **given: Any,
) -> None:
    """Conditions (A)–(D), spectral radius, rounds and LQR cost of a strategy."""
    options = strategy_arguments(given)
    found = analyze(given["strategy"], agents=agents, gamma=gamma, tolerance=tolerance, **options)
    if json:
        show_json(found.to_dict())
        return
    show(f"{found.strategy}: {counted(found.agents, 'agent')}, degree {found.degree:,}\n")
    _show_conditions(found)
    show()
    for label, value in _figures(found):
        show(f"{label:<28}{value}")
    for note in found.notes:
        show("\n" + fill(note, 80))


def _show_conditions(found: Analysis) -> None:
    claims = {
        "A": "rows and columns sum to 1",
        "B": "eigenvalue 1 is simple",
        "C": "all other eigenvalues are inside the unit circle",
        "D": f"each agent reads from at most ν = {found.degree_limit}",
    }
    for letter, claim in claims.items():
        reason = found.reasons.get(letter)
        show(f"({letter}) FAILS  {reason}" if reason else f"({letter}) holds  {claim}")


def _figures(found: Analysis) -> list[tuple[str, str]]:
    if found.finite_rounds is not None:
        rounds = f"{counted(found.finite_rounds, 'round')}, exact"
    elif found.rounds is not None:
        rounds = f"never exact; within {found.tolerance:g} by round {found.rounds:,}"
    else:
        rounds = "never" if found.cost is None else "never exact; too slow to put a bound on"
    bound = "none" if found.rounds_bound is None else counted(found.rounds_bound, "round")
    figures = [
        ("Essential spectral radius", f"ρ = {radius(found.rho)}"),
        ("Consensus", rounds),
        ("Lower bound for the degree", bound),
    ]
    if found.cost is None:
        return [*figures, ("J", "undefined, as the agents do not reach their average")]
    j1 = number(found.j1)
    if found.j1_bounds and found.rho:
        j1 += " (the corrected bounds: {} to {})".format(*map(number, found.j1_bounds))
    return [
        *figures,
        ("J1, the cost of distance", j1),
        ("J2, the cost of moving", number(found.j2)),
        (f"J = J1 + {found.gamma:g}·J2", number(found.cost)),
        ("Least J at any degree", number(found.unconstrained_cost)),
    ]
