"""What an agent's program is given besides its position: its params, its seed and its rows."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from ..errors import InputError
from ..wording import option_name

_CONTAINERS = frozenset[type]({dict, list, set, tuple})
_DEEPEST = 32


class Given(NamedTuple):
    """Nothing here is shared with the swarm, so agents need not agree on it."""

    params: Mapping[str, Any] = {}
    seed: int | None = None
    rows: Sequence[int] | None = None
    """Its agents' rows in the positions. A deployed agent has none, and takes its first index."""
    vectorized: bool = False
    """Whether a program is called once, with a row for each of the process's agents."""


class MissingParamError(InputError, KeyError):
    """A program asked for a parameter that it was not given."""

    __str__ = InputError.__str__  # a KeyError would put its message in quotes


def _rebuilt(value: Any, for_array: Callable[[Any], Any] | None, depth: int = 0) -> Any:
    """With new plain containers. Any other object stays the same one."""
    kind: Any = type(cast("object", value))
    if kind not in _CONTAINERS:
        return for_array(value) if for_array and issubclass(kind, np.ndarray) else value
    if depth > _DEEPEST:
        raise InputError(f"{option_name('params')} is nested too deep: does it contain itself?")
    parts = value.values() if kind is dict else value
    if not for_array and _CONTAINERS.isdisjoint(map(type, parts)):
        return copy(value)
    new = [_rebuilt(part, for_array, depth + 1) for part in parts]
    return cast("Any", kind)(zip(value, new, strict=True) if kind is dict else new)


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


class Params(dict[str, Any]):
    """One agent's parameters.

    Live agents have copies, and simulated ones must not differ. So each has its own lists, dicts
    and sets. Arrays may be large, so they are shared, and `checked_params` makes them read-only.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(_rebuilt(dict(given), None))

    def __missing__(self, name: object) -> NoReturn:
        known = f"there are {', '.join(self)}" if self else "there are none"
        raise MissingParamError(
            f"no parameter is called {name!r:.60} ({known}): give it with {option_name('params')}"
        )


def checked_params(params: object) -> Mapping[str, Any]:
    if params is None:
        return {}
    if not isinstance(params, Mapping):
        raise InputError(
            f"{option_name('params')} is a dict of settings by name, not {params!r:.60}"
        )
    given = dict(cast("Mapping[Any, Any]", params))
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"the names in {option_name('params')} must be text, not {name!r:.60}")
    return _rebuilt(given, _read_only)
