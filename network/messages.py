"""Control messages, and their encoding."""

from typing import Annotated, Any, ClassVar, Literal, TypeVar

import msgpack
from pydantic import BaseModel, ConfigDict, Field

from .addresses import MOST_HOSTS
from .ledger import KINDS, Kind
from .limits import Breach
from .wire import PREFIX, BadFrameError, Frame, prefix

NodeId = Annotated[str, Field(pattern=r"^[0-9a-f]{28}$")]
"""12 hex digits of start time, then 16 random ones. One per process, and never used again."""
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
Address = Annotated[
    str,
    Field(pattern=rf"^[A-Za-z0-9_.-]+(,[0-9.]+){{0,{MOST_HOSTS}}}:[0-9]{{1,5}}$", max_length=600),
]
Name = Annotated[str, Field(max_length=200)]
Count = Annotated[int, Field(ge=0, lt=1 << 32)]
View = tuple[Count, Digest]
"""A roster's epoch and digest."""

ACTIVE, REFORMING, UNPROVEN, FRESH = range(4)
"""Claims to lead, best first. Among equals the lowest id leads."""


class Model(BaseModel):
    # Schemas are built on first use, so that a short-lived agent pays only for those it meets.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Contact(Model):
    id: NodeId
    address: Address


class Claim(Contact):
    """A process that leads, or would."""

    rank: int
    origin: str = ""
    """The digest of its swarm's first roster, which tells one run from the next."""


class Failure(Model):
    """Why a call has no result."""

    mismatch: str | None = None
    breach: Breach | None = None


class Message(Model):
    kind: ClassVar[Kind]
    sender: Contact
    to: str = ""
    """The id that this is meant for, if known: a port may have passed to another process."""


class Beacon(Message):
    """Multicast by a leader: a hint of whom to greet."""

    kind = "discovery"
    leader: Claim
    terms: dict[str, str]


class Hello(Message):
    """Asks who leads. The answer is a Status."""

    kind = "discovery"
    leader: Claim
    terms: dict[str, str]
    sent_at: float
    via: str
    epoch: Count


class Status(Message):
    """From a leader to a follower, or from anyone in answer to a Hello."""

    kind = "heartbeat"
    leader: Claim
    echo: float | None = None
    """The `sent_at` that this answers. Without one, it asks for a Report."""
    via: str = ""
    gathering: bool = False
    epoch: Count = 0
    established: View | None = None
    nodes: Count = 0
    """The processes in the leader's group, which set the pace of its heartbeats."""
    hosts: Count = 0
    """The sender's own agents."""
    present: Count = 0
    seen: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    deputies: tuple[Contact, ...] = ()
    lost: dict[NodeId, Count] = {}
    watchers: tuple[Contact, ...] = ()
    holder: Contact | None = None
    completed: Count = 0


class Report(Message):
    """From a follower to its leader: a request to join, an acknowledgement, and a heartbeat."""

    kind = "heartbeat"
    serial: int
    sent_at: float
    view: View | None
    established: View | None
    names: Annotated[tuple[Name, ...], Field(min_length=1)] | None
    """Set while the sender starts no new call and waits for a roster."""
    completed: Count
    busy: bool
    leaving: bool
    blames: tuple[NodeId, ...] = ()
    leads: tuple[Address, ...] = ()
    departed: tuple[NodeId, ...] = ()
    lost: dict[NodeId, Count] = {}
    watchers: tuple[Contact, ...] = ()


class Install(Message):
    """A new roster."""

    kind = "roster"
    roster: bytes
    after: View | None
    """The view that the receiver last reported. If it has moved on, this is void."""
    established: View | None
    departed: tuple[NodeId, ...]
    completed: Count
    """The latest call that any member has finished."""
    holder: Contact | None
    """A member that has that call's result, if another lacks it."""
    fence: Count | None
    """Start no call after this one: the roster will change then."""
    watchers: tuple[Contact, ...]


class Release(Message):
    """Nobody needs the receiver any more."""

    kind = "closing"
    watchers: tuple[Contact, ...] = ()


class Refuse(Message):
    kind = "roster"
    reason: Literal["mismatch", "decided", "evicted", "link", "quorum"]
    terms: dict[str, str] = {}
    seen: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()


class Gone(Message):
    """The sender now has the address of a process that has therefore ended."""

    kind = "roster"
    id: str


class Ask(Message):
    """A reader misses a round's message, or with no round, a finished call's result."""

    kind = "repeat"
    roster: Digest
    call: Count
    round: Count | None


class Wait(Message):
    """What was asked for has not been sent yet."""

    kind = "repeat"


class Adopt(Message):
    """The result of a call that finished under an earlier roster."""

    kind = "repeat"
    roster: Digest
    call: Count
    rounds: Count
    value: bytes
    failure: Failure | None


class Halt(Message):
    """An agent may send nothing more, so the swarm stops."""

    kind = "closing"
    breach: Breach


class Watch(Message):
    """A coordinator asks for telemetry. `leads` lets it introduce agents to each other."""

    kind = "discovery"
    via: str = ""
    leads: tuple[Address, ...] = ()


class Telemetry(Message):
    """Numbered facts from `first` up to `end`, and the sender's control counts so far."""

    kind = "telemetry"
    serial: int
    first: int
    end: int
    facts: tuple[tuple[int, bytes], ...]
    counts: tuple[tuple[Kind, str, int, int, int, int], ...]


class Receipt(Message):
    """Every fact before `end` is on disk."""

    kind = "telemetry"
    serial: int
    end: int


_FIRST_TYPE = 16
TYPES: tuple[type[Message], ...] = (
    *(Beacon, Hello, Status, Report, Install, Release, Refuse, Gone),
    *(Ask, Wait, Adopt, Halt, Watch, Telemetry, Receipt),
)
M = TypeVar("M", bound=BaseModel)


def pack(value: Any) -> bytes:
    return msgpack.packb(value, unicode_errors="replace")


def unpack(model: type[M], data: Frame) -> M:
    try:
        return model.model_validate(msgpack.unpackb(data))
    except (ValueError, TypeError, RecursionError, msgpack.UnpackException) as error:
        raise BadFrameError("malformed") from error


def encode(message: Message, tag: int, kind: Kind | None = None) -> bytes:
    """The prefix, one byte for the ledger's column, then the fields."""
    head = prefix(_FIRST_TYPE + TYPES.index(type(message)), tag)
    column = bytes([KINDS.index(kind or message.kind)])
    return head + column + pack(message.model_dump(exclude_defaults=True))


def decode(frame: Frame, frame_type: int) -> tuple[Message, Kind]:
    if not 0 <= frame_type - _FIRST_TYPE < len(TYPES):
        raise BadFrameError("unknown type")
    if len(frame) <= PREFIX.size or frame[PREFIX.size] >= len(KINDS):
        raise BadFrameError("malformed")
    message = unpack(TYPES[frame_type - _FIRST_TYPE], memoryview(frame)[PREFIX.size + 1 :])
    return message, KINDS[frame[PREFIX.size]]
