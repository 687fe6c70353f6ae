"""Writing a figure or a matrix where the user asked, and never over another file unasked."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from ..errors import InputError


def check_target(path: Path, suffixes: Sequence[str], force: bool) -> str:
    """Refuse a file that cannot be written, before the work is done. Returns its suffix."""
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"the name {path} must end in {', '.join(suffixes)} to set the format")
    try:
        if not path.absolute().parent.is_dir():
            raise InputError(f"there is no folder {path.parent}: create it first")
        if path.exists() and not force:
            raise InputError(f"{path} exists: choose another name, or replace it with --force")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return suffix


def write_target(path: Path, content: bytes, force: bool) -> None:
    try:
        with path.open("wb" if force else "xb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def unused_name(stem: str, suffix: str) -> Path:
    """stem.png, or else stem-2.png and so on."""
    names = (Path(f"{stem}{f'-{n}' * (n > 1)}{suffix}") for n in count(1))
    return next(name for name in names if not name.exists())
