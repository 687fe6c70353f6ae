"""When a node's calls began and ended, on its own clock."""

from collections.abc import Iterator

from ...network.protocol.events import Timing
from ..clock import Clock
from ..roster import NodeRoster


class Stopwatch:
    """Runs from the moment that a node has both a call and a roster, to its latest result."""

    def __init__(self, node: str, clock: Clock) -> None:
        self._node, self._clock = node, clock
        self._roster: NodeRoster | None = None
        self._installed = 0.0
        self._called: float | None = None
        self._began: float | None = None
        self._ended: float | None = None
        self.has_news = False

    def called(self) -> None:
        if self._called is None:
            self._called = self._clock.monotonic

    def installed(self, roster: NodeRoster) -> None:
        self._roster, self._installed = roster, self._clock.monotonic
        self.has_news = self._ended is not None
        if self._began is None or roster.epoch == 1:
            self._began = self._installed

    def ended(self) -> None:
        self._ended, self.has_news = self._clock.monotonic, True

    def drain_events(self) -> Iterator[Timing]:
        if not self.has_news or self._roster is None or self._ended is None:
            return
        self.has_news = False
        yield Timing(
            node=self._node,
            roster=self._roster.digest,
            installed=self._installed,
            began=max(self._began or 0.0, self._called or 0.0),
            ended=self._ended,
        )
