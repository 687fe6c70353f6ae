"""The rounds of one call under one roster. An agent steps as soon as its inputs are in.

When a call cannot succeed (shapes differ, or a limit is met), the rounds go on with a VOID frame
in place of each position. The news then reaches everyone in the same rounds as a result would,
nobody is left waiting, and the next call starts level.
"""

from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..network.limits import breach_of, message_bytes
from ..network.messages import Failure, pack, unpack
from ..network.wire import (
    DATA_HEADER,
    DATA_HEADER_SIZE,
    HUGE,
    REPEAT,
    VOID,
    BadFrameError,
    Frame,
    form_difference,
    retyped,
)
from ..strategies.base import Floats
from .call import Call, Outcome
from .post import Post
from .seat import Route, Seat

_header = DATA_HEADER.pack
_CLOSED = -1
_SLACK = 64


class Exchange:
    def __init__(
        self, call: Call, seat: Seat, post: Post, gate: Callable[[int], bool] | None
    ) -> None:
        self.call, self.seat, self._post, self._gate = call, seat, post, gate
        self.head, self.number, self._form = seat.head, call.number, call.form
        operation = "mean" if call.request == "weighted" else call.request
        self._block = block = seat.strategy.start(seat.indices, call.values, operation)
        block.careful = bool(call.form & HUGE)
        first = block.channels[0]
        self.horizon = seat.horizon(first.shape[1] * first.itemsize)
        self.failure: Failure | None = None
        self.done = False
        self.t = 0
        self.open_round = _CLOSED
        """The round whose frames have gone out, and whose inputs are awaited."""
        self.missing: dict[int, int] = {}
        """The nodes still to be heard from in that round, and the rows that each owes."""
        self._box: dict[int, Frame] = {}
        self._ahead: dict[int, dict[int, tuple[Frame, int]]] = {}
        self._frames: dict[int, list[tuple[bytes, list[str]]]] = {}
        self._row_bytes = 0
        self._route: Route
        self.positions: list[Floats] = [block.position]
        self.sent: list[tuple[Route, int]] = []
        """For each round whose data went out: its route, and the size of a row."""
        self.stepped = 0
        """Rounds whose data came in."""

    def accept(self, frame: Frame, t: int, sender: int, form: int) -> None:
        if t == self.open_round:
            if sender in self.missing:
                self._claim(frame, sender, form)
                if not self.missing:
                    self.proceed()
        elif t >= self.horizon.rounds or sender >= len(self.seat.roster.members):
            self._post.ledger.dropped["out of range"] += 1
        elif t >= self.t:
            self._ahead.setdefault(t, {})[sender] = frame, form

    def proceed(self) -> None:
        """Take every round whose inputs are in."""
        while not self.missing and not self.done:
            if self.open_round != _CLOSED:
                if self.failure is None:
                    self._step()
                self.t += 1
                self.open_round = _CLOSED
            if self._gate is not None and not self._gate(self.t):
                return
            if self.t == self.horizon.rounds:
                self.done = True
            else:
                self._open()

    def _open(self) -> None:
        t, seat = self.t, self.seat
        self._route = route = seat.routes.get(t) or seat.route(t)
        first = self._block.channels[0]
        self._row_bytes = first.shape[1] * first.itemsize
        if self.failure is None and self.call.spent is not None:
            self._charge(route)
        self._frames[t] = self._send(route) if self.failure is None else self._send_void(route)
        if t > seat.roster.size:
            # On fixed wiring a reader is never more rounds behind than the longest path is long.
            slack = _SLACK if seat.settings.strategy.is_custom else 0
            self._frames.pop(t - seat.roster.size - 1 - slack, None)
        self.open_round, self.missing, self._box = t, route.expects.copy(), {}
        if t in self._ahead:
            for sender, (frame, form) in self._ahead.pop(t).items():
                if sender in self.missing:
                    self._claim(frame, sender, form)

    def _charge(self, route: Route) -> None:
        """The limits' last word, before anything is sent: restarted rounds count too."""
        assert self.call.spent is not None
        limits = self.seat.settings.limits
        messages = self.call.spent[0] + route.load.messages
        size = self.call.spent[1] + message_bytes(route.load, self._row_bytes)
        if over := limits.overdrawn(messages, size):
            agent = int(self.seat.indices[over[1]])
            self.failure = Failure(breach=breach_of(limits, over[0], agent, self.t, over[2]))
        else:
            self._post.spend(int(route.load.messages.max()))
            self.call.spent = messages, size

    def _send(self, route: Route) -> list[tuple[bytes, list[str]]]:
        channels, outgoing, seat = self._block.channels, self._post.outgoing, self.seat
        frames: list[tuple[bytes, list[str]]] = []
        for picks, addresses in route.sends:
            pieces: list[bytes | memoryview] = [b""]
            length = 0
            for channel, rows in picks:
                part = channels[channel] if rows is None else channels[channel].take(rows, 0)
                pieces.append(np.ascontiguousarray(part).data)
                length += part.nbytes
            if length > seat.settings.max_frame:
                raise InputError(
                    f"a frame of {length} bytes is above max_frame ({seat.settings.max_frame}): "
                    "average the array in pieces, or raise max_frame on every agent"
                )
            pieces[0] = _header(self.head, self.number, self.t, seat.number, length, self._form)
            frame = b"".join(pieces)
            for address in addresses:
                outgoing.append((address, frame))
            frames.append((frame, addresses))
        self.sent.append((route, self._row_bytes))
        return frames

    def _send_void(self, route: Route) -> list[tuple[bytes, list[str]]]:
        assert self.failure is not None
        seat, reason = self.seat, pack(self.failure.model_dump())
        frame = _header(seat.void_head, self.number, self.t, seat.number, len(reason), 0) + reason
        addresses = [address for _, some in route.sends for address in some]
        for address in addresses:
            self._post.send_frame(address, frame, "closing")
        return [(frame, addresses)]

    def _claim(self, frame: Frame, sender: int, form: int) -> None:
        size = DATA_HEADER_SIZE + self.missing[sender] * self._row_bytes
        if (form == self._form and len(frame) == size) or self._usable(frame, sender, form, size):
            self._box[sender] = frame
            del self.missing[sender]

    def _usable(self, frame: Frame, sender: int, form: int, size: int) -> bool:
        """Deal with a frame that is not just what was expected."""
        if self.failure is not None:
            return True
        if frame[3] == VOID:
            try:
                self.failure = unpack(Failure, frame[DATA_HEADER_SIZE:])
            except BadFrameError as bad:
                self._post.ledger.dropped[str(bad)] += 1
                return False
        elif form | HUGE != self._form | HUGE:
            self._mismatch(sender, form_difference(self._form, form), frame)
        elif len(frame) == size:
            self._form |= HUGE
            self._block.careful = True
        elif frame[3] == REPEAT:
            self._mismatch(sender, "sent a message of another size", frame)
        else:
            self._post.ledger.dropped["wrong length"] += 1
            return False
        return True

    def _mismatch(self, sender: int, difference: str, frame: Frame) -> None:
        roster, call = self.seat.roster, self.call
        other = roster.describe(int(roster.indices(roster.members[sender].id)[0]))
        self.failure = Failure(
            mismatch=f"call {self.number} does not match: "
            f"{roster.describe(int(self.seat.indices[0]))} passed {call.values.dtype} of shape "
            f"{call.shape} for {call.request}, but {other} {difference} "
            f"({len(frame) - DATA_HEADER_SIZE} bytes)"
        )

    def _step(self) -> None:
        block, route, box = self._block, self._route, self._box
        channels = block.channels
        kind, width = channels[0].dtype, channels[0].shape[1]
        inbox: list[Floats] = []
        if route.slices is not None:
            for node, first, rows in route.slices:
                if node < 0:
                    inbox.append(channels[-1 - node][first : first + rows])
                else:
                    offset = DATA_HEADER_SIZE + first * self._row_bytes
                    inbox.append(np.ndarray((rows, width), kind, box[node], offset))
        else:
            pieces = list(channels[: route.own_channels])
            for node, rows in route.expects.items():
                pieces.append(np.ndarray((rows, width), kind, box[node], DATA_HEADER_SIZE))
            pool = np.concatenate(pieces)
            inbox = [pool.take(rows, 0) for rows in route.gathers]
        block.step(self.t, inbox)
        self.positions.append(block.position)
        self.stepped += 1

    def repeat(self, t: int, address: str) -> bytes | None:
        """The frame that went to an address in round t, if it is still here."""
        for frame, addresses in self._frames.get(t, ()):
            if address in addresses:
                return frame if frame[3] == VOID else retyped(frame, REPEAT)
        return None

    def outcome(self) -> Outcome:
        _, breach, assured = self.horizon
        failure = self.failure or (breach and Failure(breach=breach))
        return Outcome(
            self.seat, self._block.position, self.stepped, failure, assured and not failure
        )

    def heard_from(self) -> list[int]:
        """The nodes whose data for the round after the last step has arrived."""
        if self.open_round != self.stepped:
            return []
        return [self.seat.number, *(node for node, f in self._box.items() if f[3] != VOID)]

    def retire(self) -> None:
        """Let go of the frames, once no reader can ask for them."""
        del self.call  # or the two would keep each other, and their arrays, until a collection
        self._frames.clear()
        self._ahead.clear()
        self._box = {node: bytes(frame[:4]) for node, frame in self._box.items()}
