"""What a program does thousands of times a second, as events: its steps and its log.

Steps or entries that differ only in their numbers and values go into one event. Nothing here knows
of the protocol, so the array engine writes its record with this too.
"""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.events import (
    Event,
    LogBatch,
    MoveBatch,
    ProgramEnded,
    StepBatch,
    StepEnding,
)
from ...network.protocol.messages import Failure
from ...network.protocol.returns import MOST_RETURNED, as_json, error_text
from ...network.protocol.wire import DATA_HEADER_SIZE
from ...strategies.base import Floats, Ints, RoundEdges
from ...strategies.coo import CooMatrix
from ..rounds.call import Call

_ROW_OVERHEAD, _BATCH_OVERHEAD = 256, 2048


@dataclass(frozen=True, eq=False)
class StepWiring:
    """How a node's steps went. Only steps with the same object are batched, so keep it."""

    roster: str
    earlier: int
    """The calls finished before this roster."""
    indices: Ints
    weights: CooMatrix
    sent: RoundEdges
    received: RoundEdges
    ending: StepEnding = "whole"
    failure: Failure | None = None
    is_silent: bool = False

    @cached_property
    def pairs(self) -> tuple[Ints, ...]:
        """The sender and receiver of each message: those sent, and those received."""
        return tuple(np.column_stack(links[:2]) for links in (self.sent, self.received))


class _StepKind(NamedTuple):
    """What the steps of one batch have in common."""

    wiring: StepWiring
    request: Literal["mix", "exchange"]
    stream: str
    shape: tuple[int, ...]
    itemsize: int
    has_values: bool
    outline: int
    """Part of the signature. It tells apart values of one shape that have other keys."""


@dataclass
class _Steps:
    """An item for each step, but for `absent`, which has one for each step that lacked an input."""

    row_bytes: int
    numbers: list[int] = field(default_factory=list[int])
    """Three for each step: its call, and its place among all steps and in its stream."""
    inputs: list[Floats] = field(default_factory=list[Floats])
    outputs: list[Floats] = field(default_factory=list[Floats])
    absent: list[Ints] = field(default_factory=list[Ints])


class _Entry(NamedTuple):
    """One named value of an entry in the log."""

    entry: int
    turn: int
    call: int
    time: float
    direct: tuple[int, int]
    values: Floats


class Batches:
    """Collects a node's steps and log entries. `size` is about how many bytes it holds.

    It keeps the arrays that it is given, so nobody may change them afterwards.
    """

    def __init__(self, node: str) -> None:
        self._node = node
        self._steps: dict[tuple[Any, ...], _Steps] = {}
        """By the fields of a `_StepKind`."""
        self._logs: dict[tuple[str, tuple[int, ...]], list[_Entry]] = {}
        self._moves: dict[tuple[str, int, Failure | None], dict[int, Floats]] = {}
        """By roster, dimension and failure, and then by call."""
        self._entries, self._turns = 0, Counter[str]()
        self.size = 0

    def step(
        self,
        wiring: StepWiring,
        call: Call,
        step: int,
        turn: int,
        outputs: Floats | None,
        absent: NDArray[np.bool_] | None = None,
        keep: bool = True,
    ) -> None:
        """Add a mix or an exchange. Without `keep` it is counted, and its values are left out.

        `outputs` has a row for each agent after a mix, and for each weight after an exchange. It is
        None if the step gave no result. `absent` marks the weights whose input did not come.
        """
        inputs, outline = call.values, call.signature >> 32
        kind = wiring, call.request, call.stream, call.shape, inputs.itemsize, keep, outline
        if (batch := self._steps.get(kind)) is None:
            batch = self._steps[kind] = _Steps(inputs[0].nbytes)
            self.size += _BATCH_OVERHEAD
        if absent is not None:
            batch.absent.append(len(batch.numbers) // 3 * len(absent) + absent.nonzero()[0])
            self.size += batch.absent[-1].nbytes
        batch.numbers += call.number, step, turn
        self.size += _ROW_OVERHEAD
        if keep:
            batch.inputs.append(inputs)
            self.size += inputs.nbytes
            if outputs is not None:
                batch.outputs.append(outputs)
                self.size += outputs.nbytes

    def log(
        self, call: int, time: float, values: Mapping[str, Floats], direct: tuple[int, int] = (0, 0)
    ) -> None:
        """Add an entry to the log. Each value has a row for each of the node's agents.

        `direct`: the messages that the program has sent outside calls so far, and their bytes.
        """
        for name, rows in values.items():
            entry = _Entry(self._entries, self._turns[name], call, time, direct, rows)
            self._logs.setdefault((name, rows.shape[1:]), []).append(entry)
            self._turns[name] += 1
            self.size += _ROW_OVERHEAD + rows.nbytes
        self._entries += 1

    def move(self, roster: str, call: int, places: Floats, failure: Failure | None = None) -> None:
        """Add a move that has ended, with a row for each of the node's agents."""
        places = places[:, :0] if failure else places
        self._moves.setdefault((roster, places.shape[1], failure), {})[call] = places
        self.size += _ROW_OVERHEAD + places.nbytes

    def drain_events(self) -> list[Event]:
        if not self.size:
            return []
        steps, logs, node = self._steps, self._logs, self._node
        self._steps, self._logs, self.size = {}, {}, 0
        moves, self._moves = self._moves, {}
        return [
            *(_move_event(node, key[0], key[2], places) for key, places in moves.items()),
            *(_step_event(node, _StepKind(*kind), batch) for kind, batch in steps.items()),
            *(_log_event(node, name, shape, entries) for (name, shape), entries in logs.items()),
        ]


def _joined(arrays: list[NDArray[Any]], dtype: str = "f8") -> NDArray[Any]:
    if len(arrays) == 1:  # It may be large, and needs no copy.
        return arrays[0]
    return np.concatenate(arrays) if arrays else np.empty(0, dtype)


def _step_event(node: str, kind: _StepKind, batch: _Steps) -> StepBatch:
    wiring, weights = kind.wiring, kind.wiring.weights
    calls, steps, turns = np.array(batch.numbers).reshape(-1, 3).T
    results = _joined(batch.outputs)
    if kind.request == "exchange" and results.size:
        rows = results.reshape(len(calls), len(weights.values), -1).swapaxes(0, 1)
        sums = weights.weigh_in_order(wiring.indices, rows.reshape(len(rows), -1))
        results = sums.reshape(len(wiring.indices), len(calls), -1).swapaxes(0, 1)
    return StepBatch(
        node=node,
        roster=wiring.roster,
        request=kind.request,
        itemsize=8 if kind.itemsize == 8 else 4,
        shape=kind.shape,
        ending=wiring.ending,
        failure=wiring.failure,
        earlier=wiring.earlier,
        calls=calls,
        steps=steps,
        readers=weights.rows,
        sources=weights.columns,
        weights=weights.values,
        absent=_joined(batch.absent, "i4"),
        sent=wiring.pairs[0],
        received=wiring.pairs[1],
        size=DATA_HEADER_SIZE + batch.row_bytes,
        inputs=_joined(batch.inputs),
        results=results,
        stream=kind.stream,
        turns=turns,
        outline=kind.outline,
        silent=wiring.is_silent,
    )


def _log_event(node: str, name: str, shape: tuple[int, ...], entries: list[_Entry]) -> LogBatch:
    numbers, turns, calls, times, direct, values = zip(*entries, strict=True)
    return LogBatch(
        node=node,
        name=name,
        shape=shape,
        entries=np.array(numbers),
        turns=np.array(turns),
        calls=np.array(calls),
        times=np.array(times, float),
        direct=np.array(direct, float),
        data=_joined(list(values)),
    )


def _move_event(
    node: str, roster: str, failure: Failure | None, places: dict[int, Floats]
) -> MoveBatch:
    calls, data = np.array(list(places)), _joined(list(places.values()))
    return MoveBatch(node=node, roster=roster, failure=failure, calls=calls, data=data)


def program_ending(
    node: str, value: Any, error: BaseException | None, by_row: bool = False
) -> ProgramEnded:
    """`by_row`: the value is an array with a row for each of the node's agents."""
    text = error and error_text(error)
    if not by_row:
        return ProgramEnded(
            node=node, returned=json.dumps(as_json(value, MOST_RETURNED)), error=text
        )
    if value.dtype.kind == "f":  # As JSON, the rows of a large swarm would take seconds.
        return ProgramEnded(
            node=node, returned="null", error=text, shape=value.shape[1:], data=value
        )
    rows = [as_json(row, MOST_RETURNED) for row in value]
    return ProgramEnded(node=node, returned=json.dumps(rows), error=text, shape=value.shape[1:])
