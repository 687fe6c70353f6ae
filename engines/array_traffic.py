"""When the agents of the array engine sent their messages, as the table traffic has it.

Each member has a node's own meter, for its steps and for `send`. A call that all the members take
as one is counted once, on a meter for the whole swarm, and shared out when the record is written.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..network.protocol.events import TimedTraffic
from ..network.protocol.ledger import Ledger
from ..network.protocol.messages import Member
from ..network.protocol.meter import TrafficMeter
from ..network.protocol.wire import DATA_HEADER_SIZE
from ..strategies.base import Floats, Ints, Load
from .array_rosters import RoundLoad, SwarmWiring
from .timeline import Timeline


class _Clock(NamedTuple):
    """A timeline, as a ledger reads it."""

    timeline: Timeline

    @property
    def monotonic(self) -> float:
        return self.timeline.now


class ArrayTraffic:
    """Agents go by their rows in the positions, which a change of roster leaves as they are."""

    def __init__(self, timeline: Timeline, agents: int) -> None:
        self._clock, self._agents, self._ledger = _Clock(timeline), agents, Ledger()
        self._swarm = self._meter("", agents, self._ledger)
        self._members: dict[str, TrafficMeter] = {}
        self._numbers = Counter[str]()
        self._mixes: dict[SwarmWiring, RoundLoad] = {}
        self._by_tenth = defaultdict[int, Ints](lambda: np.zeros((2, agents), np.int64))
        """Of swarm-wide calls: each agent's messages, and the bytes after their headers."""

    def _meter(self, node: str, agents: int, ledger: Ledger) -> TrafficMeter:
        meter = TrafficMeter(node, agents, ledger, self._clock)
        meter.installed()
        return meter

    def follow(self, member: Member, ledger: Ledger) -> TrafficMeter:
        """For each member, in the order of their rows."""
        self._members[member.id] = self._meter(member.id, len(member.names), ledger)
        return self._members[member.id]

    def mix(self, time: float, wiring: SwarmWiring, rows: Ints, row_bytes: int) -> None:
        """A step in which all the agents at these rows sent."""
        if wiring not in self._mixes:
            load = np.zeros((2, self._agents), np.int64)
            load[:, rows] = wiring.load
            self._mixes[wiring] = RoundLoad(Load(*load))
        self._ledger.timed_rounds.append((time, (self._mixes[wiring], row_bytes)))

    def rounds(self, times: Floats, senders: Ints, sizes: Ints) -> None:
        """Some like rounds. `times` has a row for each, with one time or one for each message."""
        tenths = np.round(10 * times, 6).astype(np.int64)
        for tenth in np.unique(tenths).tolist():
            counts = np.broadcast_to((tenths == tenth).sum(axis=0), len(senders))
            for total, each in zip(
                self._by_tenth[tenth], (1, sizes - DATA_HEADER_SIZE), strict=True
            ):
                np.add.at(total, senders, counts * each)

    def drain_events(self) -> Iterator[TimedTraffic]:
        for tenth, load in self._by_tenth.items():
            self._ledger.timed_rounds.append((tenth / 10, (RoundLoad(Load(*load)), 1)))
        self._by_tenth.clear()
        self._mixes.clear()
        for event in self._swarm.drain_events():
            loads = event.loads.reshape(-1, len(self._members), self._agents // len(self._members))
            for number, node in enumerate(self._members):
                if (own := loads[:, number].ravel()).any():
                    yield self._of(node, event, loads=own)
        for node, meter in self._members.items():
            for event in meter.drain_events():
                yield self._of(node, event)

    def _of(self, node: str, event: TimedTraffic, **changes: object) -> TimedTraffic:
        self._numbers[node] += 1
        return event.model_copy(update={"node": node, "number": self._numbers[node] - 1, **changes})
