"""Simulated time: a clock, and the events that it jumps between."""

import contextlib
import gc
from collections.abc import Callable, Generator
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any

_OBJECTS_PER_COLLECTION, _YOUNG_PER_OLDER = 100_000, 50
_OBJECTS_PER_NODE = 1000
_thresholds: list[tuple[int, int, int]] = []
"""From before each run under way. In whatever order threads end, the last restores the first."""


@contextlib.contextmanager
def seldom_collecting(nodes: int = 0) -> Generator[None]:
    """Agents live as long as the run, and Python's collector would go over them again and again."""
    _thresholds.append(before := gc.get_threshold())
    objects = max(before[0], _OBJECTS_PER_COLLECTION + _OBJECTS_PER_NODE * nodes)
    gc.set_threshold(before[0] and objects, _YOUNG_PER_OLDER)
    try:
        yield
    finally:
        gc.set_threshold(*_thresholds.pop())


class Timeline:
    """Runs events in order of their times. Those of one time keep the order in which they came."""

    def __init__(self) -> None:
        self.now = 0.0
        self.unfinished = 0
        """Hosts and programs that have yet to end."""
        self.is_stopped = False
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._events, (time, next(self._order), action, arguments))

    @property
    def next_time(self) -> float:
        """That of the next event, or infinity if nothing more will happen."""
        is_over = self.is_stopped or not self.unfinished or not self._events
        return inf if is_over else self._events[0][0]

    def stop(self) -> None:
        self.is_stopped = True

    def drop_events(self) -> None:
        """Those that are left refer to the timeline, and would keep all of it in memory."""
        self._events.clear()

    def run_only_event(self) -> None:
        """Run the next event, if there is no other."""
        if len(self._events) == 1 and not self.is_stopped:
            self.now, _, action, arguments = self._events.pop()
            action(*arguments)

    def run(self, until: float, watch: Callable[[], None] | None = None, every: int = 4096) -> None:
        """Until all have ended, no event is left, or the clock passes `until`."""
        events = self._events
        while True:
            if watch:
                watch()
            for _ in range(every):
                if self.is_stopped or not self.unfinished or not events or events[0][0] > until:
                    return
                self.now, _, action, arguments = heappop(events)
                action(*arguments)
