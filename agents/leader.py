"""A leader keeps track of its followers, and calls the roll when the roster must change."""

from itertools import islice
from typing import TYPE_CHECKING, Any

from ..network.ledger import Kind
from ..network.messages import Claim, Contact, Install, Refuse, Release, Report, Status
from .canvass import Canvass, outranks
from .disputes import Disputes
from .explanations import MOST_NAMED
from .gathering import Gathering
from .roster import Member, Roster, labels
from .standing import Standing

if TYPE_CHECKING:
    from .membership import Membership

_DEPUTIES = 3


class Leader:
    def __init__(
        self, membership: "Membership", suspect: str | None = None, leads: tuple[Contact, ...] = ()
    ) -> None:
        self.m = m = membership
        self.followers: dict[str, Standing] = {}
        self.suspects: set[str] = {suspect} if suspect else set()
        """Members already found silent, for whom a roll call does not wait."""
        self.present = len(m.me.names)
        self.canvass = Canvass(m, leads)
        self.canvass.seek_members(self.suspects)
        self.gathering: Gathering | None = Gathering(self)
        self.installs: dict[str, dict[str, Any]] = {}
        """What was sent to each member that has not yet accepted the roster."""
        self._disputes = Disputes(m.clock)
        self._barred: dict[str, tuple[str, ...]] = {}
        self._wants_change = False
        self._absent: tuple[str, ...] = ()

    def own_standing(self) -> Standing:
        m = self.m
        busy = m.calls.current is not None
        return Standing(
            m.me, m.clock.now, 0, m.history.view, True, m.calls.completed, busy, m.leaving
        )

    def attendance(self) -> tuple[int, tuple[str, ...], tuple[str, ...]]:
        """How many agents are known to be there, some of their names, and who is missing."""
        some = [self.m.me, *(f.member for f in islice(self.followers.values(), MOST_NAMED))]
        return self.present, labels(some, MOST_NAMED + 1), self._absent

    def send_status(self, to: Contact, kind: Kind, **fields: Any) -> None:
        m = self.m
        present, seen, missing = self.attendance()
        if self.gathering:
            fields |= {"gathering": True, "present": present, "seen": seen, **self.gathering.offer}
        if m.is_fresh:
            deputies = [f.member for f in islice(self.followers.values(), _DEPUTIES)]
            fields |= {"deputies": deputies, "lost": m.lost, "hosts": len(m.me.names)}
        m.post.send(
            to,
            Status,
            kind,
            leader=m.claim(),
            nodes=1 + len(self.followers),
            epoch=m.history.epoch,
            established=m.history.established,
            missing=missing,
            watchers=m.journal.watchers(),
            **fields,
        )

    def look_around(self) -> None:
        size = 1 + len(self.followers)
        self.canvass.look_around(self.followers, size, gathering=self.gathering is not None)

    def greet_strangers(self, addresses: tuple[str, ...]) -> None:
        if addresses and self.m.is_fresh:
            known = {self.m.me.address, *(f.member.address for f in self.followers.values())}
            for address in sorted(set(addresses) - known):
                self.m.search.greet(address)

    def on_beacon(self, other: Claim) -> None:
        if other.id == self.m.me.id or other.id in self.followers:
            return
        if self.gathering and outranks(other, self.m.claim()):
            self.canvass.court(other)
        else:
            self.canvass.beacon()
            if self.m.is_fresh and not self.canvass.is_courting:
                self.m.search.overhear(other.address)

    def hear_of(self, other: Claim) -> None:
        if self.gathering and other.id != self.m.me.id and other.id not in self.m.dead:
            if outranks(other, self.m.claim()):
                self.canvass.court(other)

    def on_status(self, status: Status) -> None:
        m, other = self.m, status.leader
        if not self.gathering or other.id == m.me.id:
            return
        if other.id != status.sender.id:
            if other.id not in m.dead and other.id not in self.followers:
                m.search.greet(other)
        elif m.proves_link(status) and outranks(other, m.claim()):
            m.follow(other, [follower.member for follower in self.followers.values()])

    def on_report(self, report: Report, kind: Kind) -> None:
        m, node = self.m, report.sender.id
        if node in self._barred:
            return m.post.send(report.sender, Refuse, reason="link", missing=self._barred[node])
        follower = self.followers.get(node) or self._enrol(report)
        if follower is None:
            return self.send_status(report.sender, kind, echo=report.sent_at)
        if report.serial <= follower.serial:
            return
        follower.serial, follower.heard_at, follower.view = report.serial, m.clock.now, report.view
        follower.completed, follower.busy = report.completed, report.busy
        follower.leaving, follower.ready = report.leaving, report.names is not None
        m.history.establish(report.established)
        m.history.note_departed(report.departed)
        m.learn_lost(report.lost)
        self.greet_strangers(report.leads)
        if report.leaving and not m.history.knows(node):
            m.post.send(report.sender, Release)
            return self._remove(node)
        if self.installs.get(node, {}).get("after", ()) == report.view:
            m.post.send(follower.member, Install, **self.installs[node])
        elif not self.gathering:
            self._check_in(follower, report)
        self.review()
        if m.role is self and node in self.followers and (kind == "heartbeat" or self.gathering):
            self.send_status(report.sender, kind, echo=report.sent_at)

    def _enrol(self, report: Report) -> Standing | None:
        node, address = report.sender.id, report.sender.address
        if report.names is None or node in self.m.history.departed or node in self.m.dead:
            return None
        if self.m.is_fresh:
            for other in [f.member for f in self.followers.values() if f.member.address == address]:
                self._remove(other.id)
                self.m.lost[other.id] = 0
        member = Member(id=node, address=address, names=report.names)
        self.followers[node] = follower = Standing(member, self.m.clock.now)
        self.present += len(member.names)
        self.m.clock.allow_for(1 + len(self.followers))
        self.suspects.discard(node)
        self.m.search.answered(address, settled=True)
        if self.gathering:
            self.gathering.changed()
        return follower

    def _check_in(self, follower: Standing, report: Report) -> None:
        """A report that comes while a roster is in force."""
        m, node = self.m, follower.member.id
        roster = m.history.rosters[-1]
        if node not in roster:
            self._wants_change = True
        elif report.view != roster.view or follower.ready:
            self.gather()
        else:
            self._wants_change |= report.leaving and not m.settings.one_shot
            if self.installs.pop(node, None) is not None and not self.installs:
                self._establish(roster)
            self._judge(node, tuple(other for other in report.blames if other in roster))

    def _establish(self, roster: Roster) -> None:
        self.m.history.establish(roster.view)
        if roster.epoch > 1:
            # Until they know, the members need a majority of the roster before this one too. The
            # echo is of nothing, but says that no answer is wanted.
            for follower in self.followers.values():
                self.send_status(follower.member, "roster", echo=-self.m.clock.silence)

    def _judge(self, accuser: str, blames: tuple[str, ...]) -> None:
        """Two members that both reach the leader cannot reach each other: one must go."""
        m, clock = self.m, self.m.clock
        in_touch = [
            node
            for node in blames
            if node == m.me.id
            or (
                node in self.followers
                and clock.since(self.followers[node].heard_at) < clock.silence / 4
            )
        ]
        if broken := self._disputes.hear(accuser, in_touch, spare=m.me.id):
            outcast, other = broken
            self._barred[outcast] = labels([m.history.rosters[-1].member(other)], 1)
            self.drop(outcast)

    def preside(self, roster: Roster) -> None:
        """Lead a roster that this node has drawn up, or been handed."""
        self.gathering, self._wants_change = None, False
        self.suspects.clear()
        for member in roster.members:
            if member.id != self.m.me.id and member.id not in self.followers:
                self.followers[member.id] = Standing(member, self.m.clock.now)
                self.present += len(member.names)
                self.installs[member.id] = {}
        if not self.installs:
            self._establish(roster)

    def gather(self) -> None:
        self.m.hold()
        self.installs.clear()
        self._disputes.adjourn()
        self.gathering = Gathering(self)
        self.canvass.seek_members(self.suspects)
        self.call_roll(list(self.followers.values()))

    def call_roll(self, followers: list[Standing]) -> None:
        for follower in followers:
            follower.ready = False
            self.send_status(follower.member, "roster")

    def announce(self) -> None:
        self.review()

    def review(self) -> None:
        """Act on whatever has become possible."""
        m = self.m
        if m.released or m.role is not self:
            return
        if not self.gathering:
            if m.leaving and all(follower.leaving for follower in self.followers.values()):
                return self.release([self.own_standing(), *self.followers.values()])
            if not m.settings.one_shot and not self.installs and self._is_time_to_change():
                self.gather()
        if self.gathering:
            self.gathering.try_to_conclude()

    def _is_time_to_change(self) -> bool:
        fence = self.m.calls.fence
        if fence is None:
            return self._wants_change or self.m.leaving
        # A member that leaves short of the fence would keep the rest from ever reaching it.
        short = [node for node in self._members() if node.completed < fence]
        return not short or any(node.leaving for node in short)

    def _members(self) -> list[Standing]:
        roster = self.m.history.rosters[-1]
        return [self.own_standing(), *(f for f in self.followers.values() if f.member.id in roster)]

    def release(self, nodes: list[Standing]) -> None:
        for node in nodes:
            if node.member.id == self.m.me.id:
                self.m.released = True
            else:
                self.m.post.send(node.member, Release, watchers=self.m.journal.watchers())
                self._remove(node.member.id)

    def turn_away(self, nodes: list[Standing]) -> None:
        for node in nodes:
            self.m.post.send(node.member, Refuse, reason="decided")
            self._remove(node.member.id)

    def _remove(self, node: str) -> None:
        self.present -= len(self.followers.pop(node).member.names)
        if self.gathering:
            self.gathering.changed()

    def drop(self, node: str) -> None:
        m, member = self.m, self.followers[node].member
        self._remove(node)
        self.suspects.add(node)
        m.post.parting.discard(member.address)
        if m.is_fresh:
            m.learn_lost({node: len(member.names)})
            m.post.notices.append(f"lost {', '.join(labels([member], MOST_NAMED))} while forming")
        elif not self.gathering and node in m.history.rosters[-1]:
            self.gather()

    def on_dead(self, address: str, node: str | None = None) -> None:
        m = self.m
        for member in [*m.history.members().values(), *(f.member for f in self.followers.values())]:
            follower = self.followers.get(member.id)
            is_silent = follower is None or m.clock.since(follower.heard_at) > m.clock.beat
            if member.id == node or (node is None and member.address == address and is_silent):
                m.dead.add(member.id)
                if follower:
                    self.drop(member.id)
        self.review()

    def tick(self) -> None:
        m, clock = self.m, self.m.clock
        for node, follower in list(self.followers.items()):
            if clock.since(follower.heard_at) > clock.silence:
                self.drop(node)
            elif clock.due(follower.heard_at, clock.beat + 2 * clock.tick):
                if clock.due(follower.probed_at, 2 * clock.beat):
                    follower.probed_at = clock.now
                    m.post.probes.append(follower.member.address)
                    self.send_status(follower.member, "heartbeat")
        self._absent = labels(self._awaited(), MOST_NAMED + 1)
        if self.gathering:
            m.show_progress(self.present)
            self.gathering.tick()
        self.review()
        if m.role is self and not m.released:
            self.look_around()

    def _awaited(self) -> list[Member]:
        """Members that have not answered the roll call, or not made the call that others have."""
        m = self.m
        if self.gathering:
            members = m.history.members().values()
            return [o for o in members if o.id != m.me.id and o.id not in self.followers]
        nodes = self._members()
        latest = max(node.completed + node.busy for node in nodes)
        return [node.member for node in nodes if node.completed + node.busy < latest]
