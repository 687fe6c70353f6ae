"""One request for an average, from the values that go in to the outcome."""

from functools import lru_cache
from math import isfinite
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError
from ..network.messages import Failure
from ..network.wire import HUGE, Request, form_of
from ..strategies.base import Floats, Ints
from .seat import Seat

if TYPE_CHECKING:
    from .exchange import Exchange

_MOST_KEYS = 8
_form_of = lru_cache(maxsize=256)(form_of)


class Outcome(NamedTuple):
    seat: Seat
    """In the roster that the result belongs to."""
    values: Floats
    rounds: int
    failure: Failure | None
    assured: bool
    """Whether the strategy guarantees that `values` hold the result."""
    adopted: bool = False


class Call:
    """`values` has a row for each of the node's agents, and is never written to again."""

    __slots__ = (
        "attempts", "form", "number", "outcome", "outline", "request", "shape", "spent", "values",
    )  # fmt: skip

    def __init__(self, values: Floats, shape: tuple[int, ...], request: Request = "mean") -> None:
        self.values, self.shape = values, shape
        self.request: Request = request
        self.form = _form_of(request, values.itemsize, shape)
        # One pass finds both a NaN and a value whose sums could overflow.
        if not isfinite(np.vdot(values, values)):
            if not (finite := np.isfinite(values)).all():
                column = int(finite.argmin()) % values.shape[1]
                found = values[~finite][0]
                raise InputError(f"value {column} of this agent's array is {found}: none is sent")
            self.form |= HUGE
        self.outline: list[tuple[str, tuple[int, ...]]] | None = None
        """For a dict: its keys, each with its shape."""
        self.number = 0
        self.attempts: list[Exchange] = []
        """One for each roster under which the call ran."""
        self.outcome: Outcome | None = None
        self.spent: tuple[Ints, Ints] | None = None
        """Each agent's data messages and bytes, kept only when a limit needs them."""

    def describe(self) -> str:
        """What the caller passed."""
        if self.outline is None:
            return f"{self.values.dtype} of shape {self.shape}"
        shown = [f"{key!r:.60}: {shape}" for key, shape in self.outline[:_MOST_KEYS]]
        if (more := len(self.outline) - _MOST_KEYS) > 0:
            shown.append(f"… {more} more")
        return f"a dict of {self.values.dtype} with keys and shapes {{{', '.join(shown)}}}"

    def messages_sent(self) -> Ints:
        """Each agent's data messages, in all attempts."""
        total = np.zeros(len(self.values), np.int64)
        for attempt in self.attempts:
            for route, _ in attempt.sent:
                total += route.load.messages
        return total
