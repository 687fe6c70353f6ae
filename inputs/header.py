"""Telling a table's header from the title above it and the data below it.

A row that holds numbers is never dropped on a guess: it is data, or the user is asked.
"""

from collections import Counter
from dataclasses import replace

from ..errors import InputError
from . import words
from .grid import Grid, Row, listed
from .hints import Hints
from .numerals import Cell, as_text, is_number, is_numeric, is_quantity

_PREAMBLE = 50
_SAMPLE = 200


def find_header(grid: Grid, hints: Hints) -> Grid:
    """The data rows, all of one width, with their header if they have one."""
    wanted = hints.header_line()
    if grid.header is None and wanted is None:
        grid = _detect(grid)
    elif wanted is not None and wanted is not False:
        grid = _take(grid, wanted)
    return _rectangular(grid)


def _texts(row: Row) -> tuple[str, ...]:
    return tuple(map(as_text, row))


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _known(row: Row) -> int:
    return sum(words.is_known(cell) for cell in row[:100] if isinstance(cell, str))


def _take(grid: Grid, wanted: bool | int) -> Grid:
    line = grid.lines[0] if wanted is True else wanted
    rows = dict(grid.comments) | dict(zip(grid.lines[:10_000], grid.rows, strict=False))
    if line not in rows:
        raise InputError(f"--header names {grid.unit} {line}, which holds nothing")
    start = sum(number <= line for number in grid.lines[:10_000])
    return replace(grid.part(start), header=_texts(rows[line]))


def _is_data(cell: Cell) -> bool:
    return is_numeric(cell) or is_quantity(cell)


def _detect(grid: Grid) -> Grid:
    sample = [row for row in grid.rows[:_SAMPLE] if any(map(_is_data, row))]
    if not sample:
        return _detect_in_text(grid)
    body = sample[len(sample) // 2 :][: max(3, 20_000 // len(sample[-1]))]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    numeric = [c for c in range(width) if 2 * sum(_is_data(row[c]) for row in body) >= len(body)]

    def is_wordy(row: Row) -> bool:
        return not any(map(_is_data, row)) or _is_units(row, numeric)

    def is_full(row: Row) -> bool:
        return len(row) == width and all(row[c] != "" for c in numeric if c or width == 1)

    def is_remark(row: Row) -> bool:
        """Such as "Run 5" or "Agents:,3": it opens with a word, and is not shaped like the data."""
        if _is_data(row[0]):
            return len(row) != width and _filled(row) == 1
        labelled = as_text(row[0]).endswith((":", "="))
        return labelled or len(row) != width or not any(_is_data(row[c]) for c in numeric[-1:])

    # Remarks that hold numbers are skipped only where a header follows them.
    start = 0
    for index, row in enumerate(grid.rows[:_PREAMBLE]):
        if is_wordy(row):
            if start == index or (is_full(row) and _known(row) + (_filled(row) > 1)):
                start = index + 1
        elif not is_remark(row):
            break
    above, data = grid.part(0, start), grid.part(start)
    if not data.rows:
        return grid
    if start > 1 and _is_units(above.rows[-1], numeric):
        grid.notes.append(f"Skipped the units on {above.line(-1)}.")
        above = above.part(0, -1)
    elif start and any(map(_is_data, above.rows[-1])):
        above, data = grid.part(0, start - 1), grid.part(start - 1)
    header = None
    if above.rows and _is_header(above, width):
        header = _texts(above.rows[-1])
        if len(above.rows) > 1 and is_full(above.rows[-2]) and not _known(above.rows[-1]):
            raise InputError(
                f"{above.line(-2)} and {above.line(-1)} both look like the header, and the second "
                f"holds no number; correct it, or give --header {above.lines[-1]}"
            )
        above = above.part(0, -1)
    if above.rows:
        lines = listed([str(line) for line in above.lines])
        grid.notes.append(f"Skipped the title on {grid.unit} {lines}.")
    return replace(data, header=header or _commented_header(data))


def _is_units(row: Row, numeric: list[int]) -> bool:
    """A dash may be a unit or a missing number, so a row of dashes must have no name."""
    texts = _texts(row)
    if not all(words.is_unit(text) for text in texts if text):
        return False
    nameless = any(text == "" and c not in numeric for c, text in enumerate(texts))
    return nameless or any(text not in ("", "-") for text in texts)


def _is_header(above: Grid, width: int) -> bool:
    """Whether the last row of words names the columns, as opposed to being a title."""
    row = above.rows[-1]
    if above.delimiter == " ":
        return len(row) == width or 2 * _known(row) >= len(row)
    if _filled(row) > 1 or width == 1 or row[0] == "":
        return True
    # One word above two columns may be a header above decimal commas.
    return len(row) == 1 and width == 2 and above.delimiter == "," and " " not in as_text(row[0])


def _commented_header(grid: Grid) -> tuple[str, ...] | None:
    """numpy.savetxt and many others put the header in a comment."""
    for line, row in reversed(grid.comments):
        if line < grid.lines[0] and len(row) == grid.width and not any(map(is_number, row)):
            letters = all(len(as_text(cell)) <= 2 for cell in row)
            if _known(row) == len(row) or _known(row) > 1 or letters or words.is_id(str(row[0])):
                return _texts(row)
    return None


def _detect_in_text(grid: Grid) -> Grid:
    """With no numbers to go by, as in edges between names, only known words make a header."""
    for index, row in enumerate(grid.rows[:_PREAMBLE]):
        below = {cell for other in grid.rows[index + 1 : _SAMPLE] for cell in other}
        if 2 * _known(row) > _filled(row) and below.isdisjoint(set(row) - {""}):
            return replace(grid.part(index + 1), header=_texts(row))
        if _filled(row) > 1:
            break
    return replace(grid, header=_commented_header(grid))


def _rectangular(grid: Grid) -> Grid:
    if not grid.rows:
        raise InputError("it has a header but no rows of data")
    header = grid.header
    widths = set(map(len, grid.rows)) | ({len(header)} if header else set[int]())
    if len(widths) > 1 or grid.rows[0][-1] == "":
        # Delimiters at the end of a line add no column.
        used = max(_used(row) for row in [*grid.rows, header or ()])
        grid = replace(grid, rows=[row[:used] for row in grid.rows])
        header = header and header[:used]
    if header is None:
        grid.check_width(grid.width, grid.line(0))
        return grid
    # R and pandas print no name above the row labels.
    if len(header) + 1 == grid.width and grid.delimiter in (" ", "\t"):
        labels = grid.column(0)
        counted = [str(number) for number in range(len(labels) + 1)]
        if labels in (counted[1:], counted[:-1]) or not any(map(is_numeric, labels)):
            header = ("", *header)
    grid.check_width(len(header), "the header")
    return replace(grid, header=header)


def _used(row: Row) -> int:
    count = len(row)
    while count > 1 and row[count - 1] == "":
        count -= 1
    return count
