"""From a file's table to positions, with a note on everything that was left out."""

import logging
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import counted, option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..formats.identify import ADJLIST
from ..formats.records import document_table
from ..formats.source import DOCUMENTS, InputFile, opened
from ..graphs.node_link import graph_form
from ..tables import words
from ..tables.grid import Grid, listed
from ..tables.header import find_header, numbered_columns
from ..tables.numbers import as_text, is_number, whole
from ..tables.rows import Rows
from ..tables.selection import requested_columns
from ..tables.totals import check_last_values, check_unnamed_rows, without_totals
from .arrays import as_positions
from .columns import COUNTS_ROWS, detect_columns, id_note, identifiers

_log = logging.getLogger("deadbeat.inputs")
_GRAPH_FORMATS = ("Matrix Market", "GraphML", "GML", "Pajek", ADJLIST)


@dataclass(frozen=True, eq=False)
class Positions:
    """One finite row of `values` for each agent, and `notes` on how the file was read.

    `identifiers` has each column that tells the agents apart, with names before ids.
    """

    values: NDArray[np.float64]
    columns: tuple[str, ...]
    identifiers: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.identifiers[0] if self.identifiers else None


def read_positions(
    path: str | os.PathLike[str],
    *,
    hints: Hints | None = None,
) -> Positions:
    """Read a file, and log in one line what it held."""
    with opened(path, hints or Hints()) as source:
        if source.format in _GRAPH_FORMATS:
            raise InputError(f"it is {source.format}, which holds a matrix or graph, not positions")
        layout = source.hints.choice("layout", ("rows", "columns"))
        if source.array is not None:
            found = _from_array(source, layout)
        else:
            grid = _grid(source)
            found = _from_table(grid.transposed() if layout == "columns" else grid, source.hints)
    found = replace(found, notes=(*found.notes, *source.notes))
    agents, dim = found.values.shape
    if agents <= 3 < dim and layout is None:
        note = f"For an agent in each column, give {option_name('layout', 'columns')}."
        found = replace(found, notes=(*found.notes, note))
    size = f"{counted(agents, 'agent')}, {counted(dim, 'coordinate')}"
    summary = f"Read {os.fspath(path)} ({source.format}) as positions: {size}."
    _log.info("%s", " ".join([summary, *found.notes]))
    return found


def _grid(source: InputFile) -> Grid:
    if source.format not in DOCUMENTS:
        return source.grid()
    document = source.document()
    try:
        return document_table(document, source.hints)
    except InputError:
        if form := graph_form(document):
            raise InputError(f"it is a graph in the {form} form, not positions") from None
        raise


def _from_array(source: InputFile, layout: str | None) -> Positions:
    array, columns = source.array, source.hints.columns
    if array.ndim > 2:
        raise InputError(f"its array has {array.ndim} axes, but positions have the shape N×dim")
    if hasattr(array, "toarray"):
        limits.check_count(math.prod(array.shape), limits.CELLS, "cells")
        array = array.toarray()
    array = array.reshape(len(array), -1)
    notes: list[str] = []
    # MATLAB has no arrays with one axis, and its vectors are rows unless they are transposed.
    if source.format in ("MAT", "Octave text") and layout is None and len(array) == 1 < array.size:
        layout = "columns"
        notes.append(f"Read a row as many agents; for one, give {option_name('layout', 'rows')}.")
    array = array.T if layout == "columns" else array
    chosen = list(range(array.shape[1]))
    if columns is not None:
        chosen = requested_columns([""] * array.shape[1], columns)
    elif len(array) >= 3 and len(chosen) > 1 and _counts_rows(array[:, 0]):
        if source.format != "NPY":
            grid = Grid(Rows.of_array(array), range(1, len(array) + 1), notes=notes, unit="row")
            return _from_table(grid, Hints(header="no"))
        notes.append(id_note("column 1"))
    values = as_positions(array if columns is None else array[:, chosen])
    names = tuple(f"column {c + 1}" for c in chosen)
    return Positions(values.astype(np.float64, copy=False), names, (), (_used(names), *notes))


def _counts_rows(column: NDArray[Any]) -> bool:
    return column[0] in (0, 1) and bool((column == column[0] + np.arange(len(column))).all())


def _used(names: Sequence[str]) -> str:
    return f"Used {listed(names)} as the {'coordinates' if len(names) > 1 else 'coordinate'}."


def _from_table(cells: Grid, hints: Hints) -> Positions:
    grid = find_header(cells, hints)
    if grid.header is None and hints.header is None:
        grid = _numbered_header(grid)
        _check_commented_id(grid)
    if grid.header is None and hints.delimiter is None and hints.decimal is None:
        _check_decimal_commas(grid)
    grid = without_totals(grid)
    reasons: dict[int, str] = {}
    if hints.columns is None:
        has_preamble = bool(grid.comments) or len(grid.rows) < len(cells.rows)
        chosen, reasons = detect_columns(grid, has_preamble=has_preamble)
    else:
        chosen = requested_columns(grid.header or [""] * grid.width, hints.columns)
    advice = f", or choose other columns with {option_name('columns')}" if grid.width > 1 else ""
    if grid.header is None and not any(is_number(grid.rows.cell(0, c)) for c in chosen):
        advice += f", or give {option_name('header')}"
    values = grid.numbers(chosen, advice)
    check_unnamed_rows(grid, chosen)
    check_last_values(grid, values)
    _check_one_header(grid)
    counter = next((c for c, why in reasons.items() if why == COUNTS_ROWS), None)
    names = identifiers(grid, chosen, counter)
    if hints.layout is None and names and len(chosen) > len(values):
        if sorted(words.axis(name) or "" for name in names[0]) in (["x", "y"], ["x", "y", "z"]):
            raise InputError(
                f"its rows are called {listed(names[0])}; give {option_name('layout', 'columns')} "
                f"for an agent in each column, or {option_name('layout', 'rows')}"
            )
    used = tuple(grid.name(c) for c in chosen)
    notes = [_used(used)]
    if reasons:
        left_out = [f"{listed([grid.name(c)])} ({reasons[c]})" for c in sorted(reasons)]
        more = ", …" if len(left_out) > 8 else ""
        notes.append(f"Left out {', '.join(left_out[:8])}{more}.")
    return Positions(values, used, names, (*notes, *grid.notes, *_hidden_rows(grid)))


def _numbered_header(grid: Grid) -> Grid:
    """A header of numbers looks like data: years, or the 0, 1, 2 that pandas writes."""
    first = tuple(map(as_text, grid.rows[0]))
    if len(grid.rows) < 2 or grid.unit == "entry":
        return grid
    titled = words.is_name(first[0]) or words.is_id(first[0])
    years = [int(cell) for cell in first[1:] if re.fullmatch("(19|20)[0-9][0-9]", cell)]
    dated = 1 < len(years) == grid.width - 1 and years == sorted(set(years))
    if (titled and first[0] != grid.rows[1][0]) or (dated and not is_number(first[0])):
        raise _header_or_position(grid)
    places = [c for c, cell in enumerate(first) if is_number(cell)]
    if not places or not all(first[c].isdecimal() for c in places):
        return grid
    if first[0] == "" and len(places) > 1 and all(row[0] != "" for row in grid.rows[1:100]):
        raise _header_or_position(grid)  # pandas leaves the cell above its index empty.
    if numbered_columns(first):
        below = [as_text(row[c]) for row in grid.rows[1:100] for c in places[:100]]
        has_floats = all(is_number(cell) and not cell.lstrip("-").isdecimal() for cell in below)
        # Beside a name, alone or between blanks, 0 and 1 are far likelier to be a position.
        is_bare = 1 < len(places) == len(first) - first.count("") and grid.delimiter != " "
        if has_floats or is_bare:
            raise _header_or_position(grid)
        if len(places) > 1 or grid.width == 1:
            header = option_name("header", "yes")
            grid.notes.append(f"Read {grid.line(0)} as a position; if not, give {header}.")
    return grid


def _check_commented_id(grid: Grid) -> None:
    """Above whole numbers, "# robot positions" may be a remark, or the titles of ids and values."""
    for line, cells, _ in grid.comments:
        fits = line < grid.lines[0] and len(cells) == grid.width > 1
        if fits and words.is_thing(as_text(cells[0])):
            if all(whole(row[0]) is not None for row in grid.rows[:1000]):
                raise InputError(
                    f"line {line} may be a remark or the header; give {option_name('header', line)}"
                    f" if it is the header, or {option_name('header', 'no')}"
                )


def _check_one_header(grid: Grid) -> None:
    """pandas writes its header again when it appends, and ",0,1" would pass for a position."""
    if grid.header and grid.header[0] == "" and grid.width > 1:
        for index, cell in enumerate(grid.column(0)):
            if cell == "" and len(numbered_columns(grid.rows[index])) == grid.width - 1:
                raise InputError(f"{grid.line(index)} looks like a second header; remove it")


def _header_or_position(grid: Grid) -> InputError:
    return InputError(
        f"{grid.line(0)} ({listed([as_text(cell) for cell in grid.rows[0]])}) may be a header or "
        f"a position; give {option_name('header', grid.lines[0])} if it is the header, or "
        f"{option_name('header', 'no')}"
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


def _hidden_rows(grid: Grid) -> list[str]:
    """A note on comments that look like rows of data."""
    lines = [
        str(line) for line, row, _ in grid.comments if len(row) == grid.width and is_number(row[-1])
    ]
    return (
        [f"Skipped line {listed(lines)}, where a comment mark stands before numbers."]
        if lines
        else []
    )
