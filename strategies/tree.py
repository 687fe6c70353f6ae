"""The exact average on a user's own graph: up a spanning tree to its root, and down again."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .base import Block, Floats, Ints, Operation
from .coo import CooMatrix
from .linear import WeightedBlock
from .paths import Paths, missing_path
from .switching import WeightSequence

_FOLDS = {"sum": np.add, "min": np.minimum, "max": np.maximum}


class _TreeBlock(WeightedBlock):
    """Some agents that each combine the rows that they read, of which there is at least one."""

    def __init__(self, tree: "Tree", block: Ints, positions: Floats, operation: Operation) -> None:
        super().__init__(positions, convex=True)
        self.tree, self.block, self.operation = tree, block, operation

    @np.errstate(over="ignore", invalid="ignore")  # the caller of a sum checks for infinities
    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        weights = self.tree.weights(self.block, t)
        starts = np.searchsorted(weights.rows, self.block)
        if self.operation == "mean":
            self.move_to(np.add.reduceat(weights.values[:, None] * inbox[0], starts))
        else:
            self.position = _FOLDS[self.operation].reduceat(inbox[0], starts)
            self.channels = (self.position,)


class Tree(WeightSequence):
    """A breadth-first tree from a centre of an undirected graph, whose radius r is its depth.

    With s(v) the number of agents in v's subtree, in round t = 1 … r each v at depth r − t moves to
    (x(v) + Σ s(c)·x(c)) / s(v), over its children c. In round r + t each agent at depth t takes its
    parent's position. All others stand still. That is 2r rounds and 2(N − 1) messages. Ties go to
    the lowest index, so that all agents build the same tree.

    `graph` holds the weights of a program's `mix`, which takes all of the graph's edges.
    """

    operations = ("mean", "sum", "min", "max")
    convex = True

    def __init__(self, graph: CooMatrix) -> None:
        if apart := missing_path(graph):
            raise InputError(
                "strategy tree needs a connected graph, but there is no path between agents "
                "{} and {}".format(*apart)
            )
        self.graph, paths = graph, Paths(graph)
        self.depths = depths = paths.distances(paths.centre())
        self.radius = int(depths.max())
        upward = depths[graph.columns] < depths[graph.rows]
        children, first = np.unique(graph.rows[upward], return_index=True)
        everyone = np.arange(graph.size)
        self.parents = parents = everyone.copy()
        """The root is its own."""
        parents[children] = graph.columns[upward][first]
        self.sizes = sizes = np.ones(graph.size, np.int64)
        for child in np.argsort(-depths)[:-1].tolist():
            sizes[parents[child]] += sizes[child]
        self._gathering = CooMatrix.collect(
            graph.size,
            np.append(everyone, parents[children]),
            np.append(everyone, children),
            np.append(1 / sizes, sizes[children] / sizes[parents[children]]),
        )
        super().__init__("tree", graph.size, int(np.bincount(self._gathering.rows).max()))
        self.finite_rounds = self.length = 2 * self.radius
        self.cycle = max(1, self.length)

    @property
    def weight_count(self) -> int:
        return len(self._gathering.values)

    def weights(self, block: Ints, t: int) -> CooMatrix:
        t %= self.cycle
        if t >= self.radius:
            takes = self.depths[block] == t + 1 - self.radius
            sources = np.where(takes, self.parents[block], block)
            return CooMatrix(self.agents, block, sources, np.ones(len(block)))
        all_of = self._gathering.only(block)
        gathers = self.depths[all_of.rows] == self.radius - 1 - t
        kept = gathers | (all_of.rows == all_of.columns)
        values = np.where(gathers, all_of.values, 1.0)
        return CooMatrix(self.agents, all_of.rows[kept], all_of.columns[kept], values[kept])

    def step_weights(self, block: Ints, t: int) -> CooMatrix:
        return self.graph.only(block)

    def step_phase(self, t: int) -> int:
        return 0

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        return _TreeBlock(self, block, positions, operation)
