"""From where in a program a call is made, even if a task of its own makes it."""

import asyncio
import inspect
from collections.abc import Iterator
from contextvars import ContextVar
from functools import lru_cache
from itertools import islice
from types import CodeType, FrameType
from typing import Any, NamedTuple

_NOT_THE_PROGRAM = "deadbeat.agents.", "deadbeat.engines.", "asyncio."
_program_task: ContextVar[asyncio.Task[Any] | None] = ContextVar("program_task", default=None)


class Place(NamedTuple):
    """A call in the source."""

    file: str
    line: int | None
    column: int | None


class Caller(NamedTuple):
    """One function of the program, and where it stood."""

    frame: FrameType
    place: Place


def mark_program_task() -> None:
    """The running task is the program's own. Tasks that it creates inherit this."""
    _program_task.set(asyncio.current_task())


class CallStacks:
    """Finds the program's functions that lead to one agent's calls, outermost first."""

    def __init__(self) -> None:
        self._helpers: dict[asyncio.Task[Any], tuple[int, list[Caller]]] = {}
        """Each other task that has called: its lane, and what the program then waited in."""

    def find(self) -> tuple[int, list[Caller]]:
        """Also the caller's *lane*, which differs between tasks that run side by side."""
        own = [_caller(frame) for frame in _running_frames()][::-1]
        program = _program_task.get()
        try:
            task = asyncio.current_task()
        except RuntimeError:  # a blocking agent has no loop
            return 0, own
        if task is None or program is None or task is program:
            return 0, own
        if task not in self._helpers:
            self._helpers = {each: held for each, held in self._helpers.items() if not each.done()}
            taken = {lane for lane, _ in self._helpers.values()}
            lane = min(set(range(len(taken) + 1)) - taken)
            self._helpers[task] = lane, [_caller(frame) for frame in _waiting_frames(program)]
        lane, outer = self._helpers[task]
        return lane, [*outer, *own]


def _is_the_programs(frame: FrameType) -> bool:
    return not frame.f_globals.get("__name__", "").startswith(_NOT_THE_PROGRAM)


def _running_frames() -> Iterator[FrameType]:
    """Innermost first, as far as the event loop."""
    frame, has_begun = inspect.currentframe(), False
    while frame is not None:
        if _is_the_programs(frame):
            has_begun = True
            yield frame
        elif has_begun:
            return
        frame = frame.f_back


def _waiting_frames(task: asyncio.Task[Any]) -> Iterator[FrameType]:
    """Outermost first."""
    awaited: Any = task.get_coro()
    while awaited is not None:
        if (frame := getattr(awaited, "cr_frame", None)) and _is_the_programs(frame):
            yield frame
        awaited = getattr(awaited, "cr_await", None)


def _caller(frame: FrameType) -> Caller:
    return Caller(frame, _place(frame.f_code, frame.f_lasti))


@lru_cache(maxsize=1024)
def _place(code: CodeType, offset: int) -> Place:
    """Not the offset itself, since Python compiles some expressions twice."""
    line, _, column, _ = next(islice(code.co_positions(), offset // 2, None))
    return Place(code.co_filename, line, column)
