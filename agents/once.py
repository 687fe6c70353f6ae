"""Agents that take one average and leave, as `deadbeat agent` and `deadbeat run` start them."""

import asyncio
import contextlib
import os
import signal
from collections.abc import Callable

from ..errors import StoppedError
from ..strategies.base import Floats
from .call import Call, Outcome
from .loop_driver import LoopDriver

_LAST_REPORT_SECONDS = 0.8


async def average_once(
    driver: LoopDriver, positions: Floats, on_outcome: Callable[[Call], None]
) -> Outcome:
    """Hand the outcome over as soon as it is known, then stay until nobody needs these agents."""
    node, call = driver.node, Call(positions, positions.shape[1:])
    signals: list[int] = []

    def stop(number: int) -> None:
        signals.append(number)
        driver.act(lambda: node.abandon(StoppedError(number)))

    try:
        driver.attach()
        for number in signal.SIGTERM, signal.SIGINT:
            with contextlib.suppress(NotImplementedError):  # Windows: Ctrl-C raises instead
                asyncio.get_running_loop().add_signal_handler(number, stop, number)
        driver.act(lambda: node.submit(call))
        await driver.until(lambda: bool(call.outcome or node.stopping or node.calls.stopped))
        if node.calls.stopped:
            await _crash(driver)
        if call.outcome is not None:
            on_outcome(call)
        await driver.until(lambda: node.closed or bool(signals))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(driver.until(lambda: node.closed), _LAST_REPORT_SECONDS)
        if not node.stopping:
            raise driver.error
        return driver.outcome(call)
    finally:
        driver.close(hurry=bool(signals))


async def _crash(driver: LoopDriver) -> None:
    """A staged crash. The coordinator gets the rounds so far, so that the record shows them."""
    journal = driver.node.journal
    driver.act(lambda: journal.flush(driver.node.calls.current, urgent=True))
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(driver.until(lambda: journal.delivered), driver.node.clock.beat)
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
