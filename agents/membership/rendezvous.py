"""How a swarm forms: the state machine of a node that has no roster.

It ends with a first roster, which the node has founded or been welcomed into, or with an error.

1. Every node starts as a founder. It beacons, and sends Hello to its peers and to any better
   candidate that it hears of. Candidates compare by rank, then by id.
2. A Status from a better candidate itself, with a recent `echo`, shows that the link works both
   ways. The node then sends it a Register with each heartbeat, and passes its own followers on.
   It drops a leader that echoes nothing for a patience. A founder that is heard for that long and
   never answers is no longer waited for. Both count as lost, so a majority can start without them.
3. Every member of a running swarm answers a Hello. The leader and the first four members answer a
   stranger's beacon, and four times as many each time that it is repeated.
4. A founder with enough agents waits briefly for peers that have never answered. It then asks every
   0.1 s whether a swarm runs. Once it has asked three times (alone, five) by beacon and at each of
   its peers, it checks that its followers are still there, and sends each a Welcome. It founds
   nothing within one patience of hearing a member. If more have come than the swarm has places, it
   refuses them all.

The two states are roles, in founding.py. They return transitions, and only this file applies them.

    Founder       Apply     A better candidate answered                 Applicant
    Applicant     Seek      Its leader is silent, or follows another    Founder
    Founder       Install   Enough agents, and no member can be heard   ends, as the leader
    either        Install   A Welcome names this node                   ends, as a follower
    either        Exit      Refused, leaving, or out of time            ends
"""

from collections.abc import Sequence
from typing import Any

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from .. import errors
from ..roster import NodeRoster
from . import events
from .discovery import Discovery
from .founding import Applicant, Apply, FormingTransition, Founder, Seek
from .state import Exit, Install, NodeState


class Rendezvous:
    """Finds other nodes, until this one has a first roster."""

    def __init__(self, state: NodeState, discovery: Discovery) -> None:
        self._state, self._discovery, self._prober = state, discovery, discovery.prober
        self.role: Founder | Applicant = Founder(state, discovery, ())
        self.first_roster: Install | None = None
        """Once this is set, the machine has ended."""

    @property
    def leader(self) -> m.Candidate:
        return self.role.leader

    @property
    def is_searching(self) -> bool:
        """Whether it follows nobody. One that does leaves beacons to its leader."""
        return isinstance(self.role, Founder)

    def _apply(self, transition: FormingTransition) -> None:
        state = self._state
        if self.first_roster is not None or state.exit is not None:
            return
        match transition:
            case Seek(hints):
                state.log(events.SeeksLeader())
                self.role = founder = Founder(state, self._discovery, hints)
                founder.search()
            case Apply(status):
                state.log(events.Applies(status.leader.address))
                followers = self.role.applicants()
                self.role = Applicant(state, self._discovery, status)
                self.announce()
                for follower in followers:
                    self._say_who_leads(follower.member, "roster")
            case Install():
                self.first_roster = transition
            case Exit(error):
                state.end(error)
            case None:
                pass

    def start_over(self, members: Sequence[m.Contact]) -> None:
        """Begin after giving up a first roster, with those of it that are in another swarm."""
        self._discovery.note_running(members)
        self._apply(Seek(members))
        self.announce()

    def _say_who_leads(self, to: m.Contact, kind: Kind, **fields: Any) -> None:
        self._state.send_status(to, kind, leader=self.leader, **fields, **self.role.status())

    def receive(self, message: m.ControlMessage, kind: Kind) -> None:
        match message:
            case m.Hello():
                self._on_greeting(message)
            case m.Beacon() if self.is_searching:
                self._on_greeting(message)
            case m.Status():
                self._on_status(message)
            case m.Register():
                self._on_register(message, kind)
            case m.Welcome():
                self._on_welcome(message)
            case m.Refuse():
                self._on_refuse(message)
            case m.Watch():
                self._on_watch(message)
            case m.Gone():
                self._apply(self.role.on_dead(message.id))
            case m.MemberMessage():
                self._on_member_message(message)
            case _:
                pass

    def _on_greeting(self, message: m.Beacon) -> None:
        """Answer a Hello, and consider the leader that it or a beacon names."""
        if not self._discovery.is_from_a_match(message):
            return
        is_hello = isinstance(message, m.Hello)
        if is_hello:
            self._say_who_leads(message.sender, "discovery", echo=message.sent_at, via=message.via)
        if message.leader.rank == m.RUNNING:
            self._discovery.note_running([message.sender])
        elif message.leader.id == message.sender.id and isinstance(self.role, Founder):
            self.role.on_founder(message)
        self.role.on_candidate(message.leader, is_beacon=not is_hello)

    def _on_status(self, status: m.Status) -> None:
        self._discovery.note_answer(status)
        if status.leader.rank == m.RUNNING:
            self._discovery.note_running([status.sender])
        self._discovery.note_roster(status)
        self._apply(self.role.on_status(status))

    def _on_register(self, register: m.Register, kind: Kind) -> None:
        """A founder takes in a node that has heard it. An applicant only says who leads."""
        transition = None
        if isinstance(self.role, Founder) and register.echo is not None:
            transition = self.role.on_register(register)
        # If this completes the swarm, the Welcome is the answer.
        if not register.leaving and not isinstance(transition, Install):
            self._say_who_leads(register.sender, kind, echo=register.sent_at)
        self._apply(transition)

    def _on_welcome(self, welcome: m.Welcome) -> None:
        """Take a roster that names this node, unless it is known to have been replaced."""
        state, roster = self._state, NodeRoster.decode(welcome.roster)
        if state.has_abandoned(roster.origin, roster.epoch):
            state.disown(welcome.sender, roster.origin)
        elif state.me.id not in roster:
            return
        elif self._discovery.is_outdated(roster, welcome.echo):
            self._discovery.note_running([welcome.sender])
            self._prober.greet(welcome.sender)
        else:
            self._apply(Install(roster, welcome.decision, age=welcome.age))

    def _on_refuse(self, refuse: m.Refuse) -> None:
        """Only its own leader's refusal ends the search."""
        settings, is_from_leader = self._state.settings, refuse.sender.id == self.leader.id
        self._discovery.note_refusal(refuse)
        if refuse.reason == "full" and is_from_leader:
            self._apply(Exit(errors.full(settings)))
        elif refuse.reason == "crowded" and is_from_leader:
            self._apply(Exit(errors.crowded(settings, *refuse.counts)))
        elif refuse.reason == "decided" and is_from_leader:
            self._apply(Exit(SwarmError(errors.too_late(settings))))
        elif refuse.reason == "decided":
            self._discovery.note_running([refuse.sender])
            self._prober.note("decided", errors.too_late(settings))

    def _on_watch(self, watch: m.Watch) -> None:
        """A coordinator is never a member, but it may know of others that are looking."""
        is_settled = bool(watch.leads) and not self.is_searching
        self._prober.answered(watch.via, watch.sender, settled=is_settled)
        if isinstance(self.role, Founder):
            self.role.on_hints(watch.leads)

    def _on_member_message(self, message: m.MemberMessage) -> None:
        """The sender counts this node as a member, so the Welcome was lost. Ask for it again."""
        state = self._state
        if state.has_abandoned(message.origin, message.epoch):
            state.disown(message.sender, message.origin)
        else:
            fields = {"sent_at": state.clock.now, "echo": None, "names": state.me.names}
            state.outbox.send(message.sender, m.Register, "roster", **fields)

    def on_refused(self, address: str) -> None:
        for node in self.role.on_refused(address):
            self._apply(self.role.on_dead(node))

    def on_suspension(self) -> None:
        """A Welcome that was queued meanwhile may be out of date."""
        self._state.must_confirm = True

    def announce(self) -> None:
        self._apply(self.role.announce())

    def review(self) -> None:
        if isinstance(self.role, Founder):
            self._apply(self.role.review())

    def tick(self) -> None:
        self._apply(self.role.tick())

    def on_timeout(self) -> None:
        """Fail, saying who was seen and what may have kept the others away."""
        state, prober = self._state, self._prober
        settings, (present, seen, missing) = state.settings, self.role.attendance()
        if isinstance(self.role, Applicant) and self.leader.rank == m.RUNNING:
            self.role.withdraw()
            return state.end(errors.not_admitted(settings, missing))
        notes, is_heard = [*prober.notes.values(), *prober.troubles], self._discovery.running()
        is_alone = present == len(state.me.names) and not is_heard
        # A known fault of the network is the cause, and a guess beside it would mislead.
        if settings.agents is None and is_alone and not prober.troubles:
            notes.append(errors.alone(present))
        cause = prober.known_cause
        state.end(errors.not_formed(settings, present, seen, notes, bool(is_heard), cause))
