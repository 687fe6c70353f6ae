"""The record file: one SQLite database, with a table for each kind of event."""

import contextlib
import json
import logging
import os
import sqlite3
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ...errors import DeadbeatError, InputError
from ...network.protocol.events import (
    EVENTS,
    Event,
    NodeJoined,
    PositionsByRound,
    ProgramEnded,
    ScatterRounds,
    StepBatch,
    Timing,
)
from ...network.protocol.ledger import Line
from ...outputs import check_force, check_free, default_name, numbered
from ...wording import option_name
from .calls import DamagedError
from .model import Header, Record

FORMAT = 2
"""The latest. A record has format 1, which older releases read, unless it needs more."""
_APPLICATION = int.from_bytes(b"dbt.")
_JSON_COLUMNS = {"names", "setup", "shape", "failure"}
_ADDED_LATER = (StepBatch, ProgramEnded, Timing, ScatterRounds)
"""Earlier releases made no tables for these."""
_NOT_RECORDS = {".csv", ".json", ".npz", ".xlsx", ".html", ".png", ".svg", ".pdf", ".gif"}
_VALUES_PER_ROW = 1 << 22
_CONTROL = "node, kind, peer, sent, sent_bytes, received, received_bytes"
_SQLITE_ERRORS = {
    sqlite3.SQLITE_CANTOPEN: "cannot be opened: check its permissions, and those of any -journal",
    sqlite3.SQLITE_BUSY: "is locked by another program: try again when that has finished",
    sqlite3.SQLITE_READONLY: "has a write to undo: copy it and its -journal to a writable folder",
}
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = 1;
CREATE TABLE header (json TEXT);
INSERT INTO header VALUES ('{{}}');
CREATE TABLE nodes (node TEXT, address TEXT, agents INT, names TEXT, setup TEXT);
CREATE TABLE seats (node TEXT, roster TEXT, origin TEXT, epoch INT, size INT, indices BLOB);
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
                    results BLOB);
CREATE TABLE programs (node TEXT, returned TEXT, error TEXT);
CREATE TABLE timings (node TEXT, roster TEXT, installed REAL, began REAL, ended REAL);
CREATE TABLE scatters (node TEXT, call INT, roster TEXT, rounds INT, size INT);
CREATE TABLE control (node TEXT, kind TEXT, peer TEXT, sent INT, sent_bytes INT, received INT,
                      received_bytes INT, PRIMARY KEY (node, kind, peer)) WITHOUT ROWID;
COMMIT;
"""


def _claim(path: Path | None) -> Path:
    """Create an empty file that nothing else has, so that two runs never share a name."""
    for choice in [path] if path else numbered(time.strftime("run-%Y%m%d-%H%M%S"), ".db"):
        try:
            choice.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"cannot write the record {choice}: {error.strerror}; choose another "
                f"{option_name('out')}"
            ) from None
        return choice
    raise InputError(f"{path} exists: choose another name, or add {option_name('force', True)}")


class Store:
    """Writes a record file. Each write is one transaction, so it opens if the writer is killed.

    With `force`, an old file stays until there is something to put in its place.
    """

    def __init__(self, path: str | Path | None, header: Header, *, force: bool = False) -> None:
        if path is not None:
            check_free(path := Path(path), force)
            if path.suffix.lower() in _NOT_RECORDS:
                raise InputError(
                    f"a record is an SQLite file, not {path.suffix}: write {path.stem}.db, and "
                    "turn that into tables or pictures with `deadbeat export` or `deadbeat report`"
                )
        check_force(path, force)
        self._header, self._keeps_old, self._is_format_2 = header, False, False
        if force and path is not None and path.is_file():
            if not os.access(path.absolute().parent, os.W_OK):
                raise InputError(
                    f"cannot write in the folder of {path}: choose another {option_name('out')}"
                )
            self.path, self._keeps_old = path, True
        elif path is not None and path.exists():
            raise InputError(f"{path} is not a file: choose another {option_name('out')}")
        else:
            self.path = _claim(path)
        self._file = self.path.absolute()
        """A program in this process may change the working directory."""
        if not self._keeps_old:
            with self._reporting():
                _ = self._db

    @cached_property
    def _db(self) -> sqlite3.Connection:
        if self._keeps_old:
            self._keeps_old = False
            self._replace_old()
        db = sqlite3.connect(self._file, timeout=30)
        # A rollback journal keeps the record in one file. `close` syncs it, once.
        db.execute("PRAGMA synchronous = OFF")
        db.executescript(_SCHEMA)
        self._write_header(db, complete=False)
        return db

    def _replace_old(self) -> None:
        """On Windows this fails if another program has opened the file since the run began."""
        old = self.path
        try:
            for file in self._file, Path(f"{self._file}-journal"):
                file.unlink(missing_ok=True)
        except PermissionError as error:
            self._file = _claim(default_name(f"{self._file.with_suffix('')}-new", old.suffix))
            self.path = old.with_name(self._file.name)
            logging.getLogger("deadbeat").warning(
                "cannot replace %s (%s), so this run is in %s", old, error.strerror, self.path
            )

    @contextlib.contextmanager
    def _reporting(self) -> Generator[None]:
        try:
            yield
        except (sqlite3.Error, OverflowError, OSError) as error:
            raise DeadbeatError(f"cannot write the record {self.path}: {error}") from None

    def _write_header(self, db: sqlite3.Connection, *, complete: bool) -> None:
        header = self._header.model_copy(update={"complete": complete})
        with db:
            db.execute("UPDATE header SET json = ?", [header.model_dump_json()])

    def _needs_format_2(self, event: Event) -> bool:
        if isinstance(event, NodeJoined):
            return self._header.program is not None or not event.setup.strategy.fits_format_1
        return isinstance(event, StepBatch | ProgramEnded | ScatterRounds)

    def write(self, events: Iterable[Event], counts: Mapping[str, tuple[Line, ...]]) -> None:
        with self._reporting(), self._db:
            for event in events:
                if not self._is_format_2 and self._needs_format_2(event):
                    self._is_format_2 = True
                    self._db.execute("PRAGMA user_version = 2")
                for piece in _in_pieces(event):
                    row = piece.model_dump()
                    self._db.execute(
                        f"INSERT INTO {event.table} VALUES ({', '.join('?' * len(row))})",
                        [json.dumps(v) if k in _JSON_COLUMNS else v for k, v in row.items()],
                    )
            self._db.executemany(
                "INSERT OR REPLACE INTO control VALUES (?, ?, ?, ?, ?, ?, ?)",
                ((node, *line) for node, lines in counts.items() for line in lines),
            )

    def close(self, *, complete: bool) -> None:
        with self._reporting():
            with contextlib.closing(self._db) as db:
                self._write_header(db, complete=complete)
            with self._file.open("rb+") as file:
                os.fsync(file.fileno())

    def discard(self) -> None:
        """Remove a record in which nothing was ever recorded."""
        if not self._keeps_old:
            self._db.close()
            self._file.unlink(missing_ok=True)


def _in_pieces(event: Event) -> Iterator[Event]:
    """SQLite takes no value above a gigabyte, and the array engine's trajectories can be."""
    if not isinstance(event, PositionsByRound) or len(event.data) <= _VALUES_PER_ROW:
        yield event
        return
    rows = event.data.reshape(event.rounds, -1)
    step = max(1, _VALUES_PER_ROW // rows.shape[1])
    for at in range(0, event.rounds, step):
        some = rows[at : at + step]
        yield event.model_copy(
            update={"first": event.first + at, "rounds": len(some), "data": some}
        )


def _uri(path: Path) -> str:
    """SQLite refuses a host in a URI, so the server of a Windows share goes in the path."""
    rest = path.absolute().as_uri().removeprefix("file://")
    return f"file://{rest}" if rest.startswith("/") else f"file:////{rest}"


def read_record(path: str | Path) -> Record:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"there is no record at {path}")
    try:
        # A killed writer can leave a journal, and only a writable connection rolls that back.
        # SQLite keeps it beside the file itself, not beside a link to it.
        mode = "rw" if Path(f"{path.resolve()}-journal").exists() else "ro"
        uri = f"{_uri(path)}?mode={mode}"
        with contextlib.closing(sqlite3.connect(uri, timeout=30, uri=True)) as db:
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("BEGIN")
            _check_format(db, path)
            return _read(db)
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits are finer cases
        if code == sqlite3.SQLITE_NOTADB:
            raise InputError(f"{path} is not a deadbeat record") from None
        trouble = _SQLITE_ERRORS.get(code, f"is damaged: {error}")
        raise InputError(f"the record {path} {trouble}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        raise InputError(f"the record {path} is damaged: {place}: {problem['msg']}") from None
    except (DamagedError, json.JSONDecodeError, UnicodeError, TypeError, RecursionError) as error:
        raise InputError(f"the record {path} is damaged: {error}") from None


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise InputError(f"{path} is not a deadbeat record")
    if not 1 <= (version := db.execute("PRAGMA user_version").fetchone()[0]) <= FORMAT:
        raise InputError(
            f"the record {path} has format {version}, and this release reads up to {FORMAT}: "
            "upgrade deadbeat"
        )


def _read(db: sqlite3.Connection) -> Record:
    record = Record(Header.model_validate_json(db.execute("SELECT json FROM header").fetchone()[0]))
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    for kind in EVENTS:
        if kind in _ADDED_LATER and kind.table not in tables:
            continue
        names = list(kind.model_fields)
        for row in db.execute(f"SELECT {', '.join(names)} FROM {kind.table} ORDER BY rowid"):
            fields: dict[str, Any] = dict(zip(names, row, strict=True))
            fields |= {
                name: json.loads(fields[name]) for name in _JSON_COLUMNS.intersection(fields)
            }
            record.add(kind.model_validate(fields))
    lines: dict[str, list[Any]] = {}
    for node, *line in db.execute(f"SELECT {_CONTROL} FROM control"):
        lines.setdefault(node, []).append(line)
    record.counts = TypeAdapter(dict[str, tuple[Line, ...]]).validate_python(lines)
    return record
