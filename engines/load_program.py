"""Loads a program for one live agent, and keeps it apart from others in the same process."""

import sys
from collections.abc import Callable, Coroutine
from typing import Any, NoReturn

from ..agents.api import Agent
from ..agents.given import Given
from ..agents.runtime.program import Program
from ..agents.runtime.program_globals import keep_until_exit
from ..strategies.base import Floats
from .generators import OwnGlobals
from .sent_given import SentGiven
from .sent_program import SentProgram


def load_program(
    sent: SentProgram, sent_given: SentGiven, rows: list[int]
) -> tuple[Program, Given]:
    """One agent's own copy. If it cannot be loaded, as for a missing library, that agent fails."""
    generators = OwnGlobals()
    generators.take_over()
    try:
        function, given = sent.load(rows[0]), sent_given.load(rows)
    except Exception as error:
        failure = error.with_traceback(None)

        async def fail(agent: Agent, position: Floats) -> NoReturn:
            raise failure

        return fail, sent_given.given

    modules = sent.own_modules()
    keep_until_exit(function, modules.values())

    def take_over() -> None:
        """From any other agent of this process. `pickle` looks classes up in `sys.modules`."""
        generators.take_over()
        sys.modules.update(modules)

    async def program(agent: Agent, position: Floats) -> Any:
        async def call() -> Any:
            return await function(agent, position)

        return await _EachStep(take_over, call())

    return program, given


class _EachStep:
    """Awaits a coroutine, and calls `action` each time that it starts or resumes."""

    def __init__(self, action: Callable[[], None], coroutine: Coroutine[Any, Any, Any]) -> None:
        self._action = action
        self.cr_await = coroutine
        """Named as a coroutine's is, so that the program's frames can be found through this."""

    def __await__(self) -> Any:
        return self

    def __next__(self) -> Any:
        return self.send(None)

    def send(self, value: Any) -> Any:
        self._action()
        return self.cr_await.send(value)

    def throw(self, *error: Any) -> Any:
        self._action()
        return self.cr_await.throw(*error)

    def close(self) -> None:
        self.cr_await.close()
