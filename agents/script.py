"""A call's rounds, worked out to the byte once and reused by every call of the same form.

With many processes to a core, each wakes to a cold cache, and time goes by the objects touched.
So a frame that is just as expected is recognised by looking up part of its header, unparsed.
"""

from typing import TYPE_CHECKING

from ..errors import InputError
from ..network.wire import DATA_HEADER_SIZE, DATA_TAIL, HUGE, LARGE_FRAME
from ..strategies.base import Floats

if TYPE_CHECKING:
    from .seat import Pick, Seat

ROUNDS_KEPT = 256


class Step:
    """One round. A frame's *tail* is the part of its header that is the same in every call."""

    __slots__ = (
        "awaited",
        "inputs",
        "kind",
        "route",
        "row_bytes",
        "sends",
        "tails",
        "tally",
        "width",
    )

    def __init__(self, seat: "Seat", t: int, form: int, channel: Floats) -> None:
        self.route = route = seat.route(t)
        self.kind, self.width = channel.dtype, channel.shape[1]
        self.row_bytes = size = self.width * channel.itemsize
        self.tally = route, size
        self.tails = {
            node: DATA_TAIL.pack(t, node, rows * size, form) for node, rows in route.expects.items()
        }
        """By sender, the frame that is due."""
        self.awaited = tuple(self.tails.values())
        self.sends: list[tuple[bytes, bytes, list[Pick] | None, list[str]]] = []
        """Tail, tail with the HUGE flag, rows (None for all of a small channel 0), addresses."""
        for picks, addresses in route.sends:
            length = size * sum(len(channel if rows is None else rows) for _, rows in picks)
            if length > seat.settings.max_frame:
                raise InputError(
                    f"a frame of {length} bytes is above max_frame ({seat.settings.max_frame}): "
                    "average the array in pieces, or raise max_frame on every agent"
                )
            tails = (DATA_TAIL.pack(t, seat.number, length, form | flag) for flag in (0, HUGE))
            is_plain = len(picks) == 1 and picks[0][0] == 0 and picks[0][1] is None
            rows = None if is_plain and length < LARGE_FRAME else picks
            self.sends.append((next(tails), next(tails), rows, addresses))
        self.inputs: list[tuple[bytes | None, int, int, tuple[int, int]]] | None = None
        """If each input lies in one piece: its frame, or None and its channel; offset; shape."""
        if route.slices is not None:
            self.inputs = [
                (None, -1 - node, first, (rows, self.width))
                if node < 0
                else (self.tails[node], 0, DATA_HEADER_SIZE + first * size, (rows, self.width))
                for node, first, rows in route.slices
            ]


class Script:
    __slots__ = ("_form", "horizon", "sizes", "steps")

    def __init__(self, seat: "Seat", form: int, channel: Floats) -> None:
        self._form = form & ~HUGE
        self.horizon = seat.horizon(channel.shape[1] * channel.itemsize)
        self.steps: dict[int, Step] = {}
        self.sizes: dict[bytes, int] = {}
        """By tail, the size of each frame that the steps so far expect."""

    def step(self, seat: "Seat", t: int, channel: Floats) -> Step:
        step = Step(seat, t, self._form, channel)
        # A user's rule may send rows of another width in the next call.
        if t < ROUNDS_KEPT and not seat.is_custom:
            self.steps[t] = step
            for node, tail in step.tails.items():
                self.sizes[tail] = DATA_HEADER_SIZE + step.route.expects[node] * step.row_bytes
        return step
