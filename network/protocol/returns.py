"""How a program ended, in a form that a record and `--json` can hold."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping
from math import isfinite, prod
from typing import Any, cast

MOST_RETURNED = 1 << 16
"""The most parts of a returned value that are recorded, or printed in a verdict."""
_DEEPEST, _LONGEST_ERROR = 16, 2000
_MOST_BITS = 14_000
"""Python refuses to write or read an integer of more than 4,300 digits."""


class _TooLargeError(Exception):
    """A value has more parts than were allowed."""


def as_json(value: object, most: float = float("inf")) -> Any:
    """Arrays become lists, and numbers that are not finite become None.

    What JSON cannot hold, or has more than `most` parts, becomes the name of its type in angle
    brackets. Its `repr` might hold an address, which differs from run to run.
    """
    left = most

    def convert(item: Any, depth: int) -> Any:
        nonlocal left
        kind: Any = type(cast("object", item))
        is_array = hasattr(kind, "tolist") and hasattr(kind, "shape")
        left -= 1 + (len(item) // 16 if issubclass(kind, str) else 0)
        if left < 0 or depth > _DEEPEST or (is_array and prod(item.shape) > left):
            raise _TooLargeError
        if is_array:
            item = item.tolist()
        elif dataclasses.is_dataclass(kind):
            item = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
        if isinstance(item, float):
            return item if isfinite(item) else None
        if item is None or isinstance(item, str):
            return item
        if isinstance(item, int) and item.bit_length() <= _MOST_BITS:
            return item
        if isinstance(item, Mapping):
            pairs = cast("Mapping[Any, Any]", item).items()
            return {str(key): convert(part, depth + 1) for key, part in pairs}
        if isinstance(item, list | tuple):
            return [convert(part, depth + 1) for part in cast("Iterable[Any]", item)]
        return f"<{kind.__name__}>"

    try:
        return convert(value, 0)
    except Exception:  # also from a user's own `tolist` or `items`
        return f"<{type(value).__name__}>"


def error_text(error: BaseException) -> str:
    """Such as "ValueError: no data". Lone surrogates are escaped, as UTF-8 has none."""
    text = type(error).__name__
    with contextlib.suppress(Exception):  # from a user's own `__str__`
        text = ": ".join(filter(None, [text, str(error)]))
    return text[:_LONGEST_ERROR].encode(errors="backslashreplace").decode()
