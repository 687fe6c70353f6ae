"""The decision on the next roster: Paxos's acceptor, and the proposer's choice of a value.

Nothing here sends or waits. tests/model/roster.pml is a model of the same decision.
"""

from collections.abc import Container, Mapping, Sequence
from typing import Any

from ...network.protocol.messages import Ballot, Expulsion, Heartbeat, Level, Member, Proposal, Vote
from ..roster import NodeRoster


class Acceptor:
    """One member's promise and acceptance, in the decision that follows one roster."""

    def __init__(self) -> None:
        self.promised: Ballot | None = None
        self.accepted: tuple[Ballot, Proposal] | None = None
        self._open: set[Ballot] = set()
        """The promised ballots under which a roster with this member in it may be proposed."""

    def promise(self, ballot: Ballot) -> bool:
        """False if a higher ballot has been promised."""
        self.promised = max(ballot, self.promised or ballot)
        if self.promised == ballot and ballot[0]:
            self._open.add(ballot)
        return self.promised == ballot

    def may_be_proposed(self, harmless: Container[int]) -> bool:
        """Whether a next roster may have this member in it, if these proposers have made none."""
        return any(proposer not in harmless for _, proposer in self._open)

    def rule_out(self, harmless: Container[int], latest: Ballot) -> None:
        """Note that these members have proposed nothing under any ballot up to `latest`."""
        self._open = {each for each in self._open if each > latest or each[1] not in harmless}

    def accept(self, ballot: Ballot, proposal: Proposal) -> None:
        if self.promise(ballot):
            self.accepted = ballot, proposal

    def vote(self) -> dict[str, Any]:
        ballot, proposal = self.accepted or (None, None)
        earlier = proposal if ballot != self.promised else None
        return {"promised": self.promised, "accepted": ballot, "proposal": earlier}


def highest_accepted(votes: Sequence[Vote]) -> Proposal | None:
    """A proposal that may already be decided, and must therefore be proposed again."""
    return max(votes, key=lambda vote: vote.accepted or (0, 0)).proposal


def highest_level(votes: Sequence[Vote]) -> Level:
    levels = [vote.level for vote in votes]
    ahead = max(levels, key=lambda level: (level.completed, len(level.failures)))
    spent = [level.spent for level in levels if level.completed == ahead.completed]
    return Level(
        completed=ahead.completed,
        result=max(level.result for level in levels),
        failures=ahead.failures,
        spent=(max(messages for messages, _ in spent), max(size for _, size in spent)),
    )


def propose(
    roster: NodeRoster,
    votes: Sequence[Vote],
    newcomers: Sequence[Member],
    expelled: Mapping[str, Expulsion],
    *,
    leave_together: bool,
) -> Proposal | None:
    """Those who promised, less leavers, plus newcomers. The first vote is the proposer's.

    None if nobody wants to stay. With `leave_together`, none leaves before all do.
    """
    may_wait = not expelled and len(votes) == len(roster.members)
    if sum(leave_together or not vote.leaving for vote in votes) < len(roster.members):
        # The wiring changes anyway, and may no longer use a broken link.
        expelled = {node: why for node, why in expelled.items() if why.reason != "link"}
    kept = [vote for vote in votes if vote.sender.id not in expelled]
    if all(vote.leaving for vote in kept):
        return None
    leavers = [] if leave_together else [vote for vote in kept if vote.leaving]
    stayers = kept if leave_together else [vote for vote in kept if not vote.leaving]
    numbers, level = roster.numbers, highest_level(votes)
    # A leader that must first fetch a large result would be silent, and be taken for dead.
    successor = max(stayers, key=lambda vote: (vote is votes[0], vote.level.result))
    leader = numbers[successor.sender.id]
    if may_wait:
        fence = _fence(stayers, leavers, level, has_newcomers=bool(newcomers))
        if fence is not None or not (leavers or newcomers):
            return Proposal(leader=leader, fence=fence)
    voters = {vote.sender.id for vote in votes}
    return Proposal(
        leader=leader,
        added=tuple(newcomers),
        left=tuple(numbers[vote.sender.id] for vote in leavers),
        cut_short=tuple(numbers[vote.sender.id] for vote in leavers if vote.cut_short),
        lost=tuple(number for node, number in numbers.items() if node not in voters),
        expelled=tuple((numbers[node], why) for node, why in expelled.items() if node in voters),
        level=level,
    )


def latest_fence(leaver: Heartbeat) -> int:
    """The last call that a leaver lets the others reach before it goes."""
    return 0 if leaver.hurried else leaver.completed


def _fence(
    stayers: Sequence[Vote], leavers: Sequence[Vote], level: Level, *, has_newcomers: bool
) -> int | None:
    """The call for which a join or a leave should wait, so as to cut no call short.

    Safety does not depend on it.
    """
    slowest = min(vote.completed for vote in stayers)
    if leavers:
        first = min(map(latest_fence, leavers))
        return first if first > max(slowest, level.result) else None
    started = max(vote.completed + vote.busy for vote in stayers)
    return started if has_newcomers and started > slowest else None
