"""The dashboard, from the coordinator's side: a sink that passes facts to a server process.

Scenes are worked out and served in that process, so no browser can take time from the coordinator.
"""

import contextlib
import pickle
import threading
from collections.abc import Mapping, Sequence
from queue import SimpleQueue
from typing import NamedTuple

from ...errors import DeadbeatError, InputError
from ...network.children import start_child
from ...network.facts import Fact
from ...network.ledger import Line
from ..record import Header
from ..verdict import Verdict
from .scene import make_scene


class Site(NamedTuple):
    host: str = "127.0.0.1"
    port: int = 0
    allowed: tuple[str, ...] = ()
    """Names, beyond localhost and `host`, that the Host header may carry."""


News = tuple[Sequence[Fact], Mapping[str, tuple[Line, ...]]] | str
"""Facts and counts; or the final scene, as JSON."""


class Dashboard:
    """Serves from the moment it is made. The server ends when its standard input closes."""

    def __init__(self, site: Site, header: Header) -> None:
        # The array engine tells everything at its end, and that may be gigabytes.
        self._is_fed = header.engine != "array"
        self._news = SimpleQueue[News | None]()
        self._server = start_child(f"{__package__}.server")
        self._feeder = threading.Thread(
            target=self._feed, args=[site, header], name="dashboard", daemon=True
        )
        self._feeder.start()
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

    def _feed(self, site: Site, header: Header) -> None:
        pipe = self._server.stdin
        assert pipe is not None
        item: object = site, header
        with contextlib.suppress(OSError), pipe:
            while item is not None:
                pickle.dump(item, pipe)
                pipe.flush()
                item = self._news.get()
        self._is_fed = False

    def write(self, facts: Sequence[Fact], counts: Mapping[str, tuple[Line, ...]]) -> None:
        if self._is_fed:
            self._news.put((list(facts), dict(counts)))

    def conclude(self, verdict: Verdict) -> None:
        """Show the verdict that the terminal shows."""
        self._news.put(make_scene(verdict).to_json())

    @property
    def is_serving(self) -> bool:
        return self._server.poll() is None

    def close(self) -> None:
        self._news.put(None)
        self._server.kill()
        self._server.wait()
        self._feeder.join()
        assert self._server.stdout is not None
        self._server.stdout.close()
