"""Multicast beacons: UDP datagrams by which processes with no addresses find each other.

A beacon is one frame, then a 16-byte signature: that of the key (../transport/keys.py), or without
one that of the account (../transport/account.py). With --open, it is zeros.
"""

import contextlib
import errno
import hmac
import socket
import sys
from collections.abc import Generator

from ...wording import option_name
from ..protocol.messages import SURVEY_PREFIX
from ..protocol.wire import BadFrameError, frame_type
from ..transport.account import Account, is_of_an_account
from ..transport.addresses import LOOPBACK, Interfaces, is_loopback
from ..transport.keys import SIGNATURE_SIZE, Keys

GROUP = "239.255.68.66"
PORT = 46866
_LARGEST = 4096
_IP_MULTICAST_ALL = 49
_UNSIGNED = bytes(SIGNATURE_SIZE)


@contextlib.contextmanager
def _new_socket() -> Generator[socket.socket]:
    """A non-blocking UDP socket, which is closed if the block fails to set it up."""
    with contextlib.ExitStack() as on_error:
        udp = on_error.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        udp.setblocking(False)
        yield udp
        on_error.pop_all()


def _receiver(port: int, on_loopback: bool) -> socket.socket:
    with _new_socket() as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if sys.platform == "linux":
            # Otherwise Linux delivers the group from every interface that anyone has joined.
            udp.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        elif sys.platform != "win32":
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        try:
            udp.bind((GROUP, port))
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
            # Windows binds no multicast address. It delivers the group to an interface's own.
            udp.bind((LOOPBACK if on_loopback else "0.0.0.0", port))
    return udp


def _join(udp: socket.socket, host: str) -> str | None:
    """Hear the group on the interface with this address. Returns the cause of a failure."""
    membership = socket.inet_aton(GROUP) + socket.inet_aton(host)
    with contextlib.suppress(OSError):  # a second join is an error, with a code for each system
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, membership)
    try:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    except OSError as error:
        return error.strerror or str(error)
    return None


def _sender(host: str) -> socket.socket:
    with _new_socket() as udp:
        udp.bind((host, 0))  # or the first send would bind it on every interface
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(host))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, int(not is_loopback(host)))
    return udp


class Beacons:
    """Sends and receives beacons on every chosen interface. Each is a frame and its signature.

    Receiving and sending take separate sockets: macOS cannot send from one that is bound to a
    multicast address.
    """

    def __init__(
        self, interfaces: Interfaces, port: int | None, tag: int, signer: Keys | Account | None
    ) -> None:
        self._signed: tuple[bytes, str] | None = None
        self._tag, self._signer = tag, signer
        self._ports = sorted({PORT, port or PORT})
        self._senders: dict[str, socket.socket] = {}
        self._cannot_listen: str | None = None
        self.sockets: list[socket.socket] = []
        """Those that receive. They stay the same when the interfaces change."""
        for number in self._ports:
            try:
                self.sockets.append(_receiver(number, interfaces.stays_on_loopback))
            except OSError as error:
                self._cannot_listen = error.strerror
        self.use(interfaces)

    def use(self, interfaces: Interfaces) -> None:
        """Join the group on these interfaces, and send from them from now on."""
        self._hosts = interfaces.chosen
        self._loopback_only = all(map(is_loopback, self._hosts))
        self._close_senders()
        self._unsent: dict[str, str] = {}
        """By address, why the latest beacon could not be sent from it."""
        refusals = [_join(udp, host) for udp in self.sockets for host in self._hosts]
        self._cannot_join = refusals[0] if refusals and all(refusals) else None

    @property
    def trouble(self) -> str | None:
        """Why multicast works on none of the interfaces, if it does not."""
        if cause := self._cannot_listen or self._cannot_join:
            return f"multicast does not work here ({cause}): use {option_name('peers')}"
        return self.send_failure if len(self._unsent) == len(self._hosts) else None

    @property
    def send_failure(self) -> str | None:
        """From which interfaces the latest beacon could not be sent, if any."""
        # Windows lists an adapter that is unplugged with a link-local address that cannot be used.
        only_unplugged = all(host.startswith("169.254.") for host in self._unsent)
        if only_unplugged and len(self._unsent) < len(self._hosts):
            return None
        sources = ", ".join(f"{host} ({cause})" for host, cause in self._unsent.items())
        return (
            f"beacons cannot be sent from {sources}: let this program use the local network, or "
            f"give {option_name('peers')} another agent's HOST:PORT"
        )

    def _signature(self, frame: bytes) -> bytes:
        return self._signer.sign(frame) if self._signer else _UNSIGNED

    def send(self, frame: bytes) -> None:
        datagram = frame + self._signature(frame)
        for host in self._hosts:
            failures = [self._send_from(host, datagram, port) for port in self._ports]
            # A firewall may leave just one of the ports open, and one is enough.
            if failures[0] and all(failures):
                self._unsent[host] = failures[0]
            else:
                self._unsent.pop(host, None)

    def _send_from(self, host: str, datagram: bytes, port: int) -> str | None:
        """Returns the cause of a failure."""
        try:
            if host not in self._senders:
                self._senders[host] = _sender(host)
            self._senders[host].sendto(datagram, (GROUP, port))
        except BlockingIOError:  # the queue is full, so this one is lost as on a busy network
            pass
        except OSError as error:
            return error.strerror or str(error)
        return None

    def receive(self, most: int) -> list[bytes | BadFrameError]:
        """This swarm's frames, or why one of them cannot be trusted."""
        heard: list[bytes | BadFrameError] = []
        for udp in self.sockets:
            for _ in range(most):
                try:
                    datagram, (source, _) = udp.recvfrom(_LARGEST)
                except OSError:
                    break
                if self._loopback_only and source != LOOPBACK and not is_loopback(source):
                    continue
                try:
                    heard.append(self._checked(datagram, source))
                except BadFrameError as bad:
                    if bad.note:
                        heard.append(bad)
        return heard

    def _checked(self, datagram: bytes, source: str) -> bytes:
        frame, signature = datagram[:-SIGNATURE_SIZE], datagram[-SIGNATURE_SIZE:]
        is_survey = frame.startswith(SURVEY_PREFIX)
        if not is_survey:
            frame_type(frame, self._tag)
        signer, is_private = self._signer, is_of_an_account(signature)
        if isinstance(signer, Account) and is_private:
            # A leader's beacon is the same each time, and checking it reads a file.
            if (datagram, source) == self._signed or signer.has_signed(frame, signature, source):
                self._signed = datagram, source
                return frame
            raise BadFrameError("another account")  # its swarm is no concern of this one
        if hmac.compare_digest(signature, self._signature(frame)):
            return frame
        if is_survey:
            raise BadFrameError("wrong key")  # it asks all swarms, so this is no mistake to warn of
        is_keyless = is_private or signature == _UNSIGNED
        cure = f"give all of them the same {option_name('key_file')}"
        if isinstance(signer, Keys):
            theirs = "no key" if is_keyless else "a different key"
        elif is_keyless:
            is_open = option_name("open", True)
            theirs = f"no {is_open}" if is_private else f"{is_open}, and this one has not"
            cure = "give that to all of them or to none"
        else:
            theirs = "a key, and this one has none"
        raise BadFrameError(
            "unsigned" if is_keyless else "wrong key",
            f"a process with this swarm's name has {theirs}: {cure}",
        )

    def _close_senders(self) -> None:
        while self._senders:
            self._senders.popitem()[1].close()

    def close(self) -> None:
        self._close_senders()
        for udp in self.sockets:
            udp.close()
