"""Output files, which appear whole or not at all, and never take another's place unasked."""

import contextlib
import os
import secrets
from collections.abc import Generator, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError
from ..wording import named


def format_of(path: Path, formats: Sequence[str], asked: str | None = None) -> str:
    """The format that a name's ending sets."""
    ending = path.suffix.lower().removeprefix(".")
    if ending not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise InputError(f"cannot tell the format of {path}: end its name with one of {endings}")
    if asked not in (None, ending):
        raise InputError(
            f"{named('format')} is {asked}, but {path} ends in .{ending}: leave it out"
        )
    return ending


def check_free(path: Path, force: bool) -> None:
    """For before the work is done."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: choose another name")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists: choose another name, or add {named('force', True)}")
    if not os.path.isdir(path.absolute().parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it first")


def check_target(path: Path, formats: Sequence[str], force: bool) -> str:
    """Both checks. Returns the format."""
    format = format_of(path, formats)
    check_free(path, force)
    return format


def numbered(stem: str, suffix: str) -> Iterator[Path]:
    """stem.png, stem-2.png and so on."""
    return (Path(f"{stem}{f'-{n}' * (n > 1)}{suffix}") for n in count(1))


def default_name(stem: str, suffix: str, force: bool = False) -> Path:
    """The first of those that is free, or with `force` the very first."""
    return next(name for name in numbered(stem, suffix) if force or not os.path.lexists(name))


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
