"""Neighbour steps: the calls `mix` and `exchange`, which take one round and wait only for it.

Each agent has a result of its own, so none is ever adopted. A step that others finished before the
roster changed is finished here with whatever inputs have come.
"""

from collections import Counter
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.messages import Failure
from ...network.protocol.wire import OVERFLOW_RISK, signature_with_phase
from ...strategies.base import Block, Floats, Ints
from ...strategies.channel import ChannelEnd
from ...strategies.coo import CooMatrix
from ...strategies.one_step import GatheringBlock, OneStep
from ..links.links import Links
from .arguments import CallArguments
from .attempt import Attempt
from .gate import RoundGate
from .neighbours import ROUNDS_KEPT, Communicator
from .outcome import Outcome, StepInputs
from .schedule import ScheduleCache

_one_step = lru_cache(maxsize=64)(OneStep)  # the virtual engine's nodes share its links


class NeighbourSteps:
    """A node's neighbour steps under one roster.

    Each stream takes the strategy's matrices in turn by itself, and has its own buffers for `lag`.
    """

    def __init__(self, communicator: Communicator) -> None:
        self.communicator, self._taken = communicator, 0
        self._turns = Counter[str]()
        """How many steps each stream has taken."""
        self._phases: dict[int, tuple[ScheduleCache, CooMatrix]] = {}
        self._ends: dict[str, dict[int, ChannelEnd]] = {}
        """By stream, then by signature, so that `lag` never gives an array of another shape."""
        self.has_varied = False

    def start(
        self,
        arguments: CallArguments,
        number: int,
        links: Links,
        gate: RoundGate | None,
        spent: tuple[Ints, Ints] | None,
    ) -> "StepAttempt":
        turn = self._turns[arguments.stream]
        phase = self.communicator.strategy.step_phase(turn)
        schedules, weights = self._phases.get(phase) or self._add_phase(phase)
        end = self._channel_end(arguments)
        # Agents that have taken different numbers of steps must not mix with different weights.
        arguments.signature = signature_with_phase(arguments.signature, phase)
        attempt = StepAttempt(arguments, number, schedules, links, gate, spent, end)
        attempt.step, attempt.turn, attempt.weights = self._taken, turn, weights
        self._taken += 1
        self._turns[arguments.stream] += 1
        return attempt

    def _add_phase(self, phase: int) -> tuple[ScheduleCache, CooMatrix]:
        communicator = self.communicator
        step = _one_step(communicator.strategy, phase)
        weights = step.weights(communicator.indices, 0)
        if self._phases:
            _, earlier = next(iter(self._phases.values()))
            self.has_varied |= not (
                np.array_equal(weights.columns, earlier.columns)
                and np.array_equal(weights.values, earlier.values)
            )
        if len(self._phases) >= ROUNDS_KEPT:
            self._phases.clear()
        self._phases[phase] = ScheduleCache(communicator.for_step(step)), weights
        return self._phases[phase]

    def _channel_end(self, arguments: CallArguments) -> ChannelEnd | None:
        spec = self.communicator.settings.strategy
        if spec.channel is None:
            return None
        ends = self._ends.setdefault(arguments.stream, {})
        if arguments.refusal:
            # The stream's later values must still be as late as those of the other agents.
            if len(ends) == 1:
                next(iter(ends.values())).send_again()
            return None
        # A step that restarts under a new roster still has its old phase.
        key = signature_with_phase(arguments.signature, 0) | OVERFLOW_RISK
        if key not in ends:
            ends[key] = ChannelEnd(spec.channel, spec.seed, self.communicator.indices)
        return ends[key]


class StepAttempt(Attempt):
    """The one round of a neighbour step."""

    __slots__ = ("_end", "step", "turn", "weights")
    step: int
    """How many steps came before it under this roster."""
    turn: int
    """How many of those were of its own stream."""
    weights: CooMatrix

    def __init__(
        self,
        arguments: CallArguments,
        number: int,
        schedules: ScheduleCache,
        links: Links,
        gate: RoundGate | None,
        spent: tuple[Ints, Ints] | None,
        end: ChannelEnd | None,
    ) -> None:
        self._end = end
        super().__init__(arguments, number, schedules, links, gate, spent)

    def _first_block(self) -> Block:
        rows = self._arguments.start()
        if (end := self._end) is not None:
            rows = end.send(rows.real if end.channel.quantize else rows)
        return GatheringBlock(rows)

    def outcome(self) -> Outcome:
        block, exceeded = self._block, self.budget.breach
        assert isinstance(block, GatheringBlock)
        if block.rows is None:
            failure = self.failure or Failure(breach=exceeded)
            return Outcome(self.communicator, self._arguments.values, 0, failure, False)
        return self._combine(block.rows, None)

    def finish_now(self) -> Outcome:
        """Finish with the frames that are here, and send none."""
        if self.failure is not None or not self.rounds:
            return self.outcome()
        offered = self._block.channels[0].real
        self._open = current = self._compiled.rounds.get(0) or self._compiled.compile(0, offered)
        self._collect(current)
        if self.failure is not None:
            return self.outcome()
        absent = np.isin(self.communicator.roster.owners[self.weights.columns], self.missing)
        return self._combine(self._inputs(current)[0], absent)

    def _combine(self, rows: Floats, absent: NDArray[np.bool_] | None) -> Outcome:
        """There is a row for each weight. The reader's own takes the place of one `absent`."""
        communicator, weights, end = self.communicator, self.weights, self._end
        own, indices = self._arguments.start(), communicator.indices
        # Draws go on from roster to roster, although the weights start again.
        draw = communicator.level.completed + self.step
        if end is not None:
            rows = end.receive(draw, weights.rows, weights.columns, rows, own)
            dropped = end.dropped(draw, weights.rows, weights.columns)[:, 0]
            absent = dropped if absent is None else absent | dropped
        if absent is not None:
            rows = np.where(absent[:, None], own[indices.searchsorted(weights.rows)], rows)
        values = own
        if self._arguments.request == "mix":
            values = weights.weigh_in_order(indices, rows)
            if own.itemsize < 8:
                with np.errstate(over="ignore"):
                    values = values.astype(own.dtype)
            if end is not None:
                values = end.move(draw, own, values)
        elif end is not None and end.channel.noise:
            # Any weighted mean of the rows then has the noise that a mix would have.
            zeros = np.zeros_like(own.real)
            noise = end.move(draw, zeros, zeros)
            rows = rows + noise[indices.searchsorted(weights.rows)]
        kept = rows if self._arguments.request == "exchange" else None
        inputs = StepInputs(self.step, weights, absent, kept)
        return Outcome(communicator, values, 1, None, False, inputs=inputs)
