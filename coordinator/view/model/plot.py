"""The agents' values over time under one roster, cut down to what a page or a figure can draw.

Time is the rounds of one call (attempt.py), the calls that pass one variable (track.py), or the
entries or seconds of a log (logged.py).
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....network.protocol.ledger import DIRECT
from ....strategies.base import Floats, Ints, Strategy
from ....wording import visible
from ...record.model import Record
from ...record.roster import RosterRecord
from ...record.series import spreads
from .traffic_series import Limit, TrafficSeries, busiest

MOST_DRAWN = 256
"""A larger swarm is drawn as the envelope of all, and a sample."""
_SAMPLE, _MOST_SINGLED_OUT = 120, 12
MOST_COORDINATES = 6
_LINKS_AT_ONCE = 1 << 20

Unit = Literal["round", "call", "entry", "step", "second"]


@dataclass(frozen=True)
class Heard:
    """How many starting positions agents had heard of, by round. NaN if not worked out."""

    fewest: Floats
    most: Floats
    bound: list[int]
    followed: int


@dataclass(frozen=True)
class Absentee:
    """An agent of an earlier roster, and its place in the drawing of the network."""

    name: str
    status: str
    place: list[float]


@dataclass(frozen=True)
class Scene:
    """Agents that move, at one time."""

    places: dict[int, list[float]]
    """By index, for the sample and all that it reads from then."""
    colours: list[int] | None
    """With a radius, by row: that of the agent's cluster, or -1 if it has no neighbour."""
    clusters: int | None


class DrawnLinks(NamedTuple):
    """One round's links. `into(block)` gives readers and sources, at least those of the block."""

    key: Hashable
    """Rounds with the same key have the same links."""
    into: Callable[[Ints], list[tuple[Ints, Ints]]]


@dataclass(frozen=True)
class AttemptPlotData:
    """The series to plot for one call under one roster, or for a program's calls under one.

    Arrays run over `rounds` along their last axis, and over `indices` along the one before.
    Only `indices` are a sample: envelopes, errors and totals cover every agent.
    """

    key: str
    call: int
    roster: int
    """Its number in this run, from 1."""
    size: int
    unit: Unit
    """What `rounds` counts."""
    rounds: NDArray[Any]
    """Whole numbers, unless they are seconds."""
    indices: Ints
    names: list[str]
    statuses: list[str]
    """Each is "lost", "left", "raised", "split", "dissent", "limit" (one stopped it) or empty."""
    coordinates: list[str]
    width: int
    positions: Floats
    """(coordinates, indices, rounds). NaN where the record has none."""
    low: Floats
    high: Floats
    reported: Ints
    spreads: Floats
    errors: Floats
    """From the `target`. For a track, which has none, the same as `spreads`."""
    wirings: list[list[list[int]]]
    """For each distinct wiring and each of `indices`: whom it reads from."""
    source_counts: list[list[int]]
    """How many each reads from. A list in `wirings` is a sample if that is above MOST_DRAWN."""
    wiring_of: list[int]
    """By round: the wiring that led to it. Round 0 has that of round 1."""
    traffic: TrafficSeries

    # Only the rounds of a swarm-wide call have these, from attempt.py.
    planned: int | None = None
    """The rounds that the strategy takes, if it ends."""
    is_summary: bool = False
    goal: str = "mean"
    target: Floats | None = None
    tolerance: float | None = None
    bound: int | None = None
    agreed: int | None = None
    heard: Heard | None = None
    adopters: list[int] = field(default_factory=list[int])
    """The rows of the agents that took the result from one that had finished."""

    # Only a track in which an agent passed None to an exchange has these, from track.py.
    silent: NDArray[np.bool_] | None = None
    """(indices, rounds). Such an agent's position is the last value that it passed."""
    silent_counts: Ints | None = None

    # The rest is filled in by story.py.
    story: str = ""
    """Plots with the same one share an axis."""
    title: str = ""
    change: str = ""
    """How the roster differs from that of the plot before."""
    layout: str = "ring"
    """Or "positions" for the starting ones, "graph" for distances along the links, or "moving"."""
    layout_note: str = ""
    """The same in words."""
    scenes: list[Scene] = field(default_factory=list[Scene])
    """By time, in place of `places`, if the layout is "moving"."""
    places: dict[int, list[float]] = field(default_factory=dict[int, list[float]])
    labels: dict[int, str] = field(default_factory=dict[int, str])
    """Like `places`: by index, for the sample and all that it reads from."""
    absent: list[Absentee] = field(default_factory=list[Absentee])
    is_one_way: bool = False

    def places_at(self, time: int) -> dict[int, list[float]]:
        return self.scenes[time].places if self.scenes else self.places

    @property
    def is_logged(self) -> bool:
        return self.story.startswith("log ")


class Course(NamedTuple):
    """What there is to plot, for every agent, at each of some `times`."""

    key: str
    call: int
    roster: RosterRecord
    names: list[str]
    statuses: dict[int, str]
    """By index. These agents are drawn even in a sample."""
    coordinates: list[str]
    """The names of those that are drawn."""
    unit: Unit
    times: NDArray[Any]
    values: Iterable[tuple[int, Ints, Floats]]
    """In parts: a place in `times`, some agents' indices, and a row for each of them."""
    envelope: Floats
    """(times, 2, width)."""
    links: Iterable[DrawnLinks]
    degree: int
    sent: Iterable[Ints]
    """For each time: every agent's data messages so far."""
    limits: list[Limit]


def plot_data(record: Record, course: Course) -> AttemptPlotData:
    roster, width = course.roster, course.envelope.shape[2]
    indices = sample(roster.size, list(course.statuses))
    coordinates = course.coordinates
    positions, reported = _positions(course, indices, len(coordinates))
    wirings, source_counts, wiring_of = _wirings(course.links, indices, course.degree)
    totals = [
        (sent[indices], sent.min(), sent.max(), busiest(sent, course.names)) for sent in course.sent
    ]
    sampled, fewest, most, names = zip(*totals, strict=True)
    gaps = np.where((reported == 1) & (roster.size > 1), np.nan, spreads(course.envelope))
    return AttemptPlotData(
        key=course.key,
        call=course.call,
        roster=1 + record.rosters.index(roster),
        size=roster.size,
        unit=course.unit,
        rounds=course.times,
        indices=indices,
        names=[visible(course.names[int(index)]) for index in indices],
        statuses=[course.statuses.get(index, "") for index in indices.tolist()],
        coordinates=coordinates,
        width=width,
        positions=positions,
        low=course.envelope[:, 0, : len(coordinates)].T,
        high=course.envelope[:, 1, : len(coordinates)].T,
        reported=reported,
        spreads=gaps,
        errors=gaps,
        wirings=wirings,
        source_counts=source_counts,
        wiring_of=wiring_of,
        traffic=TrafficSeries(
            np.array(sampled).T, np.array(fewest), np.array(most), list(names), course.limits
        ),
    )


def coordinate_names(
    record: Record, width: int, request: str, most: int | None = None
) -> list[str]:
    """The input file's column names, or else x0, x1 and so on."""
    is_weighted = request == "weighted"
    given, count = record.header.columns or (), width - 1 if is_weighted else width
    names = [
        visible(given[c]) if len(given) == count else f"x{c}"
        for c in range(min(count, most or count))
    ]
    # Agents average weight × value and the weight, and divide at the end.
    return [*(f"weighted_{name}" for name in names), "weight"][:most] if is_weighted else names


def sample(size: int, singled_out: list[int]) -> Ints:
    if size <= MOST_DRAWN:
        return np.arange(size)
    spaced = np.linspace(0, size, _SAMPLE, endpoint=False).astype(int)
    return np.union1d(spaced, np.array(singled_out[:_MOST_SINGLED_OUT], int))


def _positions(course: Course, indices: Ints, width: int) -> tuple[Floats, Ints]:
    """The sample's positions, and how many agents of the whole swarm reported at each time."""
    positions = np.full((len(course.times), len(indices), width), np.nan)
    reported = np.zeros(len(course.times), int)
    place = np.full(course.roster.size, -1, np.int32)
    place[indices] = np.arange(len(indices))
    for time, held, values in course.values:
        ours = np.flatnonzero(place[held] >= 0)
        positions[time, place[held[ours]]] = values[ours, :width]
        reported[time] += len(held)
    return positions.T, reported


def strategy_links(strategy: Strategy, t: int) -> DrawnLinks:
    def into(block: Ints) -> list[tuple[Ints, Ints]]:
        return [(read.readers, read.sources) for read in strategy.reads(block, t)]

    return DrawnLinks(strategy.phase(t), into) if strategy.finite_rounds != 0 else listed_links([])


def listed_links(links: list[tuple[Ints, Ints]]) -> DrawnLinks:
    def into(_: Ints) -> list[tuple[Ints, Ints]]:
        return links

    return DrawnLinks(tuple(end.tobytes() for pair in links for end in pair), into)


def direct_links(record: Record, roster: RosterRecord) -> DrawnLinks | None:
    """Those that carried a program's own messages at any time, if any did."""
    indices = roster.indices
    links = [
        (indices[peer][:1], indices[node][:1])
        for node in indices
        for kind, peer, sent, *_ in sorted(record.counts.get(node, ()))
        if kind == DIRECT and sent and peer in indices
    ]
    return listed_links(sorted(links, key=lambda link: int(link[1][0]))) if links else None


def _wirings(
    rounds: Iterable[DrawnLinks], indices: Ints, degree: int
) -> tuple[list[list[list[int]]], list[list[int]], list[int]]:
    """The fields `wirings`, `source_counts` and `wiring_of`."""
    # Where each agent reads from very many, only a few agents' links are in memory at once.
    pieces = 1 + len(indices) * degree // _LINKS_AT_ONCE
    distinct: list[list[tuple[list[int], int]]] = []
    by_key: dict[Hashable, int] = {}
    wiring_of: list[int] = []
    for key, into in rounds:
        if key not in by_key:
            wiring = [
                (_thinned(each, indices), len(each))
                for block in np.array_split(indices, min(pieces, len(indices)))
                for each in _by_reader(into(block), block)
            ]
            if wiring not in distinct:
                distinct.append(wiring)
            by_key[key] = distinct.index(wiring)
        wiring_of.append(by_key[key])
    wirings = [[sources for sources, _ in wiring] for wiring in distinct]
    return wirings, [[count for _, count in wiring] for wiring in distinct], wiring_of


def _by_reader(links: list[tuple[Ints, Ints]], block: Ints) -> list[Ints]:
    """For each agent of a sorted block, its sources in the order of their first link."""
    if not links:
        return [block[:0]] * len(block)
    readers, senders = (np.concatenate(column) for column in zip(*links, strict=True))
    ours = np.isin(readers, block)
    readers, senders = readers[ours].astype(np.int64), senders[ours]
    first = np.sort(np.unique(readers << 32 | senders, return_index=True)[1])
    order = first[np.argsort(readers[first], kind="stable")]
    return np.split(senders[order], np.searchsorted(readers[order], block[1:]))


def _thinned(sources: Ints, indices: Ints) -> list[int]:
    """Of too many sources: the first few, those that are drawn, and evenly spaced others."""
    if len(sources) <= MOST_DRAWN:
        return sources.tolist()
    kept = np.isin(sources, indices)
    kept[:_MOST_SINGLED_OUT] = kept[:: len(sources) // _SAMPLE] = True
    return sources[kept].tolist()
