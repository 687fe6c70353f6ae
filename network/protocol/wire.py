"""The bytes of a frame: a prefix, then either a fixed header and an array, or MessagePack.

No other file knows where a field of the header lies.

Numbers are little-endian. A frame that fails any check is counted and dropped. Every frame starts
with the prefix:

    0–1    "DB"
    2      Protocol version
    3      Frame type: 1 DATA, 2 REPEAT, 3 ABORT, 4 PIECE, 5 LETTER, from 16 those of messages.py
    4–7    CRC-32 of the swarm's name

Types 1 to 5 go on with the fixed header. Its bytes 32–39 are the call's *signature*.

    8–15   The roster's digest
    16–19  Call, from 1. With 2³¹ added, the payload is one row of that call's result
    20–23  Round, from 0
    24–27  The sender's place in the roster's list of nodes
    28–31  Length of the payload
    32     Flags. 1: a value is so large that sums must be scaled first, and a reader passes this
           on. 2: the call goes by scatter and gather. 4: each value is followed by a residual.
           8: the sender is silent
    33     Operation: 0 mean, 1 sum, 2 min, 3 max, 4 weighted mean, 5 mix, 6 exchange, 7 move
    34     Bytes per float: 4 or 8
    35     For a mix or exchange, which of the strategy's matrices it takes, modulo 256
    36–39  CRC-32 of the shape, as unsigned 64-bit numbers, combined with that of any keys, labels
           and stream (agents/rounds/arguments.py)
    40–    Payload

DATA holds raw floats: each row that the receiving node needs in this round, once, sorted by channel
and then by index. Channel 0 is the position x, and channel 1 the partial sum q of the rule for any
N. q is left out while it is zero, and the last round sends only the slots that it uses. A weighted
mean is the mean of (w·x, w). A complex number is two floats. In a move it holds the places of
consecutive nodes, from the sender on (agents/rounds/sensing.py), and is counted as control.

In a min, max or exchange, an integer that no float64 holds is sent as the nearest float and then a
*residual*, a float64 with the difference. Every value of that frame then has a residual, and so
does every value that its readers send for the rest of the call.

An agent that is silent in an exchange sends a DATA frame with no payload, which is counted as
control. Its signature is that of a float64 array of shape (0,) on the same stream.

REPEAT is the same frame again, in answer to a Want. A result is sent as a REPEAT, or in pieces, and
only if it is wanted. Its header has the number of rounds that it took in place of the round.

ABORT takes the place of DATA in the remaining rounds of a call that cannot succeed. Its payload is
a `Failure` of messages.py, in MessagePack. It also answers a Want for a frame that will never be
sent, and is then empty if the sender knows of no failure. Its signature is that of the sender's
call, or zero once that is forgotten. A reader that finds a neighbour step in it waits for no more
rounds from that sender.

PIECE carries part of a payload above 64 KiB, or of any in scatter and gather. It is a ZeroMQ
message of two frames: a header, then the data. The header's payload is these 21 bytes:

    40–47  Length of the whole payload
    48–55  Offset of this piece, a multiple of 4
    56–59  How many pieces of this payload have been sent again
    60     Flags: 1 asks for a Received, 2 marker, 4 counted as a repeat

agents/links/pieces.py says when pieces are sent.

LETTER carries a message that a program has sent (agents/messaging/values.py). It is repeated, and
cut into pieces, as DATA is. In its header the digest is the last 8 bytes of the sender's id, the
call is 2³¹ − 1, the round counts the link's frames, and the sender is 0. The signature is the last
8 bytes of the reader's id, but for its lowest bits: two count zeros that pad a payload in pieces,
and 16 give the bytes saved if the payload is a MessagePack array of several messages' bytes.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

VERSION = 3
MAGIC = b"DB"

DATA, REPEAT, ABORT = 1, 2, 3
"""Frame types with the fixed header: positions, their repeats, and a failed call's notice."""
PIECE = 4
"""A part of a large message: the fixed header and `PieceFields`. Its data is a second frame."""
LETTER = 5
"""A message that a program has sent."""

PREFIX = struct.Struct("<2sBBI")
"""Magic, version, frame type, CRC-32 of the swarm's name."""
_CALL_KEY = struct.Struct("<8sI")
"""The roster's digest, and the call's number."""
_ROUND_KEY = struct.Struct("<IIIQ")
"""Round, sending node, length of the payload, signature. Like calls have the same round keys."""
DATA_HEADER_SIZE = PREFIX.size + _CALL_KEY.size + _ROUND_KEY.size
_PIECE_FIELDS = struct.Struct("<QQIB")
_PIECE_KEY = struct.Struct(
    f"<{PREFIX.size}x{_CALL_KEY.size}s{_ROUND_KEY.format[1:]}{_PIECE_FIELDS.format[1:]}"
)
PIECE_HEADER_SIZE = DATA_HEADER_SIZE + _PIECE_FIELDS.size
WANTS_ANSWER, MARKER, REPEATED = 1, 2, 4
"""Flags of a piece. The ledger counts a REPEATED one as a repeat."""
RESULT = 1 << 31
"""A bit of the call's number: the message is that call's result."""
MAIL = RESULT - 1
"""In place of a call's number: the message is a program's own."""
SAVED_SHIFT = 2
PADDING, SAVED = 0b11, 0xFFFF << SAVED_SHIFT
"""Bits of the signature of a program's message."""
FINISHED = (1 << 32) - 1
"""In a Want, the round after the last."""

TYPE_AT = 3
"""The place of the byte that gives a frame's type."""
PREFIX_PART = slice(0, PREFIX.size)
CALL_KEY_PART = slice(PREFIX.size, PREFIX.size + _CALL_KEY.size)
PREFIX_AND_CALL_PART = slice(0, CALL_KEY_PART.stop)
ROUND_KEY_PART = slice(CALL_KEY_PART.stop, DATA_HEADER_SIZE)
MESSAGE_KEY_PART = slice(PREFIX.size, CALL_KEY_PART.stop + 8)
"""Roster, call, round and sender: what tells one message to a reader from another."""

Request = Literal["mean", "sum", "min", "max", "weighted", "mix", "exchange", "move"]
REQUESTS: tuple[Request, ...] = get_args(Request)
STEPS: tuple[Request, ...] = ("mix", "exchange")
"""The requests that take one round with neighbours, and give each agent a result of its own."""
SELECTIONS: tuple[Request, ...] = ("min", "max", "exchange")
"""The requests that do no arithmetic, and so can take infinities and exact 64-bit integers."""
OVERFLOW_RISK = 1
"""A bit of the signature: some position is so large that a sum could overflow."""
SCATTERED = 2
"""Another: the call goes by scatter and gather."""
RESIDUALS = 4
"""Another: the frame's values have residuals, and so twice their usual size."""
SILENT = 8
"""Another: the sender says nothing in this exchange."""

Frame = bytes | memoryview
Addressed = tuple[Sequence[str], bytes]
"""The addresses of a frame's readers, and the frame."""
LARGE_FRAME = 1 << 16
"""A message above this size goes in pieces."""


class BadFrameError(ValueError):
    """A frame to count and drop. `note` is set when the user should hear of it."""

    def __init__(self, reason: str, note: str | None = None) -> None:
        super().__init__(reason)
        self.note = note


class DataHeader(NamedTuple):
    """The fixed header of a DATA, REPEAT or ABORT frame, parsed."""

    kind: int
    call: int
    round: int
    sender: int
    signature: int


class PieceFields(NamedTuple):
    """Which message a piece belongs to, and where. `repeats` counts those sent again before it."""

    key: bytes
    """The call key."""
    round: int
    sender: int
    length: int
    """That of the four fields which follow the fixed header, from `total` on."""
    signature: int
    total: int
    offset: int
    repeats: int
    flags: int


class Piece(bytes):
    """The header of a piece. Its data is kept apart, so that it need never be copied."""

    data: memoryview
    fields: PieceFields
    """Set by `parse`."""

    def parse(self) -> PieceFields:
        """Raises BadFrameError unless it lies inside its message, and cuts no float."""
        self.fields = fields = PieceFields._make(_PIECE_KEY.unpack_from(self))
        (_, _, _, length, _, total, offset, _, _), size = fields, len(self.data)
        if length != PIECE_FIELDS_SIZE or offset + size > total or offset % 4 or size % 4:
            raise BadFrameError("wrong length")
        return fields


PIECE_FIELDS_SIZE = _PIECE_FIELDS.size
piece_fields = _PIECE_FIELDS.pack
fixed_header = struct.Struct(f"<3xB4x{_CALL_KEY.size}s{_ROUND_KEY.format[1:]}").unpack_from
"""A frame's type, call key, round, sender, length of the payload, and signature."""


def size_of(frame: Frame) -> int:
    return len(frame) + (len(frame.data) if type(frame) is Piece else 0)


def swarm_tag(swarm: str) -> int:
    return zlib.crc32(swarm.encode(errors="replace"))


def prefix(frame_type: int, tag: int) -> bytes:
    return PREFIX.pack(MAGIC, VERSION, frame_type, tag)


call_key = _CALL_KEY.pack
round_key = _ROUND_KEY.pack


def call_of(key: bytes) -> int:
    """The call's number in a call key."""
    return _CALL_KEY.unpack(key)[1]


def is_mail(frame: Frame) -> bool:
    """For a frame with the whole fixed header."""
    return _CALL_KEY.unpack_from(frame, CALL_KEY_PART.start)[1] == MAIL


def counted_size(frame: Frame) -> int:
    """For a frame with the fixed header: its size if each message in it had a header of its own."""
    saved = (fixed_header(frame)[-1] & SAVED) >> SAVED_SHIFT if is_mail(frame) else 0
    return size_of(frame) + saved


def frame_type(frame: Frame, tag: int) -> int:
    """The type of a frame of this swarm and this protocol."""
    try:
        magic, version, kind, swarm = PREFIX.unpack_from(frame)
    except struct.error:
        raise BadFrameError("truncated") from None
    if magic != MAGIC:
        raise BadFrameError("not ours")
    if swarm != tag:
        raise BadFrameError("another swarm")
    if version != VERSION:
        raise BadFrameError(
            "another version",
            f"a process of this swarm speaks protocol version {version} and this one {VERSION}: "
            "install the same release of deadbeat everywhere",
        )
    return kind


def data_header(frame: Frame) -> DataHeader:
    """Raises BadFrameError unless the frame is as long as its header says."""
    if len(frame) < DATA_HEADER_SIZE:
        raise BadFrameError("truncated")
    _, call = _CALL_KEY.unpack_from(frame, CALL_KEY_PART.start)
    t, sender, length, signature = _ROUND_KEY.unpack_from(frame, ROUND_KEY_PART.start)
    if length != len(frame) - DATA_HEADER_SIZE:
        raise BadFrameError("wrong length")
    return DataHeader(PREFIX.unpack_from(frame)[2], call, t, sender, signature)


def as_repeat(frame: bytes) -> bytes:
    """A DATA frame as it is sent a second time. An ABORT stays what it is."""
    _, _, kind, tag = PREFIX.unpack_from(frame)
    if kind == ABORT:
        return frame
    return b"".join((prefix(REPEAT, tag), memoryview(frame)[PREFIX.size :]))


def signature_of(request: Request, itemsize: int, shape: Sequence[int]) -> int:
    """What callers must agree on, as one number: flags, operation, float size, CRC of the shape."""
    outline = zlib.crc32(np.array(shape, "<u8").tobytes())
    return REQUESTS.index(request) << 8 | itemsize << 16 | outline << 32


def signature_with(signature: int, detail: object) -> int:
    """The signature, with something more in its CRC that callers must agree on."""
    return signature ^ zlib.crc32(ascii(detail).encode()) << 32


def same_call(one: int, other: int) -> bool:
    """Whether two signatures differ only in flags that depend on the values."""
    return (one ^ other) & ~(OVERFLOW_RISK | RESIDUALS) == 0


def signature_with_phase(signature: int, phase: int) -> int:
    """For a neighbour step: the signature, with which of the strategy's matrices it takes."""
    return signature & ~(0xFF << 24) | (phase & 0xFF) << 24


def phase_of(signature: int) -> int:
    return signature >> 24 & 0xFF


def itemsize_of(signature: int) -> int:
    return signature >> 16 & 0xFF


def is_step(signature: int) -> bool:
    return signature >> 8 & 0xFF in map(REQUESTS.index, STEPS)


def signature_difference(mine: int, theirs: int) -> str:
    """How another agent's call differs from this one's."""
    request, itemsize = theirs >> 8 & 0xFF, theirs >> 16 & 0xFF
    if request != mine >> 8 & 0xFF and request < len(REQUESTS):
        return f"asked for {REQUESTS[request]}"
    if theirs & SILENT:
        return "was silent on another stream, or after another number of neighbour steps"
    if itemsize != mine >> 16 & 0xFF:
        return f"passed float{8 * itemsize}"
    if theirs >> 32 == mine >> 32:
        if (theirs ^ mine) & SCATTERED:
            return "has layers of other types, or not all have named a strategy: all must, or none"
        return "has taken another number of neighbour steps"
    if is_step(mine):
        return "passed another shape, other keys or labels, or another stream"
    return "passed another shape, or other keys or labels"
