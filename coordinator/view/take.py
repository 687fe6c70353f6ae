"""One call under one roster, cut down to what a page or a figure can draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...strategies.base import Floats, Ints, Strategy
from ...wording import visible
from ..accounts import traffic
from ..attempt import Attempt
from ..measure import Measure
from ..reach import reach
from ..record import Record
from ..verdict import Verdict
from .spending import Spending, spending
from .story import fates

MOST_DRAWN = 256
"""A larger swarm is drawn as the envelope of all, and a sample."""
_SAMPLE, _MOST_SINGLED_OUT = 120, 12
_MOST_ROUNDS, _FIRST_ROUNDS = 120, 40
_MOST_COORDINATES = 6


@dataclass(frozen=True)
class Heard:
    """By round: of how many starting positions. NaN where that was not worked out."""

    fewest: Floats
    most: Floats
    bound: list[int]
    followed: int


@dataclass(frozen=True)
class Take:
    """Arrays run over `rounds` along their last axis, and over `indices` along the one before.

    Only `indices` are a sample: envelopes, errors and totals cover every agent.
    """

    key: str
    call: int
    roster: int
    """Its number in this run, from 1."""
    size: int
    rounds: Ints
    planned: int | None
    """The rounds that the strategy takes, if it ends."""
    indices: Ints
    names: list[str]
    fates: list[str]
    coordinates: list[str]
    width: int
    positions: Floats
    """(coordinates, indices, rounds). NaN where the record has none."""
    is_summary: bool
    low: Floats
    high: Floats
    reported: Ints
    goal: str
    target: Floats | None
    errors: Floats
    spreads: Floats
    tolerance: float
    bound: int | None
    agreed: int | None
    wirings: list[list[list[int]]]
    """For each distinct wiring and each of `indices`: whom it reads from."""
    wiring_of: list[int]
    """By round: the wiring that led to it. Round 0 has that of round 1."""
    spending: Spending
    heard: Heard


def make_take(verdict: Verdict, attempt: Attempt, names: list[str], *, is_over: bool) -> Take:
    record, roster = verdict.record, attempt.roster
    measure, strategy = verdict.measure(attempt), verdict.strategy(roster.size)
    rounds, fate = _kept_rounds(attempt.rounds), fates(record, attempt, is_over=is_over)
    breach = measure.breach
    if breach and breach.agent is not None and 0 <= breach.agent < roster.size:
        fate = {breach.agent: "limit"} | fate
    indices = _sample(measure, list(fate))
    coordinates = coordinate_names(record, attempt, _MOST_COORDINATES)
    positions, reported = _positions(measure, rounds, indices, len(coordinates))
    envelope = measure.envelope[rounds][..., : len(coordinates)]
    wirings, wiring_of = _wirings(record, attempt, strategy, rounds, indices)
    return Take(
        key=f"{attempt.call.number}/{roster.digest}",
        call=attempt.call.number,
        roster=1 + [each.digest for each in record.rosters].index(roster.digest),
        size=roster.size,
        rounds=rounds,
        planned=strategy and strategy.finite_rounds,
        indices=indices,
        names=[visible(names[int(index)]) for index in indices],
        fates=[fate.get(index, "") for index in indices.tolist()],
        coordinates=coordinates,
        width=attempt.call.width,
        positions=positions,
        is_summary=bool(attempt.spanned),
        low=envelope[:, 0].T,
        high=envelope[:, 1].T,
        reported=reported,
        goal=measure.request.replace("weighted", "mean"),
        target=None if measure.target is None else measure.target[: len(coordinates)],
        errors=measure.errors[rounds],
        spreads=measure.spreads[rounds],
        tolerance=measure.tolerance,
        bound=strategy and strategy.lower_bound,
        agreed=measure.rounds if measure.results else None,
        wirings=wirings,
        wiring_of=wiring_of,
        spending=spending(verdict, measure, strategy, rounds, indices),
        heard=_heard(record, attempt, rounds),
    )


def coordinate_names(record: Record, attempt: Attempt, most: int | None = None) -> list[str]:
    """The input file's column names, or else x0, x1 and so on."""
    form, width = attempt.call.form, attempt.call.width
    is_weighted = form is not None and form.request == "weighted"
    given, count = record.header.columns or (), width - is_weighted
    names = [
        visible(given[c]) if len(given) == count else f"x{c}"
        for c in range(min(count, most or count))
    ]
    # Agents average weight × value and the weight, and divide at the end.
    return [*(f"weighted_{name}" for name in names), "weight"][:most] if is_weighted else names


def _kept_rounds(last: int) -> Ints:
    """A long run keeps its first rounds, where most happens, and thins out the rest."""
    if last < _MOST_ROUNDS:
        return np.arange(last + 1)
    rest = np.geomspace(_FIRST_ROUNDS, last, _MOST_ROUNDS - _FIRST_ROUNDS)
    return np.union1d(np.arange(_FIRST_ROUNDS), rest.round().astype(int))


def _sample(measure: Measure, singled_out: list[int]) -> Ints:
    size = measure.attempt.roster.size
    if size <= MOST_DRAWN:
        return np.arange(size)
    spaced = np.linspace(0, size, _SAMPLE, endpoint=False).astype(int)
    return np.union1d(spaced, np.array(singled_out[:_MOST_SINGLED_OUT], int))


def _positions(measure: Measure, rounds: Ints, indices: Ints, width: int) -> tuple[Floats, Ints]:
    """The sample's positions, and how many agents of the whole swarm reported each round."""
    attempt = measure.attempt
    positions = np.full((len(rounds), len(indices), width), np.nan)
    reported = np.zeros(len(rounds), int)
    if attempt.spanned:
        positions[-1] = attempt.results()[indices, :width]
        positions[0] = measure.inputs[indices, :width]
        reported[:] = attempt.roster.size
    place = np.full(attempt.roster.size, -1, np.int32)
    place[indices] = np.arange(len(indices))
    for seats, first, rows in attempt.pieces():
        times = np.flatnonzero((first <= rounds) & (rounds < first + len(rows)))
        ours = np.flatnonzero(place[seats] >= 0)
        some = rows[(rounds[times] - first)[:, None], ours, :width]
        positions[times[:, None], place[seats[ours]]] = some
        reported[times] += len(seats)
    return positions.T, reported


def _wirings(
    record: Record, attempt: Attempt, strategy: Strategy | None, rounds: Ints, indices: Ints
) -> tuple[list[list[list[int]]], list[int]]:
    """From the strategy; or from the recorded messages, for a user's class that is not at hand."""
    sent = [] if strategy else list(traffic(record, attempt, "sent"))
    wirings: list[list[list[int]]] = []
    wiring_of: list[int] = []
    for t in np.maximum(rounds, 1).tolist():
        if strategy is None:
            links = [(s.receivers, s.senders) for s in sent if s.first <= t < s.first + s.rounds]
        elif strategy.finite_rounds == 0:
            links = []
        else:
            links = [(read.readers, read.sources) for read in strategy.reads(indices, t - 1)]
        wiring = _by_reader(links, indices)
        if wiring not in wirings:
            wirings.append(wiring)
        wiring_of.append(wirings.index(wiring))
    return wirings, wiring_of


def _by_reader(links: list[tuple[Ints, Ints]], indices: Ints) -> list[list[int]]:
    sources: dict[int, dict[int, None]] = {index: {} for index in indices.tolist()}
    if links:
        readers, senders = (np.concatenate(column) for column in zip(*links, strict=True))
        ours = np.isin(readers, indices)
        for reader, sender in zip(readers[ours].tolist(), senders[ours].tolist(), strict=True):
            sources[reader][sender] = None
    return [list(each) for each in sources.values()]


def _heard(record: Record, attempt: Attempt, rounds: Ints) -> Heard:
    if not attempt.rounds:  # the strategy may not even run on this roster
        return Heard(np.ones(1), np.ones(1), [1], attempt.roster.size)
    counts = reach(record, attempt)
    rows: list[Any] = [counts.at(t) for t in rounds.tolist()]
    return Heard(
        fewest=np.array([np.nan if row is None else row.min() for row in rows], float),
        most=np.array([np.nan if row is None else row.max() for row in rows], float),
        bound=[counts.bound_at(t) for t in rounds.tolist()],
        followed=len(counts.indices),
    )
