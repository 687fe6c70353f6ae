"""A process that warms up once, then forks the agent processes of a live run.

It is a fresh interpreter, to keep the caller's threads, data and `__main__` out of the agents. Only
a caller that has none of those forks it instead.

Standard input carries the job and then stays open: it is the *parent pipe*. When it closes, as it
does if the caller dies, the server, the agents and their workers all end (agent_process.py).
Standard output carries the first process's address, and then how each agent's program ended.
"""

import contextlib
import ctypes
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from importlib import import_module

import numpy as np

from ..coordinator.record.model import Record
from ..errors import DeadbeatError
from ..network.protocol.events import EVENTS
from ..network.protocol.messages import TYPES
from ..subprocesses import can_fork, from_caller, own_pipes, start_child
from ..wording import option_name
from .agent_process import (
    STOP_SECONDS,
    Job,
    ParentWatch,
    Pipes,
    ProcessSpec,
    kill_all,
    run_agents,
)
from .endings import read_endings
from .experiment import LogReporter, prepare

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_FEWEST_TO_WARM = 5
_LAST_READ_SECONDS = 2
_FOR_PROGRAMS = "deadbeat.agents.runtime.main"


class ForkServer:
    """The caller's handle on one fork server."""

    def __init__(self, endings: list[bytes], *, by_fork: bool = False) -> None:
        self._process, self._address = start_child(__name__, by_fork=by_fork), Future[str]()
        self._was_stopped = False
        self._reader = threading.Thread(target=self._read, args=(endings,), daemon=True)
        self._reader.start()

    def send(self, job: Job) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):  # it has died, which `first_address` reports
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()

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

    def ask_to_stop(self) -> None:
        assert self._process.stdin is not None
        self._was_stopped = not self.is_over
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def wait(self, until: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(until - time.monotonic())

    def kill(self) -> None:
        """End what is left of a server that was stopped, with its programs' workers."""
        if self._was_stopped and sys.platform != "win32":
            with contextlib.suppress(OSError):  # nothing is left
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._reader.join(_LAST_READ_SECONDS)  # a program's own child may keep the pipe open


class AgentProcesses:
    """All of a job's processes on this host."""

    def __init__(self) -> None:
        self._started: list[ForkServer] = []
        self._spare: ForkServer | None = None
        self.endings: list[bytes] = []
        """Pickled. They are all here after `close`."""

    def fork_now(self) -> None:
        """Make the first server a fork of this process, on the terms of `start_child`."""
        self._spare = self._new_server(by_fork=True)

    def _new_server(self, *, by_fork: bool = False) -> ForkServer:
        self._started.append(ForkServer(self.endings, by_fork=by_fork))
        return self._started[-1]

    def start(self, job: Job) -> str:
        """Returns the address of the first process, once that listens."""
        # Without a safe fork, each process is a server that runs its agents itself.
        first, *rest = [job.specs] if can_fork() else [[spec] for spec in job.specs]
        server, self._spare = self._spare or self._new_server(), None
        server.send(job._replace(specs=first))
        address = server.first_address()
        for specs in rest:
            self._new_server().send(job.with_peer(address)._replace(specs=specs))
        return address

    @property
    def are_over(self) -> bool:
        return bool(self._started) and all(server.is_over for server in self._started)

    def close(self) -> None:
        """Stop any that still run. A second Ctrl-C cuts the wait for them short."""
        servers, self._started = self._started, []
        until = time.monotonic() + STOP_SECONDS
        try:
            for server in servers:
                server.ask_to_stop()
            for server in servers:
                server.wait(until)
        finally:
            for server in servers:
                server.kill()


def _fork(job: Job, spec: ProcessSpec, pipes: Pipes) -> int:
    child = os.fork()
    if child == 0:
        if _prctl:  # a stopped process cannot watch the parent pipe
            _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        run_agents(job, spec, pipes)
    return child


def _warm_up(job: Job) -> None:
    """Do once what every child would otherwise do for itself."""
    settings = job.settings
    if len(job.specs) >= _FEWEST_TO_WARM:
        _warm_imports()
    if job.program is not None and len(job.specs) > 1:
        for library in _FOR_PROGRAMS, "numpy.random", *job.program.libraries:
            with contextlib.suppress(Exception):  # the agents will meet it too, and report it
                import_module(library)
    with contextlib.suppress(DeadbeatError):  # the agents will meet it too, and report it
        strategy = settings.strategy.build(settings.agents or 1)
        rounds = strategy.rounds(settings.tolerance or strategy.default_tolerance)
        for t in range(min(rounds or 0, 32)):
            strategy.links(t)
    gc.freeze()


def _warm_imports() -> None:
    """Build every schema. A small virtual swarm then loads and specialises what agents run."""
    from .virtual import run_virtual

    for model in *EVENTS, *TYPES:
        model.model_rebuild()
    experiment = prepare(np.ones((9, 1)), {"engine": "virtual", "seed": 0})
    run_virtual(experiment, [Record(experiment.header)], LogReporter())


def main() -> None:
    source, sink = own_pipes()
    parent_pipe, announce = source.fileno(), sink.fileno()
    pipes = Pipes(parent_pipe, announce, None)
    job: Job = from_caller(source)
    _warm_up(job)
    if not can_fork():
        run_agents(job, job.specs[0], pipes._replace(announce=announce))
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
        kill_all()
    watch = ParentWatch(job, parent_pipe, has_agents=False)
    while children:
        children.discard(os.wait()[0])
    if watch.has_closed:
        kill_all()
    os._exit(0)
