"""Finding the table inside a JSON or YAML document."""

import re
from dataclasses import replace

from ...errors import InputError
from ...wording import option_name
from ..tables import words
from ..tables.grid import Grid, listed
from ..tables.numbers import Cell, as_text, is_number, is_numeric, whole
from ..tables.rows import Row, Rows
from . import size_limits as limits
from .hints import Hints
from .json_yaml import JsonValue
from .orientation import keys_of_lists_are_columns, outer_keys_are_columns

_COLLECTIONS = re.compile(
    r"(agent|robot|drone|node|sensor|vehicle|point|feature|record|row|item|value|weight|edge|link)s"
    r"|crazyflies|data|matrix|adjacency"
)


def document_table(node: JsonValue, hints: Hints, *, matrix: bool = False) -> Grid:
    """Rows from a list, from a mapping of names to agents, or from a mapping of columns.

    `matrix` says that a matrix or graph is wanted.
    """
    notes: list[str] = []
    decimal = hints.decimal_mark()
    while isinstance(node, dict) and (key := _inner_key(node)) is not None:
        if key == "data" and isinstance(names := node.get("columns"), list):
            return _with_titles(_from_list(node[key], notes, decimal), names, node.get("index", ""))
        if len(node) > 1:
            notes.append(f"Read the entries under {key!r}.")
        node = node[key]
    if not isinstance(node, dict):
        return _from_list(node, notes, decimal)
    if not node:
        raise InputError("it holds no entries")
    nested = {key: value for key, value in node.items() if isinstance(value, dict)}
    if len(nested) < len(node):
        if keys_of_lists_are_columns(node, hints, matrix=matrix):
            return _from_columns(node, notes, decimal)
    elif outer_keys_are_columns(nested, hints, matrix=matrix):
        return _from_columns(node, notes, decimal)
    else:
        named: list[JsonValue] = [
            {"name" if "name" not in value else "key": key, **value}
            for key, value in nested.items()
        ]
        return replace(_from_list(named, notes, decimal), keyed=True)
    grid = _from_list(list(node.values()), notes, decimal)
    grid.check_width(grid.width, grid.line(0))
    notes.append("Read each key as the name of one row.")
    header = ("name", *(f"value[{i + 1}]" for i in range(grid.width)))
    rows = [(key, *row) for key, row in zip(node, grid.rows, strict=True)]
    return replace(_grid(rows, header, notes, decimal), keyed=True)


def _with_titles(grid: Grid, columns: list[JsonValue], index: JsonValue) -> Grid:
    """With the labels that pandas writes beside the data for orient="split"."""
    grid.check_width(len(columns), "the list of columns")
    labels = list(map(_text, index)) if isinstance(index, list) else []
    return _with_index(replace(grid, header=tuple(map(_text, columns))), labels)


def _with_index(grid: Grid, index: list[str]) -> Grid:
    """Add pandas' row labels as a first column, unless they count the rows or are fractions."""
    is_count = index == list(map(str, range(len(index))))
    has_fractions = any(is_number(name) and whole(name) is None for name in index)
    if has_fractions or len(index) != len(grid.rows) or grid.header is None:
        return grid
    # A count still says which column of a matrix goes with which row.
    if is_count and (set(index) != set(grid.header) or tuple(index) == grid.header):
        return grid
    rows = Rows.of((name, *row) for name, row in zip(index, grid.rows, strict=True))
    return replace(grid, rows=rows, header=("", *grid.header), keyed=True)


def _text(node: JsonValue) -> str:
    return "" if isinstance(node, list | dict) else as_text(node)


def _is_table(node: JsonValue) -> bool:
    """Whether a node has two levels, and so cannot be one agent's position."""
    items = node.values() if isinstance(node, dict) else node if isinstance(node, list) else []
    return bool(items) and all(isinstance(item, list | dict) for item in items)


def _inner_key(node: dict[str, JsonValue]) -> str | None:
    """The key under which the table lies, or None if this mapping is the table."""
    nested = [key for key, value in node.items() if isinstance(value, list | dict)]
    if sorted(nested) == ["columns", "data", "index"]:  # pandas, with orient="split"
        return "data"
    if _are_columns(node, nested):
        return None
    tables = [key for key in nested if isinstance(node[key], list) and _is_table(node[key])]
    found = list(filter(_names_collection, nested)) or tables or _only_part(node, nested)
    if len(found) > 1:
        found = list(filter(words.is_place, found)) or found
    if len(found) == 1 and _may_be_another(found[0], tables):
        found = list(dict.fromkeys(found + tables))
    if len(found) > 1:
        raise InputError(
            f"it holds several tables ({listed(found)}); choose one with {option_name('variable')}"
        )
    return found[0] if found else None


def _names_collection(key: str) -> bool:
    """Such as agents, edge_weights or initial_positions."""
    parts = words.words(key)
    if parts and _COLLECTIONS.fullmatch(parts[-1]):
        return True
    return words.is_place(key) and words.is_start(key)


def _are_columns(node: dict[str, JsonValue], nested: list[str]) -> bool:
    """Whether the keys are x and y, or the like of names and values, with lists of one length."""
    if sum(bool(words.axis(key)) for key in nested) > 1:
        return True
    has_labels = any(words.is_name(key) or words.is_id(key) for key in nested)
    if not (has_labels and any(map(_names_collection, nested))):
        return False
    lists = [value for value in node.values() if isinstance(value, list)]
    return len(lists) == len(nested) and len(set(map(len, lists))) == 1


def _only_part(node: dict[str, JsonValue], nested: list[str]) -> list[str]:
    """The key of the one list or mapping in a node, unless that is one agent or one column."""
    if len(nested) != 1:
        return []
    value = node[nested[0]]
    if isinstance(value, dict):
        is_agent = any(words.axis(key) or words.is_place(key) for key in value)
        return [] if is_agent else nested
    return [] if len(node) == 1 else nested


def _may_be_another(key: str, tables: list[str]) -> bool:
    """Whether the key says more than what it holds, as goal_points does, or another says start."""
    is_qualified = not words.is_start(" ".join(words.words(key)[:-1]))
    return is_qualified or (not words.says_start(key) and any(map(words.says_start, tables)))


def _from_columns(node: dict[str, JsonValue], notes: list[str], decimal: str | None) -> Grid:
    columns = {
        key: dict(enumerate(value)) if isinstance(value, list) else value
        for key, value in node.items()
        if isinstance(value, list | dict)
    }
    if not columns:
        return _from_list([node], notes, decimal)
    keyed = {key: {str(i): cell for i, cell in column.items()} for key, column in columns.items()}
    index = dict.fromkeys(i for column in keyed.values() for i in column)
    limits.check_count(len(index) * len(keyed), limits.CELLS, "cells")
    records: list[JsonValue] = [
        {key: column.get(i, "") for key, column in keyed.items()} for i in index
    ]
    return _with_index(_from_list(records, notes, decimal), list(index))


def _from_list(node: JsonValue, notes: list[str], decimal: str | None) -> Grid:
    if not isinstance(node, list):
        if isinstance(node, dict) or not is_numeric(node):
            raise InputError(
                "it holds no list of rows; see docs/files.md for the forms it may take"
            )
        node = [node]
    if not node:
        raise InputError("it holds no entries")
    if isinstance(node[0], dict):
        return _from_records(node, notes, decimal)
    rows: list[Row] = []
    for number, item in enumerate(node, 1):
        items = item if isinstance(item, list) else [item]
        row = tuple(cell for cell in items if not isinstance(cell, list | dict))
        if not row or len(row) < len(items):
            raise InputError(f"entry {number} is not a number or a flat list of them; correct it")
        rows.append(row)
    return _grid(rows, None, notes, decimal)


def _from_records(items: list[JsonValue], notes: list[str], decimal: str | None) -> Grid:
    records: list[dict[str, Cell]] = []
    lines: list[int] = []
    names: dict[str, str] = {}
    for number, item in enumerate(items, 1):
        if not isinstance(item, dict):
            raise InputError(f"entry {number} has no keys, but entry 1 has; write them alike")
        flat: list[tuple[str, Cell]] = []
        _flatten(item, "", flat)
        record = {name.casefold(): cell for name, cell in flat}
        if len(record) < len(flat):
            raise InputError(f"entry {number} has two keys that differ only in case; rename one")
        # Crazyswarm 2 keeps drones in its file that do not fly.
        if as_text(record.get("enabled", "")).lower() in ("false", "no", "off"):
            continue
        for name, _ in flat:
            names.setdefault(name.casefold(), name)
        records.append(record)
        lines.append(number)
    if len(records) < len(items):
        notes.append(f"Skipped {len(items) - len(records)} that are not enabled.")
    if not records or not names:
        raise InputError("all of its entries are empty or not enabled")
    limits.check_count(len(records) * len(names), limits.CELLS, "cells")
    rows = [tuple(record.get(key, "") for key in names) for record in records]
    return _grid(rows, tuple(names.values()), notes, decimal, lines)


def _flatten(node: JsonValue, path: str, into: list[tuple[str, Cell]]) -> None:
    if isinstance(node, dict):
        for key, value in node.items():
            _flatten(value, f"{path}.{key.strip()}" if path else key.strip(), into)
    elif isinstance(node, list):
        for index, value in enumerate(node, 1):
            _flatten(value, f"{path}[{index}]", into)
    else:
        into.append((path, node))


def _grid(
    rows: list[Row],
    header: tuple[str, ...] | None,
    notes: list[str],
    decimal: str | None,
    lines: list[int] | None = None,
) -> Grid:
    return Grid(
        Rows.of(rows),
        lines or range(1, len(rows) + 1),
        header,
        notes=notes,
        decimal=decimal,
        unit="entry",
        locate=lambda line, column: f"entry {line}, value {column + 1}",
    )
