"""What must be asked about a table of positions in which no header was found."""

import re

from ...errors import InputError
from ...wording import option_name
from ..formats.hints import Hints
from ..tables import words
from ..tables.grid import Grid, listed
from ..tables.header import numbered_columns
from ..tables.numbers import as_text, is_number, whole

_YEAR = re.compile("(19|20)[0-9][0-9]")


def check_headerless(grid: Grid, hints: Hints) -> None:
    if hints.header is None:
        _check_first_row(grid)
        _check_commented_id(grid)
    if hints.delimiter is None and hints.decimal is None:
        _check_decimal_commas(grid)


def _check_first_row(grid: Grid) -> None:
    """A header with numbers in it looks like data."""
    if len(grid.rows) < 2 or grid.unit == "entry":
        return
    first = tuple(map(as_text, grid.rows[0]))
    signs = (_titles_names, _lists_years, _has_blank_corner, _numbers_columns, _gives_size)
    if any(sign(first, grid) for sign in signs):
        raise InputError(
            f"{grid.line(0)} ({listed(first)}) may be a header or a position; give "
            f"{option_name('header', grid.lines[0])} if it is the header, or "
            f"{option_name('header', 'no')}"
        )
    if len(numbered_columns(first)) >= min(2, grid.width) and _whole_columns(first):
        header = option_name("header", "yes")
        grid.notes.append(f"Read {grid.line(0)} as a position; if not, give {header}.")


def _whole_columns(first: tuple[str, ...]) -> list[int]:
    """Where the row holds numbers, if all of them are plain digits."""
    places = [c for c, cell in enumerate(first) if is_number(cell)]
    return places if all(first[c].isdecimal() for c in places) else []


def _floats_below(grid: Grid, columns: list[int]) -> list[bool]:
    """For a sample of the cells below the first row, whether each is a number with more to it."""
    cells = map(as_text, grid.rows[1:100].cells(columns[:100]))
    return [is_number(cell) and not cell.lstrip("-").isdecimal() for cell in cells]


def _titles_names(first: tuple[str, ...], grid: Grid) -> bool:
    """As in: name, 1, 2."""
    is_title = words.is_name(first[0]) or words.is_id(first[0])
    return is_title and first[0] != grid.rows.cell(1, 0)


def _lists_years(first: tuple[str, ...], grid: Grid) -> bool:
    """As in: country, 2019, 2020."""
    has_label = not is_number(first[0])
    years = list(first[1:] if has_label else first)
    if len(years) < 2 or not all(map(_YEAR.fullmatch, years)) or years != sorted(set(years)):
        return False
    return has_label or not all(_YEAR.fullmatch(as_text(cell)) for cell in grid.rows[1])


def _has_blank_corner(first: tuple[str, ...], grid: Grid) -> bool:
    """pandas leaves the cell above its index empty."""
    if first[0] != "" or len(_whole_columns(first)) < 2:
        return False
    return "" not in grid.rows[1:100].column(0)


def _numbers_columns(first: tuple[str, ...], grid: Grid) -> bool:
    """The 0, 1, 2 that pandas gives to columns without names, or the 1, 2, 3 that people do."""
    if not (places := _whole_columns(first)):
        return False
    is_above_floats = all(_floats_below(grid, places))
    if not numbered_columns(first):
        is_count = [first[c] for c in places] == [str(c + 1) for c in range(len(places))]
        return is_count and is_above_floats and len(places) > 1 and len(grid.rows) > 3
    # Beside a name, alone or between blanks, 0 and 1 are far likelier to be a position.
    is_bare = 1 < len(places) == len(first) - first.count("") and grid.delimiter != " "
    return is_above_floats or is_bare


def _gives_size(first: tuple[str, ...], grid: Grid) -> bool:
    """The number of rows below it, and then of columns, as many programs write first."""
    count = len(grid.rows) - 1
    if count < 2 or first not in ((str(count),), (str(count), "2")):
        return False
    return any(_floats_below(grid, list(range(grid.width))))


def _check_commented_id(grid: Grid) -> None:
    """Above whole numbers, "# robot positions" may be a remark, or the titles of ids and values."""
    for line, cells, _ in grid.comments:
        fits = line < grid.lines[0] and len(cells) == grid.width > 1
        if fits and words.is_thing(as_text(cells[0])):
            if None not in map(whole, grid.rows[:1000].column(0)):
                raise InputError(
                    f"line {line} may be a remark or the header; give {option_name('header', line)}"
                    f" if it is the header, or {option_name('header', 'no')}"
                )


def _check_decimal_commas(grid: Grid) -> None:
    """Lines like 1,5 are two columns, unless their digits suggest one, as in 1,05 or 1,375."""
    if grid.delimiter != "," or grid.width != 2:
        return
    pairs = [(as_text(a), as_text(b)) for a, b in grid.rows[:1000]]
    if not all(a.lstrip("+-").isdecimal() and b.isdecimal() for a, b in pairs):
        return
    odd = [(a, b) for a, b in pairs if re.match(r"0\d", b) or a == "-0"]
    if odd or all(len(b) > max(2, len(a)) and not b.endswith("00") for a, b in pairs):
        raise InputError(
            f"{','.join((odd or pairs)[0])!r} may be one number or two; give "
            f"{option_name('decimal', 'comma')} for one, or {option_name('delimiter', 'comma')} "
            "for two"
        )
    comma = option_name("decimal", "comma")
    grid.notes.append(f"Read two numbers on each line; for one, give {comma}.")
