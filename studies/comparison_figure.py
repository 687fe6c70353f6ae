"""The paper's figure, for any strategies: trajectories side by side, and the errors beside them."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..coordinator.view.figures.notebook import NotebookFigure
from .comparison_results import ComparisonRow, ComparisonTable
from .figures import COLOURS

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
}
_CHANNEL = (
    ("drop", "{:g}% of messages dropped"),
    ("noise", "noise σ = {:g}"),
    ("quantize", "quantised to {:g}"),
    ("lag", "lag {}"),
    ("step", "step h = {:g}"),
)
_DASHES = ("-", "--", "-.", ":")
_COLUMNS = 3
_FLOOR, _CEILING = 1e-16, 1e30
"""A log axis can show neither an error of 0 nor one that is about to overflow."""


def draw(comparison: ComparisonTable, linear: bool) -> Figure:
    """As wide as the text of a two-column paper."""
    rows = comparison.strategies
    columns = 2 if len(rows) in (1, 3) else _COLUMNS
    lines = ceil((len(rows) + 1) / columns)
    figure: Any = NotebookFigure(figsize=(7.16, 0.4 + 2.3 * lines), dpi=150, layout="constrained")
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
    titles = [*map(title_of, rows), f"Error, N = {comparison.agents:,}"]
    for place, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        letter = chr(ord("a") + place % 26)
        style_panel(panel, f"({letter}) {title}")
    if comparison.channel and comparison.channel.changes_values:
        figure.suptitle(f"N = {comparison.agents:,}{channel_text(comparison)}", fontsize=9)
    figure.align_xlabels()
    keys = [*panels[-1].lines, panels[0].lines[-1]]
    names = [*map(_name, rows), "tolerance", "mean of the starting positions"]
    figure.legend(keys, names, loc="outside lower center", ncols=4, fontsize=7.5, frameon=False)
    return figure


def style_panel(panel: Any, title: str, size: float = 9) -> None:
    panel.set_title(title, fontsize=size, loc="left", parse_math=False)
    panel.set_xlabel("Round")
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=7.5, length=3, width=0.6)
    for label in (panel.xaxis.label, panel.yaxis.label):
        label.set_fontsize(8.5)


def channel_text(comparison: ComparisonTable) -> str:
    """The channel in a paper's words, each part after a comma."""
    values = comparison.channel.model_dump() if comparison.channel else {}
    values["drop"] = 100 * (values.get("drop") or 0)
    return "".join(f", {text.format(values[name])}" for name, text in _CHANNEL if values.get(name))


def _name(row: ComparisonRow) -> str:
    name, space, number = row.label.partition(" ")
    return _TITLES.get(name, name) + space + number


def title_of(row: ComparisonRow) -> str:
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
