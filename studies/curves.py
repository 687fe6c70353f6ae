"""An entry's curves: a metric in every trial, against calls, messages, bytes and time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..engines.scenario import Scenario
from ..errors import InputError
from ..strategies.coo import Doubles, Ints
from ..wording import option_name

COLUMNS = ("metric", "calls", "messages", "bytes", "time")
X_AXES = ("rounds", "entries", "messages", "bytes", "time")
BAND_PERCENTILES = (10, 90)
ROUND_SECONDS = Scenario().delay
"""A strategy alone takes as long for a round as a program does by default."""
OVERFLOWED = 1e300
"""Stands for a trial that has diverged, as percentiles cannot be taken between infinities."""
_MOST_POINTS = 1000


def check_x(x: str) -> None:
    if x not in X_AXES:
        raise InputError(f"{option_name('x')} is one of {', '.join(X_AXES)}, not {x!r}")


class Median(NamedTuple):
    """The median of some trials along x, and their percentiles `BAND_PERCENTILES`."""

    x: Doubles
    middle: Doubles
    low: Doubles
    high: Doubles


@dataclass(frozen=True, eq=False, repr=False)
class TrialCurves(Mapping[str, Doubles]):
    """Five arrays of shape (trials, entries), as attributes or by name. NaN follows a trial's end.

    Messages and bytes are the data that the whole swarm had sent by then.
    """

    metric: Doubles
    calls: Doubles
    messages: Doubles
    bytes: Doubles
    time: Doubles
    trial: Ints
    """The number of each row's trial. They are 0, 1, 2, … unless the study was cut short."""
    diverged: Ints
    """The rows whose trials overflowed."""

    @classmethod
    def of_trials(cls, trials: Mapping[int, Doubles], diverged: Sequence[int]) -> Self:
        """From an array for each trial, by its number, with a row for each of `COLUMNS`."""
        numbers = sorted(trials)
        longest = max(each.shape[1] for each in trials.values())
        values = np.full((len(COLUMNS), len(numbers), longest), np.nan)
        for row, number in enumerate(numbers):
            values[:, row, : trials[number].shape[1]] = trials[number]
        metric, calls, messages, size, time = values
        rows = np.flatnonzero(np.isin(numbers, diverged))
        return cls(metric, calls, messages, size, time, np.array(numbers), rows)

    @classmethod
    def by_round(cls, metric: Doubles, messages: Doubles, size: Doubles) -> Self:
        """For trials with an entry in each round from 0, whose traffic may be one row for all."""
        rounds = np.arange(metric.shape[1], dtype=np.float64)
        calls, messages, size, time = (
            np.broadcast_to(each, metric.shape)
            for each in (rounds, messages, size, rounds * ROUND_SECONDS)
        )
        metric = np.where(np.logical_and.accumulate(np.isfinite(metric), 1), metric, np.nan)
        diverged = np.flatnonzero(np.isnan(metric[:, -1]))
        return cls(metric, calls, messages, size, time, np.arange(len(metric)), diverged)

    def __getitem__(self, name: str) -> Doubles:
        if name not in COLUMNS:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return len(COLUMNS)

    def __repr__(self) -> str:
        return f"<TrialCurves of shape {self.metric.shape}: {', '.join(COLUMNS)}>"

    def along(self, x: str) -> Doubles:
        check_x(x)
        if x == "entries":
            return np.broadcast_to(np.arange(1.0, self.metric.shape[1] + 1), self.metric.shape)
        return self.calls if x == "rounds" else self[x]

    def last(self, name: str) -> Doubles:
        """Each trial's value at its last entry, for those that have one and did not diverge."""
        lengths = np.isfinite(self.calls).sum(1)
        rows = np.setdiff1d(np.flatnonzero(lengths), self.diverged)
        return self[name][rows, lengths[rows] - 1]

    def median(self, x: str) -> Median:
        """Each trial counts with its latest entry at or before x, so trials need not share an x.

        One that has diverged counts as the worst. Leaving it out would flatter the others.
        """
        along, known = self.along(x), ~np.isnan(self.metric)
        grid = np.unique(along[known])
        if len(grid) > _MOST_POINTS:  # evenly on a linear axis, and on a logarithmic one
            spreads = (
                each(1, len(grid), _MOST_POINTS // 2) for each in (np.linspace, np.geomspace)
            )
            grid = grid[np.unique(np.concatenate(list(spreads)).round().astype(int)) - 1]
        values = np.full((len(along), len(grid)), np.nan)
        diverged = set(self.diverged.tolist())
        for row, is_known in enumerate(known):
            at, metric = along[row, is_known], self.metric[row, is_known]
            values[row] = np.append(np.nan, metric)[np.searchsorted(at, grid, "right")]
            if row in diverged:
                values[row, grid > at.max(initial=-1)] = OVERFLOWED
        if not len(grid):
            return Median(grid, grid, grid, grid)
        values = np.clip(values, -OVERFLOWED, OVERFLOWED)
        return Median(grid, *np.nanpercentile(values, (50, *BAND_PERCENTILES), axis=0))
