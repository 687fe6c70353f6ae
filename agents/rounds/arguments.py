"""What a caller passed to one call."""

from collections.abc import Sequence
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...network.protocol.wire import (
    OVERFLOW_RISK,
    SCATTERED,
    SELECTIONS,
    Request,
    signature_of,
    signature_with,
)
from ...strategies.base import Floats
from ...strategies.stepping import squares_are_finite

_MOST_KEYS = 8
_signature_of = lru_cache(maxsize=256)(signature_of)


def split_rows(rows: Floats, wide: int) -> tuple[Floats, ...]:
    """The numbers of the rows' own type, and then any float64 ones."""
    return (rows[:, 2 * wide :], rows[:, : 2 * wide].view(np.float64)) if wide else (rows,)


class Outline(NamedTuple):
    """What agents must agree on about one layer. A layer that is None has no shape."""

    key: str
    shape: tuple[int, ...] | None
    is_complex: bool = False
    float_size: int = 0
    labels: Sequence[str] = ()

    def __str__(self) -> str:
        text = f"{self.shape}, complex" if self.is_complex else str(self.shape)
        if self.labels:
            text += f" labelled {_some(self.labels)}"
        return f"{self.key!r:.60}: {text}" if self.key else text


def _some(items: Sequence[object]) -> str:
    shown = [f"{item!s:.200}" for item in items[:_MOST_KEYS]]
    if (more := len(items) - _MOST_KEYS) > 0:
        shown.append(f"… {more} more")
    return ", ".join(shown)


class CallArguments:
    """The checked input of a call.

    `values` has a flat row for each of the node's agents, and is not written to while the call
    lasts. `shape` is that of one agent's array. Members whose `signature` differs have made
    different calls. With `scatters`, a row of float32 may begin with the bytes of `wide` float64
    numbers, so that a model's few counters do not double its size.
    """

    __slots__ = (
        *("_outline", "most_agents", "refusal", "request", "scatters", "shape", "start"),
        *("is_silent", "signature", "stream", "values", "wide"),
    )

    def __init__(
        self,
        values: Floats,
        shape: tuple[int, ...],
        request: Request = "mean",
        scatters: bool = False,
        wide: int = 0,
    ) -> None:
        self.values, self.shape, self.scatters, self.wide = values, shape, scatters, wide
        self.request: Request = request
        self.signature = _signature_of(request, values.itemsize, shape)
        if scatters:
            self.signature |= SCATTERED
        for part in self.split(values) if wide else (values,):
            if not squares_are_finite(part):
                unusable = np.isnan(part) if request in SELECTIONS else ~np.isfinite(part)
                if unusable.any():
                    column, found = int(unusable.argmax()) % part.shape[1], part[unusable][0]
                    raise InputError(
                        f"value {column} of this agent's array is {found}: none is sent"
                    )
                self.signature |= OVERFLOW_RISK
        self._outline: Sequence[Outline] = ()
        self.start = values
        """The rows with which an attempt starts: `values`, with any residuals."""
        self.stream = ""
        """The name of a neighbour step's variable, if it has one."""
        self.is_silent = False
        """For `exchange(None)`. The rest then describes what it expects from its neighbours."""
        self.most_agents, self.refusal = inf, ""
        """In a roster of more agents than that, the call fails for this reason."""

    def add_outline(self, outline: Sequence[Outline]) -> None:
        """For any argument but one plain array."""
        self._outline = outline
        self.signature = signature_with(self.signature, [tuple(each) for each in outline])

    def name_stream(self, stream: str) -> None:
        self.stream, self.signature = stream, signature_with(self.signature, stream)

    def take_form(self, other: "CallArguments") -> None:
        """Be silent, and expect values like those of another exchange."""
        self.values, self.shape, self._outline = other.values, other.shape, other._outline
        self.stream, self.signature = other.stream, other.signature & ~OVERFLOW_RISK
        self.start, self.is_silent = other.values, True

    @property
    def lacks_form(self) -> bool:
        """Whether it is silent, and does not know what values to expect."""
        return self.is_silent and not self.values.size

    def refuse_above(self, agents: float, reason: str) -> None:
        if agents < self.most_agents:
            self.most_agents, self.refusal = agents, reason

    def add_residuals(self, residuals: Floats) -> None:
        """What `values` lack of integers that are too large for a float (agents/integers.py).

        Each becomes a complex number's second half. NumPy orders those by their first half and then
        by their second, so its minimum and maximum of them are exact.
        """
        self.start = np.stack([self.values, residuals], axis=-1).view(complex)[..., 0]

    def split(self, rows: Floats) -> tuple[Floats, ...]:
        return split_rows(rows, self.wide)

    def numbers(self, rows: Floats) -> Floats:
        """Rows like `values` or `start`, as one float for each value."""
        return np.concatenate(self.split(rows), axis=1) if self.wide else rows.real

    def describe(self) -> str:
        text = f"{self.values.dtype} of shape {self.shape}"
        if self.is_silent:
            text = "None" if self.lacks_form else f"None, after {text},"
        if self._outline and self._outline[0].key:
            text = f"layers of {self.values.dtype} with keys and shapes {{{_some(self._outline)}}}"
        elif self._outline:
            text = f"{self.values.dtype} of shape {self._outline[0]}"
        return f"{text} on the stream {self.stream!r}" if self.stream else text
