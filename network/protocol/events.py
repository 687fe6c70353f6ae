"""What agents tell a coordinator. A record is nothing but these events, one table for each type.

A *node* is a process, with one agent or many. Its arrays have a row for each of its agents.

A coordinator answers a Beacon or Hello with a Watch, and its contact spreads in `coordinators`.
Each node numbers its events and sends them in Telemetry as [number, bytes]: one byte for the
event's place in `EVENTS`, then a MessagePack map of its fields. A Receipt says how many are stored,
and the node sends the rest again. With no events it still reports every P/5, to show that it lives.
A member whose leader would notice its loss waits up to `LONGEST_REST` seconds instead.
"""

from functools import cache
from math import prod
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from ...strategies.base import Floats, Ints
from ...strategies.radius import FARTHEST
from ...strategies.spec import StrategySpec
from .budgets import Limits
from .messages import Count, Digest, Failure, Model, Name, Unsigned, pack, unpack
from .wire import BadFrameError, Request

LONGEST_REST = 60.0
"""Seconds between the reports of an idle member whose leader watches it."""


def _array_of(name: str) -> tuple[PlainValidator, PlainSerializer]:
    dtype = np.dtype(name)

    def read(value: Any) -> Any:
        if isinstance(value, (bytes, bytearray)):
            return np.frombuffer(value, dtype)
        if isinstance(value, np.ndarray):
            return value.reshape(-1)  # pyright: ignore[reportUnknownVariableType]
        raise ValueError("expected the bytes of an array")

    def write(value: Any) -> bytes:
        return np.asarray(value, dtype).tobytes()

    return PlainValidator(read), PlainSerializer(write)


FlatFloats = Annotated[Floats, *_array_of("<f8")]
FlatInts = Annotated[Ints, *_array_of("<i4")]
StepEnding = Literal["whole", "cut", "failed", "open"]
"""A step had all its inputs, was finished at a change of roster, gave an error, or never ended."""


class Setup(Model):
    """The settings with which a node takes part."""

    swarm: str
    strategy: StrategySpec
    limits: Limits
    tolerance: float | None
    agents: int | None
    """The number that it waits for."""


class Event(Model):
    """Something that happened at one node. `table` names its table in a record file."""

    table: ClassVar[str]
    node: str


class NodeJoined(Event):
    """A node's first event: its address, its agents and its settings."""

    table = "nodes"
    address: str
    agents: Count
    names: tuple[Name, ...] | None
    """None when the agents are called 0, 1, 2 and so on."""
    setup: Setup


class RosterInstalled(Event):
    """The node accepted a roster, in which its agents have these indices."""

    table = "seats"
    roster: Digest
    origin: Digest
    epoch: Count
    size: Count
    indices: FlatInts
    time: Annotated[float, Field(gt=-(2**53), lt=2**53)] | None = None
    """Seconds on the node's own monotonic clock."""


class CallInput(Event):
    """What the node's agents brought to a call."""

    table = "inputs"
    call: Count
    request: Request
    itemsize: Literal[4, 8]
    shape: tuple[Count, ...]
    data: FlatFloats


class _OverRounds(Event):
    """An event about `rounds` consecutive rounds, from `first`, of one call under one roster."""

    call: Count
    roster: Digest
    first: Count
    rounds: Count


class PositionsByRound(_OverRounds):
    """Positions after rounds `first` … `first + rounds − 1`. Round 0 is the start."""

    table = "positions"
    data: FlatFloats


class Envelope(_OverRounds):
    """In place of positions: each coordinate's lowest and highest value in the swarm, by round."""

    table = "envelopes"
    data: FlatFloats


class DataMessages(_OverRounds):
    """Data messages, the same in each of these rounds, as counted at one end of their links."""

    table = "messages"
    side: Literal["sent", "received"]
    senders: FlatInts
    receivers: FlatInts
    sizes: FlatInts


class ScatterRounds(Event):
    """In place of positions: the call goes by scatter and gather, and has taken these rounds."""

    table = "scatters"
    call: Count
    roster: Digest
    rounds: Annotated[int, Field(ge=0, le=64)]
    size: Unsigned
    """The bytes of one agent's array, as it travels."""


class CallResult(Event):
    """What the node's agents returned from a call, and the roster that the result belongs to."""

    table = "results"
    call: Count
    roster: Digest
    rounds: Count
    adopted: bool
    failure: Failure | None
    data: FlatFloats


class NodeExit(Event):
    """A node's last event. `status` is the exit status that its error, if any, stands for."""

    table = "exits"
    status: int
    error: str
    failure: Failure | None
    dropped: int
    """Frames that it could not use."""


class StepBatch(Event):
    """Mixes or exchanges under one roster that differ only in their numbers and their values."""

    table = "steps"
    roster: Digest
    request: Literal["mix", "exchange"]
    itemsize: Literal[4, 8]
    shape: tuple[Count, ...]
    ending: StepEnding
    failure: Failure | None
    earlier: Count
    """The calls finished before this roster. The channel's draws go by this plus the step."""
    calls: FlatInts
    steps: FlatInts
    """For each call, how many steps came before it under this roster."""
    readers: FlatInts
    sources: FlatInts
    weights: FlatFloats
    """With a radius, a step that has no values may list no links: they follow from the places."""
    absent: FlatInts
    """The places in (steps × weights) of inputs for which a reader used its own value."""
    sent: FlatInts
    received: FlatInts
    """Like `sent`: each step's messages, as pairs of sender and receiver."""
    size: Count
    """The bytes of one message."""
    inputs: FlatFloats
    """Empty, like `results`, if the array engine did not keep the values of these steps."""
    results: FlatFloats
    """For an exchange, the weighted sum of the values that came, by which they can be checked."""
    stream: Name = ""
    """The name of the variable, if the program gave one."""
    turns: FlatInts
    """For each call, how many steps of its own stream came before it under this roster."""
    outline: Count = 0
    """A checksum of the value's keys and labels. Each outline has a buffer of its own for `lag`."""
    silent: bool = False
    """The agents said nothing. `inputs` is then what they last said, which no reader got."""

    @model_validator(mode="before")
    @classmethod
    def _before_streams(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """In a record of format 2, all steps are of one stream."""
        return {"turns": fields.get("steps"), **fields}

    @property
    def has_results(self) -> bool:
        return self.ending in ("whole", "cut")

    @property
    def has_values(self) -> bool:
        return len(self.inputs) > 0 or 0 in self.shape

    def fits(self, size: int, indices: Ints) -> bool:
        """Whether the arrays agree with each other, for a node with these indices in a roster."""
        count, entries = len(self.calls), len(self.weights)
        values = count * len(indices) * prod(self.shape) if self.has_values else 0
        everyone = np.concatenate([self.readers, self.sources, self.sent, self.received])
        is_ours = np.zeros(size, bool)
        is_ours[indices] = True
        return bool(
            0 < count == len(self.steps) == len(self.turns)
            and entries == len(self.readers) == len(self.sources)
            and len(self.sent) % 2 == len(self.received) % 2 == 0
            and (len(self.inputs), len(self.results)) == (values, values * self.has_results)
            and min(self.calls.min(), self.steps.min(), self.turns.min()) >= 0
            and ((everyone >= 0) & (everyone < size)).all()
            and ((self.absent >= 0) & (self.absent < count * entries)).all()
            and not (self.silent and len(self.sent))
            and is_ours[self.readers].all()
            and is_ours[self.sent[::2]].all()
        )

    def unheard(self) -> NDArray[np.bool_]:
        """For each weight: whether it is on a link over which no message came."""
        senders, receivers = self.received.astype(np.int64).reshape(-1, 2).T
        links = self.readers.astype(np.int64) << 32 | self.sources
        return (self.readers != self.sources) & ~np.isin(links, receivers << 32 | senders)

    def absent_by_step(self) -> NDArray[np.bool_]:
        absent = np.zeros((len(self.calls), len(self.weights)), bool)
        absent.flat[self.absent] = True
        return absent


class ProgramEnded(Event):
    """The node's program returned a value, here as JSON, or raised an error."""

    table = "programs"
    returned: str
    error: str | None
    shape: tuple[Count, ...] | None = None
    """That of one row, if it returned a row for each agent. Otherwise all returned the value."""
    data: FlatFloats = Field(default_factory=lambda: np.empty(0))
    """In place of `returned`: the rows, if they are of floats."""


class LogBatch(Event):
    """What the node's agents logged under one name, in some entries of their log."""

    table = "logs"
    name: str
    shape: tuple[Count, ...]
    entries: FlatInts
    """For each entry, how many came before it."""
    turns: FlatInts
    """How many of those had this name."""
    calls: FlatInts
    """The swarm's count of calls at that moment."""
    times: FlatFloats
    """Seconds since the swarm formed."""
    direct: FlatFloats
    """For each entry: the messages that the program had sent outside calls, and their bytes."""
    data: FlatFloats

    def fits(self, agents: int) -> bool:
        """Whether the arrays agree with each other, for a node with this many agents."""
        count = len(self.entries)
        return bool(
            0 < count == len(self.turns) == len(self.calls) == len(self.times)
            and len(self.direct) == 2 * count
            and ((self.direct >= 0) & (self.direct < 2**53)).all()
            and len(self.data) == count * agents * prod(self.shape)
            and min(self.entries.min(), self.turns.min(), self.calls.min()) >= 0
        )


class TimedTraffic(Event):
    """What the node sent, but for telemetry, in some tenths of a second."""

    table = "traffic"
    number: Count
    """How many such events the node had before this one."""
    start: float
    """What its own monotonic clock read when tenth 0 began."""
    forming: bool
    """Whether this was before it had a roster."""
    tenths: FlatInts
    sends: FlatFloats
    """For each tenth: control messages and their bytes, then data outside calls and its bytes."""
    loads: FlatFloats
    """For each kind of round: every agent's data messages, then their bytes."""
    rounds: FlatInts
    """For each tenth: how many rounds of each kind were sent."""

    def fits(self, agents: int) -> bool:
        """Whether the arrays agree with each other, for a node with this many agents."""
        count, counts = len(self.tenths), np.concatenate([self.sends, self.loads, self.rounds])
        return bool(
            0 < 4 * count == len(self.sends)
            and len(self.loads) % (2 * agents or 1) == 0
            and len(self.rounds) * 2 * agents == count * len(self.loads)
            and ((counts >= 0) & (counts < 2**53)).all()
            and abs(self.start) < 2**53
        )


class MoveBatch(Event):
    """The places that the node's agents gave in moves that ended alike, under one roster."""

    table = "moves"
    roster: Digest
    failure: Failure | None
    calls: FlatInts
    data: FlatFloats
    """Empty for moves that failed."""

    def fits(self, agents: int) -> bool:
        """Whether the arrays agree with each other, for a node with this many agents."""
        if not len(self.calls) or self.calls.min() < 1 or not (abs(self.data) <= FARTHEST).all():
            return False
        has_places = len(self.data) > 0 and len(self.data) % (len(self.calls) * agents) == 0
        return has_places or self.failure is not None


class Timing(Event):
    """When the node installed this roster, began its first call, and had its latest result.

    They are seconds on its own monotonic clock, which another host does not share.
    """

    table = "timings"
    roster: Digest
    installed: float
    began: float
    ended: float


EVENTS: tuple[type[Event], ...] = (
    NodeJoined,
    RosterInstalled,
    CallInput,
    PositionsByRound,
    Envelope,
    DataMessages,
    CallResult,
    NodeExit,
    StepBatch,
    ProgramEnded,
    Timing,
    ScatterRounds,
    LogBatch,
    TimedTraffic,
    MoveBatch,
)


@cache
def array_fields(kind: type[Event]) -> list[str]:
    return [
        name
        for name, field in kind.model_fields.items()
        if any(isinstance(mark, PlainSerializer) for mark in field.metadata)
    ]


def encode_event(event: Event) -> bytes:
    fields = event.__pydantic_serializer__.to_python(event)
    return bytes([EVENTS.index(type(event))]) + pack(fields)


def decode_event(data: bytes) -> Event:
    if not data or data[0] >= len(EVENTS):
        raise BadFrameError("malformed")
    return unpack(EVENTS[data[0]], memoryview(data)[1:])
