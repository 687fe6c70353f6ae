"""Control messages, and their encoding. agents/membership/ says how they are used.

After the prefix (wire.py), byte 8 is the message's column in the ledger: 0 discovery, 1 roster,
2 heartbeat, 3 repeat, 4 closing, 5 telemetry. A MessagePack map of its fields follows. Fields at
their default may be left out, and unknown ones are ignored.

Frame types count from 16, in the order of `TYPES`:

    16–22  Beacon, Hello, Status, Register, Welcome, Refuse, Gone    Forming and joining
    23–30  Heartbeat, Vote, Ack, Prepare, Accept, Decide,            Deciding a roster
           Release, Dissolve
    31–34  Want, NotYet, Received, Confirmed                         Lost frames, pieces, freeing
    35     Halt                                                      Passed down a binary tree
    36–38  Watch, Telemetry, Receipt                                 Reports to a coordinator
    39     Delivered                                                 Programs' own messages
    40–41  Survey, Overview                                          `deadbeat status`
    42     Alive                                                     An idle member's heartbeat

`terms` are the settings that must match, as text: for example {"strategy": "debruijn, degree 3",
"lifetime": "one average", "dimension": "2", "--agents": "9"}. With `join`, the lifetime is "join()"
and "the method for large arrays" stands in place of the last two (agents/settings.py). Limits,
--tolerance and --min-agents appear if they are set.
"""

from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import msgpack
from pydantic import BaseModel, ConfigDict, Field

from ..transport.addresses import MOST_HOSTS
from .budgets import LimitExceeded
from .ledger import KINDS, MULTICAST, Kind, Line
from .wire import PREFIX, BadFrameError, Frame, prefix, swarm_tag

NodeId = Annotated[str, Field(pattern=r"^[0-9a-f]{28}$")]
"""12 hex digits of start time, then 16 random ones. One per process, and never used again."""
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
Address = Annotated[
    str,
    Field(pattern=rf"^[A-Za-z0-9_.-]+(,[0-9.]+){{0,{MOST_HOSTS}}}:[0-9]{{1,5}}$", max_length=600),
]
Name = Annotated[str, Field(max_length=200)]
Names = Annotated[tuple[Name, ...], Field(min_length=1)]
Count = Annotated[int, Field(ge=0, lt=1 << 32)]
Unsigned = Annotated[int, Field(ge=0, lt=1 << 64)]
Ballot = tuple[Count, Count]
"""A counter, then the proposer's number in the roster, so that no two proposers share one."""

RUNNING, MAY_FOUND, JOINS_ONLY = range(3)
"""Ranks of a candidate, best first: it leads a roster, it may found one, or it has create=False."""


class Model(BaseModel):
    """Anything that travels: immutable, and validated on arrival."""

    # Schemas are built on first use, so that a short-lived agent pays only for those it meets.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Contact(Model):
    """A process, and where it listens."""

    id: NodeId
    address: Address


class Member(Contact):
    """A process, and its agents' names, in natural order. An unnamed agent has the name ""."""

    names: Names

    def label(self, row: int) -> str:
        if self.names[row]:
            return self.names[row]
        return self.id[-6:] + (f"-{row}" if len(self.names) > 1 else "")


class Candidate(Contact):
    """A process that leads, or would. Among those of equal rank, the lowest id does."""

    rank: int
    origin: str = ""
    """The digest of its swarm's first roster, which tells one swarm of a name from another."""

    def outranks(self, other: "Candidate") -> bool:
        return (self.rank, self.id) < (other.rank, other.id)


class Failure(Model):
    """Why a call has no result."""

    mismatch: str | None = None
    breach: LimitExceeded | None = None
    refused_by: Name | None = None
    """The agent whose input was refused, if that is the cause which `mismatch` tells of."""

    def outranks(self, other: "Failure") -> bool:
        """A refusal reaches everyone, so all report that of the first name, whatever came first."""
        if self.refused_by is None:
            return False
        return other.refused_by is None or self.refused_by < other.refused_by


class Level(Model):
    """How far calls have got: on one node, or on the most advanced of several."""

    completed: Count = 0
    result: Count = 0
    """The latest call that gave the whole swarm one result."""
    failures: tuple[tuple[Count, Failure], ...] = ()
    """How the swarm-wide calls after `result` failed: each failure, with the first call that it
    ended. Those that follow failed in the same way, up to the next entry."""
    spent: tuple[Unsigned, Unsigned] = (0, 0)
    """The most data messages and bytes that an agent has sent for call `completed + 1`."""


class Expulsion(Model):
    """Why a member that still answers is put out."""

    reason: Literal["link", "idle"]
    other: str = ""
    """The agent at the other end of the broken link."""


class Proposal(Model):
    """A roster, as its difference from the one before. Old members go by their numbers in that."""

    leader: Count
    added: tuple[Member, ...] = ()
    left: tuple[Count, ...] = ()
    cut_short: tuple[Count, ...] = ()
    """Those of `left` whose places stay open."""
    lost: tuple[Count, ...] = ()
    expelled: tuple[tuple[Count, Expulsion], ...] = ()
    level: Level | None = None
    """Where calls go on from. None if the members stay the same, so that calls just carry on."""
    fence: Count | None = None
    """Start no call after this one: the roster is to change again there."""


class ControlMessage(Model):
    """A control message. `kind` is its usual column in the ledger."""

    kind: ClassVar[Kind] = "roster"
    sender: Contact
    to: str = ""
    """The id that this is meant for, if known: a port may have passed to another process."""
    coordinators: tuple[Contact, ...] = ()
    """Those that the sender reports to. Only some messages pass them on."""


class Beacon(ControlMessage):
    """Multicast: a hint of whom to greet. `terms` are the settings that members must share."""

    kind = "discovery"
    leader: Candidate
    terms: dict[str, str]
    hosts: Count = 1
    """The sender's own agents."""
    unanswered: Count = 0
    """How many beacons the sender has sent since it last heard a member of a running swarm."""


class Hello(Beacon):
    """Asks the process at `via` who leads. The answer is a Status."""

    sent_at: float
    via: str


class Status(ControlMessage):
    """Who leads, for a node that has no roster."""

    kind = "heartbeat"
    leader: Candidate
    sent_at: float
    echo: float | None = None
    """The `sent_at` that this answers. Without one, it asks for a Register."""
    via: str = ""
    epoch: Count = 0
    """That of the sender's roster, if it has one. The receiver is not in it."""
    nodes: Count = 0
    """The processes in the leader's group, which set the pace of heartbeats."""
    hosts: Count = 0
    """The sender's own agents."""
    present: Count = 0
    seen: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    hints: tuple[Contact, ...] = ()
    """Others to try if the leader falls silent."""
    lost: dict[NodeId, Count] = {}
    moved: Annotated[float, Field(ge=0)] | None = None
    """Seconds since data last moved in the swarm that a newcomer waits for: see Heartbeat."""


class Register(ControlMessage):
    """Asks for a place in a roster. It is also the heartbeat of a node that has none."""

    kind = "heartbeat"
    sent_at: float
    echo: float | None
    """The `sent_at` of the latest Status from the receiver."""
    names: Names
    joins_only: bool = False
    """Whether the sender has create=False, and so may join a swarm that is full."""
    leaving: bool = False
    hints: tuple[Address, ...] = ()
    running: tuple[Address, ...] = ()
    """For a founder: where the sender has lately heard a running swarm."""
    lost: dict[NodeId, Count] = {}


class Welcome(ControlMessage):
    """A whole roster, for a node that is in it and has none yet."""

    roster: bytes
    decision: Proposal | None = None
    """The proposal that made it. The first roster has none."""
    echo: float | None = None
    """The `sent_at` of the Hello or Register that this answers, if any."""
    age: Annotated[float, Field(ge=0)] = 0.0
    """Seconds since the swarm was founded."""


class Refuse(ControlMessage):
    """The receiver has no place in the sender's swarm."""

    reason: Literal["mismatch", "decided", "full", "crowded", "foreign"]
    origin: str = ""
    """For "foreign": the swarm of which the sender is no member."""
    terms: dict[str, str] = {}
    counts: tuple[Count, Count] = (0, 0)
    """For "crowded": how many agents came to found the swarm, and how many were wanted."""


class Gone(ControlMessage):
    """The sender now has the address of a process that has therefore ended."""

    id: str


class MemberMessage(ControlMessage):
    """A message under one roster of one swarm."""

    origin: Digest
    epoch: Count
    roster: Digest
    """That of the sender's roster. A low `min_agents` lets two rosters have one epoch."""


class Heartbeat(MemberMessage):
    """From a member to its leader: it is alive, and its calls stand thus."""

    kind = "heartbeat"
    serial: int
    sent_at: float
    following: bool = True
    """False if it goes to another member than the sender's leader."""
    quiet: bool = False
    """Whether the sender needs no Ack."""
    completed: Count = 0
    busy: bool = False
    """Whether the next call has started."""
    idle: float = 0.0
    """Seconds for which the caller has made no call."""
    overdue: float = 0.0
    """Seconds for which a call has made no progress, once that is above the timeout."""
    leaving: bool = False
    cut_short: bool = False
    """Whether it leaves because of an error or a signal."""
    unanswered: bool = False
    """Whether the leader has echoed no heartbeat that was sent in the last half patience."""
    hurried: bool = False
    """Whether a leaver can wait no longer for a fence."""
    blames: tuple[NodeId, ...] = ()
    """Members that do not answer the sender's Wants."""
    moved: Annotated[float, Field(ge=0)] | None = None
    """Seconds since data last moved at the sender: a piece, or a call that finished."""


class Vote(Heartbeat):
    """The heartbeat of a frozen member. It is Paxos's promise, and its acceptance too."""

    promised: Ballot
    level: Level
    accepted: Ballot | None = None
    proposal: Proposal | None = None
    """What was accepted, unless that was under `promised`, whose proposer knows it."""


class Alive(MemberMessage):
    """In place of a quiet Heartbeat, if nothing has changed since the last that was answered."""

    kind = "heartbeat"


class Ack(MemberMessage):
    """The leader's answer to a heartbeat. Without an `echo`, it asks for one."""

    kind = "heartbeat"
    echo: float | None = None
    support: Count = 0
    """The agents that follow the sender, its own included."""
    established: bool = False
    """Whether every member has installed this roster."""
    seen: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    """Without a quorum, those that do not answer. With one, those that others wait for."""
    moved: Annotated[float, Field(ge=0)] | None = None
    """Seconds since data last moved at any member."""


class Prepare(MemberMessage):
    """Asks for a promise. An `echo` of the receiver's heartbeat shows that the sender can hear."""

    ballot: Ballot
    echo: float | None = None


class Accept(MemberMessage):
    """Asks for a proposal to be accepted."""

    ballot: Ballot
    proposal: Proposal


class Decide(MemberMessage):
    """The members of `epoch` have decided on this next roster, whose digest is `roster`."""

    proposal: Proposal


class Release(MemberMessage):
    """The swarm does not need the receiver, which has left or been put out."""

    kind = "closing"
    expulsion: Expulsion | None = None


class Dissolve(MemberMessage):
    """So many members have ended that there can never be a quorum."""

    present: Count
    seen: tuple[str, ...]
    missing: tuple[str, ...]
    ballot: Ballot
    harmless: tuple[Count, ...]
    """The numbers of members that have proposed nothing under any ballot up to that one."""
    elsewhere: tuple[Contact, ...] = ()
    """Some members that count as ended because they are in another swarm."""


class Want(ControlMessage):
    """Asks for a message that has not come, by the key in its fixed header (wire.py).

    With the bit RESULT in `call`, it asks for that call's result. With the round FINISHED, it asks
    a reader for a Confirmed once that has finished the call, so that its frames can be freed.
    With the call MAIL, it asks for a Delivered, and `round` counts the frames that were sent.
    """

    kind = "repeat"
    roster: Digest
    call: Count
    round: Count = 0
    signature: Unsigned = 0
    """That of the reader's call: if the calls differ, the frame may never be sent."""


class NotYet(ControlMessage):
    """What a Want asked for has not happened yet."""

    kind = "repeat"
    moved: Annotated[float, Field(ge=0)] | None = None
    """Seconds since data last moved at the sender. To a Want for call 0: at any member."""


class Received(ControlMessage):
    """A reader has used this many bytes of a message that comes in pieces."""

    kind = "heartbeat"
    message: bytes
    used: Unsigned
    marker: Unsigned | None = None
    """If this answers a marker, its offset. Pieces before it are lost, unless they are `held`."""
    repeats: Count = 0
    held: tuple[Unsigned, ...] = ()
    window: Unsigned | None = None
    """The widest window whose pieces the reader accepts, if its `max_frame` narrows that."""


class Confirmed(ControlMessage):
    """The sender has finished this call."""

    kind = "heartbeat"
    call: Count


class Delivered(ControlMessage):
    """The first `arrived` frames of a program's messages on a link are at their reader."""

    kind = "heartbeat"
    arrived: Count = 0
    unread: Unsigned = 0
    """The bytes of those that the reader's program has yet to receive."""
    lost: Annotated[tuple[Count, ...], Field(max_length=1024)] = ()
    """Later ones to send again."""


class Halt(ControlMessage):
    """An agent may send nothing more, so the swarm stops."""

    kind = "closing"
    breach: LimitExceeded


class Watch(ControlMessage):
    """A coordinator asks for telemetry. `leads` lets it introduce agents to each other."""

    kind = "discovery"
    via: str = ""
    leads: tuple[Address, ...] = ()


class Telemetry(ControlMessage):
    """Numbered events from `first` up to `end`, and the sender's control counts so far."""

    kind = "telemetry"
    serial: int
    first: int
    end: int
    facts: tuple[tuple[int, bytes], ...]
    counts: tuple[Line, ...] | None = None
    """Most batches without events leave them out."""


class Receipt(ControlMessage):
    """Every event before `end` is on disk."""

    kind = "telemetry"
    serial: int
    end: int


class Survey(ControlMessage):
    """Asks the nodes of every swarm for an Overview. Both bear the tag of `ALL_SWARMS`."""

    kind = "telemetry"
    swarm: Name | None = None
    """If set, only swarms of this name answer."""
    is_multicast: bool = False
    """If so, only leaders and the first few members of a swarm answer."""


class Overview(ControlMessage):
    """A swarm, or a group that is still forming, as one of its nodes sees it."""

    kind = "telemetry"
    swarm: Name
    leader: Candidate
    agents: Count = 0
    """0 from a node that has no roster and follows another: ask its leader."""
    names: tuple[Name, ...] = ()
    wanted: Count | None = None
    """While it forms: the number of agents that it waits for, if it was given one."""
    calls: Count = 0
    waiting: tuple[Name, ...] = ()
    """Some of the agents for which the others wait."""


ALL_SWARMS = "\0all"
_FIRST_TYPE = 16
_COLUMN, _FIELDS = PREFIX.size, slice(PREFIX.size + 1, None)
_LONGEST_REMEMBERED = 512
TYPES: tuple[type[ControlMessage], ...] = (
    *(Beacon, Hello, Status, Register, Welcome, Refuse, Gone),
    *(Heartbeat, Vote, Ack, Prepare, Accept, Decide, Release, Dissolve),
    *(Want, NotYet, Received, Confirmed, Halt, Watch, Telemetry, Receipt, Delivered),
    *(Survey, Overview, Alive),
)
_BY_NUMBER = dict(enumerate(TYPES, _FIRST_TYPE))
_NUMBERS: dict[type[ControlMessage], int] = {each: at for at, each in _BY_NUMBER.items()}
SURVEY_PREFIX = prefix(_NUMBERS[Survey], swarm_tag(ALL_SWARMS))
M = TypeVar("M", bound=BaseModel)


def pack(value: Any) -> bytes:
    try:
        return msgpack.Packer().pack(value)
    except UnicodeEncodeError:  # Allowing for this from the start would halve the speed.
        return msgpack.packb(value, unicode_errors="replace")


def unpack(model: type[M], data: Frame) -> M:
    try:
        return model.__pydantic_validator__.validate_python(msgpack.unpackb(data))
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException) as error:
        raise BadFrameError("malformed") from error


def encode(message: ControlMessage, tag: int, kind: Kind | None = None) -> bytes:
    """The prefix, one byte for the ledger's column, then the fields."""
    fields = message.__pydantic_serializer__.to_python(message, exclude_defaults=True)
    return _head(type(message), tag, kind) + pack(fields)


@lru_cache(maxsize=256)
def _head(message: type[ControlMessage], tag: int, kind: Kind | None) -> bytes:
    return prefix(_NUMBERS[message], tag) + bytes([KINDS.index(kind or message.kind)])


def is_multicast(message: ControlMessage) -> bool:
    return type(message) is Beacon or (type(message) is Watch and message.via == MULTICAST)


def type_of(frame: bytes) -> type[ControlMessage] | None:
    """The type of one of our own frames, or None if it has the fixed header."""
    return _BY_NUMBER.get(PREFIX.unpack_from(frame)[2])


def decode(frame: Frame, frame_type: int) -> tuple[ControlMessage, Kind]:
    if (message := _BY_NUMBER.get(frame_type)) is None:
        raise BadFrameError("unknown type")
    try:
        kind = KINDS[frame[_COLUMN]]
    except IndexError:
        raise BadFrameError("malformed") from None
    if message is Beacon and len(frame) <= _LONGEST_REMEMBERED:
        return _unpack_beacon(bytes(frame[_FIELDS])), kind
    return unpack(message, memoryview(frame)[_FIELDS]), kind


@lru_cache(maxsize=1024)
def _unpack_beacon(data: bytes) -> Beacon:
    """A leader sends the same bytes again and again, and in a simulation many nodes hear them."""
    return unpack(Beacon, data)
