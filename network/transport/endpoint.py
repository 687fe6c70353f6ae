"""All the sockets of one process, and the passing of frames to and from a state machine."""

import contextlib
import selectors
import socket
from collections.abc import Generator, Iterable, Sequence
from time import monotonic
from typing import Protocol, TypeVar

from ...wording import option_name
from ..discovery.beacon import Beacons
from ..discovery.seeds import Seeds
from ..protocol.wire import Addressed, BadFrameError, Frame, swarm_tag
from ..settings import NetworkSettings
from . import forking
from .addresses import Interfaces, choose_interfaces, only_ipv6
from .fd_limit import out_of_files, raise_file_limit
from .probes import Answer
from .zeromq import ZmqTransport

_SECONDS_BETWEEN_READINGS = 1.0
_BATCH = 64
"""Frames taken at one go, so that a full inbox cannot starve timers and other tasks."""

R = TypeVar("R", covariant=True)


class StateMachine(Protocol[R]):
    """A protocol with no sockets and no clock: an agent's node, or a coordinator's collector.

    Each input returns what it changed, or None if there is nothing for the driver to do.
    """

    outgoing: list[Addressed]
    """Frames to send. The address MULTICAST means a beacon."""
    probes: list[str]
    """Addresses to probe. Each answer comes back through `probed`."""
    deadline: float
    """When `tick` is next due."""

    def set_time(self, now: float, /) -> None: ...
    def receive(self, frames: Sequence[Frame], /) -> R | None: ...
    def reject(self, bad: BadFrameError) -> R | None: ...
    def probed(self, address: str, answer: Answer) -> R | None: ...
    def is_ignored_by(self, address: str) -> bool: ...
    def tick(self, seeds: list[str]) -> R | None: ...
    def contacts(self) -> Iterable[str]: ...


class Endpoint:
    """A process's ZeroMQ transport, beacons and seeds. A driver calls it for a `StateMachine`."""

    def __init__(self, settings: NetworkSettings, seeds: Seeds | None = None) -> None:
        raise_file_limit()
        self._tidied_at = 0.0
        self.seeds = seeds or Seeds(settings.peers, settings.on_lan)
        try:  # Open it now: a leader may have no descriptor left by the time that it first waits.
            self._selector = selectors.DefaultSelector()
        except OSError:
            raise out_of_files() from None
        try:
            self.links = ZmqTransport(settings)
        except BaseException:
            self._selector.close()
            raise
        self.address = self.links.address
        self._settings = settings
        self._interfaces_read_at = monotonic()
        self.has_more = False
        """Whether the last read may have left frames in the inbox."""
        self.beacons = None
        if settings.multicast:
            interfaces, tag = self.links.interfaces, swarm_tag(settings.swarm)
            self.beacons = Beacons(
                interfaces, settings.port, tag, self.links.keys or self.links.account
            )
        self.beacon_descriptors = (
            [udp.fileno() for udp in self.beacons.sockets] if self.beacons else []
        )
        self._selector.register(self.links.descriptor, selectors.EVENT_READ, True)
        for descriptor in self.beacon_descriptors:
            self._selector.register(descriptor, selectors.EVENT_READ, False)
        self.seeds.start()
        forking.close_in_children(self._ports)

    def _ports(self) -> list[forking.Port]:
        ports = [(socket.SOCK_STREAM, self.links.interfaces.bind, self.links.port)]
        for udp in self.beacons.sockets if self.beacons else ():
            with contextlib.suppress(OSError):  # another thread is closing it
                ports.append((socket.SOCK_DGRAM, *udp.getsockname()))
        return ports

    def _present_interfaces(self) -> Interfaces:
        settings = self._settings
        if not self.links.interfaces.stays_on_loopback:
            with contextlib.suppress(OSError):  # reading them takes a descriptor
                return choose_interfaces(settings.on_lan, settings.interface, must_exist=False)
        return self.links.interfaces

    def follow_interfaces(self) -> bool:
        """Take up the host's present addresses. True if that has changed `address`.

        It reads them at most once a second. Call it before `service`, and only while no peer
        relies on the old address.
        """
        if (now := monotonic()) - self._interfaces_read_at < _SECONDS_BETWEEN_READINGS:
            return False
        self._interfaces_read_at = now
        if (interfaces := self._present_interfaces()) == self.links.interfaces:
            return False
        self.links.use(interfaces)
        if self.beacons:
            self.beacons.use(interfaces)
        before, self.address = self.address, self.links.address
        return self.address != before

    def diagnose(self, *, forming: bool) -> list[str]:
        """What about this host's addresses may explain a swarm that has failed."""
        used, present = self.links.interfaces, self._present_interfaces()
        if lost := [host for host in used.chosen if host in used.own - present.own]:
            now = "has none" if present.trouble else f"has {', '.join(present.chosen)}"
            return [
                f"this host lost its address {', '.join(lost)} and now {now}: an agent cannot "
                "change its address once it is in a swarm, so start it again"
            ]
        return [only_ipv6(present.ipv6_only)] if forming and present.ipv6_only else []

    def troubles(self) -> list[str]:
        """What is known to stand in the way of discovery."""
        found = [
            f"the name {name} ({option_name('peers')}) does not resolve"
            for name in self.seeds.unresolved
        ]
        trouble = self.links.interfaces.trouble or (self.beacons and self.beacons.trouble)
        return [*found, trouble] if trouble else found

    def warning(self) -> str | None:
        """What the user should hear of without waiting for the timeout."""
        return self.links.interfaces.trouble or (self.beacons and self.beacons.send_failure)

    def read(self, machine: StateMachine[R]) -> R | None:
        """Feed the machine from the inbox, and return what it reports."""
        machine.set_time(monotonic())
        frames = self.links.drain(_BATCH)
        self.has_more = len(frames) == _BATCH
        report = machine.receive(frames)
        if machine.outgoing or machine.probes:
            self.flush(machine)
        return report

    def service(self, machine: StateMachine[R]) -> list[R]:
        """`read`, and then everything else that is due: beacons, probes and the tick."""
        reports: list[R | None] = [self.read(machine)]
        now = monotonic()
        for heard in self.beacons.receive(_BATCH) if self.beacons else ():
            is_bad = isinstance(heard, BadFrameError)
            reports.append(machine.reject(heard) if is_bad else machine.receive([heard]))
        if self.links.probes.pending:
            for address, answer in self.links.probe_answers(now):
                reports.append(machine.probed(address, answer))
                if answer == "accepted" and machine.is_ignored_by(address):
                    self.links.redial(address)
        if now >= machine.deadline:
            machine.set_time(now)
            reports.append(machine.tick(self.seeds.addresses))
            if now - self._tidied_at >= _SECONDS_BETWEEN_READINGS:
                self._tidied_at = now
                self.links.prune(machine.contacts(), now)
                if self.links.account:
                    self.links.account.renew()
        self.flush(machine)
        return [report for report in reports if report is not None]

    def flush(self, machine: StateMachine[object]) -> None:
        if outgoing := machine.outgoing:
            for beacon in self.links.send_all(outgoing):
                if self.beacons:
                    self.beacons.send(beacon)
            outgoing.clear()
        while machine.probes:
            self.links.probe(machine.probes.pop(), monotonic())

    def deadline(self, machine: StateMachine[object]) -> float:
        """When `service` is next due, if nothing arrives."""
        if self.links.probes.pending:
            return min(machine.deadline, self.links.probes.next_look(monotonic()))
        return machine.deadline

    def wait(self, seconds: float) -> bool:
        """For callers with no event loop. True if the inbox alone needs attention."""
        ready = self._selector.select(seconds)
        return len(ready) == 1 and ready[0][0].data

    @contextlib.contextmanager
    def woken_by(self, other: socket.socket) -> Generator[None]:
        """Let `wait` return too when this socket has something to read."""
        self._selector.register(other, selectors.EVENT_READ, False)
        try:
            yield
        finally:
            self._selector.unregister(other)

    def has_input(self) -> bool:
        """Whether anything waits to be read. Any thread may ask, even while another closes."""
        try:
            return bool(self._selector.select(0))
        except (OSError, ValueError, RuntimeError):
            return False

    def close(self, flush: Iterable[str], seconds: float) -> None:
        self.seeds.stop()
        self._selector.close()
        if self.beacons:
            self.beacons.close()
        self.links.close(flush, int(seconds * 1000))
        forking.forget(self._ports)
