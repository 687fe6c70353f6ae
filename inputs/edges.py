"""Lists of edges. An edge from u to v carries u's position to v, so v reads u."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..wording import named
from . import limits, words
from .grid import Grid, Row, listed, quote
from .links import Label, Links, in_order, label
from .numerals import as_text, is_missing, is_number

_ATTRIBUTES = re.compile(r"(?m)[ \t,]\{(?:'[^{}\n]*)?\}[ \t]*$")


@dataclass(frozen=True)
class Edges:
    """Edges as a file lists them. `where` names the place of one, for errors."""

    sources: list[Label]
    targets: list[Label]
    weights: NDArray[np.float64] | None
    where: Callable[[int], str]

    def links(self, nodes: Iterable[Label], directed: bool | None, *, matrix: bool) -> Links:
        """With `directed` None, the direction comes from the edges or the user is asked."""
        labels = in_order({*nodes, *self.sources, *self.targets})
        if not labels:
            raise InputError("it has no nodes")
        index = {name: place for place, name in enumerate(labels)}
        senders, readers = (
            np.array([index[name] for name in ends], np.intp)
            for ends in (self.sources, self.targets)
        )
        values = np.ones(len(senders)) if self.weights is None else self.weights
        origin = np.arange(len(senders))
        if directed is None:
            directed = self._is_directed(readers, senders, len(labels), matrix)
        if not directed:
            back = readers != senders
            readers, senders = np.r_[readers, senders[back]], np.r_[senders, readers[back]]
            values, origin = np.r_[values, values[back]], np.r_[origin, origin[back]]
        keys = readers * len(labels) + senders
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        for clash in np.flatnonzero(values != values[first][group])[:1]:
            a, b = sorted((int(origin[first[group[clash]]]), int(origin[clash])))
            raise InputError(
                f"{self.where(a)} and {self.where(b)} give one edge different weights; keep one"
            )
        if matrix and self.weights is not None:
            self._check_repeats(keys[: len(self.sources)])
        kept = first[values[first] != 0]
        weights = None if self.weights is None else values[kept]
        return Links(labels, readers[kept], senders[kept], weights)

    def _check_repeats(self, keys: NDArray[np.intp]) -> None:
        """Some programs add the weights of a repeated edge and some keep one."""
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        for again in np.flatnonzero(first[group] != np.arange(len(keys)))[:1]:
            raise InputError(
                f"{self.where(int(again))} repeats {self.where(int(first[group[again]]))}; "
                "keep one, with the whole weight"
            )

    def _is_directed(
        self, readers: NDArray[np.intp], senders: NDArray[np.intp], size: int, matrix: bool
    ) -> bool:
        loops = readers == senders
        mirrored = np.isin(senders * size + readers, readers * size + senders)
        if mirrored.all():
            return True  # Each direction has its own line, so there is nothing to add.
        if not mirrored[~loops].any() and (not matrix or self.weights is None):
            return False
        raise InputError(
            f"the edge at {self.where(int(np.argmin(mirrored)))} is listed one way only; give "
            f"{named('layout', 'edges')} if each edge works both ways, or "
            f"{named('layout', 'arcs')} if it has a direction"
        )


def weights_as_cells(text: str) -> str:
    """NetworkX ends each edge with its attributes: 0 1 {'weight': 0.5}."""

    def cell(found: re.Match[str]) -> str:
        weight = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", found[0])
        return found[0][0] + weight[1] if weight else ""

    return _ATTRIBUTES.sub(cell, text) if "{" in text else text


def roles(header: Sequence[str] | None) -> dict[str, int]:
    """The columns that a header marks as source, target and weight, if it marks both ends."""
    found: dict[str, int] = {}
    for column, name in enumerate(header or ()):
        if role := words.edge_role(name):
            found.setdefault(role, column)
    return found if "source" in found and "target" in found else {}


def split_lone_rows(grid: Grid) -> tuple[Grid, int | None, Grid]:
    """Rows of one cell: the number of nodes if it comes first, and after that isolated nodes."""

    def is_lone(row: Row) -> bool:
        return len(row) == 1

    count = None
    if is_lone(grid.rows[0]) and as_text(grid.rows[0][0]).isdecimal() and len(grid.rows) > 1:
        count = int(as_text(grid.rows[0][0])[:30])
        limits.check_count(count, limits.MATRIX_SIZE, "nodes")
        grid = grid.part(1)
    first = next((i for i, row in enumerate(grid.rows) if not is_lone(row)), len(grid.rows))
    ends = [cell for row in grid.rows[first : first + 50] for cell in row[:2]]
    if any(is_number(cell) and isinstance(label(cell), str) for cell in ends):
        first = len(grid.rows)  # Fractions are no nodes, so a lone cell is a short row of a matrix.
    lone = {i for i in range(first, len(grid.rows)) if is_lone(grid.rows[i])}

    def select(indices: list[int]) -> Grid:
        rows, lines = [grid.rows[i] for i in indices], [grid.lines[i] for i in indices]
        return replace(grid, rows=rows, lines=lines)

    rest = select([i for i in range(len(grid.rows)) if i not in lone]) if lone else grid
    return rest, count, select(sorted(lone))


def table_edges(grid: Grid) -> Edges:
    columns = roles(grid.header)
    if not columns:
        if grid.width not in (2, 3):
            raise InputError(
                f"it has {len(grid.rows)} row(s) of {grid.width} cell(s), which is neither a "
                "square matrix nor a list of edges; give each edge two nodes and at most a weight, "
                "or call the columns source, target and weight"
            )
        columns = dict(zip(("source", "target", "weight"), range(grid.width), strict=False))
    sources, targets = (_nodes(grid, columns[end]) for end in ("source", "target"))
    weights = grid.numbers([columns["weight"]])[:, 0] if "weight" in columns else None
    return Edges(sources, targets, weights, grid.line)


def _nodes(grid: Grid, column: int) -> list[Label]:
    cells = grid.column(column)
    labels = {cell: label(cell) for cell in dict.fromkeys(cells)}
    numbered = 3 * sum(isinstance(name, int) for name in labels.values()) > 2 * len(labels)
    for cell, name in labels.items():
        if isinstance(name, int):
            continue
        if numbered and re.search(r"\d", name) and not is_number(name):
            raise InputError(
                f"{grid.where(cells.index(cell), column)} holds {quote(cell)} among numbered "
                "nodes; correct it"
            )
        if name == "" or is_number(name) or (numbered and is_missing(name)):
            fault = f"holds {quote(cell)}" if name else "is empty"
            cure = "correct it, or if this is a matrix make it square"
            if is_number(name) and not is_missing(name):
                cure = "the file must hold a square matrix or a list of edges, not positions"
            raise InputError(
                f"{grid.where(cells.index(cell), column)} {fault}, but an edge needs a name or a "
                f"whole number there; {cure}"
            )
    return [labels[cell] for cell in cells]


def check_first_row(grid: Grid, edges: Edges) -> None:
    """With no header found, the first row may still be one, or may count nodes and edges."""
    a, b = edges.sources[0], edges.targets[0]
    others = {*edges.sources[1:], *edges.targets[1:]}
    if isinstance(a, int):
        highest = max((name for name in others if isinstance(name, int)), default=a + 1)
        doubtful = b == len(grid.rows) - 1 and a in (highest, highest + 1) and a >= len(others)
    else:
        doubtful = len(grid.rows) > 2 and a not in others and b not in others
    if doubtful:
        raise InputError(
            f"{grid.line(0)} ({listed([str(a), str(b)])}) may be an edge or a header; "
            f"give {named('header', 'no')} if it is an edge, or {named('header', 'yes')} to skip it"
        )


def check_skipped(above: Grid, edges: Edges) -> None:
    """A title or header that names a node is an edge with a flaw in it."""
    nodes = {*edges.sources, *edges.targets}
    for index, row in enumerate(above.rows):
        if not nodes.isdisjoint(row[:2]):
            raise InputError(
                f"{above.line(index)} names a node, but is not written like the edges below it; "
                f"correct it, or give {named('header')} and the line of the header"
            )


def all_nodes(edges: Edges, count: int | None, lone: Grid) -> Iterable[Label]:
    """The nodes that the edges may not mention."""
    linked = {*edges.sources, *edges.targets}
    isolated = [label(row[0]) for row in lone.rows]
    numbered = all(isinstance(name, int) for name in linked)
    for row, name in enumerate(isolated):
        if name in linked or (numbered and not isinstance(name, int)):
            raise InputError(f"{lone.line(row)} is half an edge; complete it or remove it")
    known = linked | set(isolated)
    if count is None or len(known) == count:
        return isolated
    fitting = (
        [r for r in (range(count), range(1, count + 1)) if all(n in r for n in known)]
        if numbered
        else []
    )
    if len(fitting) == 1:
        return fitting[0]
    cure = "put each isolated node on a line of its own" if fitting else "correct it"
    raise InputError(
        f"its first line declares {count} nodes, but the edges name {len(known)}, "
        f"{'numbered from 0 or from 1' if fitting else 'and not as numbers up to that'}; {cure}"
    )
