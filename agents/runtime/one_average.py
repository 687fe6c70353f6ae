"""Agents that take one average and leave, for `deadbeat agent` and `deadbeat run`.

They have nothing else to do meanwhile, so they block on their sockets and load no event loop.
"""

import os
import signal
import socket
import time
from collections.abc import Callable

from ...errors import StoppedError
from ...signal_handlers import STOP_SIGNALS, handle
from ...strategies.base import Floats
from ..rounds.call import Call
from ..rounds.outcome import Outcome
from .socket_driver import SocketDriver

_LAST_REPORT_SECONDS = 0.8


def average_once(
    driver: SocketDriver, positions: Floats, on_outcome: Callable[[Call], None]
) -> Outcome:
    """Hand the outcome over as soon as it is known, then stay until nobody needs these agents."""
    # `driver.node` is replaced if the host's address changes while the swarm forms.
    call = Call(positions, positions.shape[1:])
    signals: list[int] = []
    woken, wake = socket.socketpair()

    def note(number: int, _: object) -> None:
        """To raise here could cut a step in half. Closing one of the pair ends the wait."""
        signals.append(number)
        wake.close()

    def wait(is_met: Callable[[], object]) -> None:
        driver.wait(lambda: bool(signals or is_met()))

    try:
        for number in STOP_SIGNALS:
            handle(number, note)
        with driver.endpoint.woken_by(woken):
            driver.act(lambda: driver.node.submit(call))
            wait(lambda: call.outcome or driver.node.stopping or driver.node.is_at_staged_round)
            if driver.node.is_at_staged_round:
                crash(driver)
            if call.outcome is not None:
                on_outcome(call)
            wait(lambda: driver.node.closed)
        if signals:
            driver.act(lambda: driver.node.abandon(StoppedError(signals[0])))
            driver.wait(lambda: driver.node.closed, time.monotonic() + _LAST_REPORT_SECONDS)
        if not driver.node.stopping or call.outcome is None:
            raise driver.error
        return call.outcome
    finally:
        woken.close()
        wake.close()
        driver.close(hurry=bool(signals))


def crash(driver: SocketDriver) -> None:
    """A staged crash. The coordinator gets the rounds so far, so that the record shows them."""
    node = driver.node
    driver.act(node.report_now)
    driver.wait(lambda: node.has_reported, time.monotonic() + node.intervals.heartbeat)
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
