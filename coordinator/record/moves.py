"""Where agents were, from the batches in the table moves, and so who was near whom."""

from bisect import bisect
from typing import NamedTuple

import numpy as np

from ...network.protocol.events import StepBatch
from ...network.protocol.messages import Failure
from ...strategies.coo import Doubles
from ...strategies.radius import Radius
from .model import Record
from .roster import RosterRecord
from .series import DamagedError


class _Move(NamedTuple):
    """One move under one roster, with the places of each node that reported it."""

    roster: RosterRecord
    places: dict[str, Doubles]


class Moves:
    """The moves of a run. Each sets the links of the steps between it and the next."""

    def __init__(self, record: Record) -> None:
        self._moves: dict[int, dict[str, _Move]] = {}
        """By call, and then by roster: the two sides of a split swarm each have their own."""
        self.failures: list[tuple[int, Failure]] = []
        self.made: set[int] = set()
        """The calls that were moves, failed or not."""
        self._spec = record.setup and record.setup.strategy
        self.has_radius = self._spec is not None and self._spec.radius is not None
        self._may_omit_links = record.header.engine == "array"
        self._latest: dict[tuple[int, RosterRecord], tuple[Radius, bool]] = {}
        origin = record.origin
        for batch in record.moves:
            if (roster := record.rosters_by_digest[batch.roster]).origin != origin:
                continue
            self.made.update(calls := batch.calls.tolist())
            if batch.failure:
                self.failures.append((calls[0], batch.failure))
                continue
            places = batch.data.reshape(len(calls), len(roster.indices[batch.node]), -1)
            for call, rows in zip(calls, places.astype(float, copy=False), strict=True):
                by_roster = self._moves.setdefault(call, {})
                move = by_roster.setdefault(batch.roster, _Move(roster, {}))
                if next(iter(move.places.values()), rows).shape[1] != rows.shape[1]:
                    raise DamagedError(f"the places of call {call} differ in their dimension")
                move.places[batch.node] = rows
        self.calls = sorted(self._moves)
        """Those that succeeded."""

    def before(self, call: int) -> int:
        """The latest move up to a call, or 0 if there is none."""
        return self.calls[place - 1] if (place := bisect(self.calls, call)) else 0

    def rosters(self, call: int) -> list[RosterRecord]:
        """Those under which a move finished."""
        return [move.roster for move in self._moves[call].values()]

    def imply_links(self, batch: StepBatch) -> bool:
        """Whether these steps list no links, as those follow from the places."""
        is_bare = not (len(batch.weights) or batch.has_values)
        return self.has_radius and self._may_omit_links and is_bare

    def links_after(self, move: int, roster: RosterRecord) -> tuple[Radius, bool]:
        """Who was near whom in a roster after a move, and whether the record has every place."""
        if (key := (move, roster)) not in self._latest:
            assert self._spec is not None and self._spec.radius is not None
            places, is_known = self._places(move, roster)
            near = Radius(roster.size, self._spec.radius, self._spec.weight_rule, places)
            self._latest = {key: (near, is_known)}
        return self._latest[key]

    def _places(self, call: int, roster: RosterRecord) -> tuple[Doubles, bool]:
        """NaN is for an agent that joined later, or whose report is missing."""
        moves = self._moves.get(call, {}).values()
        move = max(moves, key=lambda m: len(m.places.keys() & roster.indices.keys()), default=None)
        if move is None:
            return np.full((roster.size, 1), np.nan), True
        rows = np.full((roster.size, next(iter(move.places.values())).shape[1]), np.nan)
        is_known = sum(map(len, roster.indices.values())) == roster.size
        for node, indices in roster.indices.items():
            if node in move.places:
                rows[indices] = move.places[node]
            elif node in move.roster.indices:
                is_known = False
        return rows, is_known
