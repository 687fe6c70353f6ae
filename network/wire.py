"""The bytes of a frame: a prefix, then either a fixed header and an array, or MessagePack."""

import struct
import zlib
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

VERSION = 1
MAGIC = b"DB"

DATA, REPEAT, VOID = 1, 2, 3
"""Frame types with the fixed header: positions, their repeats, and a failed call's notice."""

PREFIX = struct.Struct("<2sBBI")
"""Magic, version, frame type, CRC-32 of the swarm's name."""
DATA_HEADER = struct.Struct("<16sIIIIQ")
"""Prefix and roster digest, call, round, sending process, payload length, form."""
DATA_HEADER_SIZE = DATA_HEADER.size
DATA_TAIL = struct.Struct("<IIIQ")
"""The header's last 20 bytes, from the round on."""

Request = Literal["mean", "sum", "min", "max", "weighted"]
REQUESTS: tuple[Request, ...] = get_args(Request)
HUGE = 1
"""A bit of the form: some position is so large that a sum could overflow."""

Frame = bytes | memoryview
LARGE_FRAME = 1 << 16
"""From this size, not copying a frame is worth its bookkeeping."""


class BadFrameError(ValueError):
    """A frame to count and drop. `note` is set when the user should hear of it."""

    def __init__(self, reason: str, note: str | None = None) -> None:
        super().__init__(reason)
        self.note = note


def swarm_tag(swarm: str) -> int:
    return zlib.crc32(swarm.encode(errors="replace"))


def prefix(frame_type: int, tag: int) -> bytes:
    return PREFIX.pack(MAGIC, VERSION, frame_type, tag)


def frame_type(frame: Frame, tag: int) -> int:
    """The type of a frame of this swarm and this protocol."""
    if len(frame) < PREFIX.size:
        raise BadFrameError("truncated")
    magic, version, kind, swarm = PREFIX.unpack_from(frame)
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


def retyped(frame: bytes, kind: int) -> bytes:
    return b"".join((frame[:3], bytes([kind]), memoryview(frame)[4:]))


def form_of(request: Request, itemsize: int, shape: Sequence[int]) -> int:
    """What callers must agree on, as one number: flags, operation, float size, CRC of the shape."""
    outline = zlib.crc32(np.array(shape, "<u8").tobytes())
    return REQUESTS.index(request) << 8 | itemsize << 16 | outline << 32


def form_difference(mine: int, theirs: int) -> str:
    """How another agent's call differs from this one's."""
    request, itemsize = theirs >> 8 & 0xFF, theirs >> 16 & 0xFF
    if request != mine >> 8 & 0xFF and request < len(REQUESTS):
        return f"asked for {REQUESTS[request]}"
    if itemsize != mine >> 16 & 0xFF:
        return f"passed float{8 * itemsize}"
    return "passed another shape, or a dict with other keys or shapes"
