"""The figure of `compare` with trials: disagreement and squared bias by round."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..coordinator.view.figures.notebook import NotebookFigure
from ..wording import counted
from .comparison_figure import channel_text, style_panel, title_of
from .comparison_results import ComparisonTable
from .figures import COLOURS
from .trials import BAND_PERCENTILES

_MARKERS = "osD^v<>"
_MOST_MARKERS = 20
_DECADES = 14
"""The most that a log axis shows. A strategy that is exact leaves through the bottom."""


def draw(comparison: ComparisonTable) -> Figure:
    """As wide as the text of a two-column paper."""
    figure: Any = NotebookFigure(figsize=(7.16, 3.1), dpi=150, layout="constrained")
    left, right = figure.subplots(1, 2)
    rows, keys = comparison.strategies, list[Line2D]()
    for place, row in enumerate(rows):
        assert row.statistics is not None
        style: dict[str, Any] = {
            "color": COLOURS[place % len(COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "markersize": 3.4,
            "markerfacecolor": "white",
            "markeredgewidth": 0.8,
            "linewidth": 1.2,
        }
        found = row.statistics
        _draw_curve(
            left, found.disagreement, found.disagreement_band, row.exact_disagreement, style
        )
        _draw_curve(
            right, found.squared_bias, found.squared_bias_band, row.exact_squared_bias, style
        )
        linestyle = "" if row.exact_disagreement else ":"
        keys.append(Line2D([], [], label=title_of(row), linestyle=linestyle, **style))
    start = max(row.disagreement[0] for row in rows if row.disagreement) or 1.0
    _log_axis(left, [value for row in rows for value in row.disagreement or ()], start)
    biases = [value for row in rows for value in row.squared_bias or ()]
    if max(biases) > 1e6 * start:
        _log_axis(right, biases, start)
    else:  # a bias that is only rounding error should look like none
        right.set_ylim(0, right.get_ylim()[1] if max(biases) > 1e-20 * start else 1)
    low, high = BAND_PERCENTILES
    panels = (
        (left, f"(a) Disagreement, with the {low}th to {high}th percentile", "Disagreement"),
        (right, "(b) Squared bias, with a 95% confidence interval", "Squared bias"),
    )
    for panel, title, label in panels:
        panel.set_ylabel(label)
        style_panel(panel, title, size=8)
        panel.margins(x=0.015)
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=(1, 2, 5, 10)))
        panel.grid(axis="y", linewidth=0.3, color="0.88")
        panel.set_axisbelow(True)
    if any(row.exact_disagreement for row in rows):
        keys.append(Line2D([], [], label="exact expectation", color="0.25", linewidth=1.2))
    setting = f"N = {comparison.agents:,}{channel_text(comparison)}"
    figure.suptitle(f"{setting}: mean of {counted(comparison.trials or 1, 'trial')}", fontsize=9)
    legend = figure.legend(
        handles=keys, loc="outside lower center", ncols=4, fontsize=7.5, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw_curve(
    panel: Any, mean: Any, band: Any, exact: list[float] | None, style: dict[str, Any]
) -> None:
    """Markers are measured. A solid line is exact; without one, a dotted line joins the markers."""
    rounds, every = np.arange(len(mean)), max(1, ceil((len(mean) - 1) / _MOST_MARKERS))
    panel.fill_between(rounds, *band, color=style["color"], alpha=0.18, linewidth=0)
    if exact:
        panel.plot(exact, color=style["color"], linewidth=style["linewidth"])
    panel.plot(mean, linestyle="" if exact else ":", markevery=every, zorder=3, **style)


def _log_axis(panel: Any, values: list[float], start: float) -> None:
    low, high = max(min(values), start / 10**_DECADES), max(*values, start)
    panel.set_ylim(low / 2, high * 2)
    panel.set_yscale("log")
