"""A scene as a Matplotlib figure, at its last round or at a moment before."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...errors import InputError
from ...strategies.base import Floats
from ...wording import counted
from .scene import Scene
from .take import Take

# The page's colours.
_RAMP: Any = LinearSegmentedColormap.from_list(
    "start", ["#1896c8", "#4669d7", "#a050be", "#e1506e", "#f0961e"]
)
_INK, _SOFT, _ACCENT, _BAND = "#1b2230", "#5b6575", "#1f6fbd", "#e2ecf6"
_GOOD, _BAD, _WARN = "#157f4a", "#c62f2f", "#a86400"
_DASHED = {"linewidth": 0.8, "linestyle": (0, (4, 3))}
_LONG_RUN = 200


def drawn_take(scene: Scene) -> Take:
    if not scene.takes or not scene.takes[scene.shown].coordinates:
        why = scene.problems[0] if scene.problems else "Its positions have no coordinates."
        raise InputError(f"this record has no rounds to draw; an HTML report shows the rest. {why}")
    return scene.takes[scene.shown]


def _so_far(values: Any, at: float) -> Floats:
    """Along the last axis, with a last point that lies between two rounds."""
    k, part = int(at), at % 1
    if not part:
        return values[..., : k + 1]
    here = values[..., k] * (1 - part) + values[..., k + 1] * part
    return np.concatenate([values[..., : k + 1], here[..., None]], axis=-1)


class _Ruler:
    """One coordinate, in a unit that keeps an axis's arithmetic from overflowing."""

    def __init__(self, take: Take, c: int) -> None:
        edges = np.concatenate([take.low[c], take.high[c]])
        edges = edges[np.isfinite(edges)]
        size = float(np.abs(edges).max(initial=0.0))
        is_plain = not size or 1e-100 < size < 1e100
        unit = 1.0 if is_plain else 10.0 ** max(-307, math.floor(math.log10(size)))
        self.title = take.coordinates[c] + ("" if is_plain else f", in units of {unit:g}")
        self.paths, self.low, self.high = (
            take.positions[c] / unit,
            take.low[c] / unit,
            take.high[c] / unit,
        )
        self.target = None if take.target is None else float(take.target[c]) / unit
        least, most = (edges.min() / unit, edges.max() / unit) if len(edges) else (0.0, 0.0)
        margin = (
            max(0.06 * (most - least), 1e-12 * abs(most)) if most > least else abs(most) / 10 or 1
        )
        self.range = least - margin, most + margin


def _draw_agents(axes: Any, take: Take, x: Floats, y: Floats, at: float, alpha: float) -> None:
    first = _Ruler(take, 0)
    spread = first.high[0] - first.low[0]
    colours = _RAMP(
        (first.paths[:, 0] - first.low[0]) / spread if spread else np.full(len(y), 0.25)
    )
    paths: Any = np.stack([_so_far(x, at), _so_far(y, at)], axis=-1)
    count = len(paths)
    if not take.is_summary:
        width = 0.5 if count > 100 else 0.7 if count > 30 else 1.2
        axes.add_collection(LineCollection(paths, colors=colours, linewidths=width, alpha=alpha))
    axes.scatter(
        *paths[:, -1].T,
        s=5 if count > 100 else 9 if count > 30 else 20,
        c=colours,
        linewidths=0,
        zorder=3,
    )
    for path, fate in zip(paths, take.fates, strict=True):
        if fate == "lost" and len(seen := path[np.isfinite(path).all(axis=1)]):
            if len(seen) < len(path) or at == len(take.rounds) - 1:
                axes.plot(*seen[-1], "x", color=_BAD, markeredgewidth=2, zorder=4)


def _has_envelope(take: Take) -> bool:
    return len(take.indices) < take.size or take.is_summary


def _by_round(axes: Any, take: Take) -> None:
    refused = take.spending.refused
    last = max(int(take.rounds[-1]), take.bound or 0, refused[0] if refused else 0, 1)
    if last > _LONG_RUN:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set(xlim=(-0.2, 1.2 * last), xlabel="Round")
    else:
        axes.set(xlim=(-0.03 * last, 1.03 * last), xlabel="Round")
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))


def _level(axes: Any, y: float, text: str, colour: str, x: float = 0.01) -> None:
    axes.axhline(y, color=colour, **_DASHED)
    style = {"color": colour, "size": 7.5, "ha": "right" if x > 0.5 else "left"}
    axes.annotate(text, (x, y), (0, 4), ("axes fraction", "data"), "offset points", **style)


def _paths(axes: Any, take: Take, at: float) -> str:
    ruler = _Ruler(take, 0)
    if _has_envelope(take):
        edges = (_so_far(series, at) for series in (take.rounds, ruler.low, ruler.high))
        axes.fill_between(*edges, color=_BAND, linewidth=0)
    _draw_agents(
        axes, take, np.broadcast_to(take.rounds * 1.0, ruler.paths.shape), ruler.paths, at, 0.75
    )
    if ruler.target is not None:
        _level(axes, ruler.target, take.goal, _INK, 0.99)
    _by_round(axes, take)
    axes.set_ylim(ruler.range)
    axes.set_ylabel(ruler.title, parse_math=False)
    if _has_envelope(take):
        return f"Envelope of all, and {len(take.indices)} agents"
    return "Trajectories"


def _plane(axes: Any, take: Take, at: float) -> str:
    x, y = _Ruler(take, 0), _Ruler(take, 1)
    if _has_envelope(take):
        left, right, low, high = (_so_far(edge, at)[-1] for edge in (x.low, x.high, y.low, y.high))
        axes.fill_between([left, right], low, high, color=_BAND, linewidth=0)
    _draw_agents(axes, take, x.paths, y.paths, at, 0.35)
    if x.target is not None:
        axes.plot(x.target, y.target, "+", color=_INK, markersize=9, zorder=5)
    axes.set(xlim=x.range, ylim=y.range)
    axes.set_xlabel(x.title, parse_math=False)
    axes.set_ylabel(y.title, parse_math=False)
    return "In the plane"


def _curve(axes: Any, take: Take, values: Any, at: float) -> None:
    axes.plot(_so_far(take.rounds, at), _so_far(values, at), color=_ACCENT, linewidth=1.5)
    if len(take.rounds) <= 30:
        taken = slice(int(at) + 1)
        axes.plot(take.rounds[taken], values[taken], "o", color=_ACCENT, markersize=3.5)
    _by_round(axes, take)


def _error(axes: Any, take: Take, at: float) -> str:
    errors = take.spreads if take.target is None else take.errors
    powers, limit = np.log10(errors), math.log10(min(take.tolerance, 1e308))
    finite = [limit, *powers[np.isfinite(powers)].tolist()]
    least, most = min(finite), max(finite)
    span = max(most - least, 4)
    zero = least - 0.2 * span
    ticks = {
        float(p): f"$10^{{{p:.0f}}}$"
        for p in MaxNLocator(5, integer=True).tick_values(least - 0.5, most + 0.5)
        if least - 0.08 * span <= p <= most + 0.2 * span
    } | ({zero: "0"} if (errors == 0).any() else {})
    _curve(axes, take, np.where(errors == 0, zero, powers), at)
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylim((zero if zero in ticks else least) - 0.08 * span, most + 0.2 * span)
    _level(axes, limit, "tolerance", _GOOD)
    if take.bound is not None:
        axes.axvline(take.bound, color=_WARN, zorder=0, **_DASHED)
        right = axes.get_xlim()[1]
        side = 1 if take.bound < right / 2 else -1
        style = {"color": _WARN, "size": 7.5, "va": "top", "ha": "left" if side > 0 else "right"}
        place = (take.bound, 1), (3 * side, 0), ("data", "axes fraction"), "offset points"
        axes.annotate(f"lower bound: {counted(take.bound, 'round')}", *place, **style)
    return "Spread" if take.target is None else "Largest error"


def _messages(axes: Any, take: Take, at: float) -> str:
    spent = take.spending
    edges = (_so_far(series, at) for series in (take.rounds, spent.fewest, spent.most))
    axes.fill_between(*edges, color=_BAND, linewidth=0)
    _curve(axes, take, spent.most, at)
    if spent.allowed is not None:
        _level(axes, spent.allowed, f"limit {spent.allowed:,}", _BAD)
    if spent.refused and at == len(take.rounds) - 1:
        ends = zip((take.rounds[-1], spent.most[-1]), spent.refused, strict=True)
        axes.plot(*ends, ":x", color=_BAD, markevery=[1], markeredgewidth=2)
    top = max(int(spent.most[-1]), spent.allowed or 0, spent.refused[1] if spent.refused else 0, 1)
    axes.set_ylim(-0.05 * top, 1.15 * top)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return "Data messages per agent"


def _captions(figure: Any, scene: Scene, take: Take, at: float) -> float:
    """Write the heading, and return its height in inches."""
    is_end = at == len(take.rounds) - 1
    headline = scene.headline if is_end else f"Round {take.rounds[int(at)]:,}"
    tone = _INK if not is_end else _GOOD if scene.state == "consensus" else _BAD
    width, height = figure.get_size_inches()
    call = [f"call {take.call}"] * (scene.calls > 1)
    lines = [" · ".join([counted(take.size, "agent"), *call, *scene.terms])]
    for text in [*scene.problems, *scene.notes][:2]:
        lines += textwrap.wrap(text, int(16 * width), max_lines=2)
    style = {"va": "top", "parse_math": False}
    figure.text(
        0.12 / width, 1 - 0.1 / height, headline, size=11, weight="bold", color=tone, **style
    )
    figure.text(0.12 / width, 1 - 0.32 / height, "\n".join(lines), size=8, color=_SOFT, **style)
    return 0.38 + 0.14 * len(lines)


def _painters(take: Take) -> list[Callable[[Any, Take, float], str]]:
    return [_paths, *[_plane] * (len(take.coordinates) > 1), _error, _messages]


def draw(scene: Scene) -> Figure:
    take = drawn_take(scene)
    at, painters = len(take.rounds) - 1, _painters(take)
    is_planar = _plane in painters
    figure: Any = Figure(figsize=(7.2, 5.8) if is_planar else (9.6, 3.5), dpi=110)
    heading = _captions(figure, scene, take, at)
    panels = figure.subplots(*((2, 2) if is_planar else (1, 3))).ravel()
    for axes, paint in zip(panels, painters, strict=True):
        with np.errstate(all="ignore"):
            axes.set_title(paint(axes, take, at), loc="left", size=9, weight="bold", color=_INK)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#a9b1be")
        axes.tick_params(labelsize=7.5, length=3, color="#a9b1be", labelcolor=_SOFT)
        for axis in axes.xaxis, axes.yaxis:
            axis.label.set(size=8, color=_SOFT)
            axis.get_offset_text().set(size=7.5, color=_SOFT)
    figure.tight_layout(rect=(0, 0, 1, 1 - (heading - 0.1) / figure.get_figheight()))
    return figure


def repaint(figure: Any, scene: Scene, at: float) -> None:
    """Add the moment `at`, a place in the take's rounds, to a figure from `draw`."""
    take = drawn_take(scene)
    _captions(figure, scene, take, at)
    with np.errstate(all="ignore"):
        for axes, paint in zip(figure.axes, _painters(take), strict=True):
            paint(axes, take, at)
