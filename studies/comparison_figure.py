"""The figures of a comparison: its curves, the paper's trajectories, or the moments of trials."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..errors import InputError
from ..strategies.coo import Doubles
from ..wording import counted, option_name
from .comparison_results import ComparisonRow, ComparisonTable
from .curves import BAND_PERCENTILES, OVERFLOWED, Median
from .figures import COLOURS, add_legend, log_axis, new_figure

_TITLES = {
    "debruijn": "de Bruijn",
    "kronecker": "Block Kronecker",
    "exponential": "Exponential",
    "ring": "Cayley ring",
    "torus": "Cayley torus",
    "cayley": "Cayley",
    "complete": "Complete graph",
    "matrix": "Matrix",
    "graph": "Metropolis weights",
    "graph, metropolis": "Metropolis weights",
    "graph, best-constant": "Best constant",
    "graph, optimal": "Optimal weights",
    "graph, equal": "Equal weights",
    "graph, push": "Push weights",
    "lti": "Time-invariant",
    "tree": "Spanning tree",
}
_CHANNEL = (
    ("drop", "{:g}% of messages dropped"),
    ("noise", "noise σ = {:g}"),
    ("quantize", "quantised to {:g}"),
    ("lag", "lag {}"),
    ("step", "step h = {:g}"),
)
_X_TITLES = {
    "rounds": "Round",
    "entries": "Entry of the log",
    "messages": "Messages sent by all agents",
    "bytes": "Bytes sent by all agents",
    "time": "Simulated seconds",
}
_LACKING = {"rounds": "makes no calls", "time": "takes no simulated time"}
_PAGE_WIDTH = 7.16
"""Inches: the text of a two-column paper."""
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 3)))
_MARKERS = "osD^v<>"
_MOST_MARKERS = 20
_DECADES = 14
"""The most that an axis of moments shows. A strategy that is exact leaves through the bottom."""
_COLUMNS = 3
_FLOOR, _CEILING = 1e-16, 1e30
"""A log axis can show neither an error of 0 nor one that is about to overflow."""


def draw(comparison: ComparisonTable, x: str | None, linear: bool) -> Figure:
    if x is not None or comparison.metric is not None:
        has_calls = all((row.curves.calls > 0).any() for row in comparison.strategies)
        has_messages = any((row.curves.messages > 0).any() for row in comparison.strategies)
        usual = "rounds" if has_calls else "messages" if has_messages else "entries"
        return _draw_curves(comparison, usual if x is None else x, linear)
    return _draw_moments(comparison) if comparison.trials else _draw_runs(comparison, linear)


def _draw_curves(comparison: ComparisonTable, x: str, linear: bool) -> Figure:
    """An entry has a colour and a marker, and each of its varied settings a pattern of dashes."""
    rows, trials = comparison.strategies, max(len(r.curves.trial) for r in comparison.strategies)
    medians = [row.curves.median(x) for row in rows]
    for row, median in zip(rows, medians, strict=True):
        if x in _LACKING and row.curves.metric.shape[1] > 1 and list(median.x) == [0]:
            raise InputError(f"{row.label} {_LACKING[x]}: give another {option_name('x')}")
    labels = [
        (row.label if row.program else _name(row))
        + (f" ({row.diverged:,} diverged)" if row.diverged and trials > 1 else "")
        + (" (diverged)" if row.diverged and trials == 1 else "")
        for row in rows
    ]
    columns = max(1, min(3, 86 // (9 + max(map(len, labels)))))
    figure = new_figure(5.2, 3.0 + 0.17 * ceil(len(rows) / columns))
    panel = figure.subplots()
    low, high = _value_axis(panel, medians)
    names = list(dict.fromkeys(row.name for row in rows))
    for place, (row, median) in enumerate(zip(rows, medians, strict=True)):
        kind, variant = names.index(row.name), [r.name for r in rows[:place]].count(row.name)
        colour = COLOURS[(kind if len(names) > 1 else variant) % len(COLOURS)]
        # What lies far outside the axes is brought nearer, as Matplotlib would overflow on it.
        reach = (low / 1e3, high * 1e3) if panel.get_yscale() == "log" else (-1e150, 1e150)
        middle, *band = np.clip(median[1:], *reach)
        panel.fill_between(median.x, *band, color=colour, alpha=0.16, linewidth=0)
        panel.plot(
            median.x,
            middle,
            color=colour,
            linestyle=_DASHES[variant % len(_DASHES)],
            linewidth=1.2,
            marker=_MARKERS[(kind + variant // len(_DASHES)) % len(_MARKERS)],
            markevery=(0.2 * (place + 0.5) / len(rows), 0.2) if len(middle) > 12 else 1,
            markersize=3.4,
            markerfacecolor="white",
            markeredgewidth=0.8,
        )
    _cost_axis(panel, [each.x[-1] for each in medians if each.x.any()], x, linear)
    setting = f"N = {comparison.agents:,}{_channel_text(comparison)}"
    if trials > 1:
        band = "{}th to {}th percentile".format(*BAND_PERCENTILES)
        setting += f": median of {counted(trials, 'trial')}, with the {band}"
    _style_panel(panel, setting, size=7.5)
    has_program = any(row.program for row in rows)
    panel.set_xlabel("Calls" if x == "rounds" and has_program else _X_TITLES[x])
    by_consensus = "disagreement" if comparison.channel else "largest relative error"
    metric = (comparison.metric or by_consensus).replace("_", " ")
    panel.set_ylabel(metric[0].upper() + metric[1:] if metric[1:] else metric, parse_math=False)
    panel.grid(axis="y", linewidth=0.3, color="0.88")
    panel.set_axisbelow(True)
    add_legend(figure, panel.lines, labels, columns=columns)
    return figure


def _value_axis(panel: Any, medians: Sequence[Median]) -> tuple[float, float]:
    """Logarithmic if it can be. Curves that blow up leave through the top, and set no scale."""
    steady: list[Doubles] = []
    rising: list[Doubles] = []
    for each in medians:
        for curve in each.middle, each.low, each.high:
            if len(curve := curve[np.abs(curve) < OVERFLOWED / 2]):
                is_steady = abs(curve[-1]) <= 1e3 * (abs(curve[0]) or 1)
                (steady if is_steady else rising).append(curve)
    values = np.concatenate([*(steady or rising or [[1.0]]), *(curve[:1] for curve in rising)])
    values = np.clip(values, -1e100, 1e100)
    if values.min() < 0 or not values.any():
        margin = 0.05 * (np.ptp(values) or 1)
        low, high = values.min() - margin, values.max() + margin
        panel.set_ylim(low, high)
        return low, high
    high = values.max()
    low = max(values[values > 0].min(), high / 1e40)
    if not values.all():  # a curve that reaches 0 leaves through the bottom
        low = min(low, high / 1e3)
    margin = max(1.02, (high / low) ** 0.05)
    log_axis(panel, low / margin, high * margin)
    return low, high


def _cost_axis(panel: Any, ends: Sequence[float], x: str, linear: bool) -> None:
    if ends and max(ends) > 40 * min(ends) and not linear:
        panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(min(ends) / 4)), linscale=0.6)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=x != "time", steps=(1, 2, 5, 10)))
        if max(ends, default=0) >= 10_000:
            panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.set_xlim(0, 1.015 * max(ends, default=1))


def _draw_runs(comparison: ComparisonTable, linear: bool) -> Figure:
    """The paper's figure: trajectories side by side, and the errors beside them."""
    rows = comparison.strategies
    columns = 2 if len(rows) in (1, 3) else _COLUMNS
    lines = ceil((len(rows) + 1) / columns)
    figure = new_figure(_PAGE_WIDTH, 0.4 + 2.3 * lines)
    quick = [row.rounds for row in rows if row.rounds is not None and row.rounds <= 20]
    shown = max([10, *(2 * rounds for rounds in quick)])
    if comparison.channel and comparison.channel.rounds:
        shown = min(comparison.channel.rounds, max(len(row.trajectories) for row in rows) - 1) or 1
    panels = [figure.add_subplot(lines, columns, place + 1) for place in range(len(rows))]
    # The errors take all the cells that are left.
    panels.append(figure.add_subplot(lines, columns, (len(rows) + 1, lines * columns)))
    for place, row in enumerate(rows):
        _draw_paths(panels[place], comparison, row, place, shown)
        panels[place].tick_params(labelleft=place % columns == 0)
        panels[place].set_ylabel("Position" if place % columns == 0 else "")
    _draw_errors(panels[-1], comparison, linear)
    titles = [*map(_title, rows), f"Error, N = {comparison.agents:,}"]
    for place, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        letter = chr(ord("a") + place % 26)
        _style_panel(panel, f"({letter}) {title}")
    if comparison.channel and comparison.channel.changes_values:
        figure.suptitle(f"N = {comparison.agents:,}{_channel_text(comparison)}", fontsize=9)
    figure.align_xlabels()
    keys = [*panels[-1].lines, panels[0].lines[-1]]
    names = [*map(_name, rows), "tolerance", "mean of the starting positions"]
    add_legend(figure, keys, names, columns=4)
    return figure


def _style_panel(panel: Any, title: str, size: float = 9) -> None:
    panel.set_title(title, fontsize=size, loc="left", parse_math=False)
    panel.set_xlabel("Round")
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=7.5, length=3, width=0.6)
    for label in (panel.xaxis.label, panel.yaxis.label):
        label.set_fontsize(8.5)


def _channel_text(comparison: ComparisonTable) -> str:
    """The channel in a paper's words, each part after a comma."""
    values = comparison.channel.model_dump() if comparison.channel else {}
    values["drop"] = 100 * (values.get("drop") or 0)
    return "".join(f", {text.format(values[name])}" for name, text in _CHANNEL if values.get(name))


def _name(row: ComparisonRow) -> str:
    name, bracket, number = row.label.partition(" (")
    return _TITLES.get(name, name) + bracket + number


def _title(row: ComparisonRow) -> str:
    return f"{_name(row)}, ν = {row.degree:,}"


def _draw_paths(
    panel: Any, comparison: ComparisonTable, row: ComparisonRow, place: int, shown: int
) -> None:
    colour, paths = COLOURS[place % len(COLOURS)], row.trajectories[: shown + 1]
    if row.rounds is not None:  # agents that have agreed stay where they are
        paths = np.pad(paths, ((0, shown + 1 - len(paths)), (0, 0)), "edge")
    drawn = paths.shape[1]
    panel.plot(paths, color=colour, linewidth=0.6, alpha=min(0.9, max(0.25, 4 / drawn**0.5)))
    panel.axhline(comparison.mean, color="black", linewidth=0.7, linestyle=(0, (4, 3)))
    panel.set(xlim=(0, shown), ylim=(-54, 54), yticks=(-50, -25, 0, 25, 50))
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=(1, 2, 5, 10)))
    is_imperfect = comparison.channel and comparison.channel.changes_values
    if row.rounds is None:
        state = "off the mean" if is_imperfect else "still apart"
        note = f"{state} at round {row.rounds_spent:,}"
    else:
        state = "exact" if row.rho == 0 and not is_imperfect else "agreed"
        note = f"{state} at round {row.rounds:,}"
    if drawn < comparison.agents:
        note += f"\n{drawn} agents shown"
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    panel.text(1, 0.99, note, transform=panel.transAxes, ha="right", va="top", size=7.5, bbox=box)


def _draw_errors(panel: Any, comparison: ComparisonTable, linear: bool) -> None:
    rows = comparison.strategies
    for place, row in enumerate(rows):
        rounds = np.unique(np.geomspace(1, len(row.errors), 400).round().astype(int) - 1)
        panel.plot(
            rounds,
            np.clip(row.errors[rounds], _FLOOR, _CEILING),
            color=COLOURS[place % len(COLOURS)],
            linestyle=_DASHES[place % len(_DASHES)],
            linewidth=1.3,
            marker="o",
            markersize=3,
            markevery=[-1],
        )
    panel.axhline(comparison.tolerance, color="0.55", linewidth=0.6, zorder=0)
    longest = max(row.rounds_spent for row in rows)
    if longest > 40 and not linear:
        panel.set_xscale("symlog", linthresh=1, linscale=0.6)
        panel.set_xlim(right=1.5 * longest)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panel.set(yscale="log", ylim=(_FLOOR / 5, 30), xlim=(0, None), ylabel="Largest relative error")
    panel.set_yticks(10.0 ** np.arange(-16, 1, 4))


def _draw_moments(comparison: ComparisonTable) -> Figure:
    """Disagreement and squared bias by round: the trials' mean, beside its expectation."""
    figure = new_figure(_PAGE_WIDTH, 3.1)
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
        _draw_mean(left, found.disagreement, found.disagreement_band, row.exact_disagreement, style)
        _draw_mean(
            right, found.squared_bias, found.squared_bias_band, row.exact_squared_bias, style
        )
        linestyle = "" if row.exact_disagreement else ":"
        keys.append(Line2D([], [], label=_title(row), linestyle=linestyle, **style))
    start = max(row.disagreement[0] for row in rows if row.disagreement) or 1.0
    _log_axis_from(left, [value for row in rows for value in row.disagreement or ()], start)
    biases = [value for row in rows for value in row.squared_bias or ()]
    if max(biases) > 1e6 * start:
        _log_axis_from(right, biases, start)
    else:  # a bias that is only rounding error should look like none
        right.set_ylim(0, right.get_ylim()[1] if max(biases) > 1e-20 * start else 1)
    low, high = BAND_PERCENTILES
    panels = (
        (left, f"(a) Disagreement, with the {low}th to {high}th percentile", "Disagreement"),
        (right, "(b) Squared bias, with a 95% confidence interval", "Squared bias"),
    )
    for panel, title, label in panels:
        panel.set_ylabel(label)
        _style_panel(panel, title, size=8)
        panel.margins(x=0.015)
        panel.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=(1, 2, 5, 10)))
        panel.grid(axis="y", linewidth=0.3, color="0.88")
        panel.set_axisbelow(True)
    if any(row.exact_disagreement for row in rows):
        keys.append(Line2D([], [], label="exact expectation", color="0.25", linewidth=1.2))
    setting = f"N = {comparison.agents:,}{_channel_text(comparison)}"
    figure.suptitle(f"{setting}: mean of {counted(comparison.trials or 1, 'trial')}", fontsize=9)
    add_legend(figure, keys, [str(key.get_label()) for key in keys], columns=4)
    return figure


def _draw_mean(
    panel: Any, mean: Any, band: Any, exact: list[float] | None, style: dict[str, Any]
) -> None:
    """Markers are measured. A solid line is exact; without one, a dotted line joins the markers."""
    rounds, every = np.arange(len(mean)), max(1, ceil((len(mean) - 1) / _MOST_MARKERS))
    panel.fill_between(rounds, *band, color=style["color"], alpha=0.18, linewidth=0)
    if exact:
        panel.plot(exact, color=style["color"], linewidth=style["linewidth"])
    panel.plot(mean, linestyle="" if exact else ":", markevery=every, zorder=3, **style)


def _log_axis_from(panel: Any, values: list[float], start: float) -> None:
    low, high = max(min(values), start / 10**_DECADES), max(*values, start)
    log_axis(panel, low / 2, high * 2)
