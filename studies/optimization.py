"""The search for cheaper or faster weights on a strategy's own links, and saving what it finds."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..errors import InputError
from ..inputs.arguments import check_gamma, check_keywords, whole_number
from ..inputs.strategy.choice import StrategyLike, StrategyOptions, choose_strategy
from ..outputs import format_of, writing
from ..strategies.analysis import Analysis, analyse
from ..strategies.coo import CooMatrix
from ..strategies.linear import Explicit
from ..wording import option_name
from .analysis import build, matrix_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

OBJECTIVES = ("cost", "rho")
COST_STEPS = 2000
MATRIX_FORMATS = ("mtx", "csv", "npy")


@dataclass(frozen=True)
class Optimization:
    """What `optimize` returns: the new weights, and the analyses before and after.

    If `converged`, `result` is a local optimum of the cost, or the global one of ρ. Otherwise it is
    the best that the search saw.
    """

    start: Analysis
    result: Analysis
    matrix: "csr_array[np.float64]" = field(repr=False)
    steps: int
    converged: bool
    objective: str = "cost"

    def to_dict(self) -> dict[str, Any]:
        return {
            "agents": self.result.agents,
            "objective": self.objective,
            "gamma": self.result.gamma,
            "start_cost": self.start.cost,
            "cost": self.result.cost,
            "unconstrained_cost": self.result.unconstrained_cost,
            "start_rho": self.start.rho,
            "rho": self.result.rho,
            "steps": self.steps,
            "converged": self.converged,
            "start": self.start.to_dict(),
            "result": self.result.to_dict(),
        }

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the weights in full precision as .mtx, .csv or .npy, for `matrix=` to read."""
        from scipy.io import mmwrite

        format = format_of(Path(path), MATRIX_FORMATS)
        with writing(Path(path), force) as file:
            if format == "mtx":
                mmwrite(file, self.matrix, precision=17, symmetry="general")
            elif format == "csv":
                np.savetxt(file, self.matrix.toarray(), "%.17g", ",")
            else:
                np.save(file, self.matrix.toarray())


def optimize(
    strategy: StrategyLike | None = None,
    *,
    agents: int | None = None,
    objective: str = "cost",
    gamma: float = 1.0,
    max_steps: int | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[StrategyOptions],
) -> Optimization:
    """Lower J = J1 + γ·J2 by changing a strategy's weights, keeping its links and (A)–(D).

    The start is the matrix that `to_sparse` gives. `progress` is told each cost that is tried.

    `objective="rho"` finds the symmetric weights of least ρ instead, on the links that go both
    ways. It needs CVXPY. `max_steps` defaults to 2,000 for the cost, and 100,000 for ρ.
    """
    from threadpoolctl import threadpool_limits  # pyright: ignore[reportMissingTypeStubs]

    from ..strategies.fastest_weights import MOST_STEPS, fastest_weights
    from ..strategies.weight_search import check_size, search

    check_keywords("optimize", options, StrategyOptions)
    gamma = check_gamma(gamma)
    if objective not in OBJECTIVES:
        raise InputError(
            f"{option_name('objective')} takes {' or '.join(OBJECTIVES)}, not {objective!r}"
        )
    max_steps = whole_number("max_steps", max_steps, 1)
    spec = choose_strategy(strategy, **options)
    built = build(spec, agents)
    if built.has_matrix and built.varies:
        what = "a list of matrices or graphs" if spec.later else built.name
        raise InputError(f"{what} changes its links every round: choose a fixed wiring")
    check_size(built.agents)

    def assess(name: str, matrix: CooMatrix) -> Analysis:
        explicit = Explicit(name, matrix)
        return analyse(
            explicit, max(built.degree, explicit.degree), gamma, explicit.default_tolerance
        )

    weights = matrix_of(built)
    start = assess(built.name, weights)
    if start.cost is None and objective == "cost":
        reasons = "; ".join(f"({letter}) {why}" for letter, why in start.reasons.items())
        raise InputError(f"the search must start from weights that reach the average: {reasons}")
    # NumPy and SciPy each have a BLAS thread pool, and the two contend: ten times slower.
    with threadpool_limits(1):
        if objective == "rho":
            found = fastest_weights(weights, max_steps or MOST_STEPS)
        else:
            found = search(weights, gamma, max_steps or COST_STEPS, progress or (lambda _: None))
    result = assess("matrix", found.matrix)
    matrix = found.matrix.sparse()
    # A solver that is cut short can be far from any optimum, and its weights may even diverge.
    if objective == "rho" and not found.converged:
        if result.rho is None or (start.cost is not None and result.rho > (start.rho or 0)):
            result, matrix = assess("matrix", weights), weights.sparse()
    return Optimization(start, result, matrix, found.steps, found.converged, objective)
