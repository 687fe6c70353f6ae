"""Many runs of one strategy from random starts: their disagreement and squared bias by round.

The trials are the columns of one array, which is stepped a batch of columns at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inputs.positions.arrays import PAPER_RANGE
from ..network.protocol.wire import DATA_HEADER_SIZE
from ..strategies.base import Block, Strategy
from ..strategies.coo import Doubles
from ..strategies.spec import StrategySpec
from ..strategies.stepping import run_rounds
from .curves import BAND_PERCENTILES, TrialCurves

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


class Batch(NamedTuple):
    """A job: some trials of one entry."""

    entry: int
    trials: range


class BatchOutcome(NamedTuple):
    """The sums over a batch's trials of the disagreement, the squared bias and its square."""

    sums: Doubles
    diverged: int
    kept: Doubles | None
    """Each trial's disagreement. None once there are enough for a percentile."""
    sent: Doubles | None
    """`traffic`, of the first trial, and of each kept one of a rule, whose wiring may differ."""


def trial_seed(seed: int, trial: int) -> int:
    """Trial 0 has the study's own. Studies with nearby seeds share no trial."""
    return (seed + trial * _SEED_STRIDE) % 2**63


def traffic(strategy: Strategy, rounds: int, row_bytes: int) -> Doubles:
    """Two rows: the data messages and bytes that the swarm has sent after 0 … `rounds` rounds."""
    phases = [strategy.phase(t) for t in range(rounds)]
    sent: dict[int, tuple[int, int]] = {}
    size = strategy.offer_bytes(row_bytes)
    for phase, t in {phase: t for t, phase in enumerate(phases)}.items():
        messages, parts = (int(each.sum(dtype=np.int64)) for each in strategy.load(t))
        sent[phase] = messages, DATA_HEADER_SIZE * messages + size * parts
    return np.cumsum([(0, 0), *(sent[phase] for phase in phases)], 0, np.float64).T


def batch_width(spec: StrategySpec, agents: int) -> int:
    """How many trials are stepped together. A user's rule may mix its columns, so it takes one."""
    return 1 if spec.is_custom else max(1, _VALUES_PER_BATCH // agents)


def batches(specs: Sequence[StrategySpec], agents: int, trials: int) -> Iterator[Batch]:
    for entry, spec in enumerate(specs):
        width = batch_width(spec, agents)
        for first in range(0, trials, width):
            yield Batch(entry, range(first, min(first + width, trials)))


def run_batch(specs: Sequence[StrategySpec], agents: int, batch: Batch) -> BatchOutcome:
    """Each spec has a channel that sets the rounds. Trial 0 is the ordinary run with its seed."""
    spec, trials = specs[batch.entry], batch.trials
    strategy = spec.build_on_channel(agents)
    rounds = strategy.length or 0
    # The trials' starts follow each other in one stream, which takes one step for each number.
    random = np.random.Generator(np.random.PCG64(spec.seed).advance(trials.start * agents))
    starts = random.uniform(-PAPER_RANGE, PAPER_RANGE, (len(trials), agents)).T.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        if spec.is_custom:
            strategy = spec.seeded(trial_seed(spec.seed, trials.start)).build(agents)
            swarm = strategy.start(np.arange(agents), starts)
        else:
            swarm = strategy.start_trials(starts, trials)
        disagreement, bias = _follow(strategy, swarm, rounds)
        sums = np.array([disagreement.sum(1), bias.sum(1), np.square(bias).sum(1)])
    diverged = int(np.count_nonzero(~np.isfinite(disagreement).all(0)))
    if trials.start * (rounds + 1) >= _MOST_KEPT:
        return BatchOutcome(sums, diverged, None, None)
    sent = traffic(strategy, rounds, 8) if spec.is_custom or trials.start == 0 else None
    return BatchOutcome(sums, diverged, disagreement.T, sent)


def _follow(strategy: Strategy, swarm: Block, rounds: int) -> tuple[Doubles, Doubles]:
    """The disagreement and the squared bias, each with a row per round and a column per trial."""
    means, squares = np.full((2, rounds + 1, swarm.position.shape[1]), np.inf)
    for t, positions, _ in run_rounds(strategy, swarm, rounds):
        apart = positions - positions.mean(0, out=means[t])
        np.einsum("at,at->t", apart, apart, out=squares[t])
    return squares / strategy.agents, np.square(means - means[0])


class BatchTally:
    """One entry's batches. They are added in the order of their trials, however they finish."""

    def __init__(self) -> None:
        self.trials: int = 0
        self.diverged: int = 0
        self._early: dict[int, tuple[range, BatchOutcome]] = {}
        self._sums = np.zeros((3, 1))
        self._kept: list[Doubles] = []
        self._sent: list[Doubles] = []

    def add(self, trials: range, outcome: BatchOutcome) -> None:
        self._early[trials.start] = trials, outcome
        while self.trials in self._early:
            trials, outcome = self._early.pop(self.trials)
            with np.errstate(over="ignore", invalid="ignore"):
                self._sums = self._sums + outcome.sums
            self.trials, self.diverged = trials.stop, self.diverged + outcome.diverged
            if outcome.kept is not None:
                self._kept.append(outcome.kept)
            if outcome.sent is not None:
                self._sent.append(outcome.sent)

    def result(self) -> tuple[TrialStatistics, TrialCurves]:
        kept, sent = np.vstack(self._kept), np.array(self._sent)
        trials, sums = self.trials, self._sums
        finite = np.logical_and.accumulate((sums[:2] <= _LARGEST_FIGURE * trials).all(0))
        disagreement, bias, square = sums[:, finite] / trials
        margin = 1.96 * np.sqrt(np.maximum(square - bias**2, 0) / max(1, trials - 1))
        band = np.percentile(kept.T[finite], BAND_PERCENTILES, axis=1)
        found = TrialStatistics(disagreement, bias, band, np.array([bias - margin, bias + margin]))
        return found, TrialCurves.by_round(kept, sent[:, 0], sent[:, 1])
