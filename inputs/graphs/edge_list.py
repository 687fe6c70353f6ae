"""Lists of edges. An edge from u to v carries u's position to v, so v reads u.

A row has two nodes and an optional weight. A first line with one number gives the number of nodes,
and a later line with one node adds an isolated node. A listed edge is an edge, whatever its weight.
A matrix needs a weight on every edge, and an entry that is given twice is an error.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from itertools import count as count_up
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import counted, option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.grid import Grid, listed, quote
from ..tables.numbers import Cell, as_text, is_missing, is_number, whole
from ..tables.rows import Rows
from ..tables.words import fold
from .model import Label, WeightedGraph, label, natural_order

_ATTRIBUTES = re.compile(r"(?m)[ \t,]\{(?:'[^{}\n]*)?\}[ \t]*$")

# Brackets, arrows and the marks of sections show a text in some other format.
_SYNTAX = re.compile(r"[][{}()<>=:;|-]{2,}|[][{}()=:;|]|\*[A-Za-z]+|\[[A-Za-z]+\]|.*[{;]|EOF|END")
_NOT_A_NODE = ", which is no node, so this is not a list of edges; docs/files.md has the formats"
_NOT_POSITIONS = "the file must hold a square matrix or a list of edges, not positions"
_Item = TypeVar("_Item")


def _numbered(items: Sequence[_Item]) -> tuple[list[_Item], NDArray[np.intp]]:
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
        names, places = _numbered(ends)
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


def weights_as_cells(text: str) -> str:
    """Turn NetworkX's `0 1 {'weight': 0.5}` into the table row `0 1 0.5`."""

    def cell(found: re.Match[str]) -> str:
        weight = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", found[0])
        return found[0][0] + weight[1] if weight else ""

    return _ATTRIBUTES.sub(cell, text) if "{" in text else text


def split_single_cell_rows(grid: Grid, most_nodes: int) -> tuple[Grid, int | None, Grid]:
    """Split a table into its longer rows, a declared number of nodes, and its isolated nodes.

    A row of one cell is the number of nodes if it comes first, and an isolated node later.
    """
    count = None
    if grid.width == 1 and as_text(grid.rows[0][0]).isdecimal() and len(grid.rows) > 1:
        count = int(as_text(grid.rows[0][0])[:30])
        limits.check_count(count, most_nodes, "nodes")
        grid = grid.part(1)
    is_lone = grid.rows.widths == 1
    first = len(is_lone) if is_lone.all() else int(np.argmin(is_lone))
    is_lone[:first] = False  # These are a title.
    ends = [cell for row in grid.rows[first : first + 50] for cell in row[:2]]
    if any(is_number(cell) and isinstance(label(cell), str) for cell in ends):
        is_lone[:] = False  # Fractions are no nodes, so a lone cell is a short row of a matrix.
    return grid.only(~is_lone), count, grid.only(is_lone)


def table_edges(grid: Grid, columns: list[int], *, matrix: bool) -> EdgeList:
    source, target, *weight = columns
    cells, places = _numbered(grid.rows.cells([source, target]))
    labels = list(map(label, cells))
    if fault := _first_fault(labels, is_text=grid.unit == "line"):
        place, problem = fault
        row, end = divmod(int(np.argmax(places == place)), 2)
        content = "is empty" if cells[place] == "" else f"holds {quote(cells[place])}"
        raise InputError(f"{grid.where(row, columns[end])} {content}{problem}")
    names, merged = _numbered(labels)  # 2 and 2.0 are one node.
    sources, targets = merged[places[0::2]], merged[places[1::2]]
    unused = [grid.name(c) for c in range(grid.width) if c not in (source, target, *weight)]
    if grid.header and grid.width > 2:
        grid.notes.append(f"Used {listed([grid.name(source), grid.name(target)])} as the ends.")
    if unused:
        grid.notes.append(f"Left out {listed(unused)}.")
    weights = grid.numbers(weight)[:, 0] if weight and matrix else None
    return EdgeList(names, sources, targets, grid.line, weights, bool(weight) and not matrix)


def _first_fault(labels: list[Label], *, is_text: bool) -> tuple[int, str] | None:
    """The place of the first label that can be no node, and the end of a sentence on why."""
    names = {place: name for place, name in enumerate(labels) if isinstance(name, str)}
    are_numbered = 3 * len(names) < len(labels)
    needed = ", but an edge needs a name or a whole number there; "
    for place, name in names.items():
        if is_text and _SYNTAX.fullmatch(name):
            return place, _NOT_A_NODE
        if is_number(name):
            return place, f"{needed}{_NOT_POSITIONS}"
        if are_numbered and re.search(r"\d", name):
            return place, " among numbered nodes; correct it"
        if name == "" or (are_numbered and is_missing(name)):
            return place, f"{needed}correct it, or if this is a matrix make it square"
    return None


def check_first_row(grid: Grid, edges: EdgeList) -> None:
    """Refuse a first row that may be an unknown header, or the counts of nodes and edges."""
    a, b = edges.names[int(edges.sources[0])], edges.names[int(edges.targets[0])]
    uses = np.bincount(np.append(edges.sources[1:], edges.targets[1:]), minlength=len(edges.names))
    others = dict(compress(zip(edges.names, uses.tolist(), strict=True), uses))
    if isinstance(a, int):
        highest = max((name for name in others if isinstance(name, int)), default=a + 1)
        is_doubtful = b == len(grid.rows) - 1 and a in (highest, highest + 1) and a >= len(others)
    else:
        is_doubtful = len(grid.rows) > 2 and a not in others and b not in others
    # Without its index, pandas still numbers the columns.
    if tuple(map(as_text, grid.rows[0])) == ("0", "1", "2")[: grid.width] and grid.delimiter != " ":
        is_doubtful = is_doubtful or _speaks_against_edge_0_1(grid, others)
        header = option_name("header", "yes")
        grid.notes.append(f"Read {grid.line(0)} as an edge; if not, give {header}.")
    if is_doubtful:
        raise InputError(
            f"{grid.line(0)} ({listed([str(a), str(b)])}) may be an edge or a header; "
            f"give {option_name('header', 'no')} if it is an edge, or "
            f"{option_name('header', 'yes')} to skip it"
        )


def _speaks_against_edge_0_1(grid: Grid, uses: dict[Label, int]) -> bool:
    """`uses` says how often the rows below the first name each node."""
    weights = grid.rows[1:100].column(2) if grid.width > 2 else []
    if len(weights) > 2 and all(whole(weight) is None for weight in weights):
        return True
    if len(uses) <= 2:
        return False
    # As an edge, it would add a node 0. That is expected only at the start of a path.
    adds_node = 0 not in uses and uses.get(1) != 1
    return adds_node or all(isinstance(name, str) for name in uses)


def check_skipped(above: Grid, edges: EdgeList) -> None:
    """Refuse a supposed title or header that names a node, as it is likely a mistyped edge."""
    for index, row in enumerate(above.rows):
        if not edges.ends.isdisjoint(cell for cell in row[:2] if isinstance(cell, str)):
            raise InputError(
                f"{above.line(index)} names a node, but is not written like the edges below it; "
                f"correct it, or give {option_name('header')} and the line of the header"
            )


def check_spellings(edges: EdgeList) -> None:
    """Refuse names such as Bob and bob, which would split one node in two without a word."""
    spellings: dict[str, str] = {}
    for name in (name for name in edges.names if isinstance(name, str)):
        other = spellings.setdefault(fold(name).removesuffix("."), name)
        if other != name:
            raise InputError(
                f"{quote(other)} and {quote(name)} may be one node; spell them alike, or give "
                f"{option_name('layout', 'edges')} or {option_name('layout', 'arcs')} to read the "
                "list as it is"
            )


def all_nodes(edges: EdgeList, count: int | None, lone: Grid) -> Sequence[Label]:
    """The nodes that the edges may not mention."""
    linked = edges.ends
    isolated = [label(row[0]) for row in lone.rows]
    numbered = all(isinstance(name, int) for name in linked)
    for row, name in enumerate(isolated):
        if lone.unit == "line" and _SYNTAX.fullmatch(str(name)):
            raise InputError(f"{lone.where(row, 0)} holds {quote(str(name))}{_NOT_A_NODE}")
        if name in linked or (numbered and not isinstance(name, int)):
            raise InputError(f"{lone.line(row)} is half an edge; complete it or remove it")
    known = linked | set(isolated)
    if count is None or len(known) == count:
        return isolated
    spans = (range(count), range(1, count + 1)) if numbered else ()
    fitting = [span for span in spans if all(name in span for name in known)]
    if len(fitting) == 1:
        return fitting[0]
    advice = "put each isolated node on a line of its own" if fitting else "correct it"
    raise InputError(
        f"its first line declares {count} nodes, but the edges name {len(known)}, "
        f"{'numbered from 0 or from 1' if fitting else 'and not as numbers up to that'}; {advice}"
    )
