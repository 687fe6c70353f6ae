"""From a file's table to positions, with a note on everything that was left out."""

import logging
import math
import os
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
from ..tables.numbers import is_number
from ..tables.rows import Rows
from ..tables.selection import requested_columns
from ..tables.totals import (
    check_last_values,
    check_summary_labels,
    check_unnamed_rows,
    without_totals,
)
from .arrays import as_positions
from .columns import COUNTS_ROWS, detect_columns, id_note, identifiers
from .headerless import check_headerless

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
    if grid.header is None:
        check_headerless(grid, hints)
    grid = without_totals(grid)
    reasons: dict[int, str] = {}
    if hints.columns is None:
        has_preamble = bool(grid.comments) or len(grid.rows) < len(cells.rows)
        chosen, reasons = detect_columns(grid, has_preamble=has_preamble)
    else:
        chosen = requested_columns(grid.header or [""] * grid.width, hints.columns)
    values = grid.numbers(chosen, _advice(grid, chosen))
    check_unnamed_rows(grid, chosen)
    check_summary_labels(grid, chosen)
    check_last_values(grid, values)
    _check_one_header(grid)
    counter = next((c for c, why in reasons.items() if why == COUNTS_ROWS), None)
    names = identifiers(grid, chosen, counter)
    if hints.layout is None and names and len(chosen) > len(values):
        _check_rows_are_agents(names[0])
    used = tuple(grid.name(c) for c in chosen)
    notes = (_used(used), *_left_out(grid, reasons), *grid.notes, *_hidden_rows(grid))
    return Positions(values, used, names, notes)


def _advice(grid: Grid, chosen: list[int]) -> str:
    """The other cures for a cell that is no number."""
    advice = f", or choose other columns with {option_name('columns')}" if grid.width > 1 else ""
    if grid.header is None and not any(map(is_number, grid.rows[:1].cells(chosen))):
        advice += f", or give {option_name('header')}"
    return advice


def _check_one_header(grid: Grid) -> None:
    """pandas writes its header again when it appends, and ",0,1" would pass for a position."""
    if grid.header and grid.header[0] == "" and grid.width > 1:
        for index, cell in enumerate(grid.column(0)):
            if cell == "" and len(numbered_columns(grid.rows[index])) == grid.width - 1:
                raise InputError(f"{grid.line(index)} looks like a second header; remove it")


def _check_rows_are_agents(names: Sequence[str]) -> None:
    if sorted(words.axis(name) or "" for name in names) in (["x", "y"], ["x", "y", "z"]):
        raise InputError(
            f"its rows are called {listed(names)}; give {option_name('layout', 'columns')} for an "
            f"agent in each column, or {option_name('layout', 'rows')}"
        )


def _left_out(grid: Grid, reasons: dict[int, str]) -> list[str]:
    if not reasons:
        return []
    shown = [f"{listed([grid.name(c)])} ({reasons[c]})" for c in sorted(reasons)[:8]]
    return [f"Left out {', '.join(shown)}{', …' if len(reasons) > 8 else ''}."]


def _hidden_rows(grid: Grid) -> list[str]:
    """A note on comments that look like rows of data."""
    lines = [
        str(line) for line, row, _ in grid.comments if len(row) == grid.width and is_number(row[-1])
    ]
    if not lines:
        return []
    return [f"Skipped line {listed(lines)}, where a comment mark stands before numbers."]
