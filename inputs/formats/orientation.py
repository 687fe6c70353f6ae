"""Whether the outer keys of {"a": {"b": 1, ...}, ...} name a table's columns or its rows.

pandas writes columns by default and rows with orient="index", in text of the same form. Titles such
as x and y tell the two apart. Without them the user is asked, unless both readings are the same.
"""

from collections.abc import Collection
from typing import Any

from ...errors import InputError
from ...wording import option_name
from ..tables import words
from .hints import Hints


def _count_titles(keys: Collection[str]) -> int:
    return sum(
        bool(words.axis(key))
        or words.is_geographic(key)
        or words.is_name(key)
        or words.is_place(key)
        or words.fold(key) in ("id", "ids", "source", "target", "from", "to")
        for key in keys
    )


def names_columns(keys: Collection[str]) -> bool:
    """Whether these are the titles of columns, such as x and y, and not the names of agents."""
    known = _count_titles(keys)
    # Agents that are called a to z are not columns.
    return bool(known) and len(keys) < 2 * known + 8


def _surely_names_columns(keys: Collection[str]) -> bool:
    """One title among several keys may be an agent's name, such as Long Beach."""
    return names_columns(keys) and _count_titles(keys) >= min(2, len(keys) / 2)


def outer_keys_are_columns(table: dict[str, dict[str, Any]], hints: Hints, *, matrix: bool) -> bool:
    """For a mapping of mappings. `matrix` says that a matrix or graph is wanted."""
    outer, inner = list(table), list(next(iter(table.values())))
    is_matrix = matrix and all(row.keys() == table.keys() for row in table.values())
    if not is_matrix and _surely_names_columns(outer) != _surely_names_columns(inner):
        return _surely_names_columns(outer)
    if hints.orient is None:
        if is_matrix and all(table[a][b] == table[b][a] for a in outer for b in outer):
            return False
        cells = (cell for row in table.values() for cell in row.values())
        if any(isinstance(cell, list | dict) for cell in cells):
            return False  # These are records with parts of their own, which a column never has.
    return _ask(hints)


def keys_of_lists_are_columns(table: dict[str, Any], hints: Hints, *, matrix: bool) -> bool:
    """For {"a": [...], "b": [...]}. Many short lists are positions under their names."""
    if names_columns(table):
        return True
    lists: list[list[Any]] = [value for value in table.values() if isinstance(value, list)]
    if hints.orient is not None:
        return _ask(hints)
    if len(table) == len(lists) == 1:
        return True
    longest = max(map(len, lists), default=0)
    if matrix and longest == len(table):
        is_doubtful = lists != list(map(list, zip(*lists, strict=False)))
    elif "0" in table:  # As pandas numbers columns that have no names.
        is_doubtful = longest >= len(table)
    else:
        is_doubtful = longest > len(table)
    return _ask(hints) if is_doubtful else False


def _ask(hints: Hints) -> bool:
    if orient := hints.choice("orient", ("columns", "index")):
        return orient == "columns"
    raise InputError(
        f"its outer keys may name columns or rows; give {option_name('orient', 'columns')} for "
        f"columns, as pandas writes by default, or {option_name('orient', 'index')} for rows"
    )
