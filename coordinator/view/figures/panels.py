"""The charts of a figure. Each draws a story up to a moment, and returns its title."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ....strategies.base import Floats
from ....wording import counted
from ..model.axes import first_known
from ..model.logged import LoggedCurve
from ..model.plot import AttemptPlotData
from ..model.seconds import TrafficChart
from .scales import (
    ACCENT,
    BAD,
    BAND,
    DASHED,
    GOOD,
    INK,
    SOFT,
    WARN,
    StoryAxis,
    set_counts,
    set_heights,
    so_far,
)

_MOST_ARROWS, _MOST_STRETCH, _LONGEST_NAME = 40, 3, 24


def _draw_agents(
    axes: Any, story: StoryAxis, plot: AttemptPlotData, paths: Any, at: float, alpha: float
) -> None:
    """The paths, and a cross where an agent was lost."""
    count = len(paths)
    if not plot.is_summary:
        width = 0.5 if count > 100 else 0.7 if count > 30 else 1.2
        lines = LineCollection(paths, colors=story.colours(plot), linewidths=width, alpha=alpha)
        axes.add_collection(lines)
    for path, status in zip(paths, plot.statuses, strict=True):
        if status in ("lost", "raised") and len(seen := path[np.isfinite(path).all(axis=1)]):
            if len(seen) < len(path) or at == len(plot.rounds) - 1:
                axes.plot(*seen[-1], "x", color=BAD, markeredgewidth=2, zorder=4)


def _dot_size(plot: AttemptPlotData) -> int:
    return 5 if len(plot.indices) > 100 else 12 if len(plot.indices) > 30 else 26


def _draw_dots(
    axes: Any, story: StoryAxis, plot: AttemptPlotData, points: Floats, at: float
) -> None:
    if (colours := story.cluster_colours(plot, at)) is None:
        colours = story.colours(plot)
    axes.scatter(*points.T, s=_dot_size(plot), c=colours, linewidths=0, zorder=3)


def _has_envelope(plot: AttemptPlotData) -> bool:
    return len(plot.indices) < plot.size or plot.is_summary


def _level(
    axes: Any, y: float, text: str, colour: str, x: float = 0.01, start: float | None = None
) -> None:
    """A dashed line across the chart, or from the round `start` on."""
    left, right = axes.get_xlim()
    axes.plot([left if start is None else start, right], [y, y], color=colour, **DASHED)
    veil = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
    style = {"color": colour, "size": 7.5, "ha": "right" if x > 0.5 else "left", "bbox": veil}
    axes.annotate(text, (x, y), (0, 4), ("axes fraction", "data"), "offset points", **style)


def trajectories(axes: Any, story: StoryAxis, moment: float) -> str:
    scale, begun = story.first, list(story.until(moment))
    for plot, places, at in begun:
        x, y = so_far(places, at), so_far(scale.place(plot.positions[0]), at)
        if _has_envelope(plot):
            low, high = (so_far(scale.place(edge[0]), at) for edge in (plot.low, plot.high))
            axes.fill_between(x, low, high, color=BAND, linewidth=0)
        paths = np.stack([np.broadcast_to(x, y.shape), y], axis=-1)
        _draw_agents(axes, story, plot, paths, at, 0.75)
        if plot is begun[-1][0]:
            _draw_dots(axes, story, plot, paths[:, -1], at)
        elif not story.by_call:  # where each was when the call started again
            reached = np.isfinite(y).cumsum(axis=1).argmax(axis=1)
            _draw_dots(axes, story, plot, paths[np.arange(len(y)), reached], at)
    plot = begun[-1][0]
    story.apply(axes, moment, captions=True)
    if plot.target is not None:
        places, end = begun[-1][1], scale.place(plot.target[0])
        # Each roster has a mean of its own.
        _level(axes, end, plot.goal, INK, 0.99, places[0] if len(begun) > 1 else None)
        for values in scale.place(plot.positions[0, plot.adopters if moment == story.end else []]):
            k = np.isfinite(values).cumsum().argmax()  # a dotted line leads to the adopted result
            axes.plot(places[[k, -1]], [values[k], end], ":", color=SOFT, linewidth=0.8)
    set_heights(axes, scale)
    if _has_envelope(plot):
        return f"Envelope of all, and {len(plot.indices)} agents"
    if plot.is_logged:
        return "Values logged"
    if any(each.silent is not None for each in story.plots):
        return "Values last passed"
    return "Values passed" if story.by_call else "Trajectories"


def plane(axes: Any, story: StoryAxis, moment: float) -> str:
    view, begun, marked = story.axes.plane, list(story.until(moment)), set[str]()
    x, y = (story.axes.coordinates[c] for c in (view.across, view.up))

    def placed(values: Floats) -> Floats:
        return np.stack([x.place(values[view.across]), y.place(values[view.up])], axis=-1)

    for plot, _, at in begun:
        is_now = plot is begun[-1][0]
        paths = placed(so_far(plot.positions, at))
        if _has_envelope(plot) and is_now:
            low, high = (placed(so_far(edge, at))[-1] for edge in (plot.low, plot.high))
            axes.fill_between([low[0], high[0]], low[1], high[1], color=BAND, linewidth=0)
        counts = is_now or story.by_call
        _draw_agents(axes, story, plot, paths, at, 0.45 if counts else 0.1)
        if is_now:
            _draw_dots(axes, story, plot, paths[:, -1], at)
        is_new = np.array([name not in marked for name in plot.names])
        colours, marked = story.colours(plot), marked.union(plot.names)
        style = {"marker": "s", "facecolors": "none", "linewidths": 0.8, "s": 0.7 * _dot_size(plot)}
        axes.scatter(*first_known(paths)[is_new].T, edgecolors=colours[is_new], **style)
        if counts and moment == story.end and len(paths) <= _MOST_ARROWS and not plot.is_summary:
            _draw_headings(axes, paths, colours, np.array([np.ptp(x.range), np.ptp(y.range)]))
    plot = begun[-1][0]
    if plot.target is not None:
        axes.plot(*placed(plot.target), "+", color=INK, markersize=9, zorder=5)
    axes.set(xlim=x.range, ylim=y.range)
    widths = np.ptp(x.range) * x.unit * view.squeeze, np.ptp(y.range) * y.unit
    if (plot.is_logged or view.is_north_up) and max(widths) <= _MOST_STRETCH * min(widths):
        axes.set_aspect(y.unit / x.unit / view.squeeze)  # so that a circle of vehicles is round
    axes.set_xlabel(x.title, parse_math=False)
    axes.set_ylabel(y.title, parse_math=False)
    return "In the plane, from □ to ●"


def _draw_headings(axes: Any, paths: Floats, colours: Any, size: Floats) -> None:
    """An arrowhead on each path, a little way from its start, as a still cannot show movement."""
    for path, colour in zip(paths, colours, strict=True):
        far = np.hypot(*((path - path[0]) / size).T)
        if (beyond := np.flatnonzero(far > 0.09)).size:
            before, after = path[beyond[0] - 1], path[beyond[0]]
            share = (0.09 - far[beyond[0] - 1]) / (far[beyond[0]] - far[beyond[0] - 1])
            tip, heading = before + share * (after - before), after - before
            tail = tip - 0.01 * heading / np.hypot(*(heading / size))
            head = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 9}
            axes.annotate("", tip, tail, arrowprops=head | {"shrinkA": 0, "shrinkB": 0})


def _curve(axes: Any, story: StoryAxis, series: list[Any], moment: float) -> None:
    for (_, places, at), values in zip(story.until(moment), series, strict=False):
        axes.plot(so_far(places, at), so_far(values, at), color=ACCENT, linewidth=1.5)
        if story.end < 30:
            taken = slice(int(at) + 1)
            axes.plot(places[taken], values[taken], "o", color=ACCENT, markersize=3.5)
    story.apply(axes, moment)


def error(axes: Any, story: StoryAxis, moment: float) -> str:
    last, axis = story.plots[-1], story.axes.error
    series = [plot.spreads if plot.target is None else plot.errors for plot in story.plots]
    _curve(axes, story, [axis.place(each) for each in series], moment)
    set_heights(axes, axis)
    if last.tolerance:
        _level(axes, np.log10(min(last.tolerance, 1e308)), "tolerance", GOOD)
    if last.bound is not None:
        x = story.along(last, last.bound)
        axes.axvline(x, color=WARN, zorder=0, **DASHED)
        share = (axes.transData + axes.transAxes.inverted()).transform((x, 0))[0]
        side = 1 if share < 0.5 else -1
        style = {"color": WARN, "size": 7.5, "va": "top", "ha": "left" if side > 0 else "right"}
        place = (x, 1), (3 * side, 0), ("data", "axes fraction"), "offset points"
        axes.annotate(f"lower bound: {counted(last.bound, 'round')}", *place, **style)
    if story.by_call:
        return "Disagreement: the widest gap"
    return "Spread" if last.target is None else "Largest error"


def messages(axes: Any, story: StoryAxis, moment: float) -> str:
    for plot, places, at in story.until(moment):
        edges = (so_far(series, at) for series in (places, plot.traffic.fewest, plot.traffic.most))
        band = axes.fill_between(*edges, color=BAND, linewidth=0)
        if plot is story.plots[0] and plot.traffic.fewest[-1] < plot.traffic.most[-1]:
            style = {"loc": "lower right", "fontsize": 7.5, "frameon": False}
            axes.legend([band], ["fewest to most"], **style)
    _curve(axes, story, [plot.traffic.most for plot in story.plots], moment)
    last = story.plots[-1]
    allowed, refused = last.traffic.allowed, last.traffic.refused
    if allowed is not None:
        _level(axes, allowed, f"limit {allowed:,}", BAD)
    if refused and moment == story.end:
        x = story.along(last, np.array([last.rounds[-1], refused[0]]))
        y = [last.traffic.most[-1], refused[1]]
        axes.plot(x, y, ":x", color=BAD, markevery=[1], markeredgewidth=2)
    set_counts(axes.yaxis, story.axes.sent)
    return "Data messages per agent"


def traffic(chart: TrafficChart, axes: Any, story: StoryAxis, moment: float) -> str:
    axes.stairs(chart.highest, chart.seconds, color=ACCENT, linewidth=1.5, baseline=None)
    set_counts(axes.xaxis, chart.time_axis)
    set_counts(axes.yaxis, chart.axis)
    if chart.seconds[0] < 0:
        axes.axvspan(chart.seconds[0], 0, color=BAND, linewidth=0, zorder=0)
    if chart.allowed is not None:
        _level(axes, chart.allowed, f"budget {chart.allowed:,}", BAD, 0.99)
    if chart.peak:
        axes.plot(chart.peak[0] + 0.5, chart.peak[1], "D", color=INK, markersize=4)
    return chart.title + (", at most" if chart.names else "")


def logged(curve: LoggedCurve, axes: Any, story: StoryAxis, moment: float) -> str:
    low, mean, high = curve.heights
    axes.fill_between(curve.times, low, high, color=BAND, linewidth=0)
    axes.plot(curve.times, mean, color=ACCENT, linewidth=1.5, marker="o" if len(mean) == 1 else "")
    set_counts(axes.xaxis, curve.time_axis)
    set_heights(axes, curve.axis)
    return f"{curve.name[:_LONGEST_NAME]}: mean and range"
