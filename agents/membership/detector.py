"""The leader's failure detector: which members answer, and which should be put out."""

from collections import deque
from dataclasses import dataclass
from math import inf
from operator import attrgetter

from ...network.protocol.messages import Expulsion, Heartbeat, Member
from ..errors import some_names
from ..roster import headcount
from .state import Attendance, MembershipState

_MOST_GAPS = 40
"""Two patiences of ticks, which is as long as a proposer waits."""


@dataclass(slots=True)
class FollowerProgress:
    """What a leader knows of one other member."""

    member: Member
    heard_at: float
    latest: Heartbeat | None = None
    """Its latest heartbeat or vote under this roster."""
    probed_at: float = -inf


@dataclass(slots=True)
class _Complaint:
    """One member's report that another does not answer it."""

    since: float
    had_deaf_end: bool = False


class FailureDetector:
    """Counts silence only while a quorum is heard, for otherwise the fault may be this node's.

    `is_trusted` is for the leader that a roster names, which starts as if all had just answered.
    """

    def __init__(self, state: MembershipState, *, is_trusted: bool, suspect: str | None) -> None:
        self._state, self._clock, self._suspect = state, state.clock, suspect
        self._began = now = state.clock.now
        self.followers = {
            member.id: FollowerProgress(member, now if is_trusted else -inf)
            for member in state.roster.members
            if member.id != state.me.id
        }
        self.support = state.roster.size if is_trusted else len(state.me.names)
        self._isolated_at = -inf if is_trusted else now
        self._counted_at = now
        self._gaps = deque[tuple[float, float]](maxlen=_MOST_GAPS)
        """Times when the quorum was overdue but not yet lost, each as its start and end."""
        self._complaints: dict[tuple[str, str], _Complaint] = {}
        """By accuser and accused."""
        self._punctual_at = now
        """When no call was last seen to be overdue."""

    def _supporters(self, within: float) -> list[Member]:
        """This node, and those that follow it and were heard within so many seconds."""
        since, dead = self._clock.now - within, self._state.dead
        return [self._state.me] + [
            follower.member
            for node, follower in self.followers.items()
            if follower.heard_at > since and node not in dead
            if follower.latest is None or follower.latest.following
        ]

    def count_support(self) -> None:
        """Count the agents that follow this node, and note any time without a quorum."""
        clock, is_quorum = self._clock, self._state.is_quorum
        self.support = punctual = headcount(self._supporters(clock.overdue))
        if punctual < self._state.roster.size:
            self.support = headcount(self._supporters(clock.lapse))
        if not is_quorum(self.support):
            self._isolated_at = clock.now
        elif not is_quorum(punctual):
            self._gaps.append((self._counted_at, clock.now))
        self._counted_at = clock.now

    def attendance(self) -> Attendance:
        present = {member.id: member for member in self._supporters(self._clock.lapse)}
        absent = (f.member for node, f in self.followers.items() if node not in present)
        seen = present.values()
        return Attendance(headcount(seen), some_names(seen), some_names(absent))

    def is_lost(self, follower: FollowerProgress) -> bool:
        """Whether a member has ended, or was silent for a patience while a quorum was heard."""
        patience, node = self._clock.patience, follower.member.id
        if node in self._state.dead:
            return True
        if node == self._suspect and follower.heard_at < self._began:
            # A quorum that is quick to follow this node has found the old leader silent too.
            if self._isolated_at < self._began + self._clock.lapse:
                return True
        # A leader whose link flaps hears only some between the gaps, and must not blame the rest.
        since = max(follower.heard_at, self._isolated_at)
        gaps = sum(end - max(start, since) for start, end in self._gaps if end > since)
        return self._clock.since(since) - gaps > patience

    def quorum_for(self, since: float) -> float:
        """For how many seconds after a moment a quorum has not been lost."""
        return self._clock.since(max(since, self._isolated_at))

    def is_silent(self, follower: FollowerProgress, seconds: float) -> bool:
        return self._clock.since(follower.heard_at) > seconds

    def broken_link(self, heartbeats: list[Heartbeat]) -> dict[str, Expulsion]:
        """If two members reach this node but not each other, the one that must go.

        A complaint must last, since one of the two may be just back from a partition. None goes
        that the quorum needs. One that is *deaf*, and does not hear this node either, goes; or else
        the one in more disputes; or else the accuser.
        """
        clock = self._clock
        pairs = ((each.sender.id, node) for each in heartbeats for node in each.blames)
        self._complaints = {
            pair: self._complaints.get(pair) or _Complaint(clock.now)
            for pair in pairs
            if all(map(self._is_in_touch, pair))
        }
        for (accuser, accused), complaint in self._complaints.items():
            has_deaf_end = self._is_deaf(accuser) or self._is_deaf(accused)
            complaint.had_deaf_end |= has_deaf_end
            # An end that has just recovered needs time to answer.
            has_recovered = complaint.had_deaf_end and not has_deaf_end
            if clock.since(complaint.since) <= (clock.patience if has_recovered else clock.lapse):
                continue
            if ends := [node for node in (accuser, accused) if self._can_spare([node])]:
                disputes = self._state.disputes
                disputes.update(node for pair in self._complaints for node in pair)
                goes = max(ends, key=lambda node: (self._is_deaf(node), disputes[node]))
                other = self._state.roster.member(accused if goes == accuser else accuser)
                return {goes: Expulsion(reason="link", other=other.label(0))}
        return {}

    def _can_spare(self, nodes: list[str]) -> bool:
        roster = self._state.roster
        return self._state.is_quorum(roster.size - headcount(map(roster.member, nodes)))

    def _is_deaf(self, node: str) -> bool:
        latest = self.followers[node].latest
        return latest is None or latest.unanswered or not latest.following

    def _is_in_touch(self, node: str) -> bool:
        """False for this node too: heartbeats already test its own links, both ways."""
        follower = self.followers.get(node)
        return follower is not None and not self.is_silent(follower, self._clock.in_touch)

    def hung_callers(self, heartbeats: list[Heartbeat]) -> dict[str, Expulsion]:
        """Those whose caller has kept others waiting too long, if the rest are a quorum."""
        timeouts = self._state.node.timeouts
        waiter = max(heartbeats, key=attrgetter("overdue"))
        if not timeouts.callers_are_overdue(waiter.overdue):
            self._punctual_at = self._clock.now
            return {}
        allowed = timeouts.idleness_allowed(waiter.overdue, self._punctual_at)
        hung = [
            heartbeat.sender.id
            for heartbeat in heartbeats
            if heartbeat.idle > allowed
            and heartbeat.completed < waiter.completed + waiter.busy
            and not heartbeat.leaving
        ]
        return {node: Expulsion(reason="idle") for node in hung} if self._can_spare(hung) else {}
