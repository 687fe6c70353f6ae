"""A call's rounds, worked out to the byte once and reused by every call of the same signature.

With many processes to a core, each wakes to a cold cache, and a round's time grows with the number
of objects that it touches. So headers and offsets are computed here, and not in every round.
"""

from ...network.protocol.wire import DATA_HEADER_SIZE, OVERFLOW_RISK, round_key
from ...strategies.base import Floats
from .neighbours import ROUNDS_KEPT, Communicator, Pick
from .scatter_schedule import ScatterSchedule

_SCHEDULES_KEPT = 256
_SLACK = 64


class CompiledRound:
    """The frames that one round sends and awaits."""

    __slots__ = (
        *("dtype", "inputs", "row_bytes", "schedule", "sends", "signature", "sizes", "keys"),
        *("awaited", "frames", "tally", "uploads"),
    )

    def __init__(self, communicator: Communicator, t: int, signature: int, channel: Floats) -> None:
        self.schedule = schedule = communicator.schedule(t)
        self.dtype, width = channel.dtype, channel.shape[1]
        self.row_bytes = size = width * channel.itemsize
        self.tally = schedule, size
        """What the ledger needs to count this round's messages and bytes."""
        self.signature = signature
        self.sizes = {node: rows * size for node, rows in schedule.expects.items()}
        """By sender, the size of the payload that is due."""
        self.keys = {node: round_key(t, node, n, signature) for node, n in self.sizes.items()}
        """By sender, the round key of its usual frame."""
        self.frames = [
            (self.keys[node], (rows, width), DATA_HEADER_SIZE + self.sizes[node])
            for node, rows in schedule.expects.items()
        ]
        """For each usual frame: its round key, the shape of its rows, and its length."""
        self.awaited = frozenset(self.keys.values())
        self.sends: list[tuple[bytes, bytes, list[Pick] | None, list[str]]] = []
        """For each distinct frame: the end of its header, the same with OVERFLOW_RISK, its rows and
        its addresses.

        The rows are None if the payload is all of channel 0.
        """
        self.uploads: list[tuple[list[Pick], list[str]]] = []
        """The rows and addresses of each message that goes in pieces."""
        for picks, addresses in schedule.sends:
            length = size * sum(len(channel if rows is None else rows) for _, rows in picks)
            if length > communicator.settings.largest_whole:
                self.uploads.append((picks, addresses))
                continue
            plain, flagged = (
                round_key(t, communicator.number, length, signature | flag)
                for flag in (0, OVERFLOW_RISK)
            )
            is_whole = len(picks) == 1 and picks[0][0] == 0 and picks[0][1] is None
            self.sends.append((plain, flagged, None if is_whole else picks, addresses))
        self.inputs: list[tuple[bytes, int, int, tuple[int, int]]] | None = None
        """Where each input of the update rule lies, if each lies in one piece.

        That is (round key, 0, offset in that frame, shape), or for rows that this node holds
        itself, (b"", channel, first row, shape).
        """
        if schedule.slices is not None:
            self.inputs = [
                (b"", -1 - node, first, (rows, width))
                if node < 0
                else (self.keys[node], 0, DATA_HEADER_SIZE + first * size, (rows, width))
                for node, first, rows in schedule.slices
            ]


class CompiledSchedule:
    """The compiled rounds of all calls that share a roster and a signature."""

    __slots__ = (
        *("_communicator", "_signature", "budget", "lengths", "rounds"),
        *("rounds_kept", "row_bytes"),
    )

    def __init__(self, communicator: Communicator, signature: int, channel: Floats) -> None:
        self._communicator, self._signature = communicator, signature & ~OVERFLOW_RISK
        self.row_bytes = channel.shape[1] * channel.itemsize
        self.budget = communicator.round_budget(self.row_bytes)
        cycle = 1 + len(communicator.settings.strategy.later or ())
        self.rounds_kept = communicator.roster.size * cycle + _SLACK * communicator.is_custom
        """A reader is never more cycles of the wiring behind than the longest path is long."""
        self.rounds: dict[int, CompiledRound] = {}
        self.lengths: dict[bytes, int] = {}
        """Those of the usual frames of these rounds, by round key."""

    def compile(self, t: int, channel: Floats) -> CompiledRound:
        compiled = CompiledRound(self._communicator, t, self._signature, channel)
        # A user's rule may send rows of another width in the next call.
        if t < ROUNDS_KEPT and not self._communicator.is_custom:
            self.rounds[t] = compiled
            self.lengths.update((key, length) for key, _, length in compiled.frames)
        return compiled


class ScheduleCache:
    """A node's compiled schedules under one roster."""

    def __init__(self, communicator: Communicator) -> None:
        self.communicator = communicator
        self._schedules: dict[tuple[int, tuple[int, ...]], CompiledSchedule] = {}
        self._scatters: dict[int, ScatterSchedule] = {}

    def scatter(self, size: int) -> ScatterSchedule:
        if size not in self._scatters:
            if len(self._scatters) >= _SCHEDULES_KEPT:
                self._scatters.clear()
            self._scatters[size] = ScatterSchedule(self.communicator, size)
        return self._scatters[size]

    def get(self, signature: int, shape: tuple[int, ...], channel: Floats) -> CompiledSchedule:
        schedule = self._schedules.get((signature, shape))
        if schedule is None:
            if len(self._schedules) >= _SCHEDULES_KEPT:
                self._schedules.clear()
            schedule = CompiledSchedule(self.communicator, signature, channel)
            self._schedules[signature, shape] = schedule
        return schedule
