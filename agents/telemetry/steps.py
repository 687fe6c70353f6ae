"""Mixes and exchanges, as events for the record.

A program takes thousands of these a second. Each costs only a copy of its input and its result;
steps that are otherwise alike go into one event.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...network.protocol.events import StepBatch, StepEnding
from ...network.protocol.messages import Failure
from ...network.protocol.wire import DATA_HEADER_SIZE
from ...strategies.base import Floats, RoundEdges
from ..rounds.base import RoundTraffic
from ..rounds.call import Call
from ..rounds.outcome import Outcome
from ..rounds.steps import StepAttempt

_STEP_OVERHEAD, _BATCH_OVERHEAD = 128, 2048


@dataclass
class _Batch:
    """Steps with the same roster, links, weights, stream, shape and ending as `first`."""

    first: StepAttempt
    call: Call
    ending: StepEnding
    failure: Failure | None
    received: RoundEdges | None
    calls: list[int] = field(default_factory=list[int])
    steps: list[int] = field(default_factory=list[int])
    turns: list[int] = field(default_factory=list[int])
    inputs: list[bytes] = field(default_factory=list[bytes])
    outputs: list[bytes] = field(default_factory=list[bytes])
    absent: list[int] = field(default_factory=list[int])


class StepTracer:
    """Collects a node's steps until `drain_events`. `size` is about how many bytes it holds."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._batches: dict[Hashable, _Batch] = {}
        self._open: Hashable = None
        self._schedule: RoundTraffic | None = None
        self._wiring: tuple[bytes, ...] = ()
        """The roster, weights and links of the latest schedule, which most programs keep to."""
        self.size = 0

    def add(self, call: Call) -> None:
        """A call that has ended, or one under way, whose input its readers may have used."""
        outcome = call.outcome
        if outcome is None:
            state = call.number, [(a.call_key, len(a.sent), a.heard_from()) for a in call.attempts]
            if state == self._open:
                return
            self._open = state
        for attempt in call.attempts:
            assert isinstance(attempt, StepAttempt)
            is_final = outcome and outcome.communicator.digest == attempt.communicator.digest
            self._add(call, attempt, outcome if is_final else None)

    def _add(self, call: Call, attempt: StepAttempt, outcome: Outcome | None) -> None:
        weights, used = attempt.weights, outcome and outcome.inputs
        ending: StepEnding = "open" if outcome is None else "failed" if used is None else "cut"
        received = None
        if used is not None and attempt.stepped:
            ending, schedule = "whole", attempt.sent[0][0]
            received = schedule.received
            if schedule is not self._schedule:
                arrays = weights.rows, weights.columns, weights.values, *schedule.sent[:2]
                self._schedule = schedule
                self._wiring = attempt.communicator.digest, *(each.tobytes() for each in arrays)
            key: Hashable = self._wiring, call.request, call.stream, call.shape, call.values.dtype
        else:
            key = len(self._batches)
            if attempt.sent:
                links, owners = attempt.sent[0][0].received, attempt.communicator.roster.owners
                came = np.isin(owners[links.senders], attempt.heard_from())
                received = RoundEdges(*(column[came] for column in links))
        if (batch := self._batches.get(key)) is None:
            failure = outcome and outcome.failure
            batch = self._batches[key] = _Batch(attempt, call, ending, failure, received)
            self.size += _BATCH_OVERHEAD
        if outcome is not None and used is not None:
            if used.absent is not None:
                before = len(batch.calls) * len(used.absent)
                batch.absent += (before + used.absent.nonzero()[0]).tolist()
            output = outcome.values if used.rows is None else used.rows
            batch.outputs.append(output.real.tobytes())
            self.size += len(batch.outputs[-1])
        batch.calls.append(call.number)
        batch.steps.append(attempt.step)
        batch.turns.append(attempt.turn)
        batch.inputs.append(call.values.tobytes())
        self.size += _STEP_OVERHEAD + call.values.nbytes

    def drain_events(self) -> Iterator[StepBatch]:
        batches, self._batches, self.size = self._batches, {}, 0
        return map(self._event, batches.values())

    def _event(self, batch: _Batch) -> StepBatch:
        attempt, call, none = batch.first, batch.call, np.empty(0, np.int32)
        weights, dtype = attempt.weights, call.values.dtype
        sent = attempt.sent[0][0].sent if attempt.sent else RoundEdges(none, none, none)
        received = batch.received or RoundEdges(none, none, none)
        results: Floats = np.frombuffer(b"".join(batch.outputs), dtype)
        if call.request == "exchange" and len(results):
            count, indices = len(batch.calls), attempt.communicator.indices
            rows = results.reshape(count, len(weights.values), -1).swapaxes(0, 1)
            sums = weights.weigh_in_order(indices, rows.reshape(len(rows), -1))
            results = sums.reshape(len(indices), count, -1).swapaxes(0, 1)
        return StepBatch(
            node=self._node,
            roster=attempt.communicator.roster.digest,
            request="mix" if call.request == "mix" else "exchange",
            itemsize=8 if dtype.itemsize == 8 else 4,
            shape=call.shape,
            ending=batch.ending,
            failure=batch.failure,
            earlier=attempt.communicator.level.completed,
            calls=np.array(batch.calls),
            steps=np.array(batch.steps),
            readers=weights.rows,
            sources=weights.columns,
            weights=weights.values,
            absent=np.array(batch.absent, np.int32),
            sent=np.column_stack([sent.senders, sent.receivers]),
            received=np.column_stack([received.senders, received.receivers]),
            size=DATA_HEADER_SIZE + call.values[0].nbytes,
            inputs=np.frombuffer(b"".join(batch.inputs), dtype),
            results=results,
            stream=call.stream,
            turns=np.array(batch.turns),
        )
