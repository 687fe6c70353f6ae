"""Bytes that are kept out of memory until they are needed."""

import sqlite3
import weakref
from typing import Any

from ...errors import DeadbeatError


class Spool:
    """A temporary database, which SQLite moves to a nameless file once it passes 2 MB."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("", check_same_thread=False, isolation_level=None)
        weakref.finalize(self, self._db.close)
        self._db.executescript("PRAGMA journal_mode = OFF; CREATE TABLE spool (data BLOB)")
        self.latest: tuple[int, Any] = 0, None
        """For its users: the key that was last read, and what they made of the bytes."""

    def put(self, data: bytes) -> int:
        """Returns the key."""
        try:
            return self._db.execute("INSERT INTO spool VALUES (?)", [data]).lastrowid or 0
        except sqlite3.OperationalError as error:
            raise DeadbeatError(
                f"cannot keep the calls of a long run in a temporary file ({error}): set TMPDIR "
                "to a folder that has room"
            ) from None

    def get(self, key: int) -> bytes:
        return self._db.execute("SELECT data FROM spool WHERE rowid = ?", [key]).fetchone()[0]
