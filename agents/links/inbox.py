"""Messages that have arrived, until their round uses them.

The header of a call's *usual* frame is known in advance, so such a frame is ready for its round
without being parsed. So is one for the next call, if that turns out to be like the present one.
Any other message is an *arrival*, which its call must first look at.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

from ...network.protocol.messages import Member
from ...network.protocol.wire import (
    ABORT,
    DATA_HEADER_SIZE,
    PIECE,
    PREFIX_AND_CALL_PART,
    REPEAT,
    RESULT,
    ROUND_KEY_PART,
    BadFrameError,
    Frame,
    Piece,
    call_of,
    fixed_header,
    size_of,
)
from .pieces import Download, Transfers
from .window import MOST_CALLS

_MOST_EARLY_CALLS = MOST_CALLS + 8
_MOST_EARLY_MESSAGES = 4096
_NEVER_READY = frozenset([b""])
"""What an inbox awaits until a round is open. No frame has that key."""

Slot = tuple[int, int]
"""A round, and the sender's place in the roster's list of nodes."""
Arrival = tuple[int, int, int, Frame | Download]
"""The frame's type, the sender's signature, the size of the payload, and the message itself."""


class Inbox:
    """What has arrived for one call under one roster.

    It is *early* until it is opened, since the call has not started here, or the roster has not
    been installed.
    """

    __slots__ = ("arrived", "awaited", "early_bytes", "first_round", "members", "ready", "rounds")

    def __init__(self) -> None:
        self.arrived: dict[Slot, Arrival] = {}
        self.members: Sequence[Member] = ()
        """The roster's, once it is open."""
        self.first_round, self.rounds = 0, 0
        """Messages of rounds before the first have been used, so their repeats are of no use."""
        self.ready: dict[bytes, Frame | None] = {}
        """By the round key of the usual frame. None stands for a sender that has no data."""
        self.awaited: Set[bytes] = _NEVER_READY
        """Until all of these are ready, no usual frame lets the call get further."""
        self.early_bytes = 0

    def address_of(self, sender: int) -> str | None:
        return self.members[sender].address if sender < len(self.members) else None


class Inboxes:
    """A node's inboxes, by call key. Early ones get bounded memory: what they drop is asked for."""

    def __init__(self, transfers: Transfers, room: int, on_loss: Callable[[], None]) -> None:
        """`on_loss` hears of each repeat that arrives in place of its original."""
        self._transfers, self._dropped = transfers, transfers.outbox.ledger.dropped
        self._room, self._on_loss = room, on_loss
        self._open: dict[bytes, Inbox] = {}
        self._early: dict[bytes, Inbox] = {}
        self.completed = 0
        """Nothing is needed for calls up to this one."""
        self._prefix = transfers.outbox.data_prefix
        self._current, self._head, self._next_head = Inbox(), b"", b""
        """The inbox of the latest call, and how its usual frames and the next call's begin."""
        self._lengths: Mapping[bytes, int] = {}
        """Those of its usual frames, by round key."""
        self._next_ready: dict[bytes, Frame] = {}
        """Frames of the next call that are usual if it is like this one, as most calls are."""

    def open(self, key: bytes, members: Sequence[Member], rounds: int) -> Inbox:
        early = self._take_early(key) if key in self._early else None
        inbox = self._open.get(key) or early or Inbox()
        self._open[key], inbox.members, inbox.rounds = inbox, members, rounds
        if early:
            for (_, sender), (_, _, _, message) in early.arrived.items():
                if isinstance(message, Download):
                    message.address = inbox.address_of(sender)
        return inbox

    def open_call(
        self,
        key: bytes,
        next_key: bytes,
        members: Sequence[Member],
        rounds: int,
        lengths: Mapping[bytes, int],
    ) -> Inbox:
        """As `open`, for the call that now runs. `lengths` are those of its usual frames."""
        self._current = inbox = self.open(key, members, rounds)
        self._head = self._prefix + key
        if early := self._next_ready:
            if lengths is self._lengths and self._head == self._next_head:
                inbox.ready.update(early)
            else:
                for frame in early.values():
                    self.add(frame)
            early.clear()
        self._next_head, self._lengths = self._prefix + next_key, lengths
        return inbox

    def close(self, key: bytes) -> None:
        if (inbox := self._open.pop(key, None)) is not None:
            inbox.arrived.clear()
            inbox.ready.clear()

    def early_keys(self, call: int) -> list[bytes]:
        return [key for key in self._early if call_of(key) == call]

    def sweep(self) -> None:
        """Drop what came for calls that ended under another roster, and fetched results."""
        for key in (*self._open, *self._early):
            if call_of(key) & ~RESULT <= self.completed:
                self.close(key)
                self._take_early(key)

    def take_usual(self, frames: Sequence[Frame]) -> tuple[bool, Sequence[Frame]]:
        """Whether the call under way may now get further, and the frames that are not usual."""
        inbox, lengths = self._current, self._lengths
        if not lengths:
            return False, frames
        others: list[Frame] = []
        for frame in frames:
            key: Any = frame[ROUND_KEY_PART]
            if lengths.get(key) != len(frame):
                others.append(frame)
            elif (head := frame[PREFIX_AND_CALL_PART]) == self._head:
                inbox.ready[key] = frame
            elif head == self._next_head:
                self._next_ready[key] = frame
            else:
                others.append(frame)
        return inbox.ready.keys() >= inbox.awaited, others

    def add(self, frame: Frame) -> bool:
        """Take a whole frame as an arrival. True if the call under way may now get further."""
        if (length := len(frame)) < DATA_HEADER_SIZE:
            raise BadFrameError("truncated")
        kind, key, t, sender, size, signature = fixed_header(frame)
        if size != length - DATA_HEADER_SIZE:
            raise BadFrameError("wrong length")
        if (inbox := self._inbox_for(key, t, sender, length)) is None:
            return False
        if (slot := (t, sender)) in inbox.arrived:
            # A sender whose call fails sends no more pieces.
            old = inbox.arrived[slot][-1]
            if not (kind == ABORT and isinstance(old, Download) and not old.is_complete):
                return False
        elif kind == REPEAT and not call_of(key) & RESULT:
            if bytes(frame[ROUND_KEY_PART]) in inbox.ready:
                return False
            self._on_loss()
        inbox.arrived[slot] = kind, signature, size, frame
        return inbox.rounds > 0

    def add_piece(self, piece: Piece) -> bool:
        """As `add`."""
        key, t, sender, _, signature, total, _, _, _ = piece.fields
        if (inbox := self._inbox_for(key, t, sender, size_of(piece))) is None:
            return False
        if (arrival := inbox.arrived.get((t, sender))) is None:
            download = Download(self._transfers, inbox.address_of(sender), piece)
            inbox.arrived[t, sender] = PIECE, signature, total, download
            download.add(piece)
        elif isinstance(arrival[3], Download):
            arrival[3].add(piece)
        return bool(inbox.members)

    def _inbox_for(self, key: bytes, t: int, sender: int, size: int) -> Inbox | None:
        """Where a frame of this size belongs. None if it is of no use."""
        if (inbox := self._open.get(key)) is not None:
            if t < inbox.rounds and sender < len(inbox.members):
                return inbox if t >= inbox.first_round else None
            self._dropped["out of range"] += 1
            return None
        if (inbox := self._early.get(key)) is None:
            if not (call := call_of(key)):
                raise BadFrameError("out of range")
            if call & ~RESULT <= self.completed:
                return None
            inbox = self._early[key] = Inbox()
        inbox.early_bytes += size
        self._room -= size
        if len(inbox.arrived) >= _MOST_EARLY_MESSAGES:
            self._drop_early(key)
        while len(self._early) > _MOST_EARLY_CALLS or self._room < 0:
            self._drop_early(next(iter(self._early)))
        return self._early.get(key)

    def _drop_early(self, key: bytes) -> None:
        self._dropped["no room"] += len(self._early[key].arrived) or 1
        self._take_early(key)

    def _take_early(self, key: bytes) -> Inbox | None:
        if (inbox := self._early.pop(key, None)) is not None:
            self._room += inbox.early_bytes
        return inbox
