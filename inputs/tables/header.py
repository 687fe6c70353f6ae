"""Telling a table's header from the title above it and the data below it.

A row that holds numbers is never dropped on a guess: it is data, or the user is asked.

Above the header may stand a title, empty rows and Excel's `sep=;`. The header itself may be in a
comment (a line that starts with #, % or //). Below it may stand a row of units and empty rows, and
for positions a last row labelled Total, Sum or Mean.

With index=False, pandas gives columns that have no names the header 0,1, which could be data. For
positions the user is asked, unless it stands above whole numbers and is a lone 0, beside a name or
parted by blanks. In a list of edges the user is asked if the weights or the other nodes speak
against it. Otherwise it is read as data, with a note.
"""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from ...errors import InputError
from ...wording import option_name
from ..formats.hints import Hints
from . import words
from .grid import Grid, listed
from .numbers import Cell, as_text, is_number, is_numeric, is_quantity, whole
from .rows import Row, Rows

_PREAMBLE = 50
_SAMPLE = 200


def find_header(grid: Grid, hints: Hints) -> Grid:
    """The data rows, all of one width, with their header if they have one."""
    wanted = hints.header_line()
    if grid.header is None and wanted is None and hints.columns:
        wanted = _line_that_names(grid, hints.columns)
    if grid.header is None and wanted is None:
        grid = _pandas_header(grid) or _detect(grid)
    elif wanted is not None and wanted is not False:
        grid = _take(grid, wanted)
    grid = _rectangular(grid)
    _check_comments(grid)
    return grid


def _line_that_names(grid: Grid, columns: str) -> int | None:
    """The line that holds the titles asked for, if only that request shows it to be the header."""
    titles = {words.fold(title) for title in columns.split(",")}
    if any(title[:1].isdecimal() for title in titles):
        return None
    top = grid.rows[:_PREAMBLE]
    lines = [(line, cells) for line, cells, _ in grid.comments if line < grid.lines[0]]
    # Above numbers, a row of words is found without help.
    if not any(is_numeric(cell) for row in top for cell in row):
        lines += zip(grid.lines, top, strict=False)
    for line, cells in lines:
        if len(cells) == top.widths[-1] and titles <= set(map(words.fold, _texts(cells))):
            return line
    return None


def _check_comments(grid: Grid) -> None:
    """Refuse a comment such as "#2,3,4" that could be a row whose name starts with the mark."""
    first = grid.rows[0]
    title = grid.header[0] if grid.header else ""
    if is_numeric(first[0]) and not (words.is_name(title) or words.is_id(title)):
        return
    numeric = [c for c in range(1, grid.width) if is_numeric(first[c])]
    suspects = [c for c in grid.comments if c.is_tight and len(c.cells) == grid.width]
    names = {cell for row in grid.rows for cell in row} if suspects else set[Cell]()
    for line, cells, _ in suspects:
        fits = any(is_numeric(cells[c]) for c in numeric) or not names.isdisjoint(cells[1:2])
        if fits and cells != grid.header:
            raise InputError(
                f"line {line} may be a comment, or a row whose name starts with the comment mark; "
                "put a space after the mark if it is a comment, or put the name in quotes"
            )


def numbered_columns(row: Row) -> list[int]:
    """Where a row holds numbers, if they are the 0, 1, 2, … of pandas' columns without names."""
    places = [c for c, cell in enumerate(row) if _is_data(cell)]
    return places if all(whole(row[c]) == count for count, c in enumerate(places)) else []


def _pandas_header(grid: Grid) -> Grid | None:
    """pandas numbers columns that have no names, and leaves the cell above its index empty."""
    if grid.unit == "entry":
        return None
    rows = grid.rows[:_PREAMBLE]
    start = next((i for i, row in enumerate(rows) if any(map(_is_data, row))), len(rows))
    if start + 1 >= len(rows) or rows[start][0] != "":
        return None
    top, index = rows[start][: _used(rows[start])], rows[start + 1][0]
    is_label = whole(index) is not None or not (index == "" or is_numeric(index))
    if not (is_label and numbered_columns(top)):
        return None
    if any(_filled(row) > 1 and len(row) == len(rows[start]) for row in rows[:start]):
        return None  # That is the header, and this is a row with no name.
    if start:
        grid.notes.append(f"Skipped the title above {grid.line(start)}.")
    titles = (f"column {c}" if _is_data(cell) else as_text(cell) for c, cell in enumerate(top, 1))
    return replace(grid.part(start + 1), header=tuple(titles))


def _texts(row: Row) -> tuple[str, ...]:
    return tuple(map(as_text, row))


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _header_words(row: Row) -> int:
    return sum(words.is_header_word(cell) for cell in row[:100] if isinstance(cell, str))


def _take(grid: Grid, wanted: bool | int) -> Grid:
    line = grid.lines[0] if wanted is True else wanted
    rows = {comment.line: comment.cells for comment in grid.comments}
    rows |= dict(zip(grid.lines[:10_000], grid.rows, strict=False))
    if line not in rows:
        raise InputError(f"{option_name('header')} names {grid.unit} {line}, which holds nothing")
    start = sum(number <= line for number in grid.lines[:10_000])
    return replace(grid.part(start), header=_texts(rows[line]))


def _is_data(cell: Cell) -> bool:
    return is_numeric(cell) or is_quantity(cell)


@dataclass(frozen=True)
class _Shape:
    """What the rows of data look like: their width, and the columns that hold numbers."""

    width: int
    numeric: list[int]

    def has_only_text(self, row: Row) -> bool:
        return not any(map(_is_data, row)) or _is_units(row, self.numeric)

    def could_be_header(self, row: Row) -> bool:
        """Whether a row could name the columns. The first often has no name."""
        titled = [c for c in self.numeric if c or self.width == 1]
        return len(row) == self.width and all(row[c] != "" for c in titled)

    def is_remark(self, row: Row) -> bool:
        """Such as "Run 5" or "Agents:,3": it holds a number, but is not shaped like the data."""
        if _is_data(row[0]):
            return len(row) != self.width and _filled(row) == 1
        if len(row) != self.width or as_text(row[0]).endswith((":", "=")):
            return True
        return not any(_is_data(row[c]) for c in self.numeric[-1:])


def _shape(sample: list[Row]) -> _Shape:
    body = sample[len(sample) // 2 :][: max(3, 20_000 // len(sample[-1]))]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    counts = [sum(_is_data(row[c]) for row in body) for c in range(width)]
    return _Shape(width, [c for c in range(width) if 2 * counts[c] >= len(body)])


def _first_data_row(grid: Grid, shape: _Shape) -> int:
    start = 0
    for index, row in enumerate(grid.rows[:_PREAMBLE]):
        if not shape.has_only_text(row):
            if not shape.is_remark(row):
                break
            continue
        heading = shape.could_be_header(row) and (_header_words(row) or _filled(row) > 1)
        # Below a header, words are a row of data with its numbers missing.
        if start and not _is_units(row, shape.numeric) and not _header_words(row):
            previous = grid.rows[start - 1]
            settled = 2 * _header_words(previous) > len(previous) and len(previous) == shape.width
            if settled or (
                shape.could_be_header(previous) and len(row) == shape.width and not heading
            ):
                break
        # Remarks that hold numbers are skipped only where a header follows them.
        if start == index or heading:
            start = index + 1
    return start


def _detect(grid: Grid) -> Grid:
    sample = [row for row in grid.rows[:_SAMPLE] if any(map(_is_data, row))]
    if grid.unit == "entry":  # A list in JSON or YAML has no title, and seldom a header.
        top = grid.rows[0]
        if sample and 2 * _header_words(top) > len(top) and not any(map(_is_data, top)):
            return replace(grid.part(1), header=_texts(top))
        return grid
    if not sample:
        return _detect_in_text(grid)
    shape = _shape(sample)
    start = _first_data_row(grid, shape)
    if start in (0, len(grid.rows)):
        return replace(grid, header=_commented_header(grid))
    above = grid.part(0, start)
    if start > 1 and _is_units(above.rows[-1], shape.numeric):
        grid.notes.append(f"Skipped the units on {above.line(-1)}.")
        above = above.part(0, -1)
    header, last = None, above.rows[-1]
    if any(map(_is_data, last)) or _is_bare_name(last, shape, sample):
        start, above = len(above.rows) - 1, above.part(0, -1)
    elif _is_header(above, shape.width):
        _check_one_candidate(above, shape)
        header, above = _texts(last), above.part(0, -1)
    _check_no_table(above)
    if above.rows:
        lines = listed([str(line) for line in above.lines])
        grid.notes.append(f"Skipped the title on {grid.unit} {lines}.")
    data = grid.part(start)
    return replace(data, header=header or _commented_header(data))


def _check_one_candidate(above: Grid, shape: _Shape) -> None:
    """Refuse two rows of words above the data, unless the lower has words that headers use."""
    if len(above.rows) < 2 or _header_words(above.rows[-1]):
        return
    if shape.could_be_header(above.rows[-2]):
        raise InputError(
            f"{above.line(-2)} and {above.line(-1)} both look like the header; if the second is "
            f"data, give it numbers, and if not, give {option_name('header', above.lines[-1])}"
        )


def _check_no_table(title: Grid) -> None:
    """Refuse to skip lines that are a table themselves: a header, and numbers below it."""
    for index, (top, row) in enumerate(pairwise(title.rows)):
        is_header = _header_words(top) > max(1, _filled(top) / 2) and not any(map(_is_data, top))
        if is_header and _filled(row) == _filled(top) and any(map(_is_data, row)):
            raise InputError(
                f"it holds one table from {title.line(index)} and another further down; keep one"
            )


def _is_bare_name(row: Row, shape: _Shape, sample: list[Row]) -> bool:
    """Whether "ann,," is a row that lacks its numbers. A title has more words than the names."""
    if len(row) != shape.width or _filled(row) > 1 or row[0] == "" or 0 in shape.numeric:
        return False
    return len(as_text(row[0]).split()) <= max(len(as_text(r[0]).split()) for r in sample)


def _is_units(row: Row, numeric: list[int]) -> bool:
    """Whether a row gives units. A row of dashes with an agent's name is data that is missing."""
    texts = _texts(row)
    if not all(words.is_unit(text) for text in texts if text):
        return False
    nameless = any(text == "" and c not in numeric for c, text in enumerate(texts))
    return nameless or any(text not in ("", "-") for text in texts)


def _is_header(above: Grid, width: int) -> bool:
    """Whether the last row of words names the columns, as opposed to being a title."""
    row = above.rows[-1]
    if above.delimiter == " ":
        # R's write.table gives its row names no title.
        is_from_r = _texts(row) in (tuple(f"{v}{c}" for c in range(1, width)) for v in "VX")
        return len(row) == width or is_from_r or 2 * _header_words(row) >= len(row)
    if _filled(row) > 1 or width == 1 or row[0] == "":
        return True
    # One word above two columns may be a header above decimal commas.
    return len(row) == 1 and width == 2 and above.delimiter == "," and " " not in as_text(row[0])


def _commented_header(grid: Grid) -> tuple[str, ...] | None:
    """numpy.savetxt and many others put the header in a comment."""
    for line, row, _ in reversed(grid.comments):
        if line < grid.lines[0] and len(row) == grid.width and not any(map(is_number, row)):
            titles = _texts(row)
            roles = (words.axis(t) or words.is_geographic(t) or words.edge_role(t) for t in titles)
            starts_with_id = words.is_id(titles[0]) and not words.is_thing(titles[0])
            are_letters = all(len(title) <= 2 for title in titles)
            # A remark such as "robot positions" may have a word for each column too.
            if sum(map(bool, roles)) > 1 or are_letters or starts_with_id:
                return _texts(row)
    return None


def _detect_in_text(grid: Grid) -> Grid:
    """With no numbers to go by, as in edges between names, only known words make a header."""
    for index, row in enumerate(grid.rows[:_PREAMBLE]):
        below = {cell for other in grid.rows[index + 1 : _SAMPLE] for cell in other}
        if 2 * _header_words(row) > _filled(row) and below.isdisjoint(set(row) - {""}):
            return replace(grid.part(index + 1), header=_texts(row))
        if _filled(row) > 1:
            break
    return replace(grid, header=_commented_header(grid))


def _rectangular(grid: Grid) -> Grid:
    if not grid.rows:
        raise InputError("it has a header but no rows of data")
    header = grid.header
    is_ragged = not grid.rows.is_rectangular or (header and len(header) != grid.width)
    if grid.unit != "entry" and (is_ragged or grid.rows[0][-1] == ""):
        # Delimiters at the end of a line add no column.
        used = max(_used(row) for row in [*grid.rows, header or ()])
        grid = replace(grid, rows=Rows.of(row[:used] for row in grid.rows))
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
