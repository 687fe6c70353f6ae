"""A record's mixes and exchanges, gathered from every node's batches into arrays."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.events import StepBatch
from ...strategies.base import Floats, Ints
from .calls import RosterRecord, gap, nans
from .model import Record


class StepSeries:
    """The steps of one request, stream and shape under one roster.

    Arrays have a row for each of `calls`, then one for each index. NaN is where the record has
    nothing.
    """

    def __init__(self, roster: RosterRecord, batches: Sequence[StepBatch]) -> None:
        first = batches[0]
        self.roster, self.batches, self.request = roster, batches, first.request
        self.itemsize, self.shape, self.earlier = first.itemsize, first.shape, first.earlier
        self.width = prod(first.shape)
        self.calls, places = np.unique(
            np.concatenate([batch.calls for batch in batches]), return_index=True
        )
        self.steps: Ints = np.concatenate([batch.steps for batch in batches])[places]
        """For each call, how many steps of any series came before it under this roster."""
        self.stream = first.stream
        self.turns: Ints = np.concatenate([batch.turns for batch in batches])[places]
        """How many of those were of its own stream, which says whose turn of the matrices it is."""

    def placed(self) -> Iterator[tuple[StepBatch, Ints, Ints]]:
        """Each batch, with the rows of its calls and the indices of its agents."""
        for batch in self.batches:
            yield batch, self.calls.searchsorted(batch.calls), self.roster.indices[batch.node]

    @cached_property
    def _batch_numbers(self) -> Ints:
        numbers = np.full((len(self.calls), self.roster.size), -1, np.int32)
        for number, (_, rows, indices) in enumerate(self.placed()):
            numbers[rows, indices[0]] = number
        return numbers

    def batches_of(self, call: int) -> list[StepBatch]:
        """Those that hold one of its calls, in order of index."""
        numbers = self._batch_numbers[self.calls.searchsorted(call)].tolist()
        return [self.batches[number] for number in numbers if number >= 0]

    def only(self, call: int) -> "StepSeries":
        """One of its calls, as a series."""
        return StepSeries(self.roster, [_step_of(batch, call) for batch in self.batches_of(call)])

    def _gathered(self, column: str) -> Floats:
        values = nans(len(self.calls), self.roster.size, self.width)
        for batch, rows, indices in self.placed():
            if len(data := getattr(batch, column)):
                values[rows[:, None], indices] = data.reshape(len(rows), len(indices), self.width)
        return values

    @cached_property
    def inputs(self) -> Floats:
        return self._gathered("inputs")

    @cached_property
    def finished(self) -> NDArray[np.bool_]:
        """Whether each agent returned from each call."""
        finished = np.zeros((len(self.calls), self.roster.size), bool)
        for batch, rows, indices in self.placed():
            finished[rows[:, None], indices] = batch.has_results
        return finished

    @cached_property
    def values(self) -> Floats:
        """What each agent held after each call. An exchange leaves it with its input."""
        if self.request == "mix":
            return self._gathered("results")
        return np.where(self.finished[..., None], self.inputs, np.nan)

    def sent(self) -> Ints:
        """Data messages, by call and index. Each has `batches[0].size` bytes."""
        sent = np.zeros((len(self.calls), self.roster.size), np.int64)
        for batch, rows, indices in self.placed():
            sent[rows[:, None], indices] = sent_by_row(batch, indices)
        return sent


def _step_of(batch: StepBatch, call: int) -> StepBatch:
    count, row = len(batch.calls), int((batch.calls == call).argmax())
    columns = {
        name: np.split(getattr(batch, name), count)[row]
        for name in ("calls", "steps", "turns", "inputs", "results")
    }
    return batch.model_copy(update=columns | {"absent": batch.absent_by_step()[row].nonzero()[0]})


def sent_by_row(batch: StepBatch, indices: Ints) -> Ints:
    """The messages that each of the node's agents sent in each step of the batch."""
    return np.bincount(indices.searchsorted(batch.sent[::2]), minlength=len(indices))


def step_series(record: Record) -> list[StepSeries]:
    """In order of roster, then of first call."""
    origin, rosters = record.origin, record.rosters_by_digest
    batches = [batch for batch in record.steps if rosters[batch.roster].origin == origin]
    # A step that was reported while it was open may have been reported again since.
    still_open: dict[tuple[str, str], dict[int, StepBatch]] = {}
    kept: list[StepBatch] = []
    for batch in batches:
        ours = still_open.setdefault((batch.node, batch.roster), {})
        if batch.ending == "open":
            ours[int(batch.calls[0])] = batch
            continue
        kept.append(batch)
        for call in [call for call in ours if call in batch.calls]:
            del ours[call]
    groups: dict[tuple[str, str, str, int, tuple[int, ...]], list[StepBatch]] = {}
    for batch in (*kept, *(batch for ours in still_open.values() for batch in ours.values())):
        key = batch.roster, batch.request, batch.stream, batch.itemsize, batch.shape
        groups.setdefault(key, []).append(batch)
    found = [StepSeries(rosters[key[0]], group) for key, group in groups.items()]
    return sorted(found, key=lambda series: (series.roster.epoch, series.calls[0]))


def spreads(values: Floats) -> Floats:
    """The widest gap between two recorded agents in any coordinate, for (calls, agents, width)."""
    return gap(np.fmax.reduce(values, 1), np.fmin.reduce(values, 1)).max(axis=1, initial=0.0)
