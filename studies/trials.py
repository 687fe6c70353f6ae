"""Many runs of one strategy from random starts: their disagreement and squared bias by round."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..inputs.positions.arrays import PAPER_RANGE
from ..strategies.base import Block, Strategy
from ..strategies.coo import Doubles
from ..strategies.spec import StrategySpec
from ..strategies.stepping import run_rounds

BAND_PERCENTILES = (10, 90)
_VALUES_PER_BATCH = 1 << 15  # few enough to stay in the processor's cache
_MOST_KEPT = 10**7
_LARGEST_FIGURE = 1e100
"""Curves end before they pass this, so that their own variance is still finite."""
_SEED_STRIDE = 0x1E3779B97F4A7C15


@dataclass(frozen=True)
class TrialStatistics:
    """Each has a column for each round from 0. A strategy that diverges has fewer."""

    disagreement: Doubles
    squared_bias: Doubles
    disagreement_band: Doubles
    """Two rows: the percentiles `BAND_PERCENTILES` of the trials."""
    squared_bias_band: Doubles
    """Two rows: the ends of a 95% confidence interval for the mean."""


def batch_width(spec: StrategySpec, agents: int) -> int:
    """How many trials are stepped together. A user's rule may mix its columns, so it takes one."""
    return 1 if spec.is_custom else max(1, _VALUES_PER_BATCH // agents)


def run_trials(
    spec: StrategySpec, agents: int, trials: int, on_batch: Callable[[int], None]
) -> TrialStatistics:
    """`spec` has a channel that sets the rounds. Trial 0 is the ordinary run with its seed.

    The trials are the columns of one array, which is stepped a batch of columns at a time.
    """
    strategy = spec.build_on_channel(agents)
    rounds = strategy.length or 0
    random = np.random.default_rng(spec.seed)
    width = batch_width(spec, agents)
    sums = np.zeros((3, rounds + 1))
    kept: list[Doubles] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, trials, width):
            batch = range(first, min(first + width, trials))
            starts = random.uniform(-PAPER_RANGE, PAPER_RANGE, (len(batch), agents)).T.copy()
            if spec.is_custom:
                own = spec.seeded((spec.seed + first * _SEED_STRIDE) % 2**63).build(agents)
                disagreement, bias = _follow(own, own.start(np.arange(agents), starts), rounds)
            else:
                disagreement, bias = _follow(strategy, strategy.start_trials(starts, batch), rounds)
            sums += disagreement.sum(1), bias.sum(1), np.square(bias).sum(1)
            if first * (rounds + 1) < _MOST_KEPT:  # enough trials for a percentile
                kept.append(disagreement)
            on_batch(len(batch))
    finite = np.logical_and.accumulate((sums[:2] <= _LARGEST_FIGURE * trials).all(0))
    disagreement, bias, square = sums[:, finite] / trials
    margin = 1.96 * np.sqrt(np.maximum(square - bias**2, 0) / max(1, trials - 1))
    band = np.percentile(np.hstack(kept)[finite], BAND_PERCENTILES, axis=1)
    return TrialStatistics(disagreement, bias, band, np.array([bias - margin, bias + margin]))


def _follow(strategy: Strategy, swarm: Block, rounds: int) -> tuple[Doubles, Doubles]:
    """The disagreement and the squared bias, each with a row per round and a column per trial."""
    means, squares = np.full((2, rounds + 1, swarm.position.shape[1]), np.inf)
    for t, positions, _ in run_rounds(strategy, swarm, rounds):
        apart = positions - positions.mean(0, out=means[t])
        np.einsum("at,at->t", apart, apart, out=squares[t])
    return squares / strategy.agents, np.square(means - means[0])
