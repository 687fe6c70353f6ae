"""The record file: one SQLite database, with a table for each kind of fact."""

import contextlib
import json
import os
import sqlite3
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import DeadbeatError, InputError
from ..network.facts import FACTS, Fact, Moved
from ..network.ledger import Line
from ..wording import named
from .attempt import DamagedError
from .files import check_free, numbered
from .record import Header, Record

FORMAT = 1
_APPLICATION = int.from_bytes(b"dbt.")
_JSON_COLUMNS = {"names", "setup", "shape", "failure"}
_NOT_RECORDS = {".csv", ".json", ".npz", ".xlsx", ".html", ".png", ".svg", ".pdf", ".gif"}
_VALUES_PER_ROW = 1 << 22
_CONTROL = "node, kind, peer, sent, sent_bytes, received, received_bytes"
_TROUBLES = {
    sqlite3.SQLITE_CANTOPEN: "cannot be opened: check its permissions, and those of any -journal",
    sqlite3.SQLITE_BUSY: "is locked by another program: try again when that has finished",
    sqlite3.SQLITE_READONLY: "has a write to undo: copy it and its -journal to a writable folder",
}
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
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
                f"cannot write the record {choice}: {error.strerror}; choose another {named('out')}"
            ) from None
        return choice
    raise InputError(f"{path} exists: choose another name, or add {named('force', True)}")


class Store:
    """Each write is one transaction, so the file opens whenever the writer is killed.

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
        elif force:
            raise InputError(
                f"{named('force')} replaces the file that {named('out')} names: give both, or "
                "neither"
            )
        self._header, self._spares_old = header, False
        if force and path is not None and path.is_file():
            if not os.access(path.absolute().parent, os.W_OK):
                raise InputError(
                    f"cannot write in the folder of {path}: choose another {named('out')}"
                )
            self.path, self._spares_old = path, True
        elif path is not None and path.exists():
            raise InputError(f"{path} is not a file: choose another {named('out')}")
        else:
            self.path = _claim(path)
            with self._reporting():
                _ = self._db

    @cached_property
    def _db(self) -> sqlite3.Connection:
        if self._spares_old:
            self._spares_old = False
            for old in self.path, Path(f"{self.path}-journal"):
                old.unlink(missing_ok=True)
        db = sqlite3.connect(self.path.absolute(), timeout=30)
        # A rollback journal keeps the record in one file. `close` syncs it, once.
        db.execute("PRAGMA synchronous = OFF")
        db.executescript(_SCHEMA)
        self._write_header(db, complete=False)
        return db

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

    def write(self, facts: Iterable[Fact], counts: Mapping[str, tuple[Line, ...]]) -> None:
        with self._reporting(), self._db:
            for fact in facts:
                for piece in _in_pieces(fact):
                    row = piece.model_dump()
                    self._db.execute(
                        f"INSERT INTO {fact.table} VALUES ({', '.join('?' * len(row))})",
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
            with self.path.open("rb+") as file:
                os.fsync(file.fileno())

    def discard(self) -> None:
        """Remove a record in which nothing was ever recorded."""
        if not self._spares_old:
            self._db.close()
            self.path.unlink(missing_ok=True)


def _in_pieces(fact: Fact) -> Iterator[Fact]:
    """SQLite takes no value above a gigabyte, and the array engine's trajectories can be."""
    if not isinstance(fact, Moved) or len(fact.data) <= _VALUES_PER_ROW:
        yield fact
        return
    rows = fact.data.reshape(fact.rounds, -1)
    step = max(1, _VALUES_PER_ROW // rows.shape[1])
    for at in range(0, fact.rounds, step):
        some = rows[at : at + step]
        yield fact.model_copy(update={"first": fact.first + at, "rounds": len(some), "data": some})


def read_record(path: str | Path) -> Record:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"there is no record at {path}")
    try:
        # A killed writer can leave a journal, and only a writable connection rolls that back.
        # SQLite keeps it beside the file itself, not beside a link to it.
        mode = "rw" if Path(f"{path.resolve()}-journal").exists() else "ro"
        uri = f"{path.absolute().as_uri()}?mode={mode}"
        with contextlib.closing(sqlite3.connect(uri, timeout=30, uri=True)) as db:
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("BEGIN")
            _check_format(db, path)
            return _read(db)
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits are finer cases
        if code == sqlite3.SQLITE_NOTADB:
            raise InputError(f"{path} is not a deadbeat record") from None
        trouble = _TROUBLES.get(code, f"is damaged: {error}")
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
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        raise InputError(
            f"the record {path} has format {version}, and this release reads format {FORMAT}: "
            "upgrade deadbeat"
        )


def _read(db: sqlite3.Connection) -> Record:
    record = Record(Header.model_validate_json(db.execute("SELECT json FROM header").fetchone()[0]))
    for kind in FACTS:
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
