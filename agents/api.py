"""The long-lived agent that a user's program holds, for asyncio and for plain scripts."""

from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from typing import (
    Any,
    NoReturn,
    Self,
    TypeVar,
    Unpack,
    overload,
)

from numpy.typing import ArrayLike

from ..errors import InputError
from ..inputs.arguments import check_keywords
from ..strategies.base import Floats
from .base import Made, reduction
from .buffers import Values
from .given import Given
from .keyword_help import explains_join
from .messaging.methods import AsyncMessages, BlockingMessages
from .options import JoinOptions, agent_names, agent_settings, given_by
from .result import Result
from .runtime.asyncio_driver import AsyncioDriver
from .runtime.call_stack import mark_program_task
from .runtime.driver import AsyncDriver, Notify
from .runtime.socket_driver import SocketDriver
from .settings import AgentSettings

_NEEDS_ASYNC_WITH = (
    "use `async with deadbeat.join(...) as agent`, or in a plain script "
    "`with deadbeat.join_blocking(...) as agent`"
)
Key = TypeVar("Key")
Out = TypeVar("Out")
Pending = Coroutine[Any, Any, Out]
"""A call that has been made. Awaiting this gives its result."""
OpenDriver = Callable[[AgentSettings, Sequence[str], Notify], Awaitable[AsyncDriver]]


class Agent(AsyncMessages):
    """One member of a swarm, inside an asyncio program. Made by `deadbeat.join`.

    Every member must make the same calls in the same order. A call takes its place in that order,
    and copies its input, when the method is called: `await` only waits for the result. So one that
    is cancelled or refused still counts, and the agent stays usable. After a SwarmError it is not:
    join again.
    """

    _JOINS_WITH = "async with deadbeat.join"

    def __init__(
        self,
        settings: AgentSettings,
        names: Sequence[str],
        packed: bool,
        given: Given,
        open_driver: OpenDriver = AsyncioDriver.open_on_loop,
    ) -> None:
        super().__init__(settings, names, packed, given)
        self._open_driver = open_driver

    def __enter__(self) -> NoReturn:
        raise InputError(_NEEDS_ASYNC_WITH)

    def __exit__(self, *_: object) -> None:
        """Never reached, but `with` looks for it before it calls `__enter__`."""

    def __await__(self) -> NoReturn:
        raise InputError(_NEEDS_ASYNC_WITH)

    async def __aenter__(self) -> Self:
        self._check_not_joined()
        mark_program_task()
        opened = await self._open_driver(self._settings, self._names, self._notice)
        with self._joining(opened) as driver:
            await driver.until(self._has_roster)
        return self

    async def __aexit__(self, raised: type[BaseException] | None, *_: object) -> None:
        self._driver.follow_caller()
        with self._leaving(raised) as driver:
            if not (may_leave := self._may_leave(raised))():
                await driver.until(may_leave)
            driver.act(lambda: driver.node.leave(cut_short=raised is not None))
            await driver.until(lambda: driver.node.closed)
            await driver.aclose()

    async def _wait(self, made: Made, *, whole: bool = False, flat: bool = False) -> Any:
        """The value of a call that has been made, or its `whole` Result."""
        driver = self._driver
        driver.follow_caller()
        await driver.until(self._is_over(made))
        result = self._result(made, flat)
        return result if whole else result.value

    def reduce(
        self,
        x: Values,
        operation: str = "mean",
        *,
        weight: ArrayLike | None = None,
        out: object = None,
    ) -> Pending[Result]:
        """The mean, sum, min or max of every agent's `x`, with its roster."""
        return self._wait(self._submit(x, reduction(operation), weight, out, None), whole=True)

    @overload
    def average(self, x: Values, *, weight: ArrayLike | None = None, out: Out) -> Pending[Out]: ...
    @overload
    def average(
        self, x: Mapping[Key, ArrayLike], *, weight: ArrayLike | None = None
    ) -> Pending[dict[Key, Floats]]: ...
    @overload
    def average(self, x: ArrayLike, *, weight: ArrayLike | None = None) -> Pending[Floats]: ...
    @overload
    def average(self, x: Values, *, weight: ArrayLike | None = None) -> Pending[Any]: ...
    def average(
        self, x: Values, *, weight: ArrayLike | None = None, out: object = None
    ) -> Pending[Any]:
        """The mean of every agent's `x`: an array, or nested dicts and lists of them.

        float32 stays float32. `out`, which may be `x`, is written in place and returned.
        """
        return self._wait(self._submit(x, "mean", weight, out, None))

    @overload
    def mix(self, x: Values, *, stream: str | None = None, out: Out) -> Pending[Out]: ...
    @overload
    def mix(
        self, x: Mapping[Key, ArrayLike], *, stream: str | None = None
    ) -> Pending[dict[Key, Floats]]: ...
    @overload
    def mix(self, x: ArrayLike, *, stream: str | None = None) -> Pending[Floats]: ...
    @overload
    def mix(self, x: Values, *, stream: str | None = None) -> Pending[Any]: ...
    def mix(self, x: Values, *, stream: str | None = None, out: object = None) -> Pending[Any]:
        """One round with neighbours: Σⱼ M[i, j]·xⱼ, by the strategy's weights (`last.weights`).

        `stream` names the variable. Each has its own turn of the matrices, and its own `lag`.
        """
        return self._wait(self._submit(x, "mix", None, out, stream))

    def exchange(
        self, x: Values | None, *, stream: str | None = None, flat: bool = False
    ) -> Pending[Any]:
        """One round with neighbours: the `x` of each agent that this one reads from, by name.

        `flat` gives three arrays instead, `rows`, `senders` and `values`, with an entry for each.
        With `None`, this agent sends nothing, and its readers leave it out.
        """
        return self._wait(self._submit(x, "exchange", None, None, stream), flat=flat)

    def move(self, place: ArrayLike) -> Pending[None]:
        """With `radius`: set this agent's place, and so its neighbours until the next move.

        It is a call that all make, and logs the place as `position`.
        """
        return self._wait(self._submit(place, "move", None, None, None))

    def sum(self, x: Values, *, out: object = None) -> Pending[Any]:
        return self._wait(self._submit(x, "sum", None, out, None))

    def min(self, x: Values, *, out: object = None) -> Pending[Any]:
        return self._wait(self._submit(x, "min", None, out, None))

    def max(self, x: Values, *, out: object = None) -> Pending[Any]:
        return self._wait(self._submit(x, "max", None, out, None))


class BlockingAgent(BlockingMessages):
    """`Agent` for plain scripts: the same methods, without `await`."""

    _JOINS_WITH = "with deadbeat.join_blocking"

    def __enter__(self) -> Self:
        self._check_not_joined()
        opened = SocketDriver.open(self._settings, self._names, self._notice)
        with self._joining(opened) as driver:
            driver.wait(self._has_roster)
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        with self._leaving(raised) as driver:
            driver.wait(self._may_leave(raised))
            driver.act(lambda: driver.node.leave(cut_short=raised is not None))
            driver.wait(lambda: driver.node.closed)
            driver.close()

    def reduce(
        self,
        x: Values,
        operation: str = "mean",
        *,
        weight: ArrayLike | None = None,
        out: object = None,
    ) -> Result:
        """The mean, sum, min or max of every agent's `x`, with its roster."""
        return self._wait(self._submit(x, reduction(operation), weight, out, None))

    def _wait(self, made: Made, flat: bool = False) -> Result:
        self._driver.wait(self._is_over(made))
        return self._result(made, flat)

    @overload
    def average(self, x: Values, *, weight: ArrayLike | None = None, out: Out) -> Out: ...
    @overload
    def average(
        self, x: Mapping[Key, ArrayLike], *, weight: ArrayLike | None = None
    ) -> dict[Key, Floats]: ...
    @overload
    def average(self, x: ArrayLike, *, weight: ArrayLike | None = None) -> Floats: ...
    @overload
    def average(self, x: Values, *, weight: ArrayLike | None = None) -> Any: ...
    def average(self, x: Values, *, weight: ArrayLike | None = None, out: object = None) -> Any:
        """The mean of every agent's `x`: an array, or nested dicts and lists of them.

        float32 stays float32. `out`, which may be `x`, is written in place and returned.
        """
        return self._wait(self._submit(x, "mean", weight, out, None)).value

    @overload
    def mix(self, x: Values, *, stream: str | None = None, out: Out) -> Out: ...
    @overload
    def mix(
        self, x: Mapping[Key, ArrayLike], *, stream: str | None = None
    ) -> dict[Key, Floats]: ...
    @overload
    def mix(self, x: ArrayLike, *, stream: str | None = None) -> Floats: ...
    @overload
    def mix(self, x: Values, *, stream: str | None = None) -> Any: ...
    def mix(self, x: Values, *, stream: str | None = None, out: object = None) -> Any:
        """One round with neighbours: Σⱼ M[i, j]·xⱼ, by the strategy's weights (`last.weights`).

        `stream` names the variable. Each has its own turn of the matrices, and its own `lag`.
        """
        return self._wait(self._submit(x, "mix", None, out, stream)).value

    def exchange(self, x: Values | None, *, stream: str | None = None, flat: bool = False) -> Any:
        """One round with neighbours: the `x` of each agent that this one reads from, by name.

        `flat` gives three arrays instead, `rows`, `senders` and `values`, with an entry for each.
        With `None`, this agent sends nothing, and its readers leave it out.
        """
        return self._wait(self._submit(x, "exchange", None, None, stream), flat).value

    def move(self, place: ArrayLike) -> None:
        """With `radius`: set this agent's place, and so its neighbours until the next move.

        It is a call that all make, and logs the place as `position`.
        """
        self._wait(self._submit(place, "move", None, None, None))

    def sum(self, x: Values, *, out: object = None) -> Any:
        return self.reduce(x, "sum", out=out).value

    def min(self, x: Values, *, out: object = None) -> Any:
        return self.reduce(x, "min", out=out).value

    def max(self, x: Values, *, out: object = None) -> Any:
        return self.reduce(x, "max", out=out).value


def _arguments(swarm: str, given: JoinOptions) -> tuple[AgentSettings, list[str], bool, Given]:
    options: dict[str, Any] = {"swarm": swarm, **given}
    check_keywords("join", given, JoinOptions)
    name, count = options.pop("name", None), options.pop("count", None)
    for_program = given_by(options)
    settings, names = agent_settings(options), agent_names(name, count)
    if settings.create and len(names) > (settings.agents or len(names)):
        raise InputError(f"count={count} is more than the swarm's agents={settings.agents}")
    return settings, names, count is not None, for_program


@explains_join
def join(swarm: str = "default", **options: Unpack[JoinOptions]) -> Agent:
    """Be one agent of a swarm for as long as an `async with` block lasts.

        async with deadbeat.join("lab", agents=9) as agent:
            mean = await agent.average(x)

    Entering waits until `agents` have found each other, or until a running swarm takes this one in
    between two calls.
    """
    return Agent(*_arguments(swarm, options))


@explains_join
def join_blocking(swarm: str = "default", **options: Unpack[JoinOptions]) -> BlockingAgent:
    """`join` for plain scripts: `with deadbeat.join_blocking(...) as agent: agent.average(x)`."""
    return BlockingAgent(*_arguments(swarm, options))
