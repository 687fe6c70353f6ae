"""The syntax of one line of a text table: comments, quotes and cells."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from ...errors import InputError
from ..tables.grid import Comment
from ..tables.numbers import is_missing, is_number
from ..tables.rows import Row
from ..tables.words import is_unit

# Quotes, the brackets of a unit, and the spaces that group digits.
_JOINERS = '"([\xa0\u202f\u2009'
_JOINS_WORDS = re.compile(f"[{re.escape(_JOINERS)}]")
_TOKEN = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_DIGIT_GROUP = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))")
_TRAILING_COMMENT = re.compile(r"(?<=[\d.}])\s+(#|//)(\s.*|[^\W\d][^,;\t|\"]*)?$")


def special_marks(delimiter: str) -> str:
    """A line with none of these characters is just cells with delimiters between them."""
    return "#%/|" + (_JOINERS if delimiter == " " else '"')


def is_comment(line: str) -> bool:
    if line.startswith("|"):
        return bool(re.fullmatch(r"\|( *:?-{3,}:? *\|)+", line))  # The rule in a Markdown table.
    if not line.startswith(("#", "%", "//", '"#')):
        return False
    if re.match(r"#{3,}[,;\t][-\d#]", line):
        return False  # A spreadsheet shows a number that is too wide for its column like this.
    # A spreadsheet's #N/A in the first column is a missing number, and so is no row to skip.
    first = re.split(r"[,;|\s]", line, maxsplit=1)[0].strip('"')
    return not is_missing(first) and (line[0] != '"' or line.startswith('"# '))


def read_comment(number: int, line: str, delimiter: str) -> Comment:
    """With its cells, as it may be a header. In "#,x,y", "#" names the first column."""
    # numpy.savetxt writes a header as it is given, whatever parts the numbers.
    text = line.lstrip("#%/ ")
    marks = (mark for mark in f"{delimiter.strip(' ')}," if mark in text)
    cells = split_line(text, next(marks, " "))
    if cells[:1] == ("",):
        cells = ("#", *cells[1:])
    return Comment(number, cells, is_tight=bool(re.match(r"(#|%|//)[^\s#%/]", line)))


def without_comment(line: str) -> str:
    """A line of data without the comment at its end."""
    return _TRAILING_COMMENT.sub("", line) if "#" in line or "//" in line else line


def split_line(line: str, delimiter: str) -> Row:
    """The cells of a line that stands alone. A space as the delimiter is any run of blanks."""
    if delimiter == " ":
        return _split_blanks(line)
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return tuple(map(str.strip, cells))


def _split_blanks(line: str) -> Row:
    if not _JOINS_WORDS.search(line):
        return tuple(line.split())
    cells: list[str] = []
    for quoted, bare in _TOKEN.findall(_DIGIT_GROUP.sub("'", line)):
        if cells and bare.startswith(("(", "[")) and is_unit(bare) and not is_unit(cells[-1]):
            cells[-1] += f" {bare}"
        else:
            cells.append(bare or quoted.replace('""', '"'))
    return tuple(cells)


def split_record(number: int, line: str, following: Iterator[str], delimiter: str) -> Row:
    """The cells of the row that starts on a line. It takes further lines while a quote is open."""
    if '"' not in line:
        return split_line(without_comment(line), delimiter)
    if delimiter == " ":
        return _split_blanks(line)

    def feed() -> Iterator[str]:
        yield line + "\n"
        for other in following:
            yield other + "\n"
        raise csv.Error

    try:
        cells = next(csv.reader(feed(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise InputError(f"line {number} opens a quote that never closes; close it") from None
    row = tuple(map(str.strip, cells))
    # Two stray quotes would hide the rows between them in one cell.
    for cell in row:
        if "\n" not in cell:
            continue
        for hidden in cell.split("\n")[1:-1] or cell.split("\n")[:-1]:
            if len(row) > 1 and any(map(is_number, hidden.split(delimiter)[1:])):
                raise InputError(f"line {number} opens a quote that runs over other rows; close it")
    return row
