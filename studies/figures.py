"""What the figures of studies share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..outputs import format_of, writing
from ..wording import visible

FIGURE_FORMATS = ("png", "svg", "pdf")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
"""Okabe and Ito's, which stay apart for the colour-blind."""


def new_figure(width: float, height: float) -> Any:
    from ..coordinator.view.figures.notebook import NotebookFigure

    return NotebookFigure(figsize=(width, height), dpi=150, layout="constrained")


def add_legend(
    figure: Any, keys: Sequence[Any], labels: Sequence[str], *, columns: int, title: str = ""
) -> None:
    """Below the panels. Labels stay as the user wrote them, with any $ or leading _."""
    legend = figure.legend(
        list(keys),
        ["label"] * len(labels),
        title=title or None,
        loc="outside lower center",
        ncols=columns,
        fontsize=7.5,
        title_fontsize=7.5,
        handlelength=3.4,
        columnspacing=1.2,
        frameon=False,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=visible(label), parse_math=False)


def log_axis(panel: Any, low: float, high: float) -> None:
    """A logarithmic y. Over a narrow range, Matplotlib's own labels would be few or all alike."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

    panel.set_ylim(low, high)
    panel.set_yscale("log")
    panel.yaxis.set_minor_formatter(NullFormatter())
    if high < 200 * low:
        ticks = LogLocator(subs=(1, 2, 5)) if high > 10 * low else MaxNLocator(6)
        panel.yaxis.set_major_locator(ticks)
        panel.yaxis.set_major_formatter("{x:.12g}")
        panel.yaxis.set_minor_locator(NullLocator())


def save_figure(figure: Any, path: Path, force: bool) -> None:
    from matplotlib import rc_context  # pyright: ignore[reportUnknownVariableType]

    format = format_of(path, FIGURE_FORMATS)
    # Journals refuse Matplotlib's default Type 3 fonts.
    with rc_context({"pdf.fonttype": 42}), writing(path, force) as file:
        figure.savefig(file, format=format, dpi=300)
