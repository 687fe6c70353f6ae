"""A TCP proxy on loopback that can spoil the way into one agent, which advertises its address."""

import contextlib
import socket
import struct
import threading


class Relay:
    def __init__(self, port):
        self._port, self._sockets = port, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.deaf = False
        """Swallow everything, and keep the connections open."""
        self.reset_at, self.resets_left = b"", 0
        """Lose the next few chunks that hold these bytes, and reset their connections."""
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in self._listener, *self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                self._sockets += near, far
                if far.connect_ex(("127.0.0.1", self._port)):
                    near.close()
                    continue
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _must_reset(self, chunk):
        with self._lock:
            is_due = self.resets_left > 0 and self.reset_at in chunk
            self.resets_left -= is_due
            return is_due

    def _copy(self, source, sink):
        with contextlib.suppress(OSError):
            while chunk := source.recv(1 << 16):
                if self._must_reset(chunk):
                    source.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    source.close()
                    break
                if not self.deaf:
                    sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
