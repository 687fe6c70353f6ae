"""Bringing a node level with the others when the roster changes.

A call that any member of the next roster has finished is never run again. A node that lacks its
result fetches it, and keeps it aside until the roster is decided.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...network.protocol.messages import Contact, Failure, Level
from ...network.protocol.wire import RESIDUALS, same_call
from ..links.results import Results, SharedResult
from ..roster import NodeRoster
from .call import Call
from .outcome import Outcome
from .steps import NeighbourSteps

_MOST_FAILURES = 32
"""A failure that waits for nobody lets a node run ahead, and a vote must stay small."""


class _Backlog(NamedTuple):
    """Calls up to `level.completed`, which others finished under the roster of `steps`."""

    level: Level
    steps: NeighbourSteps
    result: SharedResult | None


class Leveller:
    """Knows how the latest swarm-wide calls ended, here or at the members that are ahead."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self.failures: tuple[tuple[int, Failure], ...] = ()
        """Those since the latest result, as in a `Level`."""
        self.backlog: deque[_Backlog] = deque()

    def finished(self, call: Call, outcome: Outcome) -> None:
        """Remember how this node ended a swarm-wide call, for members that are behind."""
        if outcome.failure is None:
            values, roster, signature = outcome.values, outcome.communicator.roster, call.signature
            if values.dtype.kind == "c":
                signature |= RESIDUALS
            kept = None if outcome.is_confirmed else values
            self._results.keep(SharedResult(roster, call.number, signature, outcome.rounds, kept))
            self.failures = ()
        elif not self.failures or self.failures[-1][1] != outcome.failure:
            self.failures = (*self.failures, (call.number, outcome.failure))[-_MOST_FAILURES:]

    def fetch(self, level: Level | None, completed: int, sources: Iterable[Contact]) -> bool:
        """Whether this node needs no result for a level. If it does, the sources are asked."""
        if level is None or completed >= level.result or self.holds(level):
            return True
        self._results.want(level.result, sources)
        return self.holds(level)

    def reached(self, completed: int) -> int:
        """The last call that is over for this node, whether or not its caller has made it yet."""
        return self.backlog[-1].level.completed if self.backlog else completed

    def holds(self, level: Level | None) -> bool:
        return level is None or not level.result or self._results.find(level.result) is not None

    def decided(
        self, roster: NodeRoster, level: Level | None, completed: int, old: NeighbourSteps | None
    ) -> None:
        """A roster is installed. A fetched result now becomes this node's own, or is void."""
        if level is not None and old is not None and level.completed > self.reached(completed):
            if (result := self._results.find(level.result)) is not None:
                self._results.keep(result)
            self.backlog.append(_Backlog(level, old, result))
            self.failures = level.failures
        self._results.decided(roster)

    def outcome(self, call: Call) -> Outcome:
        """The outcome of the first call in the backlog, which is for the whole swarm."""
        level, steps, result = self.backlog[0]
        values, communicator = call.values, steps.communicator
        if result is not None and result.call == call.number:
            row = result.row()
            dtype: Any = np.dtype(complex) if result.signature & RESIDUALS else values.dtype
            is_move = call.request == "move"
            # The result of a move is one row with every agent's place.
            shape = (1, values.shape[1] * result.roster.size) if is_move else values.shape
            is_whole = len(row) == shape[1] * dtype.itemsize
            if same_call(result.signature, call.signature) and is_whole:
                is_exact = is_move or call.scatters
                is_exact = is_exact or communicator.round_budget(values[0].nbytes).is_exact
                values = np.broadcast_to(np.frombuffer(row, dtype), shape)
                return Outcome(communicator, values, result.rounds, None, is_exact, adopted=True)
        failure = Failure(
            mismatch=f"call {call.number} does not match: the others made another kind of call"
        )
        for first, each in level.failures:
            if first <= call.number:
                failure = each
        # An attempt under an earlier roster is not the one in which the others failed.
        if call.attempts and call.attempts[-1].communicator.digest == communicator.digest:
            return call.attempts[-1].cut_short(failure)
        return Outcome(communicator, values, 0, failure, False, adopted=True)
