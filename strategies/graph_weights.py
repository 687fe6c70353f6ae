"""Rules that put weights on links (links.py), wherever those links come from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..wording import option_name
from .coo import CooMatrix, Ints
from .links import links_in, with_diagonal

DEFAULT_WEIGHTS = "metropolis"
_MOST_FOR_EIGENVALUES = 4096
_DECIMALS = 10
"""Eigenvalues are rounded, so that agents on different machines find the same weights."""


def _count(links: CooMatrix, ends: Ints) -> Ints:
    return np.bincount(ends, minlength=links.size)


def _metropolis(links: CooMatrix) -> CooMatrix:
    """1/(1 + max(deg i, deg j)) on each edge. It is symmetric, so it keeps the mean."""
    degrees = _count(links, links.rows)
    return with_diagonal(links, 1 / (1 + np.maximum(degrees[links.rows], degrees[links.columns])))


def _equal(links: CooMatrix) -> CooMatrix:
    """Each agent moves to the mean of itself and those it reads. Only the rows sum to 1."""
    shares = 1 / (1 + _count(links, links.rows))
    return with_diagonal(links, shares[links.rows], shares)


def _push(links: CooMatrix) -> CooMatrix:
    """Each agent shares its value equally among itself and its readers. The columns sum to 1."""
    shares = 1 / (1 + _count(links, links.columns))
    return with_diagonal(links, shares[links.columns], shares)


def _best_constant(links: CooMatrix) -> CooMatrix:
    """I − 2L/(λ₂ + λ_N), the fastest matrix with one weight on all edges (Xiao and Boyd, 2004).

    In a graph of several parts, λ₂ is the least eigenvalue of the Laplacian L that is not 0.
    """
    if links.size > _MOST_FOR_EIGENVALUES:
        raise InputError(
            f"best-constant weights need the graph's eigenvalues, which are found for up to "
            f"{_MOST_FOR_EIGENVALUES:,} agents, not {links.size:,}: use {DEFAULT_WEIGHTS}"
        )
    if not len(links.rows):
        return _metropolis(links)
    laplacian = np.diag(_count(links, links.rows)) - links.dense()
    values = np.linalg.eigvalsh(laplacian)
    # λ₂ of a connected graph is at least 4/N², and rounding moves a 0 by far less.
    middle = (values[values > 1 / links.size**2][0] + values[-1]) / 2
    return with_diagonal(links, np.full(len(links.rows), 1 / round(float(middle), _DECIMALS)))


def _optimal(links: CooMatrix) -> CooMatrix:
    from .fastest_weights import fastest_weights

    found = fastest_weights(links)
    if not found.converged:
        raise InputError(
            "the solver stopped short of this graph's optimal weights: see what "
            f"`deadbeat optimize --objective rho` finds, and give that as {option_name('matrix')}"
        )
    return found.matrix


class WeightRule(NamedTuple):
    """One value of `weights=`."""

    of_links: Callable[[CooMatrix], CooMatrix]
    allows_one_way: bool = False
    needs_all_paths: bool = False
    """Whether it is wrong, and not just slow to agree, unless every agent hears of every other."""
    is_local: bool = False
    """Whether agents can apply it to links that change at every step."""
    no_average: str | None = None
    """As in `Strategy`."""
    among_fewer: str | None = None
    """The rule that takes its place when agents are missing, if they cannot work it out alike."""

    def weigh(self, links: CooMatrix) -> CooMatrix:
        return self.of_links(links_in([links]))


WEIGHT_RULES = {
    "metropolis": WeightRule(_metropolis, is_local=True),
    "best-constant": WeightRule(_best_constant),
    "optimal": WeightRule(_optimal, among_fewer="best-constant"),
    "equal": WeightRule(_equal, allows_one_way=True, is_local=True),
    "push": WeightRule(
        _push,
        allows_one_way=True,
        needs_all_paths=True,
        no_average="push weights keep the sum, but do not bring agents together, so they give no "
        "average by themselves. A program is needed to divide: mix the position together with a 1, "
        "and divide the first by the second, as examples/push_weights.py does",
    ),
}
