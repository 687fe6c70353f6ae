"""Agents that run a program, for `deadbeat agent` and `deadbeat run`."""

import asyncio
import signal
import sys
from collections.abc import Callable, Sequence

from ...errors import StoppedError
from ...signal_handlers import STOP_SIGNALS, handle
from ...strategies.base import Floats
from ..given import Given
from .asyncio_driver import AsyncioDriver
from .ending import Ending
from .one_average import crash
from .program import Program, run_program

_LOOK_EVERY = 0.01


async def run_programs(
    agents: Sequence[tuple[Program, AsyncioDriver, Floats, Given]], on_end: Callable[[Ending], None]
) -> None:
    """Run each to its end. A signal cancels the programs, and their agents leave in good order.

    A second signal cuts the leaving short, or interrupts a program that has not awaited since the
    first. StoppedError is raised after either.
    """
    tasks: list[asyncio.Task[None]] = []
    signals: list[int] = []
    leaving: set[asyncio.Task[None] | None] = set()

    def stop(number: int) -> None:
        for task in tasks:
            if signals or task not in leaving:
                task.cancel()
        signals.append(number)

    async def run(program: Program, driver: AsyncioDriver, position: Floats, given: Given) -> None:
        def ended(ending: Ending) -> None:
            leaving.add(task)
            on_end(ending)

        task = asyncio.current_task()
        await run_program(program, driver, position, given, ended)

    async def crash_when_due(driver: AsyncioDriver, running: asyncio.Task[None]) -> None:
        # Not `driver.until`: on Windows that serves one waiter at a time, and the program is one.
        while not running.done():
            if driver.node.is_at_staged_round:
                crash(driver)
            await asyncio.wait([running], timeout=_LOOK_EVERY)

    _on_signals(stop)
    try:
        for program, driver, position, given in agents:
            driver.attach()
            tasks.append(asyncio.create_task(run(program, driver, position, given)))
            if driver.node.staged_round is not None:
                tasks.append(asyncio.create_task(crash_when_due(driver, tasks[-1])))
        await asyncio.wait(tasks)
    finally:
        for _, driver, *_ in agents:
            driver.close(hurry=True)
    if signals:
        raise StoppedError(signals[0])
    for task in tasks:
        task.result()


def _on_signals(stop: Callable[[int], None]) -> None:
    """The loop calls `stop`. A task that keeps it from that for two signals gets StoppedError."""
    loop, is_pending = asyncio.get_running_loop(), False

    def in_loop(number: int) -> None:
        nonlocal is_pending
        is_pending = False
        stop(number)

    def at_once(number: int, _: object) -> None:
        nonlocal is_pending
        if is_pending and asyncio.current_task(loop):
            raise StoppedError(number)
        is_pending = True

    def on_windows(number: int, frame: object) -> None:
        at_once(number, frame)
        if not loop.is_closed():
            loop.call_soon_threadsafe(in_loop, number)

    if sys.platform == "win32":  # Ctrl-C raises there, and loops take no handlers
        handle(signal.SIGTERM, on_windows)
        return
    for number in STOP_SIGNALS:
        loop.add_signal_handler(number, in_loop, number)
        handle(number, at_once)  # the loop still hears of it, by its wakeup descriptor
