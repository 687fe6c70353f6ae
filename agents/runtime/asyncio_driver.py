"""A driver that an asyncio loop can own."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from ...errors import InputError
from ...network.discovery.seeds import Seeds, has_names
from ..settings import AgentSettings
from .driver import Notify
from .socket_driver import SocketDriver

_running_loop: Callable[[], object] = asyncio._get_running_loop  # pyright: ignore[reportPrivateUsage]
"""None in place of an error, and cheap enough for every frame."""
_NEVER = float("inf")
_OTHER_LOOP = (
    "this agent belongs to the event loop in which it joined: await its calls there, and from "
    "another thread through asyncio.run_coroutine_threadsafe"
)


class AsyncioDriver(SocketDriver):
    """Reads the sockets in the loop's callbacks, and wakes the tasks that wait in `until`."""

    def __init__(
        self,
        settings: AgentSettings,
        names: Sequence[str],
        notify: Notify,
        seeds: Seeds | None = None,
    ) -> None:
        super().__init__(settings, names, notify, seeds)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = _NEVER
        self._waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}
        self._executor = ThreadPoolExecutor(1, "deadbeat")
        """For what would block a loop. The loop's own executor is small, and the user's."""
        self._more_is_queued = False

    @classmethod
    async def open_on_loop(
        cls, settings: AgentSettings, names: Sequence[str], notify: Notify
    ) -> Self:
        """`open` and `attach`, without blocking the loop on DNS."""
        peers, on_lan = settings.peers, settings.on_lan
        seeds = await asyncio.to_thread(Seeds, peers, on_lan) if has_names(peers) else None
        driver = cls.open(settings, names, notify, seeds)
        try:
            driver.attach()
        except BaseException:
            driver.close(hurry=True)
            raise
        return driver

    def attach(self) -> None:
        """Let the running loop own the node. If it cannot watch sockets, `until` uses a thread."""
        loop = asyncio.get_running_loop()
        try:
            loop.add_reader(self.endpoint.links.descriptor, self._step)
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
        with self.lock:
            self._waiters.clear()
            self._timer, self._more_is_queued = None, False
            self.attach()

    def act_soon(self) -> None:
        if self.node.deadline < self._armed_for:
            with self.lock:
                self._after_change()

    def _on_more(self) -> None:
        self._more_is_queued = False
        self._step()

    def _on_due(self) -> None:
        self._armed_for = _NEVER
        self._step(is_due=True)

    def _after_change(self) -> None:
        if (loop := self._loop) is None:
            return
        if self._ended is not None:
            return self._detach(loop)
        if _running_loop() is not loop:
            # A call was made off the loop, to be awaited through `run_coroutine_threadsafe`.
            return self._wake(loop)
        if self.endpoint.has_more and not self._more_is_queued:
            self._more_is_queued = True
            loop.call_soon(self._on_more)
        if self.node.deadline < self._armed_for or self.endpoint.links.probes.pending:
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
            future: asyncio.Future[None] = asyncio.Future(loop=self._loop)
            self._waiters[future] = is_met
            try:
                await future
            finally:
                self._waiters.pop(future, None)
        else:
            cancelled = threading.Event()
            try:
                await asyncio.wrap_future(
                    self._executor.submit(self.wait, lambda: cancelled.is_set() or is_met())
                )
            finally:
                cancelled.set()

    def _drive_in_background(self, owner_steps: int) -> None:
        if loop := self._loop:
            # ZMQ_FD is edge-triggered and this thread may consume the edge, so make the loop
            # poll again.
            self._wake(loop)
        super()._drive_in_background(owner_steps)

    def _wake(self, loop: asyncio.AbstractEventLoop) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._on_due)

    def disown(self) -> None:
        self._loop = None  # its selector is the parent's
        super().disown()

    def close(self, *, hurry: bool = False) -> None:
        super().close(hurry=hurry)
        if not self.is_inherited:
            self._executor.shutdown(wait=False)

    async def aclose(self) -> None:
        """`close`, while the loop runs on. Follow it with `close`, in case it never began."""
        if self._closed.is_set():
            return
        self._end()
        try:
            closing = self._executor.submit(self.close)
        except RuntimeError:  # an executor takes no work once the main thread has ended
            return self.close()
        await asyncio.wrap_future(closing)
