"""Handlers for Ctrl-C and SIGTERM that a forked child does not inherit.

A user's program may fork workers, and end them with SIGTERM. With our handler a worker would
survive that, and through the event loop's wakeup descriptor it would stop the parent instead.
"""

import signal
from collections.abc import Callable

from .fork_hooks import AroundFork, around_fork

Handler = Callable[[int, object], object]

_DEFAULTS = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
STOP_SIGNALS = tuple(_DEFAULTS)
_installed: dict[signal.Signals, Handler] = {}


def handle(number: signal.Signals, handler: Handler) -> None:
    """`signal.signal`, for this process alone."""
    _installed[number] = handler
    signal.signal(number, handler)


@around_fork
def reset_handlers_in_child() -> AroundFork:
    """Hold signals back until the child has its own handlers: one may be sent to it at once."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, tuple(_installed))
    is_child = yield
    while is_child and _installed:
        number, handler = _installed.popitem()
        signal.set_wakeup_fd(-1)
        if signal.getsignal(number) is handler:  # else the program has set its own
            signal.signal(number, _DEFAULTS[number])
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
