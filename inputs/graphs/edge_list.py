"""Lists of edges. An edge from u to v carries u's position to v, so v reads u.

A listed edge is an edge, whatever its weight. A matrix needs a weight on every edge, and an entry
that is given twice is an error.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count as count_up
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import counted, option_name
from ..formats.hints import Hints
from ..tables.grid import Grid, quote
from ..tables.numbers import Cell
from ..tables.rows import Rows
from .model import Label, WeightedGraph, label, natural_order

_Item = TypeVar("_Item")


def factorize(items: Sequence[_Item]) -> tuple[list[_Item], NDArray[np.intp]]:
    """The distinct items in the order in which they first appear, and each item's place in them."""
    places: dict[_Item, int] = defaultdict(count_up().__next__)
    numbers = np.fromiter(map(places.__getitem__, items), np.intp, len(items))
    return list(places), numbers


@dataclass(frozen=True)
class EdgeList:
    """Edges in the order of the file. `where(k)` gives the place of edge k, for error messages.

    Edge k runs from `names[sources[k]]` to `names[targets[k]]`, and every name is an end of some
    edge. `weights` are read only for a matrix. `ignores_weights` says that a graph's file has some.
    """

    names: list[Label]
    sources: NDArray[np.intp]
    targets: NDArray[np.intp]
    where: Callable[[int], str] = str
    weights: NDArray[np.float64] | None = None
    ignores_weights: bool = False

    @classmethod
    def between(cls, ends: Sequence[Label]) -> Self:
        """From the source and the target of each edge in turn."""
        names, places = factorize(ends)
        return cls(names, places[0::2], places[1::2])

    @cached_property
    def ends(self) -> set[Label]:
        return set(self.names)

    def first_use(self, place: int) -> int:
        """The first edge that has `names[place]` as an end."""
        return int(np.argmax((self.sources == place) | (self.targets == place)))

    def to_graph(self, nodes: Sequence[Label], directed: bool | None) -> WeightedGraph:
        """The graph of these edges and any further `nodes`.

        If `directed` is None it is inferred from the edges, or an error asks for the layout.
        """
        # A declared range holds every end, and may be far too long to list.
        labels = nodes if isinstance(nodes, range) else natural_order(self.ends.union(nodes))
        if not labels:
            raise InputError("it has no nodes")
        if isinstance(labels, range):
            rank = np.array(self.names, np.intp) - labels.start
        else:
            index = dict(zip(labels, count_up()))
            rank = np.fromiter(map(index.__getitem__, self.names), np.intp)
        readers, senders = rank[self.targets], rank[self.sources]
        earliest, reverse = _twins(readers, senders, len(labels))
        first = np.flatnonzero(earliest == np.arange(len(earliest)))
        left_out: list[str] = []
        if len(first) < len(earliest):
            self._check_repeats(earliest)
            left_out.append(counted(len(earliest) - len(first), "repeated edge"))
        if self.ignores_weights:
            left_out.append("the weights")
        is_inferred = directed is None
        if is_inferred:
            directed = self._is_directed(reverse >= 0, readers == senders)
        added = first[:0]
        if not directed:
            self._check_same_weights(reverse)
            added = first[reverse[first] < 0]
        return WeightedGraph(
            labels,
            np.append(readers[first], senders[added]),
            np.append(senders[first], readers[added]),
            None if self.weights is None else self.weights[np.append(first, added)],
            left_out=tuple(left_out),
            is_mirrored=is_inferred and not directed,
        )

    def among(self, nodes: Iterable[Label]) -> Self:
        """These edges, once it is checked that each joins two of `nodes`."""
        known = set(nodes)
        for place, name in enumerate(self.names):
            if name not in known:
                raise InputError(
                    f"{self.where(self.first_use(place))} names {quote(str(name))}, which is none "
                    "of the nodes; correct it"
                )
        return self

    def _check_repeats(self, earliest: NDArray[np.intp]) -> None:
        """Refuse a repeated weight, since some programs add the two and others keep one."""
        if self.weights is not None:
            again = int(np.argmax(earliest != np.arange(len(earliest))))
            raise InputError(
                f"{self.where(again)} repeats {self.where(int(earliest[again]))}; "
                "keep one, with the whole weight"
            )

    def _check_same_weights(self, reverse: NDArray[np.intp]) -> None:
        if self.weights is None:
            return
        differs = (reverse >= 0) & (self.weights != self.weights[reverse])
        if differs.any():
            edge = int(np.argmax(differs))
            raise InputError(
                f"{self.where(edge)} and {self.where(int(reverse[edge]))} give one edge different "
                "weights; keep one"
            )

    def _is_directed(self, has_reverse: NDArray[np.bool_], is_loop: NDArray[np.bool_]) -> bool:
        if has_reverse.all():
            return True  # Each direction has its own line, so there is nothing to add.
        if self.weights is None and not has_reverse[~is_loop].any():
            return False
        raise InputError(
            f"the edge at {self.where(int(np.argmin(has_reverse)))} is listed one way only; give "
            f"{option_name('layout', 'edges')} if each edge works both ways, or "
            f"{option_name('layout', 'arcs')} if it has a direction"
        )


def _twins(
    readers: NDArray[np.intp], senders: NDArray[np.intp], size: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each edge, the first that has the same ends, and the first that is its reverse or -1."""
    lower, upper = np.minimum(readers, senders), np.maximum(readers, senders)
    pairs, pair = np.unique(lower * size + upper, return_inverse=True)
    # Each pair of nodes has a slot for each direction. A loop is its own reverse.
    slot = np.where(readers < senders, 2 * pair + 1, 2 * pair)
    reverse_slot = np.where(readers > senders, 2 * pair + 1, 2 * pair)
    count = len(readers)
    first = np.full(2 * len(pairs), count)
    np.minimum.at(first, slot, np.arange(count))
    first[first == count] = -1
    return first[slot], first[reverse_slot]


def listed_edges(
    rows: Sequence[tuple[Cell, Cell, Cell]], hints: Hints, where: Callable[[int], str], matrix: bool
) -> EdgeList:
    """Edges from a source, a target and a weight each. A weight that is not given is ""."""
    edges = EdgeList.between([label(end) for row in rows for end in row[:2]])
    has_weights = any(row[2] != "" for row in rows)
    if not (matrix and has_weights):
        return replace(edges, where=where, ignores_weights=has_weights)
    grid = Grid(
        Rows.of(row[2:] for row in rows),
        range(len(rows)),
        ("weight",),
        decimal=hints.decimal_mark(),
        locate=lambda index, _: where(index),
    )
    return replace(edges, where=where, weights=grid.numbers([0])[:, 0])


def distinct_nodes(ids: Sequence[Cell]) -> list[Label]:
    nodes = [label(name) for name in ids]
    if "" in nodes:
        raise InputError(f"node {nodes.index('') + 1} has no id; give it a name or a number")
    if len(set(nodes)) < len(nodes):
        name, _ = Counter(nodes).most_common(1)[0]
        raise InputError(f"two nodes have the id {quote(str(name))}; rename one")
    return nodes
