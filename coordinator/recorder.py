"""The coordinator's side of the protocol, as a pure state machine. It never affects a result."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..network.facts import Arrived, Ended, Fact, Left, Moved, Seated, decode_fact
from ..network.ledger import MULTICAST, Line
from ..network.messages import (
    Beacon,
    Contact,
    Gone,
    Hello,
    Message,
    Receipt,
    Telemetry,
    Watch,
    decode,
    encode,
)
from ..network.probes import Answer
from ..network.wire import BadFrameError, Frame, frame_type, swarm_tag

_TICK = 0.5
_QUIET = 3.0
"""Live nodes report at least every 2 s, so this much silence is worth a probe."""
_SILENT = 20.0
_LEADS = 3


@dataclass
class _Node:
    contact: Contact
    heard_at: float
    agents: int = 0
    end: int = 0
    serial: int = 0
    seat: Seated | None = None
    round: int = 0
    left: bool = False
    dead: bool = False


class Recorder:
    def __init__(self, me: Contact, swarm: str, now: float) -> None:
        self.me, self._tag = me, swarm_tag(swarm)
        self.outgoing: list[tuple[str, bytes]] = []
        self.probes: list[str] = []
        self.deadline = self._outside = now
        self.large = False
        self.now = 0.0
        """Seconds spent able to listen."""
        self.facts: list[Fact] = []
        self.counts: dict[str, tuple[Line, ...]] = {}
        """With `facts`: what must be stored before `acknowledge` is called."""
        self.notes: dict[str, str] = {}
        self.calls = 0
        self._nodes: dict[str, _Node] = {}
        self._owed: dict[str, _Node] = {}
        self._callers: dict[str, str] = {}
        self._turn = 0
        self._latest: Seated | None = None
        self._origin: str | None = None
        self._news_at = 0.0
        self._statuses: set[int] = set()

    def set_time(self, now: float) -> None:
        self.now += min(now - self._outside, 3 * _TICK)
        self._outside = now

    def _send(self, address: str, message: Message) -> None:
        self.outgoing.append((address, encode(message, self._tag)))

    def receive(self, frame: Frame) -> None:
        try:
            message, _ = decode(frame, frame_type(frame, self._tag))
            sender = message.sender
            if message.to not in ("", self.me.id):
                if not isinstance(message, Gone):
                    self._send(sender.address, Gone(sender=self.me, to=sender.id, id=message.to))
            elif isinstance(message, Telemetry):
                self._take(message, len(frame))
            elif isinstance(message, Hello):
                self._introduce(message)
            elif isinstance(message, Beacon) and sender.id not in self._nodes:
                self._send(sender.address, Watch(sender=self.me, to=sender.id))
        except BadFrameError as bad:
            self.reject(bad)

    def reject(self, bad: BadFrameError) -> None:
        if bad.note:
            self.notes[str(bad)] = bad.note

    def _introduce(self, hello: Hello) -> None:
        """Agents that know only the coordinator's address learn each other's from it."""
        sender = hello.sender
        gone = {node for node, state in self._nodes.items() if state.left or state.dead}
        self._callers = {node: at for node, at in self._callers.items() if node not in gone}
        leads = tuple(at for node, at in self._callers.items() if node != sender.id)
        if len(self._callers) < _LEADS:
            self._callers[sender.id] = sender.address
        self._send(sender.address, Watch(sender=self.me, to=sender.id, via=hello.via, leads=leads))

    def _take(self, batch: Telemetry, size: int) -> None:
        sender = batch.sender
        node = self._nodes.get(sender.id) or _Node(sender, self.now)
        if batch.first <= node.end < batch.end:
            facts = [decode_fact(data) for number, data in batch.facts if number >= node.end]
            if any(fact.node != sender.id for fact in facts):
                raise BadFrameError("malformed")
            for fact in facts:
                self._note(node, fact)
            self.facts += facts
            node.end, self._news_at = batch.end, self.now
        self._nodes[sender.id], node.heard_at, node.dead = node, self.now, False
        if batch.serial > node.serial:
            node.serial = batch.serial
            self.counts[sender.id] = self._with_batch(batch.counts, size)
        self._owed[sender.id] = node

    def _with_batch(self, lines: tuple[Line, ...], size: int) -> tuple[Line, ...]:
        """A batch cannot count itself."""
        key = "telemetry", self.me.address
        _, _, sent, sent_bytes, *received = next(
            (x for x in lines if x[:2] == key), (*key, 0, 0, 0, 0)
        )
        own: Line = "telemetry", key[1], sent + 1, sent_bytes + size, received[0], received[1]
        return (*(line for line in lines if line[:2] != key), own)

    def _note(self, node: _Node, fact: Fact) -> None:
        if isinstance(fact, Arrived):
            node.agents = fact.agents
        elif isinstance(fact, Seated):
            node.seat, node.round = fact, 0
            latest = self._latest
            is_ours = latest is None or fact.origin == latest.origin
            if (is_ours and (latest is None or fact.epoch > latest.epoch)) or (
                not is_ours and self._origin is None
            ):
                self._latest = fact
        elif isinstance(fact, Moved):
            node.round = fact.first + fact.rounds - 1
        elif isinstance(fact, Ended) and node.seat is not None:
            if self._origin is None:
                self._origin = node.seat.origin
                if self._latest is None or self._latest.origin != self._origin:
                    self._latest = node.seat
            self.calls = max(self.calls, fact.call)
        elif isinstance(fact, Left):
            node.left = True
            self._statuses.add(fact.status)

    def acknowledge(self) -> None:
        """Call once `facts` and `counts` are stored: a node may exit on its receipt."""
        self.facts, self.counts = [], {}
        for node in self._owed.values():
            receipt = Receipt(sender=self.me, to=node.contact.id, serial=node.serial, end=node.end)
            self._send(node.contact.address, receipt)
        self._owed.clear()

    def probed(self, address: str, answer: Answer) -> None:
        for node in self._nodes.values():
            if node.contact.address == address and not node.left:
                node.dead = answer == "refused"
                if answer == "accepted":  # it may have given this coordinator up
                    self._send(address, Watch(sender=self.me, to=node.contact.id))

    def is_ignored_by(self, address: str) -> bool:
        """Only nodes that have been heard are probed, so their links have worked."""
        return False

    def tick(self, seeds: list[str]) -> None:
        self.deadline = self._outside + _TICK
        alive = self._alive()
        for node in alive:
            if (
                self.now - node.heard_at > _QUIET
                and int((self.now - node.heard_at) / _TICK) % 6 == 1
            ):
                self.probes.append(node.contact.address)
        if not alive:
            self._send(MULTICAST, Watch(sender=self.me, via=MULTICAST))
            for _ in range(min(2, len(seeds))):
                self._send(seeds[self._turn % len(seeds)], Watch(sender=self.me))
                self._turn += 1

    def _alive(self) -> list[_Node]:
        return [
            node
            for node in self._nodes.values()
            if not node.left and not node.dead and self.now - node.heard_at < _SILENT
        ]

    def contacts(self) -> Iterable[str]:
        return (node.contact.address for node in self._alive())

    def farewells(self) -> list[str]:
        """Nodes that may still be waiting for their last receipt."""
        recent = (n for n in self._nodes.values() if n.left and self.now - n.heard_at < _TICK)
        return [node.contact.address for node in recent]

    @property
    def has_heard(self) -> bool:
        return bool(self._nodes)

    @property
    def idle_for(self) -> float:
        """Seconds since any agent was heard."""
        return self.now - max((node.heard_at for node in self._nodes.values()), default=0.0)

    def is_deserted(self, patience: float, timeout: float) -> bool:
        """Whether some agents have gone, and any process that remains must be frozen.

        An agent leaves with a result only once no other lacks it, so that shortens the wait.
        """
        wait = patience if 0 in self._statuses else timeout
        return bool(self._statuses) and self.idle_for > max(wait, _QUIET)

    @property
    def finished(self) -> bool:
        """Whether the swarm has formed, and all of it has gone."""
        latest = self._latest
        if latest is None:
            return False
        ours = [n for n in self._nodes.values() if n.seat and n.seat.origin == latest.origin]
        current = [n for n in ours if n.seat and n.seat.roster == latest.roster]
        for node in ours:
            if not node.left and not node.dead:
                is_current = node.seat is not None and node.seat.roster == latest.roster
                if self.now - node.heard_at < (_SILENT if is_current else _QUIET):
                    return False
        all_reported = sum(node.agents for node in current) == latest.size
        return all_reported or self.now - self._news_at > 2 * _QUIET

    @property
    def progress(self) -> str:
        if self._latest is None:
            return f"forming: {sum(node.agents for node in self._alive())} agents so far"
        roster = self._latest
        if self.calls > 1:
            return f"{roster.size} agents, call {self.calls}"
        nodes = [n for n in self._nodes.values() if n.seat and n.seat.roster == roster.roster]
        return f"{roster.size} agents, round {min((node.round for node in nodes), default=0)}"
