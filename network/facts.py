"""What agents tell a coordinator. A record is nothing but these facts, one table for each type.

A *node* is a process, with one agent or many. Its arrays have a row for each of its agents.
"""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from ..strategies.base import Floats, Ints
from ..strategies.spec import StrategySpec
from .limits import Limits
from .messages import Count, Digest, Failure, Model, Name, pack, unpack
from .wire import BadFrameError, Request


def _array_of(dtype: str) -> tuple[PlainValidator, PlainSerializer]:
    def read(value: Any) -> Any:
        if isinstance(value, bytes):
            return np.frombuffer(value, dtype)
        if isinstance(value, np.ndarray):
            return value.reshape(-1)  # pyright: ignore[reportUnknownVariableType]
        raise ValueError("expected the bytes of an array")

    def write(value: Any) -> bytes:
        return np.asarray(value, dtype).tobytes()

    return PlainValidator(read), PlainSerializer(write)


FlatFloats = Annotated[Floats, *_array_of("<f8")]
FlatInts = Annotated[Ints, *_array_of("<i4")]


class Setup(Model):
    """The terms on which a node takes part."""

    swarm: str
    strategy: StrategySpec
    limits: Limits
    tolerance: float | None
    agents: int | None
    """The number that it waits for."""


class Fact(Model):
    table: ClassVar[str]
    node: str


class Arrived(Fact):
    table = "nodes"
    address: str
    agents: Count
    names: tuple[Name, ...] | None
    """None when the agents are called 0, 1, 2 and so on."""
    setup: Setup


class Seated(Fact):
    """The node accepted a roster, in which its agents have these indices."""

    table = "seats"
    roster: Digest
    origin: Digest
    epoch: Count
    size: Count
    indices: FlatInts


class Began(Fact):
    """What the node's agents brought to a call."""

    table = "inputs"
    call: Count
    request: Request
    itemsize: Literal[4, 8]
    shape: tuple[Count, ...]
    data: FlatFloats


class _OverRounds(Fact):
    call: Count
    roster: Digest
    first: Count
    rounds: Count


class Moved(_OverRounds):
    """Positions after rounds `first` … `first + rounds − 1`. Round 0 is the start."""

    table = "positions"
    data: FlatFloats


class Spanned(_OverRounds):
    """In place of positions: each coordinate's lowest and highest value in the swarm, by round."""

    table = "envelopes"
    data: FlatFloats


class Linked(_OverRounds):
    """Data messages, the same in each of these rounds, as counted at one end of their links."""

    table = "messages"
    side: Literal["sent", "received"]
    senders: FlatInts
    receivers: FlatInts
    sizes: FlatInts


class Ended(Fact):
    """What the node's agents returned from a call, and the roster that the result belongs to."""

    table = "results"
    call: Count
    roster: Digest
    rounds: Count
    adopted: bool
    failure: Failure | None
    data: FlatFloats


class Left(Fact):
    """The node's last word. `status` is the exit status that its error, if any, stands for."""

    table = "exits"
    status: int
    error: str
    failure: Failure | None
    dropped: int
    """Frames that it could not use."""


FACTS: tuple[type[Fact], ...] = (Arrived, Seated, Began, Moved, Spanned, Linked, Ended, Left)


def encode_fact(fact: Fact) -> bytes:
    return bytes([FACTS.index(type(fact))]) + pack(fact.model_dump())


def decode_fact(data: bytes) -> Fact:
    if not data or data[0] >= len(FACTS):
        raise BadFrameError("malformed")
    return unpack(FACTS[data[0]], memoryview(data)[1:])
