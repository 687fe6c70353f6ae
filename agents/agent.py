"""The long-lived agent that a user's program holds, for asyncio and for plain scripts."""

import asyncio
import contextlib
import logging
from collections.abc import Generator, Mapping, Sequence
from typing import Any, Generic, NoReturn, Self, TypeVar, cast, overload

from numpy.typing import ArrayLike

from ..errors import InputError
from ..network.seeds import Seeds, has_names
from ..network.wire import Request
from ..strategies.base import Floats
from .arrays import Parcel, Values, finished
from .call import Call
from .driver import Driver
from .explanations import error_of, unassured
from .loop_driver import LoopDriver
from .result import Result, Roster
from .seat import Seat
from .settings import AgentSettings

_log = logging.getLogger("deadbeat")
_PROGRESS = ("waiting:", "agents so far:")
_NEEDS_ASYNC_WITH = (
    "use `async with deadbeat.join(...) as agent`, or in a plain script "
    "`with deadbeat.join_blocking(...) as agent`"
)
Key = TypeVar("Key")
D = TypeVar("D", bound=Driver)


class _Member(Generic[D]):
    """What the two kinds of agent share."""

    def __init__(self, settings: AgentSettings, names: Sequence[str], packed: bool) -> None:
        self._settings, self._names = settings, names
        self._count = len(names) if packed else None
        self._opened: D | None = None
        self._largest, self._progress = settings.max_frame // 2, ""
        self.last: Result | None = None
        """The latest result, with the roster that it belongs to."""

    @property
    def _driver(self) -> D:
        if self._opened is None:
            how = (
                "async with deadbeat.join"
                if isinstance(self, Agent)
                else "with deadbeat.join_blocking"
            )
            raise InputError(f"this agent has not joined yet: use `{how}(...) as agent`")
        return self._opened

    @contextlib.contextmanager
    def _joining(self, kind: type[D], seeds: Seeds | None = None) -> Generator[D]:
        """The block waits for a seat."""
        if self._opened is not None:
            raise InputError("an agent joins once: make a new one to join again")
        Driver.check_files(self._settings, len(self._names))
        self._opened = driver = kind(self._settings, self._names, self._notice, seeds)
        try:
            driver.start_keeper()
            yield driver
            _ = self._seat
        except BaseException:
            driver.act(driver.node.leave)
            driver.close(hurry=True)
            raise

    @contextlib.contextmanager
    def _leaving(self) -> Generator[D]:
        """The block waits until nobody needs this agent, and closes. If it is cut short, hurry."""
        driver = self._driver
        try:
            driver.act(driver.node.leave)
            yield driver
        finally:
            if not driver.node.stopping and not driver.is_inherited:
                _log.warning("left %r without a farewell (%r)", self._settings.swarm, driver.error)
            driver.close(hurry=True)

    def _notice(self, text: str) -> None:
        if text.startswith(_PROGRESS):
            self._progress = text
            _log.info(text)
        else:
            _log.warning(text)

    def _is_seated(self) -> bool:
        node = self._driver.node
        if node.calls.seat is not None or node.stopping:
            return True
        # A short wait is no news. A long one shows even where logging was never set up.
        if self._progress and node.clock.now > node.clock.silence / 2:
            _log.warning("swarm %r, %s", self._settings.swarm, self._progress)
            self._progress = ""
        return False

    @property
    def _seat(self) -> Seat:
        if (seat := self._driver.node.calls.seat) is None:
            raise self._driver.error
        return seat

    @property
    def index(self) -> int:
        """This agent's rank in the present roster. It changes when agents join or leave."""
        return int(self._seat.indices[0])

    @property
    def indices(self) -> list[int]:
        """With `count`: the index of the agent behind each row."""
        return self._seat.indices.tolist()

    @property
    def agents(self) -> int:
        return self._seat.roster.size

    @property
    def calls(self) -> int:
        """How many calls the swarm has finished: a newcomer can tell which step comes next."""
        return self._driver.node.calls.completed

    @property
    def roster(self) -> Roster:
        """The present roster. For that of a result, see `last.roster`."""
        return Roster.of(self._seat)

    @property
    def reads_from(self) -> list[int]:
        return self._seat.strategy.reads_from(self.index)

    @property
    def address(self) -> str:
        """What another agent can give as a peer."""
        return self._driver.endpoint.address

    @property
    def dropped(self) -> dict[str, int]:
        """Frames that arrived and could not be used, by reason."""
        return dict(self._driver.node.post.ledger.dropped)

    def _submit(self, parcel: Parcel, operation: str, weight: ArrayLike | None) -> Call:
        driver = self._driver
        if operation != "mean":
            self._check_operation(operation, weight)
        if parcel.rows.nbytes > self._largest:
            raise InputError(
                f"an array of {parcel.rows.nbytes} bytes is above half of max_frame "
                f"({self._settings.max_frame}): average it in pieces, or raise max_frame everywhere"
            )
        call = parcel.call(cast(Request, operation), weight)
        driver.act(lambda: driver.node.submit(call))
        return call

    def _check_operation(self, operation: str, weight: ArrayLike | None) -> None:
        if operation not in ("sum", "min", "max"):
            raise InputError(f"the operation must be mean, sum, min or max, not {operation!r}")
        if weight is not None:
            raise InputError(f"a weight applies to a mean, not to {operation}")
        offered = (operation,)
        with contextlib.suppress(InputError):  # it cannot run on this roster: the call will say so
            offered = self._seat.strategy.operations
        if operation not in offered:
            raise InputError(
                f"strategy {self._settings.strategy.name} gives means only: for {operation}, "
                "use debruijn, exponential or complete"
            )

    def _result(self, parcel: Parcel, call: Call) -> Result:
        outcome = self._driver.outcome(call)
        if outcome.failure is not None:
            raise error_of(outcome.failure)
        if not outcome.assured:
            raise unassured(self._settings, outcome.rounds)
        self.last = result = Result(parcel.unpack(finished(call, outcome.values)), call, outcome)
        return result


class Agent(_Member[LoopDriver]):
    """One member of a swarm, inside an asyncio program. Made by `deadbeat.join`.

    Every member must make the same calls in the same order. A cancelled call still takes place, so
    the order holds and the agent stays usable. After a SwarmError it is not: join again.
    """

    def __enter__(self) -> NoReturn:
        raise InputError(_NEEDS_ASYNC_WITH)

    def __exit__(self, *_: object) -> None:
        """Never reached, but `with` looks for it before it calls `__enter__`."""

    def __await__(self) -> NoReturn:
        raise InputError(_NEEDS_ASYNC_WITH)

    async def __aenter__(self) -> Self:
        peers, on_lan = self._settings.peers, self._settings.on_lan
        seeds = await asyncio.to_thread(Seeds, peers, on_lan) if has_names(peers) else None
        with self._joining(LoopDriver, seeds) as driver:
            driver.attach()
            await driver.until(self._is_seated)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._driver.follow_caller()
        with self._leaving() as driver:
            await driver.until(lambda: driver.node.closed)
            await driver.aclose()

    async def reduce(
        self, x: Values, operation: str = "mean", *, weight: ArrayLike | None = None
    ) -> Result:
        """The mean, sum, min or max of every agent's `x`, with its roster."""
        parcel, driver = Parcel(x, self._count), self._driver
        driver.follow_caller()
        call, node = self._submit(parcel, operation, weight), driver.node
        await driver.until(lambda: call.outcome is not None or node.stopping)
        return self._result(parcel, call)

    @overload
    async def average(
        self, x: Mapping[Key, ArrayLike], *, weight: ArrayLike | None = None
    ) -> dict[Key, Floats]: ...
    @overload
    async def average(self, x: ArrayLike, *, weight: ArrayLike | None = None) -> Floats: ...
    async def average(self, x: Values, *, weight: ArrayLike | None = None) -> Any:
        """The mean of every agent's `x`, an array or a dict of them. float32 stays float32."""
        return (await self.reduce(x, weight=weight)).value

    async def sum(self, x: ArrayLike) -> Floats:
        return (await self.reduce(x, "sum")).value

    async def min(self, x: ArrayLike) -> Floats:
        return (await self.reduce(x, "min")).value

    async def max(self, x: ArrayLike) -> Floats:
        return (await self.reduce(x, "max")).value


class BlockingAgent(_Member[Driver]):
    """`Agent` for plain scripts: the same methods, without `await`."""

    def __enter__(self) -> Self:
        with self._joining(Driver) as driver:
            driver.wait(self._is_seated)
        return self

    def __exit__(self, *_: object) -> None:
        with self._leaving() as driver:
            driver.wait(lambda: driver.node.closed)
            driver.close()

    def reduce(
        self, x: Values, operation: str = "mean", *, weight: ArrayLike | None = None
    ) -> Result:
        """The mean, sum, min or max of every agent's `x`, with its roster."""
        parcel, node = Parcel(x, self._count), self._driver.node
        call = self._submit(parcel, operation, weight)
        self._driver.wait(lambda: call.outcome is not None or node.stopping)
        return self._result(parcel, call)

    @overload
    def average(
        self, x: Mapping[Key, ArrayLike], *, weight: ArrayLike | None = None
    ) -> dict[Key, Floats]: ...
    @overload
    def average(self, x: ArrayLike, *, weight: ArrayLike | None = None) -> Floats: ...
    def average(self, x: Values, *, weight: ArrayLike | None = None) -> Any:
        """The mean of every agent's `x`, an array or a dict of them. float32 stays float32."""
        return self.reduce(x, weight=weight).value

    def sum(self, x: ArrayLike) -> Floats:
        return self.reduce(x, "sum").value

    def min(self, x: ArrayLike) -> Floats:
        return self.reduce(x, "min").value

    def max(self, x: ArrayLike) -> Floats:
        return self.reduce(x, "max").value
