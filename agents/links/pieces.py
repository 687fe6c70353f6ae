"""Large messages, sent in pieces.

A sender keeps at most a *window* of a message ahead of what its reader has used, which bounds the
queues at both ends. Each link's window follows its speed, so that it holds about half a second of
data. A message that fits a full window needs no acknowledgement.

No timer decides that a piece is lost, since none suits every link. A reader that waits asks, and
the sender puts a *marker*, a piece without data, behind all that it has sent. A link keeps its
order, so whatever the reader lacks when the marker arrives is lost, and only that is sent again.

A sender stays at most one window, and one piece, ahead. By default a window starts at 192 KiB and
stays between 64 KiB and 8 MiB, and a piece is a third of it. A piece that arrives or is
acknowledged is progress (progress.py), and so restarts the timeout.

The ledger counts all the pieces of a message as one data message, with one 40-byte header. A
Received is a control message.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from weakref import WeakValueDictionary

import numpy as np

from ...network.protocol.messages import Received
from ...network.protocol.wire import (
    DATA_HEADER_SIZE,
    MARKER,
    MESSAGE_KEY_PART,
    PIECE_HEADER_SIZE,
    REPEATED,
    WANTS_ANSWER,
    BadFrameError,
    Piece,
    piece_fields,
)
from ..clock import Clock
from ..outbox import Outbox
from ..settings import AgentSettings
from .progress import ProgressNews

_PIECES_PER_WINDOW = 3
_FIRST_WINDOW, _FULL_WINDOW = 3, 128
"""As multiples of the smallest."""
_SECONDS_PER_WINDOW = 0.5
_MOST_HELD, _MOST_HELD_BYTES = 256, 16 << 20
_MOST_LINKS = 4096


class Transfers:
    """What a node's uploads and downloads share: each link's window, and the way out."""

    def __init__(self, settings: AgentSettings, outbox: Outbox, clock: Clock) -> None:
        self.outbox, self.clock, self.progress = outbox, clock, ProgressNews(outbox, clock)
        self.smallest = min(settings.largest_whole, settings.max_frame)
        self.full = min(_FULL_WINDOW * self.smallest, _PIECES_PER_WINDOW * settings.max_frame)
        self.narrowed = self.full if self.full < _FULL_WINDOW * self.smallest else None
        """What senders are told. A first window's pieces fit any `max_frame`."""
        self._first = min(_FIRST_WINDOW * self.smallest, self.full)
        self._windows: dict[str, int] = {}
        self._uploads = WeakValueDictionary[tuple[str, bytes], Upload]()

    def window(self, address: str) -> int:
        return self._windows.get(address, self._first)

    def measured(self, address: str, size: int, seconds: float, widest: int | None) -> None:
        """A link has delivered this many bytes in this time. `widest` is its reader's limit."""
        old, widest = self.window(address), min(widest or self.full, self.full)
        fitting = size * _SECONDS_PER_WINDOW / max(seconds, 1e-6)
        if len(self._windows) >= _MOST_LINKS:
            self._windows.clear()
        new = min(max(fitting, old / 2), 4 * old, widest)
        self._windows[address] = max(int(new), self.smallest)

    def forget_speed(self, address: str) -> None:
        self._windows.pop(address, None)

    def expect_answers(self, address: str, header: bytes, upload: "Upload") -> None:
        self._uploads[address, header[MESSAGE_KEY_PART]] = upload

    def on_received(self, received: Received) -> None:
        if upload := self._uploads.get((received.sender.address, received.message)):
            upload.on_received(received)


_InTransit = tuple[int, memoryview, float, int]
"""A piece that has not been acknowledged: its offset, its data, when it was sent, and the bytes
that were then unacknowledged, its own included."""


class Upload:
    """One message on its way out. It starts at once, and goes on for as long as it is kept.

    Its `parts` are not copied, so they may not change meanwhile.
    """

    def __init__(
        self,
        transfers: Transfers,
        address: str,
        header: bytes,
        parts: Iterable[memoryview],
        is_repeat: bool,
    ) -> None:
        self._transfers, self._address, self._header = transfers, address, header
        self._flags, self._is_answered = REPEATED if is_repeat else 0, False
        self._unsent = deque(filter(None, parts)) or deque([memoryview(b"")])
        self._total = sum(map(len, self._unsent))
        self._sent = self._used = self._asked_at = self._repeats = 0
        self._in_transit: deque[_InTransit] = deque()
        if is_repeat:  # it follows a fault, after which the link may be far slower than measured
            transfers.forget_speed(address)
        self._fill_window()

    @property
    def is_sent(self) -> bool:
        """Whether it needs no more of this node's time, unless a piece is lost."""
        return not self._unsent

    def _send(self, offset: int, data: memoryview, flags: int) -> None:
        outbox, flags = self._transfers.outbox, flags | self._flags
        piece = Piece(self._header + piece_fields(self._total, offset, self._repeats, flags))
        piece.data = data
        if flags and not self._is_answered:
            self._is_answered = True
            self._transfers.expect_answers(self._address, self._header, self)
        if flags & REPEATED:
            outbox.spend(1)
            outbox.ledger.sent("repeat", self._address, PIECE_HEADER_SIZE + len(data))
        outbox.outgoing.append(([self._address], piece))

    def _fill_window(self) -> None:
        transfers, unsent, sent = self._transfers, self._unsent, self._sent
        window = transfers.window(self._address)
        size, end = -(-window // (8 * _PIECES_PER_WINDOW)) * 8, self._used + window
        while unsent and sent < end:
            if len(data := unsent.popleft()) > size:
                unsent.appendleft(data[size:])
                data = data[:size]
            offset = sent
            self._sent = sent = offset + len(data)
            if not unsent:
                # An answer lets the window grow, which only helps a message of several pieces.
                asks = self._total > size and window < transfers.full
            else:
                asks = sent >= end or (self._total > end and sent - self._asked_at >= window // 2)
            if asks:
                self._asked_at = sent
            self._in_transit.append((offset, data, transfers.clock.monotonic, sent - self._used))
            self._send(offset, data, WANTS_ANSWER if asks else 0)

    def send_marker(self) -> None:
        self._send(self._sent, memoryview(b""), MARKER | REPEATED)

    def on_received(self, received: Received) -> None:
        transfers, in_transit, latest = self._transfers, self._in_transit, None
        while in_transit and in_transit[0][0] < received.used:
            latest = in_transit.popleft()
        if latest is not None:
            offset, data, sent_at, queued = latest
            self._used = offset + len(data)
            transfers.progress.note()
            # As in Karn's algorithm: the time that a repair took says nothing of the link's speed.
            if queued >= transfers.smallest and not self._repeats:
                seconds = transfers.clock.monotonic - sent_at
                transfers.measured(self._address, queued, seconds, received.window)
        # A marker from before the last repeat says nothing about the pieces of that repeat.
        if received.marker is not None and received.repeats == self._repeats:
            for offset, data, _, _ in in_transit:
                if offset + len(data) <= received.marker and offset not in received.held:
                    self._repeats += 1
                    self._send(offset, data, REPEATED | WANTS_ANSWER)
        self._fill_window()


class Download:
    """One message on its way in. Pieces wait here until their turn, and until they are wanted."""

    def __init__(self, transfers: Transfers, address: str | None, first: Piece) -> None:
        self._transfers, self._key = transfers, first[MESSAGE_KEY_PART]
        self.address = address
        """The sender's. None while the roster that names it has not been installed here."""
        self.total = first.fields.total
        self._joined: memoryview | None = None
        self.used = 0
        self.is_complete = False
        self._held: dict[int, tuple[memoryview, int]] = {}
        """By offset: the data and the flags of each piece."""
        self._room = _MOST_HELD_BYTES

    def add(self, piece: Piece) -> None:
        _, _, _, _, _, total, offset, repeats, flags = piece.fields
        if self.is_complete or total != self.total:
            return
        if flags & MARKER:
            self._answer(marker=offset, repeats=repeats, held=tuple(self._held))
        elif offset >= self.used and offset not in self._held:
            if len(self._held) < _MOST_HELD and (size := len(data := piece.data)) <= self._room:
                self._held[offset] = data, flags
                self._room -= size
            else:
                self._transfers.outbox.ledger.dropped["no room"] += 1

    def take(self) -> Iterator[tuple[int, memoryview]]:
        """The data that comes next, with its offsets. The sender may then send more."""
        all_flags = 0
        while self.used in self._held:
            data, flags = self._held.pop(self.used)
            yield self.used, data
            self.used += (size := len(data))
            self._room += size
            self.is_complete = self.used == self.total
            all_flags |= flags
        if all_flags & WANTS_ANSWER:
            self._answer()

    def join(self) -> memoryview | None:
        """`take` into one buffer. Once it is complete, that buffer, laid out as a whole frame."""
        if self._joined is None:
            try:
                self._joined = np.empty(DATA_HEADER_SIZE + self.total, np.uint8).data
            except (MemoryError, ValueError):
                raise BadFrameError("no room") from None
        for offset, data in self.take():
            self._joined[DATA_HEADER_SIZE + offset : DATA_HEADER_SIZE + offset + len(data)] = data
        return self._joined if self.is_complete else None

    def _answer(self, **fields: object) -> None:
        if self.address is not None:
            kind = "repeat" if fields else None
            fields |= {"message": self._key, "used": self.used, "window": self._transfers.narrowed}
            self._transfers.outbox.send(self.address, Received, kind, **fields)
