"""The rounds of one call under one roster, by the strategy's rule.

In a round, a node offers its rows to its readers, collects those of the nodes that it reads from,
and steps. It does so as soon as its inputs are in, with no barrier.

When a call cannot succeed (an input is refused, shapes differ, or a limit stops it), the rounds go
on with an ABORT frame in place of each position. The news then reaches everyone in as many rounds
as a result would, nobody is left waiting, and all start the next call.
"""

from numpy import ascontiguousarray, concatenate, ndarray, uint8, zeros

from ...network.protocol.budgets import RoundBudget, breach_of, message_bytes
from ...network.protocol.messages import Failure
from ...network.protocol.wire import (
    ABORT,
    DATA,
    DATA_HEADER_SIZE,
    OVERFLOW_RISK,
    RESIDUALS,
    SELECTIONS,
    BadFrameError,
    is_step,
)
from ...strategies.base import Block, Floats, Ints
from ...strategies.one_step import GatheringBlock
from ..links.inbox import Arrival
from ..links.links import Links
from ..links.pieces import Download
from .arguments import CallArguments
from .base import BaseAttempt
from .gate import RoundGate
from .neighbours import Pick
from .outcome import Outcome
from .schedule import CompiledRound, CompiledSchedule, ScheduleCache


class Attempt(BaseAttempt):
    """A run through the rounds of the strategy's rule. `gate` is asked before each."""

    __slots__ = (
        *("_block", "_compiled", "_gate", "_has_residuals", "_header", "_heard"),
        *("_in_steps", "_open", "_schedules", "budget"),
    )

    def __init__(
        self,
        arguments: CallArguments,
        number: int,
        schedules: ScheduleCache,
        links: Links,
        gate: RoundGate | None,
        spent: tuple[Ints, Ints] | None,
    ) -> None:
        super().__init__(arguments, number, schedules.communicator, links)
        self._schedules, self._gate, self.spent = schedules, gate, spent
        self._header = links.outbox.data_prefix + self.call_key
        self._block = block = self._first_block()
        block.may_overflow = arguments.signature & OVERFLOW_RISK != 0
        self.positions.append(block.position)
        offered = block.channels[0]
        self._compiled = compiled = schedules.get(
            arguments.signature, arguments.shape, offered.real
        )
        self.budget = compiled.budget if spent is None else self._budget(compiled)
        self._open_inbox(self.budget.rounds, compiled.lengths)
        self._has_residuals = offered.dtype.kind == "c"
        """Whether any rows that it has offered or accepted have them."""
        if self._has_residuals and (breach := self._budget(self._with_residuals()).breach):
            # The others reckon with rows of the usual size, so they must be told.
            self._fail(Failure(breach=breach))
        self._open: CompiledRound | None = None
        """Set while round t's frames are out and its inputs are awaited."""
        self._in_steps: tuple[int, ...] = ()
        """The senders for which this call was a neighbour step. They have no later rounds."""
        self._heard: list[int] | None = None

    def _first_block(self) -> Block:
        arguments, communicator = self._arguments, self.communicator
        if self.failure is not None:  # no round will be stepped, so a user's rule is not started
            return GatheringBlock(arguments.values)
        operation = arguments.request if arguments.request in ("sum", "min", "max") else "mean"
        return communicator.strategy.start(communicator.indices, arguments.start, operation)

    def _budget(self, compiled: CompiledSchedule) -> RoundBudget:
        if self.spent is not None and self._number == self.communicator.level.completed + 1:
            return self.communicator.restart_budget(compiled.row_bytes)
        return compiled.budget

    def _with_residuals(self) -> CompiledSchedule:
        """The schedule by which rows with residuals are sent."""
        signature, shape = self._arguments.signature | RESIDUALS, self._arguments.shape
        return self._schedules.get(signature, shape, self._block.channels[0])

    @property
    def open_round(self) -> int | None:
        return None if self._open is None else self.t

    @property
    def missing(self) -> list[int]:
        keys, ready = self._open.keys if self._open else {}, self._inbox.ready
        return [n for n, key in keys.items() if key not in ready and not self._has_come(n)]

    def _has_come(self, sender: int) -> bool:
        """Whether the whole of an arrival has."""
        if (arrival := self._inbox.arrived.get((self.t, sender))) is None:
            return False
        return not isinstance(message := arrival[-1], Download) or message.is_complete

    def proceed(self) -> bool:
        """This is the hot path."""
        block, current, t, inbox = self._block, self._open, self.t, self._inbox
        while True:
            if current is not None:
                if inbox.arrived or self._in_steps:
                    self._collect(current)
                if not inbox.ready.keys() >= current.awaited:
                    inbox.awaited = current.awaited
                    return False
                if self.failure is None:
                    block.step(t, self._inputs(current))
                    self.positions.append(block.position)
                    self.stepped += 1
                for key in current.awaited:
                    del inbox.ready[key]
                if inbox.arrived:
                    for sender in current.keys:
                        inbox.arrived.pop((t, sender), None)
                self._open = None
                inbox.first_round = self.t = t = t + 1
            if self._gate is not None and not self._gate.allows(t, self.rounds):
                return False
            if t == self.rounds:
                return True
            offered = block.channels[0]
            current = self._compiled.rounds.get(t) or self._compiled.compile(t, offered.real)
            if self._has_residuals and offered.dtype.kind == "c":
                self._send(self._with_residuals().compile(t, offered))
            else:
                self._send(current)
            self._open = current

    def _send(self, current: CompiledRound) -> None:
        t, block, outgoing = self.t, self._block, self._outgoing
        if self.spent is not None and self.failure is None:
            self._charge(current, self.spent)
        if self.failure is not None:
            outgoing.offer_abort(t, [to for _, some in current.schedule.sends for to in some])
        else:
            for plain, flagged, picks, addresses in current.sends:
                header = self._header + (flagged if block.may_overflow else plain)
                if picks is None:
                    outgoing.offer(t, header + block.channels[0].tobytes(), addresses)
                else:
                    outgoing.offer(t, b"".join([header, *self._parts(picks)]), addresses)
            for picks, addresses in current.uploads:
                signature = current.signature | (OVERFLOW_RISK if block.may_overflow else 0)
                parts = self._parts(picks)
                for address in addresses:
                    outgoing.offer_pieces(t, signature, parts, address)
            self.sent.append(current.tally)
            self._links.outbox.ledger.round_sent(current.tally)
        if t > self._compiled.rounds_kept:
            outgoing.release(t - self._compiled.rounds_kept - 1)

    def _parts(self, picks: list[Pick]) -> list[memoryview]:
        channels = self._block.channels
        parts = [channels[c] if rows is None else channels[c].take(rows, 0) for c, rows in picks]
        return [ascontiguousarray(part).view(uint8).reshape(-1).data for part in parts]

    def _charge(self, current: CompiledRound, spent: tuple[Ints, Ints]) -> None:
        """Count a round before it is sent. Only a rule whose rows grow can exceed the budget."""
        load, limits = current.schedule.load, self.communicator.settings.limits
        messages = spent[0] + load.messages
        size = spent[1] + message_bytes(load, current.row_bytes)
        if over := limits.overdrawn(messages, size):
            agent = int(self.communicator.indices[over[1]])
            self._fail(Failure(breach=breach_of(limits, over[0], agent, self.t, over[2])))
        else:
            self._links.outbox.spend(int(load.messages.max()))
            self.spent = messages, size

    def _collect(self, current: CompiledRound) -> None:
        """Make the open round's arrivals ready, as far as they are whole."""
        arrived, ready, t = self._inbox.arrived, self._inbox.ready, self.t
        for sender, key in current.keys.items():
            if key in ready:
                continue
            if (arrival := arrived.get((t, sender))) is None:
                if sender in self._in_steps:
                    ready[key] = None
            else:
                try:
                    self._accept(current, sender, arrival)
                except BadFrameError as bad:
                    self._discard(t, sender, bad)

    def _accept(self, current: CompiledRound, sender: int, arrival: Arrival) -> None:
        """Make an arrival ready, if it is whole. One that does not fit fails the call."""
        due, key = current.sizes[sender], current.keys[sender]
        kind, signature, size, message = arrival
        arguments = self._arguments
        if (
            signature & RESIDUALS
            and arguments.request in SELECTIONS
            and arguments.values.itemsize == 8
        ):
            due *= 2
        if self._is_data(self.t, sender, arrival) and size != due:
            if kind == DATA:
                raise BadFrameError("wrong length")
            self._mismatch(sender, "sent a message of another size")
        if self.failure is not None:
            self._inbox.ready[key] = None
            if is_step(signature):
                self._in_steps += (sender,)
            return
        frame = message.join() if isinstance(message, Download) else message
        if frame is not None:
            self._inbox.ready[key] = frame
            self._has_residuals |= signature & RESIDUALS != 0
            self._block.may_overflow |= signature & OVERFLOW_RISK != 0

    def _inputs(self, current: CompiledRound) -> list[Floats]:
        """The rows that the update rule reads, from this node's own channels and the frames.

        Those of a sender that has no frame are zeros.
        """
        ready, channels, dtype = self._inbox.ready, self._block.channels, current.dtype
        if current.inputs is not None and not self._has_residuals:
            inputs: list[Floats] = []
            for key, channel, at, shape in current.inputs:
                if frame := ready.get(key):
                    inputs.append(ndarray(shape, dtype, frame, at))
                elif not key:
                    inputs.append(channels[channel][at : at + shape[0]])
                else:
                    inputs.append(zeros(shape, dtype))
            return inputs
        schedule = current.schedule
        stack = list(channels[: schedule.own_channels])
        for key, shape, length in current.frames:
            if (frame := ready.get(key)) is None:
                stack.append(zeros(shape, dtype))
            else:
                kind = dtype if len(frame) == length else complex  # a longer one has residuals
                stack.append(ndarray(shape, kind, frame, DATA_HEADER_SIZE))
        pool = concatenate(stack)  # if any rows have residuals, this gives them to all
        return [pool.take(rows, 0) for rows in schedule.gathers]

    def outcome(self) -> Outcome:
        _, exceeded, is_exact = self.budget
        # A limit comes first. It stops all alike, and may stop the news of any other failure.
        failure = Failure(breach=exceeded) if exceeded else self.failure
        is_exact = is_exact and failure is None
        return Outcome(self.communicator, self._block.position, self.stepped, failure, is_exact)

    def cut_short(self, failure: Failure) -> Outcome:
        position = self._block.position
        return Outcome(self.communicator, position, self.stepped, failure, False, adopted=True)

    def heard_from(self) -> list[int]:
        if self._open is None or self.t != self.stepped:
            return []
        if self._heard is not None:
            return self._heard
        ready, arrived = self._inbox.ready, self._inbox.arrived
        others = (
            sender
            for sender, key in self._open.keys.items()
            if ready.get(key) or (self._has_come(sender) and arrived[self.t, sender][0] != ABORT)
        )
        return [self.communicator.number, *others]

    def close(self, failure: Failure | None) -> None:
        if self._open is not None:
            self._heard = self.heard_from()
        del self._block
        super().close(failure)
