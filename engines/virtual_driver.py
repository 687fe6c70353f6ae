"""Users' programs on the virtual network: each gets the real `Agent`, on a simulated driver."""

from collections.abc import Callable
from types import TracebackType
from typing import Self

from ..agents.events import NodeEvent
from ..agents.given import Given
from ..agents.rounds.call import Call
from ..agents.runtime.ending import Ending
from ..agents.runtime.program import Program
from ..agents.shared_memory import SharedMemory
from ..errors import DeadbeatError
from ..strategies.base import Floats
from .simulated import SimulatedDriver, SimulatedProcess
from .virtual_loop import VirtualLoop, outside_callers_task
from .virtual_network import Host, HostProgram, VirtualNetwork
from .watching import Tally, Watcher

_LOOK_AGAIN = 0.5


class VirtualDriver(SimulatedDriver):
    """The driver of one host, whose node the network drives."""

    def __init__(
        self, network: VirtualNetwork, host: Host, memory: SharedMemory, tally: Tally | None
    ) -> None:
        assert host.node is not None
        super().__init__(network, host.node, memory, tally)
        self._network, self._host = network, host

    def act(self, action: Callable[[], list[NodeEvent] | None]) -> None:
        self._network.act(self._host, action)
        self._count_sends()


class _HostProcess(SimulatedProcess):
    """A program on its host, with a loop of its own. It also ends if the host crashes."""

    def __init__(
        self,
        driver: VirtualDriver,
        host: Host,
        program: Program,
        position: Floats,
        given: Given,
        on_listening: Callable[[], None],
    ) -> None:
        """`on_listening` is called when nothing but a message can wake the program."""
        self._host, self._on_listening = host, on_listening
        self._loop = VirtualLoop(driver.timeline, self._held_until, self._on_idle)
        super().__init__(driver, self._loop, program, position, given)
        host.on_change, host.on_end = driver.wake, self._on_host_end

    def _on_idle(self) -> None:
        if not self.end_if_stuck() and self.only_listens:
            self._on_listening()

    @property
    def only_listens(self) -> bool:
        is_waiting = self.driver.node.mailbox.waits > 0 and self._loop.is_idle
        return is_waiting and self._host.state == "running"

    @property
    def only_waits_in_a_call(self) -> bool:
        """Whether it has done so for so long that no frame can be on its way."""
        node = self._host.node
        if node is None or self._host.state != "running" or node.mailbox.waits:
            return False
        is_stalled = (
            node.calls_made > node.calls_completed and node.waited > node.intervals.patience
        )
        return is_stalled and self._loop.is_idle

    def _held_until(self) -> float:
        return self._host.paused_until

    def _on_host_end(self) -> None:
        self.driver.has_ended = True
        if self._host.is_dead:
            self.finish()
        else:
            self.driver.wake()

    def shut_down(self) -> BaseException | None:
        """Unwind a program that has not ended. Returns any error that was not the program's."""
        self.finish()
        self.driver.has_ended = True
        if self._host.state == "running":
            self._host.state = "vanished"
        assert self._host.node is not None
        self._host.node.abandon(DeadbeatError("the simulation is over"))
        self._loop.shut_down()
        return self.own_error


class VirtualPrograms:
    """Starts programs on hosts, and collects their endings. Run the network inside its block."""

    def __init__(self, network: VirtualNetwork, watcher: Watcher | None = None) -> None:
        self._network, self._watcher, self._outside = network, watcher, outside_callers_task()
        self._processes: dict[int, _HostProcess] = {}
        self._memory = SharedMemory()
        self._is_watching = False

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

    def starter(
        self, program: Program, position: Floats, given: Given | None = None
    ) -> HostProgram:
        """What `VirtualNetwork.add` takes for a host that runs this program."""

        def start(host: Host, finished: Call | None) -> None:
            if finished is None:
                tally = self._watcher and self._watcher.follow([host.row])
                driver = VirtualDriver(self._network, host, self._memory, tally)
                process = _HostProcess(
                    driver, host, program, position, given or Given(), self._watch
                )
                self._processes[host.row] = process
            elif tally := self._processes[host.row].driver.tally:
                tally.add(finished.number, finished.sent)

        return start

    def _watch(self) -> None:
        if not self._is_watching:
            self._is_watching = True
            self._network.at(self._network.now + _LOOK_AGAIN, self._look_for_deadlock)

    def _look_for_deadlock(self) -> None:
        """Heartbeats would keep a swarm running for ever in which all wait for a message."""
        network, self._is_watching = self._network, False
        listening = [each for each in self._processes.values() if each.only_listens]
        nodes = [host.node for host in network.hosts if host.ended_at is None]
        stalled = [each for each in self._processes.values() if each.only_waits_in_a_call]
        is_settled = len(listening) + len(stalled) == len(nodes) and all(
            node and node.has_delivered and node.roster and node.roster.size == len(nodes)
            for node in nodes
        )
        if is_settled and all((each.time or 0) < network.now for each in network.scenario.faults):
            for process in listening:
                process.end_wait_for_messages()
        elif listening:
            self._watch()

    def cancel(self, host: Host) -> bool:
        """What SIGTERM does to a live agent. False if its program has already ended."""
        process = self._processes[host.row]
        return process.ending is None and process.task.cancel()

    def endings(self) -> dict[int, Ending]:
        """By row. A host that crashed before its program ended has none."""
        return {row: each.ending for row, each in self._processes.items() if each.ending}
