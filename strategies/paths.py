"""Distances along a graph's links, without SciPy, which an agent's process does not load."""

from itertools import pairwise

import numpy as np

from .coo import CooMatrix, Ints

_CENTRE_WORK = 10**8
"""The most links to follow in the search for a centre: some seconds."""


class Paths:
    """Breadth-first searches that go from each row of a matrix to the columns of its entries."""

    def __init__(self, links: CooMatrix) -> None:
        starts: list[int] = np.searchsorted(links.rows, np.arange(links.size + 1)).tolist()
        columns: list[int] = links.columns.tolist()
        self._next = [columns[start:stop] for start, stop in pairwise(starts)]
        self._work = links.size + len(columns)

    def distances(self, origin: int) -> Ints:
        """The fewest links from `origin` to each node, or −1 where there is no path."""
        found = [-1] * len(self._next)
        found[origin], queue = 0, [origin]
        for node in queue:
            further = found[node] + 1
            for other in self._next[node]:
                if found[other] < 0:
                    found[other] = further
                    queue.append(other)
        return np.array(found)

    def centre(self) -> int:
        """The first node of least eccentricity, in a connected undirected graph.

        A search from v bounds every other eccentricity from below, by d and by ecc(v) − d at
        distance d. Most graphs then need few searches (Takes and Kosters, 2013). In a large graph
        whose nodes are all much alike, the work may run out, and the best node so far is taken.
        """
        at_least = np.zeros(len(self._next), np.int64)
        known: dict[int, int] = {}

        def search(origin: int) -> int:
            distances = self.distances(origin)
            known[origin] = eccentricity = int(distances.max())
            np.maximum(at_least, np.maximum(distances, eccentricity - distances), out=at_least)
            return int(distances.argmax())

        while (candidate := int(at_least.argmin())) not in known:
            if len(known) * self._work > _CENTRE_WORK:
                break
            if (farthest := search(candidate)) not in known:
                search(farthest)
        return min(known, key=lambda node: (known[node], node))


def missing_path(links: CooMatrix) -> tuple[int, int] | None:
    """Two agents such that no value of the first ever reaches the second, if there are any."""
    if len(unheard := np.flatnonzero(Paths(links.transposed()).distances(0) < 0)):
        return 0, int(unheard[0])
    if len(unheard := np.flatnonzero(Paths(links).distances(0) < 0)):
        return int(unheard[0]), 0
    return None
