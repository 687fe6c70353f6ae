"""What analyze, compare and optimize share: a few options, and how they print a number."""

from typing import Annotated

from .options import option

Agents = Annotated[
    int | None,
    option(
        "--agents",
        "The number of agents. Default: the size of the matrix, graph or group, or else 81.",
        show_default=False,
    ),
]
Gamma = Annotated[float, option("--gamma", "The price γ of moving, in the cost J = J1 + γ·J2.")]


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.9g}"


def radius(rho: float | None) -> str:
    """Near 1 it is the gap that matters, so show that."""
    if rho is not None and 0 < 1 - rho < 1e-5:
        return f"1 − {1 - rho:.3g}"
    return "–" if rho is None else f"{rho:.7g}"
