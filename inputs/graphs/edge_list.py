"""Lists of edges. An edge from u to v carries u's position to v, so v reads u.

A row has two nodes and an optional weight. A first line with one number gives the number of nodes,
and a later line with one node adds an isolated node. A listed edge is an edge, whatever its weight.
A matrix needs a weight on every edge, and an entry that is given twice is an error.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import counted, option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.grid import Grid, listed, quote
from ..tables.numbers import Cell, as_text, is_missing, is_number, whole
from ..tables.words import fold
from .model import Label, WeightedGraph, label, natural_order

_ATTRIBUTES = re.compile(r"(?m)[ \t,]\{(?:'[^{}\n]*)?\}[ \t]*$")

# Brackets, arrows and the marks of sections show a text in some other format.
_SYNTAX = re.compile(r"[][{}()<>=:;|-]{2,}|[][{}()=:;|]|\*[A-Za-z]+|\[[A-Za-z]+\]|.*[{;]|EOF|END")


@dataclass(frozen=True)
class EdgeList:
    """Edges in the order of the file. `where(k)` gives the place of edge k, for error messages.

    `weights` are read only for a matrix. `ignores_weights` says that a graph's file has some.
    """

    sources: list[Label]
    targets: list[Label]
    weights: NDArray[np.float64] | None
    where: Callable[[int], str]
    ignores_weights: bool = False

    @cached_property
    def ends(self) -> set[Label]:
        return {*self.sources, *self.targets}

    def to_graph(self, nodes: Sequence[Label], directed: bool | None) -> WeightedGraph:
        """The graph of these edges and any further `nodes`.

        If `directed` is None it is inferred from the edges, or an error asks for the layout.
        """
        # A declared range holds every end, and may be far too long to list.
        labels = nodes if isinstance(nodes, range) else natural_order(self.ends.union(nodes))
        if not labels:
            raise InputError("it has no nodes")
        if isinstance(labels, range):
            readers = np.array(self.targets, np.intp) - labels.start
            senders = np.array(self.sources, np.intp) - labels.start
        else:
            index = {name: place for place, name in enumerate(labels)}
            readers = np.fromiter(map(index.__getitem__, self.targets), np.intp)
            senders = np.fromiter(map(index.__getitem__, self.sources), np.intp)
        keys = readers * len(labels) + senders
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        left_out: list[str] = []
        if len(first) < len(keys):
            self._check_repeats(first[group])
            left_out.append(counted(len(keys) - len(first), "repeated edge"))
        if self.ignores_weights:
            left_out.append("the weights")
        # The place in the file of each edge's reverse, or -1.
        reverse = np.full(len(keys), -1)
        if len(keys):
            distinct, turned = keys[first], senders * len(labels) + readers
            places = np.searchsorted(distinct, turned).clip(max=len(first) - 1)
            reverse = np.where(distinct[places] == turned, first[places], -1)
        if directed is None:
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
        )

    def among(self, nodes: Iterable[Label]) -> Self:
        """These edges, once it is checked that each joins two of `nodes`."""
        known = set(nodes)
        for index, ends in enumerate(zip(self.sources, self.targets, strict=True)):
            for end in ends:
                if end not in known:
                    raise InputError(
                        f"{self.where(index)} names {quote(str(end))}, which is none of the "
                        "nodes; correct it"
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


def listed_edges(
    rows: Sequence[tuple[Cell, Cell, Cell]], hints: Hints, where: Callable[[int], str], matrix: bool
) -> EdgeList:
    """Edges from a source, a target and a weight each. A weight that is not given is ""."""
    sources, targets = ([label(row[end]) for row in rows] for end in (0, 1))
    has_weights = any(row[2] != "" for row in rows)
    if not (matrix and has_weights):
        return EdgeList(sources, targets, None, where, has_weights)
    grid = Grid(
        [(weight,) for _, _, weight in rows],
        range(len(rows)),
        ("weight",),
        decimal=hints.decimal_mark(),
        locate=lambda index, _: where(index),
    )
    return EdgeList(sources, targets, grid.numbers([0])[:, 0], where)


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
    first = next((i for i, row in enumerate(grid.rows) if len(row) > 1), len(grid.rows))
    ends = [cell for row in grid.rows[first : first + 50] for cell in row[:2]]
    if any(is_number(cell) and isinstance(label(cell), str) for cell in ends):
        first = len(grid.rows)  # Fractions are no nodes, so a lone cell is a short row of a matrix.
    lone = {i for i, row in enumerate(grid.rows) if len(row) == 1 and i >= first}

    def select(indices: list[int]) -> Grid:
        rows, lines = [grid.rows[i] for i in indices], [grid.lines[i] for i in indices]
        return replace(grid, rows=rows, lines=lines)

    rest = select([i for i in range(len(grid.rows)) if i not in lone]) if lone else grid
    return rest, count, select(sorted(lone))


def table_edges(grid: Grid, columns: list[int], *, matrix: bool) -> EdgeList:
    source, target, *weight = columns
    sources, targets = _nodes(grid, source), _nodes(grid, target)
    unused = [grid.name(c) for c in range(grid.width) if c not in (source, target, *weight)]
    if grid.header and grid.width > 2:
        grid.notes.append(f"Used {listed([grid.name(source), grid.name(target)])} as the ends.")
    if unused:
        grid.notes.append(f"Left out {listed(unused)}.")
    weights = grid.numbers(weight)[:, 0] if weight and matrix else None
    return EdgeList(sources, targets, weights, grid.line, bool(weight) and not matrix)


def _nodes(grid: Grid, column: int) -> list[Label]:
    cells = grid.column(column)
    labels = {cell: label(cell) for cell in dict.fromkeys(cells)}
    numbered = 3 * sum(isinstance(name, int) for name in labels.values()) > 2 * len(labels)
    for cell, name in labels.items():
        if isinstance(name, int):
            continue
        _check_not_syntax(name, grid, cell, column)
        if numbered and re.search(r"\d", name) and not is_number(name):
            raise InputError(
                f"{grid.where(cells.index(cell), column)} holds {quote(cell)} among numbered "
                "nodes; correct it"
            )
        if name == "" or is_number(name) or (numbered and is_missing(name)):
            fault = f"holds {quote(cell)}" if name else "is empty"
            advice = "correct it, or if this is a matrix make it square"
            if is_number(name) and not is_missing(name):
                advice = "the file must hold a square matrix or a list of edges, not positions"
            raise InputError(
                f"{grid.where(cells.index(cell), column)} {fault}, but an edge needs a name or a "
                f"whole number there; {advice}"
            )
    return list(map(labels.__getitem__, cells))


def _check_not_syntax(name: str, grid: Grid, cell: Cell, column: int) -> None:
    if grid.unit == "line" and _SYNTAX.fullmatch(name):
        raise InputError(
            f"{grid.where(grid.column(column).index(cell), column)} holds {quote(cell)}, which is "
            "no node, so this is not a list of edges; see docs/files.md for the formats"
        )


def check_first_row(grid: Grid, edges: EdgeList) -> None:
    """Refuse a first row that may be an unknown header, or the counts of nodes and edges."""
    a, b = edges.sources[0], edges.targets[0]
    others = {*edges.sources[1:], *edges.targets[1:]}
    if isinstance(a, int):
        highest = max((name for name in others if isinstance(name, int)), default=a + 1)
        doubtful = b == len(grid.rows) - 1 and a in (highest, highest + 1) and a >= len(others)
    else:
        doubtful = len(grid.rows) > 2 and a not in others and b not in others
    # Without its index, pandas still numbers the columns.
    if tuple(map(as_text, grid.rows[0])) == ("0", "1", "2")[: grid.width] and grid.delimiter != " ":
        weights = [row[2] for row in grid.rows[1:100] if len(row) > 2]
        has_names = len(others) > 2 and all(isinstance(name, str) for name in others)
        doubtful |= has_names or (
            len(weights) > 2 and all(whole(weight) is None for weight in weights)
        )
        # As an edge, it would add a node 0. That is expected only at the start of a path.
        starts_path = (edges.sources + edges.targets).count(1) == 2
        doubtful |= len(others) > 2 and 0 not in others and not starts_path
        header = option_name("header", "yes")
        grid.notes.append(f"Read {grid.line(0)} as an edge; if not, give {header}.")
    if doubtful:
        raise InputError(
            f"{grid.line(0)} ({listed([str(a), str(b)])}) may be an edge or a header; "
            f"give {option_name('header', 'no')} if it is an edge, or "
            f"{option_name('header', 'yes')} to skip it"
        )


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
    for name in sorted(name for name in edges.ends if isinstance(name, str)):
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
        _check_not_syntax(str(name), lone, lone.rows[row][0], 0)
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
