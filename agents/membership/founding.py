"""The roles of a node that has no roster: it gathers others to found a swarm, or follows.

1. Every node starts as a founder. It beacons, and sends Hello to its peers and to any better
   candidate that it hears of. Candidates compare by rank, then by id.
2. A Status from a better candidate itself, with a recent `echo`, shows that the link works both
   ways. The node then sends it a Register with each heartbeat, and passes its own followers on.
3. Every member of a running swarm answers a Hello. The leader and the first four members answer a
   stranger's beacon, and four times as many each time that it is repeated.
4. A founder with enough agents asks every 0.1 s whether a swarm runs. Once it has asked three times
   (alone, five) by beacon and at each of its peers, it checks that its followers are still
   there, and sends each a Welcome. It founds nothing within one patience of hearing a member.

A member of the first roster that answers from another swarm counts as dead. If no quorum is left,
a node that has finished no call starts over at step 1, where it would otherwise fail.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ..errors import listing, some_names
from ..roster import NodeRoster, headcount
from .discovery import Discovery, LeaderSearch
from .follower import LeaderLink
from .inquiry import Inquiry
from .state import (
    HINTS,
    RECENT,
    Apply,
    Attendance,
    Exit,
    Install,
    MembershipState,
    Registration,
    Role,
    Seek,
    Transition,
)

_SETTLE, _SETTLE_AS_EXPECTED = 5.0, 3.0


def subset_with_size(members: Sequence[m.Member], agents: int) -> list[m.Member] | None:
    """The earliest nodes that hold just this many agents between them. The first is among them."""
    # Bit n of sums[i] says that some of the nodes from i on hold n agents.
    sums = [1]
    for member in reversed(members):
        sums.append(sums[-1] | sums[-1] << len(member.names))
    sums.reverse()
    chosen: list[m.Member] = []
    for at, member in enumerate(members):
        rest = agents - len(member.names)
        if rest >= 0 and sums[at + 1] >> rest & 1:
            chosen.append(member)
            agents = rest
        elif at == 0:
            return None
    return chosen


class Founder(Role):
    """Leads nodes that have no roster, until it finds a better leader or has enough agents."""

    def __init__(
        self, state: MembershipState, discovery: Discovery, hints: Sequence[m.Contact]
    ) -> None:
        self._state, self._clock, self._discovery = state, state.clock, discovery
        rank = m.MAY_FOUND if state.settings.create else m.JOINS_ONLY
        self.leader = self._me = m.Candidate(id=state.me.id, address=state.me.address, rank=rank)
        self._search = LeaderSearch(state, discovery, self._me, hints)
        self._group: dict[str, Registration] = {}
        self._addresses: dict[str, str] = {}
        self._present = len(state.me.names)
        self._changed_at = state.clock.now
        self._inquiry = Inquiry(state, discovery, self._me)
        self._unconfirmed: set[str] | None = None
        """Once there are enough agents: those that must first show that they are still there."""

    def applicants(self) -> list[Registration]:
        return list(self._group.values())

    def attendance(self) -> Attendance:
        some = (registration.member for registration in islice(self._group.values(), 12))
        return Attendance(self._present, some_names([self._state.me, *some]), ())

    def status(self) -> dict[str, Any]:
        return self.attendance()._asdict() | {
            "nodes": 1 + len(self._group),
            "hosts": len(self._state.me.names),
            "hints": [each.member for each in islice(self._group.values(), HINTS)],
            "lost": self._discovery.lost,
        }

    def on_candidate(self, other: m.Candidate, *, is_beacon: bool) -> None:
        if other.id == self._me.id or (is_beacon and other.id in self._group):
            return
        if other.outranks(self._me):
            self._search.request_join(other)
        elif is_beacon:
            self._search.beacon()
            if not self._search.join_pending:
                self._discovery.prober.on_worse_beacon(other.address)

    def on_hints(self, addresses: Sequence[str]) -> None:
        known = {self._me.address, *(each.member.address for each in self._group.values())}
        for address in sorted(set(addresses) - known):
            self._discovery.prober.greet(address)

    def on_status(self, status: m.Status) -> Transition:
        other = status.leader
        if other.id != status.sender.id:
            if other.id != self._me.id and (other.id not in self._group or other.rank == m.RUNNING):
                self._discovery.prober.greet(other)
            return None
        # Only a leader's own, recent answer shows that the link with it works both ways.
        is_recent = (
            status.echo is not None and self._clock.since(status.echo) < self._clock.patience
        )
        return Apply(status) if is_recent and other.outranks(self._me) else None

    def on_register(self, register: m.Register) -> Transition:
        sender, now = register.sender, self._clock.now
        self._discovery.learn_lost(register.lost)
        if register.hints:
            self.on_hints(register.hints)
        for address in register.running:
            self._inquiry.add(address)
        if register.leaving:
            self._remove(sender.id)
        elif registration := self._group.get(sender.id):
            registration.heard_at = now
            if self._unconfirmed:
                self._unconfirmed.discard(sender.id)
        else:
            restarted = self._addresses.get(sender.address)
            self._addresses[sender.address] = sender.id
            if restarted is not None:
                self._remove(restarted)
                self._discovery.learn_lost({restarted: 0})
            self._group[sender.id] = Registration.of(register, now)
            self._present += len(register.names)
            self._changed_at, self._unconfirmed = now, None
            self._clock.allow_for(1 + len(self._group))
            self._discovery.prober.answered(sender.address, sender, settled=True)
        return self.review()

    def _remove(self, node: str) -> None:
        if registration := self._group.pop(node, None):
            if self._addresses[registration.member.address] == node:
                del self._addresses[registration.member.address]
            self._present -= len(registration.member.names)
            self._changed_at, self._unconfirmed = self._clock.now, None

    def on_refused(self, address: str) -> list[str]:
        node, clock = self._addresses.get(address), self._clock
        return [node] if node and clock.since(self._group[node].heard_at) > clock.heartbeat else []

    def on_dead(self, node: str) -> Transition:
        if registration := self._group.get(node):
            member = registration.member
            self._remove(node)
            self._discovery.learn_lost({node: len(member.names)})
            self._state.outbox.warn(f"lost {listing(some_names([member]))} while forming")
        return None

    def search(self) -> None:
        self._search.tick(self._group, 1 + len(self._group))

    def tick(self) -> Transition:
        state, clock = self._state, self._clock
        for node, each in list(self._group.items()):
            if clock.since(each.heard_at) > clock.patience:
                self.on_dead(node)
            elif clock.due(each.heard_at, 2 * clock.heartbeat):
                if clock.due(each.asked_at, 2 * clock.heartbeat):
                    each.asked_at = clock.now
                    state.outbox.probes.append(each.member.address)
                    self._ask(each.member, "heartbeat")
        self._discovery.show_progress(self._present)
        if (transition := self.review()) is None:
            self.search()
        return transition

    def _ask(self, member: m.Member, kind: Kind) -> None:
        fields = {"leader": self._me, "sent_at": self._clock.now, **self.status()}
        self._state.outbox.send(member, m.Status, kind, **fields)

    def review(self) -> Transition:
        state = self._state
        if state.leaving:
            return Exit()
        may_found = state.settings.create and self._has_enough() and not self._discovery.running()
        if not may_found:
            self._inquiry.start_over()
        if not (may_found and self._has_asked()):
            self._unconfirmed = None
            return None
        if self._search.join_pending or self._unconfirmed:
            return None
        if (members := self._first_members()) is None:
            return None
        if self._unconfirmed is None:
            since = self._clock.now - RECENT
            stale = [member for member in members[1:] if self._group[member.id].heard_at < since]
            self._unconfirmed = {member.id for member in stale}
            for member in stale:
                self._ask(member, "roster")
        if self._unconfirmed:
            return None
        is_graph = state.settings.strategy.keeps_nodes
        wanted = state.settings.agents + state.settings.spare_places if state.settings.agents else 0
        roster = NodeRoster.first(
            members, state.me.id, state.outbox.next_serial(), keeps_names=is_graph, wanted=wanted
        )
        return Install(roster, None, is_own=True)

    def _has_enough(self) -> bool:
        """Whether to start with the agents that are here, and wait for no more."""
        settings, present, prober = self._state.settings, self._present, self._discovery.prober
        wanted, still = settings.agents, self._clock.since(self._changed_at)
        if wanted is None:
            settle = (
                min(_SETTLE, settings.timeout / 2) if settings.settle is None else settings.settle
            )
            if present == settings.expect and not prober.in_doubt:
                settle = min(settle, _SETTLE_AS_EXPECTED)
            if still >= settle and not self._group:
                # It would return its own position as the mean, and seem to have succeeded.
                self._discovery.show_alone()
                return False
            return present >= (settings.min_agents or 1) and still >= settle
        if present >= wanted:
            return True
        here = self._group.keys() | {self._me.id} if self._discovery.lost else set[str]()
        lost = sum(count for node, count in self._discovery.lost.items() if node not in here)
        replacement = settings.timeout / 3 if settings.settle is None else settings.settle
        is_enough = present >= (settings.min_agents or wanted // 2 + 1)
        return is_enough and present + lost >= wanted and still >= replacement

    def _first_members(self) -> list[m.Member] | None:
        """The nodes to start with, this one first, or None if none add up to the wanted number."""
        settings, wanted = self._state.settings, self._state.settings.agents
        members = [self._state.me, *(each.member for each in self._group.values())]
        if wanted is None:
            return members
        counted = headcount(members)
        if not settings.one_shot:
            counted -= headcount(each.member for each in self._group.values() if each.joins_only)
        is_too_many = counted > wanted + settings.spare_places
        return subset_with_size(members, wanted) if is_too_many else members

    def _has_asked(self) -> bool:
        """A group that takes one average could join no swarm, so it need not ask for one."""
        settings = self._state.settings
        may_find_one = settings.multicast or self._discovery.prober.seeds or self._group
        if not may_find_one or (settings.one_shot and self._group):
            return True
        return self._inquiry.ask(is_alone=not self._group)


class Applicant(Role):
    """Follows a founder or the leader of a running swarm, and waits to be put in a roster."""

    def __init__(self, state: MembershipState, discovery: Discovery, status: m.Status) -> None:
        self._state, self._clock, self._discovery = state, state.clock, discovery
        self.leader, self._status = status.leader, status
        self._link, self._began = LeaderLink(state, status.leader), state.clock.now
        self._hints: set[str] = set()
        """Other groups, for the leader to greet."""
        prober = discovery.prober
        if status.leader.rank != m.RUNNING and not (
            state.settings.one_shot or prober.has_many_seeds
        ):
            # The founder must hear of any running swarm in time.
            prober.greet_seeds(len(prober.seeds))

    def attendance(self) -> Attendance:
        return Attendance(self._status.present, self._status.seen, self._status.missing)

    def _register(self, kind: Kind, *, leaving: bool = False) -> None:
        state = self._state
        self._link.sent_at = self._clock.now
        state.outbox.send(
            self.leader,
            m.Register,
            kind,
            sent_at=self._link.sent_at,
            echo=self._status.sent_at,
            names=state.me.names,
            joins_only=not state.settings.create,
            leaving=leaving or state.leaving,
            hints=sorted(self._hints),
            running=() if self._status.leader.rank == m.RUNNING else self._discovery.running(),
            lost=self._discovery.lost,
            coordinators=state.outbox.coordinators,
        )
        self._hints.clear()

    def announce(self) -> Transition:
        self._register("closing" if self._state.leaving else "roster")
        return Exit() if self._state.leaving else None

    def on_timeout(self) -> None:
        """Withdraw: if it were admitted now, this node would count against the swarm's quorum."""
        if self._status.leader.rank == m.RUNNING:
            self._register("closing", leaving=True)

    def on_candidate(self, other: m.Candidate, *, is_beacon: bool) -> None:
        """Two groups that have met through their followers must become one."""
        if other.id not in (self.leader.id, self._state.me.id):
            self._hints = {*sorted(self._hints)[:HINTS], other.address}
            if other.rank == m.RUNNING != self._status.leader.rank:
                self._register("discovery")

    def on_status(self, status: m.Status) -> Transition:
        if status.sender.id != self.leader.id:
            return self.on_candidate(status.leader, is_beacon=False)
        if status.sent_at < self._status.sent_at:
            return None
        if status.leader.id != self.leader.id:
            return Seek([status.leader] if status.leader.id != self._state.me.id else [])
        self.leader, self._status = status.leader, status
        self._discovery.learn_lost(status.lost)
        self._state.calls.progress.hear(status.moved)
        if status.leader.rank != m.RUNNING:
            self._discovery.show_progress(status.present)
        if status.echo is None:
            self._register("roster")
        else:
            self._link.echo = max(self._link.echo, status.echo)
        return None

    def on_refused(self, address: str) -> list[str]:
        return self._link.on_refused(address)

    def on_dead(self, node: str) -> Transition:
        if node != self.leader.id:
            return None
        hints = [hint for hint in self._status.hints if hint.id != self._state.me.id]
        if self._status.leader.rank == m.RUNNING:
            self._discovery.note_running(hints)
        else:
            self._discovery.learn_lost({node: self._status.hosts})
        return Seek(hints)

    def tick(self) -> Transition:
        clock, prober = self._clock, self._discovery.prober
        if self._link.is_lost:
            return self.on_dead(self.leader.id)
        if self._link.tick():
            self._register("heartbeat")
            # A long list of seeds, as DNS gives, is for leaders alone to walk.
            if not prober.has_many_seeds:
                prober.greet_seeds(1)
            elif clock.since(self._began) > clock.patience / 2:
                self._hints.update(prober.next_seeds(HINTS))
        return None
