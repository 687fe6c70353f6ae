"""What membership may read of a node's calls, and do to them."""

from collections.abc import Iterable
from typing import Any

from ..network.protocol import messages as m
from .clock import Clock
from .roster import NodeRoster
from .rounds.queue import CallQueue
from .rounds.standstill import Standstill
from .telemetry.sender import TelemetrySender


class CallControl:
    """The `Calls` of membership/state.py, over the parts of one node."""

    def __init__(
        self, queue: CallQueue, clock: Clock, telemetry: TelemetrySender, timeout: float
    ) -> None:
        self._queue, self._telemetry, self._timeout = queue, telemetry, timeout
        self.standstill = Standstill(queue, clock)
        self.installed: list[NodeRoster] = []
        """Rosters that the node has yet to act on."""
        self.level, self.freeze, self.start_over = queue.level, queue.freeze, queue.start_over
        self.holds, self.progress = queue.leveller.holds, queue.progress
        self.collect = queue.links.results.collect

    @property
    def completed(self) -> int:
        return self._queue.completed

    def waited(self) -> float:
        """Seconds for which a call has been made, and has not moved on."""
        return self.standstill.seconds() if self._queue.unfinished else 0.0

    def is_used(self) -> bool:
        """Whether the program is in a call, or sends and receives messages."""
        return bool(self._queue.unfinished) or self._queue.links.mail.is_used()

    def has_rested_for(self, seconds: float) -> bool:
        return not self.is_used() and self.standstill.seconds() >= seconds

    def heartbeat_fields(self) -> dict[str, Any]:
        queue, waited = self._queue, self.waited()
        return {
            "completed": queue.completed,
            "busy": queue.current is not None,
            "idle": min(self.standstill.seconds() - waited, queue.links.mail.unused_for),
            "overdue": waited if waited > self._timeout else 0.0,
            "blames": queue.links.blames(),
            "moved": queue.progress.since_own(),
        }

    def fetch(self, level: m.Level | None, sources: Iterable[m.Contact]) -> bool:
        return self._queue.leveller.fetch(level, self._queue.completed, sources)

    def install(self, roster: NodeRoster, level: m.Level | None, fence: int | None) -> None:
        if level is not None:
            self._telemetry.roster_installed(roster)
        self._queue.install(roster, level, fence)
        self.installed.append(roster)
