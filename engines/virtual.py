"""The virtual engine: one average on the simulated network, with the faults of a scenario."""

from collections.abc import Mapping, Sequence

from ..agents.call import Call
from ..coordinator.observer import Sink
from ..network.facts import Fact
from ..network.ledger import Line
from .experiment import Audience, Experiment
from .scenario import Crash
from .virtual_network import Host, VirtualNetwork

_FACTS_PER_WRITE = 2000


class _Batched:
    """Telemetry comes a frame at a time, and a transaction for each would be slow."""

    def __init__(self, sinks: Sequence[Sink]) -> None:
        self._sinks = sinks
        self._facts: list[Fact] = []
        self._counts: dict[str, tuple[Line, ...]] = {}

    def write(self, facts: Sequence[Fact], counts: Mapping[str, tuple[Line, ...]]) -> None:
        self._facts += facts
        self._counts.update(counts)
        if len(self._facts) >= _FACTS_PER_WRITE:
            self.flush()

    def flush(self) -> None:
        for sink in self._sinks:
            sink.write(self._facts, self._counts)
        self._facts, self._counts = [], {}


def run_virtual(experiment: Experiment, sinks: Sequence[Sink], audience: Audience) -> None:
    scenario, positions, batched = experiment.scenario, experiment.positions, _Batched(sinks)
    simulation = VirtualNetwork(scenario, experiment.header.seed or 0, [batched])
    random, rounds = simulation.random, experiment.horizon().rounds

    def average_once(host: Host, finished: Call | None) -> None:
        if finished is None and host.node is not None:
            host.node.submit(Call(positions[host.row : host.row + 1].copy(), positions.shape[1:]))

    def show() -> None:
        if simulation.recorder:
            audience.progress(
                f"{simulation.recorder.progress}, virtual time {simulation.now:.1f} s"
            )

    for _ in positions:
        simulation.add(experiment.settings, random.uniform(0, scenario.stagger), average_once)
    for fault in scenario.faults:
        simulation.stage(fault)
    for row in range(len(positions)):
        if random.random() < scenario.crash_rate:
            simulation.stage(Crash(agent=row, round=random.randint(1, rounds + 1)))
    # Every node ends by its own time-outs.
    simulation.run(float("inf"), show)
    batched.flush()
