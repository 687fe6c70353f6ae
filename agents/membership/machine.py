"""Membership as one state machine: who leads, and which roster holds.

A swarm is one chain of rosters. A founder declares the first. Roster e+1 is the outcome of one run
of single-decree Paxos whose acceptors are the members of roster e. Crashes, evictions, joins,
leaves and a change of leader all take that path. Nothing is decided until something changes.

States. Each is a role, which returns transitions; only this file applies them.

    Founder       No roster. Gathers other such nodes, and looks for a better leader.
    Applicant     No roster. Follows a founder, or the leader of a running swarm.
    SteadyLeader  Leads the roster that names it, and notices when that must change.
    Proposer      Leads a ballot for the next roster.
    Follower      A member that follows the leader, or the proposer that it has promised.
    Departing     Out of the roster, but still needed to spread that decision.

Transitions.

    Founder       Apply     A better candidate answered                 Applicant
    Applicant     Seek      Its leader is silent, or follows another    Founder
    Founder       Install   Enough agents, and no member can be heard   SteadyLeader
    no roster     Install   A Welcome names this node                   Follower
    SteadyLeader  Campaign  A loss, a join, a leave, a frozen member    Proposer
    Follower      Campaign  Its leader is silent, or has no quorum      Proposer
    Proposer      Campaign  A member has promised a higher ballot       Proposer
    any member    promise   A Prepare or an Accept of a higher ballot   Follower
    any member    Install   A quorum accepted, or a Decide says so      as the roster says
    any member    Abandon   No quorum is left, nor any later roster     exits, or Founder
    any           Exit      Released, or out of time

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

import logging
from collections import Counter
from collections.abc import Iterable
from itertools import chain

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from .. import errors
from ..roster import NodeRoster
from .admission import Admission
from .detector import FailureDetector
from .follower import Departing, Follower
from .founding import Applicant, Founder
from .leader import Leader, Proposer, SteadyLeader
from .paxos import Acceptor
from .state import (
    RECENT,
    Abandon,
    Apply,
    Attendance,
    Campaign,
    Disown,
    Exit,
    Install,
    MembershipState,
    Registration,
    Role,
    Seek,
    Transition,
)

_log = logging.getLogger("deadbeat.membership")


class Membership:
    """Routes each message by its epoch, acts as the Paxos acceptor, and applies transitions."""

    def __init__(self, state: MembershipState) -> None:
        self.state, self._clock, self._outbox = state, state.clock, state.outbox
        self._admission = Admission(state, lambda: self.role)
        self.prober, self._discovery = self._admission.prober, self._admission.discovery
        self.role: Role = Founder(state, self._discovery, ())
        self.exit: Exit | None = None
        self._waiting_since: float | None = 0.0
        """Since when this node has been without a roster, frozen, or leaving."""
        self._unlevelled: m.Accept | m.Decide | None = None
        """A message that waits for a result to be fetched."""
        self._must_confirm = False
        """Whether the next roster may have been decided before this node was suspended."""

    def replaces(self, nodes: Iterable[str]) -> None:
        """This node has the agents of these, so that peers must not count them as lost too."""
        self._discovery.learn_lost(dict.fromkeys(nodes, 0))

    @property
    def is_leading(self) -> bool:
        return isinstance(self.role, Leader)

    @property
    def heeds_beacons(self) -> bool:
        return not isinstance(self.role, Applicant)

    @property
    def waited(self) -> float:
        """Seconds without a roster, frozen or leaving, and without data moving."""
        if self._waiting_since is None:
            return 0.0
        return self._clock.since(max(self._waiting_since, self.state.calls.progress.made_at))

    @property
    def is_settled(self) -> bool:
        """Whether a leader has had a whole patience in which to change the roster, and has not."""
        return self.state.acceptor.promised is None and self.role.led_for > self._clock.patience

    def _debug(self, text: str, *values: object) -> None:
        _log.debug("%s: " + text, self.state.me.label(0), *values)

    def _apply(self, transition: Transition) -> None:
        if transition is None or self.exit is not None:
            return
        state, applicants = self.state, self.role.applicants()
        match transition:
            case Seek(hints):
                self._debug("seeks a leader")
                self.role = founder = Founder(state, self._discovery, hints)
                founder.search()
            case Apply(status):
                self._debug("applies to %s", status.leader.address)
                self.role = Applicant(state, self._discovery, status)
                self._apply(self.role.announce())
                self._admission.redirect(applicants)
            case Install():
                self._install(transition, applicants)
            case Campaign():
                self._campaign(transition, applicants)
            case Disown(other):
                state.elsewhere[other.id] = other
                self._on_dead([other.id])
            case Abandon():
                self._abandon(transition)
            case Exit(error):
                self.exit = Exit(None if state.leaving else error)
                self._debug("exits%s", f": {self.exit.error}" if self.exit.error else "")

    def _campaign(self, campaign: Campaign, applicants: list[Registration]) -> None:
        state, role = self.state, self.role
        counter = 1 + max(campaign.above, state.acceptor.promised or (0, 0))[0]
        self._promise((counter, state.roster.numbers[state.me.id]))
        self._debug("campaigns with ballot %d", counter)
        if isinstance(role, Leader):
            detector = role.detector
        else:
            detector = FailureDetector(state, is_trusted=False, suspect=campaign.suspect)
        self.role = Proposer(state, detector, applicants, campaign)
        self._admission.redirect(
            new for new in applicants if new.heard_at < self._clock.now - RECENT
        )
        self._apply(self.role.review())

    def _promise(self, ballot: m.Ballot) -> bool:
        if self._waiting_since is None:
            self._waiting_since = self._clock.now
        self.state.calls.freeze()
        return self.state.acceptor.promise(ballot)

    def _install(self, install: Install, applicants: list[Registration]) -> None:
        state, me, before = self.state, self.state.me, self.state.installed
        roster, decision = install.roster, install.decision
        self._debug("installs roster %d: %s", roster.epoch, roster)
        state.installed, state.decision, state.acceptor = roster, decision, Acceptor()
        state.dead, state.elsewhere = {node for node in state.dead if node in roster}, {}
        state.disputes = Counter({n: times for n, times in state.disputes.items() if n in roster})
        state.departed = before.departed_in(decision) if before and decision else {}
        if before is None or before.digest != roster.digest:
            state.changed_at = self._clock.now
        self._unlevelled = None
        self._clock.allow_for(len(roster.members))
        if install.is_own:
            self._spread(before)
        newcomers = [each for each in applicants if each.member.id not in roster]
        if me.id not in roster:
            return self._depart(newcomers)
        for text in errors.roster_notices(before, roster, decision):
            self._outbox.warn(text)
        if not state.leaving:
            self._waiting_since = None
        if roster.leader.id != me.id:
            self.role = Follower(state, roster.leader)
        else:
            self.role = SteadyLeader(state, () if state.settings.one_shot else newcomers)
        if not self.role.applicants():
            self._admission.redirect(newcomers)
        level, fence = (decision.level, decision.fence) if decision else (None, None)
        if self._must_confirm:
            self._clock.was_suspended, self._must_confirm = True, False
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
                self._admission.welcome(member)

    def _evicted(self) -> SwarmError:
        _, expulsion = self.state.departed.get(self.state.me.id, (None, None))
        return errors.evicted(self._clock.patience, expulsion)

    def _depart(self, newcomers: list[Registration]) -> None:
        """Stay until released: the rest may be unable to learn the decision from anyone else."""
        self.state.calls.freeze()
        self.role = Departing(self.state, self._evicted())
        self._extend_wait()
        self._admission.redirect(newcomers)

    def receive(self, message: m.Message, kind: Kind) -> None:
        if isinstance(message, m.MemberMessage):
            self._route(message, kind)
        elif isinstance(message, m.Gone):
            self._on_dead([message.id])
        else:
            self._apply(self._admission.receive(message, kind))

    def _route(self, message: m.MemberMessage, kind: Kind) -> None:
        state, roster, sender = self.state, self.state.installed, message.sender
        if state.is_foreign(message.origin, message.epoch) or state.is_forked(message):
            self._outbox.send(sender, m.Refuse, reason="foreign", origin=message.origin)
        elif roster is None:  # the sender counts this node as a member, so ask for the Welcome
            fields = {"sent_at": self._clock.now, "echo": None, "names": state.me.names}
            self._outbox.send(sender, m.Register, "roster", **fields)
        elif message.epoch < roster.epoch:
            self._answer_earlier(message)
        elif isinstance(message, m.Release):
            # A leader that closes the swarm decides nothing, so it speaks only for its followers.
            is_closed = message.expulsion is not None and sender.id == self.role.leader.id
            is_out = message.epoch > roster.epoch or state.me.id not in roster
            if is_out or is_closed or state.leaving:
                error = errors.evicted(self._clock.patience, message.expulsion)
                self._apply(Exit(error))
        elif state.me.id not in roster:
            if isinstance(message, m.Ack):
                self.role.on_ack(message)
        elif message.epoch > roster.epoch:
            self._send_heartbeat(sender)
        elif isinstance(message, m.Decide):  # it may come from a newcomer of the next roster
            self._on_decide(message)
        elif sender.id in roster and sender.id != state.me.id:
            state.dead.discard(sender.id)
            self._on_fellow(message, kind)

    def _answer_earlier(self, message: m.MemberMessage) -> None:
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
        heartbeat = self.state.heartbeat(to.id, following=to.id == self.role.leader.id)
        self._outbox.post(to.address, heartbeat, "roster")

    def _on_fellow(self, message: m.MemberMessage, kind: Kind) -> None:
        """A message from another member of this node's own roster."""
        state = self.state
        match message:
            case m.Heartbeat():
                self._apply(self.role.on_heartbeat(message, kind))
            case m.Ack() if message.echo is None:
                self._send_heartbeat(message.sender)
            case m.Ack():
                self.role.on_ack(message)
            case m.Prepare():
                self._on_prepare(message)
            case m.Accept():
                state.roster.after(message.proposal)  # raises if it is malformed
                if self._follow(message.sender, message.ballot) and self._is_level(message):
                    self._debug("accepts ballot %d", message.ballot[0])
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
        state = self.state
        roster = state.roster.after(decide.proposal)
        if state.me.id not in roster or self._is_level(decide):
            self._apply(Install(roster, decide.proposal))
        else:  # a large result takes time, and the sender must go on hearing this node meanwhile
            self._become_follower(decide.sender)

    def _become_follower(self, leader: m.Contact) -> None:
        applicants = self.role.applicants()
        self.role = Follower(self.state, leader)
        self._admission.redirect(applicants)

    def _on_prepare(self, prepare: m.Prepare) -> None:
        """Change leaders only if the present one has no majority, and the new one can hear.

        Otherwise a member that can send but not receive would stop the swarm for ever.
        """
        sender, role, clock = prepare.sender, self.role, self._clock
        if sender.id != role.leader.id:
            if isinstance(role, SteadyLeader):
                return self._apply(Campaign(prepare.ballot))
            if role.is_loyal:  # it still shows that it is alive, in case that proposer wins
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
            self._debug("promises ballot %d of %s", ballot[0], self.state.roster.label(proposer.id))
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
        state = self.state
        if state.roster.epoch > 1 or state.calls.completed or not abandon.elsewhere:
            error = errors.no_quorum(state.settings, state.roster, *abandon.attendance)
            return self._apply(Exit(error))
        self._debug("gives up its first roster")
        state.abandoned.add(state.roster.origin)
        state.installed, state.acceptor, state.dead = None, Acceptor(), set()
        state.calls.start_over()
        self._unlevelled = None
        self._extend_wait()
        self._discovery.note_running(abandon.elsewhere)
        self._apply(Seek(abandon.elsewhere))
        self.announce()

    def on_refused(self, address: str) -> None:
        """Nothing listens at this address."""
        self._discovery.on_refused(address)
        self._on_dead(self.role.on_refused(address))

    def _on_dead(self, nodes: list[str]) -> None:
        state = self.state
        for node in nodes:
            if state.installed and node in state.installed and node != state.me.id:
                state.dead.add(node)
            self._apply(self.role.on_dead(node))

    def leave(self) -> None:
        self.state.leaving, self._waiting_since = True, self._clock.now
        self._debug("wants to leave")

    def give_up(self, error: SwarmError) -> None:
        self._apply(Exit(error))

    def announce(self) -> None:
        self._apply(self.role.announce())

    def review(self) -> None:
        self._apply(self.role.review())

    def tick(self) -> None:
        state = self.state
        if self._clock.was_suspended:
            self._confirm()
        self._apply(self.role.tick())
        if state.installed is not None:
            self._discovery.look_for_twins(self._admission.leader())
        if self.waited <= state.settings.timeout:
            return
        if state.leaving and not state.hurried and state.decision and state.decision.fence:
            self._hurry()
        else:
            self.role.on_timeout()
            self._apply(Exit(self._timed_out()))

    def _hurry(self) -> None:
        """Leave without the fence. To just go would count against the quorum of the rest."""
        self._debug("can wait no longer to leave")
        self.state.hurried = True
        self._extend_wait()
        self.announce()

    def _extend_wait(self) -> None:
        """Keep at least three patiences of the timeout, or all of it if it is shorter."""
        most = max(self.state.settings.timeout - 3 * self._clock.patience, 0.0)
        self._waiting_since = self._clock.now - min(self.waited, most)

    def _confirm(self) -> None:
        """After a long suspension, freeze: only a decision can show that this is still a member."""
        state = self.state
        self._clock.was_suspended = False
        self._debug("was suspended")
        if state.installed is None or state.acceptor.promised is not None:
            self._must_confirm = True
        elif isinstance(self.role, SteadyLeader):
            self._apply(Campaign())
        elif isinstance(self.role, Follower):
            self._promise((0, 0))
            self.announce()

    def _timed_out(self) -> SwarmError:
        state, settings, attendance = self.state, self.state.settings, self.role.attendance()
        if state.installed is None:
            return self._admission.timed_out()
        if state.me.id not in state.installed:
            return self._evicted()
        if isinstance(decide := self._unlevelled, m.Decide) and decide.proposal.level:
            return errors.unfetched(settings, decide.proposal.level.result)
        if state.is_quorum(attendance.present):
            return errors.undecided(settings)
        return errors.no_quorum(settings, state.roster, *attendance)
