"""The record's format: one SQLite database, with a table for each kind of event.

A table's columns are its event's fields. A field that is added later needs a default, which stands
for it in older files.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import TypeAdapter

from ...errors import InputError
from ...network.protocol.events import EVENTS, Event, array_fields
from ...network.protocol.ledger import Line
from .alike import AlikeCalls, find_alike
from .calls import CallEvent
from .model import Header, Record

FORMAT = 3
_APPLICATION = int.from_bytes(b"dbt.")
_JSON_COLUMNS = {"names", "setup", "shape", "failure"}
_ALWAYS_SINCE: dict[str, int] = dict.fromkeys(
    ("steps", "programs", "timings", "scatters", "logs", "traffic", "moves"), 3
)
"""A file of an earlier format may lack these tables."""
_LONGEST_ARRAY = 1 << 23
"""A longer array is kept in the table `pieces`, because SQLite takes no row above a gigabyte."""
_VALUES_PER_PIECE = 1 << 16
"""Few, as a piece is copied three times on its way to the file."""
_CONTROL = "node, kind, peer, sent, sent_bytes, received, received_bytes"
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE header (json TEXT);
CREATE TABLE nodes (node TEXT, address TEXT, agents INT, names TEXT, setup TEXT);
CREATE TABLE seats (node TEXT, roster TEXT, origin TEXT, epoch INT, size INT, indices BLOB,
                    time REAL);
CREATE TABLE inputs (node TEXT, call INT, request TEXT, itemsize INT, shape TEXT, data BLOB);
CREATE TABLE positions (node TEXT, call INT, roster TEXT, first INT, rounds INT, data BLOB);
CREATE TABLE envelopes (node TEXT, call INT, roster TEXT, first INT, rounds INT, data BLOB);
CREATE TABLE messages (node TEXT, call INT, roster TEXT, first INT, rounds INT, side TEXT,
                       senders BLOB, receivers BLOB, sizes BLOB);
CREATE TABLE results (node TEXT, call INT, roster TEXT, rounds INT, adopted INT, failure TEXT,
                      data BLOB);
CREATE TABLE exits (node TEXT, status INT, error TEXT, failure TEXT, dropped INT);
CREATE TABLE steps (node TEXT, roster TEXT, request TEXT, itemsize INT, shape TEXT, ending TEXT,
                    failure TEXT, earlier INT, calls BLOB, steps BLOB, readers BLOB, sources BLOB,
                    weights BLOB, absent BLOB, sent BLOB, received BLOB, size INT, inputs BLOB,
                    results BLOB, stream TEXT, turns BLOB, outline INT, silent INT);
CREATE TABLE programs (node TEXT, returned TEXT, error TEXT, shape TEXT, data BLOB);
CREATE TABLE logs (node TEXT, name TEXT, shape TEXT, entries BLOB, turns BLOB, calls BLOB,
                   times BLOB, direct BLOB, data BLOB);
CREATE TABLE traffic (node TEXT, number INT, start REAL, forming INT, tenths BLOB, sends BLOB,
                      loads BLOB, rounds BLOB);
CREATE TABLE moves (node TEXT, roster TEXT, failure TEXT, calls BLOB, data BLOB);
CREATE TABLE timings (node TEXT, roster TEXT, installed REAL, began REAL, ended REAL);
CREATE TABLE scatters (node TEXT, call INT, roster TEXT, rounds INT, size INT);
CREATE TABLE control (node TEXT, kind TEXT, peer TEXT, sent INT, sent_bytes INT, received INT,
                      received_bytes INT, PRIMARY KEY (node, kind, peer)) WITHOUT ROWID;
CREATE TABLE pieces (array INT, data BLOB);
"""


def create(db: sqlite3.Connection, header: Header) -> None:
    with db:
        db.executescript(_SCHEMA)
        db.execute("INSERT INTO header VALUES (?)", [header.model_dump_json()])


def append(
    db: sqlite3.Connection,
    header: Header,
    events: Iterable[Event],
    counts: Mapping[str, tuple[Line, ...]],
) -> None:
    """Add the events, and replace the header and these nodes' counts. The caller commits."""
    db.execute("UPDATE header SET json = ?", [header.model_dump_json()])
    by_kind: dict[type[Event], list[Event]] = {}
    for event in events:
        by_kind.setdefault(type(event), []).append(event)
    for kind, ours in by_kind.items():
        columns, marks = ", ".join(kind.model_fields), ", ".join("?" * len(kind.model_fields))
        db.executemany(f"INSERT INTO {kind.table} ({columns}) VALUES ({marks})", _rows(db, ours))
    db.executemany(
        "INSERT OR REPLACE INTO control VALUES (?, ?, ?, ?, ?, ?, ?)",
        ((node, *line) for node, lines in counts.items() for line in lines),
    )


def _rows(db: sqlite3.Connection, events: list[Event]) -> Iterator[list[Any]]:
    """Of events of one kind, with the columns in the order of its fields."""
    kind = type(events[0])
    names, arrays = list(kind.model_fields), array_fields(kind)
    as_json = _JSON_COLUMNS.intersection(names)
    for event in events:
        long = [name for name in arrays if getattr(event, name).size > _LONGEST_ARRAY]
        row = event.model_dump(exclude=set(long) or None)
        for name in as_json:
            row[name] = json.dumps(row[name])
        for name in long:
            row[name] = _append_pieces(db, event, name)
        yield [row[name] for name in names]


def _append_pieces(db: sqlite3.Connection, event: Event, name: str) -> int:
    """Store an array in pieces. Returns the number that stands for it in the event's row."""
    (number,) = db.execute("SELECT coalesce(max(rowid), 0) + 1 FROM pieces").fetchone()
    values = getattr(event, name).reshape(-1)
    for start in range(0, len(values), _VALUES_PER_PIECE):
        piece = event.model_copy(update={name: values[start : start + _VALUES_PER_PIECE]})
        data = piece.model_dump(include={name})[name]
        db.execute("INSERT INTO pieces VALUES (?, ?)", [number, data])
    return number


def version_of(db: sqlite3.Connection, path: Path) -> int:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise InputError(f"{path} is not a deadbeat record")
    if not 1 <= (version := db.execute("PRAGMA user_version").fetchone()[0]) <= FORMAT:
        raise InputError(
            f"the record {path} has format {version}, and this release reads up to {FORMAT}: "
            "upgrade deadbeat"
        )
    return version


class FileRows(NamedTuple):
    """What a file holds, as SQLite gives it. Each kind of event has its columns and its rows."""

    header: str
    events: dict[type[Event], tuple[list[str], list[Any]]]
    alike: list[AlikeCalls]
    """The calls that are not in `events`."""
    control: list[Any]
    long_arrays: dict[int, bytearray]


def fetch(db: sqlite3.Connection, format: int) -> FileRows:
    (header,) = db.execute("SELECT json FROM header").fetchone()
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    kinds = [k for k in EVENTS if k.table in tables or format >= _ALWAYS_SINCE.get(k.table, 1)]
    of_calls = [kind for kind in kinds if issubclass(kind, get_args(CallEvent))]
    alike, left = find_alike(db, of_calls)
    rows = FileRows(header, {}, alike, db.execute(f"SELECT {_CONTROL} FROM control").fetchall(), {})
    chosen = "" if left is None else f"WHERE call IN ({', '.join(map(str, left))})"
    for kind in kinds:
        where = chosen if kind in of_calls else ""
        cursor = db.execute(f"SELECT * FROM {kind.table} {where} ORDER BY rowid")
        rows.events[kind] = [column[0] for column in cursor.description], cursor.fetchall()
    if format >= 3:
        for number, data in db.execute("SELECT array, data FROM pieces ORDER BY rowid"):
            rows.long_arrays.setdefault(number, bytearray()).extend(data)
    return rows


def _event(kind: type[Event], fields: dict[str, Any], rows: FileRows) -> Any:
    for name in _JSON_COLUMNS.intersection(fields):
        fields[name] = json.loads(fields[name])
    for name in array_fields(kind):
        if isinstance(number := fields.get(name), int):
            fields[name] = rows.long_arrays.get(number)
    return kind.model_validate(fields)


def as_record(rows: FileRows) -> Record:
    record = Record(Header.model_validate_json(rows.header))
    for kind, (columns, values) in rows.events.items():
        for row in values:
            record.add(_event(kind, dict(zip(columns, row, strict=True)), rows))
    for example, like, stacks in rows.alike:
        record.add_alike(example, [_event(*row, rows) for row in like], stacks)
    lines: dict[str, list[Any]] = {}
    for node, *line in rows.control:
        lines.setdefault(node, []).append(line)
    record.counts = TypeAdapter(dict[str, tuple[Line, ...]]).validate_python(lines)
    return record
