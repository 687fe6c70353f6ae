"""A study's metric, measured on each entry of one run's log."""

from array import array
from collections.abc import Callable, Mapping
from math import inf, isfinite, isnan, nan
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ..errors import DeadbeatError, InputError
from ..strategies.coo import Doubles
from ..wording import option_name
from .curves import COLUMNS
from .problems import named_function, users_traceback
from .swarm_log import Logged, SwarmEntry

MetricFunction: TypeAlias = Callable[[Logged, Mapping[str, Any]], Any]
MetricLike: TypeAlias = MetricFunction | str | Path
"""A logged name, a function of one entry and the params, or file.py:function."""
Metric: TypeAlias = MetricFunction | str | None


def choose_metric(given: MetricLike | None) -> Metric:
    if given is None or (isinstance(given, str) and ":" not in given and given[-3:] != ".py"):
        return given
    return named_function("metric", given)


class _NotLogged(KeyError):
    """The metric asked for a name that this entry lacks, so the entry is no part of the curve."""


class _Reading(Logged):
    """An entry's values, which notes the names that the metric reads."""

    read: set[str]

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise _NotLogged(name)
        self.read.add(name)
        return super().__getitem__(name)


class Meter:
    """Keeps a run's curve and its latest value of each name, and nothing else of its log."""

    def __init__(self, metric: Metric, params: Mapping[str, Any]) -> None:
        self.name = ""
        """What is measured. Without a metric, that is chosen from the first entry."""
        self.error: DeadbeatError | None = None
        """What went wrong in the metric. It is kept, as the program might catch it."""
        self._params = params
        self._function = None if metric is None else self._choose(metric)
        self._curve = array("d")
        self._latest: Logged = {}
        self._were_finite: set[str] = set()
        self._wanted: object = None
        self._lacks_rows = False
        """Whether the latest value is NaN only because some agents had no entry."""

    def _choose(self, metric: MetricFunction | str) -> MetricFunction:
        if isinstance(metric, str):
            self.name = metric
            return lambda logged, _: logged[metric].mean()
        self.name = getattr(metric, "__name__", "metric").replace("<lambda>", "metric")
        return metric

    def _default(self, values: Logged) -> MetricFunction:
        """The first number that is logged, or else how far apart the first array's rows are."""
        if number := next((name for name, rows in values.items() if rows.ndim == 1), None):
            return self._choose(number)
        first = next(iter(values))
        self.name = f"disagreement of {first}"
        return lambda logged, _: logged[first].var(0).sum()

    def add(self, entry: SwarmEntry) -> None:
        if self.error:
            raise self.error
        self._latest.update(entry.values)
        self._function = self._function or self._default(entry.values)
        try:
            value = self._measure(self._function, entry.values)
        except _NotLogged as missing:
            self._wanted = missing.args[0]
        except DeadbeatError as error:
            self.error = error
            raise
        else:
            self._curve.extend((value, entry.calls, entry.messages, entry.bytes, entry.time))

    def _measure(self, function: MetricFunction, values: Logged) -> float:
        """NaN if it has overflowed, or if a value has on which it rests."""
        logged = _Reading(values)
        logged.read, self._lacks_rows = set(), False
        try:
            result = function(logged, self._params)
        except _NotLogged:
            raise
        except Exception as error:
            if isinstance(error, OverflowError) or self._has_overflowed(logged):
                return nan
            raise DeadbeatError(f"the metric failed:\n{users_traceback(error)}") from None
        value = float(result) if isinstance(result, float) else _number(result)
        if self._has_overflowed(logged) or value == inf:
            return nan
        self._lacks_rows = isnan(value) and any(np.ma.is_masked(values[n]) for n in logged.read)
        return value

    def thin(self, spacing: float, since: float) -> None:
        entries = np.array(self._curve).reshape(-1, len(COLUMNS))
        times = entries[:, COLUMNS.index("time")]
        self._curve = array("d", entries[(times < since) | (times % spacing == 0)].tobytes())

    def _has_overflowed(self, logged: _Reading) -> bool:
        """A value that has never been finite, as a distance that starts at ∞, has not."""
        for name in logged.read:
            rows: Any = logged.get(name)
            if hasattr(rows, "mask"):
                rows = rows.compressed()
            if isfinite(cast("float", np.vdot(rows, rows))):
                self._were_finite.add(name)
            elif name in self._were_finite:
                return True
        return False

    @property
    def has_diverged(self) -> bool:
        return bool(self._curve) and isnan(self._curve[-len(COLUMNS)]) and not self._lacks_rows

    def curve(self, diverged: bool) -> Doubles:
        """A row for each of `COLUMNS`. If the run has `diverged`, it ends in NaN."""
        end = [nan] * len(COLUMNS) if diverged and not self.has_diverged else []
        return np.concatenate([self._curve, end]).reshape(-1, len(COLUMNS)).T

    def check_measured(self) -> None:
        if self._lacks_rows:
            raise InputError(
                f"{option_name('metric')} is NaN where some agents have no entry, as after a "
                "crash. Their rows are masked NaNs: leave them out, as with np.nanmean"
            )
        if self._curve:
            return
        if not self._latest:
            raise InputError("it logs nothing to measure: call agent.log(name=value)")
        raise InputError(
            f"{option_name('metric')} reads {self._wanted!r}, and no entry has all that it reads: "
            f"the log has {', '.join(self._latest)}"
        )

    def last_means(self) -> dict[str, float | None]:
        """Over the agents, for each name under which they log one number."""
        numbers = {name: rows for name, rows in self._latest.items() if rows.size == len(rows)}
        means = {name: float(rows.mean().real) for name, rows in numbers.items()}
        return {name: mean if isfinite(mean) else None for name, mean in means.items()}


def _number(result: Any) -> float:
    found = np.asarray(result)
    if found.size != 1 or found.dtype.kind not in "biuf":
        what = f"an array of shape {found.shape}" if found.size != 1 else f"{result!r:.60}"
        raise InputError(f"{option_name('metric')} must return one number, not {what}")
    return nan if np.ma.is_masked(result) else float(found.item())
