"""How a run's programs ended: what the user is shown, and how an ending leaves its process."""

import os
import pickle
import struct
from collections.abc import Iterable, Iterator
from typing import IO, Any, cast

import cloudpickle  # pyright: ignore[reportMissingTypeStubs]

from ..agents.errors import listing
from ..agents.runtime.ending import Ending
from ..errors import DeadbeatError, SwarmError
from ..network.protocol.returns import error_text
from .scenario import Join, Scenario

_MOST_TRACEBACKS = 3
_PIECE = struct.Struct("<IH")
"""The writer's process id, and the length of the piece. An empty piece is an ending's last."""
_PIECE_BYTES = 512 - _PIECE.size
"""POSIX keeps a write of 512 bytes to a pipe in one piece, whoever else is writing."""


def tracebacks(endings: Iterable[Ending]) -> list[str]:
    """One for each place that raised. The user's own errors hide the swarm's, which follow."""
    failed = [ending for ending in endings if ending.trace]
    own = [ending for ending in failed if not isinstance(ending.error, SwarmError)]
    groups: dict[tuple[type, str], list[Ending]] = {}
    for ending in own or failed:
        groups.setdefault((type(ending.error), ending.place), []).append(ending)
    shown: list[str] = []
    for group in list(groups.values())[:_MOST_TRACEBACKS]:
        first, *rest = (name for ending in group for name in ending.names)
        alike = f" ({listing(rest)} did too)" if rest else ""
        shown.append(f"agent {first} failed{alike}:\n{group[0].trace}")
    return shown


def too_late(join: Join) -> Ending:
    text = f"agent {join.agent} was to join at {join.time:g} s, but the swarm had ended by then"
    return Ending(str(join.agent), error=SwarmError(text))


def unplanned_deaths(endings: Iterable[Ending], agents: int, scenario: Scenario) -> list[str]:
    """A note of the processes that ended with no word from their programs, as after a segfault."""
    known = {int(name) for ending in endings for name in ending.names}
    known |= {crash.agent for crash in scenario.crashes}
    if not (names := [str(row) for row in range(agents) if row not in known]):
        return []
    return [
        f"agent{'s' * (len(names) > 1)} {listing(names)} neither returned nor raised: a process "
        "was killed, crashed or exited by itself"
    ]


def _as_text(error: str | None, problem: Exception) -> DeadbeatError:
    """In place of an error, or else a value, that does not survive pickling."""
    return DeadbeatError(error or f"what the program returned cannot leave its process: {problem}")


def _pickled(ending: Ending) -> bytes:
    """The user's objects get a pickle of their own, which the caller may be unable to load."""
    pickler: Any = cloudpickle
    error = None if ending.error is None else error_text(ending.error)
    try:
        objects: bytes = pickler.dumps((ending.value, ending.error))
    except Exception as problem:
        objects = pickle.dumps((None, _as_text(error, problem)))
    return pickle.dumps((ending._replace(value=None, error=None), error, objects))


def write_ending(pipe: int, ending: Ending) -> None:
    """Many processes share the pipe, and any may be killed while it writes."""
    data = _pickled(ending)
    for at in (*range(0, len(data), _PIECE_BYTES), len(data)):
        piece = data[at : at + _PIECE_BYTES]
        os.write(pipe, _PIECE.pack(os.getpid(), len(piece)) + piece)


def read_endings(pipe: IO[bytes]) -> Iterator[bytes]:
    """The pickle of each ending that `write_ending` wrote whole, until the pipe closes."""
    pieces: dict[int, bytearray] = {}
    while len(header := pipe.read(_PIECE.size)) == _PIECE.size:
        writer, length = _PIECE.unpack(header)
        pieces.setdefault(writer, bytearray()).extend(pipe.read(length))
        if not length:
            yield bytes(pieces.pop(writer))


def unpickled(pickles: Iterable[bytes]) -> Iterator[Ending]:
    """Only for the caller, and only from its own processes' pipes or its own Dask client."""
    for data in pickles:
        ending, text, objects = cast("tuple[Ending, str | None, bytes]", pickle.loads(data))
        try:
            value, error = pickle.loads(objects)
        except Exception as problem:  # as for many classes of exception, or a missing library
            value, error = None, _as_text(text, problem)
        ending = ending._replace(value=value, error=error)
        if ending.error is not None and ending.trace:
            ending.error.add_note(f"In the process of agent {ending.name}:\n{ending.trace}")
        yield ending
