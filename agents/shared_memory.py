"""Finding simulated agents that train one model, where each was meant to have its own.

They run in one process, so an object that their program captures is one object for all. That is
harmless for a constant, or for a table of which each uses its own row. It gives wrong numbers if
two agents have a result written to the same memory, or pass it with contents that have changed.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, cast
from zlib import crc32

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from ..errors import InputError
from . import labels, tensors
from .layers import Path, subscripts

_CALLS_KEPT = 4
"""Of each agent. One that it waits for is never further behind in what both of them pass."""


_Use = tuple[str, int, Path, object]
"""An agent, a hash of what it passed, where in its argument that was, and the object itself.

Holding the object keeps its address from going to another.
"""
_Uses = dict[Hashable, _Use]
"""By address."""


class _RecentUses:
    """The latest use of each address, among the last few calls of every agent."""

    def __init__(self) -> None:
        self.latest: _Uses = {}
        self._calls = defaultdict[str, deque[_Uses]](deque)

    def add(self, agent: str, uses: _Uses) -> None:
        latest, calls = self.latest, self._calls[agent]
        latest |= uses
        calls.append(uses)
        if len(calls) > _CALLS_KEPT:
            for address, use in calls.popleft().items():
                if latest.get(address) is use:
                    del latest[address]


class SharedMemory:
    """What the agents of one simulation have lately passed to their calls."""

    def __init__(self) -> None:
        self._inputs, self._outs = _RecentUses(), _RecentUses()

    def check(self, agent: str, x: object, out: object) -> None:
        """Raises InputError if this call shows that the agent shares a variable with another."""
        inputs: _Uses = {}
        _collect(agent, x, (), inputs)
        outs = inputs if out is x else {}
        if out is not None:
            if out is not x:
                _collect(agent, out, (), outs)
            for address, (_, _, path, _) in outs.items():
                if (other := self._outs.latest.get(address)) and other[0] != agent:
                    raise _shared(f"out{subscripts(path)}", other[0], "too")
        for address, (_, contents, path, _) in inputs.items():
            other = self._inputs.latest.get(address)
            if other and other[0] != agent and other[1] != contents:
                raise _shared(f"x{subscripts(path)}", other[0], "with other contents")
        self._inputs.add(agent, inputs)
        if outs or self._outs.latest:
            self._outs.add(agent, outs)

    def remember(self, agent: str, x: object, as_passed: object) -> None:
        """Note that an agent has passed the array `x`, which then had the values of `as_passed`."""
        uses: _Uses = {}
        _collect(agent, x, (), uses)
        contents = _collect(agent, as_passed, (), {})
        self._inputs.add(agent, dict.fromkeys(uses, (agent, contents, (), x)))


def _shared(name: str, other: str, how: str) -> InputError:
    return InputError(
        f"{name} is memory that agent {other} passed {how}, so they are training one model. "
        "Simulated agents share their module's globals: build the model inside the program"
    )


def start_of(array: NDArray[Any]) -> int:
    """Where its memory starts: an address, or the id of an owner of which it covers all.

    An id is far quicker to get.
    """
    if (base := cast("object", array.base)) is None:
        return id(array)
    if isinstance(base, ndarray) and base.base is None and base.nbytes == array.nbytes:
        if array.flags.forc:
            return id(array.base)
    return array.__array_interface__["data"][0]


def _collect(agent: str, x: Any, path: Path, uses: _Uses) -> int:
    """Add each part of `x` that can be changed to `uses`. Returns a hash of its contents."""
    address: Hashable = id(x)
    if isinstance(x, ndarray):
        array = cast("NDArray[Any]", x)
        if not array.size:
            return 0
        # Views are made anew for each call, so the memory counts, and not the object.
        address = start_of(array), array.shape, array.strides
        contents = crc32(array.tobytes())
    elif isinstance(x, Mapping | list | tuple):
        items: Iterable[tuple[Any, Any]] = enumerate(cast("Iterable[Any]", x))
        if isinstance(x, Mapping):
            items = cast("Mapping[Any, Any]", x).items()
        contents = hash(tuple(_collect(agent, part, (*path, key), uses) for key, part in items))
        if isinstance(x, tuple):
            return contents
    elif tensors.is_tensor(x):
        if not x.numel():
            return 0
        address = x.data_ptr(), x.shape, x.stride()
        contents = crc32(tensors.as_bytes(x).data)
    elif labels.is_series(x) or labels.is_frame(x):
        contents = crc32(np.ascontiguousarray(x.to_numpy(complex)).data)
    else:
        return crc32(repr(x).encode()) if np.isscalar(x) else 0
    uses[address] = agent, contents, path, x
    return contents
