"""The dashboard, from the coordinator's side: a sink that passes events to a server process.

That process builds and serves the view model, so no browser can slow the coordinator.
"""

import contextlib
import pickle
import threading
from collections.abc import Callable, Mapping, Sequence
from queue import SimpleQueue
from typing import NamedTuple

from ....errors import DeadbeatError, InputError
from ....network.protocol.events import Event
from ....network.protocol.ledger import Line
from ....subprocesses import start_child
from ...record.model import Header
from ...verify.verdict import Verdict
from ..model.view_model import make_view_model


class ListenAddress(NamedTuple):
    """Where the dashboard listens. Port 0 means any free port."""

    host: str = "127.0.0.1"
    port: int = 0
    allowed: tuple[str, ...] = ()
    """Names, beyond localhost and `host`, that the Host header may carry."""


class News(NamedTuple):
    """What the coordinator has been told since the last, and what it has found out itself."""

    events: Sequence[Event]
    counts: Mapping[str, tuple[Line, ...]]
    gone: frozenset[str]


Update = News | str
"""Or the final view model, as JSON."""


class Dashboard:
    """A sink that starts the dashboard's server process and forwards events to it.

    It serves from the moment it is made. The server ends when its standard input closes.
    """

    def __init__(self, address: ListenAddress, header: Header, swarm: str = "") -> None:
        self.gone: Callable[[], frozenset[str]] = frozenset
        """Gives the nodes that are known to be dead."""
        # The array engine writes all its events at once, at its end, and they may be gigabytes.
        self._is_forwarding = header.engine != "array"
        self._updates = SimpleQueue[Update | None]()
        self._server = start_child(f"{__package__}.server")
        self._forwarder = threading.Thread(
            target=self._forward, args=[(address, header, swarm)], name="dashboard", daemon=True
        )
        self._forwarder.start()
        try:
            self.url = self._await_url()
        except BaseException:
            self.close()
            raise

    def _await_url(self) -> str:
        assert self._server.stdout is not None
        answer = self._server.stdout.readline().decode().strip()
        if not answer:
            raise DeadbeatError("the dashboard's server ended before it could listen")
        if not answer.startswith("http://"):
            raise InputError(answer)
        return answer

    def _forward(self, item: object) -> None:
        pipe = self._server.stdin
        assert pipe is not None
        with contextlib.suppress(OSError), pipe:
            while item is not None:
                pickle.dump(item, pipe)
                pipe.flush()
                item = self._updates.get()
        self._is_forwarding = False

    def write(self, events: Sequence[Event], counts: Mapping[str, tuple[Line, ...]]) -> None:
        if self._is_forwarding:
            self._updates.put(News(list(events), dict(counts), self.gone()))

    def conclude(self, verdict: Verdict) -> None:
        """Show the verdict that the terminal shows."""
        self._updates.put(make_view_model(verdict).to_json())

    @property
    def is_serving(self) -> bool:
        return self._server.poll() is None

    def close(self) -> None:
        self._updates.put(None)
        self._server.kill()
        self._server.wait()
        self._forwarder.join()
        assert self._server.stdout is not None
        self._server.stdout.close()
