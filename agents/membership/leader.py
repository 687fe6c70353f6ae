"""The role of a member that receives the others' heartbeats, and proposes the next roster."""

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any

from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ...network.protocol.wire import Frame
from ..errors import evicted, some_names
from ..roster import headcount
from .detector import FailureDetector, FollowerProgress
from .paxos import highest_accepted, latest_fence, propose
from .role import Abandon, Campaign, Role, Transition
from .state import HINTS, RECENT, Attendance, Exit, Install, MembershipState, Registration

_PATIENCES_TO_OUTBID = 1 / 4
"""How long a proposer with no majority waits before it outbids another."""
_PATIENCES_TO_PROMISE = 2
"""How long a proposer waits for a member that is heard, but does not promise."""
_PATIENCES_TO_DISSOLVE = 1 / 5
"""How long a proposer that can never have a quorum waits, in case the roster has been replaced."""
_LEAVERS_TOGETHER = 0.03
"""Seconds to wait for more leavers. If all leave, the swarm closes without a decision."""


class Leader(Role):
    """What the steady leader and the proposer share: they hear members and newcomers."""

    def __init__(
        self, state: MembershipState, detector: FailureDetector, newcomers: Iterable[Registration]
    ) -> None:
        self._state, self._clock, self.leader = state, state.clock, state.me
        self.detector, self._followers = detector, detector.followers
        self._began = state.clock.now
        self._newcomers = {new.member.id: new for new in newcomers}
        self._unconfirmed = {node for node, f in self._followers.items() if f.latest is None}
        self._attendance = Attendance(detector.support, (), ())
        self._name_minority()

    def _name_minority(self) -> None:
        """Without a quorum, an error may have to say who answers, so keep names with the count."""
        if not self._state.is_quorum(self.detector.support):
            self._attendance = self.detector.attendance()

    def attendance(self) -> Attendance:
        return self._attendance

    def status(self) -> dict[str, Any]:
        present, _, late = self._attendance
        missing = late if self._state.is_quorum(present) else ()
        return {"missing": missing, "moved": self._state.calls.progress.since_any()}

    def applicants(self) -> list[Registration]:
        return list(self._newcomers.values())

    def on_register(self, register: m.Register) -> Transition:
        """A newcomer asks for a place, shows that it is still there, or withdraws."""
        sender = register.sender
        if register.leaving:
            self._newcomers.pop(sender.id, None)
        else:
            now = self._clock.now
            self._newcomers.setdefault(sender.id, Registration.of(register, now)).heard_at = now
        return self.review()

    def _admissible(self) -> list[Registration]:
        """The newcomers with create=False, and the earliest others for which there are vacancies.

        Without that rule, a job that is started twice would give both the mean of all.
        """
        vacancies = self._state.roster.vacancies
        admissible: list[Registration] = []
        for new in self._newcomers.values():
            if new.joins_only or len(new.member.names) <= vacancies:
                admissible.append(new)
                vacancies -= len(new.member.names)
        return admissible

    def on_life(self, node: str) -> None:
        if follower := self._followers.get(node):
            follower.heard_at = self._clock.now

    def on_heartbeat(self, heartbeat: m.Heartbeat, kind: Kind) -> Transition:
        """Keep a member's latest heartbeat, and answer it if it is a periodic one."""
        follower = self._followers[heartbeat.sender.id]
        if follower.latest is not None and heartbeat.serial < follower.latest.serial:
            return None
        has_defected = not heartbeat.following and follower.latest and follower.latest.following
        follower.latest, follower.heard_at = heartbeat, self._clock.now
        if has_defected:  # or two proposers could each count on it, and outbid each other for ever
            self.detector.count_support()
            self._name_minority()
        if not self.is_established:
            self._unconfirmed.discard(heartbeat.sender.id)
            self._check_established()
        if kind == "heartbeat" and (not heartbeat.quiet or self._has_news_for(heartbeat)):
            self._acknowledge(follower, heartbeat.sent_at)
        self._note(follower, heartbeat)
        return self.review()

    def on_alive(self, alive: m.Alive) -> None:
        follower = self._followers[alive.sender.id]
        follower.heard_at = self._clock.now
        if self._has_news_for(alive):
            # An old echo passes the coordinators on. Without one, the member must ask for an Ack.
            latest = follower.latest if self._state.is_dominant(self.detector.support) else None
            self._acknowledge(follower, latest and latest.sent_at)

    def _acknowledge(self, follower: FollowerProgress, echo: float | None) -> None:
        state, (_, seen, missing) = self._state, self._attendance
        state.send(
            follower.member,
            m.Ack,
            echo=echo,
            support=self.detector.support,
            established=self.is_established,
            seen=seen,
            missing=missing,
            moved=state.calls.progress.since_any(),
            coordinators=state.outbox.coordinators,
        )

    def _has_news_for(self, quiet: m.MemberMessage) -> bool:
        """Whether a member that asks for no Ack should have one all the same."""
        known = [each.id for each in quiet.coordinators]
        for each in self._state.outbox.coordinators:
            if each.id not in known:
                return True
        return not self._state.is_dominant(self.detector.support)

    def _note(self, follower: FollowerProgress, heartbeat: m.Heartbeat) -> None:
        """Take from a heartbeat what this kind of leader needs."""

    def _check_established(self) -> None:
        """Once every member has the roster, those that it left out are no longer needed."""
        if not self._unconfirmed:
            self.is_established = True
            for member, expulsion in self._state.departed.values():
                self._state.send(member, m.Release, expulsion=expulsion)

    def on_refused(self, address: str) -> list[str]:
        self._newcomers = {
            n: new for n, new in self._newcomers.items() if new.member.address != address
        }
        return [
            node
            for node, follower in self._followers.items()
            if follower.member.address == address
            and self.detector.is_silent(follower, self._clock.heartbeat)
        ]

    def _heartbeats(self) -> list[m.Heartbeat]:
        """This node's own, and the latest of each member that has sent one."""
        others = [f.latest for f in self._followers.values() if f.latest is not None]
        return [self._state.heartbeat(), *others]

    def _check_followers(self, heartbeats: list[m.Heartbeat]) -> list[FollowerProgress]:
        """The periodic work that both kinds of leader do. Returns those that are overdue."""
        state, clock = self._state, self._clock
        self._newcomers = {
            node: new
            for node, new in self._newcomers.items()
            if clock.since(new.heard_at) < clock.lapse
        }
        self.detector.count_support()
        if state.is_quorum(self.detector.support):
            self._attendance = Attendance(self.detector.support, (), self._late(heartbeats))
        else:
            self._name_minority()
        overdue = [
            follower
            for node, follower in self._followers.items()
            if clock.due(follower.heard_at, clock.overdue) and node not in state.dead
        ]
        for follower in overdue:
            if clock.due(follower.probed_at, clock.overdue):
                follower.probed_at = clock.now
                state.outbox.probes.append(follower.member.address)
        return overdue

    def _late(self, heartbeats: list[m.Heartbeat]) -> tuple[str, ...]:
        """Some of those that have started the fewest calls, if others have started more."""
        started = [each.completed + each.busy for each in heartbeats]
        if (fewest := min(started)) == max(started):
            return ()
        late = (each for each in heartbeats if each.completed + each.busy == fewest)
        return some_names(self._state.roster.member(each.sender.id) for each in late)

    def _close(
        self, followers: Iterable[FollowerProgress], expelled: Mapping[str, m.Expulsion]
    ) -> Exit:
        """End a swarm in which nobody wants to stay. That needs no decision."""
        state, coordinators = self._state, self._state.outbox.coordinators
        for member in (follower.member for follower in followers):
            why = expelled.get(member.id)
            state.send(member, m.Release, expulsion=why, coordinators=coordinators)
        own = expelled.get(state.me.id)
        return Exit(own and evicted(self._clock.patience, own))


class SteadyLeader(Leader):
    """Leads the roster that names it, for as long as nothing needs to change."""

    def __init__(self, state: MembershipState, newcomers: Iterable[Registration]) -> None:
        super().__init__(state, FailureDetector(state, is_trusted=True, suspect=None), newcomers)
        self._fence = state.decision and state.decision.fence
        self._short = set(self._followers)
        """Those that have not reached the fence."""
        self._leavers: dict[str, int] = {}
        """The latest fence that each can wait for."""
        self._leaver_at = -inf
        self._above: m.Ballot | None = None
        """Set once a member is known to be frozen, which only a decision can end."""
        self.usual_alives = self._alives = dict[Frame, m.Alive]()
        self._check_established()

    def is_loyal(self) -> bool:
        return True

    @property
    def led_for(self) -> float:
        return self._clock.since(self._began)

    def _note(self, follower: FollowerProgress, heartbeat: m.Heartbeat) -> None:
        if isinstance(heartbeat, m.Vote):
            self._above = heartbeat.promised
        if heartbeat.leaving:
            self._note_leaver(heartbeat)
        if heartbeat.blames or heartbeat.overdue:
            self.rests_until = 0.0
        if heartbeat.completed >= (self._fence or 0):
            self._short.discard(follower.member.id)

    def expect_again(self, alive: m.Alive) -> None:
        if len(self._alives) > 2 * len(self._followers):  # the coordinators in them have changed
            self._alives.clear()
        self._alives[m.encode(alive, self._state.outbox.tag)] = alive

    def _note_leaver(self, heartbeat: m.Heartbeat) -> None:
        if (node := heartbeat.sender.id) not in self._leavers:
            self._leaver_at = self._clock.now
        self._leavers[node] = latest_fence(heartbeat)

    def review(self) -> Transition:
        """Campaign if a member is frozen or dead, or if a leave or a join is due.

        A join or a leave first waits for the fence, if the last decision set one: the call at which
        all members pause, so that the change cuts no call short.
        """
        state = self._state
        if state.node.leaving:
            self._note_leaver(state.heartbeat())
        if self._newcomers or self._leavers or self._fence is not None:
            self.rests_until = 0.0
        if self._above is None and len(self._leavers) > len(self._followers):
            return self._close(self._followers.values(), {})
        if self._above is not None or state.dead:
            return Campaign(self._above or (0, 0))
        if state.decision is not None and not self.is_established:
            return None  # a member may still be fetching a large result, and could not promise
        if self._fence is not None:
            # A member that leaves short of the fence would keep the rest from ever reaching it.
            is_blocked = any(calls < self._fence for calls in self._leavers.values())
            if not is_blocked and (self._short or state.calls.completed < self._fence):
                return None
        if self._leavers and not state.settings.leaves_together:
            if left := self._clock.time_left(self._leaver_at, _LEAVERS_TOGETHER):
                return self._clock.wake_after(left)
            return Campaign()
        # Those that did not answer the last ballot must first be heard again.
        if self._newcomers and any(n.heard_at >= self._began - RECENT for n in self._admissible()):
            return Campaign()
        return None if self._fence is None else Campaign()

    def _turn_away(self) -> None:
        """Refuse the newcomers for which there is no vacancy, once it is plain that none will open.

        A replacement may come before the loss that it makes up for has been noticed. So every
        member must first be heard again, later than a heartbeat that was already on its way.
        """
        if not self._newcomers or self._leavers or self._admissible():
            return
        heard = (follower.heard_at for follower in self._followers.values())
        all_alive_at = min(heard, default=self._clock.now) - self._clock.tick
        for node, new in list(self._newcomers.items()):
            if new.first_heard_at < all_alive_at:
                del self._newcomers[node]
                self._state.outbox.send(new.member, m.Refuse, reason="full")

    def tick(self) -> Transition:
        """Ask after overdue members, and campaign if one is lost or must be put out."""
        heartbeats = self._heartbeats()
        overdue = self._check_followers(heartbeats)
        for follower in overdue:
            self._state.send(follower.member, m.Ack)
        if any(self.detector.is_silent(follower, self._clock.patience) for follower in overdue):
            return Campaign()
        self._turn_away()
        expelled = self.detector.broken_link(heartbeats) or self.detector.hung_callers(heartbeats)
        self.rests_until = 0.0
        if not any(each.blames or each.overdue for each in heartbeats):
            heard = [follower.heard_at for follower in self._followers.values()]
            self.rests_until = min(heard, default=self._clock.now) + self._clock.overdue
        return Campaign(expelled=expelled) if expelled else self.review()


class Proposer(Leader):
    """Leads one ballot: it collects promises, proposes a roster, and announces the decision."""

    def __init__(
        self,
        state: MembershipState,
        detector: FailureDetector,
        newcomers: Iterable[Registration],
        campaign: Campaign,
    ) -> None:
        super().__init__(state, detector, newcomers)
        assert state.acceptor.promised is not None
        self._ballot = self._highest = state.acceptor.promised
        self._expelled = campaign.expelled
        self._proposal: m.Proposal | None = None
        self._acceptors = {state.me.id: state.me}
        self._awaited = list(self._followers.values())
        self._hopeful_at = self._asked_all_at = self._began
        for follower in self._followers.values():
            self._ask(follower)

    def is_loyal(self) -> bool:
        return self._state.is_dominant(self.detector.support)

    def _promise(self, follower: FollowerProgress) -> m.Vote | None:
        """The member's vote, if it has promised this ballot."""
        vote = follower.latest
        return vote if isinstance(vote, m.Vote) and vote.promised == self._ballot else None

    def _votes(self, followers: Iterable[FollowerProgress]) -> list[m.Vote]:
        """This node's own, and those of these followers that have promised its ballot."""
        answers = self._state.heartbeat(), *map(self._promise, followers)
        return [vote for vote in answers if isinstance(vote, m.Vote)]

    def _ask(self, follower: FollowerProgress, echo: float | None = None) -> None:
        """Ask a member for what it still owes this ballot: its promise, or its acceptance."""
        state, member, ballot = self._state, follower.member, self._ballot
        if member.id in state.dead or member.id in self._acceptors:
            return
        # One that promised and then fell silent may follow a rival. A majority can win it back.
        is_missed = self.is_loyal() and self.detector.is_silent(follower, self._clock.overdue)
        if self._proposal is not None:
            state.send(member, m.Accept, ballot=ballot, proposal=self._proposal)
        elif self._promise(follower) is None or is_missed:
            state.send(member, m.Prepare, ballot=ballot, echo=echo)

    def _note(self, follower: FollowerProgress, heartbeat: m.Heartbeat) -> None:
        if isinstance(heartbeat, m.Vote):
            self._highest = max(self._highest, heartbeat.promised)
            if heartbeat.accepted == self._ballot:
                self._acceptors[follower.member.id] = follower.member
            if heartbeat.promised >= self._ballot:
                return
        if not heartbeat.following:
            self._ask(follower, heartbeat.sent_at)

    def review(self) -> Transition:
        """Outbid a rival, propose once the promises are in, and decide once a quorum accepts."""
        state, clock = self._state, self._clock
        # Two proposers without a majority that outbid each other at once would do so for ever.
        if self._highest > self._ballot:
            if self.is_loyal() or clock.since(self._began) > _PATIENCES_TO_OUTBID * clock.patience:
                return Campaign(self._highest, expelled=self._expelled)
        if self._proposal is None and (transition := self._try_to_propose()):
            return transition
        if self._proposal is None or not state.is_quorum(headcount(self._acceptors.values())):
            return None
        return Install(state.roster.after(self._proposal), self._proposal, is_own=True)

    def _is_lost(self, follower: FollowerProgress) -> bool:
        """One that is heard but does not promise is waited for only so long."""
        longest = _PATIENCES_TO_PROMISE * self._clock.patience
        is_late = self.detector.quorum_for(self._began) > longest
        return self.detector.is_lost(follower) or (is_late and self._promise(follower) is None)

    def _try_to_propose(self) -> Transition:
        """Propose if every member has promised or is lost, and the promises are a quorum."""
        state, is_lost = self._state, self._is_lost
        while self._awaited and (self._promise(last := self._awaited[-1]) or is_lost(last)):
            self._awaited.pop()
        if self._awaited:
            return None
        answering = [follower for follower in self._followers.values() if not is_lost(follower)]
        self._awaited = [follower for follower in answering if self._promise(follower) is None]
        if self._awaited or not state.is_quorum(
            headcount([state.me, *(f.member for f in answering)])
        ):
            return None
        # A dead newcomer would count against the next quorum, so each must have just answered.
        admissible = self._admissible()
        newcomers = [new.member for new in admissible if new.heard_at >= self._began - RECENT]
        if len(newcomers) < len(admissible) and not self._clock.due(
            self._began, self._clock.heartbeat
        ):
            return None
        votes = self._votes(answering)
        proposal = highest_accepted(votes) or propose(
            state.roster,
            votes,
            newcomers,
            self._expelled,
            leave_together=state.settings.leaves_together,
        )
        if proposal is None:
            return self._close(answering, self._expelled)
        # The others fetch the latest result from this node, so it must have it first.
        result = proposal.level.result if proposal.level else 0
        holders = (
            vote.sender for vote in votes[1:] if vote.accepted or vote.level.result >= result
        )
        if state.calls.fetch(proposal.level, holders):
            self._proposal = proposal
            state.acceptor.accept(self._ballot, proposal)
            for follower in answering:
                self._ask(follower)
        return None

    def _harmless(self) -> tuple[int, ...]:
        """Those that promised with nothing accepted. A proposer accepts whatever it proposes."""
        numbers, votes = self._state.roster.numbers, self._votes(self._followers.values())
        return tuple(numbers[vote.sender.id] for vote in votes if vote.accepted is None)

    def tick(self) -> Transition:
        """Ask again for what members owe. If there can never be a quorum, dissolve the swarm."""
        state, clock = self._state, self._clock
        self._check_followers(self._heartbeats())
        # Those that have long been silent are asked less often.
        is_slow_turn = clock.due(self._asked_all_at, clock.overdue)
        if is_slow_turn:
            self._asked_all_at = clock.now
        for follower in self._followers.values():
            if is_slow_turn or clock.since(max(follower.heard_at, self._began)) < clock.patience:
                self._ask(follower)
        if state.can_have_quorum() or state.may_go_on(harmless := self._harmless()):
            self._hopeful_at = clock.now
        elif clock.since(self._hopeful_at) > _PATIENCES_TO_DISSOLVE * clock.patience:
            attendance = self.detector.attendance()
            elsewhere = tuple(state.elsewhere.values())[:HINTS]
            fields = dict[str, Any](attendance._asdict(), ballot=self._ballot, harmless=harmless)
            for node, follower in self._followers.items():
                if node not in state.dead:
                    state.send(follower.member, m.Dissolve, elsewhere=elsewhere, **fields)
            return Abandon(attendance, elsewhere)
        return self.review()
