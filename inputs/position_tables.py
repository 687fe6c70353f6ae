"""From a file's table to positions, with a note on everything that was left out."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from . import words
from .columns import agent_names, choose, pick
from .grid import Grid, listed
from .header import find_header
from .hints import Hints
from .numerals import as_text, is_number, whole
from .positions import Positions, as_positions
from .source import opened


def read(
    path: str | os.PathLike[str], columns: str | Sequence[str] | None, hints: Hints | None
) -> Positions:
    hints = hints or Hints()
    with opened(path, hints) as source:
        if source.format in ("Matrix Market", "GraphML"):
            raise InputError(f"it is {source.format}, which holds a matrix or graph, not positions")
        layout = hints.choice("layout", ("rows", "columns"))
        if source.array is not None:
            array = source.array.reshape(len(source.array), -1)
            return _from_array(array.T if layout == "columns" else array, columns)
        grid = source.grid(hints)
        if layout == "columns":
            grid = grid.transposed()
        found = _from_table(find_header(grid, hints), columns, hints)
        return replace(found, notes=(*found.notes, *source.notes))


def _from_array(array: np.ndarray, columns: str | Sequence[str] | None) -> Positions:
    chosen = range(array.shape[1]) if columns is None else pick([""] * array.shape[1], columns)
    values = as_positions(array if columns is None else array[:, chosen])
    names = tuple(f"column {c + 1}" for c in chosen)
    return Positions(values.astype(np.float64, copy=False), names, None, (_used(names),))


def _used(names: Sequence[str]) -> str:
    return f"Used {listed(names)} as the coordinate{'s' * (len(names) > 1)}."


def _from_table(grid: Grid, columns: str | Sequence[str] | None, hints: Hints) -> Positions:
    if grid.header is None and hints.header is None:
        grid = _numbered_header(grid)
    if grid.header is None and hints.delimiter is None and hints.decimal is None:
        _check_decimal_commas(grid)
    grid = _without_totals(grid)
    reasons: dict[int, str] = {}
    if columns is None:
        chosen, reasons = choose(grid)
    else:
        chosen = pick(grid.header or [""] * grid.width, columns)
    cure = ", or choose other columns with --columns" if grid.width > 1 else ""
    if grid.header is None and not any(is_number(grid.rows[0][c]) for c in chosen):
        cure += ", or give --header"
    values = grid.numbers(chosen, cure)
    counter = next((c for c, why in reasons.items() if why == "it counts the rows"), None)
    names = agent_names(grid, chosen, counter)
    used = tuple(grid.name(c) for c in chosen)
    notes = [_used(used)]
    if reasons:
        left_out = [f"{listed([grid.name(c)])} ({reasons[c]})" for c in sorted(reasons)]
        notes.append(f"Left out {', '.join(left_out[:8])}{', …' * (len(left_out) > 8)}.")
    return Positions(values, used, names, (*notes, *grid.notes, *_doubts(grid, values, hints)))


def _numbered_header(grid: Grid) -> Grid:
    """A header of numbers looks like data: years, or the 0, 1, 2 that pandas writes."""
    first = tuple(map(as_text, grid.rows[0]))
    counted = tuple(map(str, range(grid.width)))
    if len(grid.rows) < 2 or grid.unit == "entry":
        return grid
    titled = words.is_name(first[0]) or words.is_id(first[0])
    years = [int(cell) for cell in first[1:] if re.fullmatch("(19|20)[0-9][0-9]", cell)]
    dated = 1 < len(years) == grid.width - 1 and years == sorted(set(years))
    if (titled and first[0] != grid.rows[1][0]) or (dated and not is_number(first[0])):
        raise _header_or_position(grid)
    if grid.width > 1 and first == ("", *counted[:-1]) and whole(grid.rows[1][0]) is not None:
        return replace(
            grid.part(1), header=("", *(f"column {c}" for c in range(2, len(first) + 1)))
        )
    if first == counted:
        below = [as_text(cell) for row in grid.rows[1:100] for cell in row[:100]]
        if not any(cell.lstrip("-").isdecimal() for cell in below) and all(map(is_number, below)):
            raise _header_or_position(grid)
        if grid.width > 1:
            grid.notes.append(f"Read {grid.line(0)} as a position; if not, give --header yes.")
    return grid


def _header_or_position(grid: Grid) -> InputError:
    return InputError(
        f"{grid.line(0)} ({listed([as_text(cell) for cell in grid.rows[0]])}) may be a header or "
        f"a position; give --header {grid.lines[0]} if it is the header, or --header no"
    )


def _check_decimal_commas(grid: Grid) -> None:
    """1,5 on every line is two columns, unless a zero as in 1,05 says that it is one."""
    if grid.delimiter != "," or grid.width != 2:
        return
    pairs = [(as_text(a), as_text(b)) for a, b in grid.rows[:1000]]
    if all(a.lstrip("+-").isdecimal() and b.isdecimal() for a, b in pairs):
        for a, b in pairs:
            if (len(b) > 1 and b.startswith("0")) or a == "-0":
                raise InputError(
                    f"'{a},{b}' may be one number or two; give --decimal comma for one, "
                    "or --delimiter comma for two"
                )
        grid.notes.append("Read two numbers on each line; for one, give --decimal comma.")


def _without_totals(grid: Grid) -> Grid:
    while len(grid.rows) > 2:
        label = next((cell for cell in grid.rows[-1] if cell != ""), "")
        if not isinstance(label, str) or not words.is_total(label):
            break
        grid.notes.append(f"Skipped the summary {label!r} on {grid.line(-1)}.")
        grid = grid.part(0, -1)
    return grid


def _doubts(grid: Grid, values: np.ndarray, hints: Hints) -> list[str]:
    """Readings that are right by the rules, but that the user may not expect."""
    notes: list[str] = []
    hidden = [
        str(line) for line, row in grid.comments if len(row) == grid.width and is_number(row[-1])
    ]
    if hidden:
        notes.append(f"Skipped line {listed(hidden)}, where a comment mark stands before numbers.")
    if len(values) == 1 and values.shape[1] > 3 and hints.layout is None:
        notes.append("Read one agent; for an agent in each column, give --layout columns.")
    if len(values) > 4 and values[-1].all():
        with np.errstate(all="ignore"):
            if np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-9, atol=0):
                notes.append(f"Kept {grid.line(-1)}, although it is the sum of those above it.")
    return notes
