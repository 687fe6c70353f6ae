"""Where the agents were at the latest move, and the links that follow under each roster."""

import numpy as np

from ...strategies.base import Floats, Strategy
from ...strategies.coo import Doubles
from ..roster import NodeRoster


class Places:
    """The result of a move: a row for each agent of the roster under which it finished."""

    def __init__(self, roster: NodeRoster, result: Floats) -> None:
        self.roster = roster
        self.rows: Doubles = np.asarray(result, np.float64).reshape(roster.size, -1)
        self._placed: dict[str, Strategy] = {}

    def apply(self, strategy: Strategy, roster: NodeRoster) -> Strategy:
        """A roster's strategy, with the links of these places."""
        if roster.digest not in self._placed:
            self._placed[roster.digest] = strategy.at(self._among(roster))
        return self._placed[roster.digest]

    def _among(self, roster: NodeRoster) -> Doubles:
        """By index in a later roster. A newcomer has no place until the next move, and gets NaN."""
        if roster.digest == self.roster.digest:
            return self.rows
        rows = np.full((roster.size, self.rows.shape[1]), np.nan)
        for node in roster.numbers.keys() & self.roster.numbers.keys():
            rows[roster.indices(node)] = self.rows[self.roster.indices(node)]
        return rows
