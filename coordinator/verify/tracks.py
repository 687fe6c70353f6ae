"""Each agent's value from call to call, in a run of many calls.

A loop often passes several variables in turn, such as an iterate and a gradient. Drawn as one
series they would zigzag, so each becomes a track of its own. Those that the program did not name
as streams are told apart by their values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...strategies.base import Floats, Ints
from ...wording import visible
from ..record.roster import RosterRecord
from ..record.series import CallSeries, disagreement
from .lineage import Lineage

_MOST_IN_TURN, _FEWEST_TURNS, _COORDINATES_COMPARED = 4, 4, 64


class Stretch(NamedTuple):
    """Some calls under one roster, and what the agents passed: (calls, agents, width)."""

    roster: RosterRecord
    calls: Ints
    values: Floats


@dataclass(frozen=True)
class Track:
    """The calls that seem to pass one variable."""

    request: str
    stream: str
    stretches: list[Stretch]

    @cached_property
    def calls(self) -> Ints:
        return np.concatenate([stretch.calls for stretch in self.stretches])

    @cached_property
    def spreads(self) -> Floats:
        """By call: the widest gap between the values of two agents, in any coordinate."""
        return np.concatenate([disagreement(stretch.values) for stretch in self.stretches])

    @property
    def label(self) -> str:
        """Such as "mix, calls 2, 4, 6 …", or for a stream "mix of x, calls 2, 4, 6 …"."""
        name = "average" if self.request in ("mean", "weighted") else self.request
        if self.stream:
            name += f" of {visible(self.stream)}"
        if len(self.calls) == 1:
            return f"{name}, call {self.calls[0]}"
        first = ", ".join(map(str, self.calls[:3].tolist()))
        return f"{name}, calls {first} …" if len(self.calls) > 3 else f"{name}, calls {first}"


def tracks(lineage: Lineage, every: Sequence[CallSeries]) -> list[Track]:
    """Of the calls that were finished along the main chain of rosters, in order of first call."""
    kinds: dict[tuple[str, str, tuple[int, ...]], dict[RosterRecord, list[Stretch]]] = {}
    for series in every:
        if lineage.is_main(series.roster) and (stretch := _passed(series)):
            kind = kinds.setdefault((series.request, series.stream, series.shape), {})
            kind.setdefault(series.roster, []).append(stretch)
    found: list[Track] = []
    for (request, stream, _), by_roster in kinds.items():
        stretches = [
            _joined(by_roster[roster]) for roster in lineage.rosters if roster in by_roster
        ]
        found += [Track(request, stream, each) for each in _split(stretches, is_named=bool(stream))]
    return sorted(found, key=lambda track: track.calls[0])


def _passed(series: CallSeries) -> Stretch | None:
    is_finished = series.finishers() > 0
    if not (is_finished.any() and any(series.input_parts())):
        return None
    values = series.inputs() if is_finished.all() else series.inputs()[is_finished]
    if series.request == "weighted":  # agents pass weight × value, and then the weight
        with np.errstate(all="ignore"):
            values = values[..., :-1] / values[..., -1:]
    return Stretch(series.roster, series.calls[is_finished], values)


def _joined(stretches: list[Stretch]) -> Stretch:
    """Stretches of one roster as one."""
    if len(stretches) == 1:
        return stretches[0]
    calls = np.concatenate([stretch.calls for stretch in stretches])
    values = np.concatenate([stretch.values for stretch in stretches])
    order = np.argsort(calls, kind="stable")
    return Stretch(stretches[0].roster, calls[order], values[order])


def _split(stretches: list[Stretch], *, is_named: bool) -> Iterator[list[Stretch]]:
    """The stretches of each variable that takes turns in these."""
    period = 1 if is_named else _period(np.concatenate([_means(each.values) for each in stretches]))
    for turn in range(period):
        ours: list[Stretch] = []
        before = 0
        for roster, calls, values in stretches:
            rows = slice((turn - before) % period, None, period)
            if len(calls[rows]):
                ours.append(Stretch(roster, calls[rows], values[rows]))
            before += len(calls)
        yield ours


def _means(values: Floats) -> Floats:
    some = values[..., :_COORDINATES_COMPARED]
    with np.errstate(all="ignore"):
        return np.nansum(some, axis=1) / (~np.isnan(some)).sum(axis=1)


def _period(means: Floats) -> int:
    """How many variables take turns: p, if the swarm's mean is far closer to that p calls ago.

    The mean hardly moves in a mix, even where the agents themselves oscillate.
    """

    def jump(lag: int) -> float:
        with np.errstate(all="ignore"):
            return float(np.median(np.nan_to_num(abs(means[lag:] - means[:-lag])).sum(axis=1)))

    best, rounding = 1, 1e-5 * float(np.fmax.reduce(abs(means), None, initial=0.0))
    for period in range(2, min(_MOST_IN_TURN, len(means) // _FEWEST_TURNS) + 1):
        if jump(period) + rounding < jump(best) / 3:
            best = period
    return best
