"""What the paper asks of a strategy: conditions (A)–(D), ρ, rounds and the LQR cost."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..wording import option_name
from .base import Strategy, fewest_rounds
from .cayley import Cayley
from .complete import Complete
from .continuous import de_bruijn_rate, kronecker_rate, rate_of
from .convergence import exact_round, product_of, rounds_needed, traces_vanish
from .coo import ROUNDED_SUM, CooMatrix, describe_sum
from .costs import (
    Cost,
    dense_cost,
    finite_cost,
    kronecker_bounds,
    kronecker_cost,
    normal_cost,
    sequence_cost,
    tree_cost,
    unconstrained_optimum,
    window_cost,
)
from .debruijn import DeBruijn, WindowStrategy
from .digits import Estimate, right_digits
from .exponential import Exponential
from .kronecker import Kronecker
from .radius import NO_FIXED_LINKS, Radius
from .spectrum import ROUNDING, Eigenvalues, Spectrum, check_conditions, is_normal, spectrum
from .time_invariant import TimeInvariant
from .tree import Tree

DENSE_LIMIT = 4096
"""The most agents for which a matrix with no known structure is analysed."""

_FINITE_COST_LIMIT = 1 << 15  # the most agents for which J is summed power by power
_EXACT = Spectrum(Estimate(0.0), {})
_SERIES_WORK = 2 * 10**8  # the most operations to spend on summing a cost
_ALL_ROUNDS = (
    "so (A)–(C) and ρ are those of all {} rounds together, whose product is exactly 11ᵀ/N. "
    "(D) is for each round, and J is exact for the positions round by round."
)
_TOO_SENSITIVE = (
    "{} is not given: the matrix is defective or nearly so, and a change in the last digit of its "
    "weights moves the eigenvalues by far more. The rounds and J need no eigenvalues."
)


@dataclass(frozen=True)
class Analysis:
    """What `analyze` finds out about a strategy.

    The cost is None if one of (A)–(C) fails, because the agents then never reach their average.
    """

    strategy: str
    agents: int
    degree: int
    degree_limit: int
    """The ν of condition (D)."""
    conditions: dict[str, bool]
    reasons: dict[str, str]
    """Why each failed condition fails."""
    rho: float | None
    """None if rounding leaves it unknown. One of the `notes` then says so."""
    finite_rounds: int | None
    rounds: int | None
    """Rounds that bring any start within `tolerance` × its largest position."""
    tolerance: float
    rounds_bound: int | None
    """No strategy of this degree is exact in fewer rounds."""
    gamma: float
    j1: float | None
    j2: float | None
    cost: float | None
    unconstrained_cost: float
    j1_bounds: tuple[float, float] | None
    """The paper's bounds, corrected. They are for block Kronecker strategies of a normal base."""
    time_varying: bool
    notes: tuple[str, ...]
    continuous_rate: float | None
    """The decay rate of the error of ẋ = −(I − M)x. None without one M that meets (A) and (B)."""
    drop: float | None = None
    noise: float | None = None
    drop_squared_bias: float | None = None
    """Where the squared bias ends under `drop`, for uncorrelated starts of unit variance."""
    noise_disagreement: float | None = None
    """Where the disagreement settles under `noise`, and `drop` if that is given too."""
    cost_error: float = field(default=0.0, repr=False)
    """The relative error of J, and so of the figures that follow from it."""

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "cost_error"}


class _Facts(NamedTuple):
    """The part of an analysis that each kind of strategy works out in its own way."""

    spectrum: Spectrum
    cost: Cost | None
    bounds: tuple[float, float] | None = None
    varying: tuple[str, ...] = ()  # notes on what the figures mean if the rule is not one matrix
    notes: tuple[str, ...] = ()  # any others
    rate: Estimate | None = None
    eigenvalues: Eigenvalues | None = None  # all but 1, for a matrix that meets (A) and (B)
    cost_error: float = 0.0  # relative
    busiest: int | None = None  # who reads from the most agents, where agents differ in that


def analyse(strategy: Strategy, degree_limit: int, gamma: float, tolerance: float) -> Analysis:
    facts = _facts(strategy)
    rho, failures = facts.spectrum
    rate = facts.rate if strategy.agents > 1 else None
    notes = [*facts.varying, *facts.notes]
    for name, figure in ("ρ", rho), ("The rate in continuous time", rate):
        if figure is not None and figure.known is None:
            notes.append(_TOO_SENSITIVE.format(name))
    j1 = j2 = cost = None
    if facts.cost is not None:
        figures = (*facts.cost, facts.cost.at(gamma))
        j1, j2, cost = (right_digits(each, each * facts.cost_error) for each in figures)
    reasons = dict(failures)
    if strategy.degree > degree_limit:
        busiest = "an agent" if facts.busiest is None else f"agent {facts.busiest}"
        reasons["D"] = (
            f"{busiest} reads from {strategy.degree} agents, more than ν = {degree_limit} "
            f"({option_name('degree')} sets ν)"
        )
    return Analysis(
        strategy=strategy.name,
        agents=strategy.agents,
        degree=strategy.degree,
        degree_limit=degree_limit,
        conditions={letter: letter not in reasons for letter in "ABCD"},
        reasons=reasons,
        rho=rho.known,
        finite_rounds=strategy.finite_rounds,
        rounds=None if failures else strategy.rounds(tolerance),
        tolerance=tolerance,
        rounds_bound=fewest_rounds(strategy.agents, strategy.degree),
        gamma=gamma,
        j1=j1,
        j2=j2,
        cost=cost,
        unconstrained_cost=unconstrained_optimum(strategy.agents, gamma),
        j1_bounds=facts.bounds,
        time_varying=bool(facts.varying),
        notes=tuple(notes),
        continuous_rate=None if rate is None else rate.known,
        cost_error=facts.cost_error,
    )


def _facts(strategy: Strategy) -> _Facts:
    """By a closed form where one is known, and otherwise from the strategy's matrices."""
    if isinstance(strategy, Radius):
        raise InputError(NO_FIXED_LINKS)
    if not strategy.has_matrix:
        raise InputError(
            f"{strategy.name} is a rule in code, with no matrix to analyse; measure it with "
            "`deadbeat compare` or `deadbeat run`, or give its weights with "
            f"{option_name('matrix')}"
        )
    match strategy:
        case DeBruijn():
            return _of_de_bruijn(strategy)
        case Exponential():
            return _of_exponential(strategy)
        case Complete():
            cost = Cost(strategy.agents - 1.0, strategy.agents - 1.0)
            return _Facts(_EXACT, cost, rate=Estimate(1.0))
        case TimeInvariant():
            return _of_time_invariant(strategy)
        case Tree():
            return _of_tree(strategy)
        case Cayley():
            return _of_cayley(strategy)
        case Kronecker():
            return _of_kronecker(strategy)
        case _:
            return _of_weights(strategy)


def _of_weights(strategy: Strategy) -> _Facts:
    _check_size(strategy.agents)
    matrices = [strategy.weights(np.arange(strategy.agents), t) for t in range(strategy.cycle)]
    exact = strategy.finite_rounds is not None
    if strategy.varies:
        return _of_sequence(matrices, exact)
    return _of_matrix(matrices[0], exact)._replace(busiest=int(np.argmax(strategy.in_degrees(0))))


def _of_one_matrix_of_windows(strategy: WindowStrategy) -> _Facts:
    """For N = νᵏ on de Bruijn's wiring, or a single round on either."""
    bounds = kronecker_bounds(strategy.degree, len(strategy.plan), 1.0, 0.0)
    return _Facts(_EXACT, window_cost(strategy), bounds, rate=Estimate(1.0))


def _of_exponential(strategy: Exponential) -> _Facts:
    if not strategy.varies:
        return _of_one_matrix_of_windows(strategy)
    note = f"The wiring changes every round, {_ALL_ROUNDS.format(strategy.finite_rounds)}"
    return _Facts(_EXACT, window_cost(strategy), varying=(note,))


def _of_de_bruijn(strategy: DeBruijn) -> _Facts:
    n, degree, k = strategy.agents, strategy.degree, len(strategy.plan)
    if degree**k == n:
        return _of_one_matrix_of_windows(strategy)
    exact = next((t for t in range(n.bit_length()) if degree**t % n == 0), None)
    plain = f"ρ = 1/{degree} and is never exact" if exact is None else f"ρ = 0 and {exact} rounds"
    notes = (
        f"{n} is no power of {degree}. The exact rule then carries a second value and varies with "
        f"time, {_ALL_ROUNDS.format(k)}",
        f"Repeating the paper's one matrix on the same wiring instead has {plain}.",
    )
    rate = Estimate(de_bruijn_rate(n, degree))
    return _Facts(_EXACT, window_cost(strategy), varying=notes, rate=rate)


def _of_time_invariant(strategy: TimeInvariant) -> _Facts:
    facts = _Facts(_EXACT, None, rate=Estimate(1.0))
    if strategy.agents > _FINITE_COST_LIMIT:
        note = f"J has no closed form here, and is summed up to {_FINITE_COST_LIMIT:,} agents."
        return facts._replace(notes=(note,))
    matrix = strategy.entries(np.arange(strategy.agents))
    return facts._replace(cost=finite_cost(matrix, strategy.finite_rounds or 0))


def _of_tree(tree: Tree) -> _Facts:
    note = f"Each round takes another level of the tree, {_ALL_ROUNDS.format(tree.finite_rounds)}"
    return _Facts(_EXACT, tree_cost(tree), varying=(note,))


def _of_sequence(matrices: list[CooMatrix], exact: bool) -> _Facts:
    if (product := product_of(matrices)) is None:
        raise InputError("the product of these matrices overflows, so positions grow without bound")
    verdict = _of_matrix(product, exact).spectrum
    count = len(matrices)
    # A product below rounding level has ρ = 0 to every digit, but its root does not.
    per_round = verdict.rho.root(count).known if verdict.rho.known else None
    rate = f"; the rate for one round is ρ^(1/{count}) = {per_round:.7g}" if per_round else ""
    notes = [
        f"The weights change every round, so (A)–(C) and ρ are those of the product of all {count} "
        f"matrices{rate}. (D) is for each round, and J is exact for the positions round by round."
    ]
    cost = None
    if any(matrix.imbalance for matrix in matrices):
        notes.append("J is not given, as some of the matrices fail (A) by themselves.")
    elif not verdict.failures:
        cost = sequence_cost(matrices, product)
    return _Facts(verdict, cost, varying=tuple(notes), cost_error=_error_of(cost))


def _of_cayley(strategy: Cayley) -> _Facts:
    if strategy.finite_rounds is not None:
        return _facts(Complete(strategy.agents))
    if strategy.agents > _SERIES_WORK // 4:
        raise InputError(f"a Cayley strategy is analysed up to {_SERIES_WORK // 4:,} agents")
    steps, gaps, noise = strategy.modes()
    imbalance = None if strategy.balanced else describe_sum("each row", strategy.total)
    if imbalance and abs(strategy.total - 1) >= ROUNDED_SUM:  # then no mode is the average's own
        steps = np.append(steps, 1 - strategy.total)
        gaps, noise = np.append(gaps, 1 - strategy.total**2), np.append(noise, 0)
    others = np.abs(steps) > noise
    ones = int(np.count_nonzero(~others))
    if strategy.balanced:
        ones += 1
    values = 1 - steps[others]
    largest = complex(values[np.argmax(np.abs(values))]) if len(values) else 0j
    error = ROUNDING / 4 * sum(map(abs, strategy.shares.values()))
    inside = bool(np.all(gaps[others] > noise[others]))
    verdict = check_conditions(imbalance, ones, largest, error, inside)
    rate = None
    if verdict.failures.keys() <= {"C"}:
        slowest = np.argmin(np.real(steps))
        rate = Estimate(float(np.real(steps)[slowest]), float(noise[slowest]))
    return _Facts(verdict, None if verdict.failures else normal_cost(steps, gaps), rate=rate)


def _of_kronecker(strategy: Kronecker) -> _Facts:
    base, k = strategy.base, strategy.power
    if k == 0:
        return _facts(Complete(1))
    of_base = _of_matrix(base, exact_round(base) is not None)
    sweeps = None if of_base.spectrum.failures else rounds_needed(base, 1e-9)
    error = k * of_base.cost_error
    if k == 1:
        cost = of_base.cost
    elif sweeps and sweeps * k * base.size**2 <= _SERIES_WORK:
        cost = kronecker_cost(base.dense(), k, sweeps)
    elif strategy.agents > DENSE_LIMIT:
        why = "; ".join(of_base.spectrum.failures.values()) or "its ρ is all but 1"
        raise InputError(
            f"this base is of no use for {strategy.agents} agents: {why}. Mend the base, or "
            f"analyse at most {DENSE_LIMIT} agents"
        )
    elif of_base.spectrum.failures:
        # Which of (B) and (C) fails does not follow from the base: [[0, 1], [1, 0]] meets (B).
        return _of_matrix(strategy.entries(np.arange(strategy.agents)), exact=False)
    else:
        cost = dense_cost(strategy.entries(np.arange(strategy.agents)).dense())
        error = _error_of(cost)
    rho, failures = of_base.spectrum
    bounds = None
    if not failures and is_normal(base.dense()):
        lower, upper = kronecker_bounds(base.size, k, float(np.sum(base.values**2)), rho.value)
        bounds = right_digits(lower, lower * error), right_digits(upper, upper * error)
    rate = None if of_base.eigenvalues is None else kronecker_rate(of_base.eigenvalues, k)
    return _Facts(Spectrum(rho.root(k), failures), cost, bounds, rate=rate, cost_error=error)


def _check_size(agents: int) -> None:
    if agents > DENSE_LIMIT:
        raise InputError(
            f"a matrix or graph is analysed up to {DENSE_LIMIT} agents, and this has {agents};"
            " it can still be run. Named strategies have closed forms, for any size"
        )


def _of_matrix(matrix: CooMatrix, exact: bool) -> _Facts:
    _check_size(matrix.size)
    # An eigenvalue of 1e-14 leaves a run exact, but its tenth root is a Kronecker matrix's ρ.
    exact = exact and traces_vanish(matrix, 2 * ROUNDING)
    zeros = np.zeros(matrix.size - 1, np.complex128)
    verdict, others = (_EXACT, Eigenvalues(zeros, zeros)) if exact else spectrum(matrix)
    if verdict.failures:
        cost = None
    elif exact or not matrix.symmetric:
        cost = dense_cost(matrix.dense())
    else:
        cost = normal_cost(1 - others.values, 1 - np.abs(others.values) ** 2)
    if not verdict.failures.keys() <= {"C"}:
        return _Facts(verdict, cost)
    rate = rate_of(others)
    return _Facts(verdict, cost, rate=rate, eigenvalues=others, cost_error=_error_of(cost))


def _error_of(cost: Cost | None) -> float:
    """The relative error of a cost from a dense matrix.

    A mode adds 1/(1 − |λ|²) to J1, and rounding in λ changes that by about its own square.
    """
    return 0.0 if cost is None else 2 * ROUNDING * cost.j1
