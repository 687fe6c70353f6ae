"""Messages to and from nodes that have no roster: greetings, registrations and welcomes."""

from collections.abc import Callable, Iterable
from typing import Any

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from .. import errors
from ..roster import NodeRoster
from .discovery import Discovery
from .founding import Applicant, Founder
from .leader import Leader
from .prober import SeedProber
from .state import HINTS, Disown, Exit, Install, MembershipState, Registration, Role, Transition


class Admission:
    """Answers strangers in any role, and passes on to the role what concerns it."""

    def __init__(self, state: MembershipState, role: Callable[[], Role]) -> None:
        self._state, self._outbox, self._role = state, state.outbox, role
        self.prober = SeedProber(state.outbox, state.clock, self._greeting)
        self.discovery = Discovery(state, self.prober)
        self._left_out: dict[str, tuple[int, float]] = {}
        """By origin, the latest epoch that is known to lack this node, and since when."""

    def leader(self) -> m.Candidate:
        leader, roster = self._role().leader, self._state.installed
        if roster is None:
            assert isinstance(leader, m.Candidate)
            return leader
        return m.Candidate(
            id=leader.id, address=leader.address, rank=m.RUNNING, origin=roster.origin
        )

    def _greeting(self) -> dict[str, Any]:
        return {"leader": self.leader(), "terms": self._state.settings.shared}

    def welcome(self, to: m.Contact, echo: float | None = None) -> None:
        state = self._state
        fields = {"roster": state.roster.encoded, "decision": state.decision, "echo": echo}
        self._outbox.send(to, m.Welcome, coordinators=self._outbox.coordinators, **fields)

    def redirect(self, applicants: Iterable[Registration]) -> None:
        """Tell these who leads. If that is still this node, they answer with a Register."""
        for applicant in applicants:
            self._answer(applicant.member, "roster")

    def _answer(self, node: m.Contact, kind: Kind, **fields: Any) -> None:
        """Give a node the roster that it is in, or else say who leads."""
        state, roster = self._state, self._state.installed
        if roster is not None and node.id in roster:
            return self.welcome(node, fields.get("echo"))
        if roster is not None:
            if state.settings.one_shot:
                return self._outbox.send(node, m.Refuse, reason="decided")
            others = [member for member in roster.members[: HINTS + 1] if member.id != state.me.id]
            fields |= {"nodes": len(roster.members), "hints": others, "epoch": roster.epoch}
        fields |= {"leader": self.leader(), "sent_at": state.clock.now, **self._role().status()}
        self._outbox.send(node, m.Status, kind, coordinators=self._outbox.coordinators, **fields)

    def receive(self, message: m.Message, kind: Kind) -> Transition:
        match message:
            case m.Hello():
                return self._on_greeting(message, hello=message)
            case m.Beacon() if not isinstance(self._role(), Applicant):
                return self._on_greeting(message, hello=None)
            case m.Status():
                return self._on_status(message)
            case m.Register():
                return self._on_register(message, kind)
            case m.Welcome():
                return self._on_welcome(message)
            case m.Refuse():
                return self._on_refuse(message)
            case m.Watch():
                return self._on_watch(message)
            case _:
                return None

    def _on_greeting(self, message: m.Beacon, hello: m.Hello | None) -> None:
        state, shared, sender = self._state, self._state.settings.shared, message.sender
        if sender.id == state.me.id:
            if hello:
                self.prober.answered(hello.via, sender, settled=True)
        elif message.terms != shared:
            if hello or self._role().leader.id == state.me.id:
                self.prober.note("terms", errors.mismatch(shared, message.terms, sender))
            if hello:
                self._outbox.send(sender, m.Refuse, reason="mismatch", terms=shared)
        else:
            if hello:
                self._answer(sender, "discovery", echo=hello.sent_at, via=hello.via)
            if not self.discovery.is_twin(sender, message.leader):
                self._role().on_candidate(message.leader, is_beacon=hello is None)
                if state.installed is not None and hello is None:
                    self.discovery.answer_as_member(message, self.leader())

    def _on_status(self, status: m.Status) -> Transition:
        if status.via:
            has_same_leader = status.leader.id == self._role().leader.id
            self.prober.answered(status.via, status.sender, settled=has_same_leader)
            self.prober.answered(status.sender.address, status.sender, settled=False)
        if self.discovery.is_twin(status.sender, status.leader):
            return None
        if status.epoch > self._left_out.get(status.leader.origin, (0, 0.0))[0]:
            self._left_out[status.leader.origin] = status.epoch, self._state.clock.now
        self._state.clock.allow_for(status.nodes)
        return self._role().on_status(status)

    def _on_register(self, register: m.Register, kind: Kind) -> Transition:
        state, role, transition = self._state, self._role(), None
        roster, echo = state.installed, register.sent_at
        is_open = roster is None or not (register.sender.id in roster or state.settings.one_shot)
        if is_open and register.echo is not None:
            # An old Register may be a late copy from a node that has since joined and gone. So a
            # leader asks for a new one, by a Status with no echo.
            if isinstance(role, Leader) and register.echo < state.changed_at:
                echo = None
            else:
                transition = role.on_register(register)
        if not register.leaving and not isinstance(transition, Install):
            self._answer(register.sender, kind, echo=echo)
        return transition

    def _on_welcome(self, welcome: m.Welcome) -> Transition:
        state, roster = self._state, NodeRoster.decode(welcome.roster)
        if state.is_foreign(roster.origin, roster.epoch):
            return self._outbox.send(
                welcome.sender, m.Refuse, reason="foreign", origin=roster.origin
            )
        if state.installed is not None or state.me.id not in roster:
            return None
        if self._is_outdated(roster, welcome.echo):
            self.discovery.note_running([welcome.sender])
            return self.prober.greet(welcome.sender)
        return Install(roster, welcome.decision)

    def _is_outdated(self, roster: NodeRoster, echo: float | None) -> bool:
        """Whether this node has since been put out, and so may be in a later roster by now.

        `min_agents` can let a swarm split, and each side counts its own epochs. So there a member
        is believed if it answers a later question with the same roster.
        """
        epoch, since = self._left_out.get(roster.origin, (0, 0.0))
        may_split = self._state.settings.min_agents is not None
        return roster.epoch <= epoch and not (may_split and echo is not None and echo >= since)

    def _on_refuse(self, refuse: m.Refuse) -> Transition:
        roster, settings, sender = self._state.installed, self._state.settings, refuse.sender
        if refuse.reason == "foreign":
            is_current = (
                roster is not None and roster.origin == refuse.origin and sender.id in roster
            )
            return Disown(sender) if is_current else None
        self.prober.answered(sender.address, sender, settled=False)
        if refuse.reason == "mismatch":
            self.prober.note("terms", errors.mismatch(settings.shared, refuse.terms, sender))
        elif roster is None and refuse.reason == "full":
            if sender.id == self._role().leader.id:
                return Exit(errors.full(settings))
        elif roster is None:
            if sender.id == self._role().leader.id:
                return Exit(SwarmError(errors.too_late(settings)))
            self.discovery.note_running([sender])
            self.prober.note("decided", errors.too_late(settings))
        return None

    def _on_watch(self, watch: m.Watch) -> None:
        """A coordinator is never a member, but it may know of others that are looking."""
        role = self._role()
        is_settled = bool(watch.leads) and not isinstance(role, Founder)
        self.prober.answered(watch.via, watch.sender, settled=is_settled)
        if isinstance(role, Founder):
            role.on_hints(watch.leads)

    def timed_out(self) -> SwarmError:
        """The error of a node that has waited too long for its first roster."""
        settings, (present, seen, missing) = self._state.settings, self._role().attendance()
        if self.leader().rank == m.RUNNING:
            return errors.not_admitted(settings, missing)
        prober, is_heard = self.prober, bool(self.discovery.running())
        notes = [*prober.notes.values(), *prober.troubles]
        if settings.agents is None and present == len(self._state.me.names) and not is_heard:
            notes.append(errors.alone(present))
        return errors.not_formed(settings, present, seen, notes, is_heard, prober.known_cause)
