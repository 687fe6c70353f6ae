"""Links by distance: two agents are neighbours while their places are at most a radius apart."""

from functools import cached_property, lru_cache

import numpy as np

from .base import Ints
from .coo import CooMatrix, Doubles
from .graph_weights import WeightRule
from .switching import WeightSequence

FARTHEST = 1e150
"""Squared distances must not overflow, so no coordinate of a place may be larger."""
PLAIN_PROGRAM = "deadbeat:follow_neighbours"
"""What a record calls the program of a run with a radius and no program of the user's."""
NO_FIXED_LINKS = (
    "with a radius, the links depend on where the agents are, so there is no one matrix: run it "
    "with `simulate` or `deadbeat run`"
)
_FEW_AGENTS = 128
"""For so few, trying every pair is as quick as a k-d tree, and an agent need not load SciPy."""


def lengths(places: Doubles, ends: Ints, other_ends: Ints) -> Doubles:
    gaps = places.take(ends, 0) - places.take(other_ends, 0)
    return np.sqrt(np.square(gaps, out=gaps) @ np.ones(places.shape[1]))


def links_within(places: Doubles, radius: float) -> CooMatrix:
    """Both links of every pair that is near enough. An agent whose place is NaN has none."""
    size, placed = len(places), np.flatnonzero(~np.isnan(places[:, 0]))
    if len(placed) <= _FEW_AGENTS:
        u, v = np.triu_indices(len(placed), 1)
    else:
        from scipy.spatial import KDTree

        # The tree rounds in its own way, so it only proposes pairs.
        tree = KDTree(places.take(placed, 0), balanced_tree=False, compact_nodes=False)
        u, v = tree.query_pairs(radius * (1 + 1e-12), output_type="ndarray").T
    u, v = placed[u], placed[v]
    near = lengths(places, u, v) <= radius
    u, v = u[near], v[near]
    keys = np.concatenate([u << 32 | v, v << 32 | u])
    keys.sort()
    return CooMatrix(size, keys >> 32, keys & 0xFFFFFFFF, np.ones(len(keys)))


class Radius(WeightSequence):
    """x ← M x, with a rule's weights on the links between agents at some places.

    It is built with no places, and so with no links. `at` gives it for those of a move.
    """

    convex = True
    no_average = (
        "with a radius, no link may join one group of agents to another, so there is no call for "
        "the whole swarm, such as average or sum: use mix or exchange"
    )

    def __init__(
        self, agents: int, radius: float, rule: WeightRule, places: Doubles | None = None
    ) -> None:
        self.radius, self.rule = radius, rule
        self.places = np.full((agents, 1), np.nan) if places is None else places
        """A row for each agent, of NaN if it has none."""
        self.near = links_within(self.places, radius)
        super().__init__("radius", agents, 1 + int(np.bincount(self.near.rows, minlength=1).max()))

    def at(self, places: Doubles) -> "Radius":
        return _placed(self.agents, self.radius, self.rule, places.tobytes())

    @cached_property
    def matrix(self) -> CooMatrix:
        return self.rule.of_links(self.near)

    def weights(self, block: Ints, t: int) -> CooMatrix:
        return self.matrix if len(block) == self.agents else self.matrix.only(block)

    def rounds(self, tolerance: float) -> int:
        """A swarm-wide call is refused, and has nobody to tell."""
        return 0

    @cached_property
    def longest_link(self) -> float:
        return float(lengths(self.places, self.near.rows, self.near.columns).max(initial=0.0))

    def clusters(self) -> Ints:
        """For each agent, the number of its group. No link joins two groups."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.near.sparse(), directed=False)[1]


@lru_cache(maxsize=2)
def _placed(agents: int, radius: float, rule: WeightRule, places: bytes) -> Radius:
    """Simulated nodes all sense the same places, and share one search."""
    return Radius(agents, radius, rule, np.frombuffer(places).reshape(agents, -1))
