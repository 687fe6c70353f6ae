"""The call `move`, in which every node learns every agent's place.

It stands for a radio finding out who is near, so its messages are control, of the kind `sensing`.
They follow Bruck's all-gather among the K nodes: in round t, node n passes the places that it knows
to node n − 2ᵗ (mod K). After ⌈log₂ K⌉ rounds all have the same result, one row with all the places,
which a node that is behind can therefore fetch like that of an average.
"""

from collections.abc import Iterator

import numpy as np

from ...network.protocol.messages import Failure, Member
from ...network.protocol.wire import DATA, DATA_HEADER_SIZE, REPEAT, BadFrameError, round_key
from ...strategies.base import Floats
from ..links.links import Links
from ..links.pieces import Download
from .arguments import CallArguments
from .base import BaseAttempt
from .neighbours import Communicator
from .outcome import Outcome


def _gaps(nodes: int) -> list[int]:
    """For each round, how far apart its senders and readers are in the list of nodes."""
    return [1 << t for t in range((nodes - 1).bit_length())]


def members_in_use(communicator: Communicator) -> Iterator[Member]:
    """Those that a node with a radius sends to: in a move, or because they are near."""
    roster, me = communicator.roster, communicator.number
    readers = communicator.strategy.step_weights(communicator.indices, 0).columns
    for number in *(me - gap for gap in _gaps(len(roster.members))), *roster.owners[readers]:
        yield roster.members[number]


class SensingAttempt(BaseAttempt):
    """A move under one roster. It takes no round of data, so limits and pace do not count it."""

    __slots__ = ("_due", "_gaps", "_known", "_sizes", "_source")

    def __init__(
        self, arguments: CallArguments, number: int, communicator: Communicator, links: Links
    ) -> None:
        super().__init__(arguments, number, communicator, links)
        agents = np.roll(np.bincount(communicator.roster.owners), -communicator.number)
        self._sizes = np.cumsum(agents) * arguments.values[0].nbytes
        """The bytes of the places of 1, 2, … nodes, counting on from this one."""
        self._known = arguments.values.tobytes()
        self._gaps = _gaps(len(agents))
        self._source: int | None = None
        """The node that the open round waits for."""
        self._due = 0
        self._open_inbox(len(self._gaps))

    @property
    def open_round(self) -> int | None:
        return None if self._source is None else self.t

    @property
    def missing(self) -> list[int]:
        return [] if self._source is None else [self._source]

    def proceed(self) -> bool:
        while self.t < self.rounds:
            source = self._begin_round() if self._source is None else self._source
            try:
                if not self._collect(source):
                    return False
            except BadFrameError as bad:
                self._discard(self.t, source, bad)
                return False
            del self._inbox.arrived[self.t, source]
            self._source = None
            self._inbox.first_round = self.t = self.t + 1
        return True

    def _begin_round(self) -> int:
        """Send this round's places. Returns the node whose own are now due."""
        members, me, gap = (
            self.communicator.roster.members,
            self.communicator.number,
            self._gaps[self.t],
        )
        count = min(gap, len(members) - gap)
        if self.failure is None:
            self._send(members[me - gap].address, memoryview(self._known)[: self._sizes[count - 1]])
        else:
            self._outgoing.offer_abort(self.t, [members[me - gap].address])
        self._due = int(self._sizes[gap + count - 1] - self._sizes[gap - 1])
        self._source = (me + gap) % len(members)
        return self._source

    def _send(self, address: str, places: memoryview) -> None:
        outbox, signature = self._links.outbox, self._arguments.signature
        outbox.spend(1)
        outbox.ledger.sent("sensing", address, DATA_HEADER_SIZE + len(places))
        if len(places) > self.communicator.settings.largest_whole:
            self._outgoing.offer_pieces(self.t, signature, [places], address)
        else:
            key = round_key(self.t, self.communicator.number, len(places), signature)
            frame = b"".join([outbox.data_prefix, self.call_key, key, places])
            self._outgoing.offer(self.t, frame, [address])

    def _collect(self, source: int) -> bool:
        """True once the open round is over, with the places or with a failure."""
        if (arrival := self._inbox.arrived.get((self.t, source))) is None:
            return False
        kind, _, size, message = arrival
        if self._is_data(self.t, source, arrival) and self.failure is None and size != self._due:
            if kind == DATA:
                raise BadFrameError("wrong length")
            self._mismatch(source, "sent a message of another size")
        if self.failure is not None:
            return True
        if (frame := message.join() if isinstance(message, Download) else message) is None:
            return False
        if kind != REPEAT:
            address = self.communicator.roster.members[source].address
            self._links.outbox.ledger.received("sensing", address, len(frame))
        self._known += frame[DATA_HEADER_SIZE:]
        return True

    def outcome(self) -> Outcome:
        if self.failure is not None:
            return Outcome(self.communicator, self._arguments.values, 0, self.failure, False)
        roster, me = self.communicator.roster, self.communicator.number
        places: Floats = np.empty((roster.size, self._arguments.values.shape[1]))
        in_order_known = np.argsort((roster.owners - me) % len(roster.members), kind="stable")
        places[in_order_known] = np.frombuffer(self._known).reshape(places.shape)
        return Outcome(self.communicator, places.reshape(1, -1), 0, None, True)

    def cut_short(self, failure: Failure) -> Outcome:
        return Outcome(self.communicator, self._arguments.values, 0, failure, False, adopted=True)

    def heard_from(self) -> list[int]:
        return []
