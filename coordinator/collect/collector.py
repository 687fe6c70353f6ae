"""The coordinator's side of the protocol, as a pure state machine. It never affects a result."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...network.protocol.events import (
    LONGEST_REST,
    CallResult,
    Event,
    NodeExit,
    NodeJoined,
    PositionsByRound,
    RosterInstalled,
    StepBatch,
    decode_event,
)
from ...network.protocol.ledger import MULTICAST, Line
from ...network.protocol.messages import (
    Beacon,
    Contact,
    ControlMessage,
    Gone,
    Hello,
    Receipt,
    Telemetry,
    Watch,
    decode,
    encode,
)
from ...network.protocol.wire import Addressed, BadFrameError, Frame, frame_type, swarm_tag
from ...network.transport.probes import Answer
from ...wording import counted

_TICK = 0.5
_QUIET = 3.0
"""A node that no leader watches reports every 2 s, so this much silence is worth a probe."""
_SILENT = 20.0
_MOST_INTRODUCED = 3


@dataclass
class _Node:
    """What the collector knows of one process of the swarm."""

    contact: Contact
    heard_at: float
    probed_at: float = 0.0
    agents: int = 0
    end: int = 0
    """The number of the next event expected from it."""
    serial: int = 0
    """The number of its latest batch."""
    installed: RosterInstalled | None = None
    round: int = 0
    left: bool = False
    dead: bool = False


class Collector:
    """Finds a swarm's nodes, receives their events once each and in order, and sees the run end.

    Frames and the time go in. The driver sends `outgoing`, tries a connection to each of `probes`,
    stores `events` and `counts`, and then calls `acknowledge`.
    """

    def __init__(self, me: Contact, swarm: str, now: float) -> None:
        self.me, self._tag = me, swarm_tag(swarm)
        self.outgoing: list[Addressed] = []
        self.probes: list[str] = []
        self.deadline = self._monotonic = now
        self.now = 0.0
        """Seconds spent listening. A stall of this process is not counted as a node's silence."""
        self.events: list[Event] = []
        self.counts: dict[str, tuple[Line, ...]] = {}
        """With `events`: what must be stored before `acknowledge` is called."""
        self.notes: dict[str, str] = {}
        self.calls = 0
        self._nodes: dict[str, _Node] = {}
        self._unacknowledged: dict[str, _Node] = {}
        self._introduced: dict[str, str] = {}
        self._next_seed = 0
        self._latest: RosterInstalled | None = None
        self._origin: str | None = None
        self._last_event_at = self._heard_at = 0.0
        self._statuses: set[int] = set()

    def set_time(self, now: float) -> None:
        self.now += min(now - self._monotonic, 3 * _TICK)
        self._monotonic = now

    def move(self, me: Contact) -> None:
        """Go on under a new id and address, and tell the nodes that report to the old ones."""
        self.me = me
        for node in self._alive():
            self._send(node.contact.address, Watch(sender=me, to=node.contact.id))

    def _send(self, address: str, message: ControlMessage) -> None:
        self.outgoing.append(([address], encode(message, self._tag)))

    def receive(self, frames: Iterable[Frame]) -> None:
        for frame in frames:
            self._receive(frame)

    def _receive(self, frame: Frame) -> None:
        try:
            message, _ = decode(frame, frame_type(frame, self._tag))
            sender = message.sender
            if message.to not in ("", self.me.id):
                if not isinstance(message, Gone):
                    self._send(sender.address, Gone(sender=self.me, to=sender.id, id=message.to))
            elif isinstance(message, Telemetry):
                self._accept_batch(message, len(frame))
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
        self._introduced = {node: at for node, at in self._introduced.items() if node not in gone}
        others = tuple(at for node, at in self._introduced.items() if node != sender.id)
        if len(self._introduced) < _MOST_INTRODUCED:
            self._introduced[sender.id] = sender.address
        self._send(sender.address, Watch(sender=self.me, to=sender.id, via=hello.via, leads=others))

    def _accept_batch(self, batch: Telemetry, size: int) -> None:
        sender = batch.sender
        node = self._nodes.get(sender.id) or _Node(sender, self.now)
        if batch.first <= node.end < batch.end:
            events = [decode_event(data) for number, data in batch.facts if number >= node.end]
            if any(event.node != sender.id for event in events):
                raise BadFrameError("malformed")
            for event in events:
                self._track(node, event)
            self.events += events
            node.end, self._last_event_at = batch.end, self.now
        self._nodes[sender.id], node.heard_at, node.dead = node, self.now, False
        self._heard_at = self.now
        if batch.serial > node.serial:
            node.serial = batch.serial
            if batch.counts is not None:
                self.counts[sender.id] = self._with_batch(batch.counts, size)
        self._unacknowledged[sender.id] = node

    def _with_batch(self, lines: tuple[Line, ...], size: int) -> tuple[Line, ...]:
        """Add this batch to the sender's counts, which were taken before it was sent."""
        key = "telemetry", self.me.address
        _, _, sent, sent_bytes, *received = next(
            (x for x in lines if x[:2] == key), (*key, 0, 0, 0, 0)
        )
        own: Line = "telemetry", key[1], sent + 1, sent_bytes + size, received[0], received[1]
        return (*(line for line in lines if line[:2] != key), own)

    def _track(self, node: _Node, event: Event) -> None:
        if isinstance(event, NodeJoined):
            node.agents = event.agents
        elif isinstance(event, RosterInstalled):
            node.installed, node.round = event, 0
            latest = self._latest
            is_ours = latest is None or event.origin == latest.origin
            if (is_ours and (latest is None or event.epoch > latest.epoch)) or (
                not is_ours and self._origin is None
            ):
                self._follow(event)
        elif isinstance(event, PositionsByRound):
            node.round = event.first + event.rounds - 1
        elif isinstance(event, CallResult | StepBatch) and node.installed is not None:
            if isinstance(event, StepBatch) and not event.has_results:
                return
            if self._origin is None:
                self._origin = node.installed.origin
                if self._latest is None or self._latest.origin != self._origin:
                    self._follow(node.installed)
            call = event.call if isinstance(event, CallResult) else event.calls.max(initial=0)
            self.calls = max(self.calls, int(call))
        elif isinstance(event, NodeExit):
            node.left = True
            self._statuses.add(event.status)

    def _follow(self, roster: RosterInstalled) -> None:
        """Take a new roster as the latest. Silence that the old one allowed does not count."""
        for node in self._nodes.values():
            if not node.left:
                node.heard_at = max(node.heard_at, self.now - self._silence(node))
        self._latest = roster

    def acknowledge(self) -> None:
        """Call once `events` and `counts` are stored: a node may exit on its receipt."""
        self.events, self.counts = [], {}
        for node in self._unacknowledged.values():
            receipt = Receipt(sender=self.me, to=node.contact.id, serial=node.serial, end=node.end)
            self._send(node.contact.address, receipt)
        self._unacknowledged.clear()

    def probed(self, address: str, answer: Answer) -> None:
        for node in self._nodes.values():
            if node.contact.address == address and not node.left:
                node.dead = answer == "refused"
                if answer == "accepted":  # alive but silent: ask it to report again
                    self._send(address, Watch(sender=self.me, to=node.contact.id))

    def is_ignored_by(self, address: str) -> bool:
        """Whether a peer accepts connections but never answers. No: only known nodes are probed."""
        return False

    def tick(self, seeds: list[str]) -> None:
        self.deadline = self._monotonic + _TICK
        for node in (alive := self._alive()):
            if self._silence(node) > _QUIET and self.now - node.probed_at >= _QUIET:
                node.probed_at = self.now
                self.probes.append(node.contact.address)
        if not alive:
            self._send(MULTICAST, Watch(sender=self.me, via=MULTICAST))
            for _ in range(min(2, len(seeds))):
                self._send(seeds[self._next_seed % len(seeds)], Watch(sender=self.me))
                self._next_seed += 1

    def _is_current(self, node: _Node) -> bool:
        """Whether it has installed the latest roster."""
        installed, latest = node.installed, self._latest
        return installed is not None and latest is not None and installed.roster == latest.roster

    def _silence(self, node: _Node) -> float:
        """The seconds for which it has been missed.

        While a swarm runs, the loss of a member shows as a new roster, so members seldom report.
        """
        unheard = self.now - node.heard_at
        return max(unheard - LONGEST_REST, self.idle_for) if self._is_current(node) else unheard

    def _alive(self) -> list[_Node]:
        return [
            node
            for node in self._nodes.values()
            if not node.left and not node.dead and self._silence(node) < _SILENT
        ]

    def gone(self) -> frozenset[str]:
        """The nodes that have left, refuse connections, or have long been silent."""
        return frozenset(self._nodes.keys() - {node.contact.id for node in self._alive()})

    def contacts(self) -> Iterable[str]:
        return (node.contact.address for node in self._alive())

    def linger_addresses(self) -> list[str]:
        """Nodes that may still be waiting for their last receipt."""
        recent = (n for n in self._nodes.values() if n.left and self.now - n.heard_at < _TICK)
        return [node.contact.address for node in recent]

    @property
    def has_heard(self) -> bool:
        return bool(self._nodes)

    @property
    def has_roster(self) -> bool:
        return self._latest is not None

    @property
    def idle_for(self) -> float:
        """Seconds since any agent was heard."""
        return self.now - self._heard_at

    @property
    def all_have_gone(self) -> bool:
        """Whether each agent that was heard has said farewell or is known to be dead."""
        return all(node.left or node.dead for node in self._nodes.values())

    def is_deserted(self, patience: float, timeout: float) -> bool:
        """Whether some agents have gone, and any process that remains must be frozen.

        An agent exits with status 0 only once all others have the result, so after such an exit
        the wait is the patience and not the timeout.
        """
        wait = patience if 0 in self._statuses else timeout
        return bool(self._statuses) and self.idle_for > max(wait, _QUIET)

    @property
    def finished(self) -> bool:
        """Whether the swarm has formed, and all of it has gone."""
        latest = self._latest
        if latest is None:
            return False
        ours = [
            n for n in self._nodes.values() if n.installed and n.installed.origin == latest.origin
        ]
        current = filter(self._is_current, ours)
        for node in ours:
            if not node.left and not node.dead:
                if self._silence(node) < (_SILENT if self._is_current(node) else _QUIET):
                    return False
        all_reported = sum(node.agents for node in current) == latest.size
        return all_reported or self.now - self._last_event_at > 2 * _QUIET

    @property
    def progress(self) -> str:
        if self._latest is None:
            return f"forming: {counted(sum(node.agents for node in self._alive()), 'agent')} so far"
        roster = self._latest
        if self.calls > 1:
            return f"{counted(roster.size, 'agent')}, call {self.calls}"
        nodes = filter(self._is_current, self._nodes.values())
        slowest = min((node.round for node in nodes), default=0)
        return f"{counted(roster.size, 'agent')}, round {slowest}"
