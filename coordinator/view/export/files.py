"""Tables as CSV, JSON or NPZ files, which pandas and NumPy read with no options."""

import json
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ....outputs import check_free, format_of, writing
from ....wording import option_name, visible
from ...verify.verdict import Verdict
from .log import log_fields
from .tables import OF_THE_WHOLE_RUN, Table, check_table, make_table, usual_tables

FORMATS = ("csv", "json", "npz")
_CELLS_AT_ONCE = 1 << 18
_LONGEST_DTYPE = 9000
"""`np.load` refuses a longer description of an array's fields unless it is given an option."""
# Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-+=@＝＋－＠])')


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return _FORMULA.sub(r"\1'", visible(text))


def _quoted(text: str) -> str:
    """As a cell of a CSV file. It has no line break, since `inert` escapes those."""
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if '"' in text or "," in text else text


def _cells(column: NDArray[Any], spell: Callable[[Any], str]) -> list[str]:
    """`spell` gives the text of a string, a bool, or None for a number that is not finite."""
    if column.dtype.kind in "Ob":
        return list(map(spell, column.tolist()))
    # Most columns repeat a few numbers, which are then formatted once. Bits tell 0 from -0.
    bits, places = np.unique(column.view(f"i{column.itemsize}"), return_inverse=True)
    values = bits.view(column.dtype)
    texts = np.array(list(map(repr, values.tolist())), object)
    texts[~np.isfinite(values)] = spell(None)
    return texts[places].tolist()


def _rows(table: Table, spell: Callable[[Any], str]) -> Iterator[Iterator[tuple[str, ...]]]:
    """Some rows at a time, as text. Python's writers take several times as long, cell by cell."""
    step, spell = max(16, _CELLS_AT_ONCE // len(table)), cache(spell)
    for first in range(0, len(next(iter(table.values()))), step):
        columns = (_cells(column[first : first + step], spell) for column in table.values())
        yield zip(*columns, strict=True)


def _write_csv(file: BinaryIO, table: Table) -> None:
    texts = (set(table), *(set(column) for column in table.values() if column.dtype == object))
    # Excel reads UTF-8 only after a byte order mark, and ASCII is better off without one.
    is_ascii = all(text.isascii() for some in texts for text in some)
    file.write((",".join(map(_quoted, table)) + "\n").encode("utf-8" if is_ascii else "utf-8-sig"))
    for rows in _rows(table, lambda value: "" if value is None else _quoted(str(value))):
        file.write(("\n".join(map(",".join, rows)) + "\n").encode())


def _write_json(file: BinaryIO, table: Table) -> None:
    fields = ", ".join(json.dumps(title).replace("%", "%%") + ": %s" for title in table)
    file.write(b"[")
    for number, rows in enumerate(_rows(table, json.dumps)):
        objects = map(f"{{{fields}}}".__mod__, rows)
        file.write((("," if number else "") + "\n" + ",\n".join(objects)).encode())
    file.write(b"\n]\n")


def _structured(name: str, table: Table) -> NDArray[Any]:
    """If its columns are too many, the coordinates of each value become one field."""
    columns = {title: c.astype(str) if c.dtype == object else c for title, c in table.items()}
    if len(ascii([(title, c.dtype.str) for title, c in columns.items()])) > _LONGEST_DTYPE:
        floats = [title for title, c in columns.items() if c.dtype.kind == "f"]
        fields = log_fields(floats) if name == "log" else {"position": floats}
        for field, titles in fields.items():
            values = [columns.pop(title) for title in titles]
            columns[field] = values[0] if titles == [field] else np.stack(values, axis=1)
    rows = len(next(iter(columns.values())))
    array = np.empty(rows, [(title, c.dtype, c.shape[1:]) for title, c in columns.items()])
    for title, column in columns.items():
        array[title] = column
    return array


def _arrays(verdict: Verdict, call: int | None) -> dict[str, NDArray[Any]]:
    """What `Run.trajectories` and `Run.mean` hold."""
    measure = verdict.last
    if call is not None:
        chosen = verdict.record.call(call)
        attempt = chosen and verdict.lineage.final_attempt(chosen)
        measure = attempt and verdict.measure(attempt)
    if measure is None:
        return {}
    paths = measure.attempt.trajectories()
    found = {"trajectories": None if paths is None else paths[0], "mean": measure.mean}
    return {name: array for name, array in found.items() if array is not None}


def _plan(path: Path, wanted: tuple[str, ...], format: str | None) -> dict[Path, tuple[str, ...]]:
    """The tables that go into each file."""
    if format not in (None, *FORMATS):
        raise InputError(f"there is no format called {format!r}: choose {', '.join(FORMATS)}")
    if not path.suffix or path.is_dir():
        if format == "npz":
            return {path / "tables.npz": wanted}
        return {path / f"{name}.{format or 'csv'}": (name,) for name in wanted}
    return {path: wanted if format_of(path, FORMATS, format) == "npz" else wanted[:1]}


def export(
    verdict: Verdict,
    path: Path,
    *,
    table: str | None = None,
    format: str | None = None,
    call: int | None = None,
    force: bool = False,
) -> dict[Path, tuple[str, ...]]:
    """Returns the files written, each with the tables in it."""
    if table in OF_THE_WHOLE_RUN and call is not None:
        raise InputError(
            f"the table {table} counts messages for the whole run: leave {option_name('call')} out"
        )
    try:
        plan = _plan(path, usual_tables(verdict, call) if table is None else (table,), format)
        for names in plan.values():
            for name in names:
                check_table(verdict, name, call)
        if path not in plan:
            path.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    for target in plan:
        check_free(target, force)
    for target, names in plan.items():
        with writing(target, force) as file:
            if (ending := format_of(target, FORMATS)) == "npz":
                arrays = {
                    name: _structured(name, make_table(verdict, name, call)) for name in names
                }
                arrays |= _arrays(verdict, call) if "positions" in names else {}
                np.savez_compressed(file, **arrays)  # pyright: ignore[reportArgumentType]
            else:
                write = _write_csv if ending == "csv" else _write_json
                write(file, make_table(verdict, names[0], call))
    return plan
