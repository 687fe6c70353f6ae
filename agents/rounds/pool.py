"""Large arrays that are used again: the kernel takes longer to supply one than we do to fill it."""

import weakref
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Purpose = Literal["values", "result"]
_SMALLEST = 1 << 18
_HUGE_PAGE = 2 << 20


def _allocate(size: int) -> Bytes:
    """From the start of a huge page: what lies outside those costs a fault for every 4 KiB."""
    if size < _HUGE_PAGE:
        return np.empty(size, np.uint8)
    memory = np.empty(size + _HUGE_PAGE, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :][:size]


class ArrayPool:
    """Keeps at most one free array for each purpose.

    An array comes back when the last view of it has gone, whether the caller held that, or a socket
    that was still sending it. So nothing that is in use is ever handed out.
    """

    def __init__(self) -> None:
        self._free: dict[Purpose, Bytes] = {}
        self._lent: dict[int, tuple[object, Purpose, Bytes]] = {}
        """By the id of the weak reference that tells when each is no longer in use."""
        self._is_open = True

    def take(self, purpose: Purpose, size: int) -> Bytes:
        if size < _SMALLEST:
            return np.empty(size, np.uint8)
        memory = self._free.pop(purpose, None)
        if memory is None or len(memory) != size:
            memory = _allocate(size)
        # Through a memoryview, so that views of `lent` refer to it and not to `memory`.
        lent: Bytes = np.frombuffer(memory.data, np.uint8)
        reference = weakref.ref(lent, self._give_back)
        self._lent[id(reference)] = reference, purpose, memory
        return lent

    def _give_back(self, reference: object) -> None:
        _, purpose, memory = self._lent.pop(id(reference))
        if self._is_open:
            self._free[purpose] = memory

    def close(self) -> None:
        self._is_open = False
        self._free.clear()
