"""Output files, which appear whole or not at all, and never take another's place unasked."""

import contextlib
import os
import secrets
import sys
from collections.abc import Generator, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import BinaryIO

from .errors import InputError
from .wording import option_name


def format_of(path: Path, formats: Sequence[str], asked: str | None = None) -> str:
    """The format that a name's ending sets."""
    ending = path.suffix.lower().removeprefix(".")
    if ending not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise InputError(f"cannot tell the format of {path}: end its name with one of {endings}")
    if asked not in (None, ending):
        raise InputError(
            f"{option_name('format')} is {asked}, but {path} ends in .{ending}: leave it out"
        )
    return ending


def check_force(out: object, force: bool) -> None:
    """Refuse `force` without `out`, where no file would be replaced."""
    if force and out is None:
        raise InputError(
            f"{option_name('force')} replaces the file that {option_name('out')} names: give both, "
            "or neither"
        )


def check_free(path: Path, force: bool) -> None:
    """Raise unless the file may be written. Call it before the work, so that none is wasted."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder: choose another name")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists: choose another name, or add {option_name('force', True)}")
    if sys.platform == "win32" and os.path.isfile(path):
        try:  # Windows replaces no file that is open. Renaming it to itself finds that out.
            os.replace(path, path)
        except PermissionError:
            raise InputError(
                f"cannot replace {path}, which is open in another program or protected: close it "
                "there, or choose another name"
            ) from None
    if not os.path.isdir(path.absolute().parent):
        raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it first")


def check_target(path: Path, formats: Sequence[str], force: bool) -> str:
    """`format_of` and `check_free` together. Returns the format."""
    format = format_of(path, formats)
    check_free(path, force)
    return format


def numbered(stem: str, suffix: str) -> Iterator[Path]:
    """stem.png, stem-2.png and so on."""
    yield Path(f"{stem}{suffix}")
    for number in count(2):
        yield Path(f"{stem}-{number}{suffix}")


def default_name(stem: str, suffix: str, force: bool = False) -> Path:
    """The first `numbered` name that is free, or with `force` the one with no number."""
    return next(name for name in numbered(stem, suffix) if force or not os.path.lexists(name))


@contextlib.contextmanager
def writing(path: Path, force: bool) -> Generator[BinaryIO]:
    """A temporary file, which is renamed to `path` if the block ends without an error."""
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
