"""A table that holds a matrix or a list of edges, and how to tell which."""

from dataclasses import replace

from ...errors import InputError
from ...wording import counted, option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..tables.grid import Grid, listed
from ..tables.header import find_header
from ..tables.numbers import Cell, as_text, is_numeric
from ..tables.rows import Rows
from ..tables.selection import requested_columns
from ..tables.totals import check_unnamed_rows, without_totals
from ..tables.words import axis, fold, words
from .edge_columns import edge_columns, lists_entries, titled_columns
from .edge_rows import (
    all_nodes,
    check_first_row,
    check_skipped,
    check_spellings,
    split_single_cell_rows,
    table_edges,
)
from .model import MATRIX, WeightedGraph, is_count, label
from .square import check_not_edges, labelled_matrix, square_matrix

LAYOUTS = ("matrix", "edges", "arcs", "neighbours", "columns")
_EDGE_SUFFIXES = (".edges", ".edgelist", ".el")
_INDEX_TITLES: tuple[list[str], ...] = ([], ["index"], ["unnamed", "0"])


def graph_from_table(grid: Grid, suffix: str, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """`matrix` says whether the caller wants weights, or only who is linked."""
    hints = hints.but(layout=hints.choice("layout", LAYOUTS))
    if hints.layout == "columns":
        grid, hints = grid.transposed(), hints.but(layout=None)
    most_nodes = limits.MATRIX_SIZE if matrix else limits.GRAPH_NODES
    cells, count, lone = split_single_cell_rows(grid, most_nodes)
    width = len(cells.rows[-1])
    is_list = suffix in _EDGE_SUFFIXES or (count is not None and width not in (count, count + 1))
    may_be_matrix = hints.layout == "matrix" or (hints.layout is None and not is_list)
    # With this layout, a matrix has the reverse of each link added.
    may_be_one_way = hints.layout == "edges" and width > 3
    graph = None
    if hints.columns is not None:
        graph = _chosen_matrix(cells, hints)
    elif may_be_matrix or may_be_one_way:
        graph = _as_matrix(cells, hints, matrix=matrix)
        if graph and may_be_one_way and (graph.has_loops() or len(graph.labels) <= 3):
            graph = None
    if graph is None:
        graph = _as_edges(cells, hints, count, lone, matrix=matrix)
    else:
        size = len(graph.labels)
        lone.check_width(size, "each row of the matrix")
        if count not in (None, size):
            raise InputError(f"its first line holds only {count}, above a {size}×{size} matrix")
    return replace(graph, notes=tuple(dict.fromkeys(grid.notes)))


def _chosen_matrix(cells: Grid, hints: Hints) -> WeightedGraph | None:
    """The matrix in the columns that were asked for, or None if they are those of edges."""
    table = find_header(cells, hints)
    chosen = requested_columns(table.header or [""] * table.width, hints.columns or "")
    if hints.layout != "matrix" and len(chosen) <= 3:
        return None
    table = table.select(chosen)
    if square := square_matrix(table, hints.but(layout="matrix")):
        return square
    raise _not_square(table, "choose a column for each row")


def _as_matrix(cells: Grid, hints: Hints, *, matrix: bool) -> WeightedGraph | None:
    """The matrix, or None if the table may list edges instead."""
    if labelled := labelled_matrix(cells, hints):
        # pandas numbers the rows and columns of two or three edges in the same way.
        size = len(labelled.labels)
        is_numbered = list(labelled.labels) == list(range(size))
        if hints.layout is None and is_numbered and not matrix and labelled.has_loops():
            check_not_edges(cells.part(-size).select(range(1, size + 1)), matrix=matrix)
        return labelled
    indexed = _with_header(cells, hints)
    table = _without_index(indexed)
    if hints.layout != "matrix" and titled_columns(table.header):
        return None
    square = square_matrix(table, hints)
    if square is None:
        if hints.layout == "matrix":
            raise _not_square(table, "complete it")
        if hints.layout is None:
            _check_could_be_edges(table)
        return None
    if hints.layout is None:
        check_not_edges(table, matrix=matrix)
    if table is not indexed and indexed.header and indexed.header[0] == "":
        index = [label(cell) for cell in indexed.column(0)]
        return square if is_count(index) else square.also_called(index)
    return square


def _not_square(table: Grid, advice: str) -> InputError:
    shape = f"{counted(len(table.rows), 'row')} of {counted(table.width, 'cell')}"
    return InputError(f"it has {shape}, but a matrix must be square; {advice}")


def _check_could_be_edges(table: Grid) -> None:
    """Refuse part of a matrix, or positions in whole numbers, which would both pass for edges."""
    layout = option_name("layout", "edges")
    cells = {as_text(cell) for row in table.rows[:100] for cell in row}
    if table.width == 3 and len(table.rows) > 1 and cells <= {"0", "1"}:
        raise _not_square(table, f"complete it, or give {layout} if it lists edges")
    if {"x", "y"} <= {axis(name) for name in table.header or ()}:
        raise InputError(
            f"its columns ({listed(table.header or ())}) look like positions, but a square matrix "
            f"or a list of edges is wanted here; if they are edges, give {layout}"
        )


def _as_edges(
    cells: Grid, hints: Hints, count: int | None, lone: Grid, *, matrix: bool
) -> WeightedGraph:
    """`count` is a declared number of nodes, and `lone` has the isolated ones."""
    if hints.columns is None:
        table = _without_index(_with_header(cells, hints))
    else:
        table = find_header(cells, hints)
    skipped = cells.part(0, len(cells.rows) - len(table.rows))
    columns = edge_columns(table, hints)
    # Otherwise "Total" could be the name of a node.
    if 0 not in columns or table.rows.cell(-1, max(columns[:2])) == "":
        table = without_totals(table)
        check_unnamed_rows(table, columns)
    edges = table_edges(table, columns, matrix=matrix)
    if hints.header is None:
        if table.header is None and count is None and table.unit != "entry":
            check_first_row(table, edges)
        check_skipped(skipped, edges)
    nodes = all_nodes(edges, count, lone)
    if hints.layout is not None:
        graph = edges.to_graph(nodes, hints.is_directed(None))
    else:
        check_spellings(edges)
        # A list of every pair of nodes, each with itself too, is a matrix that was written out.
        is_written_out = len(edges.sources) == len(edges.ends) ** 2 > 1
        if edges.ignores_weights and (lists_entries(table.header) or is_written_out):
            entries = table_edges(table, columns, matrix=True)
            return replace(entries.to_graph(nodes, directed=True), form=MATRIX)
        graph = edges.to_graph(nodes, _declared_direction(table))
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
    marked = (c for c, title in enumerate(table.header) if words(title) in _INDEX_TITLES)
    place = 0 if table.keyed else next(marked, None)
    if place is None or not _is_index(table, table.header, place):
        return table
    table.notes.append(f"Left out column {place + 1}, which labels the rows.")
    return table.select([c for c in range(table.width) if c != place])


def _is_index(table: Grid, titles: tuple[str, ...], place: int) -> bool:
    """Whether a column with the title of an index also holds one."""
    is_untitled = titles[place] == ""
    if table.width < (2 if is_untitled else 3):
        return False
    index = [label(cell) for cell in table.column(place)]
    may_repeat = is_untitled and index[:1] == [0]  # After pandas.concat, the index starts again.
    if len(set(index)) < len(index) and not may_repeat:
        return False
    if place > 0 and index[:2] not in ([0, 1], [1, 2]):
        return False
    if all(isinstance(name, int) for name in index):
        return True
    # Names may be those of a matrix's rows, or the ends of edges.
    if table.width in (2, len(index) + 1):
        return False
    return {*map(label, titles), *map(label, table.column(1))}.isdisjoint(index)


def _with_header(grid: Grid, hints: Hints) -> Grid:
    """Like `find_header`, but a first row of names above other names is kept as an edge."""
    if hints.header is not None or grid.header is not None:
        return find_header(grid, hints)
    if _mixes_names_and_numbers(grid.rows[:50]):
        return find_header(grid, Hints(header="no"))
    table = find_header(grid, hints)
    if len(table.rows) == len(grid.rows) or table.width != 2 or titled_columns(table.header):
        return table
    if not any(map(_is_name, table.rows[:50].cells([0, 1]))):
        return table
    first = next(i for i, row in enumerate(grid.rows) if len(row) > 1 and row[1] != "")
    return find_header(grid.part(first), Hints(header="no"))


def _mixes_names_and_numbers(top: Rows) -> bool:
    """Whether these are edges between names, a few of which are numbers, with no known titles."""
    if (top.widths != 2).any() or titled_columns(tuple(map(as_text, top[0]))):
        return False
    named = sum(not any(map(is_numeric, row)) for row in top)
    return named > 1 and len(top) / 2 < named < len(top)


def _is_name(cell: Cell) -> bool:
    return isinstance(label(cell), str) and not is_numeric(cell)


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
