"""The two roles of a node that has no roster: it gathers others to found a swarm, or follows.

rendezvous.py says how they work together, and applies the transitions that they return.
"""

from collections.abc import Sequence
from itertools import chain, islice
from math import inf
from typing import Any, NamedTuple

from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ..errors import crowded, listing, some_names, unreachable
from ..roster import NodeRoster, headcount
from .discovery import Discovery
from .follower import LeaderLink
from .search import Inquiry, LeaderSearch
from .state import HINTS, RECENT, Attendance, Exit, Install, NodeState, Registration

_SETTLE, _SETTLE_AS_EXPECTED = 5.0, 3.0
_LOOK_FOR_ANSWERS = 0.02


class Seek(NamedTuple):
    """Become a Founder, and try these nodes first."""

    hints: Sequence[m.Contact] = ()


class Apply(NamedTuple):
    """Become an Applicant to the sender of this Status."""

    status: m.Status


FormingTransition = Seek | Apply | Install | Exit | None


class Founder:
    """Leads nodes that have no roster, until it finds a better leader or has enough agents."""

    def __init__(self, state: NodeState, discovery: Discovery, hints: Sequence[m.Contact]) -> None:
        self._state, self._clock, self._discovery = state, state.clock, discovery
        rank = m.MAY_FOUND if state.settings.create else m.JOINS_ONLY
        self.leader = self._me = m.Candidate(id=state.me.id, address=state.me.address, rank=rank)
        self._search = LeaderSearch(state, discovery, self._me, hints)
        self._group: dict[str, Registration] = {}
        self._addresses: dict[str, str] = {}
        self._present = len(state.me.names)
        self._changed_at = state.clock.now
        self._inquiry = Inquiry(state, discovery, self._me)
        self._silent_seeds: tuple[list[str], float] | None = None
        """Those that had never answered when there were first enough agents, and when that was."""
        self._unconfirmed: set[str] | None = None
        """Once there are enough agents: those that must first show that they are still there."""

    def applicants(self) -> list[Registration]:
        return list(self._group.values())

    def attendance(self) -> Attendance:
        some = (registration.member for registration in islice(self._group.values(), 12))
        return Attendance(self._present, some_names([self._state.me, *some]), ())

    def status(self) -> dict[str, Any]:
        """What it adds to a Status."""
        return self.attendance()._asdict() | {
            "nodes": 1 + len(self._group),
            "hosts": len(self._state.me.names),
            "hints": [each.member for each in islice(self._group.values(), HINTS)],
            "lost": self._discovery.lost,
        }

    def on_candidate(self, other: m.Candidate, *, is_beacon: bool) -> None:
        """Another node has named this leader. Of two candidates, the worse greets the better."""
        if other.id == self._me.id or (is_beacon and other.id in self._group):
            return
        if other.outranks(self._me):
            self._search.request_join(other)
        elif is_beacon:
            self._search.beacon()
            if not self._search.join_pending:
                self._discovery.prober.on_worse_beacon(other.address)

    def on_founder(self, greeting: m.Beacon) -> None:
        """Another founder has been heard. If the two never merge, count it as lost."""
        other = greeting.sender
        if other.id in self._group:
            return
        self._search.note_outsider(other.id)
        if self._search.is_unreachable(other.id) and other.id not in self._discovery.lost:
            self._discovery.learn_lost({other.id: greeting.hosts})
            self._state.outbox.warn(unreachable(other))

    def on_hints(self, addresses: Sequence[str]) -> None:
        """Greet other groups, of which a follower or a coordinator has heard."""
        known = {self._me.address, *(each.member.address for each in self._group.values())}
        for address in sorted(set(addresses) - known):
            self._discovery.prober.greet(address)

    def on_status(self, status: m.Status) -> FormingTransition:
        """Follow a better candidate that has answered, or greet one that the sender names."""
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

    def on_register(self, register: m.Register) -> FormingTransition:
        """A node joins this group, shows that it is still there, or leaves."""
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
        """Nothing listens at this address. Returns the nodes that must therefore have ended."""
        node, clock = self._addresses.get(address), self._clock
        return [node] if node and clock.since(self._group[node].heard_at) > clock.heartbeat else []

    def on_dead(self, node: str) -> FormingTransition:
        """Count a follower as lost, so that the swarm may later start without it."""
        if registration := self._group.get(node):
            member = registration.member
            self._remove(node)
            self._discovery.learn_lost({node: len(member.names)})
            self._state.outbox.warn(f"lost {listing(some_names([member]))} while forming")
        return None

    def search(self) -> None:
        self._search.tick(self._group, 1 + len(self._group))

    def tick(self) -> FormingTransition:
        """Ask after silent followers, give up those that are lost, and go on searching."""
        state, clock = self._state, self._clock
        for node, each in list(self._group.items()):
            if clock.since(each.heard_at) > clock.patience:
                self.on_dead(node)
            elif clock.due(each.heard_at, clock.overdue):
                if clock.due(each.asked_at, clock.overdue):
                    each.asked_at = clock.now
                    state.outbox.probes.append(each.member.address)
                    self._ask(each.member, "heartbeat")
        self._discovery.show_progress(self._present)
        if (transition := self.review()) is None:
            self.search()
        return transition

    def _ask(self, member: m.Member, kind: Kind) -> None:
        """Ask a follower for a Register."""
        fields = {"leader": self._me, "sent_at": self._clock.now, **self.status()}
        self._state.outbox.send(member, m.Status, kind, **fields)

    def announce(self) -> FormingTransition:
        return self.review()

    def review(self) -> FormingTransition:
        """Found the swarm if there are enough agents, none runs, and all are still there."""
        state = self._state
        if state.leaving:
            return Exit()
        may_found = state.settings.create and self._has_enough() and not self._discovery.running()
        if not may_found:
            self._inquiry.start_over()
        if not (may_found and self._has_heard_seeds() and self._has_asked()):
            self._unconfirmed = None
            return None
        if self._search.join_pending or self._unconfirmed:
            return None
        settings, founders = state.settings, self._founders()
        places = settings.agents + settings.spare_places if settings.agents else 0
        if places and founders > places:
            # One of them may have only just crashed, and been started again.
            return self._refuse_all(founders) if self._all_confirm(inf) else None
        if not self._all_confirm(self._clock.now - RECENT):
            return None
        roster = NodeRoster.first(
            [state.me, *(each.member for each in self._group.values())],
            state.me.id,
            state.outbox.next_serial(),
            keeps_names=settings.strategy.keeps_nodes,
            places=places,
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

    def _founders(self) -> int:
        """The agents that need one of the swarm's places."""
        if not self._state.settings.admits_newcomers:
            return self._present
        guests = (each.member for each in self._group.values() if each.joins_only)
        return self._present - headcount(guests)

    def _all_confirm(self, heard_since: float) -> bool:
        """Whether every follower is still there. Those not heard since then are asked, once."""
        if self._unconfirmed is None:
            stale = [each.member for each in self._group.values() if each.heard_at < heard_since]
            self._unconfirmed = {member.id for member in stale}
            for member in stale:
                self._ask(member, "roster")
        return not self._unconfirmed

    def _refuse_all(self, founders: int) -> Exit:
        """Nobody can tell which of too many belong together, and a guess could mix two jobs."""
        state, wanted = self._state, self._state.settings.agents or 0
        for each in self._group.values():
            state.outbox.send(each.member, m.Refuse, reason="crowded", counts=(founders, wanted))
        return Exit(crowded(state.settings, founders, wanted))

    def _has_asked(self) -> bool:
        """A group could join no swarm that admits nobody, so it need not ask for one."""
        settings = self._state.settings
        may_find_one = settings.multicast or self._discovery.prober.seeds or self._group
        if not may_find_one or (self._group and not settings.admits_newcomers):
            return True
        return self._inquiry.ask(is_alone=not self._group)

    def _has_heard_seeds(self) -> bool:
        """A seed may be a coordinator, and a small swarm can be over before that has answered.

        The wait is short, since it uses up the timeout and any --max-traffic.
        """
        if self._state.timeouts.is_half_used_up:
            return True
        clock, prober = self._clock, self._discovery.prober
        if self._silent_seeds is None:
            followers = (each.member for each in self._group.values())
            known = chain([self._me], self._state.outbox.coordinators, followers)
            self._silent_seeds = prober.ask_silent_seeds(known), clock.now
        seeds, asked_at = self._silent_seeds
        if any(map(prober.may_yet_answer, seeds)) and clock.time_left(asked_at, clock.overdue):
            clock.wake_after(_LOOK_FOR_ANSWERS)
            return False
        return True


class Applicant:
    """Follows a founder or the leader of a running swarm, and waits to be put in a roster."""

    def __init__(self, state: NodeState, discovery: Discovery, status: m.Status) -> None:
        self._state, self._clock, self._discovery = state, state.clock, discovery
        self.leader: m.Candidate = status.leader
        self._status = status
        self._link, self._began = LeaderLink(state, status.leader), state.clock.now
        self._hints: set[str] = set()
        """Other groups, for the leader to greet."""
        prober = discovery.prober
        is_forming = status.leader.rank != m.RUNNING
        if is_forming and state.settings.admits_newcomers and not prober.has_many_seeds:
            # The founder must hear of any running swarm in time.
            prober.greet_seeds(len(prober.seeds))

    def attendance(self) -> Attendance:
        return Attendance(self._status.present, self._status.seen, self._status.missing)

    def applicants(self) -> list[Registration]:
        return []

    def status(self) -> dict[str, Any]:
        return {}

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

    def announce(self) -> FormingTransition:
        self._register("closing" if self._state.leaving else "roster")
        return Exit() if self._state.leaving else None

    def withdraw(self) -> None:
        """If it were admitted after it has given up, this node would count against the quorum."""
        self._register("closing", leaving=True)

    def on_candidate(self, other: m.Candidate, *, is_beacon: bool) -> None:
        """Two groups that have met through their followers must become one."""
        if other.id not in (self.leader.id, self._state.me.id):
            self._hints = {*sorted(self._hints)[:HINTS], other.address}
            if other.rank == m.RUNNING != self._status.leader.rank:
                self._register("discovery")

    def on_status(self, status: m.Status) -> FormingTransition:
        """Take the leader's news. If it now follows another, start again from that one."""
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

    def on_dead(self, node: str) -> FormingTransition:
        """If that was the leader, search again, starting with the others that it has named."""
        if node != self.leader.id:
            return None
        hints = [hint for hint in self._status.hints if hint.id != self._state.me.id]
        if self._status.leader.rank == m.RUNNING:
            self._discovery.note_running(hints)
        else:
            self._discovery.learn_lost({node: self._status.hosts})
        return Seek(hints)

    def tick(self) -> FormingTransition:
        """Give up a leader that echoes nothing, or send it a Register and look for other groups."""
        clock, prober = self._clock, self._discovery.prober
        if self._link.is_lost:
            return self.on_dead(self.leader.id)
        if self._link.tick():
            self._register("heartbeat")
            # A long list of seeds, as DNS gives, is for leaders alone to walk.
            if not prober.has_many_seeds:
                prober.greet_seeds(1)
            elif clock.since(self._began) > clock.lapse:
                self._hints.update(prober.next_seeds(HINTS))
        return None
