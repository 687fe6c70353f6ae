"""The network as a panel of an animation: who reads from whom, and the values on their way."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from ....strategies.base import Floats
from ..model.plot import AttemptPlotData
from .scales import BAD, FAINT, SOFT, StoryAxis

_MOST_LINKS, _MOST_NAMED, _LONGEST_NAME = 3000, 32, 13


def _along(ends: Floats, share: Any, *, is_ring: bool) -> Floats:
    """Points on links given as (links, 2 ends, xy). On a ring they bow towards the centre."""
    a, b = ends[:, :1], ends[:, 1:]
    pull = 0.75 - 0.3 * np.linalg.norm(a - b, axis=2, keepdims=True) if is_ring else 1
    t = np.asarray(share)[..., None]
    return (1 - t) ** 2 * a + t * (1 - t) * pull * (a + b) + t**2 * b


def network(axes: Any, story: StoryAxis, moment: float) -> str:
    plot, _, at = list(story.until(moment))[-1]
    k, is_ring, indices = int(at), plot.layout == "ring", plot.indices.tolist()
    wiring = plot.wirings[plot.wiring_of[k if plot.scenes else int(np.ceil(at))]]
    where = plot.places_at(k)
    links = [(s, r) for r, sources in zip(indices, wiring, strict=True) for s in sources if s != r]
    places = np.array([where[index] for index in indices])
    radius = min(0.07, (2.4 if is_ring else 0.42 * len(indices) ** 0.5) / len(indices))
    radius = min(radius, 0.04) if plot.scenes else radius
    clusters = story.cluster_colours(plot, at)
    colours = story.shades(plot.positions[0, :, k]) if clusters is None else clusters
    if 0 < len(links) <= _MOST_LINKS:
        ends = np.array([[where[source], where[reader]] for source, reader in links])
        curves: Any = _along(ends, np.linspace(0, 1, 41), is_ring=is_ring)
        axes.add_collection(LineCollection(curves, colors=FAINT, linewidths=0.5))
        rows, known = {index: row for row, index in enumerate(indices)}, set(links)
        is_one_way = [(r, s) not in known if s in rows else plot.is_one_way for s, r in links]
        heads: Any = _heads(curves[is_one_way], radius)
        axes.add_collection(PolyCollection(heads, facecolors=SOFT, linewidths=0))
        if at % 1 and not story.by_call:
            sent = [n for n, (source, _) in enumerate(links) if source in rows]
            points = _along(ends[sent], [at % 1], is_ring=is_ring)[:, 0]
            shades = colours[[rows[links[n][0]] for n in sent]]
            axes.scatter(*points.T, s=9, c=shades, linewidths=0, zorder=3)
    axes.scatter(*places.T, s=(135 * radius) ** 2, c=colours, linewidths=0, zorder=4)
    _mark_agents(axes, plot, places, at, radius)
    axes.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal")
    axes.set_axis_off()
    axes.text(0, -1.3, plot.layout_note, size=7, color=SOFT, ha="center", va="top")
    return f"Network, coloured by {'position' if clusters is None else 'cluster'}"


def _heads(curves: Floats, radius: float) -> Floats:
    """A triangle on each curve, just short of the reader's dot."""
    is_clear = np.linalg.norm(curves - curves[:, -1:], axis=2) > 1.15 * radius
    last = np.maximum(is_clear.sum(axis=1) - 1, 0)
    back = curves[np.arange(len(curves)), last] - curves[:, -1]
    back /= np.linalg.norm(back, axis=1, keepdims=True)
    size = np.clip(radius, 0.04, 0.07)
    tips, aside = curves[:, -1] + 1.15 * radius * back, back[:, ::-1] * [0.36, -0.36]
    return np.stack([tips, tips + size * (back + aside), tips + size * (back - aside)], axis=1)


def _mark_agents(
    axes: Any, plot: AttemptPlotData, places: Floats, at: float, radius: float
) -> None:
    """Their names, and a cross for each that is lost."""
    is_end, here = at == len(plot.rounds) - 1, plot.positions[0, :, int(at)]
    most_named = _MOST_NAMED // 3 if plot.scenes else _MOST_NAMED  # Those that move also gather.
    absent = [] if plot.scenes else plot.absent
    lost = [(who.name, who.place) for who in absent if who.status in ("lost", "raised")]
    named = [*zip(plot.names, places, strict=True)] * (len(places) <= most_named) + lost
    crosses = [place for _, place in lost] + [
        place
        for place, status, value in zip(places, plot.statuses, here, strict=True)
        if status in ("lost", "raised") and (is_end or np.isnan(value))
    ]
    for place in crosses:
        axes.plot(*place, "x", color=BAD, markeredgewidth=2, zorder=5)
    for name, place in named:
        away = np.asarray(place) if plot.layout == "ring" else np.array([0.7, 0.7])
        half = _LONGEST_NAME // 2  # Long names often differ only at their ends.
        text = name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"
        style = {"size": 6.5, "color": SOFT, "ha": "center", "va": "center", "parse_math": False}
        axes.text(*(place + away * (radius + 0.08)), text, **style)
