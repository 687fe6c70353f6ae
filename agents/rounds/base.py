"""What all ways of running a call share. Each is a series of rounds over the node's links."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from ...network.protocol.messages import Failure, unpack
from ...network.protocol.wire import (
    ABORT,
    DATA_HEADER_SIZE,
    BadFrameError,
    call_key,
    same_call,
    signature_difference,
)
from ...strategies.base import Floats, Ints
from ..errors import refused
from ..links.inbox import Arrival
from ..links.links import Links
from ..links.pieces import Download
from ..links.repair import Wanted
from .arguments import CallArguments
from .neighbours import Communicator, RoundSchedule
from .outcome import Outcome
from .scatter_schedule import ScatterRound

RoundTraffic = RoundSchedule | ScatterRound
"""Each says what a node's agents send and receive in one round."""


class BaseAttempt(ABC):
    """One run through a call's rounds, under one roster."""

    __slots__ = (
        *("_arguments", "_inbox", "_links", "_number", "_outgoing", "call_key", "communicator"),
        *("failure", "positions", "rounds", "sent", "spent", "stepped", "t"),
    )

    def __init__(
        self, arguments: CallArguments, number: int, communicator: Communicator, links: Links
    ) -> None:
        self._arguments, self._number, self._links = arguments, number, links
        self.communicator, roster = communicator, communicator.roster
        self.call_key = key = call_key(communicator.digest, number)
        self._outgoing = links.open(roster, communicator.number, key, number, arguments.signature)
        self.t = 0
        """The present round."""
        self.stepped: int = 0
        """The number of rounds whose inputs it has used."""
        self.positions: list[Floats] = []
        """Those that telemetry has not yet taken."""
        self.sent: list[tuple[RoundTraffic, int]] = []
        """For each round whose data went out: its messages, and the size of each of their parts."""
        self.spent: tuple[Ints, Ints] | None = None
        """Each agent's data messages and bytes in this call, if a limit needs them."""
        self.failure: Failure | None = None
        if arguments.refusal and roster.size > arguments.most_agents:
            name = roster.members[communicator.number].label(0)
            self._fail(refused(number, name, arguments.refusal))

    def _open_inbox(self, rounds: int, lengths: Mapping[bytes, int] = {}) -> None:
        """`lengths` are those of its usual frames, by round key."""
        self.rounds = rounds
        """How many it is to take."""
        communicator = self.communicator
        next_key, members = (
            call_key(communicator.digest, self._number + 1),
            communicator.roster.members,
        )
        self._inbox = self._links.inboxes.open_call(
            self.call_key, next_key, members, rounds, lengths
        )

    @property
    @abstractmethod
    def open_round(self) -> int | None:
        """The round whose messages are out, and whose inputs are awaited."""

    @property
    @abstractmethod
    def missing(self) -> list[int]:
        """The nodes that the open round waits for."""

    @abstractmethod
    def proceed(self) -> bool:
        """Take every round whose inputs are in. True if none is left."""

    @abstractmethod
    def outcome(self) -> Outcome: ...

    @abstractmethod
    def cut_short(self, failure: Failure) -> Outcome:
        """The outcome of a call that others finished with this failure."""

    @abstractmethod
    def heard_from(self) -> list[int]:
        """The nodes whose data for the round after the last step has arrived."""

    def wanted(self) -> list[Wanted]:
        members, signature = self.communicator.roster.members, self._arguments.signature
        has_pieces = self._outgoing.has_pieces
        return [
            Wanted(members[n], self._number, self.t, signature, has_pieces) for n in self.missing
        ]

    def put_back(self) -> None:  # noqa: B027
        """The call is to start again under another roster."""

    def close(self, failure: Failure | None) -> None:
        """The call has ended. Keep only what telemetry reads, and no reference to the call."""
        self._outgoing.failure = failure
        self._links.inboxes.close(self.call_key)
        del self._arguments, self._outgoing, self._inbox

    def _fail(self, failure: Failure) -> None:
        if self.failure is None or failure.outranks(self.failure):
            self.failure = self._outgoing.failure = failure

    def _is_data(self, t: int, sender: int, arrival: Arrival) -> bool:
        """Whether a message is data of this same call. If it is not, the call fails.

        Raises BadFrameError if the message is neither data nor a failure.
        """
        kind, signature, size, message = arrival
        if kind == ABORT and size:
            assert not isinstance(message, Download)
            self._fail(unpack(Failure, message[DATA_HEADER_SIZE:]))
        elif signature and not same_call(signature, self._arguments.signature):
            self._mismatch(sender, signature_difference(self._arguments.signature, signature))
        elif kind == ABORT:
            self._mismatch(sender, f"finished it without sending round {t + 1} to all who wait")
        elif not signature:
            raise BadFrameError("malformed")
        else:
            return True
        return False

    def _discard(self, t: int, sender: int, bad: BadFrameError) -> None:
        """Make room for the right message, which will be asked for."""
        self._links.outbox.ledger.dropped[str(bad)] += 1
        del self._inbox.arrived[t, sender]

    def _mismatch(self, sender: int, difference: str) -> None:
        self._fail(mismatch(self._number, self._arguments, self.communicator, sender, difference))


def mismatch(
    number: int, arguments: CallArguments, communicator: Communicator, sender: int, difference: str
) -> Failure:
    """`difference` says what the member with the number `sender` did instead."""
    roster = communicator.roster
    me = roster.describe(int(communicator.indices[0]))
    other = roster.describe(int(roster.indices(roster.members[sender].id)[0]))
    return Failure(
        mismatch=f"call {number} does not match: {me} passed {arguments.describe()} "
        f"for {arguments.request}, but {other} {difference}"
    )
