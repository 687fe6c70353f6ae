"""How a swarm with no key stays private to one account, at no cost for each frame.

Any account can connect to a port on loopback, or listen on one that is free. So each process draws
a password, and keeps it in a file that is named after its address, in a folder that only its
account can open. It holds that file for just as long as it holds the port.

- A listener admits only connections that give its password, by ZeroMQ's PLAIN mechanism.
- A process dials only an address whose file is held, and never lets ZeroMQ dial again by itself.
  So neither a password nor a frame goes to another account that has taken over a dead peer's port.
- A beacon's signature is four zero bytes, the sender's TCP port (big-endian), and the first 10
  bytes of the frame's HMAC-SHA256 under the sender's password.

Frames are not encrypted, since only the administrator can read the traffic on loopback.
"""

import contextlib
import hmac
import os
import secrets
import stat
import sys
import tempfile
from pathlib import Path

import zmq

from ...errors import InputError
from ...fork_hooks import AroundFork, around_fork
from ...wording import option_name
from .fd_limit import OUT_OF_FILES, out_of_files
from .keys import SIGNATURE_SIZE, admit_only

_USER = b"deadbeat"
_MARK = bytes(4)
_PORT_PART = slice(len(_MARK), len(_MARK) + 2)
_PASSWORD_SIZE = 32
_held: dict[int, Path] = {}
"""The files that this process holds, by descriptor."""

if sys.platform == "win32":

    def _folder() -> Path:
        """Each account has a temporary folder of its own."""
        folder = Path(tempfile.gettempdir(), "deadbeat-ports")
        folder.mkdir(0o700, exist_ok=True)
        return folder

    def _hold(descriptor: int) -> None:
        """To have it open is enough: Windows then lets nobody delete it."""

    def _read_if_held(path: Path) -> bytes:
        with contextlib.suppress(PermissionError):
            path.unlink()
        return path.read_bytes()

    def _release(descriptor: int, path: Path) -> None:
        os.close(descriptor)
        path.unlink()

else:
    import fcntl

    def _folder() -> Path:
        """In /tmp if possible: a home may be missing, and TMPDIR may differ between terminals."""
        parent = "/tmp" if os.access("/tmp", os.W_OK) else tempfile.gettempdir()
        folder = Path(parent, f"deadbeat-{os.geteuid()}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir(0o700)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
            raise PermissionError(f"{folder} is not a folder for this account alone, so remove it")
        return folder

    def _hold(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX)

    def _read_if_held(path: Path) -> bytes:
        with path.open("rb", buffering=0) as file:
            # An empty file is one that its owner is about to lock, so keep out of its way.
            if password := file.read():
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return password
        return b""

    def _release(descriptor: int, path: Path) -> None:
        try:
            path.unlink()
        finally:
            os.close(descriptor)

    @around_fork
    def drop_locks_in_child() -> AroundFork:
        """A forked child would keep the locks after its parent has crashed."""
        is_child = yield
        while is_child and _held:
            os.close(_held.popitem()[0])


def _network() -> str:
    """What tells this loopback from that of another network namespace with the same files."""
    try:
        return str(os.stat("/proc/self/ns/net").st_ino)
    except OSError:
        return "0"


def _unusable(error: OSError) -> InputError:
    if error.errno in OUT_OF_FILES:
        return out_of_files()
    return InputError(
        f"a swarm with no key needs a private temporary folder ({error}), or else give all its "
        f"processes the same {option_name('key_file')} (see `deadbeat keygen`)"
    )


def _signature(password: bytes, port: int, frame: bytes) -> bytes:
    return (_MARK + port.to_bytes(2) + hmac.digest(password, frame, "sha256"))[:SIGNATURE_SIZE]


def is_of_an_account(signature: bytes) -> bool:
    return signature.startswith(_MARK) and any(signature[_PORT_PART])


class Account:
    """This process's password, and the way to those of the account's other processes."""

    def __init__(self) -> None:
        self._password = secrets.token_hex(_PASSWORD_SIZE // 2).encode()
        self._network = _network()
        self._addresses: list[tuple[str, int]] = []
        self._descriptors: list[int] = []

    def _path(self, host: str, port: int) -> Path:
        # The folder is checked each time, since it may have been removed and made by another.
        return _folder() / f"{self._network}-{host}-{port}"

    def guard(self, context: zmq.Context[zmq.Socket[bytes]], socket: zmq.Socket[bytes]) -> None:
        """Admit only this account's processes to a socket that is not yet bound."""
        admit_only(context, socket, [b"PLAIN", _USER, self._password])
        socket.plain_server = True

    def publish(self, addresses: list[tuple[str, int]]) -> None:
        """Let the account's processes dial these hosts and ports. The first is the one bound."""
        self.withdraw()
        self._addresses = addresses
        try:
            for host, port in dict.fromkeys(addresses):
                path = self._path(host, port)
                path.unlink(missing_ok=True)  # a process that crashed has left it
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
                _held[descriptor] = path
                self._descriptors.append(descriptor)
                _hold(descriptor)
                os.write(descriptor, self._password)
        except OSError as error:
            raise _unusable(error) from None

    def renew(self) -> None:
        """Publish again if a file has gone: systems clear out old temporary files."""
        if any(os.fstat(descriptor).st_nlink == 0 for descriptor in self._descriptors):
            self.publish(self._addresses)

    def withdraw(self) -> None:
        """Call this before the port is closed."""
        while self._descriptors:
            descriptor = self._descriptors.pop()
            if path := _held.pop(descriptor, None):
                with contextlib.suppress(OSError):
                    _release(descriptor, path)

    def password_at(self, host: str, port: int) -> bytes | None:
        """None unless a living process of this account listens there."""
        try:
            password = _read_if_held(self._path(host, port))
        except OSError as error:
            if error.errno in OUT_OF_FILES:
                raise out_of_files() from None
            return None
        return password if len(password) == _PASSWORD_SIZE else None

    @staticmethod
    def dial_with(socket: zmq.Socket[bytes], password: bytes) -> None:
        """Prepare a socket for one connection. When that ends, sending on it fails."""
        socket.plain_username, socket.plain_password = _USER, password
        socket.reconnect_ivl = -1
        # By default, a connection that ends with frames queued would block closing for ever.
        socket.linger = 0

    def sign(self, frame: bytes) -> bytes:
        return _signature(self._password, self._addresses[0][1], frame)

    def has_signed(self, frame: bytes, signature: bytes, host: str) -> bool:
        """Whether a beacon from this host is that of one of the account's processes."""
        port = int.from_bytes(signature[_PORT_PART])
        password = self.password_at(host, port)
        if password is None:
            return False
        return hmac.compare_digest(signature, _signature(password, port, frame))
