"""The numbers that a comparison finds, which its table and its figure both show."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..strategies.base import Strategy
from ..strategies.channel import Channel
from ..strategies.coo import Doubles
from .curves import COLUMNS, TrialCurves
from .entries import Entry
from .tables import cell, free_title
from .trials import TrialStatistics, trial_seed


def _nothing() -> Doubles:
    return np.empty(0)


@dataclass(frozen=True)
class ComparisonRow:
    """One entry's row.

    The fields from `rounds` on are for strategies that are compared by their consensus. With
    trials, the rounds, errors and trajectories are then those of the first. ρ and the cost are for
    a perfect channel, and None without an analysis.
    """

    strategy: str
    label: str
    degree: int
    name: str = field(repr=False)
    """The label without the varied params."""
    curves: TrialCurves = field(repr=False)
    """The study's metric. By consensus that is `errors`, or on a channel the disagreement."""
    rounds_spent: int
    """For a program, the calls of its longest curve."""
    total_messages: int
    """Sent in `rounds`, or in `rounds_spent` if the agents never agreed."""
    program: str | None = None
    varied: Mapping[str, Any] = field(default_factory=dict[str, Any])
    """The params that `vary` set."""
    diverged: int = 0
    """How many trials overflowed."""
    stopped: int = 0
    """In how many a fault ended some agent's program with an error. `problem` is the first."""
    problem: str | None = None
    rounds: int | None = None
    """Measured: the first round from which all agents stayed within tolerance."""
    rounds_guaranteed: int | None = None
    rounds_bound: int | None = None
    links: int | None = None
    rho: float | None = None
    j1: float | None = None
    j2: float | None = None
    cost: float | None = None
    errors: Doubles = field(default_factory=_nothing, repr=False)
    """The largest distance from the mean in each round, over the largest starting position."""
    trajectories: Doubles = field(default_factory=_nothing, repr=False)
    """The first rounds of a sample of the agents, a row per round."""
    disagreement: list[float] | None = None
    """By round, averaged over trials: the mean squared distance from the swarm's present mean."""
    squared_bias: list[float] | None = None
    """The same for the squared distance from that mean to the starting one."""
    exact_disagreement: list[float] | None = None
    exact_squared_bias: list[float] | None = None
    """The expectations of those two, where they can be worked out."""
    statistics: TrialStatistics | None = field(default=None, repr=False)

    @classmethod
    def of(cls, entry: Entry, strategy: Strategy, curves: TrialCurves, **measured: Any) -> Self:
        named = strategy.name, entry.label, strategy.degree, entry.name
        program = entry.program and entry.program.name
        return cls(*named, curves, program=program, varied=entry.varied, **measured)

    @property
    def final(self) -> float:
        """The median of the trials' last values. Those that diverged count as infinite."""
        ends = [*self.curves.last("metric"), *[np.inf] * len(self.curves.diverged)]
        return float(np.median(ends)) if ends else np.nan

    def to_dict(self) -> dict[str, Any]:
        own = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        varied = {name: cell(value) for name, value in self.varied.items()}
        return own | {"varied": varied, "final": cell(self.final)}


@dataclass(frozen=True)
class ComparisonTable:
    """A row for each entry, and the settings that they shared."""

    agents: int
    seed: int
    gamma: float
    tolerance: float
    mean: float
    strategies: tuple[ComparisonRow, ...]
    channel: Channel | None = None
    trials: int | None = None
    metric: str | None = None
    """The name of what the curves measure. None if strategies were compared by their consensus."""

    @property
    def seeds(self) -> list[int]:
        """With a metric, each trial's seed. A run or a sweep with one of them repeats its trial."""
        return [trial_seed(self.seed, trial) for trial in range(self.trials or 1)]

    def table(self) -> dict[str, NDArray[Any]]:
        """The curves as columns for `pandas.DataFrame`, with a row for each entry of each trial."""
        varied = dict.fromkeys(name for row in self.strategies for name in row.varied)
        parts: list[dict[str, NDArray[Any]]] = []
        for row in self.strategies:
            curves = row.curves
            trials, entries = np.nonzero(np.isfinite(curves.calls))
            found: dict[str, NDArray[Any]] = {"trial": curves.trial[trials], "entry": entries + 1}
            for name in (*COLUMNS[1:], "metric"):
                values = curves[name][trials, entries]
                found[name] = values if name in ("time", "metric") else values.astype(np.int64)
            found["diverged"] = np.isin(trials, curves.diverged)
            settings = {"label": row.label} | {
                free_title(name, ["label", *found], "param"): cell(row.varied.get(name))
                for name in varied
            }
            parts.append({k: _repeated(v, len(trials)) for k, v in settings.items()} | found)
        return {title: np.concatenate([part[title] for part in parts]) for title in parts[0]}

    def to_dict(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name != "channel"}
        rows = [each.to_dict() for each in self.strategies]
        if self.metric is not None:
            for row, each in zip(rows, self.strategies, strict=True):
                row["curves"] = {
                    name: np.where(np.isfinite(values), values, np.array(None)).tolist()
                    for name, values in each.curves.items()
                }
        return own | (self.channel or Channel()).model_dump() | {"strategies": rows}


def _repeated(value: object, count: int) -> NDArray[Any]:
    if value is None:
        return np.full(count, np.nan)
    return np.full(count, value, object if isinstance(value, str) else None)
