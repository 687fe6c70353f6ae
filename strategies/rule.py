"""The class that users extend to write a strategy of their own."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from numpy.typing import ArrayLike

from .entries import Doubles


class Rule(ABC):
    """What one agent does. Every engine makes an instance per agent, and keeps it for one average.

    In round t = 0, 1, … each agent offers `send(t)`, receives the offers of `reads_from(t)` and
    moves to `update(t, inbox)`. Any other state lives in attributes, set in `start`.

    A rule must be deterministic, because verification replays it: seed any randomness from
    `self.index` and t.
    """

    period: ClassVar[int | None] = None
    """The wiring repeats after this many rounds (1 if it is fixed). Optional, but faster."""

    degree: int = 0
    """Give it a default of 2 or more, and the option `degree` can set it."""

    def __init__(self, index: int, agents: int) -> None:
        self.index, self.agents = index, agents
        self._position: Doubles | None = None

    @property
    def position(self) -> Doubles:
        """This agent's position, a read-only vector. It changes to whatever `update` returns."""
        if self._position is None:
            raise RuntimeError("the wiring and the number of rounds cannot depend on a position")
        return self._position

    @abstractmethod
    def reads_from(self, t: int) -> Iterable[int]:
        """The indices that this agent reads from in round t, its own included if it likes.

        Other agents ask this too, on an instance that was never started, to learn whom to send
        to. So it may use only t, `self.index`, `self.agents` and `self.degree`.
        """

    def start(self) -> None:  # noqa: B027
        """Set up state before round 0. `self.position` is the starting position."""

    def send(self, t: int) -> ArrayLike:
        """The numbers offered to every reader in round t. All agents offer equally many."""
        return self.position

    @abstractmethod
    def update(self, t: int, inbox: Doubles) -> ArrayLike:
        """The new position. `inbox` is read-only, with a row for each of `reads_from(t)`."""

    def rounds(self) -> int | None:
        """How many rounds to run, the same for every agent. None leaves it to `max_rounds`."""
        return None
