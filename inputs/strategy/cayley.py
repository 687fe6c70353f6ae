"""A group and its generators, from the text or the Python values that a user gives."""

import operator
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, cast

from ...errors import InputError
from ...strategies.cayley import Element, unit_steps

_WHOLE = r"[-+]?\d{1,18}"
_FRACTION = r"\d{1,40}/[1-9]\d{0,40}"
_DECIMAL = r"(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d\d?)?"
_GENERATOR = re.compile(
    rf"(?P<element>{_WHOLE}|\(\s*{_WHOLE}(?:\s*,\s*{_WHOLE})*\s*\))"
    rf"(?:\s*[:=]\s*(?P<weight>[-+]?(?:{_FRACTION}|{_DECIMAL})))?"
    r"(?:\s*[,;]\s*|\s+|$)"
)
_EXAMPLES = "write them as -1,0,1 or (0,0),(1,0),(0,1), or with weights as 0:1/2,1:1/4,-1:1/4"


def cayley_fields(group: object, generators: object) -> dict[str, Any]:
    """The fields of a spec. By default the generators are those of the paper's ring or torus."""
    sizes = None if group is None else _sizes(group)
    weights = None
    if generators is None:
        elements = unit_steps(len(sizes)) if sizes and len(sizes) > 1 else [(-1,), (0,), (1,)]
    elif isinstance(generators, str):
        elements, weights = _parse(generators)
    else:
        try:
            elements = [_element(each) for each in cast("Iterable[Any]", generators)]
            if isinstance(generators, Mapping):
                weights = [float(w) for w in cast("Mapping[Any, Any]", generators).values()]
        except (TypeError, ValueError):
            raise InputError(
                "generators must be a list of whole numbers or of tuples of them, or a dict from "
                f"those to weights, not {generators!r:.60}"
            ) from None
    return {"group": sizes, "generators": elements, "weights": weights}


def _element(value: Any) -> Element:
    parts = cast("Iterable[Any]", value) if isinstance(value, Iterable) else [value]
    return tuple(operator.index(part) for part in parts)


def _sizes(group: object) -> Element:
    try:
        if isinstance(group, str):
            return tuple(
                int(size.strip().lstrip("z_")) for size in re.split("[x×,]", group.lower())
            )
        return _element(group)
    except (TypeError, ValueError):
        raise InputError(
            f"{group!r:.60} is no group: give the sizes of its cyclic factors, such as 81 or 9x9"
        ) from None


def _parse(text: str) -> tuple[list[Element], list[float] | None]:
    rest = text.replace("−", "-").strip().strip("{}[]").strip()
    elements: list[Element] = []
    weights: list[float] = []
    while rest:
        found = _GENERATOR.match(rest)
        if not found:
            raise InputError(f"cannot read the generators at {rest[:20]!r}: {_EXAMPLES}")
        elements.append(tuple(map(int, re.findall(_WHOLE, found["element"]))))
        if found["weight"]:
            weights.append(float(Fraction(found["weight"])))
        rest = rest[found.end() :]
    return elements, weights or None
