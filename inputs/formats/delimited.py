"""CSV, TSV and whitespace tables, cut into a grid of cells."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ...errors import InputError
from ..tables.cells import Cells, Uncut
from ..tables.grid import Comment, Grid
from ..tables.numbers import is_number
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
        first = reader.number
        if plain := reader.plain_lines():
            table.add_plain_lines(range(first, reader.number), plain)
        else:
            table.add_line(first, next(reader), reader)
    if not table.blocks:
        raise InputError("it holds only comments and empty rows")
    rows, lines = table.rows(), table.lines()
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
    """What has been read so far."""

    delimiter: str
    cells: Cells = field(default_factory=lambda: Cells([]))
    blocks: list[tuple[range, int]] = field(default_factory=list[tuple[range, int]])
    """Runs of lines that each start a row, with the width of those rows."""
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
            self.cells.add(row)
            self._add_rows(range(number, number + 1), len(row))
        else:
            self.empty_lines.append(number)

    def add_plain_lines(self, numbers: range, text: str) -> None:
        """Whole lines with no special mark, and their numbers."""
        if width := _bare_width(text, self.delimiter):
            self.cells.add_uncut(Uncut(text, self.delimiter, len(numbers) * width))
            self._add_rows(numbers, width)
        elif rectangle := _rectangle(text, self.delimiter):
            self.cells.add(rectangle[0])
            self._add_rows(numbers, rectangle[1])
        else:
            for number, line in zip(numbers, text.split("\n"), strict=False):
                self.add_line(number, line, iter(()))

    def _add_rows(self, lines: range, width: int) -> None:
        if self.blocks and self.blocks[-1][0].stop == lines.start and self.blocks[-1][1] == width:
            lines = range(self.blocks.pop()[0].start, lines.stop)
        self.blocks.append((lines, width))

    def rows(self) -> Rows:
        counts, widths = zip(*((len(lines), width) for lines, width in self.blocks), strict=True)
        bounds = np.repeat([0, *widths], [1, *counts])
        return Rows(self.cells, np.cumsum(bounds, out=bounds))

    def lines(self) -> Sequence[int]:
        """The line on which each row starts."""
        runs = [lines for lines, _ in self.blocks]
        whole = range(runs[0].start, runs[-1].stop)
        return whole if len(whole) == sum(map(len, runs)) else list(chain.from_iterable(runs))


def _bare_width(text: str, delimiter: str) -> int:
    """The width of plain lines, if all have it and no cell is empty or has a blank. Otherwise 0."""
    if not text.isascii():
        return 0
    codes = np.frombuffer(text.encode(), np.uint8)
    is_end = (codes <= ord(" ")) | (codes == ord(delimiter))
    if is_end[0] or (is_end[1:] & is_end[:-1]).any():
        return 0
    ends = codes.compress(is_end).tobytes().decode()
    width = ends.index("\n") + 1
    return width if ends == (delimiter * (width - 1) + "\n") * (len(ends) // width) else 0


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
