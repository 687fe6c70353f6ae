"""Who leads, and which roster holds. The two roles are in leader.py and follower.py.

Every node starts as the leader of itself, and follows any better claim that answers it directly.
A leader only gathers names and hands out rosters: positions never pass through it.
"""

from random import Random
from typing import Any

from ..errors import SwarmError
from ..network.ledger import MULTICAST, Kind
from ..network.messages import (
    ACTIVE,
    FRESH,
    REFORMING,
    UNPROVEN,
    Beacon,
    Claim,
    Contact,
    Hello,
    Refuse,
    Report,
    Status,
    Watch,
)
from .calls import Calls
from .clock import Clock
from .explanations import alone, evicted, mismatch, no_quorum, not_admitted, not_formed, too_late
from .follower import Follower
from .history import History
from .journal import Journal
from .leader import Leader
from .post import Post
from .repair import Repair
from .roster import Member, Roster
from .search import Search
from .settings import AgentSettings


class Membership:
    def __init__(
        self,
        settings: AgentSettings,
        post: Post,
        clock: Clock,
        calls: Calls,
        repair: Repair,
        journal: Journal,
        random: Random,
    ) -> None:
        self.settings, self.post, self.clock, self.random = settings, post, clock, random
        self.calls, self.repair, self.journal = calls, repair, journal
        self.me = post.me
        self.history = History(settings.min_agents)
        self.search = Search(post, clock, self._greeting)
        self.lost: dict[str, int] = {}
        """Nodes that came and went before the first roster, and their numbers of agents."""
        self.dead: set[str] = set()
        """Nodes whose port is closed or taken over: no use waiting for them."""
        self.leaving = self.released = False
        self._held_since = 0.0
        self._shown = 0
        self.role: Leader | Follower = Leader(self)

    @property
    def is_fresh(self) -> bool:
        return not self.history.rosters

    def claim(self) -> Claim:
        """This node's own claim to lead."""
        if self.is_fresh:
            rank = FRESH
        elif isinstance(self.role, Leader) and not self.role.gathering:
            rank = ACTIVE
        else:
            rank = REFORMING if self.history.proven else UNPROVEN
        return Claim(id=self.me.id, address=self.me.address, rank=rank, origin=self.history.origin)

    def leader(self) -> Claim:
        return self.role.leader if isinstance(self.role, Follower) else self.claim()

    def _greeting(self) -> dict[str, Any]:
        return {"leader": self.leader(), "terms": self.settings.terms, "epoch": self.history.epoch}

    def hold(self) -> None:
        if not self.calls.held:
            self.calls.held, self._held_since = True, self.clock.now

    def take_roster(
        self, roster: Roster, completed: int, holder: Contact | None, fence: int | None
    ) -> None:
        before = self.history.current
        self.history.install(roster)
        self.clock.allow_for(len(roster.members))
        self.lost.clear()
        self.dead = {node for node in self.dead if self.history.knows(node)}
        if before is None or before.digest != roster.digest:
            self.journal.seated(roster)
            self._tell_of(roster, before)
        self.calls.held = False
        if roster.leader.id == self.me.id:
            if not isinstance(self.role, Leader):
                self.role = Leader(self)
            self.role.preside(roster)
        else:
            leader = roster.leader
            claim = Claim(id=leader.id, address=leader.address, rank=ACTIVE, origin=roster.origin)
            self.role = Follower(self, claim)
            self.role.report("roster")
        self.calls.install(roster, completed, holder, fence)
        # Should this node die in the rounds, the record still has its starting positions.
        self.journal.flush(self.calls.current, urgent=True)

    def _tell_of(self, roster: Roster, before: Roster | None) -> None:
        """A mean of fewer agents than the user thinks must not pass in silence."""
        if before is None and len(roster.members) == 1 and self.settings.agents is None:
            self.post.notices.append(alone(self.settings))
        elif before and before.numbers.keys() - roster.numbers.keys() - self.history.departed:
            self.post.notices.append(f"the roster changed: {before.size} agents, now {roster.size}")

    def lead(self, *, suspect: str | None = None, leads: tuple[Contact, ...] = ()) -> None:
        self.hold()
        self.search.start_over()
        self.role = Leader(self, suspect, leads)
        self.role.look_around()

    def proves_link(self, status: Status) -> bool:
        """Only a leader's own, recent answer shows that the link with it works both ways."""
        is_recent = status.echo is not None and self.clock.since(status.echo) < self.clock.silence
        return is_recent and status.leader.id == status.sender.id

    def follow(self, leader: Claim, followers: list[Member]) -> None:
        self.role = Follower(self, leader)
        self.role.report("roster")
        for follower in followers:
            self.role.send_status(follower, "roster")

    def show_progress(self, present: int) -> None:
        wanted = self.settings.agents
        if self.is_fresh and present != self._shown and present != wanted:
            self._shown = present
            self.post.notices.append(
                f"waiting: {present} of {wanted} agents" if wanted else f"agents so far: {present}"
            )

    def on_beacon(self, beacon: Beacon) -> None:
        if isinstance(self.role, Leader) and self._compatible(beacon):
            self.role.on_beacon(beacon.leader)

    def _compatible(self, message: Beacon | Hello) -> bool:
        if message.terms != self.settings.terms:
            self.search.note("terms", mismatch(self.settings.terms, message.terms, message.sender))
            return False
        return self._same_run(message.leader)

    def _same_run(self, claim: Claim) -> bool:
        return not claim.origin or self.history.origin in ("", claim.origin)

    def on_hello(self, hello: Hello) -> None:
        sender = hello.sender
        if sender.id == self.me.id:
            return self.search.answered(hello.via, settled=True)
        if not self._compatible(hello):
            if hello.terms != self.settings.terms:
                self.post.send(sender, Refuse, reason="mismatch", terms=self.settings.terms)
        elif self.admits(sender, hello.epoch):
            self.role.send_status(sender, "discovery", echo=hello.sent_at, via=hello.via)
            self.role.hear_of(hello.leader)

    def admits(self, node: Contact, epoch: int) -> bool:
        """Turn away a node that the swarm has left behind, or that comes too late."""
        if self.history.evicted(node.id, epoch):
            self.post.send(node, Refuse, reason="evicted")
            return False
        is_new = epoch == 0 and not self.is_fresh and not self.history.knows(node.id)
        if is_new and self.settings.one_shot:
            self.post.send(node, Refuse, reason="decided")
            return False
        return True

    def on_status(self, status: Status) -> None:
        if status.via:
            self.search.answered(status.via, settled=status.leader.id == self.leader().id)
            self.search.answered(status.sender.address, settled=False)
        if self._same_run(status.leader):
            self.clock.allow_for(status.nodes)
            self.journal.hear_of(status.watchers)
            self.role.on_status(status)

    def on_report(self, report: Report, kind: Kind) -> None:
        if not self.admits(report.sender, report.view[0] if report.view else 0):
            return
        if isinstance(self.role, Leader):
            self.journal.hear_of(report.watchers)
            self.role.on_report(report, kind)
        else:
            self.role.send_status(report.sender, kind, echo=report.sent_at)

    def on_refuse(self, refuse: Refuse) -> None:
        from_leader = refuse.sender.id == self.leader().id
        if refuse.reason == "mismatch":
            self.search.answered(refuse.sender.address, settled=False)
            self.search.note("terms", mismatch(self.settings.terms, refuse.terms, refuse.sender))
        elif refuse.reason == "decided":
            if self.is_fresh:
                if from_leader:
                    raise SwarmError(too_late(self.settings))
                self.search.answered(refuse.sender.address, settled=False)
                self.search.note("decided", too_late(self.settings))
        elif self.leaving:
            self.released = True
        elif refuse.reason == "evicted":
            raise evicted(self.clock.silence)
        elif refuse.reason == "link" and from_leader:
            raise SwarmError(
                "the swarm went on without this agent, because its link with "
                f"{', '.join(refuse.missing)} carries nothing: look for a firewall between them",
                missing=refuse.missing,
            )
        elif from_leader and not self.is_fresh:
            raise no_quorum(self.settings, self.history, refuse.seen, refuse.missing)

    def on_watch(self, watch: Watch) -> None:
        """A coordinator is never a member, but it may know of others that are looking."""
        is_news = watch.sender not in self.journal.watchers()
        self.journal.hear_of([watch.sender], directly=True)
        if is_news and watch.via != MULTICAST and isinstance(self.role, Follower):
            self.role.report("discovery")
        self.search.answered(
            watch.via, settled=bool(watch.leads) and not isinstance(self.role, Leader)
        )
        if isinstance(self.role, Leader):
            self.role.greet_strangers(watch.leads)

    def learn_lost(self, lost: dict[str, int]) -> None:
        if self.is_fresh:
            for node, agents in lost.items():
                self.lost[node] = min(agents, self.lost.get(node, agents))

    def fetch_result(self, holder: Contact | None, completed: int) -> None:
        """While no roster can be agreed, a result that one of us has is still the result."""
        if holder is not None and completed > self.calls.completed:
            self.repair.ask(holder, None)

    def tick(self) -> None:
        self.role.tick()
        if self.calls.held and self.clock.since(self._held_since) > self.settings.timeout:
            if self.leaving:
                self.released = True
            else:
                raise self.timed_out()

    def timed_out(self) -> SwarmError:
        present, seen, missing = self.role.attendance()
        if self.is_fresh and self.leader().origin:
            return not_admitted(self.settings, missing)
        if self.is_fresh:
            return not_formed(
                self.settings, present, seen, [*self.search.notes.values(), *self.search.troubles]
            )
        return no_quorum(self.settings, self.history, seen, missing)
