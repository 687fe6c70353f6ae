"""The result of a swarm-wide call, as a message for members that lack it when the roster changes.

Its key is the call's, with the bit RESULT set. Any member that holds it can send it, so this file
chooses whom to ask.
"""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...network.protocol.messages import Contact, Want
from ...network.protocol.wire import DATA_HEADER_SIZE, RESULT, call_key
from ...strategies.base import Floats
from ..roster import NodeRoster
from .inbox import Inbox, Inboxes, Slot
from .outgoing import Outgoing
from .pieces import Download, Transfers

_TURNS = 10
"""However many sources there are, and however many are dead, all are asked in about so many."""
_SOURCE_SILENCE = 0.5
"""In patiences: after this long without a piece from one source, the others are asked again."""
_ANY_ROUND = 1 << 32


class SharedResult(NamedTuple):
    """The result of a call, which is the same for the whole swarm. Only its first row is needed."""

    roster: NodeRoster
    call: int
    signature: int
    rounds: int
    values: Floats | memoryview | None
    """None once no member can lack it."""

    def row(self) -> memoryview:
        assert self.values is not None
        if isinstance(self.values, memoryview):
            return self.values
        return np.ascontiguousarray(self.values[0]).view(np.uint8).data


class Results:
    """Holds the latest result for others, and fetches it from them."""

    def __init__(self, transfers: Transfers, inboxes: Inboxes) -> None:
        self._transfers, self._clock, self._inboxes = transfers, transfers.clock, inboxes
        self.latest: SharedResult | None = None
        """The latest that this node has finished, or that a decision has made its own."""
        self.unconfirmed: SharedResult | None = None
        """That of the call under way, if this node has it and only waits to hear that all do."""
        self._fetched: SharedResult | None = None
        self._offered: dict[int, Outgoing] = {}
        self._roster: NodeRoster | None = None
        """The present one. A call may have had another result under an earlier roster."""
        self._wanted, self._inbox = 0, Inbox()
        self._sources: deque[Contact] = deque()
        self._at_once = 1
        self._coming: Slot | None = None
        """The source whose pieces are being used. Sources may differ in their last bits."""
        self._heard_at = 0.0

    def is_wanted(self) -> bool:
        return self._wanted > 0

    def keep(self, result: SharedResult) -> None:
        self.latest = result
        if self._offered:
            self._offered = {
                call: each for call, each in self._offered.items() if call == result.call
            }

    def release(self) -> None:
        """Every member has the latest result."""
        if self.latest is not None:
            self.latest, self._offered = self.latest._replace(values=None), {}

    def find(self, call: int) -> SharedResult | None:
        held = self.latest, self.unconfirmed, self._fetched
        return next((result for result in held if result and result.call == call), None)

    def decided(self, roster: NodeRoster) -> None:
        """A fetched result that has not been kept by now is void."""
        self._roster, self._fetched, self._wanted, self._inbox = roster, None, 0, Inbox()
        self._sources.clear()

    def answer(self, want: Want) -> None:
        result = self.find(want.call & ~RESULT)
        if result is None or result.roster.digest != want.roster or result.values is None:
            return
        if result.call not in self._offered:
            key = call_key(bytes.fromhex(want.roster), want.call)
            me = result.roster.numbers[self._transfers.outbox.me.id]
            self._offered[result.call] = Outgoing(self._transfers, key, me, result.signature)
        self._offered[result.call].offer_repair(result.rounds, result.row(), want.sender.address)

    def want(self, call: int, sources: Iterable[Contact]) -> None:
        if (roster := self._roster) is None:
            return
        known = {source.id for source in self._sources}
        self._sources.extendleft(source for source in sources if source.id not in known)
        if self._wanted != call:
            key = call_key(bytes.fromhex(roster.digest), call | RESULT)
            self._inbox = self._inboxes.open(key, roster.members, _ANY_ROUND)
            self._wanted, self._coming, self._at_once = call, None, 1
            if not self.collect():
                self.ask_next()

    def ask_next(self) -> None:
        """Ask one source, then several at a time, and stay with the first whose pieces come."""
        if not self._wanted or self._roster is None:
            return
        if self._coming is None or self._is_silent:
            chosen = list(islice(self._sources, self._at_once))
            self._sources.rotate(-len(chosen))
            self._at_once = min(2 * self._at_once, 1 + len(self._sources) // _TURNS)
        elif self._clock.since(self._heard_at) >= self._clock.tick:
            chosen = [self._roster.members[self._coming[1]]]
        else:
            return
        for source in chosen:
            call = self._wanted | RESULT
            self._transfers.outbox.send(source, Want, roster=self._roster.digest, call=call)

    @property
    def _is_silent(self) -> bool:
        return self._clock.since(self._heard_at) >= _SOURCE_SILENCE * self._clock.patience

    def collect(self) -> bool:
        """Use what has arrived. True if that completes the result that was wanted."""
        if not self._wanted or self._roster is None:
            return False
        for slot, (_, signature, _, message) in self._inbox.arrived.items():
            frame = self._join(slot, message) if isinstance(message, Download) else message
            if frame is not None:
                row = memoryview(frame)[DATA_HEADER_SIZE:]
                self._fetched = SharedResult(self._roster, self._wanted, signature, slot[0], row)
                self._wanted = 0
                return True
        return False

    def _join(self, slot: Slot, download: Download) -> memoryview | None:
        if self._coming not in (None, slot) and not self._is_silent:
            return None
        used, frame = download.used, download.join()
        if download.used > used:
            self._coming, self._heard_at = slot, self._clock.now
        return frame
