"""Rows of cells as a file holds them, and the table that is left once its header is known."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import counted, option_name
from .numbers import Cell, UncomputedFormula, as_text, decimal_evidence, parse
from .plain import parse_plain
from .rows import Row, Rows

_COMMAS = "Read commas as decimal marks."


class Comment(NamedTuple):
    """A line that starts with #, % or //. It `is_tight` if no space follows that mark."""

    line: int
    cells: Row
    is_tight: bool


def quote(cell: Cell) -> str:
    text = as_text(cell)
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(name if len(name) <= 40 else name[:39] + "…" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def _line_and_column(line: int, column: int) -> str:
    return f"line {line}, column {column + 1}"


@dataclass(frozen=True)
class Grid:
    """A table of unparsed cells, with the place of each in its file.

    `lines[i]` is where `rows[i]` stands, counted in `unit`s from 1, and `locate(line, column)`
    words a cell's place for an error. `notes` collects what the user is told about the reading.
    `keyed` says that the first column holds the keys of a JSON or YAML mapping.
    """

    rows: Rows
    lines: Sequence[int]
    header: tuple[str, ...] | None = None
    comments: list[Comment] = field(default_factory=list[Comment])
    notes: list[str] = field(default_factory=list[str])
    delimiter: str | None = None
    decimal: str | None = None
    unit: str = "line"
    locate: Callable[[int, int], str] = _line_and_column
    keyed: bool = False

    @property
    def width(self) -> int:
        return int(self.rows.widths[0])

    def line(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def where(self, row: int, column: int) -> str:
        name = f" ({listed([self.header[column]])})" if self.header and self.header[column] else ""
        return self.locate(self.lines[row], column) + name

    def name(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"column {column + 1}"

    def column(self, column: int) -> list[Cell]:
        return self.rows.column(column)

    def part(self, start: int, stop: int | None = None) -> Self:
        return replace(self, rows=self.rows[start:stop], lines=self.lines[start:stop])

    def only(self, is_kept: NDArray[np.bool_]) -> Self:
        """The rows that a mask marks."""
        if is_kept.all():
            return self
        kept: list[int] = np.flatnonzero(is_kept).tolist()
        rows = Rows.of(self.rows[row] for row in kept)
        return replace(self, rows=rows, lines=[self.lines[row] for row in kept])

    def select(self, columns: Sequence[int]) -> Self:
        def locate(line: int, column: int) -> str:
            return self.locate(line, columns[column])

        return replace(
            self,
            rows=Rows.cut(self.rows.cells(columns), [len(columns)] * len(self.rows)),
            header=self.header and tuple(self.header[c] for c in columns),
            locate=locate,
        )

    def check_width(self, width: int, reference: str) -> None:
        odd = np.flatnonzero(self.rows.widths != width)
        if not len(odd):
            return
        index = int(odd[0])
        advice = "give every row the same cells"
        if self.delimiter == "," and self._commas_could_be_decimal():
            comma = option_name("decimal", "comma")
            advice += f", or give {comma} if the commas are decimal marks"
        elif self.delimiter == "," and self._blanks_make_a_table():
            advice += f", or give {option_name('delimiter', 'space')} if blanks part them"
        elif self.delimiter == " ":
            advice += ", and put quotes around text that holds a space"
        count = counted(len(self.rows[index]), "cell")
        raise InputError(f"{self.line(index)} has {count}, but {reference} has {width}; {advice}")

    def _cut_at_blanks(self) -> list[list[str]]:
        return [",".join(map(as_text, row)).split() for row in self.rows[:200]]

    def _blanks_make_a_table(self) -> bool:
        widths = set(map(len, self._cut_at_blanks()))
        return len(widths) == 1 and widths != {1}

    def _commas_could_be_decimal(self) -> bool:
        rows = self._cut_at_blanks()
        numbers = (parse(cell, ",") for row in rows for cell in row if "," in cell)
        is_table = len(set(map(len, rows))) == 1 and len(self.header or rows[0]) == len(rows[0])
        return is_table and None not in numbers

    def transposed(self) -> Self:
        self.check_width(self.width, self.line(0))
        rows = [self.header, *self.rows] if self.header else self.rows
        lines = [0, *self.lines] if self.header else self.lines

        def locate(line: int, column: int) -> str:
            return self.locate(lines[column], line - 1)

        return replace(
            self,
            rows=Rows.of(zip(*rows, strict=True)),
            lines=range(1, self.width + 1),
            header=None,
            comments=[],
            unit="column",
            locate=locate,
        )

    def numbers(self, columns: Sequence[int], advice: str = "") -> NDArray[np.float64]:
        """The finite values of some columns, or an error that names the first bad cell."""
        values = self._plain(columns)
        if values is None:
            cells = self.rows.cells(columns)
            distinct = dict.fromkeys(cells)
            mark = self.decimal or self._decimal_mark(decimal_evidence(distinct), cells, columns)
            parsed = {cell: parse(cell, mark) for cell in distinct}
            values = np.array([parsed[cell] for cell in cells], np.float64)
        if not (finite := np.isfinite(values)).all():
            row, column = divmod(int(np.argmin(finite)), len(columns))
            problem = _describe_bad_cell(self.rows.cell(row, columns[column]), advice)
            raise InputError(f"{self.where(row, columns[column])} {problem}")
        return values.reshape(len(self.rows), len(columns))

    def _plain(self, columns: Sequence[int]) -> NDArray[np.float64] | None:
        """The values, if a program wrote the cells: digits and one kind of decimal mark."""
        seen = decimal_evidence(self.rows[:100].cells(columns[:100])[:100])
        mark = self.decimal or ("," if "," in seen else ".")
        # Between semicolons or tabs, 1.234 may be a whole number.
        is_settled = bool(self.decimal) or "." in seen or self.delimiter not in (";", "\t")
        parts, size = self.rows.parts(columns), len(self.rows) * len(columns)
        values = parse_plain(parts, size, mark, allows_points=mark == "." and is_settled)
        if values is not None and mark == "," and self.decimal is None:
            self.notes.append(_COMMAS)
        return values

    def _decimal_mark(
        self, found: dict[str, Cell], cells: list[Cell], columns: Sequence[int]
    ) -> str:
        def shown(kind: str) -> str:
            row, column = divmod(cells.index(found[kind]), len(columns))
            return f"{quote(found[kind])} at {self.where(row, columns[column])}"

        if "." in found and "," in found:
            raise InputError(
                f"{shown('.')} has a decimal point, but {shown(',')} has a decimal comma; "
                "write all numbers the same way"
            )
        if "," in found:
            self.notes.append(_COMMAS)
            return ","
        doubtful = as_text(found.get("?", ""))
        if "." not in found and doubtful:
            # Semicolons are what spreadsheets write where the decimal mark is a comma.
            commas = [c for c in cells if isinstance(c, str) and "," in c and parse(c, ".")]
            if commas or self.delimiter == ";":
                found["?"] = commas[0] if commas else doubtful
                point, comma = (parse(found["?"], mark) for mark in ".,")
                raise InputError(
                    f"{shown('?')} may be {point:g} or {comma:g}; give "
                    f"{option_name('decimal', 'point')} "
                    f"for the first, or {option_name('decimal', 'comma')} for the second"
                )
            if self.delimiter == "\t":
                self.notes.append(
                    f"Read the point in {doubtful} as a decimal mark; see {option_name('decimal')}."
                )
        elif "," in doubtful:
            self.notes.append(f"Read the comma in {doubtful} as a thousands separator.")
        return "."


def _describe_bad_cell(cell: Cell, advice: str) -> str:
    if isinstance(cell, UncomputedFormula):
        return (
            f"holds the formula {quote(cell)} with no saved result; "
            "recalculate the workbook in a spreadsheet program and save it"
        )
    if cell == "":
        return f"is empty; fill it in{advice}"
    values = [value for mark in ".," if (value := parse(cell, mark)) is not None]
    if any(map(math.isfinite, values)):
        option = option_name("decimal")
        return f"holds {quote(cell)}, which does not fit the decimal mark; check {option}"
    return f"holds {quote(cell)}, which is not a finite number; correct it{advice}"
