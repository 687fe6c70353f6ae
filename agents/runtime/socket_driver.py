"""The driver that gives a node real sockets and a real clock. asyncio_driver.py adds a loop."""

import os
import secrets
import select
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from itertools import chain
from math import inf
from random import Random
from typing import Self

from ...errors import InputError, SwarmError
from ...fork_hooks import AroundFork, around_fork
from ...network.discovery.seeds import Seeds
from ...network.protocol.messages import Member
from ...network.transport.endpoint import Endpoint
from ...network.transport.fd_limit import require_files_for
from ...strategies.base import Floats
from ...subprocesses import cores
from ...wording import option_name
from ..events import CallFinished, NodeEvent, RosterChanged
from ..node import Node
from ..notices import Notice, Warned
from ..roster import NodeRoster
from ..settings import AgentSettings
from ..shared_memory import SharedMemory
from .driver import Action, Notify, new_member

_INTERRUPTED = "this agent was interrupted in the middle of a step, and cannot go on: join again"
_FORKED = "an agent does not pass through fork: join inside the process that makes the calls"
_YIELDS = range(12)
_LOOK_EVERY = 0.1
"""A newcomer listens for 0.3 s before it founds a swarm. A member answers within two looks."""
_LONGEST_STEP = 2.0
_SHORTEST_SLEEP = 0.01
_drivers = weakref.WeakSet["SocketDriver"]()


@around_fork
def fork_between_steps() -> AroundFork:
    """In a step a thread may hold a lock that the child could never get.

    Python 3.11 has one for each `cached_property`, and pydantic one for building its models.
    """
    locks = [driver.lock for driver in _drivers]
    held = [lock for lock in locks if lock.acquire(timeout=_LONGEST_STEP)]
    is_child = yield
    if is_child:
        for driver in _drivers:
            driver.disown()
    else:
        for lock in held:
            lock.release()


def _is_oversubscribed(roster: NodeRoster, me: Member) -> bool:
    """Whether the swarm has many more processes on this host than the host has cores.

    Yielding the core before sleeping then brings more frames for fewer wake-ups. On any other host
    it could hand a whole time slice to unrelated work.
    """
    host = me.address.rpartition(":")[0]
    here = sum(member.address.rpartition(":")[0] == host for member in roster.members)
    return hasattr(os, "sched_yield") and here > 8 * cores()


class SocketDriver:
    """Drives a node from its *owner*: a thread that blocks in `wait`, or an event loop.

    An owner may stop to compute. The optional heartbeat thread then drives the node, so that the
    swarm goes on hearing from it. The lock is what lets ZeroMQ sockets pass between the two.
    """

    def __init__(
        self,
        settings: AgentSettings,
        names: Sequence[str],
        notify: Notify,
        seeds: Seeds | None = None,
    ) -> None:
        random = Random(secrets.randbits(128))
        # The names are checked before any socket is opened.
        member = new_member(names, "unbound:0", time.time(), random)
        self.endpoint = Endpoint(settings, seeds)
        member = member.model_copy(update={"address": self.endpoint.address})
        self.node = Node(settings, member, time.monotonic())
        self._notify = notify
        self.lock = threading.RLock()
        self._closed = threading.Event()
        self._owner_steps, self._ran_at = 0, time.monotonic()
        self._wall_offset = time.time() - time.monotonic()
        self._is_lingering = False
        self._warned: str | None = None
        self._has_formed = False
        self._inbox_poll: select.poll | None = None
        """Set while the host is oversubscribed."""
        self._ended: Exception | None = None
        """Why the node may not be driven any more."""
        self.is_inherited = False
        self.shared_memory: SharedMemory | None = None
        _drivers.add(self)

    @staticmethod
    def check_files(settings: AgentSettings, count: int) -> None:
        require_files_for(-(-(settings.agents or 1) // count), option_name("count"))

    @classmethod
    def open(
        cls,
        settings: AgentSettings,
        names: Sequence[str],
        notify: Notify,
        seeds: Seeds | None = None,
    ) -> Self:
        """A driver with a heartbeat thread, for a program that computes between its calls."""
        cls.check_files(settings, len(names))
        driver = cls(settings, names, notify, seeds)
        try:
            threading.Thread(target=driver._watch_owner, name="heartbeat", daemon=True).start()
        except BaseException:
            driver.close(hurry=True)
            raise
        return driver

    def act(self, action: Action) -> None:
        self._step(action)

    def now(self) -> float:
        return time.monotonic()

    def log(self, call: int, time: float, values: dict[str, Floats]) -> None:
        self.act(lambda: self.node.report_entry(call, time, values))

    def _step(
        self, action: Action | None = None, is_due: bool = False, by_owner: bool = True
    ) -> None:
        """Take an action, or do all that `is_due`, or else read the inbox."""
        with self.lock:
            events, endpoint, node = None, self.endpoint, self.node
            if self._ended is None:
                self._owner_steps += by_owner
                # The monotonic clock stands still while a laptop sleeps, and the wall clock not.
                self._ran_at = now = time.monotonic()
                before, self._wall_offset = self._wall_offset, time.time() - now
                if self._wall_offset - before > _SHORTEST_SLEEP:
                    node.slept(self._wall_offset - before)
                try:
                    if action is not None:
                        node.set_time(now)
                        events = action()
                        endpoint.flush(node)
                        # An owner whose calls all finish at once never waits, and must still tick.
                        is_due = now >= node.deadline
                    elif not is_due:
                        events = endpoint.read(node)
                    if is_due:
                        events = list(chain(events or (), *self._service(node)))
                    elif events is None and self._inbox_poll is not None:
                        events = self._read_between_yields(node, self._inbox_poll)
                except Exception as error:  # raised in a callback or a thread, nobody would see it
                    self._ended = error
                except BaseException:  # Ctrl-C: half a step taken again would give a wrong number
                    self._ended = SwarmError(_INTERRUPTED)
                    raise
                for event in events or ():
                    if type(event) is not CallFinished:
                        self._heed(event)
            if by_owner and (events is not None or endpoint.has_more or self._ended is not None):
                self._after_change()

    def _read_between_yields(self, node: Node, inbox: "select.poll") -> list[NodeEvent] | None:
        """Let the others run, and read what they send, until something changes or nothing comes."""
        for _ in _YIELDS:
            os.sched_yield()
            if not inbox.poll(0):
                break
            if (events := self.endpoint.read(node)) is not None:
                return events
        return None

    def _heed(self, event: NodeEvent) -> None:
        if isinstance(event, RosterChanged):
            self._has_formed, self._inbox_poll = True, None
            if _is_oversubscribed(event.roster, self.node.me):
                self._inbox_poll = select.poll()
                self._inbox_poll.register(self.endpoint.links.descriptor, select.POLLIN)
        elif isinstance(event, Notice):
            self._notify(event)

    def _after_change(self) -> None:
        """For an event loop to wake its waiters. An owner that blocks in `wait` looks itself."""

    def _service(self, node: Node) -> list[list[NodeEvent]]:
        if node.communicator is None:
            node = self._while_forming(node)
        if node.stopping and not self._is_lingering:
            self._is_lingering = True
            if self.endpoint.diagnose(forming=False):
                node.lost_address()
        return self.endpoint.service(node)

    def _while_forming(self, node: Node) -> Node:
        """Follow the host's address and report its troubles. Returns the node to drive."""
        endpoint = self.endpoint
        if node.may_move and endpoint.follow_interfaces():
            random = Random(secrets.randbits(128))
            member = new_member(node.me.names, endpoint.address, time.time(), random)
            old, node = node, node.move(member, time.monotonic())
            self.node = node
            endpoint.flush(old)
            if endpoint.links.interfaces.trouble is None:
                moved = f"this host's address has changed: the agent is now at {member.address}"
                self._notify(Warned(moved))
        node.note_troubles(endpoint.troubles())
        if (warning := endpoint.warning()) and warning != self._warned:
            self._warned = warning
            self._notify(Warned(warning))
        return node

    @property
    def has_ended(self) -> bool:
        return self._ended is not None

    def act_soon(self) -> None:
        """`wait` and the heartbeat thread both watch the deadline."""

    def look(self) -> None:
        self._step(is_due=time.monotonic() >= self.node.deadline)

    def wait(self, is_met: Callable[[], bool], end: float = inf) -> None:
        while not is_met() and self._ended is None and (end == inf or time.monotonic() < end):
            self._step(None, not self._sleep(end))

    def _sleep(self, end: float = inf) -> bool:
        """Sleep until there is work, or until `end`. True if that is only to read the inbox."""
        try:
            seconds = min(self.endpoint.deadline(self.node), end) - time.monotonic()
            return seconds > 0 and (self.endpoint.has_more or self.endpoint.wait(seconds))
        except (OSError, ValueError, RuntimeError):  # another thread closed or drove it meanwhile
            return False

    def _watch_owner(self) -> None:
        """The heartbeat thread: take over when the owner leaves a deadline or a frame waiting."""
        interval = pause = min(self.node.intervals.tick, _LOOK_EVERY)
        while not self._closed.wait(pause):
            steps, ran_at, now = self._owner_steps, self._ran_at, time.monotonic()
            is_away = now - ran_at >= interval
            if is_away and (now > self.node.deadline or self.endpoint.has_input()):
                self._drive_in_background(steps)
            # Each look wakes a cold process, so a busy owner gets as few as will do.
            pause = max(interval, ran_at + 2 * interval - now)

    def _drive_in_background(self, owner_steps: int) -> None:
        """Drive the node until the owner takes a step again."""
        while True:
            with self.lock:
                if owner_steps != self._owner_steps or self._ended is not None:
                    return
                self._step(is_due=True, by_owner=False)
            self._sleep()

    @property
    def error(self) -> Exception:
        error = self.node.error or self._ended or InputError("this agent has left the swarm")
        if isinstance(error, SwarmError) and error is self.node.error:
            found = self.endpoint.diagnose(forming=not self._has_formed)
            notes = [note for note in found if note not in str(error)]
            error.args = ("\n  ".join([str(error), *notes]),)
        return error

    def disown(self) -> None:
        """Give the node up in a forked child, where any use of its ZeroMQ sockets would hang."""
        self.lock, self._closed = threading.RLock(), threading.Event()
        self._closed.set()
        self._ended, self.is_inherited = InputError(_FORKED), True

    def _end(self) -> None:
        with self.lock:
            self._ended = self.error
            self._after_change()

    def close(self, *, hurry: bool = False) -> None:
        """This can block for two seconds, if a last frame is queued for a peer that is dead."""
        with self.lock:
            if self._closed.is_set():
                return
            self._closed.set()
            self._end()
        self.endpoint.close(self.node.linger_addresses(), 0.3 if hurry else 2.0)
