"""A record as tidy tables: one observation a row, as columns that pandas takes directly."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...strategies.base import Floats, Ints
from ...wording import named
from ..accounts import sent_by_agent, traffic
from ..attempt import Attempt, RosterRecord, Side
from ..reach import reach
from ..record import Record
from ..verdict import Verdict
from .scene import chosen_calls
from .take import coordinate_names

Table = dict[str, NDArray[Any]]
"""Columns of equal length. Text is held as Python strings."""

MOST_CELLS = 300_000_000
_COUNTS = ("sent", "sent_bytes", "received", "received_bytes")
_SIDES: tuple[Side, Side] = ("sent", "received")


def _names(record: Record, attempt: Attempt) -> NDArray[Any]:
    return np.array(record.names(attempt.roster), object)


def _coordinates(record: Record, attempt: Attempt, rows: Floats) -> Table:
    """Under the input file's column names, unless one would hide another column."""
    names = coordinate_names(record, attempt)
    taken = {"", "call", "roster", "round", "agent", "name", "adopted"}
    if len(set(names) - taken) < len(names):
        names = [f"x{c}_{name}" for c, name in enumerate(names)]
    return dict(zip(names, rows.T, strict=True))


def _positions(verdict: Verdict, attempt: Attempt) -> Table:
    size, width = attempt.roster.size, attempt.call.width
    pieces = list(attempt.pieces())
    if attempt.spanned:
        ends = {attempt.rounds: attempt.results(), 0: attempt.inputs()}
        pieces = [(np.arange(size), t, rows[None]) for t, rows in ends.items()]
    keys = _joined(
        ((first + np.arange(len(rows)))[:, None] * size + seats).ravel()
        for seats, first, rows in pieces
    )
    order = np.argsort(keys, kind="stable")
    rounds, agents = np.divmod(keys[order], size)
    flat = [rows.reshape(len(rows) * len(seats), width) for seats, _, rows in pieces]
    values = np.concatenate([np.empty((0, width)), *flat])[order]
    table = {"round": rounds, "agent": agents, "name": _names(verdict.record, attempt)[agents]}
    return table | _coordinates(verdict.record, attempt, values)


def _joined(parts: Iterable[Ints]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _results(verdict: Verdict, attempt: Attempt) -> Table:
    record, roster = verdict.record, attempt.roster
    rounds, adopted = np.full(roster.size, -1), np.zeros(roster.size, bool)
    for fact in verdict.measure(attempt).results:
        rounds[roster.seats[fact.node]], adopted[roster.seats[fact.node]] = (
            fact.rounds,
            fact.adopted,
        )
    agents = np.flatnonzero(rounds >= 0)
    table = {"round": rounds[agents], "agent": agents, "name": _names(record, attempt)[agents]}
    table["adopted"] = adopted[agents]
    return table | _coordinates(record, attempt, attempt.results()[agents])


def _rounds(verdict: Verdict, attempt: Attempt) -> Table:
    measure, count = verdict.measure(attempt), attempt.rounds + 1
    messages, sizes = np.zeros((2, count + 1), np.int64)
    for some in traffic(verdict.record, attempt, "sent"):
        messages[some.first : some.first + some.rounds] += len(some.senders)
        sizes[some.first : some.first + some.rounds] += some.sizes.sum(dtype=np.int64)
    # Messages can be sent for a round that nobody lived to take.
    kept = count + bool(messages[-1])
    return {
        "round": np.arange(kept),
        "spread": np.append(measure.spreads, np.nan)[:kept],
        "max_error": np.append(measure.errors, np.nan)[:kept],
        "sent": messages[:kept],
        "sent_bytes": sizes[:kept],
    }


def _ledger(verdict: Verdict, attempt: Attempt) -> Table:
    size, keys, sizes = attempt.roster.size, list[Ints](), list[Ints]()
    for side in _SIDES:
        parts = list(traffic(verdict.record, attempt, side))
        keys.append(
            _joined(
                (
                    ((p.first + np.arange(p.rounds))[:, None] * size + p.senders) * size
                    + p.receivers
                ).ravel()
                for p in parts
            )
        )
        sizes.append(_joined(np.tile(p.sizes, p.rounds) for p in parts))
    links = np.union1d(*keys)
    rest, receivers = np.divmod(links, size)
    rounds, senders = np.divmod(rest, size)
    names = _names(verdict.record, attempt)
    table: Table = {"round": rounds, "sender": senders, "sender_name": names[senders]}
    table |= {"receiver": receivers, "receiver_name": names[receivers]}
    for side, some, weights in zip(_SIDES, keys, sizes, strict=True):
        rows = np.searchsorted(links, some)
        table[side] = np.bincount(rows, minlength=len(links))
        table[f"{side}_bytes"] = np.bincount(rows, weights, len(links)).astype(np.int64)
    return table


def _reach(verdict: Verdict, attempt: Attempt) -> Table:
    counts = reach(verdict.record, attempt)
    rounds, followed = len(counts.heard), len(counts.indices)
    agents = np.tile(counts.indices, rounds)
    return {
        "round": np.repeat(np.arange(rounds), followed),
        "agent": agents,
        "name": _names(verdict.record, attempt)[agents],
        "heard_of": counts.heard.ravel(),
        "bound": np.repeat(counts.bound, followed),
    }


def _control(record: Record) -> Table:
    """By process, which is named after its first agent."""
    names = {
        node: "".join(record.names_of(node)[:1]) for node in record.members if node in record.counts
    }
    at = {record.nodes[node].address: name for node, name in names.items()}
    rows = [
        (
            name,
            record.nodes[node].agents,
            record.nodes[node].address,
            kind,
            peer,
            at.get(peer, ""),
            *n,
        )
        for node, name in names.items()
        for kind, peer, *n in sorted(record.counts[node])
    ]
    titles = ("name", "agents", "address", "kind", "peer", "peer_name", *_COUNTS)
    return {
        title: np.array([row[c] for row in rows], int if title in ("agents", *_COUNTS) else object)
        for c, title in enumerate(titles)
    }


_BY_ATTEMPT: dict[str, Callable[[Verdict, Attempt], Table]] = {
    "positions": _positions,
    "results": _results,
    "rounds": _rounds,
    "reach": _reach,
    "ledger": _ledger,
}
TABLES = (*_BY_ATTEMPT, "control")


def _attempts(record: Record, call: int | None) -> Iterator[Attempt]:
    return (attempt for each in chosen_calls(record, call) for attempt in each.attempts)


def _cells(record: Record, attempt: Attempt, name: str) -> int:
    """The size of a table that can outgrow its record, without building it."""
    if name == "ledger":
        received = (f.rounds * len(f.senders) for f in attempt.linked if f.side == "received")
        return 11 * max(int(sent_by_agent(record, attempt)[0].sum()), sum(received))
    rounds = 2 if attempt.spanned else attempt.rounds + 1
    return rounds * attempt.roster.size * (5 + attempt.call.width)


def check_table(record: Record, name: str, call: int | None) -> None:
    if name not in TABLES:
        raise InputError(f"there is no table called {name!r}: choose {', '.join(TABLES)}")
    if name in ("positions", "ledger"):
        cells = sum(_cells(record, attempt, name) for attempt in _attempts(record, call))
        if cells > MOST_CELLS:
            raise InputError(
                f"the table {name} would have {cells:,} cells, and the most is {MOST_CELLS:,}: "
                f"choose another with {named('table')}, or one call with {named('call')}"
            )


def make_table(verdict: Verdict, name: str, call: int | None = None) -> Table:
    """Every call under every roster, or one call. Rosters are numbered from 1."""
    record = verdict.record
    check_table(record, name, call)
    if name == "control":
        return _control(record)
    numbers = {roster.digest: number for number, roster in enumerate(record.rosters, 1)}
    parts: list[Table] = []
    for attempt in _attempts(record, call):
        part = _BY_ATTEMPT[name](verdict, attempt)
        place = {"call": attempt.call.number, "roster": numbers[attempt.roster.digest]}
        parts.append({key: np.full(len(part["round"]), n) for key, n in place.items()} | part)
    if not parts:
        blank = Attempt.blank(RosterRecord("", "", 0, 1))
        part = {"call": np.empty(0, int), "roster": np.empty(0, int)}
        return part | {key: c[:0] for key, c in _BY_ATTEMPT[name](verdict, blank).items()}
    if len(parts) == 1:
        return parts[0]
    # Calls may differ in their coordinates.
    return {
        title: np.concatenate(
            [part[title] if title in part else np.full(len(part["call"]), np.nan) for part in parts]
        )
        for title in {title: None for part in parts for title in part}
    }
