"""Which columns of a table are coordinates, and which one names the agents."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ..errors import InputError
from . import words
from .grid import Grid, listed
from .numerals import Cell, as_text, is_number, is_numeric, is_quantity, whole

_SAMPLE = 1000


def _group(name: str) -> str:
    """The list that a column came from: position for position[2]."""
    return re.sub(r"\[\d+\]$", "", name)


def pick(names: Sequence[str], wanted: str | Sequence[str]) -> list[int]:
    """The columns that --columns asks for. A name wins over a number."""
    folded = [words.fold(name) for name in names]
    if isinstance(wanted, str):
        wanted = [wanted] if words.fold(wanted) in folded else wanted.split(",")
    chosen: list[int] = []
    for item in (words.fold(str(item)) for item in wanted):
        found = [c for c, name in enumerate(folded) if item and name == item]
        if len(found) > 1:
            raise InputError(f"several columns are called {item!r}; give --columns their numbers")
        found = found or [c for c, name in enumerate(folded) if item and _group(name) == item]
        if not found and re.fullmatch("[0-9]{1,9}", item) and 1 <= int(item) <= len(names):
            found = [int(item) - 1]
        if not found:
            known = f"one of {listed([name for name in names if name], 20)}, or " * any(names)
            raise InputError(
                f"--columns asks for {item!r}, which is not there; "
                f"give {known}a number from 1 to {len(names)}"
            )
        if not set(found).isdisjoint(chosen):
            raise InputError(f"--columns asks for {item!r} twice; give each column once")
        chosen += found
    if not chosen:
        raise InputError("--columns names no column; give some, or leave it out")
    return chosen


def choose(grid: Grid) -> tuple[list[int], dict[int, str]]:
    """The coordinate columns, and the reason for leaving out each of the others."""
    reasons = {c: why for c in range(grid.width) if (why := _unfit(grid, c))}
    left = [c for c in range(grid.width) if c not in reasons]
    if named := _named_coordinates(grid, left):
        reasons |= {c: "not a coordinate" for c in left if c not in named}
        return named, {c: why for c, why in reasons.items() if c not in named}
    if not left and len(grid.rows) == 1 and "text" in reasons.values():
        raise InputError("it has one row and no numbers; add a row for each agent")
    if not left:
        why = listed([f"{grid.name(c)}: {why}" for c, why in reasons.items()])
        raise InputError(
            f"no column holds coordinates ({why}); name them with --columns, or check --delimiter"
        )
    spare = [c for c in left if words.is_bookkeeping(grid.name(c))]
    if len(spare) < len(left):
        reasons |= dict.fromkeys(spare, "not a coordinate")
        left = [c for c in left if c not in spare]
    if len(left) > 1 and _is_row_number(grid, left):
        reasons[left.pop(0)] = "it counts the rows"
    return left, reasons


def _unfit(grid: Grid, column: int) -> str | None:
    name = grid.header[column] if grid.header else ""
    sample = [row[column] for row in grid.rows[:_SAMPLE]]
    if words.is_name(name):
        return "names"
    fractions = any(is_number(cell) and whole(cell) is None for cell in sample)
    unnamed = grid.header is not None and column == 0 and not name and grid.width > 1
    if (words.is_id(name) or unnamed) and not fractions:
        return "an id"
    cells = grid.column(column) if not any(map(is_numeric, sample)) else sample
    if any(is_numeric(cell) or is_quantity(cell) for cell in dict.fromkeys(cells)):
        return None
    if any(cell != "" for cell in cells):
        return "text"
    # With no header, a gap among numbers is a missing coordinate, unless tabs only align them.
    gap = grid.unit == "entry" or (column > 0 and grid.delimiter in (",", ";"))
    return None if grid.header is None and gap else "empty"


def _named_coordinates(grid: Grid, numeric: list[int]) -> list[int]:
    """Columns whose names mark them as coordinates count even if they hold no number."""
    if grid.header is None:
        return []
    names = grid.header
    axes = {a: [c for c, name in enumerate(names) if words.axis(name) == a] for a in "xyz"}
    places = [c for c, name in enumerate(names) if words.is_place(name) and c in numeric]
    if axes["x"] and axes["y"]:
        for a, found in axes.items():
            exact = [c for c in found if words.words(names[c]) == [a]]
            axes[a] = exact or [c for c in found if c in places] or found
        chosen = [c for found in axes.values() for c in found]
        rest = {tuple(w for w in words.words(names[c]) if not words.axis(w)) for c in chosen}
        if any(len(found) > 1 for found in axes.values()):
            raise _undecided(grid, chosen)
        # In x, y, z_speed the last is no third axis.
        return (
            chosen[:2] if len(rest) == 2 and len(chosen) == 3 and _alike(names, chosen) else chosen
        )
    geographic = [c for c, name in enumerate(names) if words.is_geographic(name)]
    if len(geographic) == 2:
        return geographic + [c for c in numeric if words.is_height(names[c])][:1]
    if places:
        lists = {_group(names[c]) for c in places if _group(names[c]) != names[c]}
        if len(lists) > 1 or (len(places) == 1 and len(numeric) > 2 and not lists):
            raise _undecided(grid, numeric)
        if lists or len(places) > 1:
            return [c for c in places if not lists or _group(names[c]) in lists]
    lone = [c for found in axes.values() for c in found if len(words.words(names[c])) == 1]
    others = [c for c in numeric if c not in lone and not words.is_bookkeeping(names[c])]
    if (set(lone) & set(axes["x"]) or places) and len({*lone, *others}) > 1 and others:
        raise _undecided(grid, sorted({*lone, *others}))
    return [] if others else lone


def _alike(names: Sequence[str], chosen: list[int]) -> bool:
    x, y = ([w for w in words.words(names[c]) if not words.axis(w)] for c in chosen[:2])
    return (
        x == y and not words.is_place(names[chosen[2]]) and len(words.words(names[chosen[2]])) > 1
    )


def _undecided(grid: Grid, columns: list[int]) -> InputError:
    names = list(dict.fromkeys(_group(grid.name(c)) for c in columns))
    return InputError(f"which of {listed(names)} are coordinates? Name them with --columns")


def _is_row_number(grid: Grid, numeric: list[int]) -> bool:
    """Whether the first numbers are an id that no header gives away. In doubt, ask."""
    first, rest = numeric[0], numeric[1:]
    if first > 1 or (grid.header and re.search(r"\d", grid.header[first])):
        return False
    cells = [row[first] for row in grid.rows[:_SAMPLE]]
    # Ids are not written 1.0, though JSON and workbooks do not keep the difference.
    if not all(as_text(cell).isdecimal() and len(as_text(cell)) < 20 for cell in cells):
        return False
    ids = [int(as_text(cell)) for cell in cells]
    counts = min(ids) in (0, 1) and ids == list(range(ids[0], ids[0] + len(ids)))
    fractions = any(whole(row[c]) is None for row in grid.rows[:_SAMPLE] for c in rest[:10])
    if counts and len(ids) >= 5 and len(rest) > 1 and fractions:
        return True
    run = sorted(ids) == list(range(min(ids), min(ids) + len(ids)))
    rising = all(a < b for a, b in pairwise(ids))
    if (counts and len(ids) >= 3) or (len(ids) >= 5 and (run or (rising and fractions))):
        without, with_id = (",".join(str(c + 1) for c in cs[:20]) for cs in (rest, numeric))
        more = ",…" * (len(numeric) > 20)
        raise InputError(
            f"{grid.name(first)} runs {listed([str(i) for i in ids[:3]])}, so it may be an id or "
            f"a coordinate; give --columns {without}{more} to leave it out, or "
            f"--columns {with_id}{more} to keep it"
        )
    if counts and len(ids) == 2:
        grid.notes.append(f"If {grid.name(first)} is an id, leave it out with --columns.")
    return False


def agent_names(grid: Grid, chosen: Sequence[int], counter: int | None) -> tuple[str, ...] | None:
    """The first name or id column that tells all rows apart."""
    taken = set(chosen)
    spare = [c for c in range(grid.width) if c not in taken]
    if grid.header:
        titles = grid.header
        found = [c for c in spare if words.is_name(titles[c])]
        found += [c for c in spare if words.is_id(titles[c]) or (c == 0 and not titles[c])]
    else:
        found = []
    first: list[Cell] = [grid.rows[0][c] for c in spare[:1]]
    if not found and first and not is_numeric(first[0]) and (spare[0] == 0 or not grid.header):
        found = spare[:1]
    for column in found or ([] if counter is None else [counter]):
        names = tuple(map(as_text, grid.column(column)))
        if "" not in names and len(set(names)) == len(names):
            return names
        if any(names):
            grid.notes.append(f"{grid.name(column)} has gaps or repeats, so it names no agents.")
    return None
