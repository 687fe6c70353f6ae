"""A driver that an asyncio loop can own."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from ..errors import InputError
from ..network.seeds import Seeds
from .driver import Driver
from .settings import AgentSettings

_FAR = float("inf")
_OTHER_LOOP = (
    "this agent belongs to the event loop in which it joined: call it there, and from another "
    "thread through asyncio.run_coroutine_threadsafe"
)


class LoopDriver(Driver):
    def __init__(
        self,
        settings: AgentSettings,
        names: Sequence[str],
        notify: Callable[[str], None],
        seeds: Seeds | None = None,
    ) -> None:
        super().__init__(settings, names, notify, seeds)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = _FAR
        self._waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}
        self._aside = ThreadPoolExecutor(1, "deadbeat aside")
        """For what would block a loop. The loop's own executor is small, and the user's."""
        self._more_is_queued = False

    def attach(self) -> None:
        """Let the running loop own the node. One that cannot watch sockets is left out of it."""
        loop = asyncio.get_running_loop()
        try:
            loop.add_reader(self.endpoint.links.descriptor, self._turn)
        except NotImplementedError:  # Windows' default loop
            return
        for descriptor in self.endpoint.beacon_descriptors:
            loop.add_reader(descriptor, self._on_due)
        self._loop = loop
        self._arm(time.monotonic())

    def follow_caller(self) -> None:
        """A loop is not thread-safe, so the node moves to another only once its own has closed."""
        if (loop := self._loop) is None or loop is asyncio.get_running_loop():
            return
        if not loop.is_closed():
            raise InputError(_OTHER_LOOP)
        with self._lock:
            self._waiters.clear()
            self._timer, self._more_is_queued = None, False
            self.attach()

    def _on_more(self) -> None:
        self._more_is_queued = False
        self._turn()

    def _on_due(self) -> None:
        self._armed_for = _FAR
        self._turn(self._service)

    def _after(self) -> None:
        if (loop := self._loop) is None:
            return
        if self._ended is not None:
            return self._detach(loop)
        if self._more and not self._more_is_queued:
            self._more_is_queued = True
            loop.call_soon(self._on_more)
        if (deadline := self.endpoint.deadline(self.node)) < self._armed_for:
            self._arm(deadline)
        for future, is_met in self._waiters.items():
            if is_met() and not future.done():
                future.set_result(None)

    def _detach(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = None
        if loop.is_closed():
            return
        for descriptor in self.endpoint.links.descriptor, *self.endpoint.beacon_descriptors:
            loop.remove_reader(descriptor)
        if self._timer is not None:
            self._timer.cancel()
        for future in self._waiters:
            if not future.done():
                future.set_result(None)

    def _arm(self, deadline: float) -> None:
        assert self._loop is not None
        if self._timer is not None:
            self._timer.cancel()
        self._armed_for = deadline
        self._timer = self._loop.call_later(deadline - time.monotonic(), self._on_due)

    async def until(self, is_met: Callable[[], bool]) -> None:
        """Wait for a condition, or for the driver's end.

        Cancelling this loses nothing: frames go to the node, never to the waiter.
        """
        if is_met() or self._ended is not None:
            await asyncio.sleep(0)  # a run of calls that never wait must not starve other tasks
        elif self._loop is not None:
            future = self._loop.create_future()
            self._waiters[future] = is_met
            try:
                await future
            finally:
                self._waiters.pop(future, None)
        else:
            cancelled = threading.Event()
            try:
                await asyncio.wrap_future(
                    self._aside.submit(self.wait, lambda: cancelled.is_set() or is_met())
                )
            finally:
                cancelled.set()

    def _stand_in(self, turns: int) -> None:
        if loop := self._loop:
            # The loop must look again when it is back: its edge may be taken here.
            with contextlib.suppress(RuntimeError):
                loop.call_soon_threadsafe(self._on_due)
        super()._stand_in(turns)

    def disown(self) -> None:
        self._loop = None  # its selector is the parent's
        super().disown()

    def close(self, *, hurry: bool = False) -> None:
        super().close(hurry=hurry)
        if not self.is_inherited:
            self._aside.shutdown(wait=False)

    async def aclose(self) -> None:
        """`close`, while the loop runs on. Follow it with `close`, in case it never began."""
        if self._closed.is_set():
            return
        self._end()
        try:
            closing = self._aside.submit(self.close)
        except RuntimeError:  # an executor takes no work once the main thread has ended
            return self.close()
        await asyncio.wrap_future(closing)
