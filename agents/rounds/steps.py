"""Neighbour steps: the calls `mix` and `exchange`, which take one round and wait only for it.

Each agent has a result of its own, so none is ever adopted. A step that others finished before the
roster changed is finished here with whatever inputs have come.
"""

import numpy as np

from ...network.protocol.messages import Failure
from ...strategies.base import Block, Floats, Ints, Strategy
from ...strategies.channel import ChannelEnd
from ...strategies.coo import CooMatrix
from ...strategies.one_step import GatheringBlock
from ..links.links import Links
from .arguments import CallArguments
from .attempt import Attempt
from .gate import RoundGate
from .outcome import Outcome, StepInputs
from .schedule import ScheduleCache
from .step_order import Absent, StepOrder, combine, offered_rows


class NeighbourSteps(StepOrder[ScheduleCache]):
    """A node's neighbour steps under one roster, over its links."""

    def _wire(self, step: Strategy, weights: CooMatrix) -> ScheduleCache:
        return ScheduleCache(self.communicator.for_step(step))

    def start(
        self,
        arguments: CallArguments,
        number: int,
        links: Links,
        gate: RoundGate | None,
        spent: tuple[Ints, Ints] | None,
    ) -> "StepAttempt":
        step, turn, (weights, schedules), end = self.take(arguments)
        attempt = StepAttempt(arguments, number, schedules, links, gate, spent, end)
        attempt.step, attempt.turn, attempt.weights = step, turn, weights
        return attempt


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
        return GatheringBlock(offered_rows(self._arguments.start(), self._end))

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

    def _combine(self, rows: Floats, absent: Absent) -> Outcome:
        communicator, weights = self.communicator, self.weights
        request, own = self._arguments.request, self._arguments.start()
        # Draws go on from roster to roster, although the weights start again.
        draw = communicator.level.completed + self.step
        results, absent = combine(
            request, weights, communicator.indices, own, rows, absent, self._end, draw
        )
        values, kept = (results, None) if request == "mix" else (own, results)
        inputs = StepInputs(self.step, weights, absent, kept)
        return Outcome(communicator, values, 1, None, False, inputs=inputs)
