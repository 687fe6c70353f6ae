"""The thin layer that gives a node its sockets and its clock, with or without an event loop."""

import asyncio
import contextlib
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from random import Random

from pydantic import ValidationError

from ..errors import DeadbeatError, InputError
from ..network.descriptors import require_files_for
from ..network.endpoint import Endpoint
from .call import Call, Outcome
from .node import Node
from .roster import Member, new_id
from .settings import AgentSettings

_FAR = float("inf")


class Driver:
    """The *owner* drives the node: an event loop, or a thread that blocks in `wait`.

    An owner may stop to compute. The optional keeper thread then stands in, so that the swarm goes
    on hearing from this node. The lock is what lets ZeroMQ sockets pass between the two.
    """

    def __init__(
        self, settings: AgentSettings, names: Sequence[str], notify: Callable[[str], None]
    ) -> None:
        me = new_id(time.time(), secrets.randbits(64))
        try:
            member = Member(id=me, address="unbound:0", names=tuple(names))
        except ValidationError:
            raise InputError("a name must be valid text of at most 200 characters") from None
        self.endpoint = Endpoint(settings)
        member = member.model_copy(update={"address": self.endpoint.address})
        self.node = Node(settings, member, Random(secrets.randbits(64)), time.monotonic())
        self._notify = notify
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = _FAR
        self._waiters: list[tuple[Callable[[], bool], asyncio.Future[None]]] = []
        self._owner_turns = 0
        self._more = False
        self._broken: BaseException | None = None

    @staticmethod
    def check_files(settings: AgentSettings, count: int) -> None:
        require_files_for(-(-(settings.agents or 1) // count), "--count")

    def attach(self) -> None:
        """Let the running loop own the node. One that cannot watch sockets is left out of it."""
        loop = asyncio.get_running_loop()
        try:
            loop.add_reader(self.endpoint.links.descriptor, self._on_readable)
        except NotImplementedError:  # Windows' default loop
            return
        for descriptor in self.endpoint.beacon_descriptors:
            loop.add_reader(descriptor, self._on_due)
        self._loop = loop
        self._arm(time.monotonic())

    def start_keeper(self) -> None:
        threading.Thread(target=self._keep, name="deadbeat keeper", daemon=True).start()

    def act(self, action: Callable[[], None]) -> None:
        """Give the node an instruction, and send what follows from it."""
        with self._lock:
            if not self._closed.is_set():
                self._owner_turns += 1
                self.node.set_time(time.monotonic())
                action()
                self._pump(self.endpoint.read)
                self._after()

    def _pump(self, step: Callable[[Node], bool]) -> None:
        node = self.node
        try:
            self._more = step(node)
        except Exception as error:  # nobody would see it in a callback or the keeper
            self._broken, self._more = error, False
        if node.finished:
            node.finished.clear()
        while node.notices:
            self._notify(node.notices.pop(0))

    def _on_readable(self) -> None:
        with self._lock:
            if not self._closed.is_set():
                self._owner_turns += 1
                self._pump(self.endpoint.read)
                self._after()

    def _on_due(self) -> None:
        with self._lock:
            if not self._closed.is_set():
                self._owner_turns += 1
                self._armed_for = _FAR
                self._service()
                self._after()

    def _service(self) -> None:
        if self.node.membership.is_fresh:
            self.node.membership.search.troubles = self.endpoint.troubles()
        self._pump(self.endpoint.service)

    def _after(self) -> None:
        if self._loop is None:
            return
        if self._more:
            self._loop.call_soon(self._on_readable)
        deadline = self.endpoint.deadline(self.node)
        if deadline < self._armed_for and self._broken is None:
            self._arm(deadline)
        for is_met, future in self._waiters:
            if (is_met() or self._broken) and not future.done():
                future.set_result(None)

    def _arm(self, deadline: float) -> None:
        assert self._loop is not None
        if self._timer is not None:
            self._timer.cancel()
        self._armed_for = deadline
        self._timer = self._loop.call_later(deadline - time.monotonic(), self._on_due)

    async def until(self, is_met: Callable[[], bool]) -> None:
        """Cancelling this loses nothing: frames go to the node, never to the waiter."""
        if self._loop is None:
            cancelled = threading.Event()
            try:
                await asyncio.to_thread(self.wait, lambda: cancelled.is_set() or is_met())
            finally:
                cancelled.set()
        elif not is_met() and self._broken is None and not self._closed.is_set():
            waiter = is_met, self._loop.create_future()
            self._waiters.append(waiter)
            try:
                await waiter[1]
            finally:
                self._waiters.remove(waiter)
        if self._broken:
            raise self._broken

    def wait(self, is_met: Callable[[], bool]) -> None:
        """Drive the node from this thread until a condition holds."""
        endpoint = self.endpoint
        while not is_met() and self._broken is None and not self._closed.is_set():
            seconds = endpoint.deadline(self.node) - time.monotonic()
            if seconds > 0 and (self._more or endpoint.wait(seconds)):
                self._on_readable()
            else:
                self._on_due()
        if self._broken:
            raise self._broken

    def _keep(self) -> None:
        tick = self.node.clock.tick
        seen = -1
        while not self._closed.wait(tick):
            if seen == self._owner_turns and time.monotonic() > self.node.deadline:
                self._stand_in(seen)
            seen = self._owner_turns

    def _stand_in(self, turns: int) -> None:
        if self._loop is not None:
            # The loop must look again when it is back: its edge may be taken here.
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._on_due)
        while True:
            with self._lock:
                if turns != self._owner_turns or self._closed.is_set() or self._broken:
                    return
                self._service()
                seconds = 0 if self._more else self.endpoint.deadline(self.node) - time.monotonic()
            with contextlib.suppress(OSError, ValueError):  # closed meanwhile
                self.endpoint.wait(seconds)

    def outcome(self, call: Call) -> Outcome:
        """The outcome of a call that is over, or the error that ended the node before it."""
        if call.outcome is not None:
            return call.outcome
        raise self.node.error or DeadbeatError("this agent has left the swarm")

    def close(self, *, hurry: bool = False) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            self._closed.set()
            if self._loop is not None and not self._loop.is_closed():
                for descriptor in self.endpoint.links.descriptor, *self.endpoint.beacon_descriptors:
                    self._loop.remove_reader(descriptor)
                if self._timer is not None:
                    self._timer.cancel()
                for _, future in self._waiters:
                    if not future.done():
                        future.set_result(None)
            self.endpoint.close(self.node.farewells(), 0.3 if hurry else 2.0)
