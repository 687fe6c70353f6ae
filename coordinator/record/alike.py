"""Finding the calls in a file that are alike: whose rows differ only in `call` and `data`.

SQLite groups the rows, so that a file of a million of them is read without an object for each.
"""

import sqlite3
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...network.protocol.events import Event
from ...strategies.base import Ints
from .repeats import FEWEST_ALIKE, LONGEST_DATA
from .series import DamagedError

_ROWS_AT_ONCE = 2048
_MOST_CALLS, _MOST_BYTES = 4096, 2 << 20
"""Of one `AlikeCalls`, which bounds the memory that it takes to check it."""


class AlikeCalls(NamedTuple):
    """Calls that are like the later call `example`. The `data` of each row is that of all."""

    example: int
    numbers: Ints
    rows: list[tuple[type[Event], dict[str, Any]]]


class _Group:
    """The rows of one table that agree in all but their call and their data, of `size` bytes."""

    def __init__(self, kind: type[Event], fields: dict[str, Any], size: int | None) -> None:
        self.kind, self.fields, self.size = kind, fields, size
        """`size` is None if the data was not read."""
        self.calls, self.data = array("I"), bytearray()


def _groups(db: sqlite3.Connection, kind: type[Event]) -> Iterator[_Group]:
    columns = [
        column[0] for column in db.execute(f"SELECT * FROM {kind.table} LIMIT 0").description
    ]
    names = [name for name in kind.model_fields if name in columns and name not in ("call", "data")]
    size, data = "0", "''"
    if "data" in kind.model_fields:
        is_short = f"typeof(data) = 'blob' AND length(data) <= {LONGEST_DATA}"
        size, data = (f"CASE WHEN {is_short} THEN {f}(data) END" for f in ("length", "hex"))
    query = (
        f"SELECT group_concat(quote(call)), group_concat({data}, ''), {size} AS bytes, "
        f"{', '.join(names)} FROM {kind.table} WHERE rowid BETWEEN ? AND ? "
        f"GROUP BY bytes, {', '.join(names)}"
    )
    found: dict[tuple[Any, ...], _Group] = {}
    first = db.execute(f"SELECT min(rowid) FROM {kind.table}").fetchone()[0]
    while first is not None:
        last = min(first + _ROWS_AT_ONCE, 2**63 - 1)
        for calls, digits, *key in db.execute(query, (first, last)):
            if (group := found.get(tuple(key))) is None:
                fields = dict(zip(names, key[1:], strict=True))
                group = found[tuple(key)] = _Group(kind, fields, key[0])
            try:
                group.calls.extend(map(int, calls.split(",")))
            except (ValueError, OverflowError):
                raise DamagedError(f"the table {kind.table} has a call with no number") from None
            group.data += bytes.fromhex(digits or "")
        after = db.execute(f"SELECT min(rowid) FROM {kind.table} WHERE rowid > ?", [last])
        first = after.fetchone()[0]
    return iter(found.values())


def _classes(groups: list[_Group]) -> tuple[Ints, Ints]:
    """All calls, and for each a number that it shares with those that are in the same groups."""
    numbers = np.empty(0, np.uint32)
    for group in groups:
        numbers = np.union1d(numbers, group.calls)
    # A call's mark is the sum of a random number for each of its groups.
    random, marks = np.random.default_rng(0), np.zeros(len(numbers), np.uint64)
    for group in groups:
        calls, counts = np.unique(group.calls, return_counts=True)
        weights = np.repeat(random.integers(2**64, size=1, dtype=np.uint64), len(calls))
        # A call with a long row, or with a row twice, is like no other.
        is_odd = counts > (0 if group.size is None else 1)
        weights[is_odd] = random.integers(2**64, size=int(is_odd.sum()), dtype=np.uint64)
        marks[numbers.searchsorted(calls)] += weights
    return numbers, np.unique(marks, return_inverse=True)[1]


def find_alike(
    db: sqlite3.Connection, kinds: list[type[Event]]
) -> tuple[list[AlikeCalls], Ints | None]:
    """In these tables of swarm-wide calls. Also the calls that are left, or None for all."""
    (calls,) = db.execute("SELECT count(DISTINCT call) FROM inputs").fetchone()
    (swarms,) = db.execute("SELECT count(DISTINCT origin) FROM seats").fetchone()
    # Among several swarms, the order of the rows says which was the first to return a result.
    if calls < FEWEST_ALIKE or swarms != 1:
        return [], None
    groups = [group for kind in kinds for group in _groups(db, kind)]
    numbers, classes = _classes(groups)
    is_large = np.bincount(classes) >= FEWEST_ALIKE
    members: dict[int, list[tuple[_Group, Ints]]] = {}
    """By class: its groups, each with the places in it of the class's calls, in order."""
    for group in groups:
        ours = classes[numbers.searchsorted(group.calls)]
        order = np.lexsort((np.asarray(group.calls), ours)).astype(np.uint32)
        distinct, firsts = np.unique(ours[order], return_index=True)
        for number, places in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True):
            if is_large[number]:
                members.setdefault(number, []).append((group, places))
    found = [some for each in members.values() for some in _all_but_the_last(each)]
    is_left = ~is_large[classes] | np.isin(numbers, [some.example for some in found])
    return found, numbers[is_left]


def _all_but_the_last(members: list[tuple[_Group, Ints]]) -> Iterator[AlikeCalls]:
    group, places = members[0]
    numbers = np.asarray(group.calls)[places].astype(np.int64)
    size = sum(group.size or 0 for group, _ in members)
    step = int(np.clip(_MOST_BYTES // max(size, 1), 1, _MOST_CALLS))
    for first in range(0, len(numbers) - 1, step):
        some = slice(first, min(first + step, len(numbers) - 1))
        rows: list[tuple[type[Event], dict[str, Any]]] = []
        for group, places in members:
            data = np.frombuffer(group.data, np.uint8).reshape(len(group.calls), group.size or 0)
            ours = {"call": int(numbers[first]), "data": data[places[some]].tobytes()}
            rows.append((group.kind, group.fields | ours))
        yield AlikeCalls(int(numbers[-1]), numbers[some], rows)
