"""A table that holds a matrix or a list of edges, and how to tell which."""

import re
from dataclasses import replace
from typing import NoReturn

import numpy as np

from ...errors import InputError
from ...wording import option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.grid import Grid, listed
from ..tables.header import find_header
from ..tables.numbers import as_text, is_numeric
from ..tables.selection import requested_columns
from ..tables.totals import check_last_name, without_totals
from ..tables.words import axis, fold, words
from .edge_columns import edge_columns, lists_entries, titled_columns
from .edge_list import (
    all_nodes,
    check_first_row,
    check_skipped,
    check_spellings,
    split_single_cell_rows,
    table_edges,
)
from .model import MATRIX, Label, WeightedGraph, from_dense, label

LAYOUTS = ("matrix", "edges", "arcs", "neighbours")
_EDGE_SUFFIXES = (".edges", ".edgelist", ".el")


def graph_from_table(grid: Grid, suffix: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """`matrix` says whether the caller wants weights, or only who is linked."""
    graph = _interpret(grid, suffix, hints, matrix=matrix)
    return replace(graph, notes=tuple(dict.fromkeys(grid.notes)))


def _interpret(grid: Grid, suffix: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    layout = hints.choice("layout", LAYOUTS)
    most_nodes = limits.MATRIX_SIZE if matrix else limits.GRAPH_NODES
    rest, count, lone = split_single_cell_rows(grid, most_nodes)
    listing = suffix in _EDGE_SUFFIXES or (
        count is not None and len(rest.rows[-1]) not in (count, count + 1)
    )
    if hints.columns is not None:
        table = find_header(rest, hints)
        chosen = requested_columns(table.header or [""] * table.width, hints.columns)
        if layout == "matrix" or len(chosen) > 3:
            table = table.select(chosen)
            return _matrix(table, hints.but(layout="matrix")) or _raise_not_square(table, layout)
        return _edges(table, hints, count, lone, matrix=matrix)
    may_be_matrix = layout == "matrix" or (layout is None and not listing)
    # Too wide for a list of edges, it is a matrix whose links the layout says to read both ways.
    is_wide = layout == "edges" and len(rest.rows[-1]) > 4
    if (may_be_matrix or is_wide) and (labelled := _labelled(rest, hints)):
        _check_matrix_size(labelled, count, lone)
        # pandas numbers the rows and columns of two or three edges in the same way.
        size = len(labelled.labels)
        is_adjacency = matrix or not labelled.has_loops()
        if layout is None and list(labelled.labels) == list(range(size)) and not is_adjacency:
            body = rest.part(-size)
            _check_not_edges(labelled, replace(body, rows=[r[1 : size + 1] for r in body.rows]))
        if may_be_matrix or not labelled.has_loops():
            return labelled
    indexed = _with_header(rest, hints)
    table = _without_index(indexed)
    is_titled = bool(titled_columns(table.header))
    if layout == "edges" and table.width > 3 and not is_titled:
        if (square := _matrix(table, hints)) and not square.has_loops():
            return square
    if layout == "matrix" or (may_be_matrix and not is_titled):
        if square := _matrix(table, hints):
            _check_matrix_size(square, count, lone)
            if layout is None:
                _check_not_edges(square, table)
            if table is not indexed and indexed.header and indexed.header[0] == "":
                index = [label(cell) for cell in indexed.column(0)]
                if all(index != list(range(first, first + len(index))) for first in (0, 1)):
                    return square.also_called(index)
            return square
        if layout or _is_truncated_matrix(table):
            _raise_not_square(table, layout)
    if layout is None and not listing and not is_titled:
        _check_not_positions(table)
    skipped = rest.part(0, len(rest.rows) - len(table.rows))
    return _edges(table, hints, count, lone, skipped, matrix=matrix)


def _raise_not_square(table: Grid, layout: str | None) -> NoReturn:
    advice = "complete it"
    if layout is None:
        advice += f", or give {option_name('layout', 'edges')} if it lists edges"
    raise InputError(
        f"it has {len(table.rows)} row(s) of {table.width} cell(s), but a matrix must be square; "
        f"{advice}"
    )


def _edges(
    table: Grid,
    hints: Hints,
    count: int | None,
    lone: Grid,
    skipped: Grid | None = None,
    *,
    matrix: bool,
) -> WeightedGraph:
    """`count` is a declared number of nodes, `lone` has isolated ones, and `skipped` a title."""
    columns = edge_columns(table, hints)
    if 0 not in columns:  # Otherwise "Total" could be the name of a node.
        table = without_totals(table)
        check_last_name(table, columns)
    edges = table_edges(table, columns, matrix=matrix)
    if hints.layout is None:
        check_spellings(edges)
    if hints.header is None:
        if table.header is None and count is None and table.unit != "entry":
            check_first_row(table, edges)
        if skipped:
            check_skipped(skipped, edges)
    nodes = all_nodes(edges, count, lone)
    # A list of every pair of nodes, each with itself too, is a matrix that was written out.
    has_every_pair = len(edges.sources) == len(set(edges.sources)) ** 2 > 1
    has_every_pair = has_every_pair and set(edges.sources) == set(edges.targets)
    if not matrix and hints.layout is None and (lists_entries(table.header) or has_every_pair):
        if len(columns) == 3:
            entries = table_edges(table, columns, matrix=True)
            return replace(entries.to_graph(nodes, directed=True), form=MATRIX)
    declared = _declared_direction(table) if hints.layout is None else None
    graph = edges.to_graph(nodes, hints.is_directed(declared))
    if matrix and not titled_columns(table.header) and not graph.is_symmetric():
        table.notes.append(
            "Put the weight of a line u, v in row v, column u; if u is the row, "
            "call the columns row, col and value."
        )
    return graph


def _without_index(table: Grid) -> Grid:
    """Drop the row labels that pandas and R write, unless they name a matrix's rows."""
    if table.header is None:
        return table
    titles = [words(name) for name in table.header]
    marked = (c for c, title in enumerate(titles) if title in ([], ["index"], ["unnamed", "0"]))
    place = 0 if table.keyed else next(marked, None)
    if place is None or table.width < (2 if table.header[place] == "" else 3):
        return table
    index = [label(cell) for cell in table.column(place)]
    # After pandas.concat, the index starts again.
    may_repeat = table.header[place] == "" and index[:1] == [0]
    is_repeated = len(set(index)) < len(index) and not may_repeat
    if is_repeated or (place and index[:2] not in ([0, 1], [1, 2])):
        return table
    if not all(isinstance(name, int) for name in index):
        others = {*map(label, table.header), *map(label, table.column(1))}
        if table.width == 2 or len(index) == table.width - 1 or not others.isdisjoint(index):
            return table
    table.notes.append(f"Left out column {place + 1}, which labels the rows.")
    return table.select([c for c in range(table.width) if c != place])


def _with_header(grid: Grid, hints: Hints) -> Grid:
    """Like `find_header`, but a first row of names above other names is kept as an edge."""
    top = grid.rows[:50]
    if hints.header is None and grid.header is None and {len(row) for row in top} == {2}:
        named = sum(not any(map(is_numeric, row)) for row in top)
        if 2 * named > len(top) > named > 1 and not titled_columns(tuple(map(as_text, top[0]))):
            return find_header(grid, Hints(header="no"))  # A few of the names are numbers.
    table = find_header(grid, hints)
    if hints.header is None and grid.header is None and not titled_columns(table.header):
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


def _check_matrix_size(graph: WeightedGraph, count: int | None, lone: Grid) -> None:
    size = len(graph.labels)
    if lone.rows:
        lone.check_width(size, "each row of the matrix")
    if count not in (None, size):
        raise InputError(f"its first line holds only {count}, above a {size}×{size} matrix")


def _labelled(grid: Grid, hints: Hints) -> WeightedGraph | None:
    """A matrix with the same labels along the top and down the side, in any order."""
    if hints.header_line() is False:
        return None
    if grid.header is not None:
        grid = replace(grid, rows=[grid.header, *grid.rows], lines=[0, *grid.lines], header=None)
    width = len(grid.rows[-1])
    if grid.rows[-1][-1] == grid.rows[0][-1] == "":
        width -= 1  # Each line ends with a delimiter.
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
    return from_dense(body.numbers([column[name] for name in down]), down)


def _matrix(table: Grid, hints: Hints) -> WeightedGraph | None:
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
            f"give {option_name('layout', 'matrix')} or {option_name('layout', 'edges')}"
        )
    if table.width == size + 1 and not any(map(is_numeric, table.column(0))):
        if size < 3 and not any(map(is_numeric, table.column(1))):
            return None
        if _has_column_labels(table.header) and size > 1 and not settled:
            raise InputError(
                "its rows and its columns have different labels; make them agree, or give "
                f"{option_name('layout', 'matrix')} to pair them in order"
            )
        labels = [label(cell) for cell in table.column(0)]
    elif table.width != size or (size <= 3 and _has_names(table)):
        return None
    elif table.header and _has_column_labels(("", *table.header)):
        labels = [label(name) for name in table.header]
    columns = list(range(table.width - size, table.width))
    # Beside R's row numbers, its titles V1, V2, … give the place of each column.
    titled = {fold(table.name(c)): c for c in columns}
    if not labels and titled.keys() == {f"v{c + 1}" for c in range(size)}:
        columns = [titled[f"v{c + 1}"] for c in range(size)]
    values = table.numbers(columns)
    return from_dense(values, labels if len(set(labels)) == size else None)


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


def _is_truncated_matrix(table: Grid) -> bool:
    """Three columns of only 0 and 1 are likelier part of a matrix than edges among two nodes."""
    cells = {as_text(cell) for row in table.rows[:100] for cell in row}
    return table.width == 3 and len(table.rows) > 1 and cells <= {"0", "1"}


def _check_not_positions(table: Grid) -> None:
    """Refuse columns named x and y, since positions in whole numbers would pass for edges."""
    if {"x", "y"} <= {axis(name) for name in table.header or ()}:
        raise InputError(
            f"its columns ({listed(table.header or ())}) look like positions, but a square matrix "
            "or a list of edges is wanted here; if they are edges, give "
            f"{option_name('layout', 'edges')}"
        )


def _check_not_edges(square: WeightedGraph, table: Grid) -> None:
    """Refuse a 2×2 or 3×3 table that could equally be a list of two or three edges."""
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
            f"give {option_name('layout', 'matrix')}, {option_name('layout', 'edges')} or "
            f"{option_name('layout', 'arcs')}"
        )


def _declared_direction(table: Grid) -> bool | None:
    """Entries by row and column have a direction, and Gephi's Type column gives one."""
    names = [fold(name) for name in table.header or ()]
    if lists_entries(table.header):
        return True
    if "type" in names:
        kinds = {fold(as_text(cell)) for cell in table.column(names.index("type"))}
        if kinds in ({"directed"}, {"undirected"}):
            return kinds == {"directed"}
        if kinds == {"directed", "undirected"}:
            raise InputError("it mixes directed and undirected edges; make them all of one kind")
    return None
