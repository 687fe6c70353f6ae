"""CSV, TSV and whitespace tables, cut into a grid of cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ..tables.grid import Comment, Grid
from ..tables.numbers import Cell, is_number
from ..tables.rows import Rows
from . import size_limits as limits
from .delimiters import find_delimiter
from .hints import Hints
from .lines import is_comment, read_comment, special_marks, split_record

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_MOST_COMMENTS = 10_000
_RUN = 1 << 16  # Characters that are cut at once: few enough to stay in the processor's cache.


def split_table(text: str, hints: Hints) -> Grid:
    delimiter, decimal = hints.separator(), hints.decimal_mark()
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or find_delimiter(text, decimal)
    _check_size(text, delimiter)
    table, reader = _Table(delimiter), _Reader(text, special_marks(delimiter))
    while not reader.is_done:
        table.add_plain_lines(reader.number, reader.plain_lines())
        if not reader.is_done:
            table.add_line(reader.number, next(reader), reader)
    if not table.lines:
        raise InputError("it holds only comments and empty rows")
    rows, lines = Rows.cut(table.cells, table.widths), table.lines
    if delimiter == " " and _has_printed_index(rows, text, lines[0]):
        rows = Rows.of([("", *rows[0]), *rows[1:]])
    inside = [number for number in table.empty_lines if lines[0] < number < lines[-1]]
    notes = [f"Skipped {len(inside)} empty row(s), from line {inside[0]}."] if inside else []
    return Grid(
        rows, lines, comments=table.comments, notes=notes, delimiter=delimiter, decimal=decimal
    )


class _Reader(Iterator[str]):
    """A text's lines, taken singly or in runs. `number` is that of the next line, from 1."""

    def __init__(self, text: str, marks: str) -> None:
        self.number = 1
        self._text, self._start = text, 0
        self._mark = re.compile(f"[{re.escape(marks)}]")
        self._marks_end = max(map(text.rfind, marks)) + 1

    @property
    def is_done(self) -> bool:
        return self._start >= len(self._text)

    def __next__(self) -> str:
        if self.is_done:
            raise StopIteration
        return self._take(self._line_end(self._start)).rstrip("\n")

    def plain_lines(self) -> str:
        """Some whole lines that come before the next one with a mark, or "" if there are none."""
        stop = self._line_end(self._start + _RUN)
        if mark := self._mark.search(self._text, self._start, min(stop, self._marks_end)):
            stop = mark.start()
        return self._take(self._text.rfind("\n", self._start, stop) + 1 or self._start)

    def _line_end(self, place: int) -> int:
        return self._text.find("\n", place) + 1 or len(self._text)

    def _take(self, stop: int) -> str:
        lines = self._text[self._start : stop]
        self._start = stop
        self.number += lines.count("\n")
        return lines


@dataclass
class _Table:
    """What has been read so far. Row i has `widths[i]` of the cells, and starts on `lines[i]`."""

    delimiter: str
    cells: list[Cell] = field(default_factory=list[Cell])
    widths: list[int] = field(default_factory=list[int])
    lines: list[int] = field(default_factory=list[int])
    comments: list[Comment] = field(default_factory=list[Comment])
    empty_lines: list[int] = field(default_factory=list[int])

    def add_line(self, number: int, line: str, following: Iterator[str]) -> None:
        if not (bare := line.strip()):
            return
        if is_comment(bare):
            if len(self.comments) < _MOST_COMMENTS:
                self.comments.append(read_comment(number, bare, self.delimiter))
            return
        row = split_record(number, line, following, self.delimiter)
        # A lone "" is how a one-column CSV file writes an empty cell.
        if any(row) or len(row) == 1:
            self.cells += row
            self.widths.append(len(row))
            self.lines.append(number)
        else:
            self.empty_lines.append(number)

    def add_plain_lines(self, first: int, text: str) -> None:
        """Whole lines with no special mark, of which the first has the number `first`."""
        if not text:
            return
        if rectangle := _rectangle(text, self.delimiter):
            cells, width = rectangle
            count = len(cells) // width
            self.cells += cells
            self.widths += [width] * count
            self.lines += range(first, first + count)
        else:
            for number, line in enumerate(text.split("\n"), first):
                self.add_line(number, line, iter(()))


def _rectangle(text: str, delimiter: str) -> tuple[list[str], int] | None:
    """The cells of plain lines and their width, if all have that width and none is empty."""
    # These lines hold no quote, so a cell with one can stand for the end of a line.
    marked = text.replace("\n", f'{delimiter}"{delimiter}')
    cells = marked.split() if delimiter == " " else marked[:-1].split(delimiter)
    count, width = (len(marked) - len(text)) // 2, cells.index('"')
    if cells[width :: width + 1] != ['"'] * count or not width:
        return None
    del cells[width :: width + 1]
    blanks = "" if delimiter == " " else " \t\v\f".replace(delimiter, "")
    if not text.isascii() or any(blank in text for blank in blanks):
        cells = list(map(str.strip, cells))
    columns = (cells[column::width] for column in range(width))
    return (cells, width) if any(map(all, columns)) else None


def _has_printed_index(rows: Rows, text: str, first_line: int) -> bool:
    """pandas prints a label before each row, and only blanks above the labels."""
    if len(rows) < 2 or len(rows[1]) != len(rows[0]) + 1:
        return False
    if not text.split("\n", first_line)[first_line - 1].startswith(" "):
        return False
    labels = rows[1:].column(0)
    return labels == list(map(str, range(len(labels)))) or not any(map(is_number, labels))


def _check_size(text: str, delimiter: str) -> None:
    """Count the lines and the cells before making any, which takes far longer."""
    if len(text) < limits.CELLS:
        return
    lines = cells = 0
    mark = delimiter.encode()[-1]
    for start in range(0, len(text), _RUN):
        # Each piece starts with the last character of the one before.
        codes = np.frombuffer(text[start : start + _RUN + 1].encode(errors="replace"), np.uint8)
        is_line_end = codes == ord("\n")
        if delimiter == " ":
            is_blank = codes <= ord(" ")
            ends_cell = is_blank[1:] & ~is_blank[:-1]
        else:
            ends_cell = (codes[1:] == mark) | (is_line_end[1:] & ~is_line_end[:-1])
        lines += int(np.count_nonzero(is_line_end[1:]))
        cells += int(np.count_nonzero(ends_cell))
    limits.check_count(lines, limits.CELLS, "lines")
    limits.check_count(cells, limits.CELLS, "cells")
