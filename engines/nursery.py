"""A fresh process that warms up once, then forks the agent processes of a live run.

Starting afresh keeps the caller's threads, sockets and `__main__` out of the agents. Standard input
carries the job and then stays open as a lifeline: when it closes, however that comes about, every
process here ends.
"""

import asyncio
import contextlib
import ctypes
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from ..agents.loop_driver import LoopDriver
from ..agents.once import average_once
from ..agents.settings import AgentSettings
from ..coordinator.record import Record
from ..errors import DeadbeatError
from ..network.children import from_caller, own_pipes, start_child
from ..network.messages import Contact
from ..strategies.base import Floats
from ..wording import named
from .experiment import Logged, prepare
from .virtual import run_virtual

_PR_SET_PDEATHSIG = 1
_WORTH_A_REHEARSAL = 4


class Brood(NamedTuple):
    """The agents of one process. They get names and positions, and find the rest out."""

    rows: list[int]
    positions: Floats
    crash_before: int | None = None


class Job(NamedTuple):
    settings: AgentSettings
    """With no peers, the first process started is the one that the others greet."""
    broods: list[Brood]
    watchers: tuple[Contact, ...]

    def greeting(self, address: str) -> "Job":
        """The same job with this peer, unless it has one."""
        peers = self.settings.peers or (address,)
        return self._replace(settings=self.settings.model_copy(update={"peers": peers}))


class Nursery:
    """The caller's end."""

    def __init__(self, job: Job) -> None:
        self._process = start_child(__name__)
        assert self._process.stdin is not None
        try:
            with contextlib.suppress(BrokenPipeError):
                pickle.dump(job, self._process.stdin)
                self._process.stdin.flush()
        except BaseException:
            self.stop()
            raise

    def first_address(self) -> str:
        """Waits until the first process listens."""
        assert self._process.stdout is not None
        address = self._process.stdout.readline().decode().strip()
        if not address:
            raise DeadbeatError("the agents' process ended before it could listen")
        return address

    @property
    def is_over(self) -> bool:
        return self._process.poll() is not None

    def stop(self) -> None:
        for pipe in self._process.stdin, self._process.stdout:
            with contextlib.suppress(OSError):
                if pipe is not None:
                    pipe.close()
        try:
            self._process.wait(5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class Nurseries:
    """All of a job's processes on this host."""

    def __init__(self) -> None:
        self._started: list[Nursery] = []

    def start(self, job: Job) -> str:
        """Returns the address of the first process, once that listens."""
        # Where there is no fork, each process is a nursery of one.
        first, *rest = [job.broods] if hasattr(os, "fork") else [[brood] for brood in job.broods]
        self._started.append(Nursery(job._replace(broods=first)))
        address = self._started[0].first_address()
        for broods in rest:
            self._started.append(Nursery(job.greeting(address)._replace(broods=broods)))
        return address

    @property
    def are_over(self) -> bool:
        return bool(self._started) and all(nursery.is_over for nursery in self._started)

    def close(self) -> None:
        while self._started:
            self._started.pop().stop()


def _on_lifeline_cut(lifeline: int, action: Callable[[], None]) -> None:
    def wait() -> None:
        os.read(lifeline, 1)
        action()

    threading.Thread(target=wait, name="lifeline", daemon=True).start()


def _be_agents(job: Job, brood: Brood, lifeline: int, announce: int | None) -> NoReturn:
    status, driver = 1, None
    try:
        _on_lifeline_cut(lifeline, lambda: os._exit(1))
        driver = LoopDriver(job.settings, [str(row) for row in brood.rows], lambda _: None)
        if announce is not None:
            os.write(announce, f"{driver.endpoint.address}\n".encode())
        driver.node.journal.hear_of(job.watchers)
        driver.node.calls.stop_before = brood.crash_before
        asyncio.run(average_once(driver, brood.positions, lambda _: None))
        status = 0
    except DeadbeatError as error:
        if driver is None or error is not driver.node.error:  # else the coordinator has it
            print(f"error: agent {brood.rows[0]}: {error}", file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    sys.stdout.flush()
    os._exit(status)


def _fork(job: Job, brood: Brood, lifeline: int, announce: int | None) -> int:
    child = os.fork()
    if child == 0:
        if sys.platform == "linux":  # a stopped process cannot watch its lifeline
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        _be_agents(job, brood, lifeline, announce)
    return child


def _warm_up(job: Job) -> None:
    """Do once what every child would otherwise do for itself."""
    settings = job.settings
    if len(job.broods) > _WORTH_A_REHEARSAL:
        _rehearse()
    strategy = settings.strategy.build(settings.agents or 1)
    with contextlib.suppress(DeadbeatError):  # the agents will meet it too, and report it
        rounds = strategy.rounds(settings.tolerance or strategy.default_tolerance)
        for t in range(min(rounds or 0, 32)):
            strategy.links(t)
    gc.freeze()


def _rehearse() -> None:
    """A small virtual swarm builds every schema, and loads and specialises the code agents run."""
    experiment = prepare(np.ones((9, 1)), {"engine": "virtual", "seed": 0})
    run_virtual(experiment, [Record(experiment.header)], Logged())
    asyncio.run(asyncio.sleep(0))


def main() -> None:
    source, sink = own_pipes()
    lifeline, announce = source.fileno(), sink.fileno()
    job: Job = from_caller(source)
    _warm_up(job)
    if len(job.broods) == 1:
        _be_agents(job, job.broods[0], lifeline, announce)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the caller ignores it, `os.wait` would fail
    reader, writer = os.pipe()
    children = {_fork(job, job.broods[0], lifeline, writer)}
    os.close(writer)
    line = os.read(reader, 1024)
    with contextlib.suppress(BrokenPipeError):
        os.write(announce, line or b"\n")
    job = job.greeting(line.decode().strip())

    def kill_all() -> None:
        for child in tuple(children):
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)

    try:
        for brood in job.broods[1:] if line else ():
            children.add(_fork(job, brood, lifeline, None))
    except OSError as error:
        cure = f"try a lower {named('processes')}"
        print(f"error: cannot start a process ({error.strerror}): {cure}", file=sys.stderr)
        kill_all()
    _on_lifeline_cut(lifeline, kill_all)
    while children:
        children.discard(os.wait()[0])
    os._exit(0)
