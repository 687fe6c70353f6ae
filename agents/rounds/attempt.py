"""The rounds of one call under one roster, by the strategy's rule.

An agent steps as soon as its inputs are in. When a call cannot succeed (an input is refused, shapes
differ, or a limit stops it), the rounds go on with an ABORT frame in place of each position. The
news then reaches everyone in as many rounds as a result would, nobody is left waiting, and all
start the next call. A member that made a neighbour step instead has no later rounds, so it is
awaited only once.
"""

from collections.abc import Callable

from numpy import ascontiguousarray, concatenate, empty, ndarray, uint8

from ...network.protocol.budgets import RoundBudget, breach_of, message_bytes
from ...network.protocol.messages import Failure
from ...network.protocol.wire import (
    ABORT,
    DATA,
    DATA_HEADER_SIZE,
    OVERFLOW_RISK,
    RESIDUALS,
    ROUND_KEY_PART,
    SELECTIONS,
    BadFrameError,
    DataHeader,
    Frame,
    Piece,
    as_repeat,
    call_key,
    data_header,
    is_abort,
    is_step,
    piece_header,
    same_call,
    signature_difference,
)
from ...strategies.base import Block, Floats, Ints
from ...strategies.one_step import GatheringBlock
from .arguments import CallArguments
from .base import BaseAttempt, abort_frame
from .neighbours import Pick, RoundSchedule
from .outcome import Outcome
from .pieces import Download, Transfers, Upload
from .schedule import CompiledRound, CompiledSchedule, ScheduleCache

_Sent = tuple[bytes | Upload, list[str]]


class Attempt(BaseAttempt):
    """A run through the rounds of the strategy's rule. `gate` is asked before each."""

    __slots__ = (
        *("_block", "_compiled", "_downloads", "_frames", "_gate", "_header", "_inbox", "_open"),
        *("_outbox", "_sizes", "_transfers", "_unexpected", "_waiting_for", "budget"),
        *("_has_residuals", "_in_steps", "_schedules"),
    )

    def __init__(
        self,
        arguments: CallArguments,
        number: int,
        schedules: ScheduleCache,
        transfers: Transfers,
        gate: Callable[[int], bool] | None,
        spent: tuple[Ints, Ints] | None,
    ) -> None:
        self._arguments, self._number, self._gate = arguments, number, gate
        self._transfers, self._outbox, self.has_pieces = transfers, transfers.outbox, False
        self.communicator = communicator = schedules.communicator
        self.spent = spent
        self.call_key = call_key(communicator.digest, number)
        self._header = self._outbox.data_prefix + self.call_key
        self.failure = self._own_refusal() if arguments.refusal else None
        self._block = block = self._first_block()
        block.may_overflow = arguments.signature & OVERFLOW_RISK != 0
        offered, self._schedules = block.channels[0], schedules
        compiled = schedules.get(arguments.signature, arguments.shape, offered.real)
        self._compiled, self._sizes = compiled, compiled.sizes
        self.budget = compiled.budget if spent is None else self._budget(compiled)
        self.rounds = self.budget.rounds
        self._has_residuals = offered.dtype.kind == "c"
        """Whether any rows that it has offered or accepted have them."""
        if self._has_residuals and (breach := self._budget(self._with_residuals()).breach):
            # The others reckon with rows of the usual size, so they must be told.
            self.failure = Failure(breach=breach)
        self.t = self.stepped = 0
        self._open: CompiledRound | None = None
        """Set while round t's frames are out and its inputs are awaited."""
        self._inbox: dict[bytes, Frame] = {}
        """Accepted frames of this round and later ones, by round key."""
        self._waiting_for: bytes | None = None
        """The key of the first frame that the open round lacks."""
        self._unexpected: dict[int, dict[int, tuple[Frame, DataHeader]]] = {}
        """Frames that can be judged only once their round opens, by round and sender."""
        self._downloads: dict[int, dict[int, tuple[Download, memoryview | None]]] | None = None
        """Messages that come in pieces, by round and sender, with the frame that they fill."""
        self._frames: dict[int, list[_Sent]] = {}
        """What was sent in each recent round, and where, in case it is asked for again."""
        self._in_steps: tuple[int, ...] = ()
        """The senders for which this call was a neighbour step."""
        self.positions = [block.position]
        self.sent = []

    def _first_block(self) -> Block:
        arguments, communicator = self._arguments, self.communicator
        if self.failure is not None:  # no round will be stepped, so a user's rule is not started
            return GatheringBlock(arguments.values)
        operation = arguments.request if arguments.request in ("sum", "min", "max") else "mean"
        return communicator.strategy.start(communicator.indices, arguments.start(), operation)

    def _budget(self, compiled: CompiledSchedule) -> RoundBudget:
        if self.spent is not None and self._number == self.communicator.level.completed + 1:
            return self.communicator.restart_budget(compiled.row_bytes)
        return compiled.budget

    def _with_residuals(self) -> CompiledSchedule:
        """The schedule by which rows with residuals are sent. Frames are awaited by the other."""
        signature, shape = self._arguments.signature | RESIDUALS, self._arguments.shape
        return self._schedules.get(signature, shape, self._block.channels[0])

    def _is_due(self, current: CompiledRound, header: DataHeader, size: int) -> bool:
        """Whether a payload of this size is what the sender owes in the open round."""
        due = current.schedule.expects[header.sender] * current.row_bytes
        if header.signature & RESIDUALS:
            may_have = self._arguments.request in SELECTIONS and current.dtype.itemsize == 8
            return may_have and size == 2 * due
        return size == due

    @property
    def open_round(self) -> int | None:
        return None if self._open is None else self.t

    @property
    def missing(self) -> list[int]:
        keys = self._open.keys if self._open else {}
        return [node for node, key in keys.items() if key not in self._inbox]

    def accept(self, frame: Frame) -> bool:
        key = bytes(frame[ROUND_KEY_PART])
        if self._sizes.get(key) == len(frame):
            self._inbox[key] = frame
            return key == self._waiting_for
        header = data_header(frame)
        if header.round >= self.rounds or header.sender >= len(self.communicator.roster.members):
            self._outbox.ledger.dropped["out of range"] += 1
        elif header.round == self.t and self._open is not None:
            self._judge(self._open, frame, header, len(frame) - DATA_HEADER_SIZE)
        elif header.round >= self.t:
            self._unexpected.setdefault(header.round, {})[header.sender] = frame, header
        return True

    def accept_piece(self, piece: Piece) -> None:
        header, members = data_header(piece), self.communicator.roster.members
        if header.round >= self.rounds or header.sender >= len(members):
            self._outbox.ledger.dropped["out of range"] += 1
        elif header.round >= self.t:
            self._downloads, self.has_pieces = self._downloads or {}, True
            by_sender = self._downloads.setdefault(header.round, {})
            if header.sender not in by_sender:
                download = Download(self._transfers, members[header.sender].address, piece)
                by_sender[header.sender] = download, None
            by_sender[header.sender][0].add(piece)

    def _join_pieces(self, current: CompiledRound) -> None:
        """Copy the open round's pieces into whole frames, and accept those that are complete."""
        by_sender = self._downloads.get(self.t, {}) if self._downloads else {}
        for sender, (download, frame) in by_sender.items():
            if sender not in current.keys or current.keys[sender] in self._inbox:
                continue
            header, size = data_header(download.header), download.total
            is_alike = same_call(header.signature, self._arguments.signature)
            if self.failure is not None or not is_alike or not self._is_due(current, header, size):
                self._judge(current, download.header, header, size)
                continue
            if frame is None:
                frame = empty(DATA_HEADER_SIZE + size, uint8).data
                frame[:DATA_HEADER_SIZE] = download.header[:DATA_HEADER_SIZE]
                by_sender[sender] = download, frame
            for offset, data in download.take():
                frame[DATA_HEADER_SIZE + offset : DATA_HEADER_SIZE + offset + len(data)] = data
            if download.is_complete:
                self._judge(current, frame, header, size)

    def proceed(self) -> bool:
        """This is the hot path."""
        inbox, block, current, t = self._inbox, self._block, self._open, self.t
        while True:
            if current is not None:
                if self._downloads:
                    self._join_pieces(current)
                for key in current.awaited:
                    if key not in inbox:
                        self._waiting_for = key
                        return False
                if self.failure is None:
                    block.step(t, self._inputs(current))
                    self.positions.append(block.position)
                    self.stepped += 1
                for key in current.awaited:
                    del inbox[key]
                if self._downloads:
                    self._downloads.pop(t, None)
                self.t = t = t + 1
                self._open = self._waiting_for = None
            if self._gate is not None and not self._gate(t):
                return False
            if t == self.rounds:
                return True
            offered = block.channels[0]
            current = self._compiled.rounds.get(t) or self._compiled.compile(t, offered.real)
            if self._has_residuals and offered.dtype.kind == "c":
                self._send(self._with_residuals().compile(t, offered))
            else:
                self._send(current)
            self._open_round(current)

    def _open_round(self, current: CompiledRound) -> None:
        self._open = current
        if self._in_steps:
            self._inbox |= {key: b"" for at, key in current.keys.items() if at in self._in_steps}
        if self._unexpected:
            for frame, header in self._unexpected.pop(self.t, {}).values():
                self._judge(current, frame, header, len(frame) - DATA_HEADER_SIZE)

    def _inputs(self, current: CompiledRound) -> list[Floats]:
        """The rows that the update rule reads, from this node's own channels and the inbox."""
        inbox, channels, dtype = self._inbox, self._block.channels, current.dtype
        if current.inputs is not None and not self._has_residuals:
            inputs: list[Floats] = []
            for key, channel, at, shape in current.inputs:
                if key is None:
                    inputs.append(channels[channel][at : at + shape[0]])
                else:
                    inputs.append(ndarray(shape, dtype, inbox[key], at))
            return inputs
        schedule = current.schedule
        pieces = list(channels[: schedule.own_channels])
        for node, rows in schedule.expects.items():
            frame = inbox[current.keys[node]]
            has_residuals = len(frame) > DATA_HEADER_SIZE + rows * current.row_bytes
            kind = complex if has_residuals else dtype
            pieces.append(ndarray((rows, current.width), kind, frame, DATA_HEADER_SIZE))
        pool = concatenate(pieces)  # if any rows have residuals, this gives them to all
        return [pool.take(rows, 0) for rows in schedule.gathers]

    def _send(self, current: CompiledRound) -> None:
        """Put round t's frames in the outbox."""
        if self.spent is not None and self.failure is None:
            self._charge(current, self.spent)
        if self.failure is None:
            block, outgoing = self._block, self._outbox.outgoing
            frames: list[_Sent] = []
            for plain, flagged, picks, addresses in current.sends:
                header = self._header + (flagged if block.may_overflow else plain)
                if picks is None:
                    frame = header + block.channels[0].tobytes()
                else:
                    frame = b"".join([header, *self._parts(picks)])
                for address in addresses:
                    outgoing.append((address, frame))
                frames.append((frame, addresses))
            for picks, addresses in current.uploads:
                frames += self._upload(picks, addresses)
            self.sent.append(current.tally)
        else:
            frames = [self._send_abort(current.schedule, self.failure)]
        self._frames[self.t] = frames
        if self.t > self.communicator.rounds_kept:
            self._frames.pop(self.t - self.communicator.rounds_kept - 1, None)

    def _parts(self, picks: list[Pick]) -> list[memoryview]:
        channels = self._block.channels
        parts = [channels[c] if rows is None else channels[c].take(rows, 0) for c, rows in picks]
        return [ascontiguousarray(part).view(uint8).reshape(-1).data for part in parts]

    def _upload(self, picks: list[Pick], addresses: list[str]) -> list[_Sent]:
        self.has_pieces, parts = True, self._parts(picks)
        signature = self._arguments.signature
        if self._block.may_overflow:
            signature |= OVERFLOW_RISK
        if self._block.channels[0].dtype.kind == "c":
            signature |= RESIDUALS
        tag, sender = self._outbox.tag, self.communicator.number
        header = piece_header(tag, self.call_key, self.t, sender, signature)
        return [(self._transfers.upload(to, header, parts), [to]) for to in addresses]

    def _charge(self, current: CompiledRound, spent: tuple[Ints, Ints]) -> None:
        """Count a round before it is sent. Only a rule whose rows grow can exceed the budget."""
        load, limits = current.schedule.load, self.communicator.settings.limits
        messages = spent[0] + load.messages
        size = spent[1] + message_bytes(load, current.row_bytes)
        if over := limits.overdrawn(messages, size):
            agent = int(self.communicator.indices[over[1]])
            self.failure = Failure(breach=breach_of(limits, over[0], agent, self.t, over[2]))
        else:
            self._outbox.spend(int(load.messages.max()))
            self.spent = messages, size

    def _send_abort(self, schedule: RoundSchedule, failure: Failure) -> tuple[bytes, list[str]]:
        frame = abort_frame(self.communicator, self._outbox.tag, self._number, self.t, failure)
        addresses = [address for _, some in schedule.sends for address in some]
        for address in addresses:
            self._outbox.send_frame(address, frame, "closing")
        return frame, addresses

    def _judge(self, current: CompiledRound, frame: Frame, header: DataHeader, size: int) -> None:
        """Put a frame of the open round in the inbox, if it can stand for its sender's."""
        sender, signature = header.sender, self._arguments.signature
        key = current.keys.get(sender)
        if key is None or key in self._inbox:
            return
        if header.kind == ABORT:
            try:
                self._hear_abort(frame)
            except BadFrameError as bad:
                self._outbox.ledger.dropped[str(bad)] += 1
                return
        elif self.failure is not None:
            pass
        elif not same_call(header.signature, signature):
            self._mismatch(sender, signature_difference(signature, header.signature), size)
        elif self._is_due(current, header, size):
            self._has_residuals |= header.signature & RESIDUALS != 0
            self._block.may_overflow |= header.signature & OVERFLOW_RISK != 0
        elif header.kind != DATA:
            self._mismatch(sender, "sent a message of another size", size)
        else:
            self._outbox.ledger.dropped["wrong length"] += 1
            return
        self._inbox[key] = frame
        if self.failure is not None and is_step(header.signature):
            self._in_steps += (sender,)

    def repeat(self, t: int, address: str) -> bytes | Upload | None:
        for message, addresses in self._frames.get(t, ()):
            if address in addresses:
                return message if isinstance(message, Upload) else as_repeat(message)
        return None

    def readers(self) -> set[str]:
        return {to for frames in self._frames.values() for _, some in frames for to in some}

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
        came = ((node, self._inbox.get(key)) for node, key in self._open.keys.items())
        others = (node for node, frame in came if frame and not is_abort(frame))
        return [self.communicator.number, *others]

    def retire(self) -> None:
        del self._arguments, self._frames, self._unexpected, self._block, self._downloads
        if self._inbox:  # `heard_from` needs only the headers
            self._inbox = {key: bytes(f[:DATA_HEADER_SIZE]) for key, f in self._inbox.items()}
