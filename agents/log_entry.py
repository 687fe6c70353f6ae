"""From what a program passes to `agent.log` to arrays that a record can keep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..strategies.base import Floats
from ..strategies.radius import FARTHEST
from .layers import FLOAT64, Layer
from .streams import is_stream


def entry_of(values: Mapping[str, Any], count: int | None) -> dict[str, Floats]:
    """Private copies, with a row for each agent. `count` agents all log one number alike."""
    entry: dict[str, Floats] = {}
    for name, value in values.items():
        if not is_stream(name):
            raise InputError(f"a logged name is text of 1 to 200 characters, not {name!r:.60}")
        array = _copy(name, value)
        if count is None:
            array = array[None]
        elif not array.ndim:
            array = np.full(count, array)
        elif len(array) != count:
            raise InputError(
                f"log a row for each of this process's {count} agents: {name} has shape "
                f"{array.shape}"
            )
        entry[name] = array
    return entry


def _copy(name: str, value: Any) -> Floats:
    if type(value) is float or (type(value) is np.ndarray and value.dtype == FLOAT64):
        return np.array(value, order="C")
    try:
        layer = Layer(value, ())
    except InputError as error:
        raise InputError(f"cannot log {name}, as x in a call: {error}") from None
    if layer.is_complex:
        raise InputError(f"cannot log {name}, which is complex: log its two parts")
    layer.copy_to(array := np.empty(layer.shape, layer.floats))
    return array


def checked_place(place: Any, count: int | None) -> Floats:
    """The argument of `move`, as it is logged: a private copy, with a row for each agent."""
    try:
        (rows,) = entry_of({"position": place}, count).values()
    except InputError as error:
        raise InputError(f"a move takes a place, and logs it: {error}") from None
    if rows.ndim > 2 or not rows.size:
        raise InputError(
            f"an agent's place is a number or a vector, not an array of shape {rows.shape[1:]}"
        )
    if not (largest := float(np.abs(rows).max())) <= FARTHEST:
        raise InputError(f"a place holds {largest:g}, and must be finite and within {FARTHEST:g}")
    return rows
