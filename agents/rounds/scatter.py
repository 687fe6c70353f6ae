"""A call by scatter and gather, under one roster. strategies/scatter.py has the algorithm.

Pieces are added as they arrive, but one sender after another, so that a result never depends on
timing. A node that ends the scatter has heard from every other, and so knows that all have made
the same call. Until then it may learn that they have not: it then tells its readers, and stops.
"""

from collections.abc import Callable

import numpy as np

from ...network.protocol.messages import Failure
from ...network.protocol.wire import (
    ABORT,
    DATA_HEADER_SIZE,
    OVERFLOW_RISK,
    BadFrameError,
    Frame,
    Piece,
    call_key,
    data_header,
    piece_header,
    same_call,
    signature_difference,
)
from .arguments import CallArguments
from .base import BaseAttempt, abort_frame
from .neighbours import Communicator
from .outcome import Outcome
from .pieces import Download, Transfers, Upload
from .pool import ArrayPool, Bytes
from .scatter_schedule import PART, BlockMessage, ScatterRound, ScatterSchedule
from .sums import PartialSums

_NOTHING: Bytes = np.empty(0, np.uint8)


class ScatterAttempt(BaseAttempt):
    """`gate` is asked before each round. `on_all_started` is called when the scatter ends."""

    def __init__(
        self,
        arguments: CallArguments,
        number: int,
        communicator: Communicator,
        schedule: ScatterSchedule,
        transfers: Transfers,
        pool: ArrayPool,
        gate: Callable[[int], bool] | None,
        on_all_started: Callable[[], None],
    ) -> None:
        self._arguments, self._number, self.communicator = arguments, number, communicator
        self.schedule, self._transfers = schedule, transfers
        self._gate, self._on_all_started = gate, on_all_started
        self.call_key = call_key(communicator.digest, number)
        self.rounds, self.t, self.stepped = len(schedule.rounds), 0, 0
        self.failure, self.spent = self._own_refusal(), None
        self.positions, self.sent, self.has_pieces = [], [], True
        self._sums: PartialSums | None = PartialSums(arguments, communicator.roster.size, pool)
        """None once the scatter is over."""
        self._pool, self._result = pool, _NOTHING
        self._open: ScatterRound | None = None
        self._done = 0
        """How many of the open round's messages have been used."""
        self._downloads: dict[tuple[int, int], Download] = {}
        self._uploads: dict[tuple[int, str], Upload] = {}

    @property
    def open_round(self) -> int | None:
        return None if self._open is None else self.t

    @property
    def missing(self) -> list[int]:
        if self._open is None:
            return []
        return [message.node for message in self._open.receives[self._done :]] or self._unserved()

    def _unserved(self) -> list[int]:
        """After the last round: readers that are still owed pieces.

        Were the call to return before those are out, they would wait on whatever its caller does.
        """
        if self.t < self.rounds - 1:
            return []
        return [
            message.node
            for t in range(self.schedule.first_gather, self.rounds)
            for message in self.schedule.rounds[t].sends
            if not self._uploads[t, message.address].is_sent
        ]

    def accept(self, frame: Frame) -> bool:
        """A whole frame can only say that the calls differ."""
        header = data_header(frame)
        if header.kind != ABORT:
            self._is_alike(header.sender, header.signature, len(frame) - DATA_HEADER_SIZE)
        elif self._sums:
            try:
                self._hear_abort(frame)
            except BadFrameError as bad:
                self._transfers.outbox.ledger.dropped[str(bad)] += 1
        return True

    def _is_alike(self, sender: int, signature: int, size: int) -> bool:
        mine = self._arguments.signature
        if sender >= len(self.communicator.roster.members):
            self._transfers.outbox.ledger.dropped["out of range"] += 1
        elif same_call(signature, mine):
            return True
        elif self.failure is None and self._sums:
            self._mismatch(sender, signature_difference(mine, signature), size)
        return False

    def accept_piece(self, piece: Piece) -> None:
        t, sender, _, signature, total, _, _, _ = piece.fields
        if not self._is_alike(sender, signature, total):
            return
        message = self.schedule.due.get((t, sender))
        if message is None or message.size != total:
            self._transfers.outbox.ledger.dropped["out of range"] += 1
            return
        if (t, sender) not in self._downloads:
            self._downloads[t, sender] = Download(self._transfers, message.address, piece)
        self._downloads[t, sender].add(piece)

    def proceed(self) -> bool:
        while self.failure is None:
            if self._open is not None:
                if not self._use_pieces(self._open) or self._unserved():
                    return False
                self.t = self.stepped = self.t + 1
                self._open, self._done = None, 0
            if self.t == self.schedule.first_gather and (sums := self._sums):
                self._on_all_started()  # first, so that the last result's memory can serve again
                self._result = self._pool.take("result", len(sums.own))
                sums.finish(self.schedule.own_block, self._result, is_summed=self.t > 0)
                self._sums = None
            if self._gate is not None and not self._gate(self.t):
                return False
            if self.t == self.rounds:
                # Every block has come back, so every piece of the scatter has been used.
                first = self.schedule.first_gather
                self._uploads = {key: up for key, up in self._uploads.items() if key[0] >= first}
                return True
            self._open = self.schedule.rounds[self.t]
            self._send(self._open)
        self._tell_readers(self.failure)
        return True

    def _send(self, current: ScatterRound) -> None:
        sums, transfers = self._sums, self._transfers
        is_scaled = sums is not None and sums.is_scaled
        signature = self._arguments.signature & ~OVERFLOW_RISK | OVERFLOW_RISK * is_scaled
        header = piece_header(
            transfers.outbox.tag, self.call_key, self.t, self.communicator.number, signature
        )
        arrays = (sums.own.data, sums.work.data) if sums else (self._result.data,) * 2
        for _, address, spans, _ in current.sends:
            parts = [arrays[is_written][start:stop] for start, stop, is_written in spans]
            self._uploads[self.t, address] = transfers.upload(address, header, parts)
        self.sent.append((current, PART))

    def _use_pieces(self, current: ScatterRound) -> bool:
        """Add or store what has arrived. True once that is all of the round."""
        for place in range(self._done, len(current.receives)):
            message = current.receives[place]
            if (download := self._downloads.get((self.t, message.node))) is not None:
                is_scaled = download.signature & OVERFLOW_RISK != 0
                if is_scaled and self._sums:
                    self._sums.scale_down(current.summed[place])
                for offset, data in download.take():
                    self._use(message, offset, data, is_scaled)
            if download is not None and download.is_complete:
                self._done += place == self._done
            elif self._sums:
                return False
        return self._done == len(current.receives)

    def _use(self, message: BlockMessage, offset: int, data: memoryview, is_scaled: bool) -> None:
        sums, rest = self._sums, np.frombuffer(data, np.uint8)
        for start, stop, is_written in message.spans:
            if offset < stop - start and len(rest):
                at = start + offset
                some, rest = rest[: stop - at], rest[stop - at :]
                if sums is None:
                    self._result[at : at + len(some)] = some
                else:
                    sums.add(at, some, is_first=not is_written, is_scaled=is_scaled)
            offset = max(0, offset - (stop - start))

    def _abort(self, t: int, failure: Failure) -> bytes:
        return abort_frame(self.communicator, self._transfers.outbox.tag, self._number, t, failure)

    def _tell_readers(self, failure: Failure) -> None:
        for t in range(min(self.t, self.schedule.first_gather), self.schedule.first_gather):
            for message in self.schedule.rounds[t].sends:
                frame = self._abort(t, failure)
                self._transfers.outbox.send_frame(message.address, frame, "closing")
        self._uploads.clear()

    def repeat(self, t: int, address: str) -> bytes | Upload | None:
        return self._abort(t, self.failure) if self.failure else self._uploads.get((t, address))

    def readers(self) -> set[str]:
        return {message.address for each in self.schedule.rounds for message in each.sends}

    def outcome(self) -> Outcome:
        if self.failure is not None:
            return self.cut_short(self.failure)._replace(adopted=False)
        own = self._arguments.values
        row = self._result.view(own.dtype)[None]
        values = row if len(own) == 1 else np.broadcast_to(row, own.shape)
        return Outcome(self.communicator, values, self.stepped, None, True)

    def cut_short(self, failure: Failure) -> Outcome:
        values = self._arguments.values
        return Outcome(self.communicator, values, self.stepped, failure, False, adopted=True)

    def heard_from(self) -> list[int]:
        return [message.node for message in self._open.receives[: self._done]] if self._open else []

    def abandon(self) -> None:
        """The call is to start again under another roster, and needs the memory."""
        self._downloads.clear()
        self._uploads.clear()
        self._sums, self._result = None, _NOTHING

    def retire(self) -> None:
        self.abandon()
        del self._arguments, self._on_all_started
