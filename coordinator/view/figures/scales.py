"""The colours and axes that the panels of a figure share. Their ranges are the view model's."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array

from ....strategies.base import Floats
from ..model.axes import CountAxis, PowerAxis, StoryAxes, ValueAxis, first_known
from ..model.plot import AttemptPlotData

_RAMP: Any = LinearSegmentedColormap.from_list(
    "start", ["#1896c8", "#4669d7", "#a050be", "#e1506e", "#f0961e"]
)
INK, SOFT, FAINT, ACCENT, BAND = "#1b2230", "#5b6575", "#a9b1be", "#1f6fbd", "#e2ecf6"
GOOD, BAD, WARN, GAP = "#157f4a", "#c62f2f", "#a86400", "#fbeaea"
_CLUSTERS = (
    *("#2a78c2", "#e8801a", "#2e9e5b", "#d6455d", "#8a5fd0"),
    *("#16a5b0", "#c9a400", "#d060b0", "#8c6a4a", FAINT),
)
"""The last is for an agent that has no neighbour."""
DASHED = {"linewidth": 0.8, "linestyle": (0, (4, 3))}
_MOST_CAPTIONS, _CAPTION_WIDTH = 4, 0.05


def so_far(values: Any, at: float) -> Floats:
    """Along the last axis, with a last point that lies between two rounds."""
    k, part = int(at), at % 1
    if not part:
        return values[..., : k + 1]
    here = values[..., k] * (1 - part) + values[..., k + 1] * part
    return np.concatenate([values[..., : k + 1], here[..., None]], axis=-1)


def set_counts(axis: Any, counts: CountAxis) -> None:
    axis.set_ticks(counts.ticks, [f"{count:,}" for count in counts.counts])
    axis.set_view_interval(*counts.range, ignore=True)
    axis.axes.autoscale(False, axis.axis_name)
    axis.set_label_text(counts.title)


def set_heights(axes: Any, axis: ValueAxis | PowerAxis) -> None:
    if isinstance(axis, ValueAxis):
        axes.set_ylabel(axis.title, parse_math=False)
    else:
        ticks: dict[float, str] = {power: f"$10^{{{power}}}$" for power in axis.ticks}
        ticks |= {} if axis.zero is None else {axis.zero: "0"}
        axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylim(axis.range)


class StoryAxis:
    """The plots of one story on one axis. A moment counts their drawn rounds, one after another.

    Data have their places on the linear axis, so that a user can add to a figure on either scale.
    """

    def __init__(self, plots: Sequence[AttemptPlotData], axes: StoryAxes, *, linear: bool) -> None:
        self.plots, self.axes, self.by_call = plots, axes, plots[0].unit != "round"
        self.firsts = list(accumulate((len(plot.rounds) for plot in plots), initial=0))
        self.end = self.firsts[-1] - 1
        self._logarithmic = None if linear else axes.logarithmic
        self._gap, self.along = axes.linear.gap, axes.linear.along
        self.first = axes.coordinates[0]
        self._starts: dict[str, float] = {}
        for plot in reversed(plots):
            first = first_known(plot.positions[0][..., None])[:, 0].tolist()
            self._starts |= zip(plot.names, first, strict=True)

    def until(self, moment: float) -> Iterator[tuple[AttemptPlotData, Floats, float]]:
        """Each plot that has begun, its rounds' places on the axis, and how far it has got."""
        for plot, first in zip(self.plots, self.firsts, strict=False):
            if first <= moment:
                yield plot, self.along(plot, plot.rounds), min(moment - first, len(plot.rounds) - 1)

    def shades(self, values: Floats) -> Any:
        """By where values of the first coordinate lie among the starting positions."""
        low, high = map(self.first.place, self.axes.starts[0])
        if not high > low:
            return _RAMP(np.full(len(values), 0.25))
        return _RAMP((self.first.place(values) - low) / (high - low))

    def colours(self, plot: AttemptPlotData) -> Any:
        """Each agent keeps the shade of its start."""
        return self.shades(np.array([self._starts[name] for name in plot.names]))

    def cluster_colours(self, plot: AttemptPlotData, at: float) -> Any:
        """By row; None without a radius."""
        colours = plot.scenes[int(at)].colours if plot.scenes else None
        return None if colours is None else to_rgba_array([_CLUSTERS[c] for c in colours])

    def apply(self, axes: Any, moment: float, *, captions: bool = False) -> None:
        """Set the axis up, and mark the changes of roster so far."""
        set_counts(axes.xaxis, self._set_log_scale(axes) if self._logarithmic else self.axes.linear)
        for number, (plot, places, _) in enumerate(list(self.until(moment))[1:]):
            left = places[0] - self._gap
            if self.by_call:
                axes.axvline(left, color=SOFT, zorder=0, **DASHED)
            else:
                band = {"transform": axes.get_xaxis_transform(), "linewidth": 0, "zorder": 0}
                axes.fill_between([left, places[0]], 0, 1, color=GAP, **band)
            if captions and len(self.plots) <= 1 + _MOST_CAPTIONS:
                text = plot.change + ("" if self.by_call else ": restart")
                style = {"size": 7.5, "rotation": 90, "va": "top", "parse_math": False}
                style |= {"color": INK if self.by_call else BAD, "zorder": 6}
                where = self._caption_places(axes)[number], 0.99
                axes.text(*where, text, ha="center", transform=axes.transAxes, **style)

    def _caption_places(self, axes: Any) -> list[float]:
        """As shares of the axis: at each change of roster, or as near as leaves room for all."""
        changes = self.plots[1:]
        to_share, last = axes.transData + axes.transAxes.inverted(), -math.inf
        found: list[float] = []
        for number, plot in enumerate(changes):
            right = self.along(plot, plot.rounds[0])
            ends = to_share.transform([(right - self._gap, 0), (right, 0)])
            wanted = ends[:, 0].mean() + _CAPTION_WIDTH / 2 * self.by_call
            most = 1 - (len(changes) - number - 0.5) * _CAPTION_WIDTH
            found.append(last := min(max(wanted, last + _CAPTION_WIDTH), most))
        return found

    def _set_log_scale(self, axes: Any) -> CountAxis:
        """Map the linear axis onto the logarithmic one. Returns that, with linear places."""
        linear, log = self.axes.linear, self._logarithmic
        assert log is not None
        knots = [(linear.range[0], log.range[0])]
        for plot in self.plots:
            last = log.lasts[plot.key]
            powers = [count for count in log.counts if count <= last]
            for t in np.union1d(np.geomspace(1, 1 + last, 200) - 1, powers):
                knots.append((linear.along(plot, t), log.along(plot, t)))
        table: Floats = np.array([*knots, (linear.range[1], log.range[1])])
        x, y = table[:, 0], table[:, 1]

        def forward(values: Floats) -> Floats:
            return np.interp(values, x, y)

        def back(values: Floats) -> Floats:
            return np.interp(values, y, x)

        axes.set_xscale("function", functions=(forward, back))
        return CountAxis(log.title, linear.range, back(np.array(log.ticks)).tolist(), log.counts)
