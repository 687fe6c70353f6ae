"""Multicast beacons: UDP datagrams by which processes with no addresses find each other."""

import contextlib
import hmac
import socket
import sys

from ..wording import named
from .addresses import is_loopback
from .keys import SIGNATURE_SIZE, Keys
from .wire import BadFrameError, frame_type

GROUP = "239.255.68.66"
PORT = 46866
_LARGEST = 4096
_IP_MULTICAST_ALL = 49
_UNSIGNED = bytes(SIGNATURE_SIZE)


class Beacons:
    """A frame and its signature in each datagram, sent from every chosen interface."""

    def __init__(self, hosts: list[str], port: int | None, tag: int, keys: Keys | None) -> None:
        self._hosts, self._tag, self._keys = hosts, tag, keys
        self._loopback_only = all(map(is_loopback, hosts))
        self.sockets: list[socket.socket] = []
        self.trouble: str | None = None
        """Why multicast does not work here, if it does not."""
        for number in sorted({PORT, port or PORT}):
            try:
                self.sockets.append(self._open(number))
            except OSError as error:
                self.trouble = (
                    f"multicast does not work here ({error.strerror}): use {named('peers')}"
                )

    def _open(self, port: int) -> socket.socket:
        with contextlib.ExitStack() as on_error:
            udp = on_error.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if sys.platform == "linux":
                # Otherwise Linux delivers the group from every interface that anyone has joined.
                udp.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
            elif sys.platform != "win32":
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            udp.bind(("" if sys.platform == "win32" else GROUP, port))
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, int(not self._loopback_only))
            refusals: list[OSError] = []
            for host in self._hosts:
                membership = socket.inet_aton(GROUP) + socket.inet_aton(host)
                try:
                    udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
                except OSError as error:
                    refusals.append(error)
            if len(refusals) == len(self._hosts):
                raise refusals[0]
            udp.setblocking(False)
            on_error.pop_all()
        return udp

    def _signature(self, frame: bytes) -> bytes:
        return self._keys.sign(frame) if self._keys else _UNSIGNED

    def send(self, frame: bytes) -> None:
        datagram = frame + self._signature(frame)
        for udp in self.sockets:
            for host in self._hosts:
                # An interface may be down or filtered; a beacon is only a hint.
                with contextlib.suppress(OSError):
                    source = socket.inet_aton(host)
                    udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, source)
                    udp.sendto(datagram, (GROUP, udp.getsockname()[1]))

    def receive(self, most: int) -> list[bytes | BadFrameError]:
        """This swarm's frames, or why one of them cannot be trusted."""
        heard: list[bytes | BadFrameError] = []
        for udp in self.sockets:
            for _ in range(most):
                try:
                    datagram, (source, _) = udp.recvfrom(_LARGEST)
                except OSError:
                    break
                if self._loopback_only and not is_loopback(source):
                    continue
                try:
                    heard.append(self._checked(datagram))
                except BadFrameError as bad:
                    if bad.note:
                        heard.append(bad)
        return heard

    def _checked(self, datagram: bytes) -> bytes:
        frame, signature = datagram[:-SIGNATURE_SIZE], datagram[-SIGNATURE_SIZE:]
        frame_type(frame, self._tag)
        if hmac.compare_digest(signature, self._signature(frame)):
            return frame
        if self._keys is None:
            theirs = "a key, and this one has none"
        else:
            theirs = "no key" if signature == _UNSIGNED else "a different key"
        raise BadFrameError(
            "unsigned" if signature == _UNSIGNED else "wrong key",
            f"a process with this swarm's name has {theirs}: give all of them the same "
            f"{named('key_file')}",
        )

    def close(self) -> None:
        for udp in self.sockets:
            udp.close()
