"""Runs a user's program as one agent, on any driver: join, call it, and leave."""

import asyncio
import os
import sys
import traceback
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NoReturn

from ...errors import DeadbeatError
from ...network.protocol.messages import Member
from ...strategies.base import Floats
from ..api import Agent, OpenDriver
from ..given import Given
from ..roster import labels
from ..settings import AgentSettings
from .call_stack import mark_program_task
from .driver import AsyncDriver
from .ending import Ending

Program = Callable[[Agent, Floats], Awaitable[Any]]
MakeAgent = Callable[[AgentSettings, Sequence[str], bool, Given, OpenDriver], Agent]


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
