"""What Ctrl-C and SIGTERM do to a command."""

import contextlib
import signal
from collections.abc import Generator
from typing import NoReturn

from ..errors import StoppedError
from ..signal_handlers import STOP_SIGNALS, handle


class _Terminated(KeyboardInterrupt):
    """Raised on SIGTERM. It is no Exception, so that no `except Exception` swallows it."""


@contextlib.contextmanager
def stop_on_sigterm() -> Generator[None]:
    """Unwind as Ctrl-C does, so that files are closed and no process is left behind."""

    def terminate(*_: object) -> NoReturn:
        raise _Terminated

    handle(signal.SIGTERM, terminate)
    try:
        yield
    except BaseException as error:
        # pydantic wraps whatever is raised inside a serialiser in an error of its own.
        cause = error.__cause__ if isinstance(error.__cause__, KeyboardInterrupt) else error
        if isinstance(cause, _Terminated):
            raise StoppedError(signal.SIGTERM) from None
        if cause is not error:
            raise KeyboardInterrupt from None
        raise


def stop_on_next_signal() -> None:
    """Raise StoppedError once, and let no later signal cut the clearing up short."""

    def stop_once(number: int, _: object) -> NoReturn:
        for each in STOP_SIGNALS:
            signal.signal(each, signal.SIG_IGN)
        raise StoppedError(number)

    for number in STOP_SIGNALS:
        handle(number, stop_once)


def collect_signals() -> list[int]:
    """From now on, signals are only added to the list that this returns."""
    heard: list[int] = []
    for number in STOP_SIGNALS:
        handle(number, lambda number, _: heard.append(number))
    return heard
