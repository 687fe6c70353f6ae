"""What a neighbour step is on every engine: which weights it takes, and what it computes."""

from abc import ABC, abstractmethod
from collections import defaultdict
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...network.protocol.wire import OVERFLOW_RISK, signature_with_phase
from ...strategies.base import Floats, Ints, Strategy
from ...strategies.channel import ChannelEnd
from ...strategies.coo import CooMatrix, Doubles
from ...strategies.one_step import OneStep
from .arguments import CallArguments
from .neighbours import ROUNDS_KEPT, Communicator
from .places import Places

Wiring = TypeVar("Wiring")
Absent = NDArray[np.bool_] | None
_one_step = lru_cache(maxsize=64)(OneStep)  # simulated nodes share its links
_one_step_after_move = lru_cache(maxsize=2)(OneStep)  # whose links will not come back


class StepOrder(ABC, Generic[Wiring]):
    """Counts a node's neighbour steps under one roster.

    Each stream takes the strategy's matrices in turn by itself, and has its own buffers for `lag`.
    """

    def __init__(self, communicator: Communicator) -> None:
        self.communicator, self._taken = communicator, 0
        self._spec = communicator.settings.strategy
        self._turns = defaultdict[str, int](int)
        """How many steps each stream has taken."""
        self._phases: dict[int, tuple[CooMatrix, Wiring]] = {}
        self._places: Places | None = communicator.places
        """Those for which the phases were worked out."""
        self._ends: dict[str, dict[int, ChannelEnd]] = {}
        """By stream, then by signature, so that `lag` never gives an array of another shape."""
        self.has_varied = False

    @abstractmethod
    def _wire(self, step: Strategy, weights: CooMatrix) -> Wiring:
        """What an engine works out once for all the steps that have these weights."""

    def take(
        self, arguments: CallArguments
    ) -> tuple[int, int, tuple[CooMatrix, Wiring], ChannelEnd | None]:
        """Count a step. Gives how many came before it, in all and in its stream, and its means."""
        step, turn = self._taken, self._turns[arguments.stream]
        if self.communicator.places is not self._places:
            self._places, self._phases = self.communicator.places, {}
        phase = self.communicator.strategy.step_phase(turn)
        wired = self.wired(phase)
        end = None if self._spec.channel is None else self._channel_end(arguments)
        # Agents that have taken different numbers of steps must not mix with different weights.
        arguments.signature = signature_with_phase(arguments.signature, phase)
        self._taken, self._turns[arguments.stream] = step + 1, turn + 1
        return step, turn, wired, end

    def count(self, stream: str, steps: int) -> None:
        """Count steps that were taken on this node's behalf, on a channel without `lag`."""
        self._taken += steps
        self._turns[stream] += steps

    def wired(self, phase: int) -> tuple[CooMatrix, Wiring]:
        return self._phases.get(phase) or self._add_phase(phase)

    def _add_phase(self, phase: int) -> tuple[CooMatrix, Wiring]:
        shared = _one_step if self._places is None else _one_step_after_move
        step = shared(self.communicator.strategy, phase)
        weights = step.weights(self.communicator.indices, 0)
        if self._phases:
            earlier, _ = next(iter(self._phases.values()))
            self.has_varied |= not (
                np.array_equal(weights.columns, earlier.columns)
                and np.array_equal(weights.values, earlier.values)
            )
        if len(self._phases) >= ROUNDS_KEPT:
            self._phases.clear()
        self._phases[phase] = weights, self._wire(step, weights)
        return self._phases[phase]

    def _channel_end(self, arguments: CallArguments) -> ChannelEnd | None:
        assert self._spec.channel is not None
        ends = self._ends.setdefault(arguments.stream, {})
        if arguments.refusal:
            # The stream's later values must still be as late as those of the other agents.
            if len(ends) == 1:
                next(iter(ends.values())).send_again()
            return None
        # A step that restarts under a new roster still has its old phase.
        key = signature_with_phase(arguments.signature, 0) | OVERFLOW_RISK
        if key not in ends:
            ends[key] = ChannelEnd(self._spec.channel, self._spec.seed, self.communicator.indices)
        return ends[key]


def offered_rows(own: Floats, end: ChannelEnd | None) -> Floats:
    """What readers get. Call it once for each step."""
    return own if end is None else end.send(own.real if end.channel.quantize else own)


def combine(
    request: str,
    weights: CooMatrix,
    indices: Ints,
    own: Floats,
    rows: Floats,
    absent: Absent,
    end: ChannelEnd | None,
    draw: int,
    may_overflow: bool = True,
) -> tuple[Floats, Absent]:
    """A mix's row for each agent, or an exchange's for each weight, and the inputs that it lacks.

    `rows` has what was offered, for each weight. The reader's own takes the place of one `absent`.
    """
    if end is not None:
        rows = end.receive(draw, weights.rows, weights.columns, rows, own)
        dropped = end.dropped(draw, weights.rows, weights.columns)[:, 0]
        absent = dropped if absent is None else absent | dropped
    if absent is not None:
        rows = np.where(absent[:, None], own[indices.searchsorted(weights.rows)], rows)
    if request == "mix":
        sums = weights.weigh_in_order(indices, rows, may_overflow or end is not None)
        return mixed(sums, own, end, draw), absent
    if end is not None and end.channel.noise:
        # Any weighted mean of the rows then has the noise that a mix would have.
        zeros = np.zeros_like(own.real)
        rows = rows + end.move(draw, zeros, zeros)[indices.searchsorted(weights.rows)]
    return rows, absent


def mixed(sums: Doubles, own: Floats, end: ChannelEnd | None, draw: int) -> Floats:
    """The result of a mix, from the weighted sums of its inputs."""
    values: Floats = sums
    if own.itemsize < 8:
        with np.errstate(over="ignore"):
            values = sums.astype(own.dtype)
    return values if end is None else end.move(draw, own, values)
