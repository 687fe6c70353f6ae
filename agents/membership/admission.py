"""How a member answers nodes that have no roster, and notices another swarm of its name."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from .. import errors
from ..roster import NodeRoster
from .discovery import Discovery
from .leader import Leader
from .role import Disown, Role, Transition
from .state import HINTS, Install, MembershipState, Registration

FIRST_TO_ANSWER = 4
_MOST_REPEATS = 16
_MOST_TWINS = 8


class Admission:
    """Answers strangers in any role, and passes their registrations on to a leader."""

    def __init__(
        self, state: MembershipState, discovery: Discovery, role: Callable[[], Role]
    ) -> None:
        self._state, self._outbox, self._role = state, state.outbox, role
        self._discovery, self._prober = discovery, discovery.prober
        self._repeats = 0
        """How often a stranger has repeated its beacon."""
        self._greeted_at = -inf
        self._twins: set[str] = set()
        """The origins of other swarms of this name, of which the user has been told."""

    def leader(self) -> m.Candidate:
        """The leader, as strangers are told of it."""
        leader, origin = self._role().leader, self._state.roster.origin
        return m.Candidate(id=leader.id, address=leader.address, rank=m.RUNNING, origin=origin)

    def welcome(self, to: m.Contact, echo: float | None = None) -> None:
        """Send the whole roster to a node that is in it."""
        state, age = self._state, self._state.clock.monotonic - self._state.formed_at
        fields = {"roster": state.roster.encoded, "decision": state.decision, "echo": echo}
        self._outbox.send(to, m.Welcome, age=age, coordinators=self._outbox.coordinators, **fields)

    def redirect(self, applicants: Iterable[Registration]) -> None:
        """Tell these who leads. If that is still this node, they answer with a Register."""
        for applicant in applicants:
            self._answer(applicant.member, "roster")

    def _answer(self, node: m.Contact, kind: Kind, **fields: Any) -> None:
        """Give a node the roster that it is in, or else say who leads."""
        state, roster = self._state, self._state.roster
        if node.id in roster:
            return self.welcome(node, fields.get("echo"))
        if not state.settings.admits_newcomers:
            return self._outbox.send(node, m.Refuse, reason="decided")
        others = [member for member in roster.members[: HINTS + 1] if member.id != state.me.id]
        fields |= {"nodes": len(roster.members), "hints": others, "epoch": roster.epoch}
        state.node.send_status(node, kind, leader=self.leader(), **fields, **self._role().status())

    def receive(self, message: m.ControlMessage, kind: Kind) -> Transition:
        """Take a message that is not under any roster."""
        match message:
            case m.Beacon():
                self._on_greeting(message)
            case m.Status():
                self._discovery.note_answer(message)
                if self._is_twin(message.leader):
                    self._warn_of_twin(message.leader)
                else:
                    self._discovery.note_roster(message)
            case m.Register():
                return self._on_register(message, kind)
            case m.Welcome():
                roster = NodeRoster.decode(message.roster)
                if self._state.is_foreign(roster.origin, roster.epoch):
                    self._state.node.disown(message.sender, roster.origin)
            case m.Refuse():
                return self._on_refuse(message)
            case m.Watch():
                self._prober.answered(message.via, message.sender, settled=bool(message.leads))
            case _:
                pass
        return None

    def _on_greeting(self, message: m.Beacon) -> None:
        """Answer a stranger, or warn of a twin."""
        if not self._discovery.is_from_a_match(message):
            # A stranger with other settings learns of the difference from the leader's beacon.
            if self._role().leader.id == self._state.me.id and message.leader.rank != m.RUNNING:
                self._discovery.beacon(self._state.clock.heartbeat)
            return
        if isinstance(message, m.Hello):
            self._answer(message.sender, "discovery", echo=message.sent_at, via=message.via)
        if self._is_twin(message.leader):
            self._warn_of_twin(message.leader)
        elif message.leader.rank != m.RUNNING and not isinstance(message, m.Hello):
            self._answer_beacon(message)

    def _answer_beacon(self, beacon: m.Beacon) -> None:
        """The leader and a few members answer a stranger's beacon. More do if it hears none.

        Only the stranger can tell: an answer that this node hears may not reach it.
        """
        state, leader = self._state, self._role().leader
        self._repeats = min(self._repeats + 1, beacon.unanswered, _MOST_REPEATS)
        number = state.roster.numbers.get(state.me.id, inf)
        if leader.id == state.me.id or number < FIRST_TO_ANSWER ** (1 + self._repeats):
            self._discovery.beacon()

    def _on_register(self, register: m.Register, kind: Kind) -> Transition:
        """A leader lists the newcomer. Any member gives it its roster, or says who leads."""
        state, role, transition = self._state, self._role(), None
        echo = register.sent_at
        if register.echo is not None and not register.leaving:
            role.on_life(register.sender.id)  # It may be a member whose Welcome was lost.
        is_newcomer = state.settings.admits_newcomers and register.sender.id not in state.roster
        if is_newcomer and isinstance(role, Leader) and register.echo is not None:
            # An old Register may be a late copy from a node that has since joined and gone. So a
            # leader asks for a new one, by a Status with no echo.
            if register.echo < state.changed_at:
                echo = None
            else:
                transition = role.on_register(register)
        # If this completes a decision, the Welcome is the answer.
        if not register.leaving and not isinstance(transition, Install):
            self._answer(register.sender, kind, echo=echo)
        return transition

    def _on_refuse(self, refuse: m.Refuse) -> Transition:
        """A member that disowns this swarm will never take part in it."""
        roster, sender = self._state.roster, refuse.sender
        self._discovery.note_refusal(refuse)
        if refuse.reason == "foreign" and roster.origin == refuse.origin and sender.id in roster:
            return Disown(sender)
        return None

    def look_for_twins(self, is_leading: bool) -> None:
        """Beacon and greet seeds now and then, so that two swarms of one name hear each other."""
        state, clock, prober = self._state, self._state.clock, self._prober
        if is_leading:
            # A swarm may last only for seconds, so it beacons more often at first.
            is_new = clock.since(state.changed_at) < clock.patience
            gap = clock.heartbeat if is_new else clock.lapse
            self._discovery.beacon(gap - clock.tick / 2)
        elif not prober.seeds or prober.has_many_seeds:
            return
        is_due = clock.since(self._greeted_at) > clock.patience
        if is_due and prober.seeds and state.settings.admits_newcomers:
            self._greeted_at = clock.now
            for seed in prober.next_seeds(1, prober.outside(state.roster.members, prober.seeds)):
                prober.greet(seed)

    def _is_twin(self, leader: m.Candidate) -> bool:
        """Whether this leads another running swarm."""
        return leader.rank == m.RUNNING and leader.origin != self._state.roster.origin

    def _warn_of_twin(self, leader: m.Candidate) -> None:
        if leader.origin not in self._twins and len(self._twins) < _MOST_TWINS:
            self._twins.add(leader.origin)
            self._outbox.warn(errors.twin_swarm(self._state.settings, leader))
            if isinstance(self._role(), Leader):  # so that the twin need not wait for a beacon
                self._discovery.beacon(gap=0.0)
