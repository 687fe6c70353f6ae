"""Where the nodes of a network are drawn. Every layout fits the square from −1 to 1, with y up."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ....inputs.tables.words import is_geographic, words
from ....strategies.base import Floats, Ints

_PIVOTS, _MOST_RELAXED = 40, 256
_SHORT_LINKS = 0.7


@dataclass(frozen=True)
class MapView:
    """Which coordinates go across and up the plane."""

    across: int = 0
    up: int = 1
    is_north_up: bool = False
    squeeze: float = 1.0
    """The length of a unit across, in units up: a degree of longitude shrinks towards the poles."""

    def project(self, places: Floats) -> Floats:
        return np.column_stack([self.squeeze * places[:, self.across], places[:, self.up]])


def map_view(titles: Sequence[str], places: Floats) -> MapView:
    """The first two coordinates; or if the titles say so, east across and north up."""
    found = [c for c, title in enumerate(titles) if is_geographic(title)]
    north = [c for c in found if {"lat", "latitude", "northing"}.intersection(words(titles[c]))]
    if len(found) != 2 or len(north) != 1:
        return MapView()
    (up,), degrees = north, np.abs(places[np.isfinite(places[:, north[0]]), north[0]])
    is_angle = "northing" not in words(titles[up]) and len(degrees) and degrees.max() <= 90
    squeeze = max(0.01, float(np.cos(np.radians(degrees.mean())))) if is_angle else 1.0
    return MapView(sum(found) - up, up, True, squeeze)


def on_ring(slots: Ints, count: int) -> Floats:
    """Clockwise from the top."""
    angles = 2 * np.pi * slots / count
    return np.column_stack([np.sin(angles), np.cos(angles)]) * (count > 1)


def by_positions(starts: Floats, links: Ints, titles: Sequence[str]) -> Floats | None:
    """The agents' starting positions, if they are in the plane and the links join near ones."""
    view = map_view(titles, starts)
    is_planar = starts.shape[1] == 2 or view.is_north_up
    if not (is_planar and len(links) and np.isfinite(starts).all()):
        return None
    places = fitted(view.project(starts))
    lengths = ((places[links[:, 0]] - places[links[:, 1]]) ** 2).sum(axis=1)
    # Twice the variance is the mean squared distance between any two agents.
    is_local = lengths.mean() < _SHORT_LINKS**2 * 2 * places.var(axis=0).sum()
    return places if is_local and len(np.unique(places, axis=0)) == len(places) else None


def by_distances(count: int, links: Ints) -> Floats:
    """Places whose distances are close to those along the links."""
    return _by_distances(
        count, np.unique(np.sort(links, axis=1), axis=0).astype(np.int64).tobytes()
    )


@lru_cache(maxsize=4)  # a dashboard asks again for every update
def _by_distances(count: int, packed: bytes) -> Floats:
    """Multidimensional scaling from a few pivots; then Kamada and Kawai's, for a small graph."""
    import networkx
    from scipy.sparse import coo_array, csgraph

    links = np.frombuffer(packed, np.int64).reshape(-1, 2).astype(np.int32)
    graph: Any = coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), (count, count))
    is_small = count <= _MOST_RELAXED
    pivots = np.linspace(0, count - 1, count if is_small else _PIVOTS).round().astype(int)
    hops: Any = csgraph.dijkstra(graph.tocsr(), directed=False, indices=pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squares = hops.T**2
    centred = squares - squares.mean(0) - squares.mean(1)[:, None] + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = vectors[:, :2] * np.sqrt(sizes[:2] / 2)
    if is_small:
        # Nodes with the same neighbours would otherwise start, and stay, on one spot.
        start = dict(enumerate(places + 0.1 * on_ring(np.arange(count), count)))
        rows: list[list[float]] = hops.tolist()
        distances = {node: dict(enumerate(row)) for node, row in enumerate(rows)}
        library: Any = networkx
        relaxed = library.kamada_kawai_layout(library.empty_graph(count), distances, start)
        places = np.array(list(relaxed.values()))
    return fitted(places)


def fitted(places: Floats) -> Floats:
    centred = places / 2 - (places.min(axis=0) / 4 + places.max(axis=0) / 4)
    return centred / (np.abs(centred).max() or 1.0)
