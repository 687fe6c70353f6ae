"""Finding the table inside a JSON or YAML document."""

import re

from ..errors import InputError
from . import limits, words
from .documents import Node
from .grid import Grid, Row, listed
from .numerals import Cell, as_text, is_numeric

_COLLECTIONS = re.compile(
    r"(agent|robot|drone|node|sensor|vehicle|point|feature|record|row|item|value|weight|edge|link)s"
    r"|crazyflies|data|matrix|adjacency"
)


def document_table(node: Node, decimal: str | None) -> Grid:
    """Rows from a list, from a mapping of names to agents, or from a mapping of columns."""
    notes: list[str] = []
    while isinstance(node, dict) and (key := _inner_key(node)) is not None:
        if key == "data" and isinstance(names := node.get("columns"), list):
            grid = _from_list(node[key], notes, decimal)
            grid.check_width(len(names), "the list of columns")
            return _grid(grid.rows, tuple(str(_text(name)) for name in names), notes, decimal)
        if len(node) > 1:
            notes.append(f"Read the entries under {key!r}.")
        node = node[key]
    if not isinstance(node, dict):
        return _from_list(node, notes, decimal)
    if not node:
        raise InputError("it holds no entries")
    if _holds_columns(node):
        return _from_list(_records_of_columns(node), notes, decimal)
    if all(isinstance(value, dict) for value in node.values()):
        named: list[Node] = [
            {"name" if "name" not in value else "key": key, **value}
            for key, value in node.items()
            if isinstance(value, dict)
        ]
        return _from_list(named, notes, decimal)
    grid = _from_list(list(node.values()), notes, decimal)
    grid.check_width(grid.width, grid.line(0))
    notes.append("Read each key as the name of one row.")
    header = ("name", *(f"value[{i + 1}]" for i in range(grid.width)))
    rows = [(key, *row) for key, row in zip(node, grid.rows, strict=True)]
    return _grid(rows, header, notes, decimal)


def _text(node: Node) -> str:
    return "" if isinstance(node, list | dict) else as_text(node)


def _is_table(node: Node) -> bool:
    """Whether a node has two levels, and so cannot be one agent's position."""
    items = node.values() if isinstance(node, dict) else node if isinstance(node, list) else []
    return bool(items) and all(isinstance(item, list | dict) for item in items)


def _inner_key(node: dict[str, Node]) -> str | None:
    """The key under which the table lies, or None if this mapping is the table."""
    nested = [key for key, value in node.items() if isinstance(value, list | dict)]
    if sum(map(bool, map(words.axis, nested))) > 1:
        return None
    found = [
        key
        for key in nested
        if any(_COLLECTIONS.fullmatch(word) for word in words.words(key)[-1:])
        or words.is_place(key)
    ]
    if found and any(words.is_name(key) or words.is_id(key) for key in nested):
        sizes = {len(value) for value in node.values() if isinstance(value, list)}
        if len(sizes) == 1 and all(isinstance(node[key], list) for key in nested):
            return None
    if not found:
        found = [key for key in nested if isinstance(node[key], list) and _is_table(node[key])]
    if not found and len(nested) == 1:
        value = node[nested[0]]
        agent = isinstance(value, dict) and any(words.axis(k) or words.is_place(k) for k in value)
        found = [] if agent or (isinstance(value, list) and len(node) == 1) else nested
    if len(found) > 1:
        found = [key for key in found if words.is_place(key)] or found
    if len(found) > 1:
        raise InputError(f"it holds several tables ({listed(found)}); keep one of them")
    return found[0] if found else None


def _holds_columns(node: dict[str, Node]) -> bool:
    """Whether the keys name columns, as in {"x": [...], "y": [...]}, and not agents."""
    known = [
        key
        for key in node
        if words.axis(key)
        or words.is_geographic(key)
        or words.is_name(key)
        or words.is_place(key)
        or words.fold(key) in ("id", "ids", "source", "target")
    ]
    # Agents that are called a to z are not columns.
    if known and (len(node) < 2 * len(known) + 8):
        return True
    values = list(node.values())
    if len(node) == 1 and isinstance(values[0], list):
        return True
    # pandas writes each column as a mapping from the row's number.
    return all(isinstance(v, dict) and list(v)[:1] == ["0"] for v in values)


def _records_of_columns(node: dict[str, Node]) -> list[Node]:
    columns = {
        key: dict(enumerate(value)) if isinstance(value, list) else value
        for key, value in node.items()
        if isinstance(value, list | dict)
    }
    if not columns:
        return [node]
    keyed = {key: {str(i): cell for i, cell in column.items()} for key, column in columns.items()}
    index = dict.fromkeys(i for column in keyed.values() for i in column)
    limits.check_count(len(index) * len(keyed), limits.CELLS, "cells")
    return [{key: column.get(i, "") for key, column in keyed.items()} for i in index]


def _from_list(node: Node, notes: list[str], decimal: str | None) -> Grid:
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


def _from_records(items: list[Node], notes: list[str], decimal: str | None) -> Grid:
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


def _flatten(node: Node, path: str, into: list[tuple[str, Cell]]) -> None:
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
        rows,
        lines or range(1, len(rows) + 1),
        header,
        notes=notes,
        decimal=decimal,
        unit="entry",
        locate=lambda line, column: f"entry {line}, value {column + 1}",
    )
