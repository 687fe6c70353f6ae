"""The table of what programs logged: a row for each agent and entry."""

import re
from collections.abc import Iterable, Iterator
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....network.protocol.events import LogBatch
from ....strategies.base import Ints
from ....strategies.coo import distinct
from ...verify.verdict import Verdict

_FIXED = ("name", "call", "time", "messages", "bytes")
_COORDINATE = re.compile(r"_[0-9]+$")


def _batches(verdict: Verdict, call: int | None) -> Iterator[tuple[LogBatch, Ints]]:
    """Each with the places of the entries that are wanted."""
    for batches in verdict.log.batches.values():
        for batch in batches:
            places = np.arange(len(batch.calls))
            yield batch, places if call is None else places[batch.calls == call]


def cells_of_log(verdict: Verdict, call: int | None) -> int:
    """At least. Empty cells are left out."""
    rows = verdict.log.rows
    return sum(
        len(places) * len(rows[batch.node]) * prod(batch.shape)
        for batch, places in _batches(verdict, call)
    )


def _titles(verdict: Verdict) -> dict[tuple[str, tuple[int, ...]], list[str]]:
    """By name and shape: "loss" for a number, and "x_0", "x_1", … for an array, row by row.

    A name gets "logged_" before it if one of its columns would hide another.
    """
    taken: set[str] = set(_FIXED)
    found: dict[tuple[str, tuple[int, ...]], list[str]] = {}
    for name, batches in verdict.log.batches.items():
        endings = {
            shape: [f"_{c}" for c in range(prod(shape))] if shape else [""]
            for shape in dict.fromkeys(batch.shape for batch in batches)
        }
        stem = name
        while any(stem + ending in taken for each in endings.values() for ending in each):
            stem = f"logged_{stem}"
        for shape, each in endings.items():
            found[name, shape] = [stem + ending for ending in each]
            taken.update(found[name, shape])
    return found


def log_table(verdict: Verdict, call: int | None) -> dict[str, NDArray[Any]]:
    """In order of entry, then of the agents' rows. With `call`, the entries made just after it."""
    log, titles, batches = verdict.log, _titles(verdict), list(_batches(verdict, call))
    agents = max(log.agents, 1)
    keys = [
        batch.entries[places, None].astype(np.int64) * agents + log.rows[batch.node]
        for batch, places in batches
    ]
    lines = distinct(*keys)
    names = np.empty(agents, object)
    for node, rows in log.rows.items():
        names[rows] = verdict.record.names_of(node)
    table = {"name": names[lines % agents]}
    for title in _FIXED[1:]:
        table[title] = np.zeros(len(lines), float if title == "time" else np.int64)
    table |= {title: np.full(len(lines), np.nan) for each in titles.values() for title in each}
    for (batch, places), ours in zip(batches, keys, strict=True):
        at, calls = lines.searchsorted(ours), batch.calls[places]
        table["call"][at], table["time"][at] = calls[:, None], batch.times[places, None]
        sent = verdict.running_totals.of(batch.node, calls)
        sent[:, :, 0] += batch.direct.reshape(-1, 2)[places].astype(np.int64)
        table["messages"][at], table["bytes"][at] = sent[:, 0], sent[:, 1]
        values = log.values(batch)[places]
        for column, title in enumerate(titles[batch.name, batch.shape]):
            table[title][at] = values[..., column]
    return table


def log_fields(titles: Iterable[str]) -> dict[str, list[str]]:
    """The columns of each logged array, under its name. Other columns stand alone."""
    titles = list(titles)
    known = {*titles, *_FIXED}
    fields: dict[str, list[str]] = {}
    for title in titles:
        stem = _COORDINATE.sub("", title)
        is_coordinate = stem not in known and f"{stem}_0" in known
        fields.setdefault(stem if is_coordinate else title, []).append(title)
    return fields
