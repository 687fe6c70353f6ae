"""Handlers for Ctrl-C and SIGTERM that a forked child does not inherit.

A user's program may fork workers, and end them with SIGTERM. With our handler a worker would
survive that, and through the event loop's wakeup descriptor it would stop the parent instead.
"""

import os
import signal
import threading
from collections.abc import Callable

Handler = Callable[[int, object], object]

_DEFAULTS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
STOP_SIGNALS = tuple(_DEFAULTS)
_installed: dict[signal.Signals, Handler] = {}
_fork = threading.local()


def handle(number: signal.Signals, handler: Handler) -> None:
    """`signal.signal`, for this process alone."""
    _installed[number] = handler
    signal.signal(number, handler)


def _block() -> None:
    """Hold signals back until the child has its own handlers: one may be sent to it at once."""
    _fork.mask = signal.pthread_sigmask(signal.SIG_BLOCK, tuple(_installed))


def _unblock() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _fork.mask)


def _reset_in_child() -> None:
    while _installed:
        number, handler = _installed.popitem()
        signal.set_wakeup_fd(-1)
        if signal.getsignal(number) is handler:  # else the program has set its own
            signal.signal(number, _DEFAULTS[number])
    _unblock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_block, after_in_parent=_unblock, after_in_child=_reset_in_child)
