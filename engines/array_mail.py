"""Programs' own messages on the array engine, where each goes straight to its reader's mailbox."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Protocol

from ..agents.messaging.mailbox import LINK_BYTES, Mailbox
from ..network.protocol.ledger import DIRECT, Ledger
from ..network.protocol.messages import Member
from ..network.protocol.wire import DATA_HEADER_SIZE
from .timeline import Timeline
from .transit import Transit


class Correspondent(Protocol):
    """A process, as its messages see it."""

    me: Member
    ledger: Ledger
    mailbox: Mailbox
    stopping: bool
    on_change: Callable[[], None]

    def on_delivered(self) -> None:
        """All that it has sent has arrived."""


class ArrayMail:
    """Every link of the swarm. A link is the ids of its sender and of its reader."""

    def __init__(
        self, timeline: Timeline, transit: Transit, processes: Mapping[str, Correspondent]
    ) -> None:
        self._timeline, self._transit, self._processes = timeline, transit, processes
        self._numbers, self._in_transit = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        self.undelivered = Counter[str]()
        """By sender, how many messages are on their way."""
        self._blocked: dict[str, dict[str, Correspondent]] = {}
        """By reader, the senders that have found no room."""

    def is_in_transit(self, sender: Correspondent, to: Member) -> bool:
        return self._in_transit[sender.me.id, to.id] > 0

    def has_room(self, sender: Correspondent, to: Member) -> bool:
        reader = self._processes[to.id]
        unread = reader.mailbox.unread_bytes(sender.me.names[0])
        return reader.stopping or self._in_transit[sender.me.id, to.id] + unread < LINK_BYTES

    def send(self, sender: Correspondent, to: Member, payload: bytes) -> bool:
        if not self.has_room(sender, to):
            self._blocked.setdefault(to.id, {})[sender.me.id] = sender
            return False
        link, size = (sender.me.id, to.id), DATA_HEADER_SIZE + len(payload)
        sender.ledger.sent(DIRECT, to.id, size)
        self._in_transit[link] += size
        self.undelivered[sender.me.id] += 1
        source, target = int(sender.me.names[0]), int(to.names[0])
        departure = self._transit.departure(self._timeline.now, source, size)
        arrival = departure + self._transit.delay_of(source, target)
        self._timeline.at(arrival, self._arrive, sender, to, self._numbers[link], payload)
        self._numbers[link] += 1
        return True

    def _arrive(self, sender: Correspondent, to: Member, number: int, payload: bytes) -> None:
        self._in_transit[sender.me.id, to.id] -= DATA_HEADER_SIZE + len(payload)
        if not (reader := self._processes[to.id]).stopping:
            reader.mailbox.put(sender.me, number, [payload])
            reader.on_change()
        self.tell_of_room(to)
        self.undelivered[sender.me.id] -= 1
        if not self.undelivered[sender.me.id]:
            sender.on_delivered()

    def tell_of_room(self, reader: Member) -> None:
        if blocked := self._blocked.get(reader.id):
            for sender in [each for each in blocked.values() if self.has_room(each, reader)]:
                del blocked[sender.me.id]
                sender.on_change()
