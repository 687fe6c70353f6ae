"""What must happen around a `fork` by a user's program, written as one function for each job."""

import contextlib
import os
import threading
from collections.abc import Callable, Generator

AroundFork = Generator[None, bool]


def around_fork(hook: Callable[[], AroundFork]) -> Callable[[], AroundFork]:
    """Run a generator up to `is_child = yield` before each fork, and the rest in both processes."""
    forking = threading.local()  # two threads may fork at once

    def before() -> None:
        forking.hook = hook()
        next(forking.hook)

    def after(*, is_child: bool) -> None:
        with contextlib.suppress(StopIteration):
            forking.hook.send(is_child)

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=before,
            after_in_parent=lambda: after(is_child=False),
            after_in_child=lambda: after(is_child=True),
        )
    return hook
