"""What a program logged, to draw: a story for each name, and a curve for each number.

Agents' entries are lined up by the call after which they were made, so that a newcomer's fall in
place. If an agent logged a name more than once between two calls, the axis counts entries. If the
program also sends messages of its own, its agents keep no common count, and the axis is time.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....network.protocol.events import LogBatch
from ....strategies.base import Floats, Ints
from ....wording import visible
from ...record.roster import RosterRecord
from ...verify.tracks import Stretch
from ...verify.verdict import Verdict
from .axes import (
    FINEST_SECONDS,
    CountAxis,
    PowerAxis,
    ValueAxis,
    count_axis,
    even_step,
    power_axis,
    value_axis,
)
from .plot import MOST_COORDINATES, AttemptPlotData, Unit
from .presence import Presence
from .story import Part, tell
from .timeline import why_gone
from .track import MOST_STRETCHES, Along, stretch_part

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
    times: NDArray[Any]
    means: Floats
    heights: Floats
    """The lowest, the mean and the highest, as places on `axis`: (3, times)."""
    time_axis: CountAxis
    axis: ValueAxis | PowerAxis


class _Entries(NamedTuple):
    """Some entries of one name, lined up. `values` is (times, all agents by row, numbers)."""

    unit: Unit
    times: NDArray[Any]
    calls: Ints
    values: Floats
    direct: Ints
    """(times, agents): the messages sent outside calls so far."""


def logged_plots(
    verdict: Verdict, presence: Presence
) -> tuple[list[AttemptPlotData], list[LoggedCurve]]:
    """Of the first few numbers and the first few arrays, among which is any `position`."""
    log, plots, curves = verdict.log, list[AttemptPlotData](), list[LoggedCurve]()
    widths = {name: prod(batches[0].shape) for name, batches in log.batches.items()}
    numbers = [name for name, width in widths.items() if width == 1]
    arrays = [name for name, width in widths.items() if width > 1]
    arrays.sort(key=lambda name: name != POSITION)
    for name in arrays[:_MOST_NAMES] + numbers[:_MOST_NAMES]:
        entries = _lined_up(verdict, log.batches[name], presence)
        plots += _story(verdict, name, entries, presence.is_over)
        if widths[name] == 1 and name != POSITION:
            curves.append(_curve(name, entries))
    return plots, curves


class _NodeLog:
    """One node's entries of one name, in order."""

    def __init__(self, batches: list[LogBatch]) -> None:
        self.batches = batches
        calls = np.concatenate([batch.calls for batch in batches]).astype(np.int64)
        self.order = np.lexsort((np.concatenate([batch.turns for batch in batches]), calls))
        """The place of each entry in the batches, taken one after another."""
        self.calls = calls = calls[self.order]
        self.moments = calls << 32 | np.arange(len(calls)) - calls.searchsorted(calls)
        """The call and how many entries came since it, as one number."""
        self.times = np.concatenate([batch.times for batch in batches])[self.order]
        self.direct = np.concatenate([batch.direct[::2] for batch in batches])[self.order]


def _lined_up(verdict: Verdict, batches: list[LogBatch], presence: Presence) -> _Entries:
    """From an agent's first entry to its last, its latest value stands for it.

    By time, the last value of one that finished stands to the end, as none end at the same moment.
    """
    log, shape, by_node = verdict.log, batches[0].shape, dict[str, list[LogBatch]]()
    for batch in batches:
        if batch.shape == shape:
            by_node.setdefault(batch.node, []).append(batch)
    nodes = {node: _NodeLog(ours) for node, ours in by_node.items()}
    every = np.unique(np.concatenate([ours.moments for ours in nodes.values()]))
    is_by_call = len(np.unique(every >> 32)) == len(every)
    is_by_time = not is_by_call and any(ours.direct[-1] for ours in nodes.values())
    is_by_time &= any(ours.times[0] < ours.times[-1] for ours in nodes.values())
    keys: dict[str, NDArray[Any]] = {
        node: ours.times if is_by_time else ours.moments for node, ours in nodes.items()
    }
    most = int(np.clip(_MOST_VALUES // (log.agents * prod(shape)), _FEWEST_TIMES, _MOST_TIMES))
    reported = presence.latest({node: ours[-1] for node, ours in keys.items()})
    kept = (_kept_times if is_by_time else _kept_moments)(list(keys.values()), reported, most)
    values = np.full((len(kept), log.agents, prod(shape)), np.nan)
    calls, direct = np.zeros(len(kept), np.int64), np.zeros((len(kept), log.agents), np.int64)
    for node, ours in nodes.items():
        entries = keys[node].searchsorted(kept, "right") - 1
        direct[:, log.rows[node][0]] = np.where(entries < 0, 0, ours.direct[entries])
        is_held = is_by_time and (node in presence.awaited or why_gone(verdict, node) == "left")
        times = np.flatnonzero((entries >= 0) & (is_held | (kept <= keys[node][-1])))
        calls[times] = np.maximum(calls[times], ours.calls[entries[times]])
        places = ours.order[entries[times]]
        for batch in ours.batches:
            is_here = (places >= 0) & (places < len(batch.calls))
            values[times[is_here, None], log.rows[node]] = log.values(batch)[places[is_here]]
            places = places - len(batch.calls)
    if is_by_time:
        return _Entries("second", kept, calls, values, direct)
    if verdict.follows_neighbours:  # The user asked for rounds, and made none of these calls.
        return _Entries("step", every.searchsorted(kept), calls, values, direct)
    if is_by_call:
        return _Entries("call", calls, calls, values, direct)
    return _Entries("entry", every.searchsorted(kept), calls, values, direct)


def _kept_moments(moments: list[NDArray[Any]], last: float, most: int) -> NDArray[Any]:
    """Evenly spaced ones up to `last`, and each node's first and last."""
    every = np.unique(np.concatenate(moments))
    every = every[every <= last]
    ends = np.unique([ours[[0, -1]] for ours in moments])[: most // 2]
    spaced = np.linspace(0, len(every) - 1, most).round().astype(int)
    return np.union1d(every[spaced], ends[ends <= last])


def _kept_times(times: list[NDArray[Any]], last: float, most: int) -> NDArray[Any]:
    """Round numbers of seconds, from just after the first entry to just after the last."""
    first, last = min(ours[0] for ours in times), min(last, max(ours[-1] for ours in times))
    step = even_step(last - first, most, FINEST_SECONDS)
    return np.round(step * np.arange(ceil(first / step), ceil(last / step) + 1), 9)


def _first_times(verdict: Verdict) -> dict[float, RosterRecord]:
    """The rosters of the main chain by when they formed, less those of agents ending in turn."""
    rosters = list(verdict.lineage.rosters)
    while len(rosters) > 1:
        changed = rosters[-2].indices.keys() ^ rosters[-1].indices.keys()
        if any(n in rosters[-1].indices or why_gone(verdict, n) != "left" for n in changed):
            break
        rosters.pop()
    time, found = 0.0, dict.fromkeys([0.0], rosters[0]) if rosters else {}
    for old, new in pairwise(rosters):
        both = old.installed.keys() & new.installed.keys()
        time += min((new.installed[node] - old.installed[node] for node in both), default=0.0)
        found[time] = new
    return found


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
    key, width = f"log {name}", entries.values.shape[2]
    rosters, marks = _first_calls(verdict), entries.calls
    if entries.unit == "second":
        rosters, marks = _first_times(verdict), entries.times
    # Each stretch begins with the last entry of the one before, so that paths are unbroken.
    cuts = [0, *marks.searchsorted(list(rosters)[1:]).tolist(), len(marks)]
    spans = [
        (roster, slice(max(0, start - 1), end))
        for roster, start, end in zip(rosters.values(), cuts, cuts[1:], strict=False)
        if start < end
    ]
    coordinates = _coordinates(verdict, name, width)
    parts: list[Part] = []
    for roster, span in spans[-MOST_STRETCHES:]:
        values = np.full((span.stop - span.start, roster.size, width), np.nan)
        direct = np.zeros(values.shape[:2], np.int64)
        for node in roster.indices.keys() & verdict.log.rows.keys():
            values[:, roster.indices[node]] = entries.values[span, verdict.log.rows[node]]
            direct[:, roster.indices[node]] = entries.direct[span, verdict.log.rows[node]]
        stretch = Stretch(roster, entries.calls[span], values)
        along = Along(entries.unit, entries.times[span], direct)
        part = stretch_part(verdict, key, stretch, along, coordinates, is_over)
        if name == POSITION and width in (2, 3) and part.places is None:
            part = part._replace(places=values)
        parts.append(part)
    if not parts:
        return []
    if entries.unit == "second":  # Those that left the last roster had merely finished first.
        last = parts[-1].plot
        stayed = replace(last, statuses=["" if why == "left" else why for why in last.statuses])
        parts[-1] = parts[-1]._replace(plot=stayed)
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
    time_axis = count_axis(entries.unit, times[0].item(), times[-1].item())
    return LoggedCurve(visible(name), times, means, axis.place(rows), time_axis, axis)
