"""An asyncio loop on simulated time, for one virtual host or for the whole array engine.

Libraries that simulate asyncio's clock give all tasks one loop, which owns the time. Here a
timeline owns it, and each host must stop by itself in a pause or a crash. So each has a loop whose
callbacks are events of the timeline. Tasks, futures and time-outs are asyncio's own.
"""

# Handles and the running loop have no public interface for a loop that is not asyncio's.
# pyright: reportPrivateUsage=false

import asyncio
import contextlib
import sys
from collections import deque
from collections.abc import AsyncGenerator, Callable, Generator
from contextvars import Context
from math import inf
from typing import Any

from .timeline import Timeline

_CALLBACKS_AT_ONCE, _BUSY_SECONDS = 10_000, 0.001
"""After so many callbacks some time passes, or a task that polls would hold the clock for ever."""
_CANCELLATIONS = 10


@contextlib.contextmanager
def outside_callers_task() -> Generator[None]:
    """Virtual loops run only inside this. The caller may be a task, as in a notebook."""
    loop = asyncio._get_running_loop()
    task = asyncio.current_task(loop) if loop else None
    if loop and task:
        asyncio._leave_task(loop, task)
    asyncio._set_running_loop(None)
    hooks = sys.get_asyncgen_hooks()
    try:
        yield
    finally:
        sys.set_asyncgen_hooks(*hooks)
        asyncio._set_running_loop(loop)
        if loop and task:
            asyncio._enter_task(loop, task)


def _run(handle: asyncio.Handle) -> None:
    """A task that calls sys.exit also passes it to whoever awaits that task, so drop it here."""
    try:  # noqa: SIM105 (`suppress` would double the cost of a callback)
        handle._run()
    except SystemExit:
        pass


class VirtualLoop(asyncio.BaseEventLoop):
    """Runs tasks on a timeline's clock. It has no sockets and no threads."""

    def __init__(
        self,
        timeline: Timeline,
        held_until: Callable[[], float] = lambda: 0.0,
        on_idle: Callable[[], object] = lambda: None,
        processes: int = 1,
    ) -> None:
        """`held_until` gives the end of its host's pause, which for a crash is infinity.

        `on_idle` is called whenever no callback is ready and no timer is set.
        """
        super().__init__()
        self._timeline, self._held_until, self._on_idle = timeline, held_until, on_idle
        self._callbacks_at_once = _CALLBACKS_AT_ONCE * processes
        self._due: deque[asyncio.Handle] = deque()
        self._timers: set[int] = set()
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._has_turn = False

    def time(self) -> float:
        return self._timeline.now

    @property
    def is_idle(self) -> bool:
        return not self._has_turn and not self._timers

    @property
    def has_ready(self) -> bool:
        return bool(self._due)

    def is_running(self) -> bool:
        return asyncio._get_running_loop() is self

    def call_soon(
        self, callback: Callable[..., object], *args: Any, context: Context | None = None
    ) -> asyncio.Handle:
        self._make_due(handle := asyncio.Handle(callback, args, self, context))
        return handle

    call_soon_threadsafe = call_soon

    def call_at(
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        if when < inf:
            self._timers.add(id(timer))
            self._timeline.at(max(when, self.time()), self._expire, timer)
        return timer

    def run_in_executor(
        self, executor: Any, func: Callable[..., Any], *args: Any
    ) -> asyncio.Future[Any]:
        """At once and in this thread, so that a seed repeats the run."""
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        task: asyncio.Task[Any] = super().create_task(coro, **options)
        self._tasks[task] = None
        task.add_done_callback(self._tasks.pop)
        return task

    def wake(self, futures: list[asyncio.Future[None]]) -> None:
        """A callback: resolve futures that each have one task waiting, and run that task at once.

        Were all resolved first, the first tasks would have left the processor's cache by then.
        """
        due = self._due
        for future in futures:
            before = len(due)
            if not future.done():
                future.set_result(None)
            if len(due) > before:
                _run(due.pop())

    def cancel_tasks(self) -> None:
        for task in list(self._tasks):
            task.cancel()

    def shut_down(self) -> None:
        """Unwind the tasks that are left, with no time passing, and close."""
        self._has_turn = True
        for _ in range(_CANCELLATIONS):
            if self._tasks:
                self.cancel_tasks()
                self._run_due(lambda: 0.0)
        self.close()

    def _timer_handle_cancelled(self, handle: asyncio.TimerHandle) -> None:
        self._timers.discard(id(handle))

    def _expire(self, timer: asyncio.TimerHandle) -> None:
        if not timer.cancelled():
            self._timers.discard(id(timer))
            self._make_due(timer)

    def _make_due(self, handle: asyncio.Handle) -> None:
        self._due.append(handle)
        if not self._has_turn:
            self._has_turn = True
            self._timeline.at(self._timeline.now, self._take_turn)

    def _take_turn(self) -> None:
        timeline = self._timeline
        self._run_due(self._held_until)
        if (held_until := self._held_until()) == inf:
            return
        if self._due:
            return timeline.at(max(held_until, timeline.now + _BUSY_SECONDS), self._take_turn)
        self._has_turn = False
        if not self._timers:
            self._on_idle()

    def _run_due(self, held_until: Callable[[], float]) -> None:
        due, now = self._due, self._timeline.now
        sys.set_asyncgen_hooks(None, self._close_generator)
        asyncio._set_running_loop(self)
        try:
            for _ in range(self._callbacks_at_once):
                if not due or now < held_until():
                    return
                if not (handle := due.popleft())._cancelled:
                    _run(handle)
        finally:
            asyncio._set_running_loop(None)

    def _close_generator(self, generator: AsyncGenerator[Any, Any]) -> None:
        """One that a program dropped may await in its `finally`."""
        if not self.is_closed():
            self.create_task(generator.aclose())
