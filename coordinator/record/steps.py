"""Mixes and exchanges, read from the batches in the table steps. Both are called *steps*."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from math import inf, prod

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.events import StepBatch
from ...network.protocol.messages import Failure
from ...strategies.base import Floats, Ints, Strategy
from ...strategies.coo import CooMatrix, distinct
from .model import Record
from .moves import Moves
from .roster import RosterRecord
from .series import CallSeries, Finish, RoundValues, Sent, Side, Traffic, Values, Weights

_Placed = tuple[StepBatch, Ints, Ints]


class StepSeries(CallSeries):
    """The steps of one request, stream and shape under one roster.

    Those whose values the array engine did not keep are a series of their own. The value of an
    agent that is silent in an exchange is the last that it passed, as it is for its readers.
    """

    is_swarm_wide = False

    def __init__(
        self,
        roster: RosterRecord,
        batches: Sequence[StepBatch],
        moves: Moves,
        first_spoken: Mapping[tuple[str, str], int],
    ) -> None:
        """`first_spoken`: by node and stream, its first exchange with a value."""
        self._moves, self._first_spoken = moves, first_spoken
        self.roster, self._first = roster, batches[0]
        self.stream, self.itemsize = self._first.stream, self._first.itemsize
        self.earlier, self.has_values = self._first.earlier, self._first.has_values
        calls = np.concatenate([batch.calls for batch in batches])
        self._calls, places = np.unique(calls, return_index=True)
        self.steps: Ints = np.concatenate([batch.steps for batch in batches])[places]
        """For each call, how many steps of any series came before it under this roster."""
        self.turns: Ints = np.concatenate([batch.turns for batch in batches])[places]
        """How many of those were of its own stream, which says whose turn of the matrices it is."""
        self._reported: list[_Placed] = [
            (batch, self._calls.searchsorted(batch.calls), roster.indices[batch.node])
            for batch in batches
        ]
        self.batches = _joined(self._reported) if moves.has_radius else self._reported
        """Each with the rows of its calls and the indices of its agents."""

    @property
    def calls(self) -> Ints:
        return self._calls

    @property
    def request(self) -> str:
        return self._first.request

    @property
    def shape(self) -> tuple[int, ...]:
        return self._first.shape

    @property
    def rounds(self) -> int:
        return 1

    @cached_property
    def _batch_numbers(self) -> Ints:
        """By call and a node's first index, or -1."""
        numbers = np.full((len(self.calls), self.roster.size), -1, np.int32)
        for number, (_, rows, indices) in enumerate(self._reported):
            numbers[rows, indices[0]] = number
        return numbers

    def _batches_of(self, call: int) -> list[StepBatch]:
        numbers = self._batch_numbers[self.calls.searchsorted(call)].tolist()
        return [self._reported[number][0] for number in numbers if number >= 0]

    def only(self, call: int) -> "StepSeries":
        batches = [_step_of(batch, call) for batch in self._batches_of(call)]
        return StepSeries(self.roster, batches, self._moves, self._first_spoken)

    def reads(self, call: int) -> list[tuple[Ints, Ints]]:
        """The readers and sources of one call, for each node."""
        linked = (self._with_links(batch, call) for batch in self._batches_of(call))
        return [(batch.readers, batch.sources) for batch in linked]

    def _with_links(self, batch: StepBatch, call: int) -> StepBatch:
        """If a batch leaves its links to the places, one of its steps with them."""
        if not self._moves.imply_links(batch):
            return batch
        near, _ = self._moves.links_after(self._moves.before(call), self.roster)
        weights = near.weights(self.roster.indices[batch.node], 0)
        pairs = np.column_stack([weights.columns, weights.rows])[weights.rows != weights.columns]
        links = {"readers": weights.rows, "sources": weights.columns, "weights": weights.values}
        messages = {"received": pairs.ravel(), "sent": pairs[:, ::-1].ravel()}
        return _step_of(batch, call).model_copy(update=links | messages)

    def _linked_batches(self) -> Iterator[_Placed]:
        """`batches`, with any implied links worked out for one call at a time."""
        listed = [each for each in self.batches if not self._moves.imply_links(each[0])]
        yield from listed
        for row, call in enumerate(self.calls.tolist() if len(listed) < len(self.batches) else ()):
            for batch in filter(self._moves.imply_links, self._batches_of(call)):
                yield (
                    self._with_links(batch, call),
                    np.array([row]),
                    self.roster.indices[batch.node],
                )

    def _values(self, rows: Ints, indices: Ints, data: Floats) -> Values:
        return Values(rows, indices, data.reshape(len(rows), len(indices), self.width))

    def recorded_inputs(self) -> Iterator[Values]:
        """With the zeros that stand in for the value of an agent that has yet to pass one."""
        for batch, rows, indices in self.batches if self.has_values else ():
            yield self._values(rows, indices, batch.inputs)

    def _parts(self, *, are_results: bool) -> Iterator[Values]:
        """An exchange leaves an agent with its input."""
        for batch, rows, indices in self.batches if self.has_values else ():
            if are_results and not batch.has_results:
                continue
            data = batch.results if are_results and self.request == "mix" else batch.inputs
            part = self._values(rows, indices, data)
            if not batch.silent:
                yield part
            elif (
                said := batch.calls > self._first_spoken.get((batch.node, self.stream), inf)
            ).any():
                yield Values(rows[said], indices, part.values[said])

    def input_parts(self) -> Iterator[Values]:
        return self._parts(are_results=False)

    def result_parts(self) -> Iterator[Values]:
        return self._parts(are_results=True)

    def silent(self) -> NDArray[np.bool_]:
        if not (
            quiet := [(rows, indices) for batch, rows, indices in self.batches if batch.silent]
        ):
            return super().silent()
        silent = np.zeros((len(self.calls), self.roster.size), bool)
        for rows, indices in quiet:
            silent[rows[:, None], indices] = True
        return silent

    def positions(self) -> Iterator[RoundValues]:
        for t, parts in enumerate([self.input_parts(), self.result_parts()]):
            for rows, indices, values in parts:
                yield RoundValues(rows, indices, t, values[:, None])

    def finishes(self) -> Iterator[Finish]:
        for batch, rows, _ in self._reported:
            if batch.has_results:
                yield Finish(rows, batch.node, 1, False, _uses_all_links(batch))

    def failures(self) -> Iterator[tuple[int, Failure]]:
        for batch, _, _ in self.batches:
            if batch.failure:
                yield int(batch.calls[0]), batch.failure

    def traffic(self, side: Side) -> Iterator[Traffic]:
        for batch, rows, _ in self._linked_batches():
            senders, receivers = (batch.sent if side == "sent" else batch.received).reshape(-1, 2).T
            sizes = np.full(len(senders), batch.size)
            yield Traffic(rows, batch.node, 1, 1, senders, receivers, sizes)

    @cached_property
    def _all_sent(self) -> Sent:
        return super().sent_by_kind()

    def sent_by_kind(self, until: int | None = None) -> Sent:
        return self._all_sent if until is None else super().sent_by_kind(until)

    def weights(self) -> Iterator[Weights]:
        for batch, rows, indices in self._linked_batches():
            if batch.has_results:
                terms = batch.readers, batch.sources, batch.weights
                yield Weights(rows, indices, *terms, batch.absent_by_step())

    def matrix(self, strategy: Strategy, wiring: int) -> CooMatrix:
        return strategy.step_weights(np.arange(self.roster.size), wiring)

    def wiring(self, strategy: Strategy, rounds: int) -> Ints:
        """A wiring goes by the first phase of the strategy that has its matrix."""
        phases = [strategy.step_phase(turn) for turn in self.turns.tolist()]
        by_content: dict[tuple[bytes, ...], int] = {}
        firsts: dict[int, int] = {}
        for phase in sorted(set(phases)):
            matrix = self.matrix(strategy, phase)
            content = matrix.rows.tobytes(), matrix.columns.tobytes(), matrix.values.tobytes()
            firsts[phase] = by_content.setdefault(content, phase)
        return np.array([firsts[phase] for phase in phases])[:, None]

    def links(self, strategy: Strategy, wiring: int) -> tuple[Ints, Ints]:
        matrix, size = self.matrix(strategy, wiring), self.roster.size
        keys = matrix.rows.astype(np.int64) * size + matrix.columns
        receivers, senders = np.divmod(distinct(keys[matrix.rows != matrix.columns]), size)
        return senders, receivers


def _joined(batches: list[_Placed]) -> list[_Placed]:
    """With one batch for all the single agents that took the same steps and had every input.

    Under a radius each step has links, and so a batch, of its own. Checking those one at a time
    would take longer than the run did. A joined batch has the `node` of its first agent.
    """
    found: list[_Placed] = []
    groups: dict[tuple[bytes, int], dict[int, _Placed]] = {}
    for placed in batches:
        batch, _, indices = placed
        is_plain = batch.ending == "whole" and not (batch.silent or len(batch.absent))
        if is_plain and batch.has_values and len(indices) == 1:
            group = groups.setdefault((batch.calls.tobytes(), batch.size), {})
            if group.setdefault(int(indices[0]), placed) is placed:
                continue
        found.append(placed)
    for group in groups.values():
        indices = sorted(group)
        (first, rows, _), ours = group[indices[0]], [vars(group[index][0]) for index in indices]
        columns = {
            name: np.concatenate([each[name] for each in ours])
            for name in ("readers", "sources", "weights", "sent", "received")
        }
        for name in "inputs", "results":
            values = np.array([each[name] for each in ours])
            by_agent = values.reshape(len(ours), len(rows), prod(first.shape))
            columns[name] = by_agent.swapaxes(0, 1).ravel()
        found.append((first.model_copy(update=columns), rows, np.array(indices)))
    return found


def _uses_all_links(batch: StepBatch) -> bool:
    """False if the roster changed, or the agent or a neighbour that it left out said nothing."""
    if batch.ending != "whole" or batch.silent:
        return False
    if not len(batch.absent):
        return True
    unheard = batch.unheard()
    return not (unheard.any() and batch.absent_by_step()[:, unheard].all())


def _step_of(batch: StepBatch, call: int) -> StepBatch:
    count, row = len(batch.calls), int((batch.calls == call).argmax())
    columns = {
        name: getattr(batch, name).reshape(count, -1)[row]
        for name in ("calls", "steps", "turns", "inputs", "results")
    }
    return batch.model_copy(update=columns | {"absent": batch.absent_by_step()[row].nonzero()[0]})


def _latest_reports(batches: Iterable[StepBatch]) -> list[StepBatch]:
    """A step that was reported while it was open may have been reported again since."""
    ended: list[StepBatch] = []
    still_open: dict[tuple[str, str], dict[int, StepBatch]] = {}
    for batch in batches:
        ours = still_open.setdefault((batch.node, batch.roster), {})
        if batch.ending == "open":
            ours[int(batch.calls[0])] = batch
            continue
        ended.append(batch)
        for call in [call for call in ours if call in batch.calls]:
            del ours[call]
    return ended + [batch for ours in still_open.values() for batch in ours.values()]


def _with_forms(groups: list[list[StepBatch]], record: Record) -> list[list[StepBatch]]:
    """Move each step of an agent that has neither passed nor read a value to the rest of its call.

    It is recorded with an empty value, since the agent knows of no other form.
    """
    is_formless = [all(batch.silent and 0 in batch.shape for batch in group) for group in groups]
    found = [group for group, lacks in zip(groups, is_formless, strict=True) if not lacks]
    if not any(is_formless):
        return found
    group_of = {
        (batch.roster, batch.request, batch.stream, call): group
        for group in found
        for batch in group
        for call in batch.calls.tolist()
    }
    for formless in compress(groups, is_formless):
        left: list[StepBatch] = []
        for batch in formless:
            for call in batch.calls.tolist():
                step = _step_of(batch, call)
                if group := group_of.get((batch.roster, batch.request, batch.stream, call)):
                    like, agents = group[0], record.nodes[batch.node].agents
                    zeros = np.zeros(agents * prod(like.shape) if like.has_values else 0)
                    form = {"shape": like.shape, "itemsize": like.itemsize, "inputs": zeros}
                    results = zeros if step.has_results else step.results
                    group.append(step.model_copy(update=form | {"results": results}))
                else:
                    left.append(step)
        found += [left] if left else []
    return found


def step_series(record: Record, moves: Moves) -> list[StepSeries]:
    """In order of roster, then of first call."""
    origin, rosters = record.origin, record.rosters_by_digest
    ours = (batch for batch in record.steps if rosters[batch.roster].origin == origin)
    groups: dict[tuple[object, ...], list[StepBatch]] = {}
    first_spoken: dict[tuple[str, str], int] = {}
    for batch in _latest_reports(ours):
        variable = batch.request, batch.stream, batch.itemsize, batch.shape, batch.outline
        key = batch.roster, variable, batch.has_values
        groups.setdefault(key, []).append(batch)
        if batch.request == "exchange" and not batch.silent:
            speaker, call = (batch.node, batch.stream), int(batch.calls[0])
            first_spoken[speaker] = min(first_spoken.get(speaker, call), call)
    whole = _with_forms(list(groups.values()), record)
    found = [StepSeries(rosters[group[0].roster], group, moves, first_spoken) for group in whole]
    return sorted(found, key=lambda series: (series.roster.epoch, series.calls[0]))
