"""The messages that have reached an agent, until its program receives them."""

from collections import deque
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from ...network.protocol.ledger import DIRECT, Ledger
from ...network.protocol.messages import Member
from ...network.protocol.wire import DATA_HEADER_SIZE
from ...strategies.base import Floats
from ...strategies.channel import Channel, ChannelEnd
from ...strategies.spec import StrategySpec
from .values import decode, with_floats

LINK_BYTES = 4 << 20
"""Once this much of what it has sent to a reader is unread, a sender waits. Headers count."""
_FREED_TO_TELL = LINK_BYTES // 4


class Message(NamedTuple):
    """What `receive` gives: the name of the agent that sent it, and the value as it was sent."""

    sender: str
    value: Any


class _Queue:
    """One sender's messages.

    A program may receive while another thread delivers, so each count has only one writer.
    """

    __slots__ = ("bytes_in", "bytes_out", "sender", "waiting")

    def __init__(self, sender: str) -> None:
        self.sender = sender
        self.waiting: deque[tuple[int, int, bytes | memoryview, list[int]]] = deque()
        """The place of each among all arrivals, its number on its link, its payload, and the line
        of the ledger in which it counts once it is received."""
        self.bytes_in = self.bytes_out = 0


class Mailbox:
    """An imperfect channel acts here, with draws that depend only on the names and the number."""

    def __init__(self, name: str, spec: StrategySpec, ledger: Ledger) -> None:
        self._ledger = ledger
        self._name, self._seed, channel = name, spec.seed, spec.channel
        self._channel = channel if channel and channel.changes_values else None
        self._queues: dict[str, _Queue] = {}
        self._all: tuple[_Queue, ...] = ()
        """The same, in a form that another thread cannot change in mid-loop."""
        self._arrivals = count()
        self.received = 0
        self.has_freed_room = False
        """Set when so much has been read that a waiting sender should be told."""
        self.uses = self.waits = 0
        """The program's sends and receives so far, and how many of them wait now."""
        self.deadlock: str | None = None
        """Set by a simulation in which no message can come any more."""

    def put(self, member: Member, first: int, payloads: Sequence[bytes | memoryview]) -> None:
        """`first` counts the sender's earlier messages to this agent."""
        sender, line = member.names[0] or member.label(0), self._ledger.line(DIRECT, member.id)
        if (queue := self._queues.get(sender)) is None:
            queue = self._queues[sender] = _Queue(sender)
            self._all = tuple(self._queues.values())
        channel, arrival = self._channel, next(self._arrivals)
        for number, payload in enumerate(payloads, first):
            if channel is None or not self._is_dropped(channel, sender, number):
                queue.bytes_in += DATA_HEADER_SIZE + len(payload)
                queue.waiting.append((arrival, number, payload, line))

    def unread_bytes(self, sender: str) -> int:
        queue = self._queues.get(sender)
        return queue.bytes_in - queue.bytes_out if queue else 0

    def _oldest(self, sender: str | None) -> _Queue | None:
        if sender is not None:
            queue = self._queues.get(sender)
            return queue if queue and queue.waiting else None
        oldest = None
        for queue in self._all:
            if queue.waiting and (oldest is None or queue.waiting[0][0] < oldest.waiting[0][0]):
                oldest = queue
        return oldest

    def holds(self, sender: str | None) -> bool:
        """Whether a message waits, from this sender or from any."""
        return self._oldest(sender) is not None

    def take(self, sender: str | None) -> Message | None:
        if (queue := self._oldest(sender)) is None:
            return None
        _, number, payload, line = queue.waiting.popleft()
        size = DATA_HEADER_SIZE + len(payload)
        ends_full = 0 <= queue.bytes_in - queue.bytes_out - LINK_BYTES < size
        if ends_full or queue.bytes_out % _FREED_TO_TELL + size >= _FREED_TO_TELL:
            self.has_freed_room = True
        queue.bytes_out += size
        self.received += 1
        line[2] += 1
        line[3] += size
        value = decode(payload)
        if self._channel is not None:
            value = self._distorted(self._channel, queue.sender, number, value)
        return Message(queue.sender, value)

    def _link(self, sender: str) -> int:
        return crc32(ascii((sender, self._name)).encode())

    def _is_dropped(self, channel: Channel, sender: str, number: int) -> bool:
        link = np.array([self._link(sender)])
        return bool(ChannelEnd(channel, self._seed, link).dropped(number, link, link ^ 1)[0, 0])

    def _distorted(self, channel: Channel, sender: str, number: int, value: Any) -> Any:
        # Each array of the value counts as another agent, so that it gets other noise.
        places = count(self._link(sender))

        def change(row: Floats) -> Floats:
            end = ChannelEnd(channel, self._seed, np.array([next(places) % 2**32]))
            return end.move(number, row, end.send(row))

        return with_floats(value, change)
