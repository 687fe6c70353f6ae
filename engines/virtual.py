"""The virtual engine: one average or a program on the simulated network, with its faults."""

import time
from collections.abc import Mapping, Sequence

from ..agents.events import NodeEvent
from ..agents.rounds.call import Call
from ..agents.runtime.ending import Ending
from ..agents.settings import AgentSettings
from ..coordinator.collect.driver import WRITE_EVERY
from ..coordinator.collect.sink import Sink
from ..network.protocol.events import Event
from ..network.protocol.ledger import Line
from .endings import too_late
from .experiment import Experiment, ProgressReporter
from .scenario import Crash, Fault, Join
from .timeline import seldom_collecting
from .virtual_driver import VirtualPrograms
from .virtual_network import Host, VirtualNetwork
from .watching import Watcher

_PEERS = 3
_LOOK_AGAIN = 0.05


class _Batched:
    """Telemetry comes a frame at a time, and calling every sink for each would be slow."""

    def __init__(self, sinks: Sequence[Sink]) -> None:
        self._sinks = sinks
        self._events: list[Event] = []
        self._counts: dict[str, tuple[Line, ...]] = {}
        self._flushed_at = time.monotonic()

    def write(self, events: Sequence[Event], counts: Mapping[str, tuple[Line, ...]]) -> None:
        self._events += events
        self._counts.update(counts)
        if time.monotonic() - self._flushed_at >= WRITE_EVERY:
            self.flush()

    def flush(self) -> None:
        for sink in self._sinks:
            sink.write(self._events, self._counts)
        self._events, self._counts, self._flushed_at = [], {}, time.monotonic()


def _start_late(
    network: VirtualNetwork, join: Join, settings: AgentSettings, missed: list[Ending]
) -> None:
    """A newcomer waits until there is a swarm, or it might take the place of a founder."""
    if (host := network.hosts[join.agent]).state != "unborn":
        return
    running = [other for other in network.hosts if other.state == "running"]
    late = {other.agent for other in network.scenario.joins}
    if members := [other.address for other in running if other.rosters]:
        if not settings.multicast:
            network.seeds = members[:_PEERS]
        network.start(host, settings.model_copy(update={"create": False}))
    elif any(other.ended_at is None and other.row not in late for other in network.hosts):
        network.at(network.now + _LOOK_AGAIN, _start_late, network, join, settings, missed)
    else:
        missed.append(too_late(join))
        network.schedule_fault(Crash.model_construct(agent=join.agent, time=network.now))


def _add_hosts(network: VirtualNetwork, experiment: Experiment, programs: VirtualPrograms) -> None:
    scenario, positions, settings = experiment.scenario, experiment.positions, experiment.settings

    def average_once(host: Host, finished: Call | None) -> list[NodeEvent] | None:
        if finished is not None or host.node is None:
            return None
        return host.node.submit(Call(positions[[host.row]], positions.shape[1:]))

    founders = scenario.founders(len(positions))
    starts = {row: network.random.uniform(0, scenario.stagger) for row in founders}
    for row in range(len(positions)):
        start = experiment.program and programs.starter(*experiment.program_for([row]))
        network.add(settings, starts.get(row), start or average_once)
    if not settings.multicast:
        troubled = {row for fault in scenario.faults for row in fault.rows}
        founders.sort(key=lambda row: (row in troubled, starts[row]))
        network.seeds = [network.hosts[row].address for row in founders[:_PEERS]]


def run_virtual(
    experiment: Experiment,
    sinks: Sequence[Sink],
    reporter: ProgressReporter,
    watcher: Watcher | None = None,
) -> tuple[list[Ending], list[Fault]]:
    """Returns how the programs ended, and the faults that happened."""
    # `_run` frees the nodes as it returns, so no collection goes over them afterwards.
    with seldom_collecting(len(experiment.positions)):
        return _run(experiment, sinks, reporter, watcher)


def _run(
    experiment: Experiment,
    sinks: Sequence[Sink],
    reporter: ProgressReporter,
    watcher: Watcher | None,
) -> tuple[list[Ending], list[Fault]]:
    scenario, batched, missed = experiment.scenario, _Batched(sinks), list[Ending]()
    network = VirtualNetwork(scenario, experiment.header.seed or 0, [batched] if sinks else [])
    random, rounds = network.random, experiment.round_budget().rounds

    def show() -> None:
        if network.collector:
            reporter.progress(f"{network.collector.progress}, virtual time {network.now:.1f} s")

    with VirtualPrograms(network, watcher) as programs:
        _add_hosts(network, experiment, programs)
        for join in scenario.joins:
            network.at(join.time, _start_late, network, join, experiment.settings, missed)
        for fault in scenario.faults:
            network.schedule_fault(fault)
        for host in network.hosts:
            if random.random() < scenario.crash_rate:
                network.schedule_fault(Crash(agent=host.row, round=random.randint(1, rounds + 1)))
        # Every node ends by its own time-outs, or when its program does.
        network.run(float("inf"), show)
    network.drop_events()
    batched.flush()
    return [*programs.endings().values(), *missed], network.happened
