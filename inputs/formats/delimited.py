"""CSV, TSV and whitespace tables: finding the delimiter, and cutting lines into cells."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...wording import option_name
from ..tables.grid import Comment, Grid, Row
from ..tables.numbers import is_missing, is_number
from ..tables.words import is_unit
from . import size_limits as limits
from .hints import Hints

_SAMPLE = 200
_COMMENT_STARTS = '#%/"|'
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_DIGIT_GROUP = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))")
_TRAILING_COMMENT = re.compile(r"(?<=[\d.}])\s+(#|//)(\s.*|[^\W\d][^,;\t|\"]*)?$")


def split_table(text: str, hints: Hints) -> Grid:
    delimiter, decimal = hints.separator(), hints.decimal_mark()
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(text, decimal)
    _check_size(text, delimiter)
    lines = text.split("\n")
    rows: list[Row] = []
    numbers: list[int] = []
    comments: list[Comment] = []
    empty_lines: list[int] = []
    is_padded = not text.isascii() or any(b in text for b in " \t\v\f" if b != delimiter)
    for number, row in _records(lines, delimiter, comments, is_padded=is_padded):
        # A lone "" is how a one-column CSV file writes an empty cell.
        if any(row) or len(row) == 1:
            rows.append(row)
            numbers.append(number)
        else:
            empty_lines.append(number)
    if not rows:
        raise InputError("it holds only comments and empty rows")
    if delimiter == " " and lines[numbers[0] - 1].startswith(" ") and _has_printed_index(rows):
        rows[0] = ("", *rows[0])
    inside = [number for number in empty_lines if numbers[0] < number < numbers[-1]]
    notes = [f"Skipped {len(inside)} empty row(s), from line {inside[0]}."] if inside else []
    return Grid(rows, numbers, comments=comments, notes=notes, delimiter=delimiter, decimal=decimal)


def _has_printed_index(rows: list[Row]) -> bool:
    """pandas prints a label before each row, and only blanks above the labels."""
    if len(rows) < 2 or len(rows[1]) != len(rows[0]) + 1:
        return False
    labels = [row[0] for row in rows[1:]]
    return labels == list(map(str, range(len(labels)))) or not any(map(is_number, labels))


def _check_size(text: str, delimiter: str) -> None:
    """Count the cells before making any, which takes a hundred times as long."""
    limits.check_count(text.count("\n"), limits.CELLS, "lines")
    if delimiter != " ":
        cells = text.count(delimiter) + text.count("\n") - text.count("\n\n")
    elif len(text) < 2 * limits.CELLS:
        return
    else:
        cells = 0
        for start in range(0, len(text), limits.MIB):
            piece = text[start : start + limits.MIB + 1].encode(errors="replace")
            is_blank = np.frombuffer(piece, np.uint8) <= ord(" ")
            cells += int(np.count_nonzero(is_blank[1:] & ~is_blank[:-1]))
    limits.check_count(cells, limits.CELLS, "cells")


def _is_comment(line: str) -> bool:
    if line.startswith("|"):
        return bool(re.fullmatch(r"\|( *:?-{3,}:? *\|)+", line))  # The rule in a Markdown table.
    if not line.startswith(("#", "%", "//", '"#')):
        return False
    if re.match(r"#{3,}[,;\t][-\d#]", line):
        return False  # A spreadsheet shows a number that is too wide for its column like this.
    # A spreadsheet's #N/A in the first column is a missing number, and so is no row to skip.
    first = re.split(r"[,;|\s]", line, maxsplit=1)[0].strip('"')
    return not is_missing(first) and (line[0] != '"' or line.startswith('"# '))


def _records(
    lines: list[str], delimiter: str, comments: list[Comment], *, is_padded: bool
) -> Iterator[tuple[int, Row]]:
    """Each row with the number of its line. `is_padded` says that blanks may surround cells."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        bare = line.strip()
        if not bare:
            continue
        if bare[0] in _COMMENT_STARTS and _is_comment(bare):
            if len(comments) < 10_000:
                is_tight = bool(re.match(r"(#|%|//)[^\s#%/]", bare))
                comments.append(Comment(number, _comment_cells(bare, delimiter), is_tight))
            continue
        if ("#" in line or "//" in line) and '"' not in line:
            line = _TRAILING_COMMENT.sub("", line)
        if delimiter == " ":
            yield number, _split_blanks(line)
        elif '"' in line:
            yield number, _split_quoted(number, line, numbered, delimiter)
        else:
            cells = line.split(delimiter)
            yield number, tuple(map(str.strip, cells) if is_padded else cells)


def _split_quoted(number: int, line: str, rest: Iterator[tuple[int, str]], delimiter: str) -> Row:
    """One record, which takes further lines while a quote is open."""

    def feed() -> Iterator[str]:
        yield line + "\n"
        for _, following in rest:
            yield following + "\n"
        raise csv.Error

    try:
        cells = next(csv.reader(feed(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {number} opens a quote that never closes; close it") from None
    row = tuple(map(str.strip, cells))
    # Two stray quotes would hide the rows between them in one cell.
    for cell in row:
        for hidden in cell.split("\n")[1:-1] or cell.split("\n")[:-1]:
            if len(row) > 1 and any(map(is_number, hidden.split(delimiter)[1:])):
                raise InputError(f"line {number} opens a quote that runs over other rows; close it")
    return row


def _split_blanks(line: str) -> Row:
    if line.isascii() and '"' not in line and "(" not in line and "[" not in line:
        return tuple(line.split())
    cells: list[str] = []
    for quoted, bare in _TOKEN.findall(_DIGIT_GROUP.sub("'", line)):
        if cells and bare.startswith(("(", "[")) and is_unit(bare) and not is_unit(cells[-1]):
            cells[-1] += f" {bare}"
        else:
            cells.append(bare or quoted.replace('""', '"'))
    return tuple(cells)


def _comment_cells(line: str, delimiter: str) -> Row:
    """The cells of a comment, which may be a header. In "#,x,y", "#" names the first column."""
    # numpy.savetxt writes a header as it is given, whatever parts the numbers.
    text = line.lstrip("#%/ ")
    marks = (mark for mark in f"{delimiter.strip(' ')}," if mark in text)
    cells = _split_line(text, next(marks, " "))
    return ("#", *cells[1:]) if cells[:1] == ("",) else cells


def _split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        return _split_blanks(line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return tuple(map(str.strip, cells))


def _find_delimiter(text: str, decimal: str | None) -> str:
    """The delimiter that most lines hold and that leaves the most digits inside numbers."""
    sample: list[str] = []
    size = 0
    for found in re.finditer(r"[^\n]+", text):
        line = found[0][:4000]
        if (bare := line.strip()) and not _is_comment(bare):
            sample.append(_TRAILING_COMMENT.sub("", line[:2000]))
            size += len(sample[-1])
            if len(sample) == _SAMPLE or size > 20_000:
                break
    data = [line for line in sample if re.search(r"\d", line)]
    # In a list of edges between names, the only digits may be those of a title.
    data = data if 2 * len(data) >= len(sample) else sample

    def cells(delimiter: str) -> list[str]:
        return [str(cell) for line in data for cell in _split_line(line, delimiter)]

    def digits(delimiter: str) -> int:
        return sum(sum(map(str.isdigit, cell)) for cell in cells(delimiter) if is_number(cell))

    def spans_numbers(cell: str) -> bool:
        return " " in cell and not is_number(cell) and all(map(is_number, cell.split()))

    unquoted = [re.sub('"[^"]*"', "", line) for line in data]
    present = [
        mark
        for mark in _DELIMITERS
        if 2 * sum(mark in line for line in unquoted) >= max(len(data), 1)
        and (mark != decimal or any('"' in line for line in data))
    ]
    if not present:
        return " "
    best = max(present, key=digits)
    if best == "\t" and any(map(spans_numbers, cells(best))):
        return " "
    # The mark is part of some names if it makes ragged rows, and blanks make a table of numbers.
    widths = {mark: {len(_split_line(line, mark)) for line in data} for mark in (best, " ")}
    if len(widths[best]) > 1 and len(widths[" "]) == 1 and digits(" ") and not digits(best):
        return " "
    spaced = [line for line in data if len(_split_blanks(line)) > 1]
    if best == "," and spaced and all(is_number(c) for c in cells(" ") if "," in c):
        # Every comma may be a decimal mark, as in "1,5 2,5".
        if any(re.fullmatch(r"\d+\s+[+-]?\d+", cell) for cell in cells(",")) or not digits(","):
            return " "
        if "," not in sample[0] and len(spaced) == len(data):
            return " "
        if 2 * len(spaced) > len(data) and len(data) == len(sample):
            raise InputError(
                f"the commas in {spaced[0][:40]!r} may part cells or mark decimals; "
                f"give {option_name('delimiter', 'comma')} or {option_name('delimiter', 'space')}"
            )
    return best
