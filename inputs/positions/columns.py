"""Which columns of a table are coordinates, and which one names the agents."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ...errors import InputError
from ...wording import option_name
from ..graphs.model import is_count
from ..tables import words
from ..tables.grid import Grid, listed
from ..tables.numbers import Cell, as_text, is_number, is_numeric, is_quantity, whole
from .titles import named_coordinates

_SAMPLE = 1000
_LIST = re.compile(r"(\w+ ?)?[\[({]+ *[-+.\d][^,; ]*[,; ]+[-+.\d]|\[(np\.|[-+.\d]+\]$)")
COUNTS_ROWS = "it counts the rows"


def detect_columns(grid: Grid, *, has_preamble: bool) -> tuple[list[int], dict[int, str]]:
    """The coordinate columns, and the reason for leaving out each of the others.

    `has_preamble` says that the file also holds lines that were skipped, such as a title.
    """
    reasons = {c: why for c in range(grid.width) if (why := _reason_to_exclude(grid, c))}
    left = [c for c in range(grid.width) if c not in reasons]
    if grid.header and (named := named_coordinates(grid.header, left)):
        reasons |= {c: "not a coordinate" for c in left if c not in named}
        return named, {c: why for c, why in reasons.items() if c not in named}
    _check_no_lists(grid, [c for c, why in reasons.items() if why == "text"])
    if not left:
        raise _no_coordinates(grid, reasons)
    spare = [c for c in left if words.is_metadata(grid.name(c))]
    if len(spare) < len(left):
        reasons |= dict.fromkeys(spare, "not a coordinate")
        left = [c for c in left if c not in spare]
    if len(left) > 1 and _is_row_number(grid, left):
        reasons[left.pop(0)] = COUNTS_ROWS
    if grid.header is None and (has_preamble or set(reasons.values()) - {"empty"}):
        _check_few_columns(left)
    return left, reasons


def _check_few_columns(numeric: list[int]) -> None:
    """Logs, missions and benchmarks have no header, and flags and times among their numbers."""
    if len(numeric) > 3:
        raise InputError(
            f"it has no header, and not all of its {len(numeric)} columns of numbers may be "
            f"coordinates; choose some with {option_name('columns')}, or give "
            f"{option_name('columns', _column_numbers(numeric))} for all"
        )


def _check_no_lists(grid: Grid, columns: list[int]) -> None:
    for column in columns:
        if _LIST.match(as_text(grid.rows.cell(0, column))):
            raise InputError(
                f"{grid.where(0, column)} holds a list in one cell; give each coordinate a column "
                f"of its own, or choose other columns with {option_name('columns')}"
            )


def _no_coordinates(grid: Grid, reasons: dict[int, str]) -> InputError:
    if len(grid.rows) == 1 and "text" in reasons.values():
        return InputError("it has one row and no numbers; add a row for each agent")
    why = listed([f"{grid.name(c)}: {why}" for c, why in reasons.items()])
    advice = "give each agent a row of numbers"
    if grid.delimiter is not None:
        advice += f", or check {option_name('delimiter')}"
    return InputError(f"no column holds coordinates ({why}); {advice}")


def _reason_to_exclude(grid: Grid, column: int) -> str | None:
    if grid.header and words.is_name(grid.header[column]):
        return "names"
    sample = grid.rows[:_SAMPLE].column(column)
    if _is_titled_as_id(grid, column) and not any(map(_is_fraction, sample)):
        return "an id"
    if any(map(is_numeric, sample)):
        return None
    cells = set(grid.column(column))
    if any(is_numeric(cell) or is_quantity(cell) for cell in cells):
        return None
    if cells != {""}:
        return "text"
    # With no header, a gap among numbers is a missing coordinate, unless tabs only align them.
    is_gap = grid.unit == "entry" or (column > 0 and grid.delimiter in (",", ";"))
    return None if grid.header is None and is_gap else "empty"


def _is_fraction(cell: Cell) -> bool:
    return is_number(cell) and whole(cell) is None


def _is_titled_as_id(grid: Grid, column: int) -> bool:
    if grid.header is None:
        return False
    if title := grid.header[column]:
        return words.is_id(title)
    # pandas gives no title to any level of its index.
    is_leading = not any(grid.header[:column]) and grid.width > 1
    return is_leading and (column == 0 or any(grid.header))


def _is_row_number(grid: Grid, numeric: list[int]) -> bool:
    """Whether the first numeric column is an id with no header. Raises if that is unclear.

    It is one if it counts at least five rows, in plain integers from 0 or 1, beside two or more
    columns that hold some fractions.
    """
    first, rest = numeric[0], numeric[1:]
    if not (ids := _possible_ids(grid, first)):
        return False
    sample = grid.rows[:_SAMPLE]
    # Few programs write an id as 1.0, though JSON and workbooks do not keep the difference.
    is_plain = all(as_text(cell).isdecimal() for cell in sample.column(first))
    has_fractions = None in map(whole, sample.cells(rest[:10]))
    is_likely = is_count(ids) and len(ids) >= 5 and len(rest) > 1 and has_fractions
    if is_likely and is_plain:
        return True
    if is_likely or (is_plain and _looks_like_ids(ids, has_fractions=has_fractions)):
        without, with_id = _column_numbers(rest), _column_numbers(numeric)
        raise InputError(
            f"{grid.name(first)} runs {listed([str(i) for i in ids[:3]])}, so it may be an id or "
            f"a coordinate; give {option_name('columns', without)} to leave it out, or "
            f"{option_name('columns', with_id)} to keep it"
        )
    if is_count(ids) and len(ids) >= 2:
        grid.notes.append(id_note(grid.name(first)))
    return False


def _possible_ids(grid: Grid, column: int) -> list[int]:
    """A sample of the column, if its place, its title and its numbers could be those of ids."""
    if column > 1 or (grid.header and re.search(r"\d", grid.header[column])):
        return []
    ids: list[int] = []
    for cell in grid.rows[:_SAMPLE].column(column):
        number = whole(cell)
        if number is None or not 0 <= number < 1e19:
            return []
        text = as_text(cell)
        ids.append(int(text) if text.isdecimal() else number)  # A float would round a long id.
    return ids


def _looks_like_ids(ids: list[int], *, has_fractions: bool) -> bool:
    """A short count, a shuffled run of numbers, or rising numbers beside fractions."""
    if len(ids) < 5:
        return len(ids) >= 3 and is_count(ids)
    is_run = sorted(ids) == list(range(min(ids), min(ids) + len(ids)))
    return is_run or (has_fractions and all(a < b for a, b in pairwise(ids)))


def id_note(column: str) -> str:
    return f"If {column} is an id, leave it out with {option_name('columns')}."


def _column_numbers(columns: list[int]) -> str:
    """2,3 for a few columns, and 2-40 for a long run."""
    if len(columns) > 6 and columns[-1] - columns[0] == len(columns) - 1:
        return f"{columns[0] + 1}-{columns[-1] + 1}"
    return ",".join(str(column + 1) for column in columns)


def identifiers(
    grid: Grid, chosen: Sequence[int], counter: int | None
) -> tuple[tuple[str, ...], ...]:
    """The name and id columns that tell all rows apart, with the names first."""
    found = _label_columns(grid, sorted(set(range(grid.width)) - set(chosen)))
    distinct: list[tuple[str, ...]] = []
    for column in found if counter is None else [*found, counter]:
        names = tuple(map(as_text, grid.column(column)))
        if "" not in names and len(set(names)) == len(names):
            distinct.append(names)
        elif any(names) and not distinct:
            grid.notes.append(f"{grid.name(column)} has gaps or repeats, so it names no agents.")
    return tuple(distinct)


def _label_columns(grid: Grid, spare: list[int]) -> list[int]:
    """Those of the spare columns that are titled as names or ids, or else the first, if text."""
    titles = {c: grid.header[c] for c in spare} if grid.header else {}
    names = [c for c, title in titles.items() if words.is_name(title)]
    ids = [c for c, title in titles.items() if words.is_id(title) or (c == 0 and not title)]
    if names or ids or not spare:
        return names + ids
    is_text = not is_numeric(grid.rows.cell(0, spare[0]))
    return spare[:1] if is_text and (spare[0] == 0 or not grid.header) else []
