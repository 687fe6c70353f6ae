"""Numbers as programs write them, with only digits and one decimal mark, parsed in bulk."""

import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from .cells import Uncut
from .numbers import Cell

# Pydantic rounds exactly as float() does, and is three times as fast on numbers of 17 digits.
_FLOATS = TypeAdapter(list[float])
_BATCH = 4096


def parse_plain(
    parts: Iterable[list[Cell] | Uncut], size: int, mark: str, *, allows_points: bool
) -> NDArray[np.float64] | None:
    """The values of `size` cells, or None if some cell needs more than digits and that mark."""
    values, done = np.empty(size), 0
    for batch in _batches(parts):
        text = batch.text if isinstance(batch, Uncut) else _joined(batch)
        # The parser would accept 1_000, which is no number in a data file.
        if "_" in text or (not allows_points and "." in text):
            return None
        try:
            parsed = _of_lines(batch, mark) if isinstance(batch, Uncut) else _of_cells(batch, mark)
        except ValidationError:
            return None
        values[done : done + len(parsed)] = parsed
        done += len(parsed)
    return values


def _batches(parts: Iterable[list[Cell] | Uncut]) -> Iterable[list[Cell] | Uncut]:
    for part in parts:
        if isinstance(part, Uncut):
            yield part
        else:
            yield from (part[start : start + _BATCH] for start in range(0, len(part), _BATCH))


def _of_cells(cells: list[Cell], mark: str) -> NDArray[np.float64]:
    if mark == ",":
        cells = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
    return _array(_FLOATS.validate_python(cells))


def _of_lines(lines: Uncut, mark: str) -> NDArray[np.float64]:
    """Read as one list in JSON, unless that has no such number (+1, .5) or drops a sign (-0)."""
    text = lines.text
    if lines.delimiter != ",":
        text = text.replace(lines.delimiter, "\n").replace(mark, ".")
    text = text.replace("\n", ",")
    with suppress(ValidationError):
        values = _array(_FLOATS.validate_json(f"[{text[:-1]}]", strict=True))
        if len(values) == lines.size and (values.all() or "-0," not in text):
            return values
    return _of_cells(lines.cut(), mark)


def _array(numbers: list[float]) -> NDArray[np.float64]:
    """This is twice as fast as NumPy's own ways to read a list."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))


def _joined(cells: list[Cell]) -> str:
    """The text among some cells. Those of a text table are all text, and need no sorting out."""
    try:
        return "".join(cast("list[str]", cells))
    except TypeError:
        return "".join([cell for cell in cells if isinstance(cell, str)])
