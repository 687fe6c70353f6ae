"""All the sockets of one process, and the pump between them and a state machine."""

import selectors
from collections.abc import Iterable
from time import monotonic
from typing import Protocol

from ..wording import named
from .beacon import Beacons
from .descriptors import out_of_files, raise_file_limit
from .links import Links
from .probes import Answer
from .seeds import Seeds
from .settings import NetworkSettings
from .wire import BadFrameError, Frame, swarm_tag

_BATCH = 64
"""Frames taken at one go, so that a full inbox cannot starve timers and other tasks."""


class Machine(Protocol):
    """A protocol with no sockets and no clock: an agent's node, or a coordinator's recorder."""

    outgoing: list[tuple[str, bytes]]
    """Frames to send, by address. The address MULTICAST means a beacon."""
    probes: list[str]
    deadline: float
    large: bool
    """Whether large frames are expected."""

    def set_time(self, now: float, /) -> None: ...
    def receive(self, frame: Frame) -> None: ...
    def reject(self, bad: BadFrameError) -> None: ...
    def probed(self, address: str, answer: Answer) -> None: ...
    def is_ignored_by(self, address: str) -> bool: ...
    def tick(self, seeds: list[str]) -> None: ...
    def contacts(self) -> Iterable[str]: ...


class Endpoint:
    def __init__(self, settings: NetworkSettings, seeds: Seeds | None = None) -> None:
        raise_file_limit()
        self.seeds = seeds or Seeds(settings.peers, settings.on_lan)
        try:  # now, for a leader may have no descriptor left when it first waits
            self._selector = selectors.DefaultSelector()
        except OSError:
            raise out_of_files() from None
        try:
            self.links = Links(settings)
        except BaseException:
            self._selector.close()
            raise
        self.address = self.links.address
        self.beacons = None
        if settings.multicast:
            hosts, tag = self.links.interfaces.chosen, swarm_tag(settings.swarm)
            self.beacons = Beacons(hosts, settings.port, tag, self.links.keys)
        self.beacon_descriptors = (
            [udp.fileno() for udp in self.beacons.sockets] if self.beacons else []
        )
        self._selector.register(self.links.descriptor, selectors.EVENT_READ, True)
        for descriptor in self.beacon_descriptors:
            self._selector.register(descriptor, selectors.EVENT_READ, False)
        self.seeds.start()

    def troubles(self) -> list[str]:
        """What is known to stand in the way of discovery."""
        found = [
            f"the name {name} ({named('peers')}) does not resolve" for name in self.seeds.unresolved
        ]
        return found + ([self.beacons.trouble] if self.beacons and self.beacons.trouble else [])

    def read(self, machine: Machine) -> bool:
        """Feed the machine from the inbox. True if more may be waiting."""
        machine.set_time(monotonic())
        more = self.links.drain(machine.receive, _BATCH, machine.large)
        if machine.outgoing or machine.probes:
            self.flush(machine)
        return more

    def service(self, machine: Machine) -> bool:
        """Do everything that is due. True if more may be waiting."""
        more = self.read(machine)
        now = monotonic()
        for heard in self.beacons.receive(_BATCH) if self.beacons else ():
            if isinstance(heard, BadFrameError):
                machine.reject(heard)
            else:
                machine.receive(heard)
        if self.links.probes.pending:
            for address, answer in self.links.probe_answers(now):
                machine.probed(address, answer)
                if answer == "accepted" and machine.is_ignored_by(address):
                    self.links.redial(address)
        if now >= machine.deadline:
            machine.set_time(now)
            machine.tick(self.seeds.addresses)
            self.links.prune(machine.contacts(), now)
        self.flush(machine)
        return more

    def flush(self, machine: Machine) -> None:
        if outgoing := machine.outgoing:
            for beacon in self.links.send_all(outgoing):
                if self.beacons:
                    self.beacons.send(beacon)
            outgoing.clear()
        while machine.probes:
            self.links.probe(machine.probes.pop(), monotonic())

    def deadline(self, machine: Machine) -> float:
        """When `service` is next due, if nothing arrives."""
        if self.links.probes.pending:
            return min(machine.deadline, self.links.probes.next_look(monotonic()))
        return machine.deadline

    def wait(self, seconds: float) -> bool:
        """For callers with no event loop. True if the inbox alone needs attention."""
        ready = self._selector.select(seconds)
        return len(ready) == 1 and ready[0][0].data

    def close(self, flush: Iterable[str], seconds: float) -> None:
        self.seeds.stop()
        self._selector.close()
        if self.beacons:
            self.beacons.close()
        self.links.close(flush, int(seconds * 1000))
