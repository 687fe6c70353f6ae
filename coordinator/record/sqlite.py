"""Writing and reading a record file, so that no reader, failure or power cut loses its data.

The file has a rollback journal. A write-ahead log would let readers and the writer work at once,
but SQLite rules it out on network file systems, and it leaves more files beside a record that is
read. With a journal, a reader's lock keeps the writer from committing. So the writer does not wait:
it keeps the events for a few seconds, and then goes on in a copy, which takes the record's name at
the end. The copy cannot take the name sooner, as the two files would share a journal.
"""

import contextlib
import json
import logging
import os
import secrets
import sqlite3
import time
from collections.abc import Generator, Iterable, Mapping
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import PydanticSerializationError

from ...errors import DeadbeatError, InputError
from ...network.protocol.events import Event
from ...network.protocol.ledger import Line
from ...outputs import check_force, check_free, numbered
from ...wording import option_name
from . import format
from .model import Header, Record
from .series import DamagedError

_NOT_RECORDS = {".csv", ".json", ".npz", ".xlsx", ".html", ".png", ".svg", ".pdf", ".gif"}
_COMMIT_EVERY = 1.0
"""Seconds. A commit syncs the disk, which is too slow to do for each report of an agent."""
_MOST_WAITING = 2048
"""Events. So many are committed sooner, which keeps memory level however fast they come."""
_LOCK_WAIT = 0.1
"""Seconds that a commit waits for short queries to end. No new query starts in that time."""
_LONGEST_READ = 3.0
"""Seconds without a commit after which the file is left to the reader that holds it."""
_SQLITE_ERRORS = {
    sqlite3.SQLITE_CANTOPEN: "cannot be opened: check its permissions, and those of any -journal",
    sqlite3.SQLITE_BUSY: "is locked by another program: try again when that has finished",
    sqlite3.SQLITE_READONLY: "has a write to undo: copy it and its -journal to a writable folder",
}
_log = logging.getLogger("deadbeat")


def _claim(names: Iterable[Path]) -> Path:
    """Create the first of these files that does not exist, so that two runs never share one."""
    path = None
    for path in names:
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"cannot write the record {path}: {error.strerror}; choose another "
                f"{option_name('out')}"
            ) from None
        return path
    raise InputError(f"{path} exists: choose another name, or add {option_name('force', True)}")


def _spare_name(wanted: Path) -> Path:
    """Never one that was used before, whose journal an old reader would take for its own."""
    return wanted.with_stem(f"{wanted.stem[:50]}-new-{secrets.token_hex(4)}")


def _check_name(path: Path, force: bool) -> None:
    check_free(path, force)
    if path.suffix.lower() in _NOT_RECORDS:
        raise InputError(
            f"a record is an SQLite file, not {path.suffix}: write {path.stem}.db, and "
            "turn that into tables or pictures with `deadbeat export` or `deadbeat report`"
        )
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file: choose another {option_name('out')}")


def _connect(file: Path) -> sqlite3.Connection:
    db = sqlite3.connect(file, timeout=_LOCK_WAIT)
    db.execute("PRAGMA synchronous = FULL")
    return db


def _journal_of(file: Path) -> Path:
    return Path(f"{file}-journal")


def _remove(file: Path) -> None:
    with contextlib.suppress(OSError):  # Windows removes no file that a reader has open.
        file.unlink()
        _journal_of(file).unlink()


class Store:
    """Writes a record file, in a synced transaction at least each second.

    `path` is the file that holds this run now. While an old record or a reader has the name that
    was asked for, that is NAME-new-….db.
    """

    def __init__(self, path: str | Path | None, header: Header, *, force: bool = False) -> None:
        check_force(path, force)
        self._is_replacing = False
        if path is None:
            wanted = first = _claim(numbered(time.strftime("run-%Y%m%d-%H%M%S"), ".db"))
        else:
            wanted = Path(path)
            _check_name(wanted, force)
            self._is_replacing = force and os.path.lexists(wanted)
            first = _claim([_spare_name(wanted) if self._is_replacing else wanted])
        self._wanted = wanted
        self.path: Path = first
        self._file: Path = self.path.absolute()
        """A program in this process may change the working directory."""
        self._header = header.model_copy(update={"complete": False})
        self._events: list[Event] = []
        self._counts: dict[str, tuple[Line, ...]] = {}
        self._committed_at = time.monotonic()
        self._is_empty = True
        self._has_failed = False
        try:
            with self._reporting():
                self._db = _connect(self._file)
                format.create(self._db, self._header)
        except BaseException:
            _remove(self._file)
            raise

    @property
    def _wanted_file(self) -> Path:
        return self._file.with_name(self._wanted.name)

    @contextlib.contextmanager
    def _reporting(self) -> Generator[None]:
        """After an error or a signal in this block, the file lacks events and gets no more."""
        self._has_failed = True
        try:
            yield
        except (MemoryError, PydanticSerializationError) as error:
            if not isinstance(error.__cause__ or error, MemoryError):
                raise
            raise DeadbeatError(f"cannot write the record {self.path}: out of memory") from None
        except (sqlite3.Error, OverflowError, OSError) as error:
            raise DeadbeatError(f"cannot write the record {self.path}: {error}") from None
        self._has_failed = False

    def write(self, events: Iterable[Event], counts: Mapping[str, tuple[Line, ...]]) -> None:
        """Call this at least once a second, even with nothing new, so that commits are on time."""
        self._events += events
        self._counts.update(counts)
        waited = time.monotonic() - self._committed_at
        if waited < _COMMIT_EVERY and len(self._events) < _MOST_WAITING:
            return
        if not (self._events or self._counts):
            self._committed_at = time.monotonic()
            return
        with self._reporting():
            if not self._commit() and waited > _LONGEST_READ:
                self._commit_to_copy()
                _log.warning(
                    "another program is reading the record, so the run goes on in %s, which will "
                    "become %s at the end",
                    self.path,
                    self._wanted,
                )

    def _commit(self) -> bool:
        """False, with nothing written, if a reader holds the file."""
        try:
            self._db.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return False
            raise
        with self._db:
            format.append(self._db, self._header, self._events, self._counts)
        self._is_empty = self._is_empty and not self._events
        self._events, self._counts, self._committed_at = [], {}, time.monotonic()
        return True

    def _commit_to_copy(self) -> None:
        self._go_on_in_copy()
        if not self._commit():
            raise sqlite3.OperationalError("another program has locked it")

    def _go_on_in_copy(self) -> None:
        old, copy = self._file, _claim([_spare_name(self._wanted_file)])
        try:
            self._db.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(copy)])
        except BaseException:
            _remove(copy)
            raise
        self._db.close()
        self._db, self._file, self.path = _connect(copy), copy, self.path.with_name(copy.name)
        if old != self._wanted_file:
            _remove(old)

    def close(self, *, complete: bool, header: Header | None = None, is_copy: bool = False) -> None:
        """Write the rest, with any later `header`, and give the record its name.

        After a failed write the file keeps what it had, and replaces no other. Nor does a run that
        was cut short, unless this `is_copy` of its record, which a user has asked for.
        """
        self._header = (header or self._header).model_copy(update={"complete": complete})
        try:
            if not self._has_failed:
                with self._reporting():
                    self._finish()
                    if complete or is_copy or not self._is_replacing:
                        self._take_name()
                    else:
                        _log.warning(
                            "this run was cut short, so %s is kept, and the run is in %s",
                            self._wanted,
                            self.path,
                        )
        finally:
            self._db.close()
            if self._has_failed and self._is_empty and self._file != self._wanted_file:
                _remove(self._file)

    def _finish(self) -> None:
        if not self._commit():
            self._commit_to_copy()
        if self._header.engine == "virtual":
            # The same seed gives the same bytes, but commits follow the wall clock and leave traces
            # that a copy lacks. If there is no room for one, the record is still whole.
            with contextlib.suppress(sqlite3.Error):
                self._go_on_in_copy()
        self._db.close()

    def _take_name(self) -> None:
        if self._file == self._wanted_file:
            return
        try:
            # SQLite would apply the journal of an old record's killed writer to the new record.
            _journal_of(self._wanted_file).unlink(missing_ok=True)
            self._file.replace(self._wanted_file)
        except OSError as error:  # as on Windows, if another program has the old file open
            _log.warning(
                "cannot replace %s (%s), so this run is in %s",
                self._wanted,
                error.strerror,
                self.path,
            )
        else:
            self._file, self.path = self._wanted_file, self._wanted

    def discard(self) -> None:
        """Remove a record in which nothing was ever recorded."""
        self._db.close()
        _remove(self._file)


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
        mode = "rw" if _journal_of(path.resolve()).exists() else "ro"
        uri = f"{_uri(path)}?mode={mode}"
        with contextlib.closing(sqlite3.connect(uri, timeout=30, uri=True)) as db:
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("BEGIN")
            rows = format.fetch(db, format.version_of(db, path))
        # Only now are the rows checked, so that a run that is writing the file is not kept out.
        return format.as_record(rows)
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
