"""What the two ways of running a call share: a strategy's rule, and scatter and gather."""

from abc import ABC, abstractmethod

from ...network.protocol.messages import Failure, pack, unpack
from ...network.protocol.wire import (
    ABORT,
    DATA_HEADER_SIZE,
    Frame,
    Piece,
    call_key,
    prefix,
    round_key,
)
from ...strategies.base import Floats, Ints
from ..errors import refused
from .arguments import CallArguments
from .neighbours import Communicator, RoundSchedule
from .outcome import Outcome
from .pieces import Upload
from .scatter_schedule import ScatterRound

RoundTraffic = RoundSchedule | ScatterRound
"""Each says what a node's agents send and receive in one round."""


def abort_frame(
    sender: Communicator, tag: int, call: int, t: int, failure: Failure, signature: int = 0
) -> bytes:
    reason = pack(failure.model_dump())
    key = round_key(t, sender.number, len(reason), signature)
    return prefix(ABORT, tag) + call_key(sender.digest, call) + key + reason


class BaseAttempt(ABC):
    """One run through a call's rounds, under one roster."""

    __slots__ = (
        *("_arguments", "_number", "call_key", "communicator", "failure", "has_pieces"),
        *("positions", "rounds", "sent", "spent", "stepped", "t"),
    )
    _arguments: CallArguments
    _number: int
    call_key: bytes
    communicator: Communicator
    failure: Failure | None
    has_pieces: bool
    """Whether any of its messages went in pieces."""
    positions: list[Floats]
    """Those that telemetry has not yet taken."""
    rounds: int
    """How many it is to take."""
    sent: list[tuple[RoundTraffic, int]]
    """For each round whose data went out: its messages, and the size of each of their parts."""
    spent: tuple[Ints, Ints] | None
    """Each agent's data messages and bytes in this call, if a limit needs them."""
    stepped: int
    """The number of rounds whose inputs it has used."""
    t: int
    """The present round."""

    @property
    @abstractmethod
    def open_round(self) -> int | None:
        """The round whose messages are out, and whose inputs are awaited."""

    @property
    @abstractmethod
    def missing(self) -> list[int]:
        """The nodes that the open round waits for."""

    @abstractmethod
    def accept(self, frame: Frame) -> bool:
        """Take a frame that has this attempt's call key. True if `proceed` may now get further."""

    @abstractmethod
    def accept_piece(self, piece: Piece) -> None: ...

    @abstractmethod
    def proceed(self) -> bool:
        """Take every round whose inputs are in. True if none is left."""

    @abstractmethod
    def repeat(self, t: int, address: str) -> bytes | Upload | None:
        """What went to an address in round t, if it is still here."""

    @abstractmethod
    def readers(self) -> set[str]:
        """The addresses to which the messages that are still here went."""

    @abstractmethod
    def outcome(self) -> Outcome: ...

    @abstractmethod
    def cut_short(self, failure: Failure) -> Outcome:
        """The outcome of a call that others finished with this failure."""

    @abstractmethod
    def heard_from(self) -> list[int]:
        """The nodes whose data for the round after the last step has arrived."""

    @abstractmethod
    def retire(self) -> None:
        """Free the arrays and frames, once no reader can ask for them."""

    def _own_refusal(self) -> Failure | None:
        """The failure with which the attempt starts, if its input is of no use in this roster."""
        roster, arguments = self.communicator.roster, self._arguments
        if roster.size <= arguments.most_agents:
            return None
        name = roster.members[self.communicator.number].label(0)
        return refused(self._number, name, arguments.refusal)

    def _hear_abort(self, frame: Frame) -> None:
        """Raises BadFrameError if the frame holds no failure."""
        failure = unpack(Failure, frame[DATA_HEADER_SIZE:])
        if self.failure is None or failure.outranks(self.failure):
            self.failure = failure

    def _mismatch(self, sender: int, difference: str, size: int) -> None:
        roster, arguments = self.communicator.roster, self._arguments
        me = roster.describe(int(self.communicator.indices[0]))
        other = roster.describe(int(roster.indices(roster.members[sender].id)[0]))
        self.failure = Failure(
            mismatch=f"call {self._number} does not match: {me} passed {arguments.describe()} for "
            f"{arguments.request}, but {other} {difference} ({size} bytes)"
        )
