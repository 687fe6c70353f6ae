"""`analyze`, and the functions that give a strategy's matrix or graph."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ..errors import InputError
from ..inputs.arguments import check_gamma, check_keywords, check_tolerance, whole_number
from ..inputs.graphs.arguments import matrix_entries
from ..inputs.positions.arrays import PAPER_AGENTS
from ..inputs.strategy.channel import choose_channel
from ..inputs.strategy.choice import MatrixLike, StrategyLike, StrategyOptions, choose_strategy
from ..strategies import time_invariant
from ..strategies.analysis import Analysis, analyse
from ..strategies.base import Strategy
from ..strategies.channel import Channel
from ..strategies.coo import CooMatrix
from ..strategies.digits import right_digits
from ..strategies.kronecker import block_product
from ..strategies.radius import NO_FIXED_LINKS
from ..strategies.spec import DEFAULT_DEGREE, StrategySpec
from .analysis_text import AnalysisResult

if TYPE_CHECKING:
    from networkx import DiGraph
    from scipy.sparse import csr_array

_MOST_ENTRIES = 10**8


def analyze(
    strategy: StrategyLike | None = None,
    *,
    agents: int | None = None,
    gamma: float = 1.0,
    tolerance: float | None = None,
    drop: float | None = None,
    noise: float | None = None,
    **options: Unpack[StrategyOptions],
) -> Analysis:
    """Conditions (A)–(D), ρ, rounds and the cost J = J1 + γ·J2 of a strategy.

    `degree` is also the ν of condition (D), so here it goes with any strategy. `agents` defaults
    to the size of the matrix, graph or group, or else to the paper's 81. `drop` and `noise` add
    the exact bias and disagreement that such a channel leaves.
    """
    check_keywords("analyze", options, StrategyOptions)
    gamma, tolerance = check_gamma(gamma), check_tolerance(tolerance)
    channel = choose_channel(drop=drop, noise=noise)
    degree = options.pop("degree", None)
    spec = with_degree(choose_strategy(strategy, **options), degree)
    usual = time_invariant.DEGREE if spec.name == "lti" else DEFAULT_DEGREE
    limit = whole_number("degree", degree, 1) or spec.degree or usual
    built = build(spec, agents)
    found = analyse(built, limit, gamma, tolerance or built.default_tolerance)
    found = found if channel is None else _on_channel(found, built, channel)
    return AnalysisResult(**{each.name: getattr(found, each.name) for each in fields(found)})


def _on_channel(found: Analysis, strategy: Strategy, channel: Channel) -> Analysis:
    from ..strategies.moments import steady_state

    drop, noise = channel.drop, channel.noise
    found = replace(found, drop=drop, noise=noise)
    if drop == 1 or found.j1 is None:
        why = "every message is lost" if drop == 1 else "the strategy has no cost J"
        return replace(found, notes=(*found.notes, f"The channel is not analysed, as {why}."))
    if drop or (noise and found.time_varying):
        bias, disagreement = steady_state(strategy, drop or 0.0, noise or 0.0)
    else:
        bias, disagreement = 0.0, (noise or 0.0) ** 2 * found.j1 / found.agents
    bias, disagreement = (
        each and right_digits(each, each * found.cost_error) for each in (bias, disagreement)
    )
    notes = list(found.notes)
    if bias is None or disagreement is None:
        notes.append(
            "On this channel the positions' variance grows without bound, or settles too slowly "
            "for its limit to be found."
        )
    elif noise and found.time_varying:
        notes.append("The disagreement under noise is that after each whole cycle of rounds.")
    return replace(
        found,
        drop_squared_bias=None if drop is None else bias,
        noise_disagreement=None if noise is None else disagreement,
        notes=tuple(notes),
    )


def to_sparse(
    strategy: StrategyLike | None = None,
    *,
    agents: int | None = None,
    round: int | None = None,
    **options: Unpack[StrategyOptions],
) -> "csr_array[np.float64]":
    """The matrix M of x ← M x: row i holds the weights that agent i gives.

    Exponential and a list of matrices have one for each `round`. If N is no power of the degree,
    this is the update of x alone, without the second value that makes the rule exact.
    """
    check_keywords("to_sparse", options, StrategyOptions)
    return matrix_of(build(choose_strategy(strategy, **options), agents), round).sparse()


def to_networkx(
    strategy: StrategyLike | None = None,
    *,
    agents: int | None = None,
    round: int | None = None,
    **options: Unpack[StrategyOptions],
) -> "DiGraph[int]":
    """The communication graph: an edge j → i with `weight` M[i, j] wherever i reads from j.

    See `to_sparse` for M. The edges of a user's rule have no weights.
    """
    from networkx import DiGraph

    check_keywords("to_networkx", options, StrategyOptions)
    built = build(choose_strategy(strategy, **options), agents)
    graph: DiGraph[int] = DiGraph()
    graph.add_nodes_from(range(built.agents))
    if not built.has_matrix:
        (read,) = built.all_reads(_which_round(built, round, built.length))
        graph.add_edges_from(zip(read.sources.tolist(), read.readers.tolist(), strict=True))
    else:
        m = matrix_of(built, round)
        edges = zip(m.columns.tolist(), m.rows.tolist(), m.values.tolist(), strict=True)
        graph.add_weighted_edges_from(edges)  # pyright: ignore[reportUnknownMemberType]
    return graph


def block_kronecker(left: MatrixLike, right: MatrixLike) -> "csr_array[np.float64]":
    """The paper's product B ⊙ C of square matrices: (B ⊙ C)[uv, wz] = B[v, w] · C[u, z].

    The strategy of a base A is I ⊙ A, which `to_sparse(base=A, agents=N)` also gives.
    """
    b = matrix_entries(left, "left factor", may_be_zero=True)
    c = matrix_entries(right, "right factor", may_be_zero=True)
    _check_entries(max(len(b.values) * len(c.values), b.size * c.size))
    return block_product(b, c).sparse()


def matrix_of(strategy: Strategy, round: int | None = None) -> CooMatrix:
    t = 0
    if strategy.has_matrix:  # `weights` refuses the others
        t = _which_round(strategy, round, strategy.cycle if strategy.varies else None)
    _check_entries(strategy.weight_count)
    return strategy.weights(np.arange(strategy.agents), t)


def build(spec: StrategySpec, agents: int | None) -> Strategy:
    if spec.radius is not None:
        raise InputError(NO_FIXED_LINKS)
    return spec.build(whole_number("agents", agents, 1) or spec.agents or PAPER_AGENTS)


def with_degree(spec: StrategySpec, degree: int | None) -> StrategySpec:
    """The same strategy at this degree, if a degree applies to it."""
    if degree is None or spec.degree is None or not spec.can_build:
        return spec
    changed = choose_strategy(spec.rule or spec.name, degree=degree)
    return changed.model_copy(update={"params": spec.params})


def _which_round(strategy: Strategy, round: int | None, rounds: int | None) -> int:
    if round is None and strategy.varies:
        raise InputError(f"the wiring of {strategy.name} varies: choose a round, such as round=0")
    t = whole_number("round", round, 0) or 0
    if rounds and t >= rounds:
        raise InputError(f"{strategy.name} has rounds 0 … {rounds - 1}, so no round {t}")
    return t


def _check_entries(count: int) -> None:
    if count > _MOST_ENTRIES:
        raise InputError(f"that matrix has {count:,} entries; the limit is {_MOST_ENTRIES:,}")
