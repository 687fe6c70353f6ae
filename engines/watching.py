"""Following simulated programs as they run, in place of recording them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..agents.rounds.call import Sent
from ..network.protocol.budgets import message_bytes
from ..strategies.base import Floats, Ints


class LogEntry(NamedTuple):
    """One `agent.log` of one process."""

    rows: Ints
    values: dict[str, Floats]
    """Private copies, with a row for each of `rows`."""
    calls: int
    time: float
    messages: int
    """The data messages that these agents have sent so far. `bytes` is their size."""
    bytes: int


class Tally:
    """What one process's agents have sent."""

    def __init__(self, watcher: "Watcher", rows: Sequence[int]) -> None:
        self.watcher, self.rows = watcher, np.array(rows)
        self.calls = self.messages = self.bytes = 0
        self.by_agent = np.zeros(len(rows), np.int64)
        self._sent: Sent = ()
        self._direct = 0, 0
        self._latest = self.by_agent.copy(), 0, 0

    def add(self, call: int, sent: Sent) -> None:
        if sent is not self._sent:  # the array engine gives like steps the same object
            self._sent = sent
            by_agent = sum((each.load.messages for each, _ in sent), np.zeros_like(self.by_agent))
            size = sum(int(message_bytes(each.load, part).sum()) for each, part in sent)
            self._latest = by_agent, int(by_agent.sum()), size
        by_agent, messages, size = self._latest
        self.by_agent += by_agent
        self.calls = call
        self.messages += messages
        self.bytes += size
        if self.watcher.sent:
            self.watcher.sent(call, messages, size)

    def add_direct(self, messages: int, size: int) -> None:
        """Given the totals so far of what the program has passed to `send`."""
        if more := messages - self._direct[0]:
            self.by_agent[0] += more
            self.messages += more
            self.bytes += size - self._direct[1]
            if self.watcher.sent:
                self.watcher.sent(None, more, size - self._direct[1])
            self._direct = messages, size

    def log(self, calls: int, time: float, values: dict[str, Floats]) -> None:
        self.watcher.observe(LogEntry(self.rows, values, calls, time, self.messages, self.bytes))


class Watcher:
    """`observe` gets each entry of the log, and `ended` the rows whose program is over.

    Its second argument says whether they returned, and did not raise or crash. `sent` gets more
    data messages and bytes, after the number of their call, or None for those of `send`.
    """

    def __init__(
        self,
        observe: Callable[[LogEntry], None],
        ended: Callable[[Ints, bool], None] | None,
        sent: Callable[[int | None, int, int], None] | None,
    ) -> None:
        self.observe, self.ended, self.sent = observe, ended, sent
        self.tallies: list[Tally] = []

    def follow(self, rows: Sequence[int]) -> Tally:
        self.tallies.append(Tally(self, rows))
        return self.tallies[-1]
