"""Which columns of a table hold the source, the target and the weight of each edge."""

from collections.abc import Sequence

from ...errors import InputError
from ...wording import counted, option_name
from ..formats.hints import Hints
from ..tables import words
from ..tables.grid import Grid, listed, quote
from ..tables.numbers import as_text, is_numeric, is_quantity
from ..tables.selection import requested_columns
from .model import Label, is_count, label


def edge_columns(grid: Grid, hints: Hints) -> list[int]:
    """The source, the target and any weight: as asked for, or as titled, or in that order."""
    titled = titled_columns(grid.header)
    if hints.columns is not None:
        chosen = requested_columns(grid.header or [""] * grid.width, hints.columns)
        if len(chosen) not in (2, 3):
            raise InputError(
                f"{option_name('columns')} must name the two ends of an edge, and then any weight"
            )
        # row,col names the target first.
        if lists_entries(grid.header) and set(chosen[:2]) == set(titled[:2]):
            chosen[:2] = titled[:2]
        return chosen
    if titled:
        return titled
    if grid.width not in (2, 3):
        raise _no_edges(grid, hints)
    if grid.width == 3:
        _check_third_column(grid)
    return list(range(grid.width))


def weight_attribute(hints: Hints) -> str:
    """Where edges have attributes, `columns` names that of the weight: source,target,cost."""
    if hints.columns is None:
        return "weight"
    names = [name.strip() for name in hints.columns.split(",")]
    if list(map(words.fold, names[:2])) != ["source", "target"] or len(names) > 3:
        raise InputError(
            f"its edges name their own ends, so {option_name('columns')} takes source,target and "
            "then the attribute that holds the weight"
        )
    return names[2] if len(names) == 3 else "weight"


def titled_columns(header: Sequence[str] | None) -> list[int]:
    """Those that a header marks, or none unless it marks one source and one target."""
    if entries := words.entry_columns(header or ()):
        return entries
    columns: list[int] = []
    for role in ("source", "target", "weight"):
        found = {c: title for c, title in enumerate(header or ()) if words.edge_role(title) == role}
        best = [c for c, title in found.items() if words.fold(title) == role] or list(found)
        if len(best) != 1:
            break
        columns += best
    return columns if len(columns) > 1 else []


def lists_entries(header: Sequence[str] | None) -> bool:
    """Whether a header is that of a matrix's entries, by row and column."""
    if header is None or not (titled := titled_columns(header)):
        return False
    return bool(words.entry_columns(header)) or words.fold(header[titled[1]]) == "row"


def _no_edges(grid: Grid, hints: Hints) -> InputError:
    shape = f"{counted(len(grid.rows), 'row')} of {counted(grid.width, 'cell')}"
    advice = "give each edge two nodes and at most a weight"
    if grid.width > 3:
        advice = f"if it lists edges, name their two ends with {option_name('columns')}"
    if grid.width > 3 and len(grid.rows) == 2 and hints.layout is None:
        advice += f", or give {option_name('layout', 'columns')} if each column is an edge"
    if grid.header is None and hints.header is None and len(grid.rows) == grid.width + 1:
        header = option_name("header", "yes")
        advice = f"give {header} if {grid.line(0)} labels a matrix's columns, or {advice}"
    return InputError(
        f"it has {shape}, which is neither a square matrix nor a plain list of edges; {advice}"
    )


def _check_third_column(grid: Grid) -> None:
    """Refuse three columns unless the last is a weight. The first may be the id of each edge."""
    for index, row in enumerate(grid.rows[:1000]):
        if not (row[2] == "" or is_numeric(row[2]) or is_quantity(row[2])):
            raise InputError(
                f"{grid.where(index, 2)} holds {quote(row[2])}, which is no weight; correct it, "
                f"or name the two ends of an edge with {option_name('columns')}"
            )
    ids, starts, ends = (list(map(label, grid.rows[:1000].column(c))) for c in range(3))
    if len(set(ends)) == 1 or not all(isinstance(end, int) for end in ends):
        return  # These can be no nodes.
    if grid.header and all(grid.header):
        # In time, tx, rx the ends come last. pandas' own titles say nothing.
        if not words.is_weight(grid.header[2]) and grid.header[2] not in ("2", "column 4"):
            raise InputError(
                f"which of {listed(grid.header)} are the two ends of an edge? Name them, and then "
                f"any weight, with {option_name('columns')}"
            )
    if _could_be_numbered_edges(ids, starts, ends):
        raise InputError(
            f"a row such as {listed([as_text(cell) for cell in grid.rows[0]])} may be an edge and "
            f"its weight, or an id and an edge; give {option_name('columns', '1,2,3')} for the "
            f"first, or {option_name('columns', '2,3')} for the second"
        )


def _could_be_numbered_edges(ids: list[Label], starts: list[Label], ends: list[Label]) -> bool:
    are_ids = is_count(ids) or (len(set(ids)) == len(ids) and set(ids).isdisjoint(starts))
    has_loops = any(start == end for start, end in zip(starts, ends, strict=True))
    return are_ids and not has_loops and not set(ends).isdisjoint(starts)
