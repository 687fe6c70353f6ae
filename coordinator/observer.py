"""A coordinator at work: sockets on one side, the record file on the other."""

import secrets
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from ..network.endpoint import Endpoint
from ..network.facts import Fact
from ..network.ledger import Line
from ..network.messages import Contact
from ..network.settings import NetworkSettings
from .recorder import Recorder

_LOOK_EVERY = 0.02


class Sink(Protocol):
    """Where facts go: a record file, a record in memory, or a dashboard."""

    def write(self, facts: Sequence[Fact], counts: Mapping[str, tuple[Line, ...]]) -> None: ...


class Observer:
    def __init__(self, settings: NetworkSettings) -> None:
        self.endpoint = Endpoint(settings)
        self.contact = Contact(id=secrets.token_hex(14), address=self.endpoint.address)
        self.recorder = Recorder(self.contact, settings.swarm, time.monotonic())

    def watch(
        self, sinks: Sequence[Sink], is_over: Callable[[], bool], show: Callable[[str], None]
    ) -> None:
        """Record until `is_over`, and `show` the progress when it changes and every second."""
        endpoint, recorder = self.endpoint, self.recorder
        shown, shown_at, looked_at = "", 0.0, 0.0
        while True:
            more = endpoint.service(recorder)
            if recorder.facts or recorder.counts:
                for sink in sinks:
                    sink.write(recorder.facts, recorder.counts)
            recorder.acknowledge()
            endpoint.flush(recorder)
            now = time.monotonic()
            if now - looked_at >= _LOOK_EVERY:
                looked_at = now
                # An audience that skips lines must still come to rest on the true one.
                if (progress := recorder.progress) != shown or now - shown_at >= 1:
                    shown, shown_at = progress, now
                    show(progress)
                if is_over():
                    return
            if not more:
                endpoint.wait(min(endpoint.deadline(recorder) - now, 2 * _LOOK_EVERY))

    def close(self) -> None:
        self.endpoint.close(self.recorder.farewells(), 0.3)
