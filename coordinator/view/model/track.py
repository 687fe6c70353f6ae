"""The plots of a program's values from call to call: one for each track and roster."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....strategies.base import Floats, Ints
from ...record.roster import RosterRecord
from ...verify.tracks import Stretch, Track
from ...verify.verdict import Verdict
from .plot import (
    MOST_COORDINATES,
    AttemptPlotData,
    Course,
    DrawnLinks,
    Unit,
    coordinate_names,
    direct_links,
    listed_links,
    plot_data,
    sample,
    strategy_links,
)
from .presence import Presence
from .story import Part, tell
from .timeline import departures
from .traffic_series import limits

_MOST_TRACKS, MOST_STRETCHES = 6, 24
_EVEN_CALLS, _EARLY_CALLS = 120, 30


class Along(NamedTuple):
    """What a stretch is drawn against."""

    unit: Unit
    times: NDArray[Any]
    direct: Ints | int = 0
    """(times, agents): the messages sent outside calls so far, if that is known."""


def track_plots(verdict: Verdict, call: int | None, presence: Presence) -> list[AttemptPlotData]:
    """Of the longest tracks, and of the one that holds `call`. One average alone is no track."""
    tracks = [t for t in verdict.tracks if len(t.calls) > 1 or t.request in ("mix", "exchange")]
    tracks.sort(key=lambda track: (call is None or call not in track.calls, -len(track.calls)))
    plots, is_over = list[AttemptPlotData](), presence.is_over
    reported = presence.last_call()
    for track in sorted(tracks[:_MOST_TRACKS], key=lambda track: track.calls[0]):
        if not len(calls := track.calls[track.calls <= reported]):
            continue
        kept = _kept_calls(track, calls, call)
        kept = kept[kept <= reported]
        ranked = sorted(
            track.stretches, key=lambda s: (call not in s.calls.tolist(), -len(s.calls))
        )
        stretches = sorted(ranked[:MOST_STRETCHES], key=lambda stretch: stretch.calls[0])
        key, parts = f"track {track.calls[0]}", list[Part]()
        width = stretches[0].values.shape[2]
        coordinates = coordinate_names(verdict.record, width, "mean", MOST_COORDINATES)
        for roster, calls, values in stretches:
            if (rows := np.isin(calls, kept)).any():
                some, along = Stretch(roster, calls[rows], values[rows]), Along("call", calls[rows])
                part = stretch_part(verdict, key, some, along, coordinates, is_over)
                parts.append(_with_silence(verdict, part))
        if parts:
            plots += tell(verdict, parts, key, track.label, is_over=is_over)
    return plots


def _kept_calls(track: Track, calls: Ints, call: int | None) -> Ints:
    """Evenly spaced ones; more just after each change of roster, where most happens; the ends."""
    kept = [calls[np.linspace(0, len(calls) - 1, _EVEN_CALLS).round().astype(int)]]
    early = max(1, 2 * _EARLY_CALLS // max(2, len(track.stretches)))
    for stretch in track.stretches:
        kept += [stretch.calls[:early], stretch.calls[-1:]]
    return np.concatenate([*kept, np.array([call or 0])])


def _with_silence(verdict: Verdict, part: Part) -> Part:
    plot, calls = part.plot, part.plot.rounds
    silent = np.zeros((len(calls), plot.size), bool)
    for series in verdict.steps:
        if series.roster is part.roster and series.request == "exchange":
            _, ours, theirs = np.intersect1d(calls, series.calls, return_indices=True)
            silent[ours] |= series.silent()[theirs]
    if not silent.any():
        return part
    plot = replace(plot, silent=silent[:, plot.indices].T, silent_counts=silent.sum(axis=1))
    return part._replace(plot=plot)


def _sent(verdict: Verdict, roster: RosterRecord, calls: Ints) -> Ints:
    """By call and index: the data messages so far."""
    sent = np.zeros((len(calls), roster.size), np.int64)
    for node, indices in roster.indices.items():
        sent[:, indices] = verdict.running_totals.of(node, calls)[:, 0]
    return sent


def stretch_part(
    verdict: Verdict,
    story: str,
    stretch: Stretch,
    along: Along,
    coordinates: list[str],
    is_over: bool,
) -> Part:
    """The plot of all of a stretch, with the links and the messages of its calls."""
    record, (roster, calls, values) = verdict.record, stretch
    names = record.names(roster)
    status = departures(verdict, roster, is_over=is_over)
    status = {i: why for node, why in status.items() for i in roster.indices[node].tolist()}
    # Limits hold for each call, so what is used is the most in any one.
    messages = verdict.messages
    used = {"max_messages": messages.max_per_agent, "max_bytes": messages.max_bytes_per_agent}
    direct, near = (
        direct_links(record, roster),
        _near(verdict, roster, calls, sample(roster.size, list(status))),
    )
    links = [each.links for each in near] or (
        _links(verdict, roster, call, direct) for call in calls.tolist()
    )
    course = Course(
        key=f"{story}/{roster.digest}",
        call=int(calls[-1]),
        roster=roster,
        names=names,
        statuses=status,
        coordinates=coordinates,
        unit=along.unit,
        times=along.times,
        values=_reported(values),
        envelope=np.stack([np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)], axis=1),
        links=links,
        degree=verdict.degree or 0,
        sent=_sent(verdict, roster, calls) + along.direct,
        limits=limits(verdict, verdict.breach, used.get),
    )
    part = Part(plot_data(record, course), roster, names, values[0])
    if not near:
        return part
    # Before the first move there is no telling how many coordinates a place has.
    width = max(each.places.shape[1] for each in near)
    places = np.full((len(near), roster.size, width), np.nan)
    for rows, each in zip(places, near, strict=True):
        rows[:, : each.places.shape[1]] = each.places
    return part._replace(places=places, clusters=np.array([each.clusters for each in near]))


class _Near(NamedTuple):
    """What a move left."""

    places: Floats
    clusters: Ints
    links: DrawnLinks


def _near(verdict: Verdict, roster: RosterRecord, calls: Ints, drawn: Ints) -> list[_Near]:
    """With a radius, for each call: the latest move up to it, and the links into the `drawn`."""
    if not (verdict.spec and verdict.spec.radius):
        return []

    @cache
    def after(move: int) -> _Near:
        radius = verdict.moves.links_after(move, roster)[0]
        clusters = np.where(np.isnan(radius.places[:, 0]), -1, radius.clusters())
        is_drawn = np.isin(radius.near.rows, drawn)
        links = listed_links([(radius.near.rows[is_drawn], radius.near.columns[is_drawn])])
        return _Near(radius.places, clusters, links)

    return [after(verdict.moves.before(call)) for call in calls.tolist()]


def _reported(values: Floats) -> Iterator[tuple[int, Ints, Floats]]:
    for place, rows in enumerate(values):
        indices = np.flatnonzero(~np.isnan(rows).any(axis=1))
        yield place, indices, rows[indices]


def _links(
    verdict: Verdict, roster: RosterRecord, call: int, direct: DrawnLinks | None
) -> DrawnLinks:
    """A step's recorded links; else those of the program's own messages, or of a first round."""
    for series in verdict.steps:
        if series.roster is roster and call in series.calls:
            return listed_links(series.reads(call))
    strategy = verdict.strategy(roster)
    return direct or (strategy_links(strategy, 0) if strategy else listed_links([]))
