"""One process of a live run, from its job to its exit.

It ends as any Python process does: threads are joined, exit handlers run and files are flushed.
If the *parent pipe* closes first, the run was stopped or its caller has died. The programs are then
cancelled, and whatever is left after `STOP_SECONDS` is killed.
"""

import contextlib
import os
import signal
import sys
import threading
import time
from typing import NamedTuple, NoReturn

from ..agents.given import Given
from ..agents.runtime.ending import Ending
from ..agents.runtime.one_average import average_once
from ..agents.runtime.socket_driver import SocketDriver
from ..agents.settings import AgentSettings
from ..errors import DeadbeatError, StoppedError
from ..network.protocol.messages import Contact
from ..strategies.base import Floats
from .endings import write_ending
from .sent_given import SentGiven
from .sent_program import SentProgram

STOP_SECONDS = 5.0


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
    program: SentProgram | None = None
    """Without one, the agents take one average."""
    given: SentGiven = SentGiven()

    @property
    def runs_users_code(self) -> bool:
        """If not, its processes have nothing to finish, and end at once."""
        return self.program is not None or self.settings.strategy.is_custom

    def with_peer(self, address: str) -> "Job":
        """The same job with this peer, unless it has one."""
        peers = self.settings.peers or (address,)
        return self._replace(settings=self.settings.model_copy(update={"peers": peers}))


class Pipes(NamedTuple):
    """The descriptors that an agent's process inherits."""

    parent: int
    endings: int
    announce: int | None
    """Where to write its address, if it is the first."""


def kill_all() -> NoReturn:
    """`start_child` gave the server its own process group, which holds programs' workers too."""
    if sys.platform != "win32":
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


class ParentWatch(threading.Thread):
    """Stops this process when the parent pipe closes, and soon after kills all of the run's."""

    def __init__(self, job: Job, parent_pipe: int, *, has_agents: bool) -> None:
        super().__init__(name="parent pipe", daemon=True)
        self._is_patient, self._pipe = job.runs_users_code, parent_pipe
        self.has_agents = has_agents
        """Once they have ended, a signal would only cut the process's exit short."""
        self.has_closed = False
        self.start()

    def run(self) -> None:
        os.read(self._pipe, 1)
        self.has_closed = True
        if self._is_patient:
            for _ in range(2):  # the second signal interrupts a program that does not await
                if self.has_agents:
                    _terminate_main_thread()
                time.sleep(STOP_SECONDS / 2)
        kill_all()


def _terminate_main_thread() -> None:
    if sys.platform == "win32":  # where `os.kill` would run no handler
        signal.raise_signal(signal.SIGTERM)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)


def run_agents(job: Job, spec: ProcessSpec, pipes: Pipes) -> NoReturn:
    watch, status = ParentWatch(job, pipes.parent, has_agents=True), 1
    try:
        if job.program is None:
            status = _average(job, spec, pipes)
        else:
            status = _run_program(job, job.program, spec, pipes)
    except DeadbeatError as error:
        if not (watch.has_closed and isinstance(error, StoppedError)):
            print(f"error: agent {spec.rows[0]}: {error}", file=sys.stderr)
    finally:
        watch.has_agents = False
    if job.runs_users_code:
        sys.exit(status)
    os._exit(status)  # Python's exit would copy most of the pages that are shared with the server


def _prepare(driver: SocketDriver, job: Job, spec: ProcessSpec, announce: int | None) -> None:
    if announce is not None:
        os.write(announce, f"{driver.endpoint.address}\n".encode())
    driver.node.report_to(job.coordinators)
    driver.node.stop_before(spec.crash_before)


def _average(job: Job, spec: ProcessSpec, pipes: Pipes) -> int:
    """The process's agents share one node."""
    driver = SocketDriver(job.settings, [str(row) for row in spec.rows], lambda _: None)
    _prepare(driver, job, spec, pipes.announce)
    try:
        average_once(driver, spec.positions, lambda _: None)
    except DeadbeatError as error:
        if error is not driver.node.error:  # else it is in the record
            raise
        return 1
    return 0


def _run_program(job: Job, sent: SentProgram, spec: ProcessSpec, pipes: Pipes) -> int:
    """Each call of the program has a node of its own, since it leaves by itself."""
    import asyncio

    from ..agents.runtime.asyncio_driver import AsyncioDriver
    from ..agents.runtime.main import run_programs
    from ..agents.runtime.program import Program
    from .load_program import load_program

    def report(ending: Ending) -> None:
        with contextlib.suppress(BrokenPipeError):  # the caller has died
            write_ending(pipes.endings, ending)

    if job.given.given.vectorized:
        groups, positions = [spec.rows], spec.positions[None]
    else:
        groups, positions = [[row] for row in spec.rows], spec.positions
    programs = [load_program(sent, job.given, rows) for rows in groups]
    agents: list[tuple[Program, AsyncioDriver, Floats, Given]] = []
    for (program, given), rows, position in zip(programs, groups, positions, strict=True):
        driver = AsyncioDriver.open(job.settings, [str(row) for row in rows], lambda _: None)
        _prepare(driver, job, spec, None if agents else pipes.announce)
        job = job.with_peer(driver.endpoint.address)
        agents.append((program, driver, position.copy(), given))
    asyncio.run(run_programs(agents, report))
    return 0
