"""Random fault schedules on the virtual network, judged by the promises. A seed replays one."""

from random import Random
from typing import NamedTuple

import numpy as np

from ..agents.call import Call
from ..agents.settings import AgentSettings
from ..coordinator.record import Header, Record
from ..coordinator.verdict import Verdict
from ..engines.scenario import Crash, Fault, Partition, Pause, Scenario
from ..engines.virtual_network import Host, VirtualNetwork
from ..strategies.spec import StrategySpec
from .promises import Answer, Fate, broken_promises

_TIMEOUT, _PATIENCE = 60.0, 4.0
_LATEST_FAULT = 6.0
_WORK = 6 * _PATIENCE
"""Time for noticing faults and for the calls themselves, before a time-out starts to run."""


class Trial(NamedTuple):
    seed: int
    story: str
    broken: list[str]
    finished: bool
    """Whether any agent returned a result."""
    recovered: bool
    """Whether a roster changed."""


def _random_fault(random: Random, agents: int, rounds: int) -> Fault:
    by_round = random.random() < 0.6
    time = None if by_round else random.uniform(0, random.choice([1.5, _LATEST_FAULT]))
    step = random.randint(1, rounds + 1) if by_round else None
    # The first to start usually leads, so it is picked more often than the rest.
    agent = random.choice([0, random.randrange(agents), random.randrange(agents)])
    seconds = random.uniform(0, 3 * _PATIENCE)
    kind = random.random()
    if kind < 0.4:
        return Crash(agent=agent, silent=random.random() < 0.5, time=time, round=step)
    if kind < 0.6:
        return Pause(agent=agent, seconds=seconds, time=time, round=step)
    rest = [row for row in range(agents) if row != agent]
    is_one_link = bool(rest) and random.random() < 0.3
    more = [] if is_one_link else random.sample(rest, random.randint(0, len(rest) // 2))
    return Partition(
        agents=(agent, *more),
        others=(random.choice(rest),) if is_one_link else None,
        seconds=random.choice([seconds, None]),
        blocks=random.choice(["both", "in", "out"]),
        time=time,
        round=step,
    )


class _Schedule:
    """One swarm: half take a single average; the rest make several calls, and join and leave."""

    def __init__(self, seed: int) -> None:
        self.random = random = Random(seed)
        self.founders = random.choice([1, 2, 3, 4, 5, 7, 8, 9, 9, 10, 13, 16])
        self.calls = random.choice([None, random.randint(1, 6)])
        self.restless = random.choice([0.2, 0.2, 0.6])
        """The chance that an agent may leave before the last call."""
        name = random.choice(["debruijn", "debruijn", "exponential"])
        self.settings = AgentSettings(
            agents=self.founders,
            strategy=StrategySpec(name=name, degree=random.randint(2, 4)),
            dimension=None if self.calls else 2,
            multicast=random.random() < 0.7,
            timeout=_TIMEOUT,
            patience=_PATIENCE,
        )
        self.network = Scenario(
            delay=random.choice([0.001, 0.02]),
            jitter=random.choice([0, 0.005, 0.1]),
            loss=random.choice([0, 0, 0.05, 0.15]),
            duplication=random.choice([0, 0.1]),
            reordering=random.choice([0, 0.2]),
        )
        self.record = Record(Header(engine="virtual", complete=True)) if seed % 4 == 0 else None
        self.simulation = VirtualNetwork(self.network, seed, [self.record] if self.record else [])
        self.fates: list[Fate] = []
        self.made: list[list[Call]] = []
        self.last_calls: list[int] = []
        for start in sorted(random.uniform(0, 1) for _ in range(self.founders)):
            self._add(start, late=False)
        self.latecomers = random.randint(0, 2) if self.calls else 0
        if not self.settings.multicast:
            self.simulation.seeds = [host.address for host in self.simulation.hosts]
        rounds = self.settings.strategy.build(self.founders).finite_rounds or 0
        self.faults = [
            _random_fault(random, self.founders, rounds) for _ in range(random.randint(0, 4))
        ]
        for fault in self.faults:
            self.simulation.stage(fault)
            for row in fault.rows:
                self.fates[row].struck = True

    def _add(self, start: float, *, late: bool) -> None:
        random, calls = self.random, self.calls or 1
        # A latecomer waits for more agents than there are, so it can only join a running swarm.
        settings = self.settings.model_copy(update={"agents": 99}) if late else self.settings
        host = self.simulation.add(settings, start, self._program)
        self.simulation.quiet_from = max(self.simulation.quiet_from, start)
        host.clock_error = random.choice([0, 0, 0, 3600])
        last = random.randint(1, calls) if random.random() < self.restless else calls
        self.fates.append(Fate(str(host.row), {}, leaves_early=last < calls, joins_late=late))
        self.made.append([])
        self.last_calls.append(last)

    def _program(self, host: Host, finished: Call | None) -> None:
        node, simulation = host.node, self.simulation
        assert node is not None
        # With a founder that is still looking, latecomers could found a second swarm of their own.
        while finished and self.latecomers and not self._is_forming():
            self.latecomers -= 1
            self._add(simulation.now + self.random.uniform(0, 2), late=True)
        if finished is None or (self.calls and finished.number < self.last_calls[host.row]):
            call = Call(np.array([[self.random.uniform(-50, 50), self.random.random()]]), (2,))
            self.made[host.row].append(call)
            thinking = self.random.choice([0, 0.01, 1.0]) if self.calls else 0
            simulation.at(simulation.now + thinking, simulation.act, host, node.submit, call)
        elif self.calls:
            simulation.at(
                simulation.now + self.random.choice([0, 0.002, 0.05]),
                simulation.act,
                host,
                node.leave,
            )

    def _is_forming(self) -> bool:
        founders = self.simulation.hosts[: self.founders]
        return any(host.ended_at is None and not host.rosters for host in founders)

    def play(self) -> None:
        simulation = self.simulation
        # A fault set for a round can strike late, which moves the deadline.
        quiet_from = None
        while quiet_from != simulation.quiet_from:
            quiet_from = simulation.quiet_from
            simulation.run(quiet_from + _TIMEOUT + _WORK)
        for host, fate, made in zip(simulation.hosts, self.fates, self.made, strict=True):
            fate.overdue = host.state == "running"
            fate.rosters = [roster.names for roster in host.rosters]
            if host.node and host.state == "exited":
                fate.status = host.node.error.status if host.node.error else 0
            for call in made:
                fate.inputs[call.number] = call.values[0].tolist()
                if outcome := call.outcome:
                    roster, index = outcome.seat.roster, int(outcome.seat.indices[0])
                    value = outcome.values[0].tolist()
                    fate.answers[call.number] = Answer(roster.digest, roster.names, index, value)

    def judge(self) -> list[str]:
        sound = [fate for fate in self.fates if not fate.struck]
        seated = {name for fate in sound for roster in fate.rosters for name in roster}
        unseen = any(fate.struck and fate.name not in seated for fate in self.fates)
        broken = broken_promises(self.fates, may_not_form=unseen)
        if self.record and not broken and all(fate.status == 0 for fate in self.fates):
            broken += [f"Record: {problem}" for problem in Verdict(self.record).problems]
        return broken

    def story(self) -> str:
        settings = self.settings
        kind = "one average" if self.calls is None else f"{self.calls} calls"
        lines = [
            f"{self.founders} agents, {settings.strategy.summary}, {kind}, "
            + ("multicast" if settings.multicast else "peers"),
            f"network: {self.network.model_dump(exclude_defaults=True)}",
            *(
                f"{type(f).__name__.lower()}: {f.model_dump(exclude_none=True)}"
                for f in self.faults
            ),
        ]
        for host, fate in zip(self.simulation.hosts, self.fates, strict=True):
            sizes = {call: len(answer.members) for call, answer in fate.answers.items()}
            error = (host.node and host.node.error) or "no error"
            when = "" if host.ended_at is None else f" at {host.ended_at:.1f} s"
            lines.append(
                f"agent {fate.name} {host.state}{when}; roster size by call {sizes}; {error}"
            )
        return "\n".join(lines)


def trial(seed: int) -> Trial:
    schedule = _Schedule(seed)
    schedule.play()
    fates = schedule.fates
    return Trial(
        seed,
        schedule.story(),
        schedule.judge(),
        any(fate.answers for fate in fates),
        any(len(set(fate.rosters)) > 1 for fate in fates),
    )
