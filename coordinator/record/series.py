"""The one model of a call, whichever tables it was recorded in.

A call takes one or more rounds. Each agent passes an input, has a position after each round, sends
and receives messages, and returns a result. A mix or an exchange is a call of one round.

A program makes thousands of calls that differ only in their values, so the model is a *series* of
such calls under one roster, and its arrays have a first axis with a row for each call. A subclass
only says where its tables keep the parts below. Checks, tables and plots are written against
`CallSeries`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...network.protocol.messages import Failure
from ...strategies.base import Floats, Ints, Strategy
from .roster import RosterRecord

Side = Literal["sent", "received"]
SIDES: tuple[Side, Side] = ("sent", "received")
_MOST_VALUES = 1 << 31


class DamagedError(InputError):
    """The events contradict each other."""


class Values(NamedTuple):
    """What the agents at `indices` held in the calls at `rows`: (calls, agents, width)."""

    rows: Ints
    indices: Ints
    values: Floats


class RoundValues(NamedTuple):
    """Like `Values`, after each round from `first`: (calls, rounds, agents, width)."""

    rows: Ints
    indices: Ints
    first: int
    values: Floats


class Finish(NamedTuple):
    """How a node came out of the calls at `rows`."""

    rows: Ints
    node: str
    rounds: int
    adopted: bool
    """It took the result from an agent that had finished."""
    is_whole: bool
    """It took every round itself, and heard all its neighbours."""


class Traffic(NamedTuple):
    """Data messages as a node counted them, the same in each of `rounds` rounds from `first`.

    Round 1 is the first. The same messages went in each of the calls at `rows`.
    """

    rows: Ints
    node: str
    first: int
    rounds: int
    senders: Ints
    receivers: Ints
    sizes: Ints


class Sent(NamedTuple):
    """Data messages and their bytes. Calls in which the same were sent are of one *kind*."""

    kinds: Ints
    """By call."""
    totals: Ints
    """(kinds, 2, agents): the messages, and the bytes."""


class Weights(NamedTuple):
    """The terms by which a node's agents made their results in the calls at `rows`."""

    rows: Ints
    indices: Ints
    readers: Ints
    sources: Ints
    values: Floats
    absent: NDArray[np.bool_]
    """By call and term: whether the source's input did not come."""


class CallSeries(ABC):
    """Calls of one request and shape under one roster. NaN is where the record has nothing."""

    roster: RosterRecord
    is_swarm_wide: bool
    """Whether all agents are to end with one result, as they are not in a mix or an exchange."""
    stream: str = ""
    """The name that the program gave to the variable, if any."""

    @property
    @abstractmethod
    def calls(self) -> Ints:
        """The number of each row's call, in order."""

    @property
    @abstractmethod
    def request(self) -> str: ...

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Of the value that an agent passed."""

    @property
    @abstractmethod
    def rounds(self) -> int:
        """The last round that any agent took."""

    @abstractmethod
    def only(self, call: int) -> "CallSeries":
        """One of its calls, as a series."""

    @abstractmethod
    def input_parts(self) -> Iterable[Values]: ...

    @abstractmethod
    def result_parts(self) -> Iterable[Values]: ...

    @abstractmethod
    def positions(self) -> Iterable[RoundValues]:
        """Round 0 is the start."""

    @abstractmethod
    def finishes(self) -> Iterable[Finish]: ...

    @abstractmethod
    def failures(self) -> Iterable[tuple[int, Failure]]:
        """Each call that gave an error in place of a result, once for each node that says so."""

    @abstractmethod
    def traffic(self, side: Side) -> Iterable[Traffic]:
        """As counted by the senders, or by the receivers."""

    @abstractmethod
    def wiring(self, strategy: Strategy, rounds: int) -> Ints:
        """For each call and each of its first rounds, which of the strategy's wirings is due."""

    @abstractmethod
    def links(self, strategy: Strategy, wiring: int) -> tuple[Ints, Ints]:
        """The senders and receivers of the messages in one of those wirings."""

    def weights(self) -> Iterable[Weights]:
        """Only a mix or an exchange records these."""
        return ()

    def silent(self) -> NDArray[np.bool_]:
        """By call and index: whether the agent passed None to an exchange."""
        return np.broadcast_to(False, (len(self.calls), self.roster.size))

    def summaries(self) -> Iterable[tuple[int, Floats]]:
        """In place of positions: from a first round on, some rounds of the `envelope`."""
        return ()

    @property
    def width(self) -> int:
        """The numbers in a position. For a weighted mean: weight × value, and then the weight."""
        return prod(self.shape) + int(self.request == "weighted")

    @property
    def is_summary(self) -> bool:
        return any(True for _ in self.summaries())

    @property
    def has_all_inputs(self) -> bool:
        given = sum(len(part.rows) * len(part.indices) for part in self.input_parts())
        return given >= len(self.calls) * self.roster.size

    def gather(self, parts: Iterable[Values]) -> Floats:
        """(calls, agents, width)."""
        parts, shape = list(parts), (len(self.calls), self.roster.size, self.width)
        if not parts:
            return np.broadcast_to(np.nan, shape)
        if len(parts) == 1 and parts[0].values.shape == shape:
            return parts[0].values
        values = nans(*shape)
        for rows, indices, some in parts:
            if len(rows) == len(values):  # A slice is quicker than a list of all rows.
                values[:, indices] = some
            else:
                values[rows[:, None], indices] = some
        return values

    def inputs(self) -> Floats:
        return self.gather(self.input_parts())

    def results(self) -> Floats:
        return self.gather(self.result_parts())

    def finishers(self) -> Ints:
        """By call: how many agents returned."""
        counts = np.zeros(len(self.calls), int)
        for finish in self.finishes():
            counts[finish.rows] += len(self.roster.indices[finish.node])
        return counts

    def known_positions(self) -> Iterator[RoundValues]:
        """`positions`, and for a summary the first and the last, which it also keeps."""
        yield from self.positions()
        if self.is_summary:
            rows, everyone = np.arange(len(self.calls)), np.arange(self.roster.size)
            for t, values in {self.rounds: self.results(), 0: self.inputs()}.items():
                yield RoundValues(rows, everyone, t, values[:, None])

    def envelope(self) -> Floats:
        """(calls, rounds + 1, 2, width): each coordinate's lowest and highest recorded value."""
        bounds = nans(len(self.calls), self.rounds + 1, 2, self.width)
        for first, summary in self.summaries():
            bounds[:, first : first + len(summary)] = summary
        lows, highs = bounds[:, :, 0], bounds[:, :, 1]
        for rows, _, first, values in self.positions():
            calls = slice(None) if len(rows) == len(bounds) else rows
            place = calls, slice(first, first + values.shape[1])
            low, high = extremes(values)
            lows[place], highs[place] = np.fmin(lows[place], low), np.fmax(highs[place], high)
        return bounds

    def sent_by_kind(self, until: int | None = None) -> Sent:
        """In all rounds, or in the first few."""
        parts = list(self.traffic("sent"))
        # Calls are told apart by the sum of a 64-bit hash of each part that they have.
        marks = np.zeros(len(self.calls), np.int64)
        for some in parts if len(marks) > 1 else ():
            content = some.first, some.rounds, some.senders.tobytes(), some.sizes.tobytes()
            marks[some.rows] += hash(content)
        _, examples, kinds = np.unique(marks, return_index=True, return_inverse=True)
        is_example = np.zeros(len(marks), bool)
        is_example[examples] = True
        totals = np.zeros((len(examples), 2, self.roster.size), np.int64)
        for some in parts:
            rounds = some.rounds
            if until is not None:
                rounds = min(rounds, max(0, until + 1 - some.first))
            for kind in kinds[some.rows[is_example[some.rows]]]:
                np.add.at(totals[kind, 0], some.senders, rounds)
                np.add.at(totals[kind, 1], some.senders, some.sizes.astype(np.int64) * rounds)
        return Sent(kinds, totals)

    def sent(self, until: int | None = None) -> tuple[Ints, Ints]:
        """Data messages and their bytes, by call and index."""
        kinds, totals = self.sent_by_kind(until)
        return totals[kinds, 0], totals[kinds, 1]

    def sent_by_call(self) -> Ints:
        """(calls, 2): the whole swarm's data messages and their bytes."""
        kinds, totals = self.sent_by_kind()
        return totals.sum(axis=2)[kinds]

    def received(self) -> int:
        """All data messages, as their receivers counted them."""
        parts = self.traffic("received")
        return sum(len(some.rows) * some.rounds * len(some.senders) for some in parts)


def nans(*shape: int) -> Floats:
    if prod(shape) > _MOST_VALUES:
        raise DamagedError(f"the record calls for an array of shape {shape}, too large to open")
    return np.full(shape, np.nan)


def extremes(values: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest values over the agents, which are the second axis from the end."""
    if 1 < values.shape[-1] <= 8 and values.shape[-2] > 1000:
        # NumPy is slow to reduce over a long axis when the last one is short.
        columns = [values[..., column] for column in range(values.shape[-1])]
        lows = np.stack([column.min(-1) for column in columns], -1)
        highs = np.stack([column.max(-1) for column in columns], -1)
        return lows, highs
    return values.min(-2), values.max(-2)


def gap(high: Floats, low: Floats) -> Floats:
    """high − low, but 0 between equal infinities, which a min, max or exchange may hold."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(high == low, 0.0, high - low)


def largest_finite(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))


def spreads(values: Floats) -> Floats:
    """The widest gap between two recorded agents in any coordinate, for (…, agents, width)."""
    return gap(np.fmax.reduce(values, -2), np.fmin.reduce(values, -2)).max(axis=-1, initial=0.0)


def disagreement(values: Floats) -> Floats:
    """`spreads`, but NaN where the record has a value for only one of several agents, or none."""
    known = (~np.isnan(values[..., :1])).sum(axis=(-2, -1))
    return np.where(known < min(2, values.shape[-2]), np.nan, spreads(values))
