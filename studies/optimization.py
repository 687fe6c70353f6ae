"""The search for cheaper weights on a strategy's own links, and saving what it finds."""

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
from .analysis import build, matrix_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SEARCH_LIMIT = 512
MATRIX_FORMATS = ("mtx", "csv", "npy")


@dataclass(frozen=True)
class Optimization:
    """What `optimize` returns: the new weights, and the analyses before and after.

    `result` is a local optimum if `converged`, and otherwise the best that the search saw.
    """

    start: Analysis
    result: Analysis
    matrix: "csr_array[np.float64]" = field(repr=False)
    steps: int
    converged: bool

    def to_dict(self) -> dict[str, Any]:
        return {
            "agents": self.result.agents,
            "gamma": self.result.gamma,
            "start_cost": self.start.cost,
            "cost": self.result.cost,
            "unconstrained_cost": self.result.unconstrained_cost,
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
    gamma: float = 1.0,
    max_steps: int = 2000,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[StrategyOptions],
) -> Optimization:
    """Lower J = J1 + γ·J2 by changing a strategy's weights, keeping its links and (A)–(D).

    The start is the matrix that `to_sparse` gives. `progress` is told each cost that is tried.
    """
    from threadpoolctl import threadpool_limits  # pyright: ignore[reportMissingTypeStubs]

    from ..strategies.weight_search import search

    check_keywords("optimize", options, StrategyOptions)
    gamma = check_gamma(gamma)
    whole_number("max_steps", max_steps, 1)
    spec = choose_strategy(strategy, **options)
    built = build(spec, agents)
    if built.has_matrix and built.varies:
        what = "a list of matrices" if spec.later else built.name
        raise InputError(f"{what} changes its links every round: choose a fixed wiring")
    if built.agents > SEARCH_LIMIT:
        raise InputError(
            f"each step of the search costs N³, so it takes at most {SEARCH_LIMIT} agents, "
            f"not {built.agents}"
        )

    def assess(name: str, matrix: CooMatrix) -> Analysis:
        explicit = Explicit(name, matrix)
        return analyse(explicit, built.degree, gamma, explicit.default_tolerance)

    weights = matrix_of(built)
    start = assess(built.name, weights)
    if start.cost is None:
        reasons = "; ".join(f"({letter}) {why}" for letter, why in start.reasons.items())
        raise InputError(f"the search must start from weights that reach the average: {reasons}")
    # NumPy and SciPy each have a BLAS thread pool, and the two contend: ten times slower.
    with threadpool_limits(1):
        found = search(weights, gamma, max_steps, progress or (lambda _: None))
    result = assess("matrix", found.matrix)
    return Optimization(start, result, found.matrix.sparse(), found.steps, found.converged)
