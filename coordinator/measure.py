"""One call, measured from its recorded data: the true answer, and how close the agents came."""

from functools import cached_property

import numpy as np

from ..network.limits import Breach
from ..strategies.base import EXACT_TOLERANCE, Floats
from .attempt import Attempt, extremes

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


def _distance(low: Floats, high: Floats, target: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.maximum(high - target, target - low).max(axis=-1, initial=0.0)


class Measure:
    """Errors are the largest distance of any coordinate of any agent from the true answer."""

    def __init__(self, attempt: Attempt, tolerance: float | None) -> None:
        form = attempt.call.form
        self.attempt = attempt
        self.request = form.request if form else "mean"
        is_float32 = form is not None and form.itemsize == 4
        self.relative_tolerance = max(tolerance or EXACT_TOLERANCE, _FLOAT32_TOLERANCE * is_float32)
        digest = attempt.roster.digest
        self.results = [fact for fact in attempt.call.results.values() if fact.roster == digest]

    @cached_property
    def inputs(self) -> Floats:
        return self.attempt.inputs()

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
        """The largest starting position."""
        largest = float(np.fmax.reduce(np.abs(self.envelope[0]), None, initial=0.0))
        return min(largest * len(self.inputs), LARGEST) if self.request == "sum" else largest

    @property
    def tolerance(self) -> float:
        # The second term is the rounding of numbers too small to have full precision.
        return self.relative_tolerance * self.scale + 1e-320

    @cached_property
    def envelope(self) -> Floats:
        return self.attempt.envelope()

    @cached_property
    def spreads(self) -> Floats:
        """By round: the widest range of any coordinate."""
        with np.errstate(over="ignore", invalid="ignore"):
            return (self.envelope[:, 1] - self.envelope[:, 0]).max(axis=1, initial=0.0)

    @cached_property
    def errors(self) -> Floats:
        """By round; NaN if the answer is unknown."""
        if self.target is None:
            return np.full(len(self.envelope), np.nan)
        return _distance(self.envelope[:, 0], self.envelope[:, 1], self.target)

    @cached_property
    def max_error(self) -> float | None:
        """Of what the agents returned, or of where they stood if they returned nothing."""
        width, seats = self.attempt.call.width, self.attempt.roster.seats
        if self.target is None:
            return None
        last = {
            fact.node: fact.data
            for fact in self.results
            if len(fact.data) == len(seats[fact.node]) * width
        }
        stood: list[Floats] = [data.reshape(len(seats[node]), width) for node, data in last.items()]
        if not stood:
            latest = {int(i[0]): rows[-1] for i, _, rows in self.attempt.pieces() if len(rows)}
            stood = list(latest.values()) or [self.inputs]
        worst = float(np.max([_distance(*extremes(rows), self.target) for rows in stood]))
        return worst if worst <= LARGEST else LARGEST

    @property
    def agrees(self) -> bool:
        return self.max_error is not None and self.max_error <= self.tolerance

    @cached_property
    def rounds(self) -> int | None:
        """The first round from which every recorded position is within tolerance."""
        outside = np.flatnonzero(~(self.errors <= self.tolerance))
        first = int(outside[-1]) + 1 if len(outside) else 0
        if not self.agrees:
            return None
        if first < len(self.errors):
            return first
        # The one agent that finished was lost before it reported; the rest adopted its result.
        return max((fact.rounds for fact in self.results if fact.adopted), default=None)

    @property
    def breach(self) -> Breach | None:
        met = [f.failure.breach for f in self.results if f.failure and f.failure.breach]
        return min(met, key=lambda breach: (breach.round or 0, breach.agent or 0), default=None)
