"""The plots of a program's values from call to call: one for each track and roster."""

from collections.abc import Iterator

import numpy as np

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
    listed_links,
    plot_data,
    strategy_links,
)
from .story import Part, tell
from .timeline import departures
from .traffic_series import limits

_MOST_TRACKS, MOST_STRETCHES = 6, 24
_EVEN_CALLS, _EARLY_CALLS = 120, 30


def track_plots(verdict: Verdict, call: int | None, *, is_over: bool) -> list[AttemptPlotData]:
    """Of the longest tracks, and of the one that holds `call`. One average alone is no track."""
    tracks = [t for t in verdict.tracks if len(t.calls) > 1 or t.request in ("mix", "exchange")]
    tracks.sort(key=lambda track: (call is None or call not in track.calls, -len(track.calls)))
    plots: list[AttemptPlotData] = []
    for track in sorted(tracks[:_MOST_TRACKS], key=lambda track: track.calls[0]):
        kept = _kept_calls(track, call)
        ranked = sorted(
            track.stretches, key=lambda s: (call not in s.calls.tolist(), -len(s.calls))
        )
        stretches = sorted(ranked[:MOST_STRETCHES], key=lambda stretch: stretch.calls[0])
        key, parts = f"track {track.calls[0]}", list[Part]()
        width = stretches[0].values.shape[2]
        coordinates = coordinate_names(verdict.record, width, "mean", MOST_COORDINATES)
        for roster, calls, values in stretches:
            rows = np.isin(calls, kept)
            some = Stretch(roster, calls[rows], values[rows])
            parts.append(stretch_part(verdict, key, some, "call", some.calls, coordinates, is_over))
        plots += tell(verdict, parts, key, track.label, is_over=is_over)
    return plots


def _kept_calls(track: Track, call: int | None) -> Ints:
    """Evenly spaced ones; more just after each change of roster, where most happens; the ends."""
    kept = [track.calls[np.linspace(0, len(track.calls) - 1, _EVEN_CALLS).round().astype(int)]]
    early = max(1, 2 * _EARLY_CALLS // max(2, len(track.stretches)))
    for stretch in track.stretches:
        kept += [stretch.calls[:early], stretch.calls[-1:]]
    return np.concatenate([*kept, np.array([call or 0])])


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
    unit: Unit,
    times: Ints,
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
    course = Course(
        key=f"{story}/{roster.digest}",
        call=int(calls[-1]),
        roster=roster,
        names=names,
        statuses=status,
        coordinates=coordinates,
        unit=unit,
        times=times,
        values=_reported(values),
        envelope=np.stack([np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)], axis=1),
        links=(_links(verdict, roster, call) for call in calls.tolist()),
        degree=verdict.degree or 0,
        sent=_sent(verdict, roster, calls),
        limits=limits(verdict, verdict.breach, used.get),
    )
    return Part(plot_data(record, course), roster, names, values[0])


def _reported(values: Floats) -> Iterator[tuple[int, Ints, Floats]]:
    for place, rows in enumerate(values):
        indices = np.flatnonzero(~np.isnan(rows).any(axis=1))
        yield place, indices, rows[indices]


def _links(verdict: Verdict, roster: RosterRecord, call: int) -> DrawnLinks:
    """A step's recorded links, or those of an average's first round."""
    for series in verdict.steps:
        if series.roster is roster and call in series.calls:
            return listed_links(series.reads(call))
    strategy = verdict.strategy(roster)
    return strategy_links(strategy, 0) if strategy else listed_links([])
