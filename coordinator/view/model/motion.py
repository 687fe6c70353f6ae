"""Agents that move: where the drawing of the network has them at each time, and their clusters."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ....strategies.base import Floats, Ints
from .layout import fitted, map_view

COLOURS = 9
"""How many the page and the figures have for clusters."""
_MOST_ENLARGED = 8


def moving_places(
    places: Sequence[Floats], slots: Sequence[Ints], count: int, titles: Sequence[str]
) -> list[Floats]:
    """For each part of a story: (times, all its slots, 2).

    In the plane, each time is enlarged to fit, within a bound, since a swarm may travel far.

    An agent with no place on record at some time is drawn where it was last, or will be first. On a
    line, the agents are stacked in the order of their starts, so that their links can be seen.
    """
    width = max(each.shape[2] for each in places)
    ends = np.cumsum([len(each) for each in places])
    every = np.full((ends[-1], count, width), np.nan)
    for each, ours, end in zip(places, slots, ends, strict=True):
        every[end - len(each) : end, ours, : each.shape[2]] = each
    is_known = np.isfinite(every).all(axis=2)
    latest = np.where(is_known, np.arange(len(every))[:, None], is_known.argmax(axis=0))
    every = np.take_along_axis(every, np.maximum.accumulate(latest)[..., None], axis=0)
    is_placed = is_known.any(axis=0)
    every[:, ~is_placed] = every[0, is_placed].min(axis=0) if is_placed.any() else 0
    if width == 1:
        heights = np.linspace(-1, 1, count)[every[0, :, 0].argsort(kind="stable").argsort()]
        across = fitted(every.reshape(-1, 1)).reshape(len(every), count)
        drawn = np.stack([across, np.broadcast_to(heights, across.shape)], axis=-1)
    else:
        flat = every.reshape(-1, width)
        view = map_view(titles if len(titles) == width else (), flat)
        drawn = fitted(view.project(flat)).reshape(len(every), count, 2)
        for some, ours in zip(np.split(drawn, ends[:-1]), slots, strict=True):
            low, high = (edge(some[:, ours], axis=1, keepdims=True) for edge in (np.min, np.max))
            some -= (low + high) / 2
            some /= np.maximum((high - low).max(axis=2, keepdims=True) / 2, 1 / _MOST_ENLARGED)
    return np.split(drawn, ends[:-1])


def cluster_colours(clusters: Sequence[Ints], slots: Sequence[Ints]) -> list[Ints]:
    """For each part: (times, agents) colours, with -1 for an agent that has no neighbour.

    A cluster keeps its colour for as long as it has the same first member.
    """
    colours: dict[int, int] = {}

    def by_time(part: Ints, ours: Ints) -> Iterator[Ints]:
        nonlocal colours
        for groups in part:
            _, firsts, places, sizes = np.unique(
                groups, return_index=True, return_inverse=True, return_counts=True
            )
            leaders = ours[firsts[(sizes > 1) & (groups[firsts] >= 0)]].tolist()
            colours = {leader: colours[leader] for leader in leaders if leader in colours}
            uses = Counter(colours.values())
            for leader in leaders:
                if leader not in colours:
                    colours[leader] = min(range(COLOURS), key=uses.__getitem__)
                    uses[colours[leader]] += 1
            yield np.array([colours.get(first, -1) for first in ours[firsts].tolist()])[places]

    return [np.array(list(by_time(*pair))) for pair in zip(clusters, slots, strict=True)]
