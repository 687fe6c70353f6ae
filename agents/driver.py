"""The thin layer that gives a node its sockets and its clock. loop_driver.py adds asyncio."""

import os
import secrets
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from random import Random

from pydantic import ValidationError

from ..errors import InputError, SwarmError
from ..network.descriptors import require_files_for
from ..network.endpoint import Endpoint
from ..network.seeds import Seeds
from ..wording import named
from .call import Call, Outcome
from .node import Node
from .roster import Member, Roster, new_id
from .seat import Seat
from .settings import AgentSettings

_INTERRUPTED = "this agent was interrupted in the middle of a step, and cannot go on: join again"
_FORKED = "an agent does not pass through fork: join inside the process that makes the calls"
_YIELDS = 2
_drivers = weakref.WeakSet["Driver"]()


def _disown_all() -> None:
    for driver in _drivers:
        driver.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)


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
        self,
        settings: AgentSettings,
        names: Sequence[str],
        notify: Callable[[str], None],
        seeds: Seeds | None = None,
    ) -> None:
        me = new_id(time.time(), secrets.randbits(64))
        try:
            member = Member(id=me, address="unbound:0", names=tuple(names))
        except ValidationError:
            raise InputError("a name must be valid text of at most 200 characters") from None
        self.endpoint = Endpoint(settings, seeds)
        member = member.model_copy(update={"address": self.endpoint.address})
        self.node = Node(settings, member, Random(secrets.randbits(64)), time.monotonic())
        self._notify, self._read = notify, self.endpoint.read
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._owner_turns = 0
        self._seat: Seat | None = None
        self._yields = range(0)
        self._more = False
        self._ended: Exception | None = None
        """Why the node may not be driven any more."""
        self.is_inherited = False
        _drivers.add(self)

    @staticmethod
    def check_files(settings: AgentSettings, count: int) -> None:
        require_files_for(-(-(settings.agents or 1) // count), named("count"))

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

    def _turn(self, step: Callable[[Node], bool] | None = None) -> None:
        """Take a step, or else read the inbox, whose frames mostly need nothing done after."""
        with self._lock:
            node = self.node
            if self._ended is None:
                self._owner_turns += 1
                node.stirred = step is not None
                self._pump(step or self._read)
                for _ in self._yields:
                    if node.stirred or self._ended is not None:
                        break
                    os.sched_yield()
                    if self.endpoint.links.has_frames():
                        self._pump(self._read)
            if node.stirred or self._more or self._ended is not None:
                self._after()

    def _after(self) -> None:
        """Something has changed. An owner that blocks in `wait` sees that for itself."""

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

    def _service(self, node: Node) -> bool:
        if node.membership.is_fresh:
            node.membership.search.troubles = self.endpoint.troubles()
        elif (seat := node.calls.seat) is not self._seat and seat is not None:
            self._seat, self._yields = seat, range(_YIELDS * _is_crowded(seat.roster, node.me))
        return self.endpoint.service(node)

    def wait(self, is_met: Callable[[], bool]) -> None:
        """Drive the node from this thread until a condition holds, or the driver ends."""
        while not is_met() and self._ended is None:
            self._turn(None if self._pause() else self._service)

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

    def disown(self) -> None:
        """After a fork, where ZeroMQ would hang."""
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._closed.set()
        self._ended, self.is_inherited = InputError(_FORKED), True

    def _end(self) -> None:
        with self._lock:
            self._ended = self.error
            self._after()

    def close(self, *, hurry: bool = False) -> None:
        """This blocks for as long as a farewell to a dead peer lingers."""
        with self._lock:
            if self._closed.is_set():
                return
            self._closed.set()
            self._end()
        self.endpoint.close(self.node.farewells(), 0.3 if hurry else 2.0)
