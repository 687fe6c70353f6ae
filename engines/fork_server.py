"""A fresh process that warms up once, then forks the agent processes of a live run.

A fresh interpreter keeps the caller's threads, sockets and `__main__` out of the agents. Standard
input carries the job and then stays open: it is the *parent pipe*. When it closes, as it does if
the caller dies, the server, the agents and their workers all end. Standard output carries the first
process's address, and then how each agent's program ended.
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
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..agents.api import Agent
from ..agents.runtime.asyncio_driver import AsyncioDriver
from ..agents.runtime.main import average_once, run_programs
from ..agents.runtime.program import Program
from ..agents.settings import AgentSettings
from ..coordinator.record.model import Record
from ..errors import DeadbeatError
from ..network.protocol.messages import Contact
from ..strategies.base import Floats
from ..subprocesses import can_fork, from_caller, own_pipes, start_child
from ..wording import option_name
from .endings import read_endings, write_ending
from .experiment import LogReporter, prepare
from .virtual import run_virtual

_PR_SET_PDEATHSIG = 1
_FEWEST_TO_WARM = 5
_LAST_READ_SECONDS = 2


class ProcessSpec(NamedTuple):
    """The agents of one process. Each is named after its row; the swarm gives it an index."""

    rows: list[int]
    positions: Floats
    crash_before: int | None = None
    """The round, from 0, before which the process kills itself."""


class Job(NamedTuple):
    """What a fork server is sent: the processes to start, and where they report."""

    settings: AgentSettings
    """With no peers, the first process started is the one that the others contact."""
    specs: list[ProcessSpec]
    coordinators: tuple[Contact, ...]
    program: bytes | None = None
    """Pickled. Without one, the agents take one average."""

    def with_peer(self, address: str) -> "Job":
        """The same job with this peer, unless it has one."""
        peers = self.settings.peers or (address,)
        return self._replace(settings=self.settings.model_copy(update={"peers": peers}))


class ForkServer:
    """The caller's handle on one fork server."""

    def __init__(self, job: Job, endings: list[bytes]) -> None:
        self._process, self._address = start_child(__name__), Future[str]()
        self._reader = threading.Thread(target=self._read, args=(endings,), daemon=True)
        self._reader.start()
        assert self._process.stdin is not None
        try:
            with contextlib.suppress(OSError):  # it has died, which `first_address` reports
                pickle.dump(job, self._process.stdin)
                self._process.stdin.flush()
        except BaseException:
            self.stop()
            raise

    def _read(self, endings: list[bytes]) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as pipe:
            self._address.set_result(pipe.readline().decode().strip())
            for ending in read_endings(pipe):
                endings.append(ending)

    def first_address(self) -> str:
        """Waits until the first process listens."""
        if not (address := self._address.result()):
            raise DeadbeatError("the agents' process ended before it could listen")
        return address

    @property
    def is_over(self) -> bool:
        return self._process.poll() is not None

    def stop(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        try:
            self._process.wait(5)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._reader.join(_LAST_READ_SECONDS)  # a program's own child may keep the pipe open


class AgentProcesses:
    """All of a job's processes on this host."""

    def __init__(self) -> None:
        self._started: list[ForkServer] = []
        self.endings: list[bytes] = []
        """Pickled. They are all here after `close`."""

    def start(self, job: Job) -> str:
        """Returns the address of the first process, once that listens."""
        # Without a safe fork, each process is a server that runs its agents itself.
        first, *rest = [job.specs] if can_fork() else [[spec] for spec in job.specs]
        self._started.append(ForkServer(job._replace(specs=first), self.endings))
        address = self._started[-1].first_address()
        for specs in rest:
            part = job.with_peer(address)._replace(specs=specs)
            self._started.append(ForkServer(part, self.endings))
        return address

    @property
    def are_over(self) -> bool:
        return bool(self._started) and all(server.is_over for server in self._started)

    def close(self) -> None:
        while self._started:
            self._started.pop().stop()


def _end_all() -> NoReturn:
    """`start_child` gave the server its own process group, which holds programs' workers too."""
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _end_all_when_closed(parent_pipe: int) -> None:
    def wait() -> None:
        os.read(parent_pipe, 1)
        _end_all()

    threading.Thread(target=wait, name="parent pipe", daemon=True).start()


class _Pipes(NamedTuple):
    """The descriptors that an agent's process inherits."""

    parent: int
    endings: int
    announce: int | None
    """Where to write its address, if it is the first."""


def _prepare(driver: AsyncioDriver, job: Job, spec: ProcessSpec, announce: int | None) -> None:
    if announce is not None:
        os.write(announce, f"{driver.endpoint.address}\n".encode())
    driver.node.telemetry.hear_of(job.coordinators)
    driver.node.calls.stop_before = spec.crash_before


def _average(job: Job, spec: ProcessSpec, pipes: _Pipes) -> int:
    """The process's agents share one node."""
    driver = AsyncioDriver(job.settings, [str(row) for row in spec.rows], lambda _: None)
    _prepare(driver, job, spec, pipes.announce)
    try:
        asyncio.run(average_once(driver, spec.positions, lambda _: None))
    except DeadbeatError as error:
        if error is not driver.node.error:  # else it is in the record
            raise
        return 1
    return 0


def _run_program(job: Job, pickled: bytes, spec: ProcessSpec, pipes: _Pipes) -> int:
    """Each agent has a node of its own, since it makes its own calls and leaves by itself."""

    async def program(agent: Agent, position: Floats) -> Any:
        return await pickle.loads(pickled)(agent, position)  # a missing library is its failure

    np.random.seed()  # or all forks of one server would draw the same numbers
    agents: list[tuple[Program, AsyncioDriver, Floats]] = []
    for row, position in zip(spec.rows, spec.positions, strict=True):
        driver = AsyncioDriver.open(job.settings, [str(row)], lambda _: None)
        _prepare(driver, job, spec, None if agents else pipes.announce)
        job = job.with_peer(driver.endpoint.address)
        agents.append((program, driver, position.copy()))
    asyncio.run(run_programs(agents, partial(write_ending, pipes.endings)))
    return 0


def _run_agents(job: Job, spec: ProcessSpec, pipes: _Pipes) -> NoReturn:
    status = 1
    try:
        _end_all_when_closed(pipes.parent)
        if job.program is None:
            status = _average(job, spec, pipes)
        else:
            status = _run_program(job, job.program, spec, pipes)
    except DeadbeatError as error:
        print(f"error: agent {spec.rows[0]}: {error}", file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    # Python ends daemonic workers at exit, but `os._exit` skips that.
    if multiprocessing := sys.modules.get("multiprocessing"):
        for worker in multiprocessing.active_children():
            if worker.daemon:
                worker.terminate()
    sys.stdout.flush()
    os._exit(status)


def _fork(job: Job, spec: ProcessSpec, pipes: _Pipes) -> int:
    child = os.fork()
    if child == 0:
        if sys.platform == "linux":  # a stopped process cannot watch the parent pipe
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        _run_agents(job, spec, pipes)
    return child


def _warm_up(job: Job) -> None:
    """Do once what every child would otherwise do for itself."""
    settings = job.settings
    if len(job.specs) >= _FEWEST_TO_WARM:
        _warm_imports()
    if job.program is not None:
        with contextlib.suppress(Exception):  # for its imports; the agents report any error
            pickle.loads(job.program)
    with contextlib.suppress(DeadbeatError):  # the agents will meet it too, and report it
        strategy = settings.strategy.build(settings.agents or 1)
        rounds = strategy.rounds(settings.tolerance or strategy.default_tolerance)
        for t in range(min(rounds or 0, 32)):
            strategy.links(t)
    gc.freeze()


def _warm_imports() -> None:
    """A small virtual swarm builds every schema, and loads and specialises the code agents run."""
    experiment = prepare(np.ones((9, 1)), {"engine": "virtual", "seed": 0})
    run_virtual(experiment, [Record(experiment.header)], LogReporter())
    asyncio.run(asyncio.sleep(0))


def main() -> None:
    source, sink = own_pipes()
    parent_pipe, announce = source.fileno(), sink.fileno()
    pipes = _Pipes(parent_pipe, announce, None)
    job: Job = from_caller(source)
    _warm_up(job)
    if len(job.specs) == 1:
        _run_agents(job, job.specs[0], pipes._replace(announce=announce))
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if the caller ignores it, `os.wait` would fail
    reader, writer = os.pipe()
    children = {_fork(job, job.specs[0], pipes._replace(announce=writer))}
    os.close(writer)
    line = os.read(reader, 1024)
    with contextlib.suppress(BrokenPipeError):
        os.write(announce, line or b"\n")
    job = job.with_peer(line.decode().strip())
    try:
        for spec in job.specs[1:] if line else ():
            children.add(_fork(job, spec, pipes))
    except OSError as error:
        cure = f"try a lower {option_name('processes')}"
        print(f"error: cannot start a process ({error.strerror}): {cure}", file=sys.stderr)
        _end_all()
    _end_all_when_closed(parent_pipe)
    while children:
        children.discard(os.wait()[0])
    os._exit(0)
