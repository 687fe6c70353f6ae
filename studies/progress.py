"""For a study that is run from Python: how far it has got, and what is left if it is cut short."""

import contextlib
import sys
import time
from collections.abc import Callable, Generator

from ..errors import DeadbeatError

_QUIET_SECONDS, _SECONDS_BETWEEN = 1.0, 0.2


@contextlib.contextmanager
def counter(noun: str, wanted: bool) -> Generator[Callable[[int, int], None]]:
    """A line that counts on standard error, in a terminal or a notebook."""
    is_shown = wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    due, line = time.monotonic() + _QUIET_SECONDS, ""

    def show(done: int, total: int) -> None:
        nonlocal due, line
        if is_shown and time.monotonic() >= due:
            due, line = time.monotonic() + _SECONDS_BETWEEN, f"{done:,} of {total:,} {noun}s"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def keeping(finished: Callable[[], object]) -> Generator[None]:
    """Give an interrupt or an error the result so far, or None, as its attribute `finished`."""
    try:
        yield
    except (KeyboardInterrupt, DeadbeatError) as error:
        vars(error)["finished"] = result = finished()
        if result is not None:
            error.add_note("What had finished is in this exception's `finished`.")
        raise
