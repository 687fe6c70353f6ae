"""Traffic by time, read from the table traffic. Time 0 is when the swarm formed."""

from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...network.protocol.events import TimedTraffic
from ...strategies.base import Floats, Ints
from .model import Record

COLUMNS = ("data", "data_bytes", "control", "control_bytes")


class NodeTraffic(NamedTuple):
    """What a node's agents sent in each tenth of a second in which any did."""

    tenths: Ints
    """In order. Those of the swarm's forming are negative."""
    sent: Ints
    """(tenths, `COLUMNS`, agents). A node's control messages count as its first agent's."""


def summed(times: Ints, values: Ints) -> tuple[Ints, Ints]:
    """The distinct times in order, and the sum of each one's values."""
    order = np.argsort(times, kind="stable")
    distinct, firsts = np.unique(times[order], return_index=True)
    return distinct, np.add.reduceat(values[order], firsts) if len(firsts) else values


class TrafficTimes:
    """When each agent of a run sent what, but for telemetry."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._events: dict[str, list[TimedTraffic]] = {node: [] for node in record.members}
        for event in record.traffic:
            if event.node in self._events:
                self._events[event.node].append(event)

    @property
    def exist(self) -> bool:
        return any(self._events.values())

    def require(self, what: str) -> None:
        if not self.exist:
            why = "it is of an earlier release, or no agent reported any"
            if self._record.is_one_array:
                why = "without a program the array engine has no clock, so use the virtual one"
            raise InputError(f"{what} needs the times of messages, which this record lacks: {why}")

    @property
    def are_whole(self) -> bool:
        """False if reports were lost, as they are when a coordinator comes very late."""
        return self.exist and all(
            [event.number for event in events] == list(range(len(events)))
            for events in self._events.values()
        )

    @cached_property
    def _zeros(self) -> dict[str, float]:
        """By node: what its own clock read when the swarm formed.

        The members of a roster install it within about one message's delay of each other, which
        ties a newcomer's clock to those of the rest.
        """
        zeros: dict[str, float] = {}
        moment = 0.0
        for roster in self._record.rosters:
            times = roster.installed
            moment = min(
                (times[node] - zeros[node] for node in times.keys() & zeros), default=moment
            )
            zeros = {node: time - moment for node, time in times.items()} | zeros
        return zeros

    @property
    def cells(self) -> int:
        """About how many numbers `of` gives for all the nodes."""
        nodes, events = self._record.nodes, chain(*self._events.values())
        return len(COLUMNS) * sum(len(event.tenths) * nodes[event.node].agents for event in events)

    def totals(self, node: str) -> Ints:
        """(`COLUMNS`, agents), in the whole run."""
        agents = self._record.nodes[node].agents
        totals = np.zeros((len(COLUMNS), agents), np.int64)
        for event in self._events[node]:
            rounds, sends = (each.sum(axis=0, keepdims=True) for each in _by_tenth(event))
            totals += _by_agent(rounds, event.loads.reshape(-1, 2, agents), sends)[0]
        return totals

    def of(self, node: str, together: slice | None = None) -> NodeTraffic:
        """By agent, or with `together` for the agents at those rows, as if they were one."""
        record, events = self._record, self._events[node]
        agents = record.nodes[node].agents
        is_founder = all(node in roster.indices for roster in record.rosters[:1])
        tenths: list[Ints] = [np.empty(0, np.int64)]
        sent: list[Ints] = [np.empty((0, len(COLUMNS), 1 if together else agents), np.int64)]
        for event in events:
            if node in self._zeros:
                ours = event.tenths.astype(np.int64) + round(10 * (event.start - self._zeros[node]))
            else:  # no swarm formed, so all of it came before
                ours = event.tenths.astype(np.int64) - events[-1].tenths[-1] - 1
            tenths.append(np.minimum(ours, -1) if event.forming and is_founder else ours)
            (rounds, sends), loads = _by_tenth(event), event.loads.reshape(-1, 2, agents)
            if together:
                loads = loads[..., together].sum(axis=2, keepdims=True)
                sends = np.zeros_like(sends) if together.start else sends
            sent.append(_by_agent(rounds, loads, sends))
        return NodeTraffic(*summed(np.concatenate(tenths), np.concatenate(sent)))


def _by_tenth(event: TimedTraffic) -> tuple[Ints, Ints]:
    """Its `rounds` and its `sends`."""
    count = len(event.tenths)
    return event.rounds.reshape(count, -1), event.sends.reshape(count, 4).astype(np.int64)


def _by_agent(rounds: Ints, loads: Floats, sends: Ints) -> Ints:
    sent = np.zeros((len(rounds), len(COLUMNS), loads.shape[2]), np.int64)
    sent[:, :2] = np.tensordot(rounds, loads, 1)
    control, direct = np.hsplit(sends, 2)
    sent[:, :2, 0] += direct
    sent[:, 2:, 0] = control
    return sent
