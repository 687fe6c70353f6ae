"""What every reader of matrices and graphs returns: nodes, and weighted links between them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import natural
from ..tables.numbers import Cell, as_text

Label = int | str
MATRIX = "a matrix"
TRIANGLE = "one triangle of a matrix"
_NUMBER = re.compile(
    r"(?P<integer>[+-]?[0-9]{1,30})|-?[0-9]{1,15}\.0*|-?[0-9](\.[0-9]*)?[eE]\+0?[0-9]"
)


@dataclass(frozen=True)
class WeightedGraph:
    """Node `readers[k]` reads node `senders[k]` with `weights[k]`: a row, a column and a value.

    No link is there twice, and an undirected edge is there once in each direction. `form` says
    how the file gave it, and `named` whether it gave the labels. `left_out` and `notes` are for the
    line that tells the user what was read. `aliases` gives the node for each of a second set of
    names, which serve only to pair the nodes with positions. `is_mirrored` says that each edge was
    given once, with nothing to say whether it has a direction, and was taken to have none.
    """

    labels: Sequence[Label]
    readers: NDArray[np.intp]
    senders: NDArray[np.intp]
    weights: NDArray[np.float64] | None
    form: str = "an edge list"
    named: bool = True
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    aliases: dict[Label, Label] = field(default_factory=dict[Label, Label])
    is_mirrored: bool = False

    def also_called(self, names: Sequence[Label], nodes: Sequence[Label] | None = None) -> Self:
        """With `names` as the aliases of `nodes`, or of its labels, if they tell all apart."""
        aliases = dict(zip(names, nodes or self.labels, strict=True))
        is_complete = "" not in aliases and len(aliases) == len(self.labels)
        return replace(self, aliases=aliases) if is_complete else self

    def in_order(self, labels: Sequence[Label]) -> Self:
        """The same graph, with its nodes in the order of `labels`."""
        index = {name: place for place, name in enumerate(labels)}
        new = np.array([index[name] for name in self.labels], np.intp)
        return replace(self, labels=labels, readers=new[self.readers], senders=new[self.senders])

    def has_loops(self) -> bool:
        return bool((self.readers == self.senders).any())

    def both_ways(self) -> Self:
        """The same graph, with the reverse of each link that has none."""
        size = len(self.labels)
        lacks = ~np.isin(self.senders * size + self.readers, self.readers * size + self.senders)
        graph = replace(
            self,
            readers=np.append(self.readers, self.senders[lacks]),
            senders=np.append(self.senders, self.readers[lacks]),
            weights=None if self.weights is None else np.append(self.weights, self.weights[lacks]),
        )
        if not graph.is_symmetric():
            raise InputError("it gives an edge a different weight in each direction; keep one")
        return graph

    def is_symmetric(self) -> bool:
        size = len(self.labels)
        forward, back = self.readers * size + self.senders, self.senders * size + self.readers
        if self.weights is None:
            return np.array_equal(np.sort(forward), np.sort(back))
        one, other = np.argsort(forward), np.argsort(back)
        same_links = np.array_equal(forward[one], back[other])
        return same_links and np.array_equal(self.weights[one], self.weights[other])


def label(cell: Cell) -> Label:
    """An integer where the cell is one, also if numpy.savetxt wrote it as 1.000e+00."""
    text = as_text(cell)
    if text.isdecimal() and len(text) <= 30:
        return int(text)
    if number := _NUMBER.fullmatch(text):
        if number["integer"]:
            return int(text)
        if float(text) % 1 == 0:
            return int(float(text))
    return unicodedata.normalize("NFC", text)  # Both ways to store é are one node.


def is_count(labels: Sequence[Label]) -> bool:
    """Whether the labels only count, from 0 or from 1."""
    return any(list(labels) == list(range(first, first + len(labels))) for first in (0, 1))


def natural_order(labels: Iterable[Label]) -> list[Label]:
    """Numbers ascending, then names in natural order: a2 comes before a10."""
    distinct = set(labels)
    numbers = sorted([item for item in distinct if isinstance(item, int)])
    names = sorted([item for item in distinct if isinstance(item, str)])
    names.sort(key=lambda name: natural(name.casefold()))
    return [*numbers, *names]


def from_dense(array: NDArray[Any], labels: Sequence[Label] | None = None) -> WeightedGraph:
    readers, senders = np.nonzero(array)
    weights = array[readers, senders].astype(np.float64)
    nodes = labels or range(len(array))
    return WeightedGraph(nodes, readers, senders, weights, MATRIX, bool(labels))
