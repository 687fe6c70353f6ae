"""Whether each recorded mix and exchange follows from the recorded inputs and the right weights."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.events import StepBatch
from ...strategies.base import Floats, Ints, Strategy
from ...strategies.channel import Channel, ChannelEnd
from ...strategies.coo import CooMatrix, distinct
from ...strategies.spec import StrategySpec
from ..record.model import Record
from ..record.steps import StepSeries
from .replay import STEP_ERROR


class StepAudit:
    """Checks one series of steps, a batch at a time.

    `strategy` is None if it is not at hand, and the recorded weights are then taken as they are.
    `others` are all the record's series of steps.
    """

    def __init__(
        self,
        record: Record,
        series: StepSeries,
        others: Sequence[StepSeries],
        spec: StrategySpec,
        strategy: Strategy | None,
    ) -> None:
        self._record, self._series, self._strategy = record, series, strategy
        self._others = [other for other in others if other.roster is series.roster]
        self._inputs = series.gather(series.recorded_inputs())
        self._everyone = np.arange(series.roster.size)
        self._channel = channel = spec.channel or Channel()
        # The lag is replayed for all steps at once, in `_offered`.
        self._end = ChannelEnd(channel.model_copy(update={"lag": None}), spec.seed, self._everyone)
        self._draws: list[int] = (series.steps.astype(np.int64) + series.earlier).tolist()
        self.unchecked = 0
        """Results for which the record lacks an input."""

    def first_problem(self) -> tuple[int, str] | None:
        """The earliest call that is wrong, and how."""
        found = [
            problem
            for batch, rows, indices in self._series.batches
            for check in (self._wrong_weights, self._wrong_absence, self._wrong_result)
            for problem in check(batch, rows, indices)
        ]
        if not found:
            return None
        row, text = min(found, key=lambda problem: problem[0])
        return int(self._series.calls[row]), text

    def _agent(self, index: int | Ints) -> str:
        return self._record.describe(self._series.roster, int(index))

    def _keys(self, readers: Ints, sources: Ints) -> Ints:
        return readers.astype(np.int64) * len(self._everyone) + sources

    @cached_property
    def _matrices(self) -> tuple[dict[int, CooMatrix], Ints]:
        """The strategy's distinct matrices, and which of them each call should have used."""
        assert self._strategy is not None
        which = self._series.wiring(self._strategy, 1)[:, 0]
        return {n: self._series.matrix(self._strategy, n) for n in set(which.tolist())}, which

    def _wrong_weights(
        self, batch: StepBatch, rows: Ints, indices: Ints
    ) -> Iterator[tuple[int, str]]:
        if self._strategy is None:
            return
        matrices, which = self._matrices
        for number, at in zip(*np.unique(which[rows], return_index=True), strict=True):
            due, row = matrices[int(number)].only(indices), int(rows[at])
            if not (
                np.array_equal(batch.readers, due.rows)
                and np.array_equal(batch.sources, due.columns)
                and (np.abs(batch.weights - due.values) <= STEP_ERROR[8]).all()
            ):
                yield row, f"{self._agent(indices[0])} used other weights than the strategy's"

    @cached_property
    def _dropped(self) -> tuple[Ints, NDArray[np.bool_]]:
        """Every recorded link, and whether the channel lost its message in each call."""
        each = [self._keys(batch.readers, batch.sources) for batch, _, _ in self._series.batches]
        keys = distinct(*each)
        readers, sources = np.divmod(keys, len(self._everyone))
        return keys, np.array([self._end.dropped(t, readers, sources)[:, 0] for t in self._draws])

    @cached_property
    def _spoke(self) -> NDArray[np.bool_]:
        """By call and index: whether the record shows that the agent offered a value."""
        spoke = np.zeros((len(self._series.calls), len(self._everyone)), bool)
        for batch, rows, indices in self._series.batches:
            spoke[rows[:, None], indices] = not batch.silent
        return spoke

    def _wrong_absence(
        self, batch: StepBatch, rows: Ints, indices: Ints
    ) -> Iterator[tuple[int, str]]:
        """Only the channel, silence or a change of roster may keep an input from a step."""
        if not batch.has_results or not (self._channel.drop or len(batch.absent)):
            return
        absent = batch.absent_by_step()
        lost = np.zeros_like(absent)
        if self._channel.drop:
            keys, dropped = self._dropped
            lost = dropped[
                rows[:, None], keys.searchsorted(self._keys(batch.readers, batch.sources))
            ]
        is_quiet = batch.unheard() | (batch.silent & (batch.readers == batch.sources))
        if is_quiet.any():
            lost = lost | (is_quiet & absent & ~self._spoke[rows[:, None], batch.sources])
        wrong = absent != lost if batch.ending == "whole" else lost & ~absent
        if wrong.any():
            step, entry = np.argwhere(wrong)[0].tolist()
            reader, source = self._agent(batch.readers[entry]), self._agent(batch.sources[entry])
            text = f"{reader} used the input of {source}, which the channel dropped"
            if absent[step, entry]:
                text = f"{reader} left out the input of {source}, which had come"
            yield int(rows[step]), text

    @cached_property
    def _offered(self) -> Floats:
        """What readers got of each input: late and rounded, as the channel has it."""
        series, offered = self._series, self._inputs
        if lag := self._channel.lag:
            rows = np.arange(len(series.calls))
            # A step that the record lacks may have been of this series, and so shifted the rest.
            known = distinct(*(o.steps for o in self._others if o.has_values))
            lacking = series.steps - known.searchsorted(series.steps)
            earlier = np.maximum(rows - lag, 0)
            offered = offered[earlier]
            offered[lacking != np.where(rows < lag, 0, lacking[earlier])] = np.nan
        if self._channel.quantize:
            offered = self._end.send(offered.astype(f"f{series.itemsize}")).astype(float)
        return offered

    @cached_property
    def _noise(self) -> Floats:
        zeros = np.zeros(self._inputs.shape[1:])
        return np.array([self._end.move(t, zeros, zeros) for t in self._draws])

    def _wrong_result(
        self, batch: StepBatch, rows: Ints, indices: Ints
    ) -> Iterator[tuple[int, str]]:
        series, channel, count = self._series, self._channel, len(rows)
        if not (batch.has_results and batch.has_values and series.width):
            return
        readers, sources, is_mix = batch.readers, batch.sources, series.request == "mix"
        # These arrays run over weights or agents, then steps, then coordinates.
        is_own = (batch.absent_by_step() | (readers == sources)).T[..., None]
        terms = np.where(
            is_own, self._inputs[rows, readers[:, None]], self._offered[rows, sources[:, None]]
        )
        own = self._inputs[rows, indices[:, None]]

        def weigh(weights: Floats, terms: Floats) -> Floats:
            matrix = CooMatrix(len(self._everyone), readers, sources, weights.astype(float))
            flat = terms.reshape(len(readers), count * series.width)
            return matrix.weigh(indices, flat).reshape(own.shape)

        with np.errstate(all="ignore"):
            if channel.noise and not is_mix:
                terms = terms + self._noise[rows, readers[:, None]]
            due, scale = weigh(batch.weights, terms), weigh(np.abs(batch.weights), np.abs(terms))
            if channel.step and is_mix:
                due, scale = (1 - channel.step) * own + channel.step * due, scale + np.abs(own)
            if channel.noise:
                noise = self._noise[rows, indices[:, None]]
                scale = scale + np.abs(noise)
                if is_mix:
                    due = due + noise
            got = batch.results.reshape(count, len(indices), series.width).swapaxes(0, 1)
            floats = np.finfo(f"f{series.itemsize}")
            is_right = np.abs(got - due) <= STEP_ERROR[series.itemsize] * scale + floats.tiny
            wrong = ~is_right & (scale < floats.max)
        # Not `due`, which is NaN too where an exchange brings infinities of both signs.
        self.unchecked += int(np.isnan(scale).any(axis=2).sum())
        if wrong.any():
            step, agent, column = np.argwhere(wrong.swapaxes(0, 1))[0].tolist()
            who, at = self._agent(indices[agent]), (agent, step, column)
            text = f"the values that {who} got in an exchange are not those that were sent"
            if is_mix:
                text = (
                    f"{who} mixed to {float(got[at])!r}, but the recorded inputs and weights give "
                    f"{float(due[at])!r}"
                )
            yield int(rows[step]), text
