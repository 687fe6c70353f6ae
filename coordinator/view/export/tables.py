"""A record as tidy tables: one observation a row, as columns that pandas takes directly.

Each table of calls is one function of a series of them, listed in `_TABLES`.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ....strategies.base import Floats, Ints
from ....strategies.coo import distinct
from ....wording import option_name
from ...record.calls import AttemptRecord
from ...record.roster import RosterRecord
from ...record.series import SIDES, CallSeries, Weights, disagreement, spreads
from ...record.steps import StepSeries
from ...verify.accuracy import errors_by_round
from ...verify.reach import reach
from ...verify.verdict import Verdict
from ..model.plot import coordinate_names
from .log import cells_of_log, log_table
from .traffic import control_table, direct_ledger, traffic_table

Table = dict[str, NDArray[Any]]
"""Columns of equal length. Text is held as Python strings."""
MOST_CELLS = 300_000_000


class _Grid:
    """Numbers each cell of a grid, so that rows of a table sort and merge by one key.

    The grid's axes are a series' calls, and then those whose sizes are given.
    """

    def __init__(self, series: CallSeries, *sizes: int) -> None:
        self._shape = len(series.calls), *sizes

    def keys(self, *places: Ints) -> Ints:
        """Of the places along each axis, which are broadcast together."""
        return np.ravel_multi_index(places, self._shape).ravel()

    def places(self, keys: Ints) -> tuple[Ints, ...]:
        return np.unravel_index(keys, self._shape)


def _joined(parts: Iterable[Ints]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _agents(verdict: Verdict, series: CallSeries, indices: Ints, role: str = "") -> Table:
    names = np.array(verdict.record.names(series.roster), object)[indices]
    return {role: indices, f"{role}_name": names} if role else {"agent": indices, "name": names}


def _coordinates(verdict: Verdict, series: CallSeries, values: Floats) -> Table:
    """Under the input file's column names, unless one would hide another column."""
    names = coordinate_names(verdict.record, series.width, series.request)
    taken = {"", "call", "roster", "stream", "round", "agent", "name", "adopted"}
    if len(set(names) - taken) < len(names):
        names = [f"x{c}_{name}" for c, name in enumerate(names)]
    return dict(zip(names, values.T, strict=True))


def _positions(verdict: Verdict, series: CallSeries) -> Table:
    grid = _Grid(series, series.rounds + 1, series.roster.size)
    keys: list[Ints] = []
    values: list[Floats] = [np.empty((0, series.width))]
    for rows, indices, first, some in series.known_positions():
        rounds = np.arange(first, first + int(some.shape[1]))
        keys.append(grid.keys(rows[:, None, None], rounds[:, None], indices))
        values.append(some.reshape(len(keys[-1]), series.width))
    order = np.argsort(every := _joined(keys), kind="stable")
    rows, rounds, agents = grid.places(every[order])
    if (is_silent := series.silent()[rows, agents]).any():
        order, rows, rounds, agents = (each[~is_silent] for each in (order, rows, rounds, agents))
    table = {"call": series.calls[rows], "round": rounds} | _agents(verdict, series, agents)
    return table | _coordinates(verdict, series, np.concatenate(values)[order])


def _results(verdict: Verdict, series: CallSeries) -> Table:
    shape = len(series.calls), series.roster.size
    rounds, adopted = np.full(shape, -1), np.zeros(shape, bool)
    for finish in series.finishes():
        place = finish.rows[:, None], series.roster.indices[finish.node]
        rounds[place], adopted[place] = finish.rounds, finish.adopted
    rows, agents = np.nonzero(rounds >= 0)
    table = {"call": series.calls[rows], "round": rounds[rows, agents]}
    table |= _agents(verdict, series, agents) | {"adopted": adopted[rows, agents]}
    return table | _coordinates(verdict, series, series.results()[rows, agents])


def _rounds(verdict: Verdict, series: CallSeries) -> Table:
    # Messages can be sent for a round that nobody lived to take, so there is room for one more.
    shape = len(series.calls), series.rounds + 2
    messages, sizes = np.zeros((2, *shape), np.int64)
    for some in series.traffic("sent"):
        place = some.rows, slice(some.first, some.first + some.rounds)
        messages[place] += len(some.senders)
        sizes[place] += some.sizes.sum(dtype=np.int64)
    envelope, (spread, error) = series.envelope(), np.full((2, *shape), np.nan)
    spread[:, :-1], error[:, :-1] = spreads(envelope), errors_by_round(series, envelope)
    if isinstance(series, StepSeries):
        spread[:, 0], spread[:, 1] = disagreement(series.inputs()), disagreement(series.results())
    is_kept = np.ones(shape, bool)
    is_kept[:, -1] = messages[:, -1] > 0
    rows, rounds = np.nonzero(is_kept)
    columns = {"spread": spread, "max_error": error, "sent": messages, "sent_bytes": sizes}
    table = {"call": series.calls[rows], "round": rounds}
    return table | {title: column[is_kept] for title, column in columns.items()}


def _ledger(verdict: Verdict, series: CallSeries) -> Table:
    traffic = {side: list(series.traffic(side)) for side in SIDES}
    ends = (some.first + some.rounds for parts in traffic.values() for some in parts)
    grid = _Grid(series, max(ends, default=1), series.roster.size, series.roster.size)
    keys: dict[str, Ints] = {}
    for side, parts in traffic.items():
        each: list[Ints] = []
        for some in parts:
            rounds = np.arange(some.first, some.first + some.rounds)[:, None]
            each.append(grid.keys(some.rows[:, None, None], rounds, some.senders, some.receivers))
        keys[side] = _joined(each)
    links = distinct(*keys.values())
    rows, rounds, senders, receivers = grid.places(links)
    table: Table = {"call": series.calls[rows], "round": rounds}
    table |= _agents(verdict, series, senders, "sender")
    table |= _agents(verdict, series, receivers, "receiver")
    for side, parts in traffic.items():
        places = links.searchsorted(keys[side])
        sizes = _joined(np.tile(some.sizes, len(some.rows) * some.rounds) for some in parts)
        table[side] = np.bincount(places, minlength=len(links))
        table[f"{side}_bytes"] = np.bincount(places, sizes, len(links)).astype(np.int64)
    return table


def _reach(verdict: Verdict, series: CallSeries) -> Table:
    assert isinstance(series, AttemptRecord)
    counts = reach(verdict.record, series)
    shape = len(series.calls), *counts.heard.shape
    rows, rounds, followed = np.indices(shape).reshape(3, -1)
    table = {"call": series.calls[rows], "round": rounds}
    table |= _agents(verdict, series, counts.indices[followed])
    return table | {"heard_of": counts.heard[rounds, followed], "bound": counts.bound[rounds]}


def _calls(verdict: Verdict, series: CallSeries) -> Table:
    count, (messages, sizes) = len(series.calls), series.sent_by_call().T
    return {
        "call": series.calls,
        "request": np.full(count, series.request, object),
        "agents": np.full(count, series.roster.size),
        "finished": series.finishers(),
        "silent": series.silent().sum(axis=1),
        "spread_before": disagreement(series.inputs()),
        "spread_after": disagreement(series.results()),
        "sent": messages,
        "sent_bytes": sizes,
    }


def _terms(grid: _Grid, used: Weights, request: str, step: float) -> tuple[Ints, Floats]:
    """A key and a weight for each term of each call. Terms with the same key add up."""
    rows, weights = used.rows[:, None], np.tile(used.values, len(used.rows))
    # In a mix, a reader's own value stands in for an input that is absent.
    keys = grid.keys(rows, used.readers, np.where(used.absent, used.readers, used.sources))
    if request == "exchange":
        came = ~used.absent.ravel()
        return keys[came], weights[came]
    if step == 1:
        return keys, weights
    own = grid.keys(rows, used.indices, used.indices)
    return np.append(keys, own), np.append(step * weights, np.full(len(own), 1 - step))


def _weights(verdict: Verdict, series: CallSeries) -> Table:
    """As `Result.weights` names them."""
    step = (verdict.spec and verdict.spec.channel and verdict.spec.channel.step) or 1.0
    grid = _Grid(series, series.roster.size, series.roster.size)
    terms = [_terms(grid, used, series.request, step) for used in series.weights()]
    links, places = np.unique(_joined(keys for keys, _ in terms), return_inverse=True)
    weights = np.bincount(places, np.concatenate([np.empty(0), *(each for _, each in terms)]))
    rows, receivers, senders = grid.places(links)
    table = {"call": series.calls[rows]} | _agents(verdict, series, receivers, "receiver")
    return table | _agents(verdict, series, senders, "sender") | {"weight": weights.astype(float)}


def _cells_of_positions(series: CallSeries) -> int:
    rounds = 2 if series.is_summary else series.rounds + 1
    return len(series.calls) * rounds * series.roster.size * (5 + series.width)


def _cells_of_ledger(series: CallSeries) -> int:
    return 11 * max(int(series.sent_by_call()[:, 0].sum()), series.received())


def _cells_of_weights(series: CallSeries) -> int:
    return 7 * sum(used.absent.size for used in series.weights())


class _Maker(NamedTuple):
    """How one table is made."""

    rows: Callable[[Verdict, CallSeries], Table]
    cells: Callable[[CallSeries], int] = lambda series: 0
    """For a table that can outgrow its record: its size, without building it."""
    kind: type[CallSeries] = CallSeries
    """The calls that it has rows for."""


_TABLES = {
    "positions": _Maker(_positions, _cells_of_positions),
    "results": _Maker(_results),
    "rounds": _Maker(_rounds),
    "reach": _Maker(_reach, kind=AttemptRecord),
    "ledger": _Maker(_ledger, _cells_of_ledger),
    "calls": _Maker(_calls),
    "weights": _Maker(_weights, _cells_of_weights, StepSeries),
}
_OF_ANY_RUN = ("positions", "results", "rounds", "reach", "ledger", "control")
_OF_A_PROGRAM = (*_OF_ANY_RUN, "calls", "weights")
TABLES = (*_OF_A_PROGRAM, "log", "traffic")
OF_THE_WHOLE_RUN = ("control", "traffic")
"""The tables that cannot be cut down to one call."""


def usual_tables(verdict: Verdict, call: int | None) -> tuple[str, ...]:
    """Those that are written if none is named."""
    names = list[str](_OF_A_PROGRAM if verdict.record.is_program else _OF_ANY_RUN)
    if verdict.record.logs:
        names.append("log")
    if verdict.traffic_times.exist and call is None:
        names.append("traffic")
    return tuple(names)


def check_table(verdict: Verdict, name: str, call: int | None) -> None:
    if name not in TABLES:
        raise InputError(f"there is no table called {name!r}: choose {', '.join(TABLES)}")
    chosen, cells = verdict.series_of(call), 0
    if name in _TABLES:
        cells = sum(map(_TABLES[name].cells, chosen))
    elif name == "log":
        cells = cells_of_log(verdict, call)
    elif name == "traffic":
        verdict.traffic_times.require("the table traffic")
        cells = verdict.traffic_times.cells
    if cells > MOST_CELLS:
        raise InputError(
            f"the table {name} would have {cells:,} cells, and the most is {MOST_CELLS:,}: "
            f"choose another with {option_name('table')}, or one call with {option_name('call')}"
        )


def make_table(verdict: Verdict, name: str, call: int | None = None) -> Table:
    """Every call under every roster, or one call. Rosters are numbered from 1."""
    check_table(verdict, name, call)
    if name == "control":
        return control_table(verdict.record)
    if name == "traffic":
        return traffic_table(verdict)
    if name == "log":
        return log_table(verdict, call)
    maker = _TABLES[name]
    numbers = {roster: number for number, roster in enumerate(verdict.record.rosters, 1)}
    has_streams = any(series.stream for series in verdict.steps)

    def part_of(series: CallSeries) -> Table:
        rows = maker.rows(verdict, series)
        calls = rows.pop("call").astype(int)
        part = {"call": calls, "roster": np.full(len(calls), numbers.get(series.roster, 0))}
        if has_streams:
            part["stream"] = np.full(len(calls), series.stream, object)
        return part | rows

    parts = [part_of(each) for each in verdict.series_of(call) if isinstance(each, maker.kind)]
    if name == "ledger" and call is None and len((direct := direct_ledger(verdict.record))["call"]):
        streams = {"stream": np.full(len(direct["call"]), "", object)} if has_streams else {}
        parts.append(direct | streams)
    if parts:
        return _stacked(parts)
    blank = part_of(AttemptRecord(RosterRecord("", "", 0, 1)))
    return {title: column[:0] for title, column in blank.items()}


def _stacked(parts: list[Table]) -> Table:
    """In order of call and roster. Calls may differ in their coordinates."""
    if len(parts) == 1:
        return parts[0]
    table: Table = {}
    for title in dict.fromkeys(title for part in parts for title in part):
        table[title] = np.concatenate(
            [part[title] if title in part else np.full(len(part["call"]), np.nan) for part in parts]
        )
    order = np.lexsort((table["roster"], table["call"]))
    for title, column in table.items():
        table[title] = column[order]
    return table
