"""The colours and axes that the panels of a figure share. They follow the page's."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from ....strategies.base import Floats
from ..model.plot import AttemptPlotData

_RAMP: Any = LinearSegmentedColormap.from_list(
    "start", ["#1896c8", "#4669d7", "#a050be", "#e1506e", "#f0961e"]
)
INK, SOFT, FAINT, ACCENT, BAND = "#1b2230", "#5b6575", "#a9b1be", "#1f6fbd", "#e2ecf6"
GOOD, BAD, WARN, GAP = "#157f4a", "#c62f2f", "#a86400", "#fbeaea"
DASHED = {"linewidth": 0.8, "linestyle": (0, (4, 3))}
_LONG_RUN, _MOST_CAPTIONS, _CAPTION_WIDTH = 200, 4, 0.05


def so_far(values: Any, at: float) -> Floats:
    """Along the last axis, with a last point that lies between two rounds."""
    k, part = int(at), at % 1
    if not part:
        return values[..., : k + 1]
    here = values[..., k] * (1 - part) + values[..., k + 1] * part
    return np.concatenate([values[..., : k + 1], here[..., None]], axis=-1)


class CoordinateScale:
    """One coordinate, in a unit that keeps an axis's arithmetic from overflowing."""

    def __init__(self, plots: Sequence[AttemptPlotData], c: int) -> None:
        edges = np.concatenate([edge[c] for plot in plots for edge in (plot.low, plot.high)])
        edges = edges[np.isfinite(edges)]
        size = float(np.abs(edges).max(initial=0.0))
        is_plain = not size or 1e-100 < size < 1e100
        self.unit = unit = 1.0 if is_plain else 10.0 ** max(-307, math.floor(math.log10(size)))
        self.title = plots[0].coordinates[c] + ("" if is_plain else f", in units of {unit:g}")
        least, most = (edges.min() / unit, edges.max() / unit) if len(edges) else (0.0, 0.0)
        margin = (
            max(0.06 * (most - least), 1e-12 * abs(most)) if most > least else abs(most) / 10 or 1
        )
        self.range = least - margin, most + margin


class StoryAxis:
    """The plots of one story on one axis. A moment counts their drawn rounds, one after another.

    A call that starts again counts its rounds from 0, after a gap. A program's calls run on.
    """

    def __init__(self, plots: Sequence[AttemptPlotData], *, linear: bool) -> None:
        self.plots, self.by_call = plots, plots[0].unit == "call"
        self.firsts = list(accumulate((len(plot.rounds) for plot in plots), initial=0))
        self.end = self.firsts[-1] - 1
        self._lasts = [int(plot.rounds[-1]) for plot in plots]
        refused = plots[-1].traffic.refused
        self._lasts[-1] = max(self._lasts[-1], plots[-1].bound or 0, refused[0] if refused else 1)
        self._is_log = not (linear or self.by_call) and max(self._lasts) > _LONG_RUN
        self._gap = max(1, sum(self._lasts) // 16)
        spans = (0 if self.by_call else last + self._gap for last in self._lasts[:-1])
        self.offsets = list(accumulate(spans, initial=0))
        self.first = CoordinateScale(plots, 0)
        self._starts: dict[str, float] = {}
        for plot in reversed(plots):
            self._starts |= zip(plot.names, plot.positions[0, :, 0].tolist(), strict=True)

    def until(self, moment: float) -> Iterator[tuple[AttemptPlotData, Floats, float]]:
        """Each plot that has begun, its rounds' places on the axis, and how far it has got."""
        for plot, first, offset in zip(self.plots, self.firsts, self.offsets, strict=False):
            if first <= moment:
                yield plot, plot.rounds + 1.0 * offset, min(moment - first, len(plot.rounds) - 1)

    def shades(self, values: Floats) -> Any:
        """By where values of the first coordinate lie among the starting positions."""
        low, high = (
            edge[0, 0] / self.first.unit for edge in (self.plots[0].low, self.plots[0].high)
        )
        if not high > low:
            return _RAMP(np.full(len(values), 0.25))
        return _RAMP((values / self.first.unit - low) / (high - low))

    def colours(self, plot: AttemptPlotData) -> Any:
        """Each agent keeps the shade of its start."""
        return self.shades(np.array([self._starts[name] for name in plot.names]))

    def apply(self, axes: Any, moment: float, *, captions: bool = False) -> None:
        """Set the axis up, and mark the changes of roster so far."""
        end = self.offsets[-1] + self._lasts[-1]
        start = int(self.plots[0].rounds[0])
        axes.set_xlabel(
            "Call" if self.by_call else "Round (log scale)" if self._is_log else "Round"
        )
        if self._is_log:
            self._set_log_scale(axes)
        else:
            margin = 0.03 * (end - start) or 1
            axes.set_xlim(start - margin, end + margin)
            axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=(1, 2, 5, 10)))
        if self._is_log or self.offsets[-1]:
            ticks = dict(self._ticks(end))
            axes.set_xticks(list(ticks), [f"{t:,}" for t in ticks.values()])
        for number, (plot, places, _) in enumerate(list(self.until(moment))[1:]):
            left = places[0] - (0 if self.by_call else self._gap)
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
        changes = list(zip(self.plots, self.offsets, strict=True))[1:]
        to_share, last = axes.transData + axes.transAxes.inverted(), -math.inf
        found: list[float] = []
        for number, (plot, offset) in enumerate(changes):
            right = offset + plot.rounds[0]
            ends = to_share.transform([(right - self._gap * (not self.by_call), 0), (right, 0)])
            wanted = ends[:, 0].mean() + _CAPTION_WIDTH / 2 * self.by_call
            most = 1 - (len(changes) - number - 0.5) * _CAPTION_WIDTH
            found.append(last := min(max(wanted, last + _CAPTION_WIDTH), most))
        return found

    def _ticks(self, end: int) -> Iterator[tuple[int, int]]:
        locator: Any = MaxNLocator(7, integer=True, steps=(1, 2, 5, 10))
        every = max(1, int(np.diff(locator.tick_values(0, end))[0]))
        for offset, last in zip(self.offsets, self._lasts, strict=True):
            powers = [0, *(10**p for p in range(len(self.plots) > 1, len(str(last))))]
            for t in powers if self._is_log else range(0, last + 1, every):
                if t <= last:
                    yield offset + t, t

    def _set_log_scale(self, axes: Any) -> None:
        """Each plot has a logarithmic scale of its own, which still starts from 0."""
        gap = sum(math.log1p(last) for last in self._lasts) / 12
        rounds, places = [np.array([-1.0])], [np.array([-gap / 3])]
        for number, (offset, last) in enumerate(zip(self.offsets, self._lasts, strict=True)):
            knots = np.geomspace(1, 1 + last, 200 if last else 1)
            rounds.append(offset + knots - 1)
            places.append((places[-1][-1] + gap if number else 0) + np.log(knots))
        x = np.concatenate([*rounds, rounds[-1][-1:] + 1])
        y = np.concatenate([*places, places[-1][-1:] + gap / 3])

        def forward(values: Floats) -> Floats:
            return np.interp(values, x, y)

        def back(values: Floats) -> Floats:
            return np.interp(values, y, x)

        axes.set_xscale("function", functions=(forward, back))
        axes.set_xlim(x[0], x[-1])
