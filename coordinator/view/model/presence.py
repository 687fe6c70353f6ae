"""Who is still there, while a run goes on.

Each agent reports on its own, so at any moment some reports are on their way. A live view stops at
what all the living have reported: otherwise the late ones would seem to have stalled.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import cached_property

from ....network.protocol.events import Setup
from ...record.calls import AttemptRecord
from ...record.roster import RosterRecord
from ...verify.verdict import Verdict


class Presence:
    """`gone` are the nodes that the coordinator knows to have died without a word."""

    def __init__(self, verdict: Verdict, *, is_over: bool, gone: Collection[str] = ()) -> None:
        self._verdict, self.is_over, record = verdict, is_over, verdict.record
        self.nodes = [n for n in record.nodes if is_over or not (n in gone or n in record.exits)]
        """The living; or once the run is over, all that were heard."""

    @property
    def setup(self) -> Setup | None:
        """Until a roster fixes the settings, those of most agents, and of the latest in a tie."""
        record = self._verdict.record
        if record.rosters:
            return self._verdict.setup
        setups = [record.nodes[node] for node in reversed(self.nodes)]
        votes = Counter[Setup]()
        for joined in setups:
            votes[joined.setup] += joined.agents
        return max(votes, key=votes.__getitem__, default=None)

    @cached_property
    def _roster(self) -> RosterRecord | None:
        rosters = self._verdict.lineage.rosters
        return None if self.is_over or not rosters else rosters[-1]

    @cached_property
    def awaited(self) -> list[str]:
        """The nodes from which more is to come. Any may be of a roster that is not yet whole."""
        if (roster := self._roster) is None:
            return []
        return [node for node in self.nodes if node in roster.indices or not roster.is_whole]

    def last_round(self, attempt: AttemptRecord) -> int:
        """The last that all have reported, or -1."""
        if attempt.roster is not self._roster:
            return attempt.rounds
        reached = rounds_reported(attempt)
        busy = (node for node in self.awaited if node not in attempt.call.results)
        return min([attempt.rounds, *(reached.get(node, -1) for node in busy)])

    def last_call(self) -> float:
        """The last that all have reported. A newcomer had no part in those of earlier rosters."""
        if not self.awaited:
            return float("inf")
        older = (each for each in self._verdict.series if each.roster is not self._roster)
        before = max((int(series.calls[-1]) for series in older), default=0)
        return min(self._verdict.latest_calls.get(node, before) for node in self.awaited)

    def latest(self, reached: Mapping[str, float]) -> float:
        """How far all have got. A node that has reported nothing of this kind may never do so."""
        return min((reached[n] for n in self.awaited if n in reached), default=float("inf"))


def rounds_reported(attempt: AttemptRecord) -> dict[str, int]:
    reached = {path.node: path.first + path.rounds - 1 for path in attempt.paths}
    return reached | {node: scatter.rounds for node, scatter in attempt.scatters.items()}
