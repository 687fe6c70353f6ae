"""A table that holds a matrix or a list of edges, and how to tell which."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..wording import named
from . import limits
from .edges import all_nodes, check_first_row, check_skipped, roles, split_lone_rows, table_edges
from .grid import Grid, listed
from .header import find_header
from .hints import Hints
from .links import Label, Links, label, of_array
from .numerals import as_text, is_numeric
from .words import axis, fold

LAYOUTS = ("matrix", "edges", "arcs")
_EDGE_SUFFIXES = (".edges", ".edgelist", ".el")


def table_links(grid: Grid, suffix: str, hints: Hints, *, matrix: bool) -> Links:
    """`matrix` says whether the caller wants weights, or only who is linked."""
    layout = hints.choice("layout", LAYOUTS)
    rest, count, lone = split_lone_rows(grid)
    listing = suffix in _EDGE_SUFFIXES or (
        count is not None and len(rest.rows[-1]) not in (count, count + 1)
    )
    may_be_matrix = layout == "matrix" or (layout is None and not listing)
    if may_be_matrix and (labelled := _labelled(rest, hints)):
        _check_whole(labelled, count, lone)
        return labelled
    table = _with_header(rest, hints)
    if may_be_matrix and (layout or not roles(table.header)):
        if square := _square(table, hints):
            _check_whole(square, count, lone)
            if layout is None:
                _check_not_edges(square, table)
            return square
        if layout or _is_cut_matrix(table):
            cure = f", or give {named('layout', 'edges')} if it lists edges" * (not layout)
            raise InputError(
                f"it has {len(table.rows)} row(s) of {table.width} cell(s), but a matrix must be "
                f"square; complete it{cure}"
            )
    if layout is None and not listing and not roles(table.header):
        _check_not_positions(table)
    edges = table_edges(table)
    if table.header is None and hints.header is None and count is None and table.unit != "entry":
        check_first_row(table, edges)
    if hints.header is None:
        check_skipped(rest.part(0, len(rest.rows) - len(table.rows)), edges)
    directed = _declared_direction(table) if layout is None else layout == "arcs"
    return edges.links(all_nodes(edges, count, lone), directed, matrix=matrix)


def array_links(array: NDArray[Any], hints: Hints, *, matrix: bool) -> Links:
    array = array.reshape(len(array), -1)
    if array.shape[1] <= 3:
        limits.check_count(array.size, limits.CELLS, "cells")
        rows = [tuple(row) for row in array.astype(np.float64).tolist()]
        grid = Grid(rows, range(len(rows)), unit="row", locate=_in_array)
        return table_links(grid, "", hints.model_copy(update={"header": "no"}), matrix=matrix)
    if len(array) != array.shape[1] or hints.choice("layout", LAYOUTS) not in (None, "matrix"):
        raise InputError(
            f"its array has the shape {array.shape}; a matrix must be square, "
            "and a list of edges has two or three columns"
        )
    for row, column in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"{_in_array(row, column)} holds {array[row, column]}; make it finite")
    return of_array(array.astype(np.float64, copy=False))


def _in_array(row: int, column: int) -> str:
    return f"row {row}, column {column} (from 0)"


def _with_header(grid: Grid, hints: Hints) -> Grid:
    """Words above words may be an edge between names, where above numbers they are a header."""
    table = find_header(grid, hints)
    if hints.header is None and grid.header is None and not roles(table.header):
        start = len(grid.rows) - len(table.rows)
        has_names = any(
            isinstance(label(cell), str) and not is_numeric(cell)
            for row in table.rows[:50]
            for cell in row[:2]
        )
        if start and table.width == 2 and has_names:
            first = next(i for i, row in enumerate(grid.rows) if len(row) > 1 and row[1] != "")
            return find_header(grid.part(first), Hints(header="no"))
    return table


def _check_whole(links: Links, count: int | None, lone: Grid) -> None:
    size = len(links.labels)
    if lone.rows:
        lone.check_width(size, "each row of the matrix")
    if count not in (None, size):
        raise InputError(f"its first line holds only {count}, above a {size}×{size} matrix")


def _labelled(grid: Grid, hints: Hints) -> Links | None:
    """A matrix with the same labels along the top and down the side, in any order."""
    if hints.header_line() is False:
        return None
    if grid.header is not None:
        grid = replace(grid, rows=[grid.header, *grid.rows], lines=[0, *grid.lines], header=None)
    width = len(grid.rows[-1]) - (grid.rows[-1][-1] == "" and grid.rows[0][-1] == "")
    start = len(grid.rows) - width
    if start < 0 or width < 3 or any(is_numeric(c) for row in grid.rows[:start] for c in row):
        return None
    top, body = grid.rows[start][:width], grid.part(start + 1)
    # The corner is empty, a word or absent. A number there makes this a row of data.
    if len(top) == width and is_numeric(top[0]):
        return None
    across, down = [label(c) for c in top[1 - width :]], [label(row[0]) for row in body.rows]
    spelling = {fold(str(name)): name for name in down}
    if set(across) != set(down):
        across = [spelling.get(fold(str(name)), name) for name in across]
    if set(across) != set(down) or len(set(down)) != len(down):
        return None
    body = find_header(body, Hints(header="no"))
    body.check_width(width, "the header")
    column = {name: place for place, name in enumerate(across, 1)}
    return of_array(body.numbers([column[name] for name in down]), down)


def _square(table: Grid, hints: Hints) -> Links | None:
    size, labels = len(table.rows), list[Label]()
    settled = hints.layout is not None
    first = tuple(map(as_text, table.rows[0]))
    # pandas numbers the columns unless told otherwise.
    numbered = size == table.width + 1 and first == tuple(map(str, range(table.width)))
    numbered = numbered and table.header is None and hints.header is None
    if numbered and (table.width > 3 or settled):
        table, size = table.part(1), size - 1
    elif numbered and _are_weights(table.part(1)):
        raise InputError(
            f"{table.line(0)} ({listed(first)}) may number the columns of a matrix or be an edge; "
            f"give {named('layout', 'matrix')} or {named('layout', 'edges')}"
        )
    if table.width == size + 1 and not any(map(is_numeric, table.column(0))):
        if size < 3 and not any(map(is_numeric, table.column(1))):
            return None
        if table.header and size > 1 and not settled:
            raise InputError(
                "its rows and its columns have different labels; make them agree, or give "
                f"{named('layout', 'matrix')} to pair them in order"
            )
        labels = [label(cell) for cell in table.column(0)]
    elif table.width != size or (size <= 3 and _has_names(table)):
        return None
    elif table.header:
        labels = [label(name) for name in table.header]
    values = table.numbers(range(table.width - size, table.width))
    return of_array(values, labels if len(set(labels)) == size else None)


def _has_names(table: Grid) -> bool:
    return table.width > 1 and not any(is_numeric(row[0]) or row[0] == "" for row in table.rows)


def _are_weights(table: Grid) -> bool:
    try:
        values = table.numbers(range(table.width))
    except InputError:
        return False
    return bool(((values >= 0) & (values <= 1)).all())


def _is_cut_matrix(table: Grid) -> bool:
    """Three columns of only 0 and 1 would be edges between two nodes."""
    cells = {as_text(cell) for row in table.rows[:100] for cell in row}
    return table.width == 3 and len(table.rows) > 1 and cells <= {"0", "1"}


def _check_not_positions(table: Grid) -> None:
    """For a table that is no square matrix. Positions in whole numbers would pass for edges."""
    if {"x", "y"} <= {axis(name) for name in table.header or ()}:
        raise InputError(
            f"its columns ({listed(table.header or ())}) look like positions, but a square matrix "
            f"or a list of edges is wanted here; if they are edges, give {named('layout', 'edges')}"
        )


def _check_not_edges(square: Links, table: Grid) -> None:
    """Two edges, or three with weights, also make a square."""
    if table.width not in (2, 3) or table.width != len(table.rows):
        return
    values = table.numbers(range(table.width))
    ends = values[:, :2]
    if (ends < 0).any() or (ends % 1).any() or np.isin(values, (0, 1)).all():
        return
    if len(np.unique(ends, axis=0)) == len(ends) and not np.allclose(values.sum(axis=1), 1):
        size = len(square.labels)
        raise InputError(
            f"it may be a {size}×{size} matrix or a list of {size} edges; "
            f"give {named('layout', 'matrix')}, {named('layout', 'edges')} or "
            f"{named('layout', 'arcs')}"
        )


def _declared_direction(table: Grid) -> bool | None:
    """Entries by row and column have a direction, and Gephi's Type column gives one."""
    names = [fold(name) for name in table.header or ()]
    if "row" in names and roles(table.header):
        return True
    if "type" in names:
        kinds = {fold(as_text(cell)) for cell in table.column(names.index("type"))}
        if kinds in ({"directed"}, {"undirected"}):
            return kinds == {"directed"}
        if kinds == {"directed", "undirected"}:
            raise InputError("it mixes directed and undirected edges; make them all of one kind")
    return None
