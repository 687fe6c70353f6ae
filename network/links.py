"""ZeroMQ links: one PULL socket that listens, and a PUSH socket for each peer written to.

Sending never blocks and promises nothing: the protocol asks again for what it misses. Nothing is
ever sent on the listening socket, so no send can swallow the edge of its ZMQ_FD.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, cast

import zmq
from zmq.backend import Socket as _Backend
from zmq.backend import zmq_poll

from ..errors import InputError
from ..wording import named
from .addresses import (
    choose_interfaces,
    hosts_and_port,
    is_loopback,
    is_numeric,
    needs_lan,
    split_address,
)
from .descriptors import out_of_files
from .keys import Keys
from .ledger import MULTICAST
from .probes import Answer, Probes
from .settings import NetworkSettings
from .wire import LARGE_FRAME, Frame

_QUEUED_FRAMES = 256
_IDLE_SECONDS = 60.0
_LINGER_MS = 2000
_NOW = int(zmq.DONTWAIT)
# pyzmq's Python wrappers around these cost more than the calls themselves.
_send: Callable[..., Any] = _Backend.send
_receive: Callable[..., Any] = _Backend.recv
_poll: Callable[..., Any] = zmq_poll


class Links:
    def __init__(self, settings: NetworkSettings) -> None:
        self.interfaces = choose_interfaces(settings.on_lan, settings.interface)
        self.loopback_only = is_loopback(self.interfaces.bind)
        self.keys = None if settings.secret is None else Keys(settings.secret)
        host, port = split_address(settings.advertise or "unset", "advertise")
        if settings.advertise and not settings.on_lan and not is_loopback(host):
            raise InputError(needs_lan(named("advertise", settings.advertise)))
        if host == "0.0.0.0":
            raise InputError(f"{named('advertise', host)} is no address that a peer can dial")
        # A context of our own: one inherited through fork would abort the process.
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT) // 8)
        self._inbox: zmq.Socket[bytes] = self._context.socket(zmq.PULL)
        self._out: dict[str, zmq.Socket[bytes]] = {}
        self._newest: zmq.Socket[bytes] | None = None
        self._dialled: dict[str, float] = {}
        self._held: dict[str, deque[bytes]] = {}
        self._hosts: dict[str, str] = {}
        self.probes = Probes()
        bound = self._listen(settings)
        hosts = host if settings.advertise else ",".join(self.interfaces.chosen)
        self.address = f"{hosts}:{port or bound}"
        self.descriptor = self._inbox.fileno()
        self._watched = [(self._inbox, int(zmq.POLLIN))]

    def _listen(self, settings: NetworkSettings) -> int:
        self._inbox.maxmsgsize = settings.max_frame + 4096
        self._inbox.rcvhwm = _QUEUED_FRAMES
        self._inbox.backlog = 4096
        if self.keys:
            self.keys.guard(self._context, self._inbox)
        try:
            self._inbox.bind(f"tcp://{self.interfaces.bind}:{settings.port or '*'}")
        except zmq.ZMQError as error:
            self.close()
            cause = "is in use" if error.errno == zmq.EADDRINUSE else f"failed ({error.strerror})"
            raise InputError(
                f"port {settings.port} {cause}: choose another {named('port')}, or leave it out"
            ) from None
        return hosts_and_port(self._inbox.getsockopt_string(zmq.LAST_ENDPOINT))[1]

    def drain(self, deliver: Callable[[Frame], None], most: int, large: bool = False) -> bool:
        """Deliver waiting frames. True if `most` were taken: ZMQ_FD will not announce the rest.

        The parts of a multipart message are taken as frames of their own, and never collected.
        """
        inbox, watched = self._inbox, self._watched
        # Whoever calls has usually been woken for a frame, so the first is taken unasked.
        for _ in range(most):
            try:
                frame = _receive(inbox, _NOW, False).buffer if large else _receive(inbox, _NOW)
            except zmq.Again:
                return False
            deliver(frame)
            if not _poll(watched, 0):
                return False
        return True

    def has_frames(self) -> bool:
        return bool(_poll(self._watched, 0))

    def send_all(self, frames: Iterable[tuple[str, bytes]]) -> list[bytes]:
        """Send each frame to its address, and hand back those that are for multicast."""
        beacons: list[bytes] = []
        for address, frame in frames:
            socket = self._out.get(address)
            if socket is None:
                if address == MULTICAST:
                    beacons.append(frame)
                    continue
                if (socket := self._dial(address, frame)) is None:
                    continue
            try:  # noqa: SIM105 (a context manager would cost more than the send)
                _send(socket, frame, _NOW, len(frame) < LARGE_FRAME)
            except zmq.Again:
                pass
        return beacons

    def send(self, address: str, frame: bytes) -> None:
        self.send_all([(address, frame)])

    def _candidates(self, address: str) -> tuple[list[str], int]:
        hosts, port = hosts_and_port(address)
        if self.loopback_only:
            return [host for host in hosts if is_loopback(host)][:1], port
        # An address that both hosts have, such as Docker's bridge, would lead back here.
        return [host for host in hosts if host not in self.interfaces.own] or hosts[:1], port

    def _dial(self, address: str, frame: bytes) -> zmq.Socket[bytes] | None:
        hosts, port = self._candidates(address)
        if len(hosts) > 1 and address not in self._hosts:
            self._held.setdefault(address, deque(maxlen=_QUEUED_FRAMES)).append(frame)
            self.probes.start(address, hosts, port, time.monotonic())
            return None
        if not hosts:
            return None
        # Held before it opens: one that Ctrl-C left half made would keep the context from ending.
        socket = self._newest = cast("zmq.Socket[bytes]", zmq.Socket.__new__(zmq.Socket))
        try:
            cast(Any, socket).__init__(self._context, zmq.PUSH)
        except zmq.ZMQError:
            raise out_of_files() from None
        socket.sndhwm = _QUEUED_FRAMES
        socket.reconnect_ivl, socket.reconnect_ivl_max = 50, 500
        # Under packet loss a fresh attempt beats the kernel's doubling waits.
        socket.connect_timeout = 1500
        if self.keys:
            self.keys.dial_with(socket)
        try:
            socket.connect(f"tcp://{self._hosts.pop(address, hosts[0])}:{port}")
        except zmq.ZMQError:
            socket.close(0)
            return None
        self._out[address], self._dialled[address] = socket, time.monotonic()
        return socket

    def probe(self, address: str, now: float) -> None:
        hosts, port = self._candidates(address)
        if all(map(is_numeric, hosts)):  # looking up a name could block
            self.probes.start(address, hosts, port, now)

    def probe_answers(self, now: float) -> list[tuple[str, Answer]]:
        answers = self.probes.answers(now)
        for address, answer, host in answers:
            held = self._held.pop(address, ())
            if host and held:
                self._hosts[address] = host
                for frame in held:
                    self.send(address, frame)
            elif answer == "refused":
                self._hang_up(address)
        return [(address, answer) for address, answer, _ in answers]

    def redial(self, address: str) -> None:
        """libzmq never dials again after a failed handshake, as with a peer that had no key."""
        self._hang_up(address)

    def prune(self, keep: Iterable[str], now: float) -> None:
        """Close old links to processes that no longer matter."""
        old = {address for address, at in self._dialled.items() if now - at > _IDLE_SECONDS}
        for address in old.difference(keep) if old else ():
            self._hang_up(address, _LINGER_MS)

    def _hang_up(self, address: str, linger: int = 0) -> None:
        if socket := self._out.get(address):
            socket.close(linger)
            del self._out[address]
            self._dialled.pop(address, None)

    def close(self, flush: Iterable[str] = (), linger: int = _LINGER_MS) -> None:
        """Close everything, waiting briefly for what is queued towards `flush`."""
        self.probes.close()
        for address in flush:
            self._hang_up(address, linger)
        for address in list(self._out):
            self._hang_up(address)
        if self._newest is not None:
            self._newest.close(0)
        self._inbox.close(0)
        self._context.term()
