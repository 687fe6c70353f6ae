"""Finding the calls in a file that are alike: whose rows differ only in `call` and `data`.

SQLite groups the rows, so that a file of a million of them is read without an object for each. It
takes a *window* of consecutive calls at a time, so that memory does not grow with their number.
"""

import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.events import Event
from ...strategies.base import Ints
from ...strategies.coo import distinct
from .repeats import LONGEST_DATA, Stack
from .series import DamagedError
from .spool import Spool

_FEWEST_CALLS = 8
"""A file with fewer is not searched."""
_BYTES_PER_WINDOW = 1 << 20
_LEAST_WINDOW = 64
"""Calls. With fewer, a large swarm's rows would gain little by being grouped."""
_ROWS_PER_BLOCK = 1024


class AlikeCalls(NamedTuple):
    """Calls that are like the later call `example`, whose `rows` are in the order of their data."""

    example: int
    rows: list[tuple[type[Event], dict[str, Any]]]
    stacks: list[Stack]


class _Outline(NamedTuple):
    """All of a row but its call and its data, which has `size` bytes, or None if it is not read."""

    kind: type[Event]
    size: int | None
    fields: tuple[tuple[str, Any], ...]


class _Group(NamedTuple):
    """A window's rows that have one outline, in order of call. `data` is (rows, bytes)."""

    outline: _Outline
    calls: Ints
    data: NDArray[np.uint8]

    def data_of(self, calls: Ints) -> bytes:
        return self.data[self.calls.searchsorted(calls)].tobytes()


class _CallTable:
    """One table of swarm-wide calls, cut into windows of `width` calls."""

    def __init__(self, db: sqlite3.Connection, kind: type[Event], width: int) -> None:
        self._db, self._kind, self._width = db, kind, width
        columns = [
            each[0] for each in db.execute(f"SELECT * FROM {kind.table} LIMIT 0").description
        ]
        self._names = [n for n in kind.model_fields if n in columns and n not in ("call", "data")]
        self.blocks: dict[int, list[int]] = {}
        """By window: the blocks of consecutive rows that have any of its calls."""
        is_valid = f"typeof(call) = 'integer' AND call BETWEEN 0 AND {2**32 - 1} AND rowid >= 0"
        for window, block in db.execute(
            f"SELECT DISTINCT CASE WHEN {is_valid} THEN call / {width} END, "
            f"rowid / {_ROWS_PER_BLOCK} FROM {kind.table}"
        ):
            if window is None:
                raise DamagedError(f"the table {kind.table} has a call with no number")
            self.blocks.setdefault(window, []).append(block)

    def groups(self, window: int) -> Iterator[_Group]:
        if window not in self.blocks:
            return
        kind, names, size, data = self._kind, ", ".join(self._names), "0", "''"
        if "data" in kind.model_fields:
            is_short = f"typeof(data) = 'blob' AND length(data) <= {LONGEST_DATA}"
            size, data = (f"CASE WHEN {is_short} THEN {f}(data) END" for f in ("length", "hex"))
        firsts = ", ".join(f"({block * _ROWS_PER_BLOCK})" for block in self.blocks[window])
        for numbers, digits, length, *values in self._db.execute(
            f"SELECT group_concat(call), group_concat({data}, ''), {size} AS bytes, {names} "
            f"FROM (VALUES {firsts}) CROSS JOIN {kind.table} AS t "
            f"ON t.rowid BETWEEN column1 AND column1 + {_ROWS_PER_BLOCK - 1} "
            f"WHERE call / {self._width} = {window} GROUP BY bytes, {names}"
        ):
            calls = np.fromstring(numbers, np.int64, sep=",")
            order, rows = calls.argsort(), np.frombuffer(bytes.fromhex(digits or ""), np.uint8)
            outline = _Outline(kind, length, tuple(zip(self._names, values, strict=True)))
            yield _Group(outline, calls[order], rows.reshape(len(calls), length or 0)[order])


def _classes(groups: list[_Group]) -> Iterator[tuple[Ints, list[_Group]]]:
    """Calls that are in the same groups, with those. With none, calls that are like no other."""
    numbers = distinct(*(group.calls for group in groups))
    counts = np.empty((len(numbers), len(groups)), np.uint8)
    for column, group in enumerate(groups):
        rows = np.bincount(numbers.searchsorted(group.calls), minlength=len(numbers))
        # A call with a long row, or with a row twice, is like no other.
        counts[:, column] = np.minimum(2 * rows if group.outline.size is None else rows, 2)
    counts[(counts > 1).any(axis=1)] = 0
    _, firsts, classes = np.unique(counts.view(f"V{len(groups)}").ravel(), True, True)
    for number, first in enumerate(firsts):
        yield numbers[classes == number], [groups[at] for at in np.flatnonzero(counts[first])]


def find_alike(
    db: sqlite3.Connection, kinds: list[type[Event]]
) -> tuple[list[AlikeCalls], list[int] | None]:
    """In these tables of swarm-wide calls. Also the calls that are left, or None for all."""
    (span,) = db.execute("SELECT CAST(max(call) - min(call) + 1 AS INT) FROM inputs").fetchone()
    (swarms,) = db.execute("SELECT count(DISTINCT origin) FROM seats").fetchone()
    # Among several swarms, the order of the rows says which was the first to return a result.
    if (span or 0) < _FEWEST_CALLS or swarms != 1:
        return [], None
    (pages,), (page,) = (db.execute(f"PRAGMA page_{n}").fetchone() for n in ("count", "size"))
    width = max(_LEAST_WINDOW, min(span, 2**32) * _BYTES_PER_WINDOW // (pages * page))
    tables, spool = [_CallTable(db, kind, width) for kind in kinds], Spool()
    found: dict[frozenset[_Outline], tuple[list[_Outline], AlikeCalls]] = {}
    left: list[int] = []
    # From the end, so that the first call that is met of each class is its latest.
    for window in sorted({window for table in tables for window in table.blocks}, reverse=True):
        for numbers, groups in _classes([g for table in tables for g in table.groups(window)]):
            if not groups:
                left += numbers.tolist()
                continue
            by_outline = {group.outline: group for group in groups}
            if (key := frozenset(by_outline)) not in found:
                found[key] = list(by_outline), _example(groups, numbers[-1:])
                left.append(int(numbers[-1]))
                numbers = numbers[:-1]
            if len(numbers):
                order, alike = found[key]
                data = (by_outline[outline].data_of(numbers) for outline in order)
                alike.stacks.insert(0, Stack.of(spool, numbers, data))
    return [alike for _, alike in found.values() if alike.stacks], left


def _example(groups: list[_Group], call: Ints) -> AlikeCalls:
    number = int(call[0])
    rows = [
        (group.outline.kind, dict(group.outline.fields, call=number, data=group.data_of(call)))
        for group in groups
    ]
    return AlikeCalls(number, rows, [])
