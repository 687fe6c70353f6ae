"""The ranges and ticks of the charts, which the page and the figures both use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....strategies.base import Floats
from .layout import MapView, map_view
from .plot import AttemptPlotData

_LONG_RUN, _MOST_TICKS = 200, 7.5
FINEST_SECONDS = 0.001


@dataclass(frozen=True)
class CountAxis:
    """An axis of whole numbers, or of seconds. `counts` are the labels of its ticks."""

    title: str
    range: tuple[float, float]
    ticks: list[float]
    counts: Sequence[float]


@dataclass(frozen=True)
class TimeAxis(CountAxis):
    """The rounds or calls of a story's plots, one after another.

    A call that starts again counts its rounds from 0, after a `gap`. A program's calls run on.
    """

    is_log: bool
    gap: float
    offsets: dict[str, float]
    """By a plot's key: where its time 0 is."""
    lasts: dict[str, float]
    """Its last time."""

    def along(self, plot: AttemptPlotData, time: Any) -> Any:
        return self.offsets[plot.key] + _scaled(time, self.is_log)


@dataclass(frozen=True)
class ValueAxis:
    """An axis of values, less an offset and in a unit that let it label them and not overflow."""

    title: str
    range: tuple[float, float]
    offset: float
    unit: float

    def place(self, values: Any) -> Any:
        return (values - self.offset) / self.unit


@dataclass(frozen=True)
class PowerAxis:
    """An axis of logarithms, so that a value of 1e-320 can stand on it, and below the rest 0."""

    range: tuple[float, float]
    ticks: list[int]
    zero: float | None

    def place(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(
                values == 0, np.nan if self.zero is None else self.zero, np.log10(values)
            )


@dataclass(frozen=True)
class StoryAxes:
    """The axes that the plots of one story share."""

    linear: TimeAxis
    logarithmic: TimeAxis | None
    """Only for a long run of rounds."""
    coordinates: list[ValueAxis]
    starts: list[tuple[float, float]]
    """By coordinate: the range of the agents' first values, which their colours span."""
    plane: MapView
    error: PowerAxis
    sent: CountAxis


def story_axes(plots: Sequence[AttemptPlotData]) -> StoryAxes:
    last, linear = plots[-1], _time_axis(plots, is_log=False)
    is_long = last.unit == "round" and max(linear.lasts.values()) > _LONG_RUN
    coordinates: list[ValueAxis] = []
    first, starts = plots[0], list[tuple[float, float]]()
    for c, title in enumerate(plots[0].coordinates):
        ours = [plot for plot in plots if c < len(plot.coordinates)]
        values = [edge[c] for plot in ours for edge in (plot.low, plot.high)]
        values += [plot.target[c : c + 1] for plot in ours if plot.target is not None]
        coordinates.append(value_axis(title, np.concatenate(values)))
        earliest = first_known(first.positions[c][..., None])[:, 0]
        starts.append(_range(np.append(earliest, [first.low[c, 0], first.high[c, 0]])))
    errors = [plot.spreads if plot.target is None else plot.errors for plot in plots]
    refused = last.traffic.refused or (0, 0)
    top = max(
        *(int(plot.traffic.most[-1]) for plot in plots), last.traffic.allowed or 0, refused[1], 1
    )
    return StoryAxes(
        linear=linear,
        logarithmic=_time_axis(plots, is_log=True) if is_long else None,
        coordinates=coordinates,
        starts=starts,
        plane=map_view(first.coordinates, np.array(starts).T),
        error=power_axis(
            np.concatenate([*errors, np.array([min(last.tolerance or np.nan, 1e308)])])
        ),
        sent=amount_axis(top),
    )


def first_known(paths: Floats) -> Floats:
    """The first recorded point of each path, given as (paths, times, coordinates)."""
    return paths[np.arange(len(paths)), np.isfinite(paths).all(axis=2).argmax(axis=1)]


def _range(values: Floats) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def amount_axis(top: int) -> CountAxis:
    top = max(top, 1)
    counts = _even_counts(0, top)
    return CountAxis("", (-0.05 * top, 1.15 * top), [*counts], counts)


def _scaled(time: Any, is_log: bool) -> Any:
    """A logarithmic axis still starts from 0."""
    return np.log10(1.0 + time) if is_log else 1.0 * time


def even_step(span: float, most: float, least: float = 1) -> float:
    """1, 2 or 5 times a power of ten, of which a span holds at most `most`."""
    unit = 10 ** math.floor(math.log10(max(least, span / most)))
    return next(unit * m for m in (1, 2, 5, 10) if span / (unit * m) <= most or m == 10)


def _even_counts(
    first: float, last: float, span: float | None = None, least: float = 1
) -> list[float]:
    every = even_step(last - first if span is None else span, _MOST_TICKS, least)
    multiples = range(math.ceil(first / every), math.floor(last / every + 1e-9) + 1)
    return [round(every * multiple, 9) for multiple in multiples]


def _with_margin(start: float, end: float) -> tuple[float, float]:
    margin = 0.025 * (end - start) or 1
    return start - margin, end + margin


def count_axis(unit: str, first: float, last: float) -> CountAxis:
    counts = _even_counts(first, last, least=FINEST_SECONDS if unit == "second" else 1)
    return CountAxis(unit.capitalize(), _with_margin(first, last), [*counts], counts)


def _time_axis(plots: Sequence[AttemptPlotData], *, is_log: bool) -> TimeAxis:
    final = plots[-1]
    lasts = {plot.key: plot.rounds[-1].item() for plot in plots}
    if final.unit != "round":
        axis = count_axis(final.unit, plots[0].rounds[0].item(), lasts[final.key])
        offsets = dict.fromkeys(lasts, 0.0)
        return TimeAxis(**vars(axis), is_log=False, gap=0.0, offsets=offsets, lasts=lasts)
    # The bound, and rounds that were planned or refused, show even if nobody got there.
    refused = final.traffic.refused or (0, 0)
    lasts[final.key] = max(lasts[final.key], final.bound or 0, final.planned or 0, refused[0], 1)
    widths = [float(_scaled(last, is_log)) for last in lasts.values()]
    gap = sum(widths) / 12 if is_log else max(1, sum(widths) // 12)
    offsets = {key: sum(widths[:place]) + place * gap for place, key in enumerate(lasts)}
    end = offsets[final.key] + widths[-1]
    ticks: dict[float, float] = {}
    for key, last in lasts.items():
        if is_log:
            least = 1 if len(plots) > 1 else 0  # There is no room for 1 beside each 0.
            counts = [0, *(10**power for power in range(least, len(str(last))) if last)]
        else:
            counts = _even_counts(0, last, end)
        ticks |= {offsets[key] + float(_scaled(t, is_log)): t for t in counts}
    title = "Round (log scale)" if is_log else "Round"
    return TimeAxis(
        title, _with_margin(0, end), [*ticks], [*ticks.values()], is_log, gap, offsets, lasts
    )


def value_axis(title: str, values: Floats) -> ValueAxis:
    least, most = _range(values)
    half = most / 2 - least / 2
    offset = least if 0 < half < 1e-7 * abs(most) else 0.0
    size, unit = half if offset else max(-least, most), 1.0
    if offset:
        title += f" {'+' if offset < 0 else '−'} {abs(offset)!r}".removesuffix(".0")
    if size and not 1e-4 <= size <= 1e9:
        power = max(-323, math.floor(math.log10(size)))
        title, unit = f"{title}, in units of 1e{power}", float(f"1e{power}")
    low, high = (least - offset) / unit, (most - offset) / unit
    margin = 0.06 * (high - low) or abs(high) / 10 or 1
    return ValueAxis(title, (low - margin, high + margin), offset, unit)


def power_axis(values: Floats) -> PowerAxis:
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    least, most = (float(powers.min()), float(powers.max())) if len(powers) else (0.0, 0.0)
    if most - least < 1:  # so that two ticks show
        least, most = math.floor(least), math.floor(most) + 1
    decades = max(most - least, 4)
    zero = least - 0.2 * decades if (values == 0).any() else None
    bottom, top = (least if zero is None else zero) - 0.08 * decades, most + 0.2 * decades
    every = max(1, math.ceil((top - bottom) / 5))
    lowest = bottom if zero is None else zero + every / 2
    ticks = range(math.ceil(lowest / every) * every, math.floor(top) + 1, every)
    return PowerAxis((bottom, top), list(ticks), zero)
