"""`exchange(None)`: an agent says nothing, and still reads its neighbours.

Frames hold bare numbers, so a reader gives them the form of its own value. A silent agent uses that
of its latest exchange on the stream. Before it has made one, it can recognise a number, a vector or
a matrix by the signature of what arrives.
"""

from collections.abc import Iterator
from math import isqrt

import numpy as np

from ...network.protocol.messages import Failure
from ...network.protocol.wire import (
    SILENT,
    itemsize_of,
    phase_of,
    same_call,
    signature_with_phase,
)
from .arguments import CallArguments
from .neighbours import Communicator


def _like(arguments: CallArguments, shape: tuple[int, ...], itemsize: int) -> CallArguments:
    """An exchange of zeros, in the same step as another call."""
    zeros = np.zeros((len(arguments.values), int(np.prod(shape))), f"f{itemsize}")
    like = CallArguments(zeros, shape, "exchange")
    if arguments.stream:
        like.name_stream(arguments.stream)
    like.signature = signature_with_phase(like.signature, phase_of(arguments.signature))
    return like


def silence_signature(arguments: CallArguments) -> int:
    """What an agent sends that is silent in the same step as this exchange."""
    return _like(arguments, (0,), 8).signature | SILENT


def _shapes(size: int) -> Iterator[tuple[int, ...]]:
    yield from [(), (1,)] if size == 1 else [(size,)]
    for side in range(1, isqrt(size) + 1):
        if size % side == 0:
            yield from [(side, size // side), (size // side, side)]


def learn_form(arguments: CallArguments, signature: int, row_bytes: int) -> bool:
    """Give a call that `lacks_form` that of a neighbour's value. False if it cannot be told."""
    if (itemsize := itemsize_of(signature)) in (4, 8):
        for shape in _shapes(row_bytes // itemsize):
            if same_call((like := _like(arguments, shape, itemsize)).signature, signature):
                arguments.take_form(like)
                return True
    return False


def unknown_form(number: int, reader: Communicator, sender: int) -> Failure:
    roster = reader.roster
    me = roster.describe(int(reader.indices[0]))
    other = roster.describe(int(roster.indices(roster.members[sender].id)[0]))
    return Failure(
        mismatch=f"call {number} does not match: {me} passed None, and cannot read what {other} "
        "passed, which is no number, vector or matrix for an exchange on the same stream. For any "
        "other form, let each agent pass a value in its first exchange"
    )
