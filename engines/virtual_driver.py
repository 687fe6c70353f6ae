"""Users' programs on the virtual network: each gets the real `Agent`, on a simulated driver."""

import asyncio
from collections.abc import Callable
from types import TracebackType
from typing import Self

from ..agents.events import NodeEvent
from ..agents.rounds.call import Call
from ..agents.runtime.program import Ending, Program, run_program
from ..agents.shared_memory import SharedMemory
from ..errors import DeadbeatError, InputError
from ..strategies.base import Floats
from .virtual_loop import VirtualLoop, outside_callers_task
from .virtual_network import Host, HostProgram, VirtualNetwork

_STUCK = (
    "the program waits for something that no timer or call can bring: the virtual engine has no "
    "threads or sockets, and each agent has an event loop of its own"
)


class VirtualDriver:
    """The `AsyncDriver` of one host, whose node the network drives."""

    is_inherited = False

    def __init__(self, network: VirtualNetwork, host: Host, memory: SharedMemory) -> None:
        assert host.node is not None
        self.shared_memory: SharedMemory | None = memory
        self._network, self._host, self.node = network, host, host.node
        self.waiters: dict[asyncio.Future[None], Callable[[], bool]] = {}

    @property
    def error(self) -> Exception:
        return self.node.error or InputError("this agent has left the swarm")

    def act(self, action: Callable[[], list[NodeEvent] | None]) -> None:
        self._network.act(self._host, action)

    def wake(self) -> None:
        for future, is_met in self.waiters.items():
            if (self._host.state != "running" or is_met()) and not future.done():
                future.set_result(None)

    async def until(self, is_met: Callable[[], bool]) -> None:
        if self._host.state != "running" or is_met():
            return await asyncio.sleep(0)
        future = asyncio.get_running_loop().create_future()
        self.waiters[future] = is_met
        try:
            await future
        finally:
            del self.waiters[future]

    def follow_caller(self) -> None:
        """A host has only one loop."""

    def close(self, *, hurry: bool = False) -> None:
        """The host exits by itself once its node has closed."""

    async def aclose(self) -> None:
        """As `close`."""


class _Process:
    """A program on its host. The network runs on until it has ended, or the host has crashed."""

    def __init__(
        self,
        network: VirtualNetwork,
        host: Host,
        program: Program,
        position: Floats,
        memory: SharedMemory,
    ) -> None:
        self._network, self._host = network, host
        self._driver = driver = VirtualDriver(network, host, memory)
        self._loop = VirtualLoop(network, host, self._on_idle)
        self.task = self._loop.create_task(run_program(program, driver, position, self._on_end))
        self.task.add_done_callback(self._on_done)
        self._is_over = False
        self.ending: Ending | None = None
        host.on_change = self._on_change
        network.unfinished += 1

    def _on_change(self) -> None:
        if self._host.is_dead:
            self._finish()
        else:
            self._driver.wake()

    def _on_end(self, ending: Ending) -> None:
        if not self._is_over:
            self.ending = self.ending or ending

    def _on_idle(self) -> None:
        if not self._is_over and not self._driver.waiters:
            driver, error = self._driver, DeadbeatError(_STUCK)
            driver.act(lambda: driver.node.report_ending(None, error))
            self._on_end(Ending(driver.node.me.label(0), error=error))
            self.task.cancel()

    def _on_done(self, task: asyncio.Task[None]) -> None:
        self._loop.cancel_tasks()
        self._finish()

    def _finish(self) -> None:
        self._network.unfinished -= not self._is_over
        self._is_over = True

    def shut_down(self) -> BaseException | None:
        """Unwind a program that has not ended. Returns any error that was not the program's."""
        self._finish()
        if self._host.state == "running":
            self._host.state = "vanished"
        self._driver.node.abandon(DeadbeatError("the simulation is over"))
        self._loop.shut_down()
        return self.task.exception() if self.task.done() and not self.task.cancelled() else None


class VirtualPrograms:
    """Starts programs on hosts, and collects their endings. Run the network inside its block."""

    def __init__(self, network: VirtualNetwork) -> None:
        self._network, self._outside = network, outside_callers_task()
        self._processes: dict[int, _Process] = {}
        self._memory = SharedMemory()

    def __enter__(self) -> Self:
        self._outside.__enter__()
        return self

    def __exit__(self, _: object, raised: BaseException | None, __: TracebackType | None) -> None:
        try:
            errors = [error for each in self._processes.values() if (error := each.shut_down())]
        finally:
            self._outside.__exit__(None, None, None)
        if errors and raised is None:
            raise errors[0]

    def starter(self, program: Program, position: Floats) -> HostProgram:
        """What `VirtualNetwork.add` takes for a host that runs this program."""

        def start(host: Host, finished: Call | None) -> None:
            if finished is None:
                process = _Process(self._network, host, program, position, self._memory)
                self._processes[host.row] = process

        return start

    def cancel(self, host: Host) -> bool:
        """What SIGTERM does to a live agent. False if its program has already ended."""
        process = self._processes[host.row]
        return process.ending is None and process.task.cancel()

    def endings(self) -> dict[int, Ending]:
        """By row. A host that crashed before its program ended has none."""
        return {row: each.ending for row, each in self._processes.items() if each.ending}
