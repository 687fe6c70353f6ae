"""The plot of one swarm-wide call under one roster, round by round."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....strategies.base import Floats, Ints, Strategy
from ...record.calls import AttemptRecord
from ...record.model import Record
from ...verify.reach import reach
from ...verify.verdict import Verdict
from .plot import (
    MOST_COORDINATES,
    AttemptPlotData,
    Course,
    DrawnLinks,
    Heard,
    coordinate_names,
    direct_links,
    listed_links,
    plot_data,
    strategy_links,
)
from .presence import Presence
from .timeline import statuses
from .traffic_series import limits_of_attempt, sent_by_round

_MOST_ROUNDS, _FIRST_ROUNDS, _EVEN_ROUNDS = 120, 40, 35


def attempt_plot(
    verdict: Verdict, attempt: AttemptRecord, names: list[str], presence: Presence
) -> AttemptPlotData:
    record, roster, measure = verdict.record, attempt.roster, verdict.measure(attempt)
    strategy = None if attempt.scatters else verdict.strategy(roster)
    rounds = _kept_rounds(max(0, presence.last_round(attempt)))
    status, breach = statuses(verdict, attempt, is_over=presence.is_over), measure.breach
    if breach and breach.agent is not None and 0 <= breach.agent < roster.size:
        status = {breach.agent: "limit"} | status
    if verdict.last and verdict.last.attempt is attempt:
        breach = verdict.breach
    direct = None if attempt.call.number else direct_links(record, roster)
    course = Course(
        key=f"{attempt.call.number}/{roster.digest}",
        call=attempt.call.number,
        roster=roster,
        names=names,
        statuses=status,
        coordinates=coordinate_names(record, attempt.width, attempt.request, MOST_COORDINATES),
        unit="round",
        times=rounds,
        values=_values(attempt, rounds),
        envelope=measure.envelope[rounds],
        links=[direct] if direct else _links(attempt, strategy, rounds),
        degree=strategy.degree if strategy else 0,
        sent=sent_by_round(attempt, rounds),
        limits=limits_of_attempt(verdict, attempt, strategy, breach),
    )
    plot = plot_data(record, course)
    adopted = (result for result in measure.results if result.adopted and not result.failure)
    adopters = [index for result in adopted for index in roster.indices[result.node].tolist()]
    refused = None
    if breach and breach.limit == "max_messages" and breach.round and breach.needed:
        refused = breach.round, breach.needed
    allowed = verdict.setup and verdict.setup.limits.max_messages
    return replace(
        plot,
        reported=np.full(len(rounds), roster.size) if attempt.is_summary else plot.reported,
        errors=measure.errors[rounds],
        traffic=replace(plot.traffic, allowed=allowed, refused=refused),
        planned=strategy and strategy.finite_rounds,
        is_summary=attempt.is_summary,
        goal=attempt.request.replace("weighted", "mean"),
        target=None if measure.target is None else measure.target[: len(plot.coordinates)],
        tolerance=measure.tolerance,
        bound=strategy and strategy.lower_bound,
        agreed=measure.rounds if measure.results else None,
        heard=_heard(record, attempt, rounds),
        adopters=np.flatnonzero(np.isin(plot.indices, adopters)).tolist(),
    )


def _kept_rounds(last: int) -> Ints:
    """A long run keeps its first rounds, where most happens, and enough for either axis."""
    if last < _MOST_ROUNDS:
        return np.arange(last + 1)
    rest = np.geomspace(_FIRST_ROUNDS, last, _MOST_ROUNDS - _FIRST_ROUNDS - _EVEN_ROUNDS)
    rest = np.append(rest, np.linspace(0, last, _EVEN_ROUNDS))
    return np.union1d(np.arange(_FIRST_ROUNDS), rest.round().astype(int))


def _values(attempt: AttemptRecord, rounds: Ints) -> Iterator[tuple[int, Ints, Floats]]:
    for _, indices, first, (values,) in attempt.known_positions():
        for place in np.flatnonzero((first <= rounds) & (rounds < first + len(values))).tolist():
            yield place, indices, values[rounds[place] - first]


def _links(attempt: AttemptRecord, strategy: Strategy | None, rounds: Ints) -> Iterator[DrawnLinks]:
    """From the strategy; or from the recorded messages, for a user's class that is not at hand."""
    sent = [] if strategy else list(attempt.traffic("sent"))
    for t in np.maximum(rounds, 1).tolist():
        now = [(s.receivers, s.senders) for s in sent if s.first <= t < s.first + s.rounds]
        yield strategy_links(strategy, t - 1) if strategy else listed_links(now)


def _heard(record: Record, attempt: AttemptRecord, rounds: Ints) -> Heard:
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
