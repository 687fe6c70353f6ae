"""Neighbour steps: the calls `mix` and `exchange`, which take one round and wait only for it.

Each agent has a result of its own, so none is ever adopted. A step that others finished before the
roster changed is finished here with whatever inputs have come.
"""

import numpy as np

from ...network.protocol.messages import Failure
from ...network.protocol.wire import ABORT, DATA, DATA_HEADER_SIZE, RESIDUALS, SILENT
from ...strategies.base import Block, Floats, Ints, Strategy
from ...strategies.channel import ChannelEnd
from ...strategies.coo import CooMatrix
from ...strategies.one_step import GatheringBlock
from ..links.inbox import Arrival
from ..links.links import Links
from .arguments import CallArguments
from .attempt import Attempt
from .gate import RoundGate
from .outcome import Outcome, StepInputs
from .schedule import CompiledRound, ScheduleCache
from .silence import learn_form, silence_signature, unknown_form
from .step_order import StepOrder, combine, offered_rows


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
        kind = SilentAttempt if arguments.is_silent else StepAttempt
        attempt = kind(arguments, number, schedules, links, gate, spent, end)
        attempt.step, attempt.turn, attempt.weights = step, turn, weights
        return attempt


class StepAttempt(Attempt):
    """The one round of a neighbour step."""

    __slots__ = ("_end", "_silent", "step", "turn", "weights")
    is_silent = False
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
        self._silent = [schedules.communicator.number] if self.is_silent else []
        """The nodes that say nothing."""
        super().__init__(arguments, number, schedules, links, gate, spent)

    def _first_block(self) -> Block:
        return GatheringBlock(offered_rows(self._arguments.start, self._end))

    def _first_round(self) -> CompiledRound:
        compiled = self._compiled
        return compiled.rounds.get(0) or compiled.compile(0, self._block.channels[0].real)

    def _accept(self, current: CompiledRound, sender: int, arrival: Arrival) -> None:
        kind, signature, size, _ = arrival
        is_silence = kind != ABORT and signature & SILENT and self._arguments.request == "exchange"
        if not (is_silence and not size and signature == silence_signature(self._arguments)):
            return super()._accept(current, sender, arrival)
        if kind == DATA:  # a repeat has been counted as one
            address = self.communicator.roster.members[sender].address
            self._links.outbox.ledger.received("silence", address, DATA_HEADER_SIZE)
        self._inbox.ready[current.keys[sender]] = None
        self._silent.append(sender)
        self._leave_out_the_silent()

    def _leave_out_the_silent(self) -> None:
        """Of the messages that the ledger and the record count."""
        if self.sent:
            current = self._first_round()
            silent = np.isin(self.communicator.roster.owners, self._silent)
            self.sent[0] = current.schedule.without(silent), current.row_bytes

    def outcome(self) -> Outcome:
        block = self._block
        assert isinstance(block, GatheringBlock)
        if block.rows is None:
            failure = self.failure or Failure(breach=self.budget.breach)
            return Outcome(self.communicator, self._arguments.values, 0, failure, False)
        return self._combine(block.rows, self._silent)

    def finish_now(self) -> Outcome:
        """Finish with the frames that are here, and send none."""
        if self.failure is not None or not self.rounds:
            return self.outcome()
        self._open = current = self._first_round()
        self._collect(current)
        if self.failure is not None:
            return self.outcome()
        return self._combine(self._inputs(current)[0], self.missing + self._silent)

    def _combine(self, rows: Floats, lacking: list[int]) -> Outcome:
        """`lacking` are the nodes that gave no input."""
        communicator, weights = self.communicator, self.weights
        absent = np.isin(communicator.roster.owners[weights.columns], lacking) if lacking else None
        request, own, end = self._arguments.request, self._arguments.start, self._end
        # Draws go on from roster to roster, although the weights start again.
        draw = 0 if end is None else communicator.level.completed + self.step
        indices, may_overflow = communicator.indices, self._block.may_overflow
        results, absent = combine(
            request, weights, indices, own, rows, absent, end, draw, may_overflow
        )
        values, kept = (results, None) if request == "mix" else (own, results)
        inputs = StepInputs(self.step, weights, absent, kept)
        return Outcome(communicator, values, 1, None, False, inputs=inputs)


class SilentAttempt(StepAttempt):
    """An `exchange(None)`. It tells its readers not to wait, and takes its neighbours' values."""

    __slots__ = ()
    is_silent = True

    def proceed(self) -> bool:
        self._learn_form()
        return super().proceed()

    def finish_now(self) -> Outcome:
        self._learn_form()
        return super().finish_now()

    def _learn_form(self) -> None:
        """From the first data that has come, if the call lacks one."""
        call = self._arguments
        if not call.lacks_form or self.failure is not None:
            return
        for sender, rows in self._first_round().schedule.expects.items():
            kind, signature, size, _ = self._inbox.arrived.get((0, sender), (ABORT, 0, 0, b""))
            if kind == ABORT or signature & SILENT:
                continue
            row_bytes = size // rows // (2 if signature & RESIDUALS else 1)
            if not learn_form(call, signature, row_bytes):
                return self._fail(unknown_form(self._number, self.communicator, sender))
            self._block = GatheringBlock(call.values)
            before = self._first_round()
            self._compiled = self._schedules.get(call.signature, call.shape, call.values)
            self._open = self._open and self._first_round()
            ready = self._inbox.ready
            for node, key in self._first_round().keys.items():
                if before.keys[node] in ready:  # it was silent too
                    ready[key] = ready.pop(before.keys[node])
            self._open_inbox(self.rounds, self._compiled.lengths)
            return self._leave_out_the_silent()

    def _send(self, current: CompiledRound) -> None:
        if self.failure is not None:
            return super()._send(current)
        addresses = [address for _, some in current.schedule.sends for address in some]
        self._outgoing.offer_silence(silence_signature(self._arguments), addresses)
        self.sent.append(current.tally)
        self._leave_out_the_silent()
