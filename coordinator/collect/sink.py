"""What the engines and the coordinator write events to."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from ...network.protocol.events import Event
from ...network.protocol.ledger import Line


class Sink(Protocol):
    """Where events go: a record file, a record in memory, or a dashboard."""

    def write(self, events: Sequence[Event], counts: Mapping[str, tuple[Line, ...]]) -> None: ...
