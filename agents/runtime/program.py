"""Runs a user's program as one agent, on any driver: join, call it, and leave."""

import asyncio
import os
import sys
import traceback
from collections.abc import Awaitable, Callable, Iterable, Sequence
from itertools import repeat
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ...errors import DeadbeatError
from ...network.protocol.messages import Member
from ...strategies.base import Floats
from ..api import Agent, OpenDriver
from ..given import Given
from ..roster import labels
from ..settings import AgentSettings
from .call_stack import mark_program_task
from .driver import AsyncDriver

Program = Callable[[Agent, Floats], Awaitable[Any]]
MakeAgent = Callable[[AgentSettings, Sequence[str], bool, Given, OpenDriver], Agent]
_CALLERS = __name__, "deadbeat.engines."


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


async def _in_this_process(program: Program, agent: Agent, position: Floats) -> Any:
    """A child of `os.fork` ends with the program, or it would go on as a second agent."""
    process = os.getpid()
    try:
        return await program(agent, position)
    finally:
        if os.getpid() != process:
            _exit_as_python_would(sys.exception())


def _exit_as_python_would(error: BaseException | None) -> NoReturn:
    status = error.code if isinstance(error, SystemExit) else error
    try:
        if not isinstance(status, int | None):
            traceback.print_exception(error)
        sys.stdout.flush()
    finally:
        os._exit(status if isinstance(status, int) else int(status is not None))


def names_of(me: Member, given: Given) -> Sequence[str]:
    """For `Ending.packed`."""
    if not given.vectorized:
        return ()
    return me.names if all(me.names) else labels([me])


async def run_program(
    program: Program,
    driver: AsyncDriver,
    position: Floats,
    given: Given,
    on_end: Callable[[Ending], None],
    make_agent: MakeAgent = Agent,
) -> None:
    """`on_end` hears of the end before the agent leaves. A cancelled task leaves with none."""

    async def opened(*_: object) -> AsyncDriver:
        return driver

    def end(ending: Ending) -> None:
        ending = ending._replace(packed=packed)
        driver.act(lambda: driver.node.report_ending(ending.value, ending.error, ending.is_by_row))
        on_end(ending)

    async def call() -> None:
        mark_program_task()
        try:
            value = await _in_this_process(program, agent, position)
        except (KeyboardInterrupt, GeneratorExit):
            raise
        except BaseException as error:  # sys.exit too ends only this agent
            if isinstance(error, asyncio.CancelledError) and task and task.cancelling():
                raise
            end(Ending.failed(agent.name, error))
        else:
            end(Ending(agent.name, value))

    agent = make_agent(driver.node.settings, driver.node.me.names, given.vectorized, given, opened)
    packed = names_of(driver.node.me, given)
    has_joined, task = False, asyncio.current_task()
    try:
        async with agent:
            has_joined = True
            # In a task of its own, so that cancelling itself is not taken for a signal.
            await asyncio.create_task(call())
    except DeadbeatError as error:
        if has_joined:
            raise
        on_end(Ending.failed(agent.name, error)._replace(packed=packed))
