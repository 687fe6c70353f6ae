"""A view model as a Matplotlib figure, at its end or at a moment before."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ....errors import InputError
from ....wording import counted
from ..model.view_model import ViewModel
from .network import network
from .notebook import NotebookFigure
from .panels import error, logged, messages, plane, traffic, trajectories
from .scales import BAD, FAINT, GOOD, INK, SOFT, StoryAxis


def drawn_story(model: ViewModel) -> StoryAxis:
    if not model.story or not model.story[0].coordinates:
        why = "Its positions have no coordinates." if model.calls else "Nothing was logged."
        why = model.problems[0] if model.problems else why
        raise InputError(f"this record has no rounds to draw; an HTML report shows the rest. {why}")
    return StoryAxis(model.story, model.axes[model.story[0].story], linear=model.linear)


def _captions(figure: Any, model: ViewModel, story: StoryAxis, moment: float) -> float:
    """Write the heading, and return its height in inches."""
    is_end, (plot, _, at) = moment == story.end, list(story.until(moment))[-1]
    again = ", after a restart" * (plot is not story.plots[0] and not story.by_call)
    now = f"{plot.unit.capitalize()} {plot.rounds[int(np.ceil(at))]:,}{again}"
    tone = INK if not is_end else GOOD if model.state == "consensus" else BAD
    width, height = figure.get_size_inches()
    which = [plot.title] * (model.calls > 1 or plot.is_logged)
    agents = len({name for each in story.plots for name in each.names})
    size = max(agents, *(each.size for each in story.plots)) if story.by_call else plot.size
    facts = " · ".join([counted(size, "agent"), *which, *model.settings])
    lines = textwrap.wrap(facts, int(16 * width), max_lines=2)
    for text in [*model.problems, *model.notes][:2]:
        lines += textwrap.wrap(text, int(16 * width), max_lines=2)
    style = {"va": "top", "parse_math": False}
    headline = model.headline if is_end else now
    figure.text(
        0.12 / width, 1 - 0.1 / height, headline, size=11, weight="bold", color=tone, **style
    )
    figure.text(0.12 / width, 1 - 0.32 / height, "\n".join(lines), size=8, color=SOFT, **style)
    return 0.38 + 0.14 * len(lines)


def _painters(story: StoryAxis, animated: bool) -> list[Callable[[Any, StoryAxis, float], str]]:
    """An animation shows the messages on the network, and a still counts them."""
    is_planar = len(story.plots[0].coordinates) > 1
    if animated:
        return [network, plane if is_planar else trajectories, error]
    charts = [trajectories, plane] if is_planar else [trajectories]
    has_clusters = story.cluster_colours(story.plots[0], 0) is not None
    return [*charts, *([network] if has_clusters else []), error, messages]


def draw(model: ViewModel, *, animated: bool = False) -> Figure:
    story = drawn_story(model)
    painters = _painters(story, animated)
    columns, width, row_height = (2, 7.2, 2.5) if len(painters) == 4 else (3, 9.6, 2.7)
    if not animated:
        painters += [partial(logged, curve) for curve in model.curves]
        painters += [partial(traffic, c) for c in model.traffic if c.allowed is not None]
    rows = -(-len(painters) // columns)
    figure: Any = NotebookFigure(figsize=(width, 0.8 + rows * row_height), dpi=110)
    heading = _captions(figure, model, story, story.end)
    for place, paint in enumerate(painters, 1):
        axes = figure.add_subplot(rows, columns, place)
        with np.errstate(all="ignore"):
            title = paint(axes, story, story.end)
        axes.set_title(title, loc="left", size=9, weight="bold", color=INK, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(FAINT)
        axes.tick_params(labelsize=7.5, length=3, color=FAINT, labelcolor=SOFT)
        for axis in axes.xaxis, axes.yaxis:
            axis.label.set(size=8, color=SOFT)
            axis.get_offset_text().set(size=7.5, color=SOFT)
    figure.tight_layout(rect=(0, 0, 1, 1 - (heading - 0.1) / figure.get_figheight()))
    return figure


def repaint(figure: Any, model: ViewModel, story: StoryAxis, moment: float) -> None:
    """Add a moment to an animated figure from `draw`."""
    _captions(figure, model, story, moment)
    with np.errstate(all="ignore"):
        for axes, paint in zip(figure.axes, _painters(story, True), strict=True):
            paint(axes, story, moment)
