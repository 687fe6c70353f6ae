"""A seeded network and clock on which the production state machines run, forming included."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Any

from ..agents.call import Call
from ..agents.leader import Leader
from ..agents.node import Node
from ..agents.roster import Member, Roster, new_id
from ..agents.settings import AgentSettings
from ..coordinator.observer import Sink
from ..coordinator.recorder import Recorder
from ..network.ledger import MULTICAST
from ..network.messages import Contact
from ..network.probes import Answer
from .scenario import Crash, Fault, Partition, Pause, Scenario

_COORDINATOR = Contact(id="0" * 28, address="coordinator:1")
_PROBE_PATIENCE = 2.5
_HELD_BACK = 0.05


@dataclass(eq=False)
class Host:
    """One process. `program` is the user's code: it hears of the start, then of each result."""

    row: int
    address: str
    program: Callable[["Host", Call | None], None]
    node: Node | None = None
    state: str = "unborn"  # then running; at last exited, crashed or vanished
    ended_at: float | None = None
    clock_error: float = 0.0
    paused_until: float = 0.0
    armed_for: float = -1.0
    staged: list[Fault] = field(default_factory=list[Fault])
    rosters: list[Roster] = field(default_factory=list[Roster])
    """Every roster that it accepted."""


class VirtualNetwork:
    def __init__(self, scenario: Scenario, seed: int, sinks: Sequence[Sink] = ()) -> None:
        self.scenario, self.random, self._sinks = scenario, Random(seed), sinks
        self.now = 0.0
        self.hosts: list[Host] = []
        self.seeds: list[str] = []
        self.quiet_from = 0.0
        """When the last fault struck or ended."""
        self._by_address: dict[str, Host] = {}
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._cuts: list[tuple[Partition, frozenset[int], float]] = []
        self._living = 0
        self.recorder: Recorder | None = None

    def at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._events, (time, next(self._order), action, arguments))

    def add(
        self, settings: AgentSettings, start: float, program: Callable[[Host, Call | None], None]
    ) -> Host:
        host = Host(len(self.hosts), f"host{len(self.hosts)}:1", program)
        self.hosts.append(host)
        self._by_address[host.address] = host
        self._living += 1
        if self._sinks and self.recorder is None:
            self.recorder = Recorder(_COORDINATOR, settings.swarm, 0.0)
        self.at(start, self._start, host, settings)
        return host

    def stage(self, fault: Fault) -> None:
        if fault.time is None:
            self.hosts[fault.rows[0]].staged.append(fault)
        else:
            self.at(fault.time, self._strike, fault)

    def run(self, until: float, watch: Callable[[], None] | None = None) -> None:
        """Until every process has ended, or the clock passes `until`."""
        for step in count():
            if not self._living or not self._events or self._events[0][0] > until:
                return
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
            if watch and step % 4096 == 0:
                watch()

    def _start(self, host: Host, settings: AgentSettings) -> None:
        if host.state != "unborn":
            return
        me = new_id(self.now + host.clock_error, self.random.getrandbits(64))
        member = Member(id=me, address=host.address, names=(str(host.row),))
        host.node = Node(settings, member, Random(self.random.getrandbits(64)), self.now)
        host.state = "running"
        if self.recorder:
            host.node.journal.hear_of([_COORDINATOR])
        self._aim(host)
        self.act(host, lambda: host.program(host, None))

    def act(self, host: Host, action: Callable[..., None], *arguments: Any) -> None:
        """Give a host one input, and carry out what comes of it."""
        node = host.node
        if node is None or host.state != "running":
            return
        if self.now < host.paused_until:
            return self.at(host.paused_until, self.act, host, action, *arguments)
        node.set_time(self.now)
        action(*arguments)
        while node.finished:
            host.program(host, node.finished.pop(0))
        if (roster := node.membership.history.current) and roster not in host.rosters[-1:]:
            host.rosters.append(roster)
        node.notices.clear()
        self._flush(host, node)
        if node.calls.stopped:
            self._reach_round(host, node)
        elif node.closed:
            self._end(host, "exited")
        if node.deadline != host.armed_for:
            host.armed_for = node.deadline
            self.at(max(node.deadline, self.now), self.act, host, self._tick, node)

    def _tick(self, node: Node) -> None:
        if self.now >= node.deadline:
            node.tick(self.seeds)

    def _aim(self, host: Host) -> None:
        if host.node is not None:
            rounds = [fault.round - 1 for fault in host.staged if fault.round]
            host.node.calls.stop_before, host.node.calls.stopped = min(rounds, default=None), False

    def _reach_round(self, host: Host, node: Node) -> None:
        due = [fault for fault in host.staged if (fault.round or 0) - 1 == node.calls.stop_before]
        host.staged = [fault for fault in host.staged if fault not in due]
        self._aim(host)
        for fault in due:
            self._strike(fault)
        self.act(host, node.tick, self.seeds)

    def _strike(self, fault: Fault) -> None:
        host, until = self.hosts[fault.rows[0]], self.now
        if isinstance(fault, Crash) and host.state in ("unborn", "running"):
            if host.node is not None:
                # The record shows the rounds that it took, which a real crash might not leave.
                host.node.journal.flush(host.node.calls.current, urgent=True)
                self._flush(host, host.node)
            self._end(host, "vanished" if fault.silent else "crashed")
        elif isinstance(fault, Pause):
            until = host.paused_until = max(host.paused_until, self.now + fault.seconds)
        elif isinstance(fault, Partition):
            until += fault.seconds or 0.0
            heals = float("inf") if fault.seconds is None else until
            self._cuts.append((fault, frozenset(fault.agents), heals))
        self.quiet_from = max(self.quiet_from, until)

    def _end(self, host: Host, state: str) -> None:
        host.state, host.ended_at = state, self.now
        self._living -= 1

    def _is_cut(self, source: int, target: int) -> bool:
        for cut, inside, heals in self._cuts:
            leaving = source in inside
            if self.now < heals and leaving != (target in inside):
                is_named = cut.others is None or (target if leaving else source) in cut.others
                if is_named and cut.blocks != ("in" if leaving else "out"):
                    return True
        return False

    def _flush(self, host: Host, node: Node) -> None:
        for address, frame in node.outgoing:
            if address == MULTICAST:
                # Followers ignore beacons, and sparing them keeps large swarms quick.
                for other in self.hosts:
                    if (
                        other is not host
                        and other.node
                        and isinstance(other.node.membership.role, Leader)
                    ):
                        self._carry(host, other, frame)
            elif address == _COORDINATOR.address:
                self._record(frame)
            elif target := self._by_address.get(address):
                self._carry(host, target, frame)
        node.outgoing.clear()
        while node.probes:
            self._probe(host, node, node.probes.pop())

    def _carry(self, source: Host, target: Host, frame: bytes) -> None:
        network, chance = self.scenario, self.random.random
        if target.node is None or (self._cuts and self._is_cut(source.row, target.row)):
            return
        if network.loss and chance() < network.loss:
            return
        for _ in range(2 if network.duplication and chance() < network.duplication else 1):
            delay = network.delay + network.jitter * chance()
            if network.reordering and chance() < network.reordering:
                delay += chance() * (_HELD_BACK + 4 * (network.delay + network.jitter))
            self.at(self.now + delay, self.act, target, target.node.receive, frame)

    def _probe(self, host: Host, node: Node, address: str) -> None:
        target = self._by_address.get(address)
        answer: Answer = "accepted"
        if target is not None:
            is_cut = self._is_cut(host.row, target.row) or self._is_cut(target.row, host.row)
            if is_cut or target.state == "vanished":
                answer = "silent"
            elif target.state != "running":
                answer = "refused"
        delay = _PROBE_PATIENCE if answer == "silent" else 2 * self.scenario.delay
        self.at(self.now + delay, self.act, host, node.probed, address, answer)

    def _record(self, frame: bytes) -> None:
        """The coordinator's own links never fail here, so a record is always whole."""
        recorder = self.recorder
        assert recorder is not None
        recorder.receive(frame)
        for sink in self._sinks:
            sink.write(recorder.facts, recorder.counts)
        recorder.acknowledge()
        for address, receipt in recorder.outgoing:
            if node := self._by_address[address].node:
                self.at(self.now, self.act, self._by_address[address], node.receive, receipt)
        recorder.outgoing.clear()
