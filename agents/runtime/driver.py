"""What an agent needs of whatever drives its node: real sockets, or a simulated network.

A driver makes the node, so it is also the source of the node's clock and randomness.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from math import inf
from random import Random
from typing import Protocol

from pydantic import ValidationError

from ...errors import DeadbeatError, InputError
from ...network.protocol.ledger import Ledger
from ...network.protocol.messages import Member
from ...strategies.base import Floats
from ..clock import Intervals
from ..events import NodeEvent
from ..messaging.mailbox import Mailbox
from ..notices import Notice
from ..roster import new_id
from ..rounds.call import Call
from ..rounds.neighbours import Communicator
from ..rounds.pool import ArrayPool
from ..settings import AgentSettings
from ..shared_memory import SharedMemory

Notify = Callable[[Notice], None]
"""Takes the node's lines for the user."""
Action = Callable[[], list[NodeEvent] | None]
"""One of the node's inputs, with its arguments."""


class CallTaker(Protocol):
    """What an agent uses of a `Node`. The array engine has a stand-in with no protocol."""

    settings: AgentSettings
    me: Member
    ledger: Ledger
    pool: ArrayPool
    mailbox: Mailbox
    stopping: bool
    error: DeadbeatError | None

    @property
    def closed(self) -> bool: ...
    @property
    def communicator(self) -> Communicator | None: ...
    @property
    def calls_made(self) -> int: ...
    @property
    def calls_completed(self) -> int: ...
    @property
    def wiring_has_varied(self) -> bool: ...
    @property
    def time(self) -> float: ...
    @property
    def formed_at(self) -> float | None: ...
    @property
    def intervals(self) -> Intervals: ...
    def submit(self, call: Call) -> list[NodeEvent] | None: ...
    def leave(self, *, cut_short: bool = False) -> list[NodeEvent] | None: ...
    def is_in_transit(self, reader: Member) -> bool: ...
    def has_room(self, reader: Member) -> bool: ...
    def send(self, reader: Member, payload: bytes, now: float) -> bool: ...
    def send_queued(self) -> list[NodeEvent] | None: ...
    def tell_of_room(self) -> None: ...
    def report_entry(self, call: int, time: float, values: Mapping[str, Floats]) -> None: ...
    def report_ending(
        self, value: object, error: BaseException | None, by_row: bool = False
    ) -> None: ...


class Driver(Protocol):
    """Owns one node, and carries its frames."""

    is_inherited: bool
    """Whether this is a copy in a forked child, which may not touch the node."""
    shared_memory: SharedMemory | None
    """Set where agents that their author takes for separate processes share one."""

    @property
    def node(self) -> CallTaker: ...

    @property
    def error(self) -> Exception:
        """Why the node takes no more calls."""
        ...

    def act(self, action: Action) -> None:
        """Give the node an instruction, and send what follows from it."""

    @property
    def lock(self) -> AbstractContextManager[object]:
        """Whoever holds it may give the node an instruction from which nothing follows at once."""
        ...

    @property
    def has_ended(self) -> bool:
        """Whether it drives the node no more."""
        ...

    def act_soon(self) -> None:
        """The node's deadline is now. Meet it once the program waits, or has been away a while."""

    def look(self) -> None:
        """Give the node whatever has arrived, without waiting."""

    def now(self) -> float:
        """The node's monotonic clock."""
        ...

    def log(self, call: int, time: float, values: dict[str, Floats]) -> None:
        """Pass on an entry of the program's log."""

    def close(self, *, hurry: bool = False) -> None: ...


class BlockingDriver(Driver, Protocol):
    """A driver for a plain script."""

    def wait(self, is_met: Callable[[], bool], end: float = inf) -> None:
        """Drive the node until a condition holds, the driver ends, or `now` is at `end`."""


class AsyncDriver(Driver, Protocol):
    """A driver for a program on an event loop."""

    def follow_caller(self) -> None:
        """Make sure that the running loop may drive the node."""

    async def until(self, is_met: Callable[[], bool]) -> None:
        """Wait until a condition holds, or the driver ends."""

    async def aclose(self) -> None: ...


def new_member(names: Sequence[str], address: str, wall_time: float, random: Random) -> Member:
    """The identity of a node that starts now."""
    try:
        node = new_id(wall_time, random.getrandbits(64))
        return Member(id=node, address=address, names=tuple(names))
    except ValidationError:
        raise InputError("a name must be valid text of at most 200 characters") from None
