"""The rows of a table as edges, and the checks that they are nothing else.

A row has two nodes and an optional weight. A first line with one number gives the number of nodes,
and a later line with one node adds an isolated node.
"""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import option_name
from ..formats import size_limits as limits
from ..tables.grid import Grid, listed, quote
from ..tables.numbers import Cell, as_text, is_missing, is_number, whole
from ..tables.words import fold
from .edge_list import EdgeList, factorize
from .model import Label, label

_ATTRIBUTES = re.compile(r"(?m)[ \t,]\{(?:'[^{}\n]*)?\}[ \t]*$")

# Brackets, arrows and the marks of sections show a text in some other format.
_SYNTAX = re.compile(r"[][{}()<>=:;|-]{2,}|[][{}()=:;|]|\*[A-Za-z]+|\[[A-Za-z]+\]|.*[{;]|EOF|END")
_NOT_A_NODE = ", which is no node, so this is not a list of edges; docs/files.md has the formats"
_NOT_POSITIONS = "the file must hold a square matrix or a list of edges, not positions"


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
    cells, places = factorize(grid.rows.cells([source, target]))
    labels = list(map(label, cells))
    if fault := _first_fault(labels, places, is_text=grid.unit == "line"):
        place, problem = fault
        row, end = divmod(int(np.argmax(places == place)), 2)
        content = "is empty" if cells[place] == "" else f"holds {quote(cells[place])}"
        raise InputError(f"{grid.where(row, columns[end])} {content}{problem}")
    names, merged = factorize(labels)  # 2 and 2.0 are one node.
    if len(names) < len(labels):
        _check_leading_zeros(cells, labels)
    sources, targets = merged[places[0::2]], merged[places[1::2]]
    unused = [grid.name(c) for c in range(grid.width) if c not in (source, target, *weight)]
    if grid.header and grid.width > 2:
        grid.notes.append(f"Used {listed([grid.name(source), grid.name(target)])} as the ends.")
    if unused:
        grid.notes.append(f"Left out {listed(unused)}.")
    weights = grid.numbers(weight)[:, 0] if weight and matrix else None
    return EdgeList(names, sources, targets, grid.line, weights, bool(weight) and not matrix)


def _check_leading_zeros(cells: list[Cell], labels: list[Label]) -> None:
    """Refuse 01 beside 1, as a code with a leading zero may be meant as another node."""
    spellings: dict[Label, str] = {}
    for text, name in zip(map(as_text, cells), labels, strict=True):
        if text.isdecimal() and (other := spellings.setdefault(name, text)) != text:
            raise InputError(
                f"{quote(other)} and {quote(text)} may be one node or two; spell them alike, or "
                "rename one"
            )


def _among_numbers(labels: list[Label], places: NDArray[np.intp]) -> list[bool]:
    """For each label, whether it stands in a column whose labels are mostly whole numbers."""
    is_whole = np.array([isinstance(name, int) for name in labels])
    found = np.zeros(len(labels), bool)
    for column in places[0::2], places[1::2]:
        is_used = np.bincount(column, minlength=len(labels)) > 0
        if is_whole[is_used].mean() > 2 / 3:
            found |= is_used
    return found.tolist()


def _first_fault(
    labels: list[Label], places: NDArray[np.intp], *, is_text: bool
) -> tuple[int, str] | None:
    """The place of the first label that can be no node, and the end of a sentence on why.

    `places` gives the label of each edge's source and target in turn.
    """
    names = {place: name for place, name in enumerate(labels) if isinstance(name, str)}
    is_among_numbers = _among_numbers(labels, places)
    needed = ", but an edge needs a name or a whole number there; "
    for place, name in names.items():
        if is_text and _SYNTAX.fullmatch(name):
            return place, _NOT_A_NODE
        if is_number(name):
            return place, f"{needed}{_NOT_POSITIONS}"
        if is_among_numbers[place] and re.search(r"\d", name):
            return place, " among numbered nodes; correct it"
        if name == "" or (is_among_numbers[place] and is_missing(name)):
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
