"""JSON and YAML as plain lists, dicts and cells, within limits and with no key given twice."""

import json
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

from ...errors import InputError
from ..tables.grid import quote
from ..tables.numbers import Cell
from . import size_limits as limits

JsonValue: TypeAlias = "Cell | list[JsonValue] | dict[str, JsonValue]"

_NOT_BLANK = re.compile(r"\S")


def _mapping(pairs: Iterable[tuple[str, JsonValue]]) -> dict[str, JsonValue]:
    mapping: dict[str, JsonValue] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {quote(key)} appears twice in one place; rename one")
        mapping[key] = value
    return mapping


def parse_json(text: str) -> JsonValue:
    """One document, or one on each line."""
    limits.check_count(text.count(","), limits.CELLS, "values")
    decoder = json.JSONDecoder(object_pairs_hook=_mapping)
    documents: list[JsonValue] = []
    try:
        end = 0
        while start := _NOT_BLANK.search(text, end):
            if documents and "\n" not in text[end : start.start()]:
                raise json.JSONDecodeError("Extra data", text, end)
            document, end = decoder.raw_decode(text, start.start())
            documents.append(_cells(document, 0))
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}); correct it"
        ) from None
    except InputError:
        raise
    except RecursionError:
        raise _too_deep() from None
    except ValueError:
        raise InputError("it holds a number with thousands of digits; correct it") from None
    return documents[0] if len(documents) == 1 else documents


def _too_deep() -> InputError:
    return InputError(f"it is nested more than {limits.NESTING} levels deep; flatten it")


def _cells(value: Any, depth: int) -> JsonValue:
    kind: type = value.__class__
    if kind is float:
        return value
    if depth > limits.NESTING:
        raise _too_deep()
    if kind is list:
        return [_cells(item, depth + 1) for item in value]
    if kind is dict:
        return {key: _cells(item, depth + 1) for key, item in value.items()}
    if kind is int:
        # A long id keeps its digits as text, which still reads as a number.
        return float(value) if abs(value) < 2**53 else str(value)
    if kind is str:
        return value.strip().encode(errors="replace").decode()
    return "" if value is None else json.dumps(value)


def parse_yaml(text: str) -> JsonValue:
    """Every scalar stays text, since YAML's own rules make 8 of 010 and False of the name no."""
    import yaml

    limits.check_bytes(len(text), limits.YAML_BYTES, "YAML")
    loader = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader
    try:
        return _build(yaml.parse(text, loader))  # pyright: ignore[reportUnknownMemberType, reportUnknownArgumentType]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}, column {mark.column + 1}" if mark else "it"
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{place} is not valid YAML ({problem}); correct it") from None


def _build(events: Iterable[Any]) -> JsonValue:
    """The document for a stream of YAML parser events.

    Aliases count at their expanded size, since a few lines can stand for a billion values.
    """
    anchors: dict[str, tuple[JsonValue, int, int]] = {}
    stack: list[tuple[str | None, int, list[JsonValue]]] = [(None, 0, [])]
    heights = [0]
    size = 0
    for event in events:
        kind, anchor = type(event).__name__, getattr(event, "anchor", None)
        line, before = event.start_mark.line + 1, size
        if (getattr(event, "tag", None) or "").startswith("tag:yaml.org,2002:python/object"):
            raise InputError(f"line {line} holds a Python object; save plain lists and numbers")
        if kind in ("SequenceStartEvent", "MappingStartEvent"):
            if len(stack) > limits.NESTING:
                raise _too_deep()
            stack.append((anchor, size, []))
            heights.append(0)
            continue
        if kind == "ScalarEvent":
            node, height, size = event.value.strip(), 0, size + 1
        elif kind == "AliasEvent":
            if anchor not in anchors:
                raise InputError(f"line {line} uses *{anchor} before it is complete; correct it")
            node, weight, height = anchors[anchor]
            anchor, size = None, size + weight
        elif kind in ("SequenceEndEvent", "MappingEndEvent"):
            anchor, before, items = stack.pop()
            node = items if kind == "SequenceEndEvent" else _merged(items, line)
            height, size = heights.pop() + 1, size + 1
        else:
            continue
        limits.check_count(size, limits.YAML_VALUES, "values, once its aliases are expanded")
        if height > limits.NESTING:
            raise _too_deep()
        if anchor:
            anchors[anchor] = (node, size - before, height)
        stack[-1][2].append(node)
        heights[-1] = max(heights[-1], height)
    documents = [document for document in stack[0][2] if document != ""]
    return documents[0] if len(documents) == 1 else documents


def _merged(items: list[JsonValue], line: int) -> dict[str, JsonValue]:
    keys = [key for key in items[::2] if isinstance(key, str)]
    if 2 * len(keys) != len(items):
        raise InputError(f"a key before line {line} is not text; correct it")
    mapping = _mapping(zip(keys, items[1::2], strict=True))
    bases = mapping.pop("<<", [])
    for base in bases if isinstance(bases, list) else [bases]:
        if isinstance(base, dict):
            mapping |= {key: value for key, value in base.items() if key not in mapping}
    return mapping
