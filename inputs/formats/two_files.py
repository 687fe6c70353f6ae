"""One command's options for reading, shared between its positions and its matrix or graph."""

import os
import re
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...wording import option_name
from .hints import Hints
from .identify import TABLE
from .source import HINTS_BY_FORMAT, InputFile, load

Shares = tuple[str | None, str | None]
"""An option's value for the positions, and for the matrix or graph."""


def share_hints(
    hints: Hints, positions: str | os.PathLike[str], links: str | os.PathLike[str]
) -> tuple[Hints, Hints]:
    """The hints of each file.

    A value with a colon, such as x,y:from,to or :yes, gives each file its own. Any other goes to
    the files that it can apply to, or else to the positions, whose reader then refuses it.
    """
    files = [_peek(path, hints) for path in (positions, links)]
    given: dict[str, str] = hints.model_dump(exclude_none=True)
    shares = {name: _share(name, value, files) for name, value in given.items()}
    return (
        Hints(**{name: share[0] for name, share in shares.items()}),
        Hints(**{name: share[1] for name, share in shares.items()}),
    )


def _peek(path: str | os.PathLike[str], hints: Hints) -> InputFile:
    if os.path.isfile(path):  # A pipe can be read only once.
        with suppress(InputError):  # The reader repeats the error, with the name of the file.
            return load(Path(path), _halves(hints.encoding or "")[0])
    return InputFile(TABLE, "")


def _halves(value: str) -> Shares:
    """A lone colon is a delimiter, and one before a space is part of a title: "Unnamed: 0"."""
    parts = re.split(":(?! )", value)
    if len(parts) == 2 and any(parts):
        return parts[0] or None, parts[1] or None
    return value or None, value or None


def _share(name: str, value: str, files: list[InputFile]) -> Shares:
    if (halves := _halves(value)) != (value, value):
        return halves
    if name == "layout":
        return (value, None) if value.strip().lower() in ("rows", "columns") else (None, value)
    for_positions, for_links = (name in HINTS_BY_FORMAT[file.format] for file in files)
    if name == "columns" or not for_links:
        return value, None
    if not for_positions:
        return None, value
    if name == "variable":
        return _share_variables(value, files)
    # Meant for one file, these would drop a row of the other, or transpose it, without an error.
    if name in ("header", "orient"):
        raise _for_which(name, value)
    return value, value


def _share_variables(value: str, files: list[InputFile]) -> Shares:
    """Each name goes to the file that holds it. If both do, P,W gives one to each."""
    names = [name.strip() for name in value.split(",")]
    try:
        in_positions, in_links = (file.variables() for file in files)
    except InputError:
        return value, value  # The reader repeats the error, with the name of the file.
    if not any(name in in_positions and name in in_links for name in names):
        # A workbook lists no variables, so it is asked for any name that the other file lacks.
        if files[1].format == "xlsx":
            in_links = set(names) - in_positions.keys()
        first = ",".join(name for name in names if name not in in_links)
        second = ",".join(name for name in names if name in in_links)
        return first or None, second or None
    if len(names) == 2:
        return names[0], names[1]
    if len(names) == 1 and in_positions.keys() != in_links.keys():
        return value, value
    raise _for_which("variable", value)


def _for_which(name: str, value: str) -> InputError:
    return InputError(
        f"two files are read, so say which one {option_name(name)} is for: write {value}: for the "
        f"positions, :{value} for the matrix or graph, or a value on each side of the colon"
    )
