"""`agent.random`: a generator for each agent, which depends only on the seed and its name."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

_WHOLE_ARGUMENTS = frozenset({"choice", "dirichlet", "multinomial"}) | {
    "multivariate_hypergeometric",
    "multivariate_normal",
}
"""Methods whose arrays describe one draw. Those of the others have an element for each draw."""


def generator_of(seed: int | None, name: str) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(name.encode())))


class RowGenerators:
    """The generators of many agents, with the methods of one. Each agent draws its own row.

    One generator for all the rows would be faster, but a result would then depend on how an engine
    divides the agents among its processes.
    """

    def __init__(self, generators: Sequence[np.random.Generator]) -> None:
        self._generators = generators

    def __iter__(self) -> Iterator[np.random.Generator]:
        return iter(self._generators)

    def __getattr__(self, method: str) -> Callable[..., NDArray[Any]]:
        if method.startswith("_") or not hasattr(np.random.Generator, method):
            raise AttributeError(f"a NumPy generator has no method {method!r}")
        return partial(self._draw, method)

    def _draw(self, method: str, /, *given: Any, **named: Any) -> NDArray[Any]:
        count, signature = len(self._generators), _signature(method)
        arguments = signature.bind(*given, **named).arguments
        if "size" not in signature.parameters or arguments.get("out") is not None:
            raise InputError(
                f"agent.random.{method} cannot give each agent its own row in this way: loop over "
                "agent.random, which has a generator for each"
            )
        size = arguments.pop("size", None)
        arrays: dict[str, NDArray[Any]] = {}
        if method not in _WHOLE_ARGUMENTS:
            arrays = {name: np.asarray(v) for name, v in arguments.items() if np.ndim(v)}
        if size is None:
            size = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        shape: tuple[int, ...] = tuple(np.atleast_1d(size).tolist())
        if shape[:1] != (count,):
            raise InputError(
                f"agent.random.{method} draws a row for each of this process's {count} agents, and "
                f"was asked for the shape {shape}: give it a size such as x.shape"
            )
        rows = {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
        draws: list[Any] = []
        for row, generator in enumerate(self._generators):
            for name, array in rows.items():
                arguments[name] = array[row]
            draws.append(getattr(generator, method)(**arguments, size=shape[1:]))
        return np.array(draws)


@cache
def _signature(method: str) -> inspect.Signature:
    function = getattr(np.random.default_rng(), method)
    return inspect.signature(function) if callable(function) else inspect.Signature()
