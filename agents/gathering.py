"""One roll call: it ends in a roster, in a release, or in a lost quorum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..network.messages import Install, Refuse
from .explanations import MOST_NAMED, no_quorum
from .founding import founders
from .roster import Member, Roster, labels
from .standing import Decision, Standing, decide, latest

if TYPE_CHECKING:
    from .leader import Leader

_RECENT = 0.25
"""A node heard this many seconds ago need not prove again that it is alive."""


class Gathering:
    def __init__(self, leader: "Leader") -> None:
        self._leader, self._m = leader, leader.m
        self._began = self._changed_at = self._m.clock.now
        self._roll_called = False
        self.heir: str | None = None
        """Who leads the roster that a leaving leader has drawn up. It releases that leader."""
        self.offer: dict[str, Any] = {}
        """Where a node that lacks the latest result can get it."""

    def changed(self) -> None:
        self._changed_at, self._roll_called = self._m.clock.now, False

    def _nodes(self) -> list[Standing]:
        return [self._leader.own_standing(), *self._leader.followers.values()]

    def tick(self) -> None:
        m = self._m
        completed, holder = latest(
            [n for n in self._nodes() if m.history.knows(n.member.id)] or self._nodes()
        )
        self.offer = {"holder": holder.member, "completed": completed} if holder else {}
        m.fetch_result(holder and holder.member, completed)

    def try_to_conclude(self) -> None:
        if self.heir is not None:
            self._m.released = self.heir not in self._leader.followers
        elif self._m.is_fresh:
            self._found()
        elif all(follower.ready for follower in self._leader.followers.values()):
            self._reform()

    def _found(self) -> None:
        m, leader = self._m, self._leader
        if m.leaving:
            m.released = True
            return
        lost = sum(
            n for node, n in m.lost.items() if node not in leader.followers and node != m.me.id
        )
        if leader.present + lost < (m.settings.agents or 0) or leader.canvass.is_courting:
            return
        still = m.clock.since(self._changed_at)
        chosen = founders(m.settings, self._nodes(), lost, still, m.search.in_doubt)
        if chosen is None:
            return
        if not self._roll_called:
            self._roll_called = True
            leader.call_roll([n for n in chosen if m.clock.since(n.heard_at) > _RECENT])
        if all(node.ready for node in chosen):
            self._install(Decision(list(chosen), [], 0, None, None))

    def _reform(self) -> None:
        m, leader, history = self._m, self._leader, self._m.history
        nodes, known = self._nodes(), history.members()
        absent = [o for o in known.values() if o.id != m.me.id and o.id not in leader.followers]
        if self._waits_for([o.id for o in absent if o.id not in m.dead]):
            return
        # A node may come from a roster unknown here, unless it is older than the established one.
        members = [
            n
            for n in nodes
            if n.member.id in known or (n.view and not history.evicted(n.member.id, n.view[0]))
        ]
        newcomers = [n for n in nodes if n.member.id not in known and n.view is None]
        decision = decide(members, [] if m.settings.one_shot else newcomers)
        views = [roster.view for roster in history.rosters]
        # A leaver that has accepted a roster unknown here may have voted there too.
        history.note_departed(n.member.id for n in decision.leavers if n.view in views)
        if not decision.members:
            return leader.release(decision.leavers)
        present = {node.member.id for node in decision.members}
        if history.proven and history.has_quorum(present):
            return self._install(decision)
        leader.release([node for node in decision.leavers if node.member.id != m.me.id])
        hopeless = not history.has_quorum(present | {o.id for o in absent if o.id not in m.dead})
        if hopeless and decision.holder is None:
            self._give_up(decision.members, absent)

    def _waits_for(self, absent: list[str]) -> bool:
        """A member not yet found silent gets the whole of the patience.

        The rest get a moment after each coming and going: when a partition heals, or the leader's
        own link does, they are close behind the first to return.
        """
        clock, suspects = self._m.clock, self._leader.suspects
        if (
            any(node not in suspects for node in absent)
            and clock.since(self._began) < clock.silence
        ):
            return True
        return bool(absent) and clock.since(self._changed_at) < clock.silence / 3

    def _give_up(self, nodes: Sequence[Standing], absent: list[Member]) -> None:
        m = self._m
        seen = labels((node.member for node in nodes), MOST_NAMED + 1)
        missing = labels(absent, MOST_NAMED + 1)
        for follower in self._leader.followers.values():
            if m.history.knows(follower.member.id):
                m.post.send(follower.member, Refuse, reason="quorum", seen=seen, missing=missing)
        if m.leaving:
            m.released = True
        else:
            raise no_quorum(m.settings, m.history, seen, missing)

    def _install(self, decision: Decision) -> None:
        m, leader = self._m, self._leader
        members = {node.member.id: node for node in decision.members}
        epoch = 1 + max((node.view or (0,))[0] for node in self._nodes())
        head = m.me.id if m.me.id in members else min(members)
        since = epoch
        if (old := m.history.current) and old.numbers.keys() == members.keys():
            if all(node.view and node.view[1] == old.digest for node in members.values()):
                since = old.since
        roster = Roster.draw_up(
            epoch, since, m.history.origin, head, (n.member for n in members.values())
        )
        holder = decision.holder and decision.holder.member
        shared = {
            "roster": roster.encoded,
            "established": m.history.established,
            "departed": tuple(sorted(m.history.departed)),
            "completed": decision.completed,
            "holder": holder,
            "fence": decision.fence,
            "watchers": m.journal.watchers(),
        }
        leader.installs = {
            node: shared | {"after": members[node].view}
            for node in sorted(members)
            if node != m.me.id
        }
        for node, fields in leader.installs.items():
            m.post.send(members[node].member, Install, **fields)
        if m.settings.one_shot:
            leader.turn_away(
                [n for n in self._nodes() if n.member.id not in members and not n.leaving]
            )
        leader.release([node for node in decision.leavers if node.member.id != m.me.id])
        if head == m.me.id:
            m.take_roster(roster, decision.completed, holder, decision.fence)
        else:
            self.heir = head
