"""A table as a square matrix, with labels along its top, down its side, both or neither."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...wording import option_name
from ..formats.hints import Hints
from ..tables.grid import Grid, listed, quote
from ..tables.header import find_header
from ..tables.numbers import as_text, is_numeric
from ..tables.rows import Rows
from ..tables.words import fold, is_total
from .model import Label, WeightedGraph, from_dense, label


def labelled_matrix(grid: Grid, hints: Hints) -> WeightedGraph | None:
    """A matrix with the same labels along the top and down the side, in any order."""
    if hints.header_line() is False:
        return None
    if grid.header is not None:
        rows = Rows.of([grid.header, *grid.rows])
        grid = replace(grid, rows=rows, lines=[0, *grid.lines], header=None)
    width = len(grid.rows[-1])
    if grid.rows[-1][-1] == grid.rows[0][-1] == "":
        width -= 1  # Each line ends with a delimiter.
    start = len(grid.rows) - width
    _check_no_totals(grid, width)
    if start < 0 or width < 3 or any(is_numeric(c) for row in grid.rows[:start] for c in row):
        return None
    top, body = grid.rows[start][:width], grid.part(start + 1)
    # The corner is empty, a word or absent. A number there makes this a row of data.
    if len(top) == width and is_numeric(top[0]):
        return None
    down = list(map(label, body.column(0)))
    across = _spelled_as(down, list(map(label, top[1 - width :])))
    if set(across) != set(down) or len(set(down)) != len(down):
        return None
    body = find_header(body, Hints(header="no"))
    body.check_width(width, "the header")
    column = {name: place for place, name in enumerate(across, 1)}
    return from_dense(body.numbers([column[name] for name in down]), down)


def _check_no_totals(grid: Grid, width: int) -> None:
    """Refuse a matrix's row of totals. With a column of totals too, it would pass for a node."""
    if width < 4 or len(grid.rows) < width:
        return
    name, *values = map(as_text, grid.rows[-1][:width])
    if not (is_total(name) or name == "All") or not all(map(is_numeric, values)):
        return  # pandas calls its margins All.
    last_node = grid.rows.cell(-2, 0)
    if any(last_node in top[1:] for top in grid.rows[-width - 1 : 1 - width]):
        raise InputError(
            f"{grid.line(-1)} is labelled {quote(name)}, so it may hold totals; remove it and any "
            "such column if it does, and rename it if not"
        )


def _spelled_as(down: list[Label], across: list[Label]) -> list[Label]:
    """The labels along the top may differ in case from those down the side."""
    if set(across) == set(down):
        return across
    spelling = {fold(str(name)): name for name in down}
    return [spelling.get(fold(str(name)), name) for name in across]


def square_matrix(table: Grid, hints: Hints) -> WeightedGraph | None:
    """A matrix with labels on one side at most, or None if the table has another shape."""
    if table.header is None and hints.header is None:
        table = _without_column_numbers(table, hints)
    size, labels = len(table.rows), list[Label]()
    if table.width == size + 1 and not any(map(is_numeric, table.column(0))):
        if size < 3 and not any(map(is_numeric, table.column(1))):
            return None  # These are edges between names.
        if _has_column_labels(table.header) and size > 1 and hints.layout is None:
            raise InputError(
                "its rows and its columns have different labels; make them agree, or give "
                f"{option_name('layout', 'matrix')} to pair them in order"
            )
        labels = list(map(label, table.column(0)))
    elif table.width != size or (size <= 3 and _has_names(table)):
        return None
    elif table.header and _has_column_labels(("", *table.header)):
        labels = list(map(label, table.header))
    columns = range(table.width - size, table.width)
    values = table.numbers(columns if labels else _in_order_of_titles(table, columns))
    return from_dense(values, labels if len(set(labels)) == size else None)


def _without_column_numbers(table: Grid, hints: Hints) -> Grid:
    """pandas numbers the columns unless told otherwise."""
    first = tuple(map(as_text, table.rows[0]))
    if len(table.rows) != table.width + 1 or first != tuple(map(str, range(table.width))):
        return table
    if table.width > 3 or hints.layout is not None:
        return table.part(1)
    if _are_weights(table.part(1)):
        raise InputError(
            f"{table.line(0)} ({listed(first)}) may number the columns of a matrix or be an edge; "
            f"give {option_name('layout', 'matrix')} or {option_name('layout', 'edges')}"
        )
    return table


def _in_order_of_titles(table: Grid, columns: range) -> Sequence[int]:
    """Beside R's row numbers, its titles V1, V2, … give the place of each column."""
    titled = {fold(table.name(c)): c for c in columns}
    titles = [f"v{number}" for number in range(1, len(columns) + 1)]
    return [titled[title] for title in titles] if titled.keys() == set(titles) else columns


def _has_column_labels(header: tuple[str, ...] | None) -> bool:
    """Whether the columns after the first have titles other than those a program makes up."""
    if header is None:
        return False
    is_count = header[1:] == tuple(map(str, range(len(header) - 1)))
    return not is_count and not all(
        re.fullmatch(r"column \d+|[Vv]\d+", name) for name in header[1:]
    )


def _has_names(table: Grid) -> bool:
    return table.width > 1 and not any(is_numeric(row[0]) or row[0] == "" for row in table.rows)


def _are_weights(table: Grid) -> bool:
    try:
        values = table.numbers(range(table.width))
    except InputError:
        return False
    return bool(((values >= 0) & (values <= 1)).all())


def check_not_edges(table: Grid, *, matrix: bool) -> None:
    """Refuse a square table that could equally be a list of edges, with further columns."""
    size = table.width
    if size == 1 or size != len(table.rows) or (size > 3 and matrix):
        return
    values = table.numbers(range(size))
    ends = values[:, :2]
    if (ends < 0).any() or (ends % 1).any() or np.isin(values, (0, 1)).all():
        return
    if len(np.unique(ends, axis=0)) < size or np.allclose(values.sum(axis=1), 1):
        return
    if size <= 3:
        cure = f"{option_name('layout', 'edges')} or {option_name('layout', 'arcs')}"
    elif values.diagonal().any() and not np.array_equal(values, values.T):
        cure = f"or name the two ends of an edge with {option_name('columns')}"
    else:
        return
    raise InputError(
        f"it may be a {size}×{size} matrix or a list of {size} edges; "
        f"give {option_name('layout', 'matrix')}, {cure}"
    )
