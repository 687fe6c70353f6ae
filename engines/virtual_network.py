"""A seeded network and clock on which the production state machines run, forming included."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from random import Random
from typing import Any

from ..agents.events import CallFinished, NodeEvent, RosterChanged
from ..agents.node import Node
from ..agents.notices import Notice
from ..agents.roster import NodeRoster
from ..agents.rounds.call import Call
from ..agents.runtime.driver import new_member
from ..agents.settings import AgentSettings
from ..coordinator.collect.collector import Collector
from ..coordinator.collect.sink import Sink
from ..network.protocol.ledger import MULTICAST
from ..network.protocol.messages import Contact, NotYet, encode
from ..network.protocol.wire import (
    DATA,
    LETTER,
    MESSAGE_KEY_PART,
    PIECE,
    PREFIX,
    REPEAT,
    counted_size,
)
from ..network.transport.probes import Answer
from ..wording import option_name
from .scenario import Crash, Fault, Partition, Pause, Scenario
from .timeline import Timeline
from .timeline import seldom_collecting as seldom_collecting
from .transit import Transit

_COORDINATOR = Contact(id="0" * 28, address="coordinator:1")
_PROBE_PATIENCE = 2.5
_HELD_BACK = 0.05
HostProgram = Callable[["Host", Call | None], list[NodeEvent] | None]


@dataclass(eq=False, slots=True)
class Host:
    """One process. `program` is the user's code: it hears of the start, then of each result."""

    row: int
    address: str
    names: Sequence[str]
    program: HostProgram
    node: Node | None = None
    state: str = "unborn"  # then running; at last exited, crashed or vanished
    ended_at: float | None = None
    clock_error: float = 0.0
    paused_until: float = 0.0
    """Infinity once it is dead."""
    armed_for: float = -1.0
    staged: list[Fault] = field(default_factory=list[Fault])
    rosters: list[NodeRoster] = field(default_factory=list[NodeRoster])
    """Every roster that it installed as a member."""
    on_change: Callable[[], None] | None = None
    """Called after an input that did more than move a round along."""
    on_end: Callable[[], None] | None = None

    @property
    def is_dead(self) -> bool:
        return self.state in ("crashed", "vanished")


class VirtualNetwork(Timeline):
    """A discrete-event simulation of hosts and the links between them."""

    def __init__(self, scenario: Scenario, seed: int, sinks: Sequence[Sink] = ()) -> None:
        super().__init__()
        self.scenario, self.random, self._sinks = scenario, Random(seed), sinks
        self._transit = Transit(scenario)
        chances = scenario.jitter, scenario.loss, scenario.duplication, scenario.reordering
        self._has_plain_links = self._transit.is_uniform and not any(chances)
        self._queued: dict[int, dict[tuple[str, bytes], float]] = {}
        """With a bandwidth, by sender: until when a repeat of each latest message is needless."""
        self.hosts: list[Host] = []
        self.seeds: list[str] = []
        self.filters: list[Callable[[Host, Host, bytes], float]] = []
        """Each sees every frame with its source and target, and gives it an extra delay, or inf."""
        self.on_notice: Callable[[Host, Notice], None] = lambda host, notice: None
        self.quiet_from = 0.0
        """When the last fault was injected, or ended."""
        self.happened: list[Fault] = []
        """The faults that were injected, less those whose agent had already ended."""
        self._by_address: dict[str, Host] = {}
        self._arriving: dict[tuple[float, str], list[bytes]] = {}
        """By time and address."""
        self._cuts: list[tuple[Partition, frozenset[int], float]] = []
        self.collector: Collector | None = None

    def add(
        self,
        settings: AgentSettings,
        start: float | None,
        program: HostProgram,
        names: Sequence[str] = (),
        address: str | None = None,
    ) -> Host:
        """By default a host has one agent, named after its row, and an address of its own.

        With no time at which to start, it waits for a call of `start`.
        """
        row = len(self.hosts)
        host = Host(row, address or f"host{row}:1", names or [str(row)], program)
        self.hosts.append(host)
        self._by_address.setdefault(host.address, host)
        self.unfinished += 1
        if self._sinks and self.collector is None:
            self.collector = Collector(_COORDINATOR, settings.swarm, 0.0)
        if start is not None:
            self.at(start, self.start, host, settings)
        return host

    def schedule_fault(self, fault: Fault) -> None:
        if fault.time is None:
            self.hosts[fault.rows[0]].staged.append(fault)
        elif fault.time <= self.now and self.now:
            self._inject(fault)
        else:
            self.at(fault.time, self._inject, fault)

    def wait(self, seconds: float) -> None:
        until = self.now + seconds
        self.run(until)
        self.now = until

    def start(self, host: Host, settings: AgentSettings) -> None:
        if host.state != "unborn":
            return
        member = new_member(host.names, host.address, self.now + host.clock_error, self.random)
        host.node = Node(settings, member, self.now, cause_of_silence=self._cause_of_silence())
        self._by_address[host.address] = host
        host.state = "running"
        if self.collector:
            host.node.report_to([_COORDINATOR])
        self._arm(host)
        self.act(host, lambda: host.program(host, None))

    def _cause_of_silence(self) -> str:
        """An agent would otherwise blame firewalls and keys, which this network does not have."""
        if loss := self.scenario.loss:
            return f"the simulated network loses messages ({option_name('loss', loss)})"
        return "the simulated faults keep some agents from answering"

    def act(
        self, host: Host, action: Callable[..., list[NodeEvent] | None], *arguments: Any
    ) -> None:
        """Give a host one input, and carry out what comes of it."""
        node = host.node
        if node is None or host.state != "running":
            return
        if (now := self.now) < host.paused_until:
            return self.at(host.paused_until, self.act, host, action, *arguments)
        node.set_time(now)
        events = action(*arguments)
        has_changed = events is not None
        while events:
            if isinstance(event := events.pop(0), CallFinished):
                events += host.program(host, event.call) or ()
            elif isinstance(event, RosterChanged):
                host.rosters.append(event.roster)
            else:
                self.on_notice(host, event)
        if node.outgoing or node.probes:
            self._flush(host, node)
        if host.state != "running":
            return
        if host.staged and node.is_at_staged_round:
            self._reach_round(host, node)
        elif node.stopping and node.closed:
            self._end(host, "exited")
        elif has_changed and host.on_change:
            host.on_change()
        if (deadline := node.deadline) != host.armed_for:
            host.armed_for = deadline
            self.at(deadline if deadline > now else now, self._expire, host, deadline)

    def _expire(self, host: Host, deadline: float) -> None:
        if deadline == host.armed_for:
            self.act(host, self._tick, host.node)

    def _tick(self, node: Node) -> list[NodeEvent] | None:
        return node.tick(self.seeds) if self.now >= node.deadline else None

    def _arm(self, host: Host) -> None:
        if host.node is not None:
            rounds = [fault.round - 1 for fault in host.staged if fault.round]
            host.node.stop_before(min(rounds, default=None))

    def _reach_round(self, host: Host, node: Node) -> None:
        due = [fault for fault in host.staged if (fault.round or 0) - 1 == node.staged_round]
        host.staged = [fault for fault in host.staged if fault not in due]
        self._arm(host)
        for fault in due:
            self._inject(fault)
        self.act(host, node.tick, self.seeds)

    def _inject(self, fault: Fault) -> None:
        host, until = self.hosts[fault.rows[0]], self.now
        is_alive = host.state in ("unborn", "running")
        if is_alive or isinstance(fault, Partition):
            self.happened.append(fault)
        if isinstance(fault, Crash) and is_alive:
            if host.node is not None:
                # The record shows the rounds that it took, which a real crash might not leave.
                host.node.report_now()
                self._flush(host, host.node)
            self._end(host, "vanished" if fault.silent else "crashed")
        elif isinstance(fault, Pause):
            until += fault.seconds
            host.paused_until = max(host.paused_until, until)
        elif isinstance(fault, Partition):
            until += fault.seconds or 0.0
            heals = inf if fault.seconds is None else until
            self._cuts.append((fault, frozenset(fault.agents), heals))
        self.quiet_from = max(self.quiet_from, until)

    def _end(self, host: Host, state: str) -> None:
        host.state, host.ended_at = state, self.now
        if host.is_dead:
            host.paused_until = inf
        self.unfinished -= 1
        if host.on_end:
            host.on_end()

    def _is_cut(self, source: int, target: int) -> bool:
        for cut, inside, heals in self._cuts:
            leaving = source in inside
            if self.now < heals and leaving != (target in inside):
                is_named = cut.others is None or (target if leaving else source) in cut.others
                if is_named and cut.blocks != ("in" if leaving else "out"):
                    return True
        return False

    def _flush(self, host: Host, node: Node) -> None:
        frames = node.outgoing.copy()
        node.outgoing.clear()
        for addresses, frame in frames:
            for address in addresses:
                if target := self._by_address.get(address):
                    self._deliver(host, target, frame)
                elif address == MULTICAST:
                    self._multicast(host, frame)
                elif address == _COORDINATOR.address:
                    self._record(frame)
        while node.probes:
            self._probe(host, node, node.probes.pop())

    def _multicast(self, source: Host, frame: bytes) -> None:
        for other in self.hosts:
            if other is not source and other.ended_at is None:
                if other.node and other.node.heeds_beacons:
                    self._deliver(source, other, frame)

    def _deliver(self, source: Host, target: Host, frame: bytes) -> None:
        if self.filters or self._cuts or not self._has_plain_links:
            for delay in self._delays(source, target, frame):
                self._send(target, frame, self.now + delay)
        elif target.state == "running":
            self._send(target, frame, self.now + self._transit.delay)

    def _send(self, target: Host, frame: bytes, arrival: float) -> None:
        """Frames that arrive together are read together, as from a socket."""
        if frames := self._arriving.get(key := (arrival, target.address)):
            frames.append(frame)
        else:
            self._arriving[key] = [frame]
            self.at(arrival, self._arrive, key)

    def _delays(self, source: Host, target: Host, frame: bytes) -> Iterator[float]:
        """For each copy of a frame that arrives, the seconds that it takes."""
        network, chance, late = self.scenario, self.random.random, 0.0
        for delay_of in self.filters:
            late += delay_of(source, target, frame)
        # A filter may have crashed the source between two of its frames.
        if late == inf or source.state != "running" or target.state != "running":
            return
        if network.bandwidth is not None:
            if (queued_for := self._queue(source, target, frame)) is None:
                return
            late += queued_for
        if self._cuts and self._is_cut(source.row, target.row):
            return
        if network.loss and chance() < network.loss:
            return
        link = self._transit.delay_of(source.row, target.row)
        for _ in (1, 2) if network.duplication and chance() < network.duplication else (1,):
            delay = late + link + network.jitter * chance()
            if network.reordering and chance() < network.reordering:
                delay += chance() * (_HELD_BACK + 4 * (link + network.jitter))
            yield delay

    def _queue(self, source: Host, target: Host, frame: bytes) -> float | None:
        """The seconds until a frame has left. None for the repeat of one that is still on its way.

        Control frames do not wait, or a slow link would pass for a crash.
        """
        kind = PREFIX.unpack_from(frame)[2]
        if kind not in (DATA, REPEAT, PIECE, LETTER):
            return 0.0
        # A request for a repeat may have crossed the frame itself.
        there = self._transit.delay_of(source.row, target.row)
        back = self._transit.delay_of(target.row, source.row)
        queued = self._queued.setdefault(source.row, {})
        while queued and next(iter(queued.values())) < self.now:
            del queued[next(iter(queued))]
        key = target.address, frame[MESSAGE_KEY_PART]
        if kind == REPEAT and queued.get(key, 0.0) >= self.now:
            # The reader must still get an answer, or it would take the link for broken.
            assert source.node is not None
            answer = NotYet(sender=Contact(id=source.node.me.id, address=source.address))
            self._deliver(source, target, encode(answer, PREFIX.unpack_from(frame)[3]))
            return None
        departure = self._transit.departure(self.now, source.row, counted_size(frame))
        queued[key] = departure + there + back
        return departure - self.now

    def _arrive(self, key: tuple[float, str]) -> None:
        """Another process may have taken the address meanwhile."""
        frames, host = self._arriving.pop(key), self._by_address[key[1]]
        if node := host.node:
            self.act(host, node.receive, frames)

    def _probe(self, host: Host, node: Node, address: str) -> None:
        target = self._by_address.get(address)
        answer: Answer = "accepted" if target or address == _COORDINATOR.address else "silent"
        if target is not None:
            is_cut = self._is_cut(host.row, target.row) or self._is_cut(target.row, host.row)
            if is_cut or target.state == "vanished":
                answer = "silent"
            elif target.state != "running":
                answer = "refused"
        there = self._transit.delay_of(host.row, target.row) if target else self.scenario.delay
        delay = _PROBE_PATIENCE if answer == "silent" else 2 * there
        self.at(self.now + delay, self.act, host, node.probed, address, answer)

    def _record(self, frame: bytes) -> None:
        """The coordinator's own links never fail here, so a record is always whole."""
        collector = self.collector
        assert collector is not None
        collector.receive([frame])
        for sink in self._sinks:
            sink.write(collector.events, collector.counts)
        collector.acknowledge()
        for (address,), receipt in collector.outgoing:
            if node := self._by_address[address].node:
                self.at(self.now, self.act, self._by_address[address], node.receive, [receipt])
        collector.outgoing.clear()
