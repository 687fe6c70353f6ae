"""Disagreement and squared bias under drops, noise, lag and a step, exactly and without trials.

All of those keep a round linear: z' = P z + noise, with a random P. The state z holds N positions,
followed by N values of q or of each earlier round's positions if there are any. Messages are lost
independently, so the second moment S = 𝔼 zzᵀ follows

    S' = P̄ S P̄ᵀ + p(1 − p) Σ D S Dᵀ + σ² I

where P̄ = 𝔼 P, the sum is over messages, and D is what the loss of one changes in P. Positions are
measured from the starting mean, and start uncorrelated with equal variance.

For drops on one matrix M, the sum is Σ_{i≠j} M[i, j]² (S[i, i] − 2 S[i, j] + S[j, j]) eᵢeᵢᵀ. The
limit has a closed form for Cayley strategies and the complete graph. For others it is a linear
system.
"""

from math import fsum, gcd
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab

from ..errors import InputError
from .base import Strategy
from .cayley import Cayley
from .channel import Channel
from .complete import Complete
from .coo import SUM_TOLERANCE, Doubles
from .debruijn import WindowStrategy
from .imperfect import Imperfect
from .spectrum import Complexes

MOST_VALUES = 2500
"""The longest state z whose second moment is followed."""
_CURVE_WORK, _LIMIT_WORK = 2 * 10**9, 2 * 10**10
_RESTARTS = 10
_ROUNDING = 1e-14
"""A squared bias below this share of the starts' variance is lost in the rounding of S."""


class _MomentRound:
    """One round's map from S to S'."""

    def __init__(self, strategy: Imperfect, t: int) -> None:
        n, channel = strategy.agents, strategy.channel
        readers, senders, weights = strategy.inner.linear_round(t)
        if step := channel.step:
            readers, senders = (np.append(ends, np.arange(n)) for ends in (readers, senders))
            weights = np.concatenate([step * weights, np.full((n, 1, 1), 1 - step)])
        outs, ins = map(int, weights.shape[1:])
        self.agents, self.readers, self.weights = n, readers, weights
        self.drop, lag = channel.drop or 0.0, channel.lag or 0
        self.has_q = outs > 1
        # For each message and each value in it: where z holds the reader's own, and the one sent.
        self.own = np.add.outer(readers, n * np.arange(ins))
        late = np.where(senders == readers, senders, senders + n * lag)
        self.sent = np.add.outer(late, n * np.arange(ins))
        rows = np.broadcast_to(np.add.outer(readers, n * np.arange(outs))[..., None], weights.shape)
        older = np.arange(n * lag)
        parts = [
            (share * weights, rows, np.broadcast_to(columns[:, None], weights.shape))
            for share, columns in ((self.drop, self.own), (1 - self.drop, self.sent))
        ] + [(np.ones(n * lag), older + n, older)]
        values, to_rows, to_columns = (
            np.concatenate([array.ravel() for array in kind]) for kind in zip(*parts, strict=True)
        )
        self.mean = csr_array(
            (values, (to_rows, to_columns)), shape=(n * (outs + lag), n * (ins + lag))
        )

    def __call__(self, moment: Doubles, noise: float) -> Doubles:
        n, everyone = self.agents, np.arange(self.agents)
        after: Doubles = self.mean @ (self.mean @ moment).T
        if self.drop:
            own, sent = self.own[:, :, None], self.sent[:, :, None]
            own_t, sent_t = self.own[:, None], self.sent[:, None]
            gaps = moment[own, own_t] - moment[own, sent_t]
            gaps += moment[sent, sent_t] - moment[sent, own_t]
            added = np.einsum("eac,ecd,ebd->abe", self.weights, gaps, self.weights)
            for a, b in np.ndindex(added.shape[:2]):
                by_reader = np.bincount(self.readers, added[a, b], n)
                after[a * n + everyone, b * n + everyone] += self.drop * (1 - self.drop) * by_reader
        after[everyone, everyone] += noise**2
        return after


def _state_size(strategy: Imperfect) -> int:
    return strategy.agents * (strategy.inner.values_per_agent + (strategy.channel.lag or 0))


def _cycle(strategy: Imperfect) -> list[_MomentRound] | None:
    """The rounds that repeat. None if agents that agree would move, as S assumes that they stay."""
    inner, n = strategy.inner, strategy.agents
    for t in range(inner.cycle):
        matrix = inner.weights(np.arange(n), t)
        if np.abs(np.bincount(matrix.rows, matrix.values, n) - 1).max() > SUM_TOLERANCE:
            return None
    return [_MomentRound(strategy, t) for t in range(inner.length or inner.cycle)]


class Curves(NamedTuple):
    """Expected values by round, from round 0."""

    disagreement: Doubles
    squared_bias: Doubles


def exact_curves(strategy: Imperfect, variance: float, rounds: int) -> Curves | None:
    """None where a round is not linear, or the swarm is too large."""
    n, size, channel = strategy.agents, _state_size(strategy), strategy.channel
    work = rounds * size**2 * (strategy.degree + 4)
    if channel.quantize or not strategy.has_matrix:
        return None
    if size > MOST_VALUES or work > _CURVE_WORK or not (cycle := _cycle(strategy)):
        return None
    moment = np.tile(variance * (np.eye(n) - 1 / n), ((channel.lag or 0) + 1,) * 2)
    points, settled = [(variance * (1 - 1 / n), 0.0)], 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(rounds):
            step = cycle[t % len(cycle)]
            moment = step(moment, channel.noise or 0.0)
            bias = moment[:n, :n].mean()
            points.append((max(moment[:n, :n].trace() / n - bias, 0), max(settled + bias, 0)))
            if not step.has_q:
                # A multiple of 11ᵀ never changes. Set apart, it cannot swamp a small disagreement.
                moment -= bias
                settled += bias
    disagreement, squared_bias = np.array(points).T
    if not channel.is_random:  # slight drops or noise leave a small bias that is real
        squared_bias[squared_bias < _ROUNDING * variance] = 0
    return Curves(disagreement, squared_bias)


class SteadyState(NamedTuple):
    """None stands for a figure that grows without bound, or settles too slowly to be found."""

    squared_bias: float | None
    """Under the drops alone, for starts of unit variance."""
    disagreement: float | None
    """Under the drops and the noise, at the end of the rounds that repeat."""


def steady_state(perfect: Strategy, drop: float, noise: float) -> SteadyState:
    """For a strategy that meets (A)–(C), and drop < 1."""
    n = perfect.agents
    if n == 1:
        return SteadyState(0.0, 0.0)
    match perfect:
        case WindowStrategy() if not drop:
            return SteadyState(0.0, noise**2 * _noise_left_by_windows(perfect))
        case Complete():
            return _of_modes(n, np.ones(1, np.complex128), np.array([2 / n]), drop, noise)
        case Cayley():
            return _of_modes(n, perfect.modes().steps, _exposure(perfect), drop, noise)
        case _:
            return _by_linear_system(perfect, drop, noise)


def _exposure(cayley: Cayley) -> Doubles:
    """Σ π(s)² |1 − χ(s)|² for each mode χ, from the modes of the strategy with squared weights."""
    squares = {shift: weight**2 for shift, weight in cayley.shares.items()}
    total = fsum(squares.values())
    other = Cayley("", cayley.group, list(squares), [w / total for w in squares.values()])
    return 2 * total * other.modes().steps.real


def _by_linear_system(perfect: Strategy, drop: float, noise: float) -> SteadyState:
    """`steady_state` for any wiring, by solving for the sum of the second moments."""
    n = perfect.agents
    strategy = Imperfect(perfect, Channel(drop=drop, noise=noise), 0)
    if (size := _state_size(strategy)) > MOST_VALUES:
        raise InputError(
            f"the exact effect of this channel on {perfect.name} is worked out up to "
            f"{MOST_VALUES * n // size:,} agents, not {n:,}; "
            "`deadbeat compare --trials` measures it"
        )
    if not (cycle := _cycle(strategy)):
        return SteadyState(None, None)

    def through(moment: Doubles, noise: float = 0.0) -> Doubles:
        for step in cycle:
            moment = step(moment, noise)
        return moment

    def total_of(first: Doubles) -> Doubles | None:
        """X = first + T X, where T is a whole cycle with the multiple of 11ᵀ taken out."""

        def residual(flat: Doubles) -> Doubles:
            after = through(flat.reshape(n, n))
            return flat - (after - after.mean()).ravel()

        operator = LinearOperator((n * n, n * n), matvec=residual, dtype=np.float64)
        work = 2 * len(cycle) * (size**2 * (perfect.degree + 4) + 10**5)
        first = (first - first.mean()).ravel()
        flat, steps = np.zeros(n * n), max(30, _LIMIT_WORK // work)
        with np.errstate(all="ignore"):
            for _ in range(_RESTARTS):
                flat, status = bicgstab(operator, first, flat, rtol=1e-12, maxiter=steps)
                if status >= 0:  # otherwise the method broke down, and needs a new start vector
                    break
            if not np.linalg.norm(residual(flat) - first) <= 1e-8 * np.linalg.norm(first):
                return None
        total = flat.reshape(n, n)
        # With negative weights the series may diverge. Its formal sum is then no second moment.
        centred = total - total.mean(0) - total.mean(1)[:, None] + total.mean()
        is_moment = perfect.convex or np.linalg.eigvalsh(centred)[0] >= -1e-9 * abs(total.trace())
        return total if is_moment else None

    bias = disagreement = 0.0
    if drop:
        total = total_of(np.eye(n) - 1 / n)
        bias = None if total is None else max(0.0, float(through(total).mean()))
    if noise:
        total = total_of(through(np.zeros((n, n)), 1.0))
        disagreement = None if total is None else noise**2 * float(total.trace()) / n
    return SteadyState(bias, disagreement)


def _noise_left_by_windows(strategy: WindowStrategy) -> float:
    """The disagreement after a whole cycle of k rounds, for noise of unit variance.

    Earlier cycles' noise has been averaged exactly. Of the noise added after t < k rounds, each
    agent ends with ⌊N/νᵗ⌋ values, each times νᵗ/N. On de Bruijn's wiring they are consecutive from
    a multiple of g = gcd(νᵏ⁻ᵗ, N), so some values reach g more agents than others do.
    """
    n, degree, k = strategy.agents, strategy.degree, len(strategy.plan)
    total = 1 - 1 / n  # the last round's own
    for t in range(1, k):
        count = n // degree**t
        g = gcd(strategy.window_stride(k - t), n)
        each, extra = divmod(count, g)
        in_the_mean = g * (g * each**2 + extra * (2 * each + 1)) / n
        total += (degree**t / n) ** 2 * (count - in_the_mean)
    return total


def _of_modes(
    agents: int, steps: Complexes, exposure: Doubles, drop: float, noise: float
) -> SteadyState:
    """On a group, each Fourier mode has a variance of its own, and drops feed all alike.

    `steps` holds 1 − λ for the modes other than the constant one, or one value for all. `exposure`
    is Σ π(s)² |1 − χ(s)|² over the generators s: how far a lost message is off in mode χ.
    """
    steps = (1 - drop) * steps
    gaps, share = 2 * steps.real - np.abs(steps) ** 2, 1 - 1 / agents
    feedback = drop * (1 - drop) * share * float(np.mean(exposure / gaps))
    if feedback >= 1:
        return SteadyState(None, None)
    spread = share * float(np.mean(1 / gaps))
    return SteadyState(feedback / (1 - feedback) / agents, noise**2 * spread / (1 - feedback))
