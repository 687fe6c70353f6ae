"""The ZeroMQ transport: one PULL socket that listens, and a PUSH socket for each peer written to.

Sending never blocks and promises nothing: the protocol asks again for what it misses. ZMQ_FD is
edge-triggered and a send could consume the edge, so nothing is sent on the listening socket.
Pieces of large messages have a second socket for each peer, so that nothing else waits behind them.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, cast

import zmq
from zmq.backend import Socket as _Backend
from zmq.backend import zmq_poll

from ...errors import InputError
from ...wording import option_name
from ..protocol.ledger import MULTICAST
from ..protocol.wire import PIECE, PIECE_HEADER_SIZE, TYPE_AT, Addressed, Frame, Piece
from ..settings import NetworkSettings
from .account import Account
from .addresses import (
    Interfaces,
    choose_interfaces,
    hosts_and_port,
    is_loopback,
    is_numeric,
    needs_lan,
    split_address,
)
from .fd_limit import out_of_files
from .keys import Keys
from .probes import Answer, Probes

_QUEUED_FRAMES = 256
_IDLE_SECONDS = 60.0
_LINGER_MS = 2000
_NOW = int(zmq.DONTWAIT)
_MORE_NOW = _NOW | int(zmq.SNDMORE)
_HAS_MORE = zmq.RCVMORE
_SMALLEST_UNCOPIED = 1 << 20
"""Below this, copying a piece costs less than having another thread free it."""
_LOCAL_SEND_BUFFER = 1 << 18
"""Within a host, so little waits in the kernel that it is still in the cache when it is read."""
# pyzmq's Python wrappers around these cost more than the calls themselves.
_send: Callable[..., Any] = _Backend.send
_receive: Callable[..., Any] = _Backend.recv
_option: Callable[..., Any] = _Backend.get
_poll: Callable[..., Any] = zmq_poll


@cache
def _keep_freed_memory() -> None:
    """libzmq allocates each piece anew, and glibc would give it back to the kernel each time.

    Once glibc has freed one large block, it keeps up to twice that size. This one is never touched.
    """
    bytes(16 << 20)


class ZmqTransport:
    """Sends frames to addresses, connecting on first use, and receives them in one inbox."""

    def __init__(self, settings: NetworkSettings) -> None:
        self.interfaces = choose_interfaces(settings.on_lan, settings.interface)
        self._settings = settings
        self.keys = None if settings.secret is None else Keys(settings.secret)
        self.account = None if settings.on_lan else Account()
        host, _ = split_address(settings.advertise or "unset", "advertise")
        if settings.advertise and not settings.on_lan and not is_loopback(host):
            raise InputError(needs_lan(option_name("advertise", settings.advertise)))
        if host == "0.0.0.0":
            raise InputError(f"{option_name('advertise', host)} is no address that a peer can dial")
        # A context of our own: one inherited through fork would abort the process.
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, self._context.get(zmq.SOCKET_LIMIT) // 8)
        self._inbox: zmq.Socket[bytes] = self._context.socket(zmq.PULL)
        self._out: dict[str, zmq.Socket[bytes]] = {}
        self._bulk: dict[str, zmq.Socket[bytes]] = {}
        self._newest: zmq.Socket[bytes] | None = None
        self._dialled: dict[str, float] = {}
        self._awaiting_probe: dict[str, deque[bytes]] = {}
        self._hosts: dict[str, str] = {}
        """For an address with several hosts, the one that answered."""
        self.probes = Probes()
        self._inbox.maxmsgsize = settings.max_frame + 4096
        self._inbox.rcvhwm = _QUEUED_FRAMES
        self._inbox.backlog = 4096
        if access := self.keys or self.account:
            access.guard(self._context, self._inbox)
        try:
            self._listen()
        except InputError:
            self.close()
            raise
        self.descriptor = self._inbox.fileno()
        self._watched = [(self._inbox, int(zmq.POLLIN))]

    def _listen(self) -> None:
        port = self._settings.port
        try:
            self._inbox.bind(f"tcp://{self.interfaces.bind}:{port or '*'}")
        except zmq.ZMQError as error:
            cause = "is in use" if error.errno == zmq.EADDRINUSE else f"failed ({error.strerror})"
            raise InputError(
                f"port {port} {cause}: choose another {option_name('port')}, or leave it out"
            ) from None
        self.port = hosts_and_port(self._inbox.getsockopt_string(zmq.LAST_ENDPOINT))[1]
        if self.account:
            hosts, advertised = hosts_and_port(self.address)
            self.account.publish([(self.interfaces.bind, self.port), (hosts[0], advertised)])

    @property
    def address(self) -> str:
        """Where peers reach this process."""
        if advertised := self._settings.advertise:
            host, port = split_address(advertised, "advertise")
            return f"{host}:{port or self.port}"
        return f"{','.join(self.interfaces.chosen)}:{self.port}"

    def use(self, interfaces: Interfaces) -> None:
        """Move to other addresses of this host. Call `drain` next: this may take ZMQ_FD's edge."""
        before, self.interfaces = self.interfaces, interfaces
        if interfaces.bind != before.bind:
            self._inbox.unbind(f"tcp://{before.bind}:{self.port}")
            self._listen()
        # A connection from an address that has gone would stay open and deliver nothing.
        for address in list(self._dialled) if before.own - interfaces.own else ():
            self._disconnect(address)

    def drain(self, most: int) -> list[Frame]:
        """The waiting frames. If there are more than `most`, ZMQ_FD will not announce the rest.

        Apart from a piece's data, the parts of a multipart message are taken as frames of their
        own. libzmq holds them all until the last has come, and no option bounds their number.
        """
        inbox, watched = self._inbox, self._watched
        frames: list[Frame] = []
        # The caller has usually been woken by a frame, so receive before polling.
        for _ in range(most):
            try:
                frame = _receive(inbox, _NOW)
            except zmq.Again:
                break
            if len(frame) == PIECE_HEADER_SIZE and frame[TYPE_AT] == PIECE:
                if _option(inbox, _HAS_MORE):
                    _keep_freed_memory()
                    frame = Piece(frame)
                    frame.data = _receive(inbox, _NOW, False).buffer
            frames.append(frame)
            if not _poll(watched, 0):
                break
        return frames

    def send_all(self, frames: Iterable[Addressed]) -> list[bytes]:
        """Send each frame to its addresses, and hand back those that are for multicast."""
        beacons: list[bytes] = []
        for addresses, frame in frames:
            if type(frame) is Piece:
                self._send_piece(addresses[0], frame)
                continue
            for address in addresses:
                if (socket := self._out.get(address)) is None:
                    if address == MULTICAST:
                        beacons.append(frame)
                        continue
                    if (socket := self._dial(address, frame)) is None:
                        continue
                try:
                    _send(socket, frame, _NOW)
                except zmq.Again:
                    self._send_anew(address, frame)
        return beacons

    def _send_piece(self, address: str, piece: Piece) -> None:
        if socket := self._bulk.get(address) or self._dial(address, piece):
            try:
                _send(socket, piece, _MORE_NOW)
                _send(socket, piece.data, _NOW, len(piece.data) < _SMALLEST_UNCOPIED)
            except zmq.Again:
                self._send_anew(address, piece)

    def _send_anew(self, address: str, frame: bytes) -> None:
        """A link has refused a frame. Where ZeroMQ reconnects, its queue is full: drop the frame.

        An account's link may have ended instead, which looks the same. So it is replaced, and the
        old one gets a short time to deliver whatever it holds.
        """
        if self.account:
            links = self._bulk if type(frame) is Piece else self._out
            links.pop(address).close(_LINGER_MS)
            self.send(address, frame)

    def send(self, address: str, frame: bytes) -> None:
        self.send_all([([address], frame)])

    def _candidates(self, address: str) -> tuple[list[str], int]:
        hosts, port = hosts_and_port(address)
        if is_loopback(self.interfaces.bind):
            return [host for host in hosts if is_loopback(host)][:1], port
        # An address that both hosts have, such as Docker's bridge, would lead back here.
        return [host for host in hosts if host not in self.interfaces.own] or hosts[:1], port

    def _dial(self, address: str, frame: bytes) -> zmq.Socket[bytes] | None:
        hosts, port = self._candidates(address)
        if len(hosts) > 1 and address not in self._hosts:
            # Queue the frame until a probe has shown which of the hosts can be reached.
            self._awaiting_probe.setdefault(address, deque(maxlen=_QUEUED_FRAMES)).append(frame)
            self.probes.start(address, hosts, port, time.monotonic())
            return None
        if not hosts:
            return None
        host = self._hosts.get(address, hosts[0])
        password = self.account.password_at(host, port) if self.account else None
        if self.account and password is None:
            return None
        # Keep a reference before the socket opens. If Ctrl-C interrupts the opening, `close` must
        # still find it, or terminating the context would hang.
        socket = self._newest = cast("zmq.Socket[bytes]", zmq.Socket.__new__(zmq.Socket))
        try:
            cast("Any", socket).__init__(self._context, zmq.PUSH)
        except zmq.ZMQError:
            raise out_of_files() from None
        socket.sndhwm = _QUEUED_FRAMES
        if type(frame) is Piece and (is_loopback(host) or host in self.interfaces.own):
            socket.sndbuf = _LOCAL_SEND_BUFFER
        if password:
            Account.dial_with(socket, password)
        else:
            socket.reconnect_ivl, socket.reconnect_ivl_max = 50, 500
            # Under packet loss a fresh attempt beats the kernel's doubling waits.
            socket.connect_timeout = 1500
        if self.keys:
            self.keys.dial_with(socket)
        try:
            socket.connect(f"tcp://{host}:{port}")
        except zmq.ZMQError:
            socket.close(0)
            return None
        (self._bulk if type(frame) is Piece else self._out)[address] = socket
        self._dialled[address] = time.monotonic()
        return socket

    def probe(self, address: str, now: float) -> None:
        hosts, port = self._candidates(address)
        if all(map(is_numeric, hosts)):  # looking up a name could block
            self.probes.start(address, hosts, port, now)

    def probe_answers(self, now: float) -> list[tuple[str, Answer]]:
        answers = self.probes.answers(now)
        for address, answer, host in answers:
            held = self._awaiting_probe.pop(address, ())
            if host and held:
                self._hosts[address] = host
                for frame in held:
                    self.send(address, frame)
            elif answer == "refused":
                self._disconnect(address)
        return [(address, answer) for address, answer, _ in answers]

    def redial(self, address: str) -> None:
        """libzmq never dials again after a failed handshake, as with a peer that had no key."""
        self._disconnect(address)

    def prune(self, keep: Iterable[str], now: float) -> None:
        """Close old links to processes that no longer matter."""
        old = {address for address, at in self._dialled.items() if now - at > _IDLE_SECONDS}
        for address in old.difference(keep) if old else ():
            self._disconnect(address, _LINGER_MS)

    def _disconnect(self, address: str, linger: int = 0) -> None:
        for sockets, milliseconds in (self._out, linger), (self._bulk, 0):
            if socket := sockets.get(address):
                socket.close(milliseconds)
                del sockets[address]
        self._dialled.pop(address, None)
        self._hosts.pop(address, None)

    def close(self, flush: Iterable[str] = (), linger: int = _LINGER_MS) -> None:
        """Close everything, waiting briefly for what is queued towards `flush`."""
        self.probes.close()
        if self.account:
            self.account.withdraw()
        for address in flush:
            self._disconnect(address, linger)
        for address in [*self._out, *self._bulk]:
            self._disconnect(address)
        if self._newest is not None:
            self._newest.close(0)
        self._inbox.close(0)
        self._context.term()
