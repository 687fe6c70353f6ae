"""The thin layer that gives a node its sockets and its clock, with or without an event loop."""

import asyncio
import contextlib
import os
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from random import Random

from pydantic import ValidationError

from ..errors import InputError, SwarmError
from ..network.descriptors import require_files_for
from ..network.endpoint import Endpoint
from .call import Call, Outcome
from .node import Node
from .roster import Member, Roster, new_id
from .seat import Seat
from .settings import AgentSettings

_FAR = float("inf")
_INTERRUPTED = "this agent was interrupted in the middle of a step, and cannot go on: join again"
_YIELDS = 2


def _is_crowded(roster: Roster, me: Member) -> bool:
    """Whether the swarm's own processes queue for this host's cores.

    Letting them run before we sleep then brings more frames for fewer wake-ups. Anywhere else it
    could hand a whole time slice to unrelated work.
    """
    host = me.address.rpartition(":")[0]
    here = sum(member.address.rpartition(":")[0] == host for member in roster.members)
    return hasattr(os, "sched_yield") and here > 8 * (os.cpu_count() or 1)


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
        self._notify, self._read = notify, self.endpoint.read
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._armed_for = _FAR
        self._waiters: list[tuple[Callable[[], bool], asyncio.Future[None]]] = []
        self._owner_turns = 0
        self._seat: Seat | None = None
        self._yields = range(0)
        self._more = self._more_is_queued = False
        self._ended: Exception | None = None
        """Why the node may not be driven any more."""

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

        def step(node: Node) -> bool:
            node.set_time(now := time.monotonic())
            action()
            # An owner whose calls all finish at once never waits, and the node must still tick.
            if now >= node.deadline:
                return self._service(node)
            self.endpoint.flush(node)
            return self._more

        self._turn(step)

    def _turn(self, step: Callable[[Node], bool]) -> None:
        with self._lock:
            if self._ended is None:
                self._owner_turns += 1
                self.node.stirred = True
                self._pump(step)
            if self._loop is not None:
                self._after(self._loop)

    def _pump(self, step: Callable[[Node], bool]) -> None:
        node = self.node
        try:
            self._more = step(node)
        except Exception as error:  # nobody would see it in a callback or the keeper
            self._ended = error
        except BaseException:  # Ctrl-C: half a step taken again would give a wrong number
            self._ended = SwarmError(_INTERRUPTED)
            raise
        if node.stirred:
            node.finished.clear()
            while node.notices:
                self._notify(node.notices.pop(0))

    def _on_readable(self) -> None:
        """`_turn` for the inbox. Most frames only move a round along, and need nothing after."""
        with self._lock:
            node = self.node
            if self._ended is None:
                self._owner_turns += 1
                node.stirred = False
                self._pump(self._read)
                for _ in self._yields:
                    if node.stirred or self._ended is not None:
                        break
                    os.sched_yield()
                    if self.endpoint.links.has_frames():
                        self._pump(self._read)
            if (node.stirred or self._more or self._ended is not None) and self._loop is not None:
                self._after(self._loop)

    def _on_more(self) -> None:
        self._more_is_queued = False
        self._on_readable()

    def _on_due(self) -> None:
        self._armed_for = _FAR
        self._turn(self._service)

    def _service(self, node: Node) -> bool:
        if node.membership.is_fresh:
            node.membership.search.troubles = self.endpoint.troubles()
        elif (seat := node.calls.seat) is not self._seat and seat is not None:
            self._seat, self._yields = seat, range(_YIELDS * _is_crowded(seat.roster, node.me))
        return self.endpoint.service(node)

    def _after(self, loop: asyncio.AbstractEventLoop) -> None:
        if self._ended is not None:
            return self._detach(loop)
        if self._more and not self._more_is_queued:
            self._more_is_queued = True
            loop.call_soon(self._on_more)
        if (deadline := self.endpoint.deadline(self.node)) < self._armed_for:
            self._arm(deadline)
        for is_met, future in self._waiters:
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
        for _, future in self._waiters:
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
            waiter = is_met, self._loop.create_future()
            self._waiters.append(waiter)
            try:
                await waiter[1]
            finally:
                self._waiters.remove(waiter)
        else:
            cancelled = threading.Event()
            try:
                await asyncio.to_thread(self.wait, lambda: cancelled.is_set() or is_met())
            finally:
                cancelled.set()

    def wait(self, is_met: Callable[[], bool]) -> None:
        """`until`, driving the node from this thread."""
        while not is_met() and self._ended is None:
            if self._pause():
                self._on_readable()
            else:
                self._turn(self._service)

    def _pause(self) -> bool:
        """Sleep until there is work. True if it is only the inbox."""
        try:
            seconds = self.endpoint.deadline(self.node) - time.monotonic()
            return seconds > 0 and (self._more or self.endpoint.wait(seconds))
        except (OSError, ValueError, RuntimeError):  # another thread closed or drove it meanwhile
            return False

    def _keep(self) -> None:
        tick = self.node.clock.tick
        seen = -1
        while not self._closed.wait(tick):
            if seen == self._owner_turns and time.monotonic() > self.node.deadline:
                self._stand_in(seen)
            seen = self._owner_turns

    def _stand_in(self, turns: int) -> None:
        if loop := self._loop:
            # The loop must look again when it is back: its edge may be taken here.
            with contextlib.suppress(RuntimeError):
                loop.call_soon_threadsafe(self._on_due)
        while True:
            with self._lock:
                if turns != self._owner_turns or self._ended is not None:
                    return
                self.node.stirred = True
                self._pump(self._service)
            self._pause()

    @property
    def error(self) -> Exception:
        """Why the node takes no more calls."""
        return self.node.error or self._ended or InputError("this agent has left the swarm")

    def outcome(self, call: Call) -> Outcome:
        """The outcome of a call that is over, or the error that ended the node before it."""
        if call.outcome is None:
            raise self.error
        return call.outcome

    def close(self, *, hurry: bool = False) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            self._closed.set()
            self._ended = self.error
            if self._loop is not None:
                self._detach(self._loop)
            self.endpoint.close(self.node.farewells(), 0.3 if hurry else 2.0)
