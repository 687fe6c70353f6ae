"""The coordinator's I/O loop: it reads the sockets, and writes events to the record."""

import secrets
import time
from collections.abc import Callable, Sequence

from ...network.protocol.messages import Contact
from ...network.settings import NetworkSettings
from ...network.transport.endpoint import Endpoint
from .collector import Collector
from .sink import Sink

_LOOK_EVERY = 0.02
WRITE_EVERY = 0.5
"""Sinks are called this often, in seconds, even if nothing is new: a file commits on a timer."""


class CollectorDriver:
    """Runs a `Collector` on real sockets and the real clock, and writes its events to sinks.

    With `may_move`, it follows the host's address until the swarm has formed. That is for a
    coordinator that agents discover, and not for one whose `contact` they are given.
    """

    def __init__(self, settings: NetworkSettings, *, may_move: bool = False) -> None:
        self._may_move = may_move
        self.endpoint = Endpoint(settings)
        self.contact = Contact(id=secrets.token_hex(14), address=self.endpoint.address)
        self.collector = Collector(self.contact, settings.swarm, time.monotonic())

    def watch(
        self, sinks: Sequence[Sink], is_over: Callable[[], bool], show: Callable[[str], None]
    ) -> None:
        """Record until `is_over`, and `show` the progress when it changes and every second."""
        endpoint, collector = self.endpoint, self.collector
        shown, shown_at, looked_at, written_at = "", 0.0, 0.0, 0.0
        while True:
            if self._may_move and not collector.has_roster and endpoint.follow_interfaces():
                self.contact = Contact(id=secrets.token_hex(14), address=endpoint.address)
                collector.move(self.contact)
            endpoint.service(collector)
            if collector.events or collector.counts or time.monotonic() - written_at >= WRITE_EVERY:
                for sink in sinks:
                    sink.write(collector.events, collector.counts)
                written_at = time.monotonic()
            collector.acknowledge()
            endpoint.flush(collector)
            now = time.monotonic()
            if now - looked_at >= _LOOK_EVERY:
                looked_at = now
                # Repeated each second, as a rate-limited display may have dropped a change.
                if (progress := collector.progress) != shown or now - shown_at >= 1:
                    shown, shown_at = progress, now
                    show(progress)
                if is_over():
                    return
            if not endpoint.has_more:
                endpoint.wait(min(endpoint.deadline(collector) - now, 2 * _LOOK_EVERY))

    def close(self) -> None:
        self.endpoint.close(self.collector.linger_addresses(), 0.3)
