"""The rounds of one call under one roster. An agent steps as soon as its inputs are in.

When a call cannot succeed (shapes differ, or a limit is met), the rounds go on with a VOID frame
in place of each position. The news then reaches everyone in the same rounds as a result would,
nobody is left waiting, and the next call starts level.
"""

from collections.abc import Callable

from numpy import ascontiguousarray, concatenate, ndarray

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
from .script import Step
from .seat import Pick, Route, Seat


class Exchange:
    __slots__ = (
        *("_block", "_call", "_frames", "_gate", "_odd", "_post", "_rounds", "_script", "_step"),
        *("blocker", "box", "done", "failure", "head", "horizon", "positions", "seat", "sent"),
        *("is_simple", "sizes", "stepped", "t"),
    )

    def __init__(
        self, call: Call, seat: Seat, post: Post, gate: Callable[[int], bool] | None
    ) -> None:
        self._call, self.seat, self._post, self._gate = call, seat, post, gate
        self.head = seat.head + call.number.to_bytes(4, "little")
        """How this call's DATA frames begin."""
        operation = "mean" if call.request == "weighted" else call.request
        self._block = block = seat.strategy.start(seat.indices, call.values, operation)
        block.careful = call.form & HUGE != 0
        self._script = script = seat.script(call.form, call.shape, block.channels[0])
        self.horizon, self._rounds, self.sizes = script.horizon, script.horizon[0], script.sizes
        self.is_simple = gate is None and call.spent is None and len(script.steps) == self._rounds
        """Nothing in its rounds can pause, meet a limit, or raise."""
        self.failure: Failure | None = None
        self.done = False
        self.t = self.stepped = 0
        """The present round, and how many have had their data come in."""
        self._step: Step | None = None
        """Set while the round's frames are out and its inputs are awaited."""
        self.box: dict[bytes, Frame] = {}
        """Frames that are as expected, by tail, for this round and later ones."""
        self.blocker: bytes | None = None
        """The tail of the first frame that this round lacks."""
        self._odd: dict[int, dict[int, tuple[Frame, int]]] = {}
        """All other frames and their forms, by round and sender, until that round opens."""
        self._frames: dict[int, list[tuple[bytes, list[str]]]] = {}
        self.positions: list[Floats] = [block.position]
        self.sent: list[tuple[Route, int]] = []
        """For each round whose data went out: its route, and the size of a row."""

    @property
    def open_round(self) -> int | None:
        return None if self._step is None else self.t

    @property
    def missing(self) -> list[int]:
        """The nodes still to be heard from in the open round."""
        tails = self._step.tails if self._step else {}
        return [node for node, tail in tails.items() if tail not in self.box]

    def accept(self, frame: Frame, t: int, sender: int, form: int) -> None:
        """Take any frame of this call. `proceed` must follow."""
        if t >= self._rounds or sender >= len(self.seat.roster.members):
            self._post.ledger.dropped["out of range"] += 1
        elif t == self.t and self._step is not None:
            self._claim(self._step, frame, sender, form)
        elif t >= self.t:
            self._odd.setdefault(t, {})[sender] = frame, form

    def proceed(self) -> bool:
        """Take every round whose inputs are in; True if none is left. This is the hot path."""
        box, block, step, t = self.box, self._block, self._step, self.t
        while not self.done:
            if step is not None:
                for tail in step.awaited:
                    if tail not in box:
                        self.blocker = tail
                        return False
                if self.failure is None:
                    if step.inputs is None:
                        inbox = self._pooled(step)
                    else:
                        inbox: list[Floats] = []
                        for tail, channel, at, shape in step.inputs:
                            if tail is None:
                                inbox.append(block.channels[channel][at : at + shape[0]])
                            else:
                                inbox.append(ndarray(shape, step.kind, box[tail], at))
                    block.step(t, inbox)
                    self.positions.append(block.position)
                    self.stepped += 1
                for tail in step.awaited:
                    del box[tail]
                self.t = t = t + 1
                self._step = self.blocker = None
            if self._gate is not None and not self._gate(t):
                return False
            if t == self._rounds:
                self.done = True
                break
            step = self._script.steps.get(t) or self._script.step(self.seat, t, block.channels[0])
            if self._call.spent is not None and self.failure is None:
                self._charge(step)
            if self.failure is None:
                frames: list[tuple[bytes, list[str]]] = []
                self._frames[t] = frames
                for plain, huge, picks, addresses in step.sends:
                    head = self.head + (huge if block.careful else plain)
                    if picks is None:
                        frame = head + block.channels[0].tobytes()
                    else:
                        frame = self._join(head, picks)
                    for address in addresses:
                        self._post.outgoing.append((address, frame))
                    frames.append((frame, addresses))
                self.sent.append(step.tally)
            else:
                self._send_void(step.route)
            self._step = step
            if t > self.seat.rounds_kept:
                self._frames.pop(t - self.seat.rounds_kept - 1, None)
            if self._odd:
                for sender, (frame, form) in self._odd.pop(t, {}).items():
                    self._claim(step, frame, sender, form)
        return True

    def _join(self, head: bytes, picks: list[Pick]) -> bytes:
        channels = self._block.channels
        parts = [channels[c] if rows is None else channels[c].take(rows, 0) for c, rows in picks]
        return b"".join([head, *(ascontiguousarray(part).data for part in parts)])

    def _pooled(self, step: Step) -> list[Floats]:
        route = step.route
        pieces = list(self._block.channels[: route.own_channels])
        for node, rows in route.expects.items():
            frame = self.box[step.tails[node]]
            pieces.append(ndarray((rows, step.width), step.kind, frame, DATA_HEADER_SIZE))
        pool = concatenate(pieces)
        return [pool.take(rows, 0) for rows in route.gathers]

    def _charge(self, step: Step) -> None:
        """The limits' last word, before anything is sent: restarted rounds count too."""
        call, load, limits = self._call, step.route.load, self.seat.settings.limits
        assert call.spent is not None
        messages = call.spent[0] + load.messages
        size = call.spent[1] + message_bytes(load, step.row_bytes)
        if over := limits.overdrawn(messages, size):
            agent = int(self.seat.indices[over[1]])
            self.failure = Failure(breach=breach_of(limits, over[0], agent, self.t, over[2]))
        else:
            self._post.spend(int(load.messages.max()))
            call.spent = messages, size

    def _send_void(self, route: Route) -> None:
        assert self.failure is not None
        seat, reason = self.seat, pack(self.failure.model_dump())
        fields = seat.void_head, self._call.number, self.t, seat.number, len(reason), 0
        frame = DATA_HEADER.pack(*fields) + reason
        addresses = [address for _, some in route.sends for address in some]
        self._frames[self.t] = [(frame, addresses)]
        for address in addresses:
            self._post.send_frame(address, frame, "closing")

    def _claim(self, step: Step, frame: Frame, sender: int, form: int) -> None:
        """Put a frame of the open round in the box, if it can stand for its sender's."""
        tail = step.tails.get(sender)
        if tail is None or tail in self.box:
            return
        size = DATA_HEADER_SIZE + step.route.expects[sender] * step.row_bytes
        if self.failure is not None:
            pass
        elif frame[3] == VOID:
            try:
                self.failure = unpack(Failure, frame[DATA_HEADER_SIZE:])
            except BadFrameError as bad:
                self._post.ledger.dropped[str(bad)] += 1
                return
        elif form | HUGE != self._call.form | HUGE:
            self._mismatch(sender, form_difference(self._call.form, form), frame)
        elif len(frame) == size:
            self._block.careful |= form & HUGE != 0
        elif frame[3] == REPEAT:
            self._mismatch(sender, "sent a message of another size", frame)
        else:
            self._post.ledger.dropped["wrong length"] += 1
            return
        self.box[tail] = frame

    def _mismatch(self, sender: int, difference: str, frame: Frame) -> None:
        roster, call = self.seat.roster, self._call
        other = roster.describe(int(roster.indices(roster.members[sender].id)[0]))
        self.failure = Failure(
            mismatch=f"call {call.number} does not match: "
            f"{roster.describe(int(self.seat.indices[0]))} passed {call.describe()} "
            f"for {call.request}, but {other} {difference} "
            f"({len(frame) - DATA_HEADER_SIZE} bytes)"
        )

    def repeat(self, t: int, address: str) -> bytes | None:
        """The frame that went to an address in round t, if it is still here."""
        for frame, addresses in self._frames.get(t, ()):
            if address in addresses:
                return frame if frame[3] == VOID else retyped(frame, REPEAT)
        return None

    def outcome(self) -> Outcome:
        breach = self.horizon[1]
        failure = self.failure or (breach and Failure(breach=breach))
        assured = self.horizon[2] and failure is None
        return Outcome(self.seat, self._block.position, self.stepped, failure, assured)

    def heard_from(self) -> list[int]:
        """The nodes whose data for the round after the last step has arrived."""
        if self._step is None or self.t != self.stepped:
            return []
        came = ((node, self.box.get(tail)) for node, tail in self._step.tails.items())
        return [self.seat.number, *(node for node, frame in came if frame and frame[3] != VOID)]

    def retire(self) -> None:
        """Let go of the frames, once no reader can ask for them."""
        del self._call  # or the two would keep each other, and their arrays, until a collection
        del self._frames, self._odd, self._block
        if self.box:
            self.box = {tail: bytes(frame[:4]) for tail, frame in self.box.items()}
