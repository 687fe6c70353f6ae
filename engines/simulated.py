"""A program and its `Agent` on simulated time, as the virtual and array engines both run them."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

from ..agents.api import Agent
from ..agents.events import NodeEvent
from ..agents.given import Given
from ..agents.runtime.driver import CallTaker
from ..agents.runtime.ending import Ending
from ..agents.runtime.program import MakeAgent, Program, names_of, run_program
from ..agents.shared_memory import SharedMemory
from ..errors import DeadbeatError, InputError, SwarmError
from ..strategies.base import Floats
from .timeline import Timeline
from .watching import Tally

_STUCK = (
    "the program waits for something that no timer or call can bring: a simulation has no "
    "threads or sockets, and its agents meet only in their calls"
)
_DEADLOCK = (
    "every agent waits, and no message is on its way: `receive` needs a timeout, or a sender"
)


class SimulatedDriver:
    """The `AsyncDriver` of one simulated process. With a `tally`, its log is not recorded."""

    is_inherited = False
    lock: AbstractContextManager[object] = nullcontext()

    def __init__(
        self, timeline: Timeline, node: CallTaker, memory: SharedMemory | None, tally: Tally | None
    ) -> None:
        self.timeline, self.node, self.shared_memory, self.tally = timeline, node, memory, tally
        self.waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}
        self.has_ended = False
        """Whether its process is gone."""

    @property
    def error(self) -> Exception:
        return self.node.error or InputError("this agent has left the swarm")

    def act(self, action: Callable[[], list[NodeEvent] | None]) -> None:
        action()
        self._count_sends()

    def _count_sends(self) -> None:
        if self.tally:
            self.tally.add_direct(*self.node.ledger.direct)

    def act_soon(self) -> None:
        self.act(self.node.send_queued)

    def look(self) -> None:
        """What has arrived is already at the node."""

    def now(self) -> float:
        return self.timeline.now

    def log(self, call: int, time: float, values: dict[str, Floats]) -> None:
        if self.tally is None:
            self.act(lambda: self.node.report_entry(call, time, values))
        else:
            self._count_sends()
            self.tally.log(call, time, values)

    def wake(self) -> None:
        for future, is_met in self.waiters.items():
            if (is_met() or self.has_ended) and not future.done():
                future.set_result(None)

    async def until(self, is_met: Callable[[], bool]) -> None:
        if self.has_ended or is_met():
            return await asyncio.sleep(0)
        future: asyncio.Future[None] = asyncio.Future()
        self.waiters[future] = is_met
        try:
            await future
        finally:
            del self.waiters[future]

    def follow_caller(self) -> None:
        """A simulated process has only one loop."""

    def close(self, *, hurry: bool = False) -> None:
        """The process exits by itself once its node has closed."""

    async def aclose(self) -> None:
        """As `close`."""


class TaskOwner(Protocol):
    """Runs the tasks of one process."""

    def create_task(self, coro: Coroutine[Any, Any, None]) -> asyncio.Task[None]: ...
    def cancel_tasks(self) -> None: ...


class SimulatedProcess:
    """One run of a program. The timeline goes on until it has ended."""

    def __init__(
        self,
        driver: SimulatedDriver,
        tasks: TaskOwner,
        program: Program,
        position: Floats,
        given: Given,
        make_agent: MakeAgent = Agent,
    ) -> None:
        self.driver, self._tasks, self._given = driver, tasks, given
        running = run_program(program, driver, position, given, self._on_end, make_agent)
        self.task = tasks.create_task(running)
        self.task.add_done_callback(self._on_done)
        self._is_over = False
        self.ending: Ending | None = None
        driver.timeline.unfinished += 1

    def _on_end(self, ending: Ending) -> None:
        if self._is_over or self.ending:
            return
        self.ending = ending
        if self.driver.tally and ending.error and not isinstance(ending.error, SwarmError):
            self.driver.timeline.stop()  # the rest of a failed trial is of no use

    def end_if_stuck(self) -> bool:
        """For a time when none of its tasks is ready, and none has a timer."""
        if self._is_over or self.driver.waiters:
            return False
        node, error = self.driver.node, DeadbeatError(_STUCK)
        self.driver.act(lambda: node.report_ending(None, error))
        packed = names_of(node.me, self._given)
        self._on_end(Ending(node.me.label(0), error=error, packed=packed))
        return self.task.cancel()

    def end_wait_for_messages(self) -> bool:
        """For a time when no message can come any more. False if it waits for none."""
        mailbox = self.driver.node.mailbox
        if self._is_over or not mailbox.waits:
            return False
        mailbox.deadlock = _DEADLOCK
        self.driver.wake()
        return True

    def _on_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.cancel_tasks()
        self.finish()

    def finish(self) -> None:
        """From now on, nothing that the program does counts."""
        if not self._is_over:
            self._is_over = True
            self.driver.timeline.unfinished -= 1
            if tally := self.driver.tally:
                tally.add_direct(*self.driver.node.ledger.direct)
                if tally.watcher.ended:
                    tally.watcher.ended(tally.rows, bool(self.ending and self.ending.error is None))

    @property
    def own_error(self) -> BaseException | None:
        """An error that came from running the program, and not from the program or its node."""
        error = self.task.exception() if self.task.done() and not self.task.cancelled() else None
        return None if error is self.driver.node.error else error
