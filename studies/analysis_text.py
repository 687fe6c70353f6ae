"""An analysis in words, for `deadbeat analyze` and for a notebook."""

from dataclasses import dataclass

from ..strategies.analysis import Analysis
from ..wording import counted
from .tables import TextTable, number, radius


@dataclass(frozen=True)
class AnalysisResult(Analysis):
    """What `analyze` returns: an `Analysis` that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        rows: list[tuple[str, ...]] = [
            (f"Condition ({letter})", f"{verdict}: {why}")
            for letter, verdict, why in conditions(self)
        ]
        table = TextTable(heading(self), ("property", "value"), [*rows, *figures(self)], self.notes)
        return table.html(align="left")


def heading(found: Analysis) -> str:
    return f"{found.strategy}: {counted(found.agents, 'agent')}, degree {found.degree:,}"


def conditions(found: Analysis) -> list[tuple[str, str, str]]:
    """Each one's letter, whether it holds, and what it says or why it fails."""
    claims = {
        "A": "rows and columns sum to 1",
        "B": "eigenvalue 1 is simple",
        "C": "all other eigenvalues are inside the unit circle",
        "D": f"each agent reads from at most ν = {found.degree_limit}",
    }
    return [
        (
            letter,
            "FAILS" if found.reasons.get(letter) else "holds",
            found.reasons.get(letter) or claim,
        )
        for letter, claim in claims.items()
    ]


def figures(found: Analysis) -> list[tuple[str, str]]:
    if found.finite_rounds is not None:
        rounds = f"{counted(found.finite_rounds, 'round')}, exact"
    elif found.rounds is not None:
        rounds = f"never exact; within {found.tolerance:g} by round {found.rounds:,}"
    else:
        rounds = "never" if found.cost is None else "never exact; too slow to put a bound on"
    bound = "none" if found.rounds_bound is None else counted(found.rounds_bound, "round")
    rho = "unknown, see below" if found.rho is None else f"ρ = {radius(found.rho)}"
    figures = [
        ("Essential spectral radius", rho),
        ("Consensus", rounds),
        ("Lower bound for the degree", bound),
    ]
    if found.continuous_rate is not None:
        figures.append(("Rate in continuous time", f"{found.continuous_rate:.7g}"))
    if found.drop_squared_bias is not None:
        bias = f"{found.drop_squared_bias:.7g} × the variance of the starts"
        figures.append(("Squared bias under drops", bias))
    if found.noise_disagreement is not None:
        figures.append(("Disagreement under noise", f"{found.noise_disagreement:.7g}"))
    if found.cost is None:
        if found.rounds:
            return [*figures, ("J", "not given, see below")]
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
