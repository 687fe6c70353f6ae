"""A last row of totals is skipped if its label says so, and refused if it only looks like one."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from . import words
from .grid import Grid, quote
from .numbers import as_text


def without_totals(grid: Grid) -> Grid:
    while len(grid.rows) > 2:
        label = next((cell for cell in grid.rows[-1] if cell != ""), "")
        if not isinstance(label, str) or not words.is_total(label):
            break
        grid.notes.append(f"Skipped the summary {label!r} on {grid.line(-1)}.")
        grid = grid.part(0, -1)
    return grid


def check_unnamed_rows(grid: Grid, used: Sequence[int]) -> None:
    """Refuse rows with no name above or below all the others. `used` columns hold no names."""
    for column in set(range(grid.width)) - set(used):
        title = grid.name(column)
        is_label = column == 0 or not grid.header or words.is_name(title) or words.is_id(title)
        if not is_label or "" not in (grid.rows.cell(0, column), grid.rows.cell(-1, column)):
            continue
        named = [row for row, name in enumerate(grid.column(column)) if name != ""]
        if len(named) > 1 and named[-1] - named[0] == len(named) - 1:
            row = 0 if named[0] else named[-1] + 1
            raise InputError(
                f"{grid.line(row)} has no name, so it may hold totals; remove it if it does, and "
                "name it if not"
            )


def check_summary_labels(grid: Grid, used: Sequence[int]) -> None:
    """Refuse a row labelled as a summary that was not skipped. `used` columns hold no labels."""
    if 0 in used or len(grid.rows) <= 2:
        return
    labels = grid.column(0)
    if not any(isinstance(cell, str) and cell[:1].isalpha() for cell in (labels[0], labels[-1])):
        return
    for row, label in enumerate(map(as_text, labels)):
        # Max is also a name, so it is in doubt only where a summary would stand.
        if words.is_total(label) or (row == len(labels) - 1 and words.is_extreme(label)):
            raise InputError(
                f"{grid.line(row)} is labelled {quote(label)}, so it may be a summary; remove it "
                "if it is, and rename it if not"
            )


def check_last_values(grid: Grid, values: NDArray[np.float64]) -> None:
    """Refuse a last row that is the sum of the others."""
    above, last = values[:-1], values[-1]
    with np.errstate(all="ignore"):
        sums = np.einsum("ij->j", above)  # For few columns, this is far faster than sum(axis=0).
        if not (last.all() and np.allclose(sums, last, rtol=1e-9, atol=0)):
            return
        # Agents in a line at 1, 2 and 3 times some step add up too.
        if np.allclose(np.diff(values, 2, axis=0), 0, atol=1e-9 * np.abs(last).max()):
            return
    # A few small whole numbers, such as the corners of a square, often add up by chance.
    terms_needed = 4 if (above % 1).any() else 6
    if np.count_nonzero(above) >= terms_needed:
        raise InputError(
            f"{grid.line(-1)} is the sum of those above it; remove it if it holds totals, or move "
            "it up if it is an agent"
        )
