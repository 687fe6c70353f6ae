"""The coordinates that a table's header names.

Each rule takes the titles, and the columns that hold numbers and are no names or ids. It returns
the coordinates, or none if it does not apply, or raises if the titles leave a choice.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from ...errors import InputError
from ...wording import option_name
from ..tables import words
from ..tables.grid import listed


def named_coordinates(titles: Sequence[str], numeric: list[int]) -> list[int]:
    """By the first rule that applies. A column that is named for an axis may hold no number."""
    for rule in (_x_and_y, _latitude_and_longitude, _position, _one_list, _lone_axis, _groups):
        if chosen := rule(titles, numeric):
            others = _others(titles, numeric, chosen)
            # Beside goal_x and goal_y, the start is likely to be in the other columns.
            if others and not all(words.is_start(titles[c]) for c in chosen[:2]):
                raise _undecided(titles, chosen + others)
            starts = [c for c in others if _list_of(titles[c]) and words.says_start(titles[c])]
            if starts and not words.says_start(titles[chosen[0]]):
                raise _undecided(titles, chosen + starts)
            return chosen
    return []


def _x_and_y(titles: Sequence[str], numeric: list[int]) -> list[int]:
    x, y, z = (_axis_columns(titles, axis) for axis in "xyz")
    if not (x and y):
        return []
    if max(len(x), len(y), len(z)) > 1:
        raise _undecided(titles, x + y + z)
    if z and _without_axis(titles[x[0]]) == _without_axis(titles[y[0]]):
        # In x, y, z_speed the last is no third axis.
        rest = _without_axis(titles[z[0]])
        if rest and rest != _without_axis(titles[x[0]]) and not words.is_start(titles[z[0]]):
            return x + y
    return x + y + z


def _latitude_and_longitude(titles: Sequence[str], numeric: list[int]) -> list[int]:
    found = [c for c, title in enumerate(titles) if words.is_geographic(title)]
    if len(found) > 2:
        raise _undecided(titles, found)
    heights = [c for c in numeric if words.is_height(titles[c])]
    return found + heights[:1] if len(found) == 2 else []


def _position(titles: Sequence[str], numeric: list[int]) -> list[int]:
    """A list such as initialPosition, or columns such as pos_1 and pos_2."""
    places = [c for c in numeric if words.is_place(titles[c])]
    kinds = {re.sub(r"\d+", "", titles[c]) for c in places}
    if len(kinds) > 1:
        raise _undecided(titles, numeric)
    is_one_number = len(places) == 1 and not _list_of(titles[places[0]])
    if is_one_number and _others(titles, numeric, places):
        raise _undecided(titles, numeric)
    return places


def _one_list(titles: Sequence[str], numeric: list[int]) -> list[int]:
    """A record's list under any other name, which must hold all of the record's numbers."""
    lists = [name for c in numeric if (name := _list_of(titles[c]))]
    chosen = [c for c in numeric if lists and _list_of(titles[c]) == lists[0]]
    if chosen and _others(titles, numeric, chosen):
        raise _undecided(titles, numeric)
    return chosen


def _lone_axis(titles: Sequence[str], numeric: list[int]) -> list[int]:
    """A column x beside other numbers may be the one coordinate, or the first of several."""
    axes = [c for c, title in enumerate(titles) if words.axis(title) and not _without_axis(title)]
    others = _others(titles, numeric, axes)
    if others and any(words.axis(titles[c]) == "x" for c in axes):
        raise _undecided(titles, axes + others)
    return [] if others else sorted(axes, key=lambda c: words.axis(titles[c]) or "")


def _groups(titles: Sequence[str], numeric: list[int]) -> list[int]:
    """Records inside a record, as in start.a, start.b, goal.a and goal.b, leave a choice."""
    sizes = Counter(titles[c].rpartition(".")[0] for c in numeric)
    if sum(size > 1 for group, size in sizes.items() if group) > 1:
        raise _undecided(titles, numeric)
    return []


def _axis_columns(titles: Sequence[str], axis: str) -> list[int]:
    """A bare x comes before position.x, and that before any other, such as velocity.x."""
    found = [c for c, title in enumerate(titles) if words.axis(title) == axis]
    bare = [c for c in found if words.words(titles[c]) == [axis]]
    return bare or [c for c in found if words.is_place(titles[c])] or found


def _without_axis(title: str) -> list[str]:
    return [word for word in words.words(title) if not words.axis(word)]


def _list_of(title: str) -> str | None:
    """The list that a column came from: start for start[2]."""
    found = re.fullmatch(r"(.+)\[\d+\]", title)
    return found[1] if found else None


def _others(titles: Sequence[str], numeric: list[int], chosen: list[int]) -> list[int]:
    """The remaining columns that could be coordinates."""
    taken = set(chosen)
    return [c for c in numeric if c not in taken and not words.is_metadata(titles[c])]


def _undecided(titles: Sequence[str], columns: Iterable[int]) -> InputError:
    names = (_list_of(titles[c]) or titles[c] or f"column {c + 1}" for c in sorted(columns))
    return InputError(
        f"which of {listed(list(dict.fromkeys(names)))} are coordinates? "
        f"Name them with {option_name('columns')}"
    )
