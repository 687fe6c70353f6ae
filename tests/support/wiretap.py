"""A count made outside the product: TCP proxies that read ZMTP 3 and the frames inside it.

Nothing here is imported from deadbeat. The layouts are those of the protocol's description.
"""

import contextlib
import socket
import struct
import threading
import time
from typing import NamedTuple

import msgpack

_GREETING, _LONG, _COMMAND = 64, 2, 4
_KINDS = ("discovery", "roster", "heartbeat", "repeat", "closing", "telemetry")
_FIXED = {1: "data", 2: "repeat", 3: "closing"}


class Seen(NamedTuple):
    to: str
    kind: str
    size: int
    sender: str | int
    """An address, or for the fixed header, the process's number in the roster."""
    round: int | None = None
    payload: bytes = b""
    time: float = 0.0


def _parse(to, frame):
    assert frame[:2] == b"DB"
    if frame[3] in _FIXED:
        _, t, process, _ = struct.unpack_from("<IIII", frame, 16)
        return Seen(to, _FIXED[frame[3]], len(frame), process, t + 1, frame[40:])
    return Seen(to, _KINDS[frame[8]], len(frame), msgpack.unpackb(frame[9:])["sender"]["address"])


class Wiretap:
    """`seen` holds every frame that was sent to a tapped port. It is whole after the block."""

    def __init__(self):
        self.seen, self._listeners, self._acceptors, self._pumps = [], [], [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
        for threads in self._acceptors, self._pumps:
            for thread in threads:
                thread.join(30)
        for listener in self._listeners:
            listener.close()

    def tap(self, port):
        """The address to advertise for a process that listens on this port."""
        listener = socket.create_server(("127.0.0.1", 0))
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        self._listeners.append(listener)
        self._acceptors.append(self._start(self._accept, listener, address, port))
        return address

    def _start(self, target, *arguments):
        thread = threading.Thread(target=target, args=arguments, daemon=True)
        thread.start()
        return thread

    def _accept(self, listener, address, port):
        with contextlib.suppress(OSError):
            while True:
                self._pumps.append(self._start(self._serve, listener.accept()[0], address, port))

    def _serve(self, client, address, port):
        target = "127.0.0.1", port
        with contextlib.suppress(OSError), client, socket.create_connection(target) as server:
            back = self._start(self._copy, server, client)
            self._read(address, self._chunks(client, server))
            back.join()

    def _copy(self, source, target):
        for _ in self._chunks(source, target):
            pass

    def _chunks(self, source, target):
        """Pass bytes on. What the sender wrote counts, even if its reader has gone."""
        with contextlib.suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(1 << 16):
                yield chunk
                with contextlib.suppress(OSError):
                    target.sendall(chunk)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_WR)

    def _read(self, address, chunks):
        stream, at = b"", _GREETING
        for chunk in chunks:
            stream += chunk
            while len(stream) > at:
                body = at + (9 if stream[at] & _LONG else 2)
                end = body + int.from_bytes(stream[at + 1 : body], "big")
                if end > len(stream):
                    break
                if not stream[at] & _COMMAND:
                    frame = _parse(address, stream[body:end])
                    self.seen.append(frame._replace(time=time.monotonic()))
                at = end
