"""The columns that the option `columns` asks for, in a table from any format."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ...wording import option_name
from .grid import listed
from .words import fold


def requested_columns(titles: Sequence[str], wanted: str) -> list[int]:
    """Their places in `titles`, in the order asked for. A column with no title has ""."""
    folded = [fold(title) for title in titles]
    items = [wanted] if fold(wanted) in folded else wanted.split(",")
    chosen: list[int] = []
    option = option_name("columns")
    for item in map(fold, items):
        if item and folded.count(item) > 1:
            raise InputError(f"several columns are called {item!r}; give {option} their numbers")
        found = _by_title(folded, item) or _by_number(len(titles), item)
        if not found:
            choices = f"a number from 1 to {len(titles)}"
            if any(titles):
                choices = f"one of {listed([title for title in titles if title], 20)}, or {choices}"
            raise InputError(f"{option} asks for {item!r}, which is not there; give {choices}")
        if not set(found).isdisjoint(chosen):
            raise InputError(f"{option} asks for {item!r} twice; give each column once")
        chosen += found
    return chosen


def _by_title(titles: list[str], item: str) -> list[int]:
    """The column of that title, or else all parts of it: start[1] and start[2], or start.x."""
    if not item:
        return []
    if item in titles:
        return [titles.index(item)]
    return [c for c, title in enumerate(titles) if title.startswith((f"{item}[", f"{item}."))]


def _by_number(width: int, item: str) -> list[int]:
    """From a number such as 2, or a range such as 2-40."""
    if not (span := re.fullmatch("([0-9]{1,9})(?:-([0-9]{1,9}))?", item)):
        return []
    first, last = int(span[1]), int(span[2] or span[1])
    return list(range(first - 1, last)) if first >= 1 and last <= width else []
