"""The state machine of a node that has a roster: who leads, and which roster holds.

A swarm is one chain of rosters. A founder declares the first (rendezvous.py). Roster e+1 is the
outcome of one run of single-decree Paxos whose acceptors are the members of roster e. Crashes,
evictions, joins, leaves and a change of leader all take that path. Nothing is decided until
something changes.

A proposal's *level* says how far the most advanced member's calls have got. Its *fence*, if it has
one, is a call at which all members pause, so that a join or a leave cuts no call short.

States. Each is a role, which returns transitions; only this file applies them.

    SteadyLeader  Leads the roster that names it, and notices when that must change.
    Proposer      Leads a ballot for the next roster.
    Follower      A member that follows the leader, or the proposer that it has promised.
    Departing     Out of the roster, but still needed to spread that decision.

Transitions.

    SteadyLeader  Campaign  A loss, a join, a leave, a frozen member    Proposer
    Follower      Campaign  Its leader is silent, or has no quorum      Proposer
    Proposer      Campaign  A member has promised a higher ballot       Proposer
    any member    promise   A Prepare or an Accept of a higher ballot   Follower
    any member    Install   A quorum accepted, or a Decide says so      as the roster says
    any member    Abandon   No quorum is left, nor any later roster     exits, or starts over
    any           Exit      Released, or out of time

A member of the first roster that answers from another swarm counts as dead. If no quorum is left,
a node that has finished no call starts over with a new `Rendezvous`, where it would otherwise fail.

Invariants.

1. At most one roster is decided for each epoch, as long as any two quorums share an agent.
2. A member that has promised is *frozen*: it finishes no call under that roster until the decision.
   So the proposal's level covers every call that a member of the next roster has finished.
3. A member accepts or installs a proposal only once it has the level's result. It hands a fetched
   result to its caller only on installing, since another proposal with a lower level may win.
4. A member of roster e+1 is new, or promised under roster e. So it is at most one decision behind,
   and whoever hears from an older epoch answers with that decision, or with a Release.
5. A node that has installed a roster, and is out of a later one, never returns.

The leader is only the preferred proposer: no invariant depends on who leads, or on any timer.
"""

import weakref
from collections import Counter
from collections.abc import Sequence
from itertools import chain

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from .. import errors
from ..roster import NodeRoster
from . import events
from .admission import Admission
from .detector import FailureDetector
from .discovery import Discovery
from .follower import Departing, Follower
from .leader import Leader, Proposer, SteadyLeader
from .paxos import Acceptor
from .role import Abandon, Campaign, Disown, Role, Transition
from .state import RECENT, Attendance, Exit, Install, MembershipState, NodeState, Registration


class Membership:
    """Routes each message by its epoch, acts as the Paxos acceptor, and applies transitions."""

    def __init__(self, node: NodeState, discovery: Discovery, roster: NodeRoster) -> None:
        self.state = state = MembershipState(node, roster)
        self._node, self._clock, self._outbox = node, node.clock, node.outbox
        this = weakref.proxy(self)  # A cycle would leave each simulated node to Python's collector.
        self.admission = Admission(state, discovery, lambda: this.role)
        self.role: Role = Follower(state, roster.leader)
        self.starts_over_at: Sequence[m.Contact] | None = None
        """Once this is set, the machine has ended, and the node should try to join these."""
        self._unlevelled: m.Accept | m.Decide | None = None
        """A message that waits for a result to be fetched."""

    def start(self, install: Install, applicants: list[Registration]) -> None:
        """Take up the node's first roster. `applicants` followed it while it had none."""
        self.state.formed_at -= install.age
        self._install(install, applicants, None)

    @property
    def leader(self) -> m.Candidate:
        return self.admission.leader()

    @property
    def is_leading(self) -> bool:
        return isinstance(self.role, Leader)

    @property
    def is_settled(self) -> bool:
        """Whether a leader has had a whole patience in which to change the roster, and has not."""
        return self.state.acceptor.promised is None and self.role.led_for > self._clock.patience

    def _apply(self, transition: Transition) -> None:
        """Carry out what a role has returned, unless the machine has ended."""
        if transition is None or self._node.exit is not None or self.starts_over_at is not None:
            return
        match transition:
            case Install():
                self._install(transition, self.role.applicants(), self.state.roster)
            case Campaign():
                self._campaign(transition, self.role.applicants())
            case Disown(other):
                self.state.elsewhere[other.id] = other
                self._on_dead([other.id])
            case Abandon():
                self._abandon(transition)
            case Exit(error):
                self._node.end(error)

    def _campaign(self, campaign: Campaign, applicants: list[Registration]) -> None:
        """Lead a ballot above any that this node has seen."""
        state, role = self.state, self.role
        counter = 1 + max(campaign.above, state.acceptor.promised or (0, 0))[0]
        ballot = counter, state.roster.numbers[state.me.id]
        self._promise(ballot)
        self._node.log(events.Campaigns(ballot))
        if isinstance(role, Leader):
            detector = role.detector
        else:
            detector = FailureDetector(state, is_trusted=False, suspect=campaign.suspect)
        self.role = Proposer(state, detector, applicants, campaign)
        self.admission.redirect(
            new for new in applicants if new.heard_at < self._clock.now - RECENT
        )
        self._apply(self.role.review())

    def _promise(self, ballot: m.Ballot) -> bool:
        """Freeze, and promise the ballot. False if a higher one has been promised."""
        self._node.timeouts.await_roster()
        self.state.calls.freeze()
        return self.state.acceptor.promise(ballot)

    def _install(
        self, install: Install, applicants: list[Registration], before: NodeRoster | None
    ) -> None:
        """Take the role that a decided roster gives this node, and let the calls go on under it."""
        state, node, me = self.state, self._node, self.state.me
        roster, decision = install.roster, install.decision
        node.log(events.Installs(roster))
        state.roster, state.decision, state.acceptor = roster, decision, Acceptor()
        state.dead, state.elsewhere = {each for each in state.dead if each in roster}, {}
        state.disputes = Counter({n: times for n, times in state.disputes.items() if n in roster})
        state.departed = before.departed_in(decision) if before and decision else {}
        if before is not None and before.digest != roster.digest:
            state.changed_at = self._clock.now
        self._unlevelled = None
        self._clock.allow_for(len(roster.members))
        if install.is_own:
            self._spread(before)
        newcomers = [each for each in applicants if each.member.id not in roster]
        if me.id not in roster:
            return self._depart(newcomers)
        for text in errors.roster_notices(before, roster, decision, state.settings.agents):
            self._outbox.warn(text)
        if not state.leaving:
            node.timeouts.stop_awaiting_roster()
        if roster.leader.id != me.id:
            self.role = Follower(state, roster.leader)
        else:
            self.role = SteadyLeader(state, newcomers if state.settings.admits_newcomers else ())
        if not self.role.applicants():
            self.admission.redirect(newcomers)
        level, fence = (decision.level, decision.fence) if decision else (None, None)
        if node.must_confirm:
            self._clock.was_suspended, node.must_confirm = True, False
        state.calls.install(roster, level if before else level or m.Level(), fence)
        if roster.leader.id in state.dead:
            self._apply(self.role.on_dead(roster.leader.id))
        self._apply(self.role.announce() if decision else self.role.review())

    def _spread(self, before: NodeRoster | None) -> None:
        """Tell everyone concerned of a roster that this node has founded or seen decided."""
        state = self.state
        for member in *state.roster.members, *(member for member, _ in state.departed.values()):
            if member.id == state.me.id:
                continue
            if before is not None and member.id in before:
                state.send_decision(member)
            else:
                self.admission.welcome(member)

    def _evicted(self) -> SwarmError:
        _, expulsion = self.state.departed.get(self.state.me.id, (None, None))
        return errors.evicted(self._clock.patience, expulsion)

    def _depart(self, newcomers: list[Registration]) -> None:
        """Stay until released: the rest may be unable to learn the decision from anyone else."""
        self.state.calls.freeze()
        self.role = Departing(self.state, self._evicted())
        self._node.timeouts.allow_a_last_step()
        self.admission.redirect(newcomers)

    def receive(self, message: m.ControlMessage, kind: Kind) -> None:
        if isinstance(message, m.MemberMessage):
            self._route(message, kind)
        elif isinstance(message, m.Gone):
            self._on_dead([message.id])
        else:
            self._apply(self.admission.receive(message, kind))

    def _route(self, message: m.MemberMessage, kind: Kind) -> None:
        """Act on a member's message, by how its roster stands to this node's."""
        state, roster, sender, epoch = self.state, self.state.roster, message.sender, message.epoch
        if state.is_foreign(message.origin, epoch) or state.is_forked(message):
            self._node.disown(sender, message.origin)
        elif epoch < roster.epoch:
            self._answer_earlier(message)
        elif type(message) is m.Release:
            # A leader that closes the swarm decides nothing, so it speaks only for its followers.
            is_closed = message.expulsion is not None and sender.id == self.role.leader.id
            is_out = epoch > roster.epoch or state.me.id not in roster
            if is_out or is_closed or state.leaving:
                error = errors.evicted(self._clock.patience, message.expulsion)
                self._apply(Exit(error))
        elif (me := state.me.id) not in roster.numbers:
            if isinstance(message, m.Ack):
                self.role.on_ack(message)
        elif epoch > roster.epoch:
            self._send_heartbeat(sender)
        elif type(message) is m.Decide:  # it may come from a newcomer of the next roster
            self._on_decide(message)
        elif (node := sender.id) in roster.numbers and node != me:
            state.dead.discard(node)
            self._on_fellow(message, kind)

    def _answer_earlier(self, message: m.MemberMessage) -> None:
        """Give a node with an older roster the decision that it missed, or release it."""
        state, roster, sender = self.state, self.state.roster, message.sender
        is_last = message.epoch == roster.epoch - 1
        if isinstance(message, m.Release | m.Dissolve):
            return
        if sender.id not in roster and (self.role.is_established or not is_last):
            _, expulsion = state.departed.get(sender.id, (None, None))
            state.send(sender, m.Release, expulsion=expulsion)
        elif is_last and not isinstance(message, m.Decide):
            # A member that lacks a result is waited for, but only by a leader that can give it.
            level = state.decision and state.decision.level
            if isinstance(message, m.Heartbeat) and state.calls.holds(level):
                self.role.on_life(sender.id)
            state.send_decision(sender)
        elif sender.id not in roster and state.me.id in roster:
            state.send(sender, m.Ack)

    def _send_heartbeat(self, to: m.Contact) -> None:
        """Answer a member with this node's heartbeat, which is its vote if it has promised."""
        heartbeat = self.state.heartbeat(to.id, following=to.id == self.role.leader.id)
        self._outbox.post(to.address, heartbeat, "roster")

    def _on_fellow(self, message: m.MemberMessage, kind: Kind) -> None:
        """A message from another member of this node's own roster."""
        state = self.state
        match message:
            case m.Alive():
                self.role.expect_again(message)
                self.role.on_alive(message)
            case m.Heartbeat():
                self._apply(self.role.on_heartbeat(message, kind))
            case m.Ack():
                self.role.on_ack(message)
                if message.echo is None:
                    self._send_heartbeat(message.sender)
            case m.Prepare():
                self._on_prepare(message)
            case m.Accept():
                state.roster.after(message.proposal)  # raises if it is malformed
                if self._follow(message.sender, message.ballot) and self._is_level(message):
                    self._node.log(events.Accepts(message.ballot))
                    state.acceptor.accept(message.ballot, message.proposal)
                    self._send_heartbeat(message.sender)
            case m.Dissolve():
                state.acceptor.rule_out(message.harmless, message.ballot)
                if message.sender.id == self.role.leader.id and not state.may_go_on():
                    attendance = Attendance(message.present, message.seen, message.missing)
                    self._apply(Abandon(attendance, message.elsewhere))
            case _:
                pass

    def _on_decide(self, decide: m.Decide) -> None:
        """Install a decided roster, once this node has the result that it needs."""
        state = self.state
        roster = state.roster.after(decide.proposal)
        if state.me.id not in roster or self._is_level(decide):
            self._apply(Install(roster, decide.proposal))
        else:  # a large result takes time, and the sender must go on hearing this node meanwhile
            self._become_follower(decide.sender)

    def _become_follower(self, leader: m.Contact) -> None:
        """Follow another member, and send any newcomers on to it."""
        applicants = self.role.applicants()
        self.role = Follower(self.state, leader)
        self.admission.redirect(applicants)

    def _on_prepare(self, prepare: m.Prepare) -> None:
        """Change leaders only if the present one has no majority, and the new one can hear.

        Otherwise a member that can send but not receive would stop the swarm for ever.
        """
        sender, role, clock = prepare.sender, self.role, self._clock
        if sender.id != role.leader.id:
            if isinstance(role, SteadyLeader):
                return self._apply(Campaign(prepare.ballot))
            if role.is_loyal():
                role.on_rival()
                # It still shows that it is alive, in case that proposer wins.
                return self._send_heartbeat(sender) if prepare.echo is None else None
            if prepare.echo is None or clock.since(prepare.echo) > clock.patience:
                return self._send_heartbeat(sender)
        if self._follow(sender, prepare.ballot):
            self._send_heartbeat(sender)

    def _follow(self, proposer: m.Contact, ballot: m.Ballot) -> bool:
        """Promise a ballot. If a higher one has been promised, tell the proposer so."""
        is_new = ballot != self.state.acceptor.promised
        if not self._promise(ballot):
            self._send_heartbeat(proposer)
            return False
        if is_new:
            self._node.log(events.Promises(ballot, self.state.roster.label(proposer.id)))
        if proposer.id != self.role.leader.id:
            self._become_follower(proposer)
        return True

    def _is_level(self, message: m.Accept | m.Decide) -> bool:
        """Whether this node has the result that a proposal needs. If not, it fetches that."""
        state, sender = self.state, message.sender
        # A proposer has the result, and its Accept is void without it. A decision outlives its
        # sender, who may not even have the result, so any member may be asked.
        members = state.roster.members if isinstance(message, m.Decide) else ()
        others = (each for each in members if each.id not in (state.me.id, sender.id))
        if state.calls.fetch(message.proposal.level, chain(others, [sender])):
            return True
        if not isinstance(self._unlevelled, m.Decide):
            self._unlevelled = message
        return False

    def on_result(self) -> None:
        """A fetched result has arrived."""
        message, self._unlevelled = self._unlevelled, None
        if message is not None:
            self._route(message, "roster")
        self.review()

    def _abandon(self, abandon: Abandon) -> None:
        """Fail, unless this is an unused first roster that has lost members to another swarm."""
        state, node = self.state, self._node
        if state.roster.epoch > 1 or state.calls.completed or not abandon.elsewhere:
            return node.end(errors.no_quorum(state.settings, state.roster, *abandon.attendance))
        node.log(events.GivesUpFirstRoster())
        node.abandoned.add(state.roster.origin)
        state.calls.start_over()
        node.timeouts.allow_a_last_step()
        self.starts_over_at = abandon.elsewhere

    def on_refused(self, address: str) -> None:
        """Nothing listens at this address."""
        self._on_dead(self.role.on_refused(address))

    def _on_dead(self, nodes: list[str]) -> None:
        """These nodes have ended for certain, so nobody need wait for them."""
        state = self.state
        for node in nodes:
            if node in state.roster and node != state.me.id:
                state.dead.add(node)
            self._apply(self.role.on_dead(node))

    def announce(self) -> None:
        self._apply(self.role.announce())

    def review(self) -> None:
        self._apply(self.role.review())

    def tick(self) -> None:
        self._apply(self.role.tick())

    def on_suspension(self) -> None:
        """After a long suspension, freeze: only a decision can show that this is still a member."""
        if self.state.acceptor.promised is not None:
            self._node.must_confirm = True
        elif isinstance(self.role, SteadyLeader):
            self._apply(Campaign())
        elif isinstance(self.role, Follower):
            self._promise((0, 0))
            self.announce()

    def on_timeout(self) -> None:
        """Fail, except that a leaver first asks to leave without waiting for the fence.

        If it just went, that would count against the quorum of the rest.
        """
        state, node = self.state, self._node
        if state.leaving and not state.hurried and state.decision and state.decision.fence:
            node.log(events.StopsWaitingToLeave())
            state.hurried = True
            node.timeouts.allow_a_last_step()
            self.announce()
        else:
            node.end(self._timed_out())

    def _timed_out(self) -> SwarmError:
        """The error that says what this node was waiting for."""
        state, settings, attendance = self.state, self.state.settings, self.role.attendance()
        if state.me.id not in state.roster:
            return self._evicted()
        if isinstance(decide := self._unlevelled, m.Decide) and decide.proposal.level:
            return errors.unfetched(settings, decide.proposal.level.result)
        if state.is_quorum(attendance.present):
            return errors.undecided(settings)
        return errors.no_quorum(settings, state.roster, *attendance)
