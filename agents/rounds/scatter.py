"""A call by scatter and gather, under one roster. strategies/scatter.py has the algorithm.

Pieces are added as they arrive, but one sender after another, so that a result never depends on
timing. A node that ends the scatter has heard from every other, and so knows that all have made
the same call. Until then it may learn that they have not: it then tells its readers, and stops.
"""

import numpy as np

from ...network.protocol.messages import Failure
from ...network.protocol.wire import ABORT, OVERFLOW_RISK, BadFrameError
from ..links.links import Links
from ..links.pieces import Download, Upload
from .arguments import CallArguments
from .base import BaseAttempt
from .gate import RoundGate
from .neighbours import Communicator
from .outcome import Outcome
from .pool import ArrayPool, Bytes
from .scatter_schedule import PART, BlockMessage, ScatterRound, ScatterSchedule
from .sums import PartialSums

_NOTHING: Bytes = np.empty(0, np.uint8)


class ScatterAttempt(BaseAttempt):
    """`gate` is asked before each round."""

    def __init__(
        self,
        arguments: CallArguments,
        number: int,
        communicator: Communicator,
        schedule: ScatterSchedule,
        links: Links,
        pool: ArrayPool,
        gate: RoundGate | None,
    ) -> None:
        super().__init__(arguments, number, communicator, links)
        self.schedule, self._gate = schedule, gate
        self._open_inbox(len(schedule.rounds))
        self._sums: PartialSums | None = PartialSums(arguments, communicator.roster.size, pool)
        """None once the scatter is over."""
        self._pool, self._result = pool, _NOTHING
        self._open: ScatterRound | None = None
        self._done = 0
        """How many of the open round's messages have been used."""
        self._gathering: list[tuple[int, Upload]] = []
        """What it has offered in the gather, with each reader."""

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
        return [reader for reader, upload in self._gathering if not upload.is_sent]

    def _check_arrivals(self) -> None:
        """A message of any round can show that the calls differ."""
        for (t, sender), arrival in list(self._inbox.arrived.items()):
            try:
                due = self.schedule.due.get((t, sender))
                if sender >= len(self._inbox.members):
                    raise BadFrameError("out of range")
                if self._sums and not self._is_data(t, sender, arrival):
                    continue
                if arrival[0] == ABORT:  # all have made this call, so it answers an outdated Want
                    del self._inbox.arrived[t, sender]
                    continue
                if due is None or due.size != arrival[2] or not isinstance(arrival[3], Download):
                    raise BadFrameError("out of range")
            except BadFrameError as bad:
                self._discard(t, sender, bad)

    def proceed(self) -> bool:
        self._check_arrivals()
        while self.failure is None:
            if self._open is not None:
                if not self._use_pieces(self._open) or self._unserved():
                    return False
                self.t = self.stepped = self.t + 1
                self._open, self._done = None, 0
            if self.t == self.schedule.first_gather and (sums := self._sums):
                # First, so that the last result's memory can serve again.
                self._links.release(self._number - 1)
                self._result = self._pool.take("result", len(sums.own))
                sums.finish(self.schedule.own_block, self._result, is_summed=self.t > 0)
                self._sums = None
            if self._gate is not None and not self._gate.allows(self.t, self.rounds):
                return False
            if self.t == self.rounds:
                # Every block has come back, so every piece of the scatter has been used.
                for t in range(self.schedule.first_gather):
                    self._outgoing.release(t)
                return True
            self._open = self.schedule.rounds[self.t]
            self._send(self._open)
        self._tell_readers()
        return True

    def _send(self, current: ScatterRound) -> None:
        sums, signature = self._sums, self._arguments.signature & ~OVERFLOW_RISK
        if sums is not None and sums.is_scaled:
            signature |= OVERFLOW_RISK
        arrays = (sums.own.data, sums.work.data) if sums else (self._result.data,) * 2
        for reader, address, spans, _ in current.sends:
            parts = [arrays[is_written][start:stop] for start, stop, is_written in spans]
            upload = self._outgoing.offer_pieces(self.t, signature, parts, address)
            if sums is None:
                self._gathering.append((reader, upload))
        self.sent.append((current, PART))
        self._links.outbox.ledger.round_sent(current, PART)

    def _use_pieces(self, current: ScatterRound) -> bool:
        """Add or store what has arrived. True once that is all of the round."""
        for place in range(self._done, len(current.receives)):
            message = current.receives[place]
            _, signature, _, download = self._inbox.arrived.get(
                (self.t, message.node), (0, 0, 0, None)
            )
            if isinstance(download, Download):
                is_scaled = signature & OVERFLOW_RISK != 0
                if is_scaled and self._sums:
                    self._sums.scale_down(current.summed[place])
                for offset, data in download.take():
                    self._use(message, offset, data, is_scaled)
            if isinstance(download, Download) and download.is_complete:
                if place == self._done:
                    self._done += 1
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

    def _tell_readers(self) -> None:
        """Those of the present round and the later ones. The rest learn of it when they ask."""
        for t in range(self.schedule.first_gather):
            self._outgoing.release(t)
            if t >= self.t:
                self._outgoing.offer_abort(t, [m.address for m in self.schedule.rounds[t].sends])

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

    def put_back(self) -> None:
        """The next attempt needs the memory."""
        self._links.inboxes.close(self.call_key)
        for t in range(self.rounds):
            self._outgoing.release(t)
        self._sums, self._result, self._gathering = None, _NOTHING, []

    def close(self, failure: Failure | None) -> None:
        self._sums, self._result, self._gathering = None, _NOTHING, []
        super().close(failure)
