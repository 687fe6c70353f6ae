"""A call by scatter and gather, under one roster. strategies/scatter.py has the algorithm.

Pieces are added as they arrive, but one sender after another, so that a result never depends on
timing. A node that ends the scatter has heard from every other, and so knows that all have made
the same call. Until then it may learn that they have not: it then tells its readers, and stops.

The caller may change its result at once, so a node must keep a copy for members that lack it. For a
very large one it costs less to *confirm* that none does: the gather's rounds are taken again with
empty messages, which count as heartbeats. Nobody then finishes until all have the whole result.
"""

from dataclasses import replace

import numpy as np

from ...network.protocol.messages import Failure
from ...network.protocol.wire import ABORT, OVERFLOW_RISK, PIECE_HEADER_SIZE, BadFrameError
from ..links.inbox import Slot
from ..links.links import Links
from ..links.pieces import Download, Upload
from ..links.results import SharedResult
from .arguments import CallArguments
from .base import BaseAttempt
from .gate import RoundGate
from .neighbours import Communicator
from .outcome import Outcome
from .pool import ArrayPool, Bytes
from .scatter_schedule import PART, BlockMessage, ScatterRound, ScatterSchedule
from .sums import PartialSums

_BYTE = np.dtype(np.uint8)
_NOTHING: Bytes = np.empty(0, _BYTE)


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
        self._result = _NOTHING
        self._open: ScatterRound | None = None
        self._checked: dict[Slot, Download] = {}
        """The messages of this round and later ones that have begun to arrive, and fit the call."""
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
        arrived, checked = self._inbox.arrived, self._checked
        for slot, arrival in list(arrived.items()):
            if checked.get(slot) is (message := arrival[3]):
                continue
            if slot in checked:
                del checked[slot]
            try:
                if slot[1] >= len(self._inbox.members):
                    raise BadFrameError("out of range")
                if self._sums and not self._is_data(*slot, arrival):
                    continue
                if type(message) is Download and self.schedule.due.get(slot) == arrival[2]:
                    checked[slot] = message
                elif arrival[0] == ABORT:  # all have made this call, so it answers an outdated Want
                    del arrived[slot]
                else:
                    raise BadFrameError("out of range")
            except BadFrameError as bad:
                self._discard(*slot, bad)

    def proceed(self) -> bool:
        self._check_arrivals()
        schedule = self.schedule
        while self.failure is None:
            if self._open is not None:
                if not self._use_pieces(self._open) or self._unserved():
                    return False
                self._end_round(self._open)
            if self.t == schedule.first_gather and (sums := self._sums):
                self._links.release(self._number - 1)
                self._result = sums.finish(schedule.own_block, is_summed=self.t > 0)
                self._sums = None
            if self.t <= schedule.data_rounds and self._gate is not None:
                if not self._gate.allows(self.t, schedule.data_rounds):
                    return False
            if self.t == self.rounds:
                # Every block has come back, so every piece of the scatter has been used.
                used = schedule.data_rounds if schedule.confirms else schedule.first_gather
                for t in range(used):
                    self._outgoing.release(t)
                return True
            if self.t == schedule.data_rounds:
                self._hold_result()
            self._open = schedule.rounds[self.t]
            self._send(self._open)
            if not self._checked:
                return False
        self._tell_readers()
        return True

    def _end_round(self, current: ScatterRound) -> None:
        t, checked, arrived = self.t, self._checked, self._inbox.arrived
        for slot in current.slots:
            del checked[slot], arrived[slot]
        if t < self.schedule.data_rounds:
            self.stepped += 1
        else:
            for message in current.receives:
                self._links.outbox.ledger.received("heartbeat", message.address, PIECE_HEADER_SIZE)
        self._inbox.first_round = self.t = t + 1
        self._open, self._done = None, 0

    def _hold_result(self) -> None:
        """From now on others may finish, and they keep no copy for this node to fetch."""
        call = self.communicator.roster, self._number, self._arguments.signature
        self._links.results.unconfirmed = SharedResult(*call, self.stepped, self._result.data)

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
        ledger = self._links.outbox.ledger
        if self.t < self.schedule.data_rounds:
            self.sent.append(tally := (current, PART))
            ledger.round_sent(tally)
        else:
            for message in current.sends:
                ledger.sent("heartbeat", message.address, PIECE_HEADER_SIZE)

    def _use_pieces(self, current: ScatterRound) -> bool:
        """Add or store what has arrived. True once that is all of the round."""
        sums = self._sums
        for place in range(self._done, len(current.receives)):
            if download := self._checked.get(slot := current.slots[place]):
                is_scaled = self._inbox.arrived[slot][1] & OVERFLOW_RISK != 0
                if is_scaled and sums:
                    sums.scale_down(current.summed[place])
                for offset, data in download.take():
                    self._use(current.receives[place], offset, data, is_scaled)
            if download and download.is_complete:
                if place == self._done:
                    self._done += 1
            elif sums:
                return False
        return self._done == len(current.receives)

    def _use(self, message: BlockMessage, offset: int, data: memoryview, is_scaled: bool) -> None:
        for start, stop, is_written in message.spans:
            if (at := start + offset) >= stop:
                offset = at - stop
                continue
            some = data[: stop - at]
            if self._sums is None:
                self._result.data[at : at + len(some)] = some
            else:
                self._sums.add(at, np.frombuffer(some, _BYTE), not is_written, is_scaled)
            if len(data) <= stop - at:
                return
            data, offset = data[stop - at :], 0

    def _tell_readers(self) -> None:
        """Those of the present round and the later ones. The rest learn of it when they ask."""
        for t in range(self.schedule.first_gather):
            self._outgoing.release(t)
            if t >= self.t:
                self._outgoing.offer_abort(t, [m.address for m in self.schedule.rounds[t].sends])

    def outcome(self) -> Outcome:
        if self.failure is not None:
            return replace(self.cut_short(self.failure), adopted=False)
        own = self._arguments.values
        row = self._result.view(own.dtype)[None]
        values = row if len(own) == 1 else np.broadcast_to(row, own.shape)
        confirms = self.schedule.confirms
        return Outcome(self.communicator, values, self.stepped, None, True, is_confirmed=confirms)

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
        self._free_arrays()

    def close(self, failure: Failure | None) -> None:
        self._free_arrays()
        super().close(failure)

    def _free_arrays(self) -> None:
        self._sums, self._result, self._gathering = None, _NOTHING, []
        self._checked.clear()
        self._links.results.unconfirmed = None
