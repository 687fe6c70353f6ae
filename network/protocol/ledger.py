"""One process's count of what it sends: by kind and peer, and by time."""

from collections import Counter
from typing import Any, Literal, Protocol, get_args

Kind = Literal[
    "discovery", "roster", "heartbeat", "repeat", "closing", "telemetry", "sensing", "silence"
]
KINDS: tuple[Kind, ...] = get_args(Kind)
DIRECT = "direct"
"""Stands for the kind of a program's own messages, which are data and belong to no call."""
LineKind = Kind | Literal["direct"]
MULTICAST = "multicast"
"""Stands for the peer of a beacon."""
_MOST_LINES = 20_000

Line = tuple[LineKind, str, int, int, int, int]
"""Kind, peer, messages and bytes sent, messages and bytes received.

The peer is an address, or for `DIRECT` the id of a node.
"""


class Timepiece(Protocol):
    """Where a ledger reads the time."""

    @property
    def monotonic(self) -> float: ...


class SentRound(Protocol):
    """A round of a call, as a ledger sees it."""

    @property
    def load(self) -> Any:
        """The `Load` of the node's agents. With that type, a cached property would not fit."""
        ...


RoundTally = tuple[SentRound, int]
"""A round, and the bytes of one part of a message."""


class Ledger:
    """Messages and bytes, sent and received, for each kind and each peer.

    The data of calls has no lines, as a record has it link by link.
    """

    def __init__(self) -> None:
        self._lines: dict[tuple[LineKind, str], list[int]] = {}
        self.dropped: Counter[str] = Counter()
        """Frames that could not be used, by reason."""
        self.direct = 0, 0
        """The program's own messages so far, and their bytes."""
        self.clock: Timepiece | None = None
        """Set by whoever empties `timed_sends` and `timed_rounds`. Without it they stay empty."""
        self.timed_sends: list[tuple[float, LineKind, int]] = []
        self.timed_rounds: list[tuple[float, RoundTally]] = []

    def line(self, kind: LineKind, peer: str) -> list[int]:
        """Messages and bytes sent, and then received."""
        # Peers come and go for as long as an agent lives; its memory must not follow.
        if len(self._lines) >= _MOST_LINES and (kind, peer) not in self._lines:
            peer = "others"
        return self._lines.setdefault((kind, peer), [0, 0, 0, 0])

    def sent(self, kind: LineKind, peer: str, size: int, now: float | None = None) -> None:
        line = self._lines.get((kind, peer)) or self.line(kind, peer)
        line[0] += 1
        line[1] += size
        if kind == DIRECT:
            self.direct = self.direct[0] + 1, self.direct[1] + size
        if self.clock and kind != "telemetry":
            self.timed_sends.append((now or self.clock.monotonic, kind, size))

    def round_sent(self, tally: RoundTally) -> None:
        """The data messages of one round have gone out."""
        if self.clock is not None:
            self.timed_rounds.append((self.clock.monotonic, tally))

    def received(self, kind: LineKind, peer: str, size: int) -> None:
        line = self._lines.get((kind, peer)) or self.line(kind, peer)
        line[2] += 1
        line[3] += size

    def lines(self) -> tuple[Line, ...]:
        return tuple([(*key, a, b, c, d) for key, (a, b, c, d) in self._lines.items()])

    def sent_by_kind(self) -> dict[Kind, int]:
        totals = dict.fromkeys(KINDS, 0)
        for (kind, _), line in self._lines.items():
            if kind != DIRECT:
                totals[kind] += line[0]
        return totals
