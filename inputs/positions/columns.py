"""Which columns of a table are coordinates, and which one names the agents."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ...errors import InputError
from ...wording import option_name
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
    for column in (c for c, why in reasons.items() if why == "text"):
        if _LIST.match(as_text(grid.rows[0][column])):
            raise InputError(
                f"{grid.where(0, column)} holds a list in one cell; give each coordinate a column "
                f"of its own, or choose other columns with {option_name('columns')}"
            )
    if not left and len(grid.rows) == 1 and "text" in reasons.values():
        raise InputError("it has one row and no numbers; add a row for each agent")
    if not left:
        why = listed([f"{grid.name(c)}: {why}" for c, why in reasons.items()])
        advice = "give each agent a row of numbers"
        if grid.delimiter is not None:
            advice += f", or check {option_name('delimiter')}"
        raise InputError(f"no column holds coordinates ({why}); {advice}")
    spare = [c for c in left if words.is_metadata(grid.name(c))]
    if len(spare) < len(left):
        reasons |= dict.fromkeys(spare, "not a coordinate")
        left = [c for c in left if c not in spare]
    if len(left) > 1 and _is_row_number(grid, left):
        reasons[left.pop(0)] = COUNTS_ROWS
    # Logs, missions and benchmarks look like this, and keep flags and times among their numbers.
    is_plain = not has_preamble and set(reasons.values()) <= {"empty"}
    if grid.header is None and len(left) > 3 and not is_plain:
        raise InputError(
            f"it has no header, and not all of its {len(left)} columns of numbers may be "
            f"coordinates; choose some with {option_name('columns')}, or give "
            f"{option_name('columns', _column_numbers(left))} for all"
        )
    return left, reasons


def _reason_to_exclude(grid: Grid, column: int) -> str | None:
    name = grid.header[column] if grid.header else ""
    sample = [row[column] for row in grid.rows[:_SAMPLE]]
    if words.is_name(name):
        return "names"
    fractions = any(is_number(cell) and whole(cell) is None for cell in sample)
    # pandas gives no title to any level of its index.
    titles = grid.header or ("none",)
    unnamed = not name and not any(titles[: column + 1]) and grid.width > 1
    unnamed = unnamed and (column == 0 or any(titles))
    if (words.is_id(name) or unnamed) and not fractions:
        return "an id"
    cells = grid.column(column) if not any(map(is_numeric, sample)) else sample
    if any(is_numeric(cell) or is_quantity(cell) for cell in dict.fromkeys(cells)):
        return None
    if any(cell != "" for cell in cells):
        return "text"
    # With no header, a gap among numbers is a missing coordinate, unless tabs only align them.
    gap = grid.unit == "entry" or (column > 0 and grid.delimiter in (",", ";"))
    return None if grid.header is None and gap else "empty"


def _is_row_number(grid: Grid, numeric: list[int]) -> bool:
    """Whether the first numeric column is an id with no header. Raises if that is unclear.

    It is one if it counts at least five rows, in plain integers from 0 or 1, beside two or more
    columns that hold some fractions.
    """
    first, rest = numeric[0], numeric[1:]
    if first > 1 or (grid.header and re.search(r"\d", grid.header[first])):
        return False
    cells = [row[first] for row in grid.rows[:_SAMPLE]]
    ids = [number for number in map(whole, cells) if number is not None and 0 <= number < 1e19]
    if len(ids) < len(cells):
        return False
    # Few programs write an id as 1.0, though JSON and workbooks do not keep the difference.
    is_plain = all(as_text(cell).isdecimal() for cell in cells)
    ids = [int(as_text(cell)) for cell in cells] if is_plain else ids
    counts = min(ids) in (0, 1) and ids == list(range(ids[0], ids[0] + len(ids)))
    fractions = any(whole(row[c]) is None for row in grid.rows[:_SAMPLE] for c in rest[:10])
    is_likely = counts and len(ids) >= 5 and len(rest) > 1 and fractions
    if is_likely and is_plain:
        return True
    run = sorted(ids) == list(range(min(ids), min(ids) + len(ids)))
    rising = all(a < b for a, b in pairwise(ids))
    is_possible = (counts and len(ids) >= 3) or (len(ids) >= 5 and (run or (rising and fractions)))
    if is_likely or (is_plain and is_possible):
        without, with_id = _column_numbers(rest), _column_numbers(numeric)
        raise InputError(
            f"{grid.name(first)} runs {listed([str(i) for i in ids[:3]])}, so it may be an id or "
            f"a coordinate; give {option_name('columns', without)} to leave it out, or "
            f"{option_name('columns', with_id)} to keep it"
        )
    if counts and len(ids) >= 2:
        grid.notes.append(id_note(grid.name(first)))
    return False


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
    taken = set(chosen)
    spare = [c for c in range(grid.width) if c not in taken]
    if grid.header:
        titles = grid.header
        found = [c for c in spare if words.is_name(titles[c])]
        found += [c for c in spare if words.is_id(titles[c]) or (c == 0 and not titles[c])]
    else:
        found = list[int]()
    first: list[Cell] = [grid.rows[0][c] for c in spare[:1]]
    if not found and first and not is_numeric(first[0]) and (spare[0] == 0 or not grid.header):
        found = spare[:1]
    distinct: list[tuple[str, ...]] = []
    for column in found if counter is None else [*found, counter]:
        names = tuple(map(as_text, grid.column(column)))
        if "" not in names and len(set(names)) == len(names):
            distinct.append(names)
        elif any(names) and not distinct:
            grid.notes.append(f"{grid.name(column)} has gaps or repeats, so it names no agents.")
    return tuple(distinct)
