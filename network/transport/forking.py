"""Closes an endpoint's ports in any child that the user's program forks.

A child, such as a data loader's worker, inherits every descriptor. It would keep the port bound
after the agent has left, and keep peers connected to a socket that nobody reads. libzmq does not
reveal its descriptors and may not be called in the child, so they are found by their addresses.
"""

import contextlib
import os
import select
import socket
import stat
from collections.abc import Callable

from ...fork_hooks import AroundFork, around_fork

Port = tuple[socket.SocketKind, str, int]
"""TCP or UDP, the address that is bound, and the port number."""

_LONGEST_WAIT_MS = 2000
_sources: set[Callable[[], list[Port]]] = set()


def close_in_children(ports: Callable[[], list[Port]]) -> None:
    """From now on, a forked child closes its copy of whatever `ports` lists."""
    _sources.add(ports)


def forget(ports: Callable[[], list[Port]]) -> None:
    _sources.discard(ports)


@around_fork
def close_ports_in_child() -> AroundFork:
    """The parent waits until the child has closed the ports, so that it may bind them again."""
    pipe: tuple[int, ...] = ()
    if _sources:
        with contextlib.suppress(OSError):
            pipe = os.pipe()
    is_child = yield
    if is_child:
        _close_ports()
    if not pipe:
        return
    reader, writer = pipe
    if is_child:  # closing it is not enough: another thread's child may hold a copy
        os.write(writer, b"!")
    os.close(writer)
    try:
        if not is_child:
            closed = select.poll()
            closed.register(reader, select.POLLIN)
            closed.poll(_LONGEST_WAIT_MS)
    finally:
        os.close(reader)


def _close_ports() -> None:
    ports = [port for source in _sources for port in source()]
    _sources.clear()
    # With a default timeout, wrapping a descriptor would make it non-blocking for the parent too.
    timeout = socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)
    with contextlib.suppress(OSError):
        for descriptor in map(int, os.listdir("/dev/fd")) if ports else ():
            if _is_bound_to(descriptor, ports):
                # Keep the number taken, so that a later close of it cannot hit another file.
                with open(os.devnull, "rb") as nothing:
                    os.dup2(nothing.fileno(), descriptor, inheritable=False)
    socket.setdefaulttimeout(timeout)


def _is_bound_to(descriptor: int, ports: list[Port]) -> bool:
    """True for a listener on one of the ports, and for each connection that it accepted."""
    try:
        if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            return False
        found = socket.socket(fileno=descriptor)
    except OSError:
        return False
    try:
        return found.family == socket.AF_INET and any(
            (found.type, found.getsockname()[1]) == (kind, number)
            and host in ("0.0.0.0", found.getsockname()[0])
            for kind, host, number in ports
        )
    except OSError:
        return False
    finally:
        found.detach()
