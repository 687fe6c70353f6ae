"""One call, measured from its recorded data: the true answer, and how close the agents came."""

from functools import cached_property

import numpy as np

from ...network.protocol.budgets import LimitExceeded
from ...strategies.base import EXACT_TOLERANCE, Floats, Ints
from ..record.calls import AttemptRecord
from ..record.series import CallSeries, extremes, gap, largest_finite, spreads

_FLOAT32_TOLERANCE = 2e-6
LARGEST = float(np.finfo(float).max)


def true_answer(inputs: Floats, request: str) -> Floats:
    """Computed apart from any strategy, by pairwise sums that cannot overflow."""
    if request in ("min", "max"):
        return extremes(inputs)[request == "max"].astype(float)
    columns = np.ascontiguousarray(inputs.T, float)
    divisor = 1 if request == "sum" else len(inputs)
    with np.errstate(over="ignore", invalid="ignore"):
        answer = columns.sum(axis=1) / divisor
        if request != "sum" and not np.isfinite(answer).all():
            answer = np.clip((columns / divisor).sum(axis=1), -LARGEST, LARGEST)
    return answer


def side_by_side(values: Floats) -> Floats:
    """Calls as one call with all their coordinates: (calls, agents, width) to (agents, …)."""
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def _true_answers(series: CallSeries) -> Floats:
    answers = true_answer(side_by_side(series.inputs()), series.request)
    return answers.reshape(len(series.calls), series.width)


def _distance(low: Floats, high: Floats, target: Floats) -> Floats:
    return np.maximum(gap(high, target), gap(target, low)).max(axis=-1, initial=0.0)


def errors_by_round(series: CallSeries, envelope: Floats) -> Floats:
    """By call and round. NaN if the record lacks an input, or the call has no true answer."""
    if not (series.is_swarm_wide and series.has_all_inputs):
        return np.full(envelope.shape[:2], np.nan)
    return _distance(envelope[:, :, 0], envelope[:, :, 1], _true_answers(series)[:, None])


def _finite(size: float) -> float:
    """JSON has no infinity or NaN."""
    return size if size <= LARGEST else LARGEST


class Measure:
    """The accuracy of one attempt: its true answer, and the agents' errors.

    An error is the largest distance of any coordinate of any agent from the true answer.
    """

    def __init__(self, attempt: AttemptRecord, tolerance: float | None) -> None:
        first_input = attempt.call.first_input
        self.attempt = attempt
        self.request = attempt.request
        self.relative_tolerance = tolerance or EXACT_TOLERANCE
        if first_input is not None and first_input.itemsize == 4:
            self.relative_tolerance = max(self.relative_tolerance, _FLOAT32_TOLERANCE)
        self.results = attempt.returned

    @cached_property
    def inputs(self) -> Floats:
        return self.attempt.inputs()[0]

    @cached_property
    def target(self) -> Floats | None:
        """None if the record lacks an input."""
        if not self.attempt.call.inputs:
            return None
        answer = true_answer(self.inputs, self.request)
        return None if np.isnan(answer).any() else answer

    @property
    def mean(self) -> Floats | None:
        """The answer as callers see it."""
        if self.target is None or self.request != "weighted":
            return self.target
        return self.target[:-1] / self.target[-1] if self.target[-1] else None

    @cached_property
    def scale(self) -> float:
        """The largest starting position that is finite."""
        return float(self._scales(largest_finite(self.envelope[0])))

    def _scales(self, largest: Floats | float) -> Floats:
        terms = self.attempt.roster.size if self.request == "sum" else 1
        with np.errstate(over="ignore"):
            return np.minimum(np.multiply(largest, terms, dtype=float), LARGEST)

    @property
    def tolerance(self) -> float:
        return float(self._tolerances(self.scale))

    def _tolerances(self, scales: Floats | float) -> Floats:
        # Starts that are all zero give no scale, so it is taken as 1. The second term is the
        # rounding of numbers too small to have full precision.
        with np.errstate(over="ignore"):
            return self.relative_tolerance * np.where(scales, scales, 1.0) + 1e-320

    def doubtful_calls(self) -> Ints:
        """For a series of several calls: the rows of those that need a `Measure` of their own.

        The rest have every position on record, and end within the tolerance.
        """
        series, trajectories = self.attempt, self.attempt.trajectories()
        assert trajectories is not None
        ends = np.concatenate([series.results(), trajectories[:, -1]], axis=1)
        errors = _distance(*extremes(ends), _true_answers(series))
        largest = np.abs(trajectories[:, 0]).max(axis=(1, 2))
        is_close = errors <= self._tolerances(self._scales(largest))
        return np.flatnonzero(~(is_close & np.isfinite(trajectories).all(axis=(1, 2, 3))))

    @cached_property
    def envelope(self) -> Floats:
        return self.attempt.envelope()[0]

    @cached_property
    def spreads(self) -> Floats:
        """By round: the widest range of any coordinate."""
        return spreads(self.envelope)

    @cached_property
    def errors(self) -> Floats:
        """By round; NaN if the answer is unknown."""
        if self.target is None:
            return np.full(len(self.envelope), np.nan)
        return _distance(self.envelope[:, 0], self.envelope[:, 1], self.target)

    @cached_property
    def _reached(self) -> list[Floats]:
        """What the agents returned, or their last positions if they returned nothing, in pieces."""
        if returned := [part.values[0] for part in self.attempt.result_parts()]:
            return returned
        latest = {
            int(part.indices[0]): part.values[0, -1]
            for part in self.attempt.positions()
            if part.values.shape[1]
        }
        return list(latest.values()) or [self.inputs]

    @cached_property
    def _last_extremes(self) -> tuple[Floats, Floats]:
        lows, highs = zip(*map(extremes, self._reached), strict=True)
        return np.min(lows, axis=0).astype(float), np.max(highs, axis=0).astype(float)

    @cached_property
    def max_error(self) -> float | None:
        """At the end."""
        if self.target is None:
            return None
        return _finite(float(_distance(*self._last_extremes, self.target)))

    @cached_property
    def spread(self) -> float | None:
        """At the end: the widest gap between two agents, in any coordinate."""
        if not self.attempt.call.inputs:
            return None
        low, high = self._last_extremes
        return _finite(float(gap(high, low).max(initial=0.0)))

    @cached_property
    def bias(self) -> Floats | None:
        """At the end: the agents' mean minus the true answer. None if either is not finite."""
        if (mean := self.mean) is None or self.diverged is not None:
            return None
        pieces = self._reached
        theirs = true_answer(pieces[0] if len(pieces) == 1 else np.concatenate(pieces), "mean")
        with np.errstate(all="ignore"):
            bias = (theirs[:-1] / theirs[-1] if self.request == "weighted" else theirs) - mean
        return bias if np.isfinite(bias).all() else None

    @property
    def agreed(self) -> bool:
        """Whether the agents returned results within the tolerance of each other."""
        is_narrow = self.spread is not None and self.spread <= self.tolerance
        return bool(self.results) and (self.is_accurate or (is_narrow and self.diverged is None))

    @cached_property
    def diverged(self) -> int | None:
        """The first round in which a position overflowed, if the agents ended that way."""
        if self.max_error != LARGEST or self.request in ("sum", "min", "max"):
            return None
        spans = [*self.attempt.summaries()]
        spans += [(part.first, part.values[0]) for part in self.attempt.positions()]
        overflows = [
            first + np.flatnonzero(~np.isfinite(values).all(axis=(1, 2))) for first, values in spans
        ]
        return min((int(rounds[0]) for rounds in overflows if len(rounds)), default=None)

    @property
    def is_accurate(self) -> bool:
        return self.max_error is not None and self.max_error <= self.tolerance

    @cached_property
    def rounds(self) -> int | None:
        """The first round from which every recorded position is within tolerance."""
        outside = np.flatnonzero(~(self.errors <= self.tolerance))
        first = int(outside[-1]) + 1 if len(outside) else 0
        if not self.is_accurate:
            return None
        if first < len(self.errors):
            return first
        # The one agent that finished was lost before it reported; the rest adopted its result.
        return max((event.rounds for event in self.results if event.adopted), default=None)

    @property
    def breach(self) -> LimitExceeded | None:
        hit = [f.failure.breach for f in self.results if f.failure and f.failure.breach]
        return min(hit, key=lambda breach: (breach.round or 0, breach.agent or 0), default=None)
