"""What an agent's program is given besides its position: its params, its seed and its rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np

from ..errors import InputError
from ..wording import option_name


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


class Params(dict[str, Any]):
    """One agent's parameters.

    Simulated agents, and the entries of a study, share the arrays, and live agents have copies. The
    arrays are read-only, so that a program cannot depend on that difference.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        for name, value in given.items():
            if isinstance(value, np.ndarray):
                self[name] = view = cast(Any, value).view()
                view.flags.writeable = False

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
    given = dict(cast(Mapping[Any, Any], params))
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"the names in {option_name('params')} must be text, not {name!r:.60}")
    return given
