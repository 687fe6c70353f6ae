"""A program's own messages, which reach their reader once each and in order.

Each link numbers its frames, and the number takes the place of the round in the key. Unlike the
reader of a round, this one cannot know that a frame is due. So it says what has arrived, in a
Delivered: at its next tick, or sooner if much has. A sender that hears nothing sends a Want, and
the answer lists what was lost. Small messages that have had to queue share a frame.

Links go by the ids of their two nodes, so they outlast changes of roster while both are members.
"""

from collections import deque
from math import inf

import msgpack

from ...errors import SwarmError
from ...network.protocol.messages import Delivered, Member, Want
from ...network.protocol.wire import (
    DATA_HEADER_SIZE,
    FINISHED,
    LETTER,
    MAIL,
    PADDING,
    SAVED,
    SAVED_SHIFT,
    BadFrameError,
    Frame,
    Piece,
    call_key,
    fixed_header,
    prefix,
    round_key,
)
from ..messaging.mailbox import LINK_BYTES, Mailbox
from ..roster import NodeRoster
from .inbox import Inbox, Inboxes
from .outgoing import Outgoing
from .pieces import Download, Transfers
from .repair import Repair, Wanted

_MOST_IN_TRANSIT = 128
"""Half of the frames that a socket queues."""
_ARRIVALS_TO_TELL = _MOST_IN_TRANSIT // 4
_MOST_DORMANT = 8
_FLAGS = PADDING | SAVED


def _tag(node: str) -> bytes:
    """The random part of an id."""
    return bytes.fromhex(node[-16:])


def _signature(reader: str) -> int:
    """It names the reader, since another process may come to have its address."""
    return int.from_bytes(_tag(reader), "little") & ~_FLAGS


def _several(payload: Frame) -> list[bytes]:
    try:
        messages: list[bytes] = msgpack.unpackb(payload)
        if {*map(type, messages)} == {bytes}:
            return messages
    except (ValueError, TypeError, msgpack.UnpackException):
        pass
    raise BadFrameError("malformed")


class _Sending:
    """The sender's end of a link."""

    def __init__(self, transfers: Transfers, reader: Member) -> None:
        self._transfers, self.reader, self._addresses = transfers, reader, [reader.address]
        key, self._signature = call_key(_tag(transfers.outbox.me.id), MAIL), _signature(reader.id)
        self._outgoing = Outgoing(transfers, key, 0, self._signature)
        self._header = prefix(LETTER, transfers.outbox.tag) + key
        self._unsent: deque[bytes] = deque()
        self._in_transit: deque[int] = deque()
        """The size of the messages in each frame that is not known to have arrived."""
        self.arrived = self.sent = 0
        self._bytes_in_transit = self._bytes_here = self._bytes_unread = 0

    @property
    def has_room(self) -> bool:
        return self._bytes_here + self._bytes_unread < LINK_BYTES

    @property
    def is_delivered(self) -> bool:
        return not self._bytes_here

    def add(self, payload: bytes) -> bool:
        """False if there is no room."""
        if self._bytes_here + self._bytes_unread >= LINK_BYTES:
            return False
        self._unsent.append(payload)
        self._bytes_here += DATA_HEADER_SIZE + len(payload)
        return True

    def fill_window(self) -> None:
        """Whole frames share a socket with heartbeats, which must not wait long behind them."""
        transfers, address = self._transfers, self.reader.address
        while self._unsent and len(self._in_transit) < _MOST_IN_TRANSIT:
            in_transit = self._bytes_in_transit
            if in_transit >= transfers.smallest and in_transit >= transfers.window(address):
                return
            self._send_frame()

    def _send_frame(self) -> None:
        if self.sent + 1 == FINISHED:
            raise SwarmError(f"one link carries at most {FINISHED - 1} frames")
        unsent, signature, largest = self._unsent, self._signature, self._transfers.smallest
        messages = [payload := unsent.popleft()]
        size = DATA_HEADER_SIZE + len(payload)
        while unsent and (more := size + DATA_HEADER_SIZE + len(unsent[0])) <= largest:
            messages.append(unsent.popleft())
            size = more
        if len(messages) > 1:
            payload = msgpack.packb(messages)
            signature |= (size - DATA_HEADER_SIZE - len(payload)) << SAVED_SHIFT
        if len(payload) <= largest:
            frame = self._header + round_key(self.sent, 0, len(payload), signature) + payload
            self._outgoing.offer(self.sent, frame, self._addresses)
        else:
            zeros = -len(payload) % 4
            padded = memoryview(payload + bytes(zeros))
            self._outgoing.offer_pieces(self.sent, signature | zeros, [padded], self.reader.address)
        self.sent += 1
        self._in_transit.append(size)
        self._bytes_in_transit += size

    def on_delivered(self, delivered: Delivered) -> None:
        if self.arrived <= delivered.arrived <= self.sent:
            self._bytes_unread = delivered.unread
            for number in range(self.arrived, delivered.arrived):
                self._outgoing.release(number)
                size = self._in_transit.popleft()
                self._bytes_in_transit -= size
                self._bytes_here -= size
            self.arrived = delivered.arrived
        for number in delivered.lost:
            self._outgoing.repeat(number, self.reader.address)
        self.fill_window()


class _Receiving:
    """The reader's end of a link. Messages wait in the inbox until all before them have come."""

    def __init__(self, inbox: Inbox, mailbox: Mailbox) -> None:
        self._inbox, self._mailbox = inbox, mailbox
        self.sender = inbox.members[0]
        self.name = self.sender.label(0)
        self.seen = 0
        """One more than the highest number of which anything has come."""
        self.told: tuple[int, int] = 0, 0
        """What the sender last heard: the frames that have arrived, and the bytes unread."""
        self.untold_bytes = self._messages = 0

    @property
    def arrived(self) -> int:
        return self._inbox.first_round

    def collect(self) -> bool:
        """Pass on every message whose turn it is. True if there was any."""
        inbox, first = self._inbox, self._inbox.first_round
        while (arrival := inbox.arrived.get((inbox.first_round, 0))) is not None:
            _, signature, size, message = arrival
            if (frame := message.join() if isinstance(message, Download) else message) is None:
                break
            del inbox.arrived[inbox.first_round, 0]
            payload = frame[DATA_HEADER_SIZE : DATA_HEADER_SIZE + size - (signature & PADDING)]
            messages = _several(payload) if signature & SAVED else [payload]
            self._mailbox.put(self.sender, self._messages, messages)
            self._messages += len(messages)
            self.untold_bytes += DATA_HEADER_SIZE * len(messages) + size
            inbox.first_round += 1
        return inbox.first_round > first

    def lacking(self, start: int, stop: int) -> tuple[int, ...]:
        """Those of these numbers that have not come, and a message in pieces whose turn it is."""
        numbers = range(max(start, self.arrived), min(stop, self.arrived + _MOST_IN_TRANSIT))
        return tuple(n for n in numbers if n == self.arrived or (n, 0) not in self._inbox.arrived)


class Mail:
    """All of a node's links for programs' messages. Each is made when it is first used."""

    def __init__(self, transfers: Transfers, inboxes: Inboxes, mailbox: Mailbox) -> None:
        self._transfers, self._inboxes, self._mailbox = transfers, inboxes, mailbox
        self._outbox, self._repair = transfers.outbox, Repair(transfers.clock)
        self.blames = self._repair.blames
        self._roster: NodeRoster | None = None
        self._by_key: dict[bytes, Member] | None = None
        self._sending: dict[str, _Sending] = {}
        """By the reader's id."""
        self._dormant: list[_Sending] = []
        """Those to former members that never answered.

        A newcomer that is lost before it hears of its roster may be taken in again, with the same
        id. It may by then hold frames of the old link, so their numbers must not be used again.
        """
        self._signature = _signature(self._outbox.me.id)
        self._receiving: dict[bytes, _Receiving] = {}
        """By key."""
        self.queued: dict[_Sending, None] = {}
        """The links that have been given messages since `send_queued`."""
        self._uses, self._used_at, self._moved = 0, -inf, 0

    def install(self, roster: NodeRoster) -> None:
        """Forget those that are no longer members, and take in what new ones have already sent."""
        self._roster, self._by_key = roster, None
        self.send_queued()
        links = [*self._dormant, *self._sending.values()]
        self._sending = {link.reader.id: link for link in links if link.reader.id in roster}
        gone = [link for link in links if link.reader.id not in roster and not link.arrived]
        self._dormant = gone[-_MOST_DORMANT:]
        for key in [key for key, link in self._receiving.items() if link.sender.id not in roster]:
            self._inboxes.close(key)
            del self._receiving[key]
        for key in self._inboxes.early_keys(MAIL):
            if (link := self._open(key)) is not None:
                link.collect()

    # Sending

    def has_room(self, reader: Member) -> bool:
        return (link := self._sending.get(reader.id)) is None or link.has_room

    def is_in_transit(self, reader: Member) -> bool:
        return (link := self._sending.get(reader.id)) is not None and not link.is_delivered

    def queue(self, reader: Member, payload: bytes) -> bool:
        """False if there is no room. A message to one that is no longer a member goes nowhere."""
        if (link := self._sending.get(reader.id)) is None:
            if self._roster is None or reader.id not in self._roster:
                return True
            link = self._sending[reader.id] = _Sending(self._transfers, reader)
        self.queued[link] = None
        return link.add(payload)

    def send_queued(self) -> None:
        """In the order of the sends, which shows where links share a bandwidth."""
        links, self.queued = self.queued, {}
        for link in links:
            link.fill_window()

    def lacking_readers(self) -> list[Member]:
        """Those that may still lack a message."""
        return [link.reader for link in self._sending.values() if not link.is_delivered]

    def await_before_leaving(self) -> bool:
        """Ask the readers that may still lack a message. True if there are any."""
        self.send_queued()
        for reader in (readers := self.lacking_readers()):
            self._ask(self._sending[reader.id])
        return bool(readers)

    def _ask(self, link: _Sending) -> None:
        assert self._roster is not None
        self._outbox.send(link.reader, Want, roster=self._roster.digest, call=MAIL, round=link.sent)

    def on_delivered(self, delivered: Delivered) -> None:
        if (link := self._sending.get(delivered.sender.id)) is None:
            return
        self._repair.note_answer(delivered.sender.id)
        if delivered.lost:
            self._repair.note_loss()
        link.on_delivered(delivered)

    # Receiving

    def _open(self, key: bytes) -> _Receiving | None:
        """None if no member has this key. Its messages are then kept as early ones."""
        if self._roster is None:
            return None
        if self._by_key is None:
            self._by_key = {call_key(_tag(each.id), MAIL): each for each in self._roster.members}
        if (sender := self._by_key.get(key)) is None:
            return None
        inbox = self._inboxes.open(key, [sender], FINISHED)
        self._receiving[key] = _Receiving(inbox, self._mailbox)
        return self._receiving[key]

    def receive(self, frame: Frame) -> bool:
        """Take a whole frame or a piece. True if the program has more to receive."""
        if len(frame) < DATA_HEADER_SIZE:
            raise BadFrameError("truncated")
        _, key, number, _, _, signature = fixed_header(frame)
        if signature & ~_FLAGS != self._signature:
            raise BadFrameError("another reader")  # a process that had this address before
        link = self._receiving.get(key) or self._open(key)
        is_new = (
            self._inboxes.add_piece(frame) if type(frame) is Piece else self._inboxes.add(frame)
        )
        if link is None or not is_new:
            return False
        if not link.collect():
            # Frames keep their order, so those that this one has skipped are lost.
            seen, link.seen = link.seen, max(link.seen, number + 1)
            if lost := link.lacking(seen, number):
                self._tell(link, lost)
            return False
        has_many = link.arrived - link.told[0] >= _ARRIVALS_TO_TELL
        if has_many or 2 * link.untold_bytes >= self._transfers.smallest:
            self._tell(link)
        return True

    def answer(self, want: Want) -> None:
        key = call_key(_tag(want.sender.id), MAIL)
        if (link := self._receiving.get(key) or self._open(key)) is not None:
            self._tell(link, link.lacking(0, want.round))
        else:  # this node has yet to learn of the roster that they share
            self._outbox.send(want.sender, Delivered, "repeat")

    def _tell(self, link: _Receiving, lost: tuple[int, ...] = ()) -> None:
        link.told = arrived, unread = link.arrived, self._mailbox.unread_bytes(link.name)
        link.untold_bytes, kind = 0, "repeat" if lost else None
        self._outbox.send(link.sender, Delivered, kind, arrived=arrived, unread=unread, lost=lost)

    def tell_of_room(self) -> None:
        """The program has read much, so senders that wait may go on."""
        for link in self._receiving.values():
            if self._mailbox.unread_bytes(link.name) < link.told[1]:
                self._tell(link)

    # Time

    @property
    def unused_for(self) -> float:
        """The seconds since the program was last in `send` or `receive`."""
        return self._transfers.clock.since(self._used_at)

    def is_used(self) -> bool:
        """Whether the program has ever sent or awaited a message, or been sent one."""
        return bool(self._mailbox.uses or self._receiving)

    def tick(self) -> bool:
        """True if, since the last tick, messages have reached a reader or been received here."""
        mailbox = self._mailbox
        if not self.is_used():
            return False
        if mailbox.waits or mailbox.uses > self._uses:
            self._uses, self._used_at = mailbox.uses, self._transfers.clock.now
        for link in self._receiving.values():
            if link.arrived > link.told[0]:
                self._tell(link)
        waiting = [
            Wanted(link.reader, MAIL, link.arrived)
            for link in self._sending.values()
            if not (link.is_delivered and link.has_room)
        ]
        for wanted in self._repair.due(waiting, has_moved=False):
            self._ask(self._sending[wanted.peer.id])
        before = self._moved
        self._moved = mailbox.received + sum(link.arrived for link in self._sending.values())
        return self._moved > before
