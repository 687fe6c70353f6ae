"""What Ctrl-C and SIGTERM do to a command."""

import signal
from typing import NoReturn

from ..errors import StoppedError

_SIGNALS = signal.SIGINT, signal.SIGTERM


def _stop(number: int, _: object) -> NoReturn:
    raise StoppedError(number)


def stop_on_sigterm() -> None:
    """Unwind as Ctrl-C does, so that files are closed and no process is left behind."""
    signal.signal(signal.SIGTERM, _stop)


def stop_on_next_signal() -> None:
    """Raise StoppedError once, and let no later signal cut the clearing up short."""

    def stop_once(number: int, frame: object) -> NoReturn:
        for each in _SIGNALS:
            signal.signal(each, signal.SIG_IGN)
        _stop(number, frame)

    for number in _SIGNALS:
        signal.signal(number, stop_once)


def collect_signals() -> list[int]:
    """From now on, signals are only added to the list that this returns."""
    heard: list[int] = []
    for number in _SIGNALS:
        signal.signal(number, lambda number, _: heard.append(number))
    return heard
