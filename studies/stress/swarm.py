"""One random swarm on the virtual network, and the programs of its agents."""

from dataclasses import dataclass, field
from math import inf
from random import Random
from typing import Any

import numpy as np

from ...agents.errors import full
from ...agents.events import NodeEvent
from ...agents.rounds.call import Call
from ...agents.settings import AgentSettings
from ...coordinator.record.model import Header, Record
from ...engines.scenario import Scenario
from ...engines.virtual_network import Host, VirtualNetwork
from ...network.protocol.budgets import Limits
from ...strategies.spec import StrategySpec
from .promises import AgentHistory, Answer

TIMEOUT, PATIENCE = 40.0, 4.0
_MOST_HOSTS = 120
_WIDE, _SMALLEST_PIECE, _MOST_IN_PIECES = 24, 32, 12
"""Some small swarms send this many values in pieces, mostly by scatter and gather."""


@dataclass
class Program:
    """What one host's caller does, and has done."""

    joins_late: bool
    calls: list[Call] = field(default_factory=list[Call])
    faulted: bool = False
    leaves: bool = False
    hangs: bool = False
    is_thinking: bool = False


class StressedSwarm:
    """Hosts that make calls until they are told to leave, or until the swarm's last call."""

    _MOST_AGENTS_PER_HOST: tuple[int, ...] = (1, 1, 1, 3)
    _HEADER = Header(engine="virtual", complete=True)

    def __init__(
        self, random: Random, hosts: int, *, one_average: bool = False, has_limits: bool = False
    ) -> None:
        self.random, self.size = random, hosts
        self._most_agents = random.choice(self._MOST_AGENTS_PER_HOST)
        counts = [random.randint(1, self._most_agents) for _ in range(hosts)]
        name = random.choice(["debruijn", "debruijn", "exponential"])
        self.settings = AgentSettings(
            agents=sum(counts),
            strategy=StrategySpec(name=name, degree=random.randint(2, 4)),
            dimension=2 if one_average else None,
            multicast=random.random() < 0.7,
            timeout=TIMEOUT,
            patience=PATIENCE,
            **self._limits(sum(counts)) if has_limits else {},
        )
        self.scenario = Scenario(
            delay=random.choice([0.001, 0.02, 0.05]),
            jitter=random.choice([0, 0.01, 0.1]),
            loss=random.choice([0, 0, 0.1, 0.3]),
            duplication=random.choice([0, 0.1]),
            reordering=random.choice([0, 0.2]),
        )
        is_recorded = random.random() < (0.25 if one_average else 0.05)
        self.record = Record(self._HEADER) if is_recorded else None
        sinks = [self.record] if self.record else []
        seed = random.getrandbits(32)
        self.network = VirtualNetwork(self.scenario, seed, sinks)
        if not one_average and seed % 3:  # in the others, a newcomer may find the swarm full
            self.settings = self.settings.model_copy(update={"spare_places": 3 * _MOST_HOSTS})
        self._width, self._scatters = 2, False
        if seed % 4 == 0 and not one_average and not has_limits and hosts <= _MOST_IN_PIECES:
            self._scatters = seed % 16 > 0
            self._width = _WIDE if self._scatters else _WIDE // 4
            sizes = {"largest_whole": _SMALLEST_PIECE} | ({"confirm_from": 0} if seed % 8 else {})
            self.settings = self.settings.model_copy(update=sizes)
        self.programs: list[Program] = []
        self.last_call = inf
        self.log: list[str] = []
        self._pauses = random.choice([(0.3, 0.6), (0.0, 1.5), (1.0,), (0.0, 0.3, 0.3, 0.3, 6.0)])
        for count in counts:
            self._add(self.settings, count, random.uniform(0, 1), None, late=False)

    def _limits(self, agents: int) -> dict[str, Any]:
        random = self.random
        limits = random.choice(
            [
                Limits(max_messages=random.randint(4, 14)),
                Limits(max_bytes=random.randint(300, 900)),
                Limits(max_rounds=random.randint(2, 4)),
                Limits(max_traffic=random.randint(60, 400)),
            ]
        )
        return {"limits": limits, "min_agents": random.choice([None, None, 1, agents // 2 + 1])}

    def _add(
        self, settings: AgentSettings, count: int, delay: float, address: str | None, *, late: bool
    ) -> Host:
        network, row = self.network, len(self.programs)
        names = [str(row)] if count == 1 else [f"{row}-{agent}" for agent in range(count)]
        host = network.add(settings, network.now + delay, self._on_result, names, address)
        host.clock_error = self.random.choice([0, 0, 3600, 7200])
        self.programs.append(Program(late))
        if not settings.multicast:
            network.seeds = sorted(
                {each.address for each in network.hosts if each.ended_at is None}
            )
        return host

    def note(self, text: str) -> None:
        self.log.append(f"{self.network.now:6.2f} s  {text}")

    def join(self, address: str | None = None) -> Host | None:
        """Start a newcomer, with settings that would mostly let it found a swarm of its own."""
        if len(self.programs) >= _MOST_HOSTS:
            return None
        random = self.random
        changes = random.choice([{}, {}, {"agents": None}, {"agents": 1}, {"create": False}])
        settings = self.settings.model_copy(update=changes)
        count, delay = random.randint(1, self._most_agents), random.uniform(0, 0.5)
        host = self._add(settings, count, delay, address, late=True)
        self.note(f"host {host.row} joins {changes or ''}")
        return host

    def leave(self, host: Host) -> None:
        program = self.programs[host.row]
        program.leaves = True
        self.note(f"host {host.row} leaves")
        if host.node and program.is_thinking:
            self.network.act(host, host.node.leave)

    def _on_result(self, host: Host, finished: Call | None) -> list[NodeEvent] | None:
        if finished is None:
            return self._next_call(host)
        if not self.settings.takes_one_average:
            self.programs[host.row].is_thinking = True
            pause = self.random.choice(self._pauses) + 0.02
            self.network.at(self.network.now + pause, self.network.act, host, self._next_call, host)
        return None

    def _next_call(self, host: Host) -> list[NodeEvent] | None:
        program, node, random = self.programs[host.row], host.node, self.random
        assert node is not None
        if program.leaves or node.calls_completed >= self.last_call:
            return node.leave()
        if program.hangs:
            return None
        program.is_thinking = False
        rows = [[random.uniform(-50, 50), random.random()] for _ in node.me.names]
        values = np.add(np.tile(rows, self._width // 2), np.arange(self._width) // 2, dtype=float)
        program.calls.append(Call(values, (self._width,), "mean", self._scatters))
        return node.submit(program.calls[-1])

    def running(self) -> list[Host]:
        return [host for host in self.network.hosts if host.state == "running"]

    def members(self) -> list[Host]:
        """Hosts that are in a roster as far as they know, and mean to stay."""
        return [
            host
            for host in self.running()
            if host.node and host.node.roster and host.node.me.id in host.node.roster
            if not host.node.stopping and not self.programs[host.row].leaves
        ]

    def was_turned_away(self, host: Host) -> bool:
        """Whether it found the swarm full, in a schedule where a newcomer such as it may."""
        node = host.node
        if node is None or self.settings.spare_places or not node.settings.create:
            return False
        return str(node.error) == str(full(node.settings))

    def latest_call(self) -> int:
        return max(host.node.calls_completed if host.node else 0 for host in self.network.hosts)

    def has_finished(self, host: Host, call: int) -> bool:
        calls = self.programs[host.row].calls[-2:]
        return any(each.outcome and each.number >= call for each in calls)

    def histories(self, host: Host) -> list[AgentHistory]:
        """What each of a host's agents saw."""
        program, node = self.programs[host.row], host.node
        status = None
        if node and host.state == "exited":
            status = node.error.status if node.error else 0
        rosters = [roster.names for roster in host.rosters]
        histories = [
            AgentHistory(
                name,
                {call.number: call.values[row].tolist() for call in program.calls},
                status=status,
                faulted=program.faulted,
                overdue=host.state == "running",
                leaves_early=program.leaves,
                joins_late=program.joins_late,
                rosters=rosters,
            )
            for row, name in enumerate(host.names)
        ]
        for call in program.calls:
            if outcome := call.outcome:
                roster, indices = outcome.communicator.roster, outcome.communicator.indices.tolist()
                for history, index, value in zip(histories, indices, outcome.values, strict=True):
                    result = None if outcome.failure else value.tolist()
                    history.answers[call.number] = Answer(
                        roster.digest, roster.names, index, result
                    )
        return histories
