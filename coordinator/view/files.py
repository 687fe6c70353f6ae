"""Output files, which appear whole or not at all, and never take another's place unasked."""

import contextlib
import os
import secrets
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import BinaryIO

from ...errors import InputError


def format_of(path: Path, formats: Sequence[str], asked: str | None = None) -> str:
    """The format that a name's ending sets."""
    ending = path.suffix.lower().removeprefix(".")
    if ending not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise InputError(f"cannot tell the format of {path}: end its name with one of {endings}")
    if asked not in (None, ending):
        raise InputError(f"--format is {asked}, but {path} ends in .{ending}: leave --format out")
    return ending


def check_free(path: Path, force: bool) -> None:
    """For before the work is done."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: choose another name")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists: choose another --out, or add --force")
    if not os.path.isdir(path.absolute().parent):
        raise InputError(f"there is no folder {path.parent}: create it first")


@contextlib.contextmanager
def writing(path: Path, force: bool) -> Generator[BinaryIO]:
    check_free(path, force)
    draft = path.with_name(f".deadbeat-{secrets.token_hex(6)}")
    try:
        with draft.open("xb") as file:
            yield file
        check_free(path, force)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
