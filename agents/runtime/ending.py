"""What came of a user's program: its value, or its error and the user's part of the traceback."""

import traceback
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ...errors import DeadbeatError

_CALLERS = "deadbeat.agents.runtime.program", "deadbeat.engines."


class Ending(NamedTuple):
    """How one agent's program ended: with a value, or with an error."""

    name: str
    value: Any = None
    error: BaseException | None = None
    trace: str = ""
    """The error's traceback as Python prints it. Empty if it never passed through the program."""
    place: str = ""
    """The file and line at which the traceback ends."""
    packed: Sequence[str] = ()
    """For a vectorized program, the names of all its agents."""

    @property
    def names(self) -> Sequence[str]:
        return self.packed or (self.name,)

    @property
    def is_by_row(self) -> bool:
        """Whether the value is an array with a row for each agent."""
        value: Any = self.value
        if not (self.packed and isinstance(self.value, np.ndarray)):
            return False
        return value.shape[:1] == (len(self.packed),)

    def items(self) -> Iterable[tuple[str, Any]]:
        """Each agent's name and value."""
        return zip(self.names, self.value if self.is_by_row else repeat(self.value), strict=False)

    @staticmethod
    def failed(name: str, error: BaseException) -> "Ending":
        """Leaves out the frames that called the program, and those in which the agent raised."""
        frames = list(traceback.walk_tb(error.__traceback__))
        hidden = (*_CALLERS, "deadbeat.agents.") if isinstance(error, DeadbeatError) else _CALLERS
        shown = [f for f in frames if not f[0].f_globals.get("__name__", "").startswith(hidden)]
        if not shown:
            return Ending(name, error=error)
        described = traceback.TracebackException.from_exception(error)
        described.stack = traceback.StackSummary.extract(iter(shown))
        last = described.stack[-1]
        trace = "".join(described.format()).rstrip()
        return Ending(name, None, error, trace, f"{last.filename}:{last.lineno}")
