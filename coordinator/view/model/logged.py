"""What a program logged, to draw: a story for each name, and a curve for each number.

Agents' entries are lined up by the call after which they were made, so that a newcomer's fall in
place. If an agent logged a name more than once between two calls, the axis counts entries.
"""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from ....network.protocol.events import LogBatch
from ....strategies.base import Floats, Ints
from ....wording import visible
from ...record.log import Log
from ...record.roster import RosterRecord
from ...verify.tracks import Stretch
from ...verify.verdict import Verdict
from .axes import CountAxis, PowerAxis, ValueAxis, count_axis, power_axis, value_axis
from .plot import MOST_COORDINATES, AttemptPlotData, Unit
from .story import Part, tell
from .track import MOST_STRETCHES, stretch_part

POSITION = "position"
"""The name of what the plane shows first."""
_MOST_NAMES = 6
_MOST_TIMES, _FEWEST_TIMES, _MOST_VALUES = 200, 8, 1 << 24
_LOGARITHMIC_ABOVE = 100
"""A positive number whose means differ by this factor gets a logarithmic axis."""


@dataclass(frozen=True)
class LoggedCurve:
    """A logged number: its mean over the agents, in a band from the lowest to the highest."""

    name: str
    times: Ints
    means: Floats
    heights: Floats
    """The lowest, the mean and the highest, as places on `axis`: (3, times)."""
    time_axis: CountAxis
    axis: ValueAxis | PowerAxis


class _Entries(NamedTuple):
    """Some entries of one name, lined up. `values` is (times, all agents by row, numbers)."""

    unit: Unit
    times: Ints
    calls: Ints
    values: Floats


def logged_plots(
    verdict: Verdict, *, is_over: bool
) -> tuple[list[AttemptPlotData], list[LoggedCurve]]:
    """Of the first few numbers and the first few arrays, among which is any `position`."""
    log, plots, curves = verdict.log, list[AttemptPlotData](), list[LoggedCurve]()
    widths = {name: prod(batches[0].shape) for name, batches in log.batches.items()}
    numbers = [name for name, width in widths.items() if width == 1]
    arrays = [name for name, width in widths.items() if width > 1]
    arrays.sort(key=lambda name: name != POSITION)
    for name in arrays[:_MOST_NAMES] + numbers[:_MOST_NAMES]:
        entries = _lined_up(log, log.batches[name])
        plots += _story(verdict, name, entries, is_over)
        if widths[name] == 1:
            curves.append(_curve(name, entries))
    return plots, curves


def _moments(batches: list[LogBatch]) -> tuple[Ints, Ints]:
    """For one node's entries, in order: the call and how many came since it, as one number.

    And the place of each entry in the batches, taken one after another.
    """
    calls = np.concatenate([batch.calls for batch in batches]).astype(np.int64)
    order = np.lexsort((np.concatenate([batch.turns for batch in batches]), calls))
    calls = calls[order]
    return calls << 32 | np.arange(len(calls)) - calls.searchsorted(calls), order


def _lined_up(log: Log, batches: list[LogBatch]) -> _Entries:
    """From an agent's first entry to its last, its latest value stands for it."""
    shape, by_node = batches[0].shape, dict[str, list[LogBatch]]()
    for batch in batches:
        if batch.shape == shape:
            by_node.setdefault(batch.node, []).append(batch)
    moments = {node: _moments(ours) for node, ours in by_node.items()}
    every = np.unique(np.concatenate([ours for ours, _ in moments.values()]))
    most = int(np.clip(_MOST_VALUES // (log.agents * prod(shape)), _FEWEST_TIMES, _MOST_TIMES))
    ends = np.unique([ours[[0, -1]] for ours, _ in moments.values()])[: most // 2]
    spaced = np.linspace(0, len(every) - 1, most).round().astype(int)
    kept = np.union1d(every[spaced], ends)
    values = np.full((len(kept), log.agents, prod(shape)), np.nan)
    for node, (ours, order) in moments.items():
        times = np.flatnonzero((ours[0] <= kept) & (kept <= ours[-1]))
        places = order[ours.searchsorted(kept[times], "right") - 1]
        for batch in by_node[node]:
            is_here = (places >= 0) & (places < len(batch.calls))
            values[times[is_here, None], log.rows[node]] = log.values(batch)[places[is_here]]
            places = places - len(batch.calls)
    calls = kept >> 32
    if len(np.unique(every >> 32)) == len(every):
        return _Entries("call", calls, calls, values)
    return _Entries("entry", every.searchsorted(kept), calls, values)


def _first_calls(verdict: Verdict) -> dict[int, RosterRecord]:
    """The rosters of the main chain under which calls were made, by the first of those calls."""
    firsts: dict[RosterRecord, int] = {}
    for series in verdict.series:
        call = int(series.calls[0])
        firsts[series.roster] = min(firsts.get(series.roster, call), call)
    rosters = verdict.lineage.rosters
    found = {firsts[roster]: roster for roster in rosters if roster in firsts}
    return dict(sorted(found.items())) or dict(enumerate(rosters[:1]))


def _story(verdict: Verdict, name: str, entries: _Entries, is_over: bool) -> list[AttemptPlotData]:
    rosters, key, width = _first_calls(verdict), f"log {name}", entries.values.shape[2]
    # Each stretch begins with the last entry of the one before, so that paths are unbroken.
    cuts = [0, *entries.calls.searchsorted(list(rosters)[1:]).tolist(), len(entries.calls)]
    spans = [
        (roster, slice(max(0, start - 1), end))
        for roster, start, end in zip(rosters.values(), cuts, cuts[1:], strict=False)
        if start < end
    ]
    coordinates = _coordinates(verdict, name, width)
    parts: list[Part] = []
    for roster, span in spans[-MOST_STRETCHES:]:
        values = np.full((span.stop - span.start, roster.size, width), np.nan)
        for node in roster.indices.keys() & verdict.log.rows.keys():
            values[:, roster.indices[node]] = entries.values[span, verdict.log.rows[node]]
        stretch = Stretch(roster, entries.calls[span], values)
        times = entries.unit, entries.times[span]
        parts.append(stretch_part(verdict, key, stretch, *times, coordinates, is_over))
    if not parts:
        return []
    return tell(verdict, parts, key, f"logged {visible(name)}", is_over=is_over)


def _coordinates(verdict: Verdict, name: str, width: int) -> list[str]:
    columns = verdict.record.header.columns or ()
    if name == POSITION and width <= 3:
        return [visible(title) for title in columns] if len(columns) == width else [*"xyz"[:width]]
    if width == 1:
        return [visible(name)]
    return [f"{visible(name)}_{c}" for c in range(min(width, MOST_COORDINATES))]


def _curve(name: str, entries: _Entries) -> LoggedCurve:
    values, times = entries.values[..., 0], entries.times
    counts = (~np.isnan(values)).sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        means = np.where(counts[:, 0] > 0, np.nansum(values / counts, axis=1), np.nan)
    rows = np.array([np.fmin.reduce(values, 1), means, np.fmax.reduce(values, 1)])
    positive = means[np.isfinite(means) & (means > 0)]
    is_wide = len(positive) > 0 and positive.max() / _LOGARITHMIC_ABOVE > positive.min()
    axis = power_axis(rows) if is_wide and not (rows < 0).any() else value_axis(visible(name), rows)
    time_axis = count_axis(entries.unit, int(times[0]), int(times[-1]))
    return LoggedCurve(visible(name), times, means, axis.place(rows), time_axis, axis)
