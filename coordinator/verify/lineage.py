"""Which rosters followed which, whether the swarm split, and who holds another result.

A swarm is normally one chain of rosters. With a low `min_agents`, two groups can each decide a
successor, and the chain forks. Swarms founded apart have different origins and share no roster.
A record does not name a roster's predecessor, so that is read from the order in which each node
installed its rosters.

Results are compared by the roster that they belong to, so two that are equal in value may still
differ. An agent that crashed, or got an error in place of a result, is no dissenter.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import pairwise

from ...network.protocol.events import CallResult
from ..record.calls import AttemptRecord, CallRecord
from ..record.model import Record
from ..record.roster import RosterRecord

_Links = Mapping[RosterRecord, set[RosterRecord]]


def _reachable(starts: Iterable[RosterRecord], links: _Links) -> set[RosterRecord]:
    """These rosters, and all that the links lead to from them."""
    found = set(starts)
    waiting = list(found)
    while waiting:
        new = links[waiting.pop()] - found
        found |= new
        waiting += new
    return found


def _predecessors(record: Record) -> _Links:
    rosters = sorted(record.rosters_by_digest.values(), key=lambda roster: roster.epoch)
    links = {roster: set[RosterRecord]() for roster in rosters}
    for history in record.histories.values():
        for old, new in pairwise(history):
            if old.origin == new.origin and old.epoch < new.epoch:
                links[new].add(old)
    # If no node reported both sides of a change, that is a gap in the record and not a fork.
    latest: dict[str, RosterRecord] = {}
    for roster in rosters:
        old = latest.get(roster.origin)
        if old is not None and not links[roster]:
            links[roster] |= {old} if old.epoch < roster.epoch else links[old]
        latest[roster.origin] = roster
    return links


def _rank(roster: RosterRecord) -> tuple[int, int, str]:
    """The digest breaks ties, so that the order in which reports arrived does not."""
    return sum(map(len, roster.indices.values())), roster.epoch, roster.digest


class Lineage:
    """A record's rosters, sorted into the main chain and the groups that went on apart from it.

    The main chain leads to the final roster. After a fork it follows the largest group that
    ended a call under a roster of its own.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._before = record, _predecessors(record)
        after = {roster: set[RosterRecord]() for roster in self._before}
        for new, olds in self._before.items():
            for old in olds:
                after[old].add(new)
        self._results = [event for event in record.distinct_events if isinstance(event, CallResult)]
        used = {record.rosters_by_digest[result.roster] for result in self._results}
        used |= {record.rosters_by_digest[b.roster] for b in record.steps if b.has_results}
        superseded = _reachable((old for new in used for old in self._before[new]), self._before)
        self._ends = sorted(used - superseded, key=_rank, reverse=True)
        """On each branch, the last roster under which a call ended."""
        rosters = record.rosters
        end = [roster for roster in self._ends if roster.origin == record.origin][:1]
        tips = [roster for roster in _reachable(end or rosters, after) if not after[roster]]
        self._main = _reachable(sorted(tips, key=_rank)[-1:], self._before)
        self.rosters = [roster for roster in rosters if roster in self._main]
        """The main chain, in order."""

    def is_main(self, roster: RosterRecord) -> bool:
        return roster in self._main

    def attempts(self, call: CallRecord) -> list[AttemptRecord]:
        """A call's attempts under the rosters of the main chain, in order."""
        return [attempt for attempt in call.attempts if attempt.roster in self._main]

    def final_attempt(self, call: CallRecord) -> AttemptRecord | None:
        """The latest attempt that gave a result, or else the latest. The main chain comes first."""
        used = {result.roster for result in call.results.values()}
        return max(
            call.attempts,
            key=lambda a: (a.roster.digest in used, a.roster in self._main, a.roster.epoch),
            default=None,
        )

    @cached_property
    def dissents(self) -> list[CallResult]:
        """Each returned value that belongs to another roster than the main chain's for that call.

        A caller that got an error returned nothing, and so does not dissent.
        """
        finals = {
            (call.number, attempt.roster.digest)
            for call in self._record.distinct_calls
            if (attempt := self.final_attempt(call)) and attempt.roster in self._main
        }
        return [r for r in self._results if r.failure is None and (r.call, r.roster) not in finals]

    @cached_property
    def groups(self) -> list[RosterRecord]:
        """A roster for each group that went on, the main one first. More than one is a split.

        A group went on if it ended a call under a roster of its own, or formed one while it held
        another result.
        """
        groups = sorted(self._ends, key=lambda roster: roster not in self._main)
        latest = {self._record.histories[result.node][-1] for result in self.dissents}
        for roster in sorted(latest - self._main, key=_rank, reverse=True):
            branch = _reachable([roster], self._before) - self._main
            if all(branch.isdisjoint(_reachable([group], self._before)) for group in groups):
                groups.append(roster)
        return groups

    @cached_property
    def separated(self) -> set[str]:
        """The nodes that went on in another group than the main one."""
        rosters = _reachable(self.groups[1:], self._before) - self._main
        return {node for roster in rosters for node in roster.indices}
