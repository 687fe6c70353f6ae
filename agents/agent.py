"""The long-lived agent that a user's program holds, for asyncio and for plain scripts."""

import logging
from collections.abc import Sequence
from math import isfinite
from types import TracebackType
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DeadbeatError, InputError
from ..network.wire import REQUESTS, Request
from ..strategies.base import Floats
from .call import Call, Outcome
from .driver import Driver
from .explanations import error_of, unassured
from .seat import Seat
from .settings import AgentSettings

_log = logging.getLogger("deadbeat")
_KEPT = (np.dtype("<f4"), np.dtype("<f8"))


class Roster(NamedTuple):
    """The agents whose values make up a result. `names` is in index order."""

    digest: str
    names: tuple[str, ...]


class Result:
    """One call's value, and where it came from."""

    __slots__ = ("_call", "_outcome", "value")

    def __init__(self, value: Floats, call: Call, outcome: Outcome) -> None:
        self.value, self._call, self._outcome = value, call, outcome

    @property
    def roster(self) -> Roster:
        return _roster_of(self._outcome.seat)

    @property
    def index(self) -> int:
        """This agent's index in that roster."""
        return int(self._outcome.seat.indices[0])

    @property
    def call(self) -> int:
        """The swarm's count of calls, from 1. A newcomer's first is the swarm's next."""
        return self._call.number

    @property
    def rounds(self) -> int:
        return self._outcome.rounds

    @property
    def messages_sent(self) -> int:
        """Data messages, in restarted rounds too."""
        return int(self._call.messages_sent().sum())

    def __repr__(self) -> str:
        return f"<Result of call {self.call} over {len(self.roster.names)} agents: {self.value}>"


def _roster_of(seat: Seat) -> Roster:
    return Roster(seat.roster.digest, seat.roster.names)


class _Member:
    """What the two kinds of agent share."""

    def __init__(self, settings: AgentSettings, names: Sequence[str], packed: bool) -> None:
        self._settings, self._names, self._packed = settings, names, packed
        self._opened: Driver | None = None
        self.last: Result | None = None
        """The latest result, with the roster that it belongs to."""

    @property
    def _driver(self) -> Driver:
        if self._opened is None:
            how = (
                "async with deadbeat.join"
                if isinstance(self, Agent)
                else "with deadbeat.join_blocking"
            )
            raise InputError(f"this agent has not joined yet: use `{how}(...) as agent`")
        return self._opened

    def _open(self) -> Driver:
        if self._opened is not None:
            raise InputError("an agent joins once: make a new one to join again")
        Driver.check_files(self._settings, len(self._names))
        self._opened = driver = Driver(self._settings, self._names, _log.info)
        driver.start_keeper()
        return driver

    def _is_seated(self) -> bool:
        return self._driver.node.calls.seat is not None or self._driver.node.stopping

    @property
    def _seat(self) -> Seat:
        node = self._driver.node
        if node.calls.seat is None:
            raise node.error or DeadbeatError("this agent is in no roster")
        return node.calls.seat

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
    def roster(self) -> Roster:
        """The present roster. For that of a result, see `last.roster`."""
        return _roster_of(self._seat)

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

    def _submit(self, x: ArrayLike, operation: str, weight: ArrayLike | None) -> Call:
        driver = self._driver
        if operation != "mean":
            self._check_operation(operation, weight)
        array = _private_copy(x)
        count = len(self._names)
        if self._packed and array.shape[:1] != (count,):
            raise InputError(f"with count={count}, pass one row per agent, not shape {array.shape}")
        if array.nbytes > self._settings.max_frame // 2:
            raise InputError(
                f"an array of {array.nbytes} bytes is above half of max_frame "
                f"({self._settings.max_frame}): average it in pieces, or raise max_frame everywhere"
            )
        values = array.reshape(count, array.size // count)
        shape = array.shape[1:] if self._packed else array.shape
        if weight is None:
            call = Call(values, shape, cast(Request, operation))
        else:
            call = Call(_weighted(values, weight), shape, "weighted")
        driver.act(lambda: driver.node.submit(call))
        return call

    def _check_operation(self, operation: str, weight: ArrayLike | None) -> None:
        if operation not in REQUESTS or operation == "weighted":
            raise InputError(f"the operation must be mean, sum, min or max, not {operation!r}")
        if weight is not None:
            raise InputError(f"a weight applies to a mean, not to {operation}")
        if operation not in self._seat.strategy.operations:
            raise InputError(
                f"strategy {self._settings.strategy.name} gives means only: for {operation}, "
                "use debruijn, exponential or complete"
            )

    def _result(self, call: Call) -> Result:
        outcome = self._driver.outcome(call)
        if outcome.failure is not None:
            raise error_of(outcome.failure)
        if not outcome.assured:
            raise unassured(self._settings, outcome.rounds)
        values = outcome.values
        if call.request == "weighted":
            if not values[0, -1] > 0:
                raise InputError("every agent's weight is zero, so there is no weighted mean")
            values = values[:, :-1] / values[:, -1:]
        elif call.request == "sum" and not np.isfinite(values).all():
            raise InputError(f"the sum overflows {values.dtype}: scale the values down")
        else:
            values = values.copy()  # the record may still want the original
        shape = (len(values), *call.shape) if self._packed else call.shape
        self.last = result = Result(values.reshape(shape), call, outcome)
        return result


def _private_copy(x: ArrayLike) -> Floats:
    """The caller may change its array as soon as the call is made, or cancelled."""
    try:
        array = np.asanyarray(x)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"this is no array of numbers: {error}") from None
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        raise InputError("this array has masked values, which have no average: fill them first")
    if array.dtype in _KEPT:
        return np.array(array, order="C")
    if array.dtype.kind not in "biuf":
        raise InputError(f"only real numbers can be averaged, not {array.dtype}")
    is_small_float = array.dtype.kind == "f" and array.itemsize <= 4
    return np.array(array, np.float32 if is_small_float else np.float64, order="C")


def _weighted(values: Floats, weight: Any) -> Floats:
    """The weighted mean is the mean of w·x over the mean of w, so both travel together."""
    try:
        weights = np.broadcast_to(np.asarray(weight, values.dtype), len(values))[:, None]
    except (ValueError, TypeError):
        raise InputError(f"a weight is one number for each agent, not {weight!r}") from None
    if not (weights.min() >= 0 and isfinite(weights.max())):
        raise InputError(f"a weight must be finite and at least 0, not {weight!r}")
    with np.errstate(over="ignore", invalid="ignore"):
        return np.hstack([values * weights, weights])


class Agent(_Member):
    """One member of a swarm, inside an asyncio program. Made by `deadbeat.join`.

    Every member must make the same calls in the same order. A cancelled call still takes place, so
    the order holds and the agent stays usable. After a SwarmError it is not: join again.
    """

    async def __aenter__(self) -> Self:
        driver = self._open()
        try:
            driver.attach()
            await driver.until(self._is_seated)
            _ = self._seat
        except BaseException:
            driver.act(driver.node.leave)
            driver.close(hurry=True)
            raise
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        driver = self._driver
        try:
            driver.act(driver.node.leave)
            await driver.until(lambda: driver.node.closed)
        finally:
            driver.close()

    async def reduce(
        self, x: ArrayLike, operation: str = "mean", *, weight: ArrayLike | None = None
    ) -> Result:
        """The mean, sum, min or max of every agent's `x`, with its roster."""
        call, node = self._submit(x, operation, weight), self._driver.node
        await self._driver.until(lambda: call.outcome is not None or node.stopping)
        return self._result(call)

    async def average(self, x: ArrayLike, *, weight: ArrayLike | None = None) -> Floats:
        """The mean of every agent's `x`, in the same shape. float32 stays float32."""
        return (await self.reduce(x, weight=weight)).value

    async def sum(self, x: ArrayLike) -> Floats:
        return (await self.reduce(x, "sum")).value

    async def min(self, x: ArrayLike) -> Floats:
        return (await self.reduce(x, "min")).value

    async def max(self, x: ArrayLike) -> Floats:
        return (await self.reduce(x, "max")).value


class BlockingAgent(_Member):
    """`Agent` for plain scripts: the same methods, without `await`."""

    def __enter__(self) -> Self:
        driver = self._open()
        try:
            driver.wait(self._is_seated)
            _ = self._seat
        except BaseException:
            driver.act(driver.node.leave)
            driver.close(hurry=True)
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        driver = self._driver
        try:
            driver.act(driver.node.leave)
            driver.wait(lambda: driver.node.closed)
        finally:
            driver.close()

    def reduce(
        self, x: ArrayLike, operation: str = "mean", *, weight: ArrayLike | None = None
    ) -> Result:
        """The mean, sum, min or max of every agent's `x`, with its roster."""
        call, node = self._submit(x, operation, weight), self._driver.node
        self._driver.wait(lambda: call.outcome is not None or node.stopping)
        return self._result(call)

    def average(self, x: ArrayLike, *, weight: ArrayLike | None = None) -> Floats:
        """The mean of every agent's `x`, in the same shape. float32 stays float32."""
        return self.reduce(x, weight=weight).value

    def sum(self, x: ArrayLike) -> Floats:
        return self.reduce(x, "sum").value

    def min(self, x: ArrayLike) -> Floats:
        return self.reduce(x, "min").value

    def max(self, x: ArrayLike) -> Floats:
        return self.reduce(x, "max").value
