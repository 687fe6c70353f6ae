"""The roles of a node that has a roster and does not lead it.

A member changes leaders only when its own lacks a majority or is silent for half the patience, and
only for a proposer that has echoed its heartbeat.

While all is well, most heartbeats are *quiet*: they ask for no Ack, so that the leader sends few.
The leader hears as many as ever, so it finds a loss as soon. The member that would campaign first,
the *deputy*, is never quiet, so a loss of the leader is found as soon too. A quiet heartbeat with
no news is just an Alive.
"""

from math import inf, log2

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ..clock import HEARTBEATS_PER_ACK
from ..errors import some_names
from .role import Campaign, Role, Transition
from .state import Attendance, Exit, MembershipState, NodeState

_MOST_AT_ONCE = 32


class LeaderLink:
    """The timers of a node that follows another.

    Only an echo of the node's own heartbeat counts, since a leader that cannot hear is no use.
    """

    def __init__(self, state: NodeState, leader: m.Contact) -> None:
        self._state, self._clock, self._leader = state, state.clock, leader
        self.sent_at = self.echo = self._probed_at = state.clock.now

    @property
    def is_lost(self) -> bool:
        return self._clock.since(self.echo) >= self._clock.patience

    def on_refused(self, address: str) -> list[str]:
        is_silent = self._clock.since(self.echo) > self._clock.heartbeat
        return [self._leader.id] if is_silent and address == self._leader.address else []

    def tick(self) -> bool:
        """Probe the leader's port if its answer is overdue. True if a heartbeat is due."""
        clock = self._clock
        if not clock.due(self.echo, clock.heartbeat + clock.tick):
            return clock.due(self.sent_at, clock.heartbeat)
        if clock.due(self._probed_at, clock.overdue):
            self._probed_at = clock.now
            self._state.outbox.probes.append(self._leader.address)
        is_unanswered = clock.since(self.echo) > clock.overdue
        return clock.due(self.sent_at, clock.tick if is_unanswered else clock.heartbeat)


class Follower(Role):
    """Sends heartbeats to a leader, and campaigns if that is silent or finds no quorum."""

    def __init__(self, state: MembershipState, leader: m.Contact) -> None:
        self._state, self.leader = state, leader
        now = state.clock.now
        self._link, self._quorum_at = LeaderLink(state.node, leader), now
        # Assume that a new leader has a majority until its first Ack. Otherwise two rival proposers
        # could keep taking this member's vote from each other.
        self._majority_at = now
        self._ack: m.Ack | None = None
        self._answered = now
        """When the heartbeat was sent that `_ack` answers."""
        self._led_since = self._acked_at = now
        self._heartbeats = 0
        self._alive: tuple[object, bytes] = None, b""
        """The frame of an Alive, after the coordinators that it names."""
        self._missed_at = -inf
        """When the leader last said that it misses this node's heartbeats."""
        numbers = state.roster.numbers
        self._turn = numbers.get(state.me.id, 0)
        """How many members would campaign before this one. They go in the roster's order, so that
        the first one's Prepare stops the rest."""
        if numbers.get(leader.id, inf) < self._turn:
            self._turn -= 1

    def is_loyal(self) -> bool:
        clock = self._state.clock
        return clock.now - self._majority_at < clock.lapse

    @property
    def led_for(self) -> float:
        clock = self._state.clock
        is_in_touch = clock.since(self._acked_at) < clock.lapse
        return clock.since(self._led_since) if is_in_touch else 0.0

    def attendance(self) -> Attendance:
        state, ack = self._state, self._ack
        if ack is not None and not self._link.is_lost:
            return Attendance(ack.support, ack.seen, ack.missing)
        return Attendance(len(state.me.names), some_names([state.me]), ())

    def _send(self, kind: Kind, *, quiet: bool = False) -> None:
        state = self._state
        self._link.sent_at, self.rests_until = state.clock.now, 0.0
        unanswered = state.clock.since(self._link.echo) > state.clock.lapse
        heartbeat = state.heartbeat(self.leader.id, unanswered=unanswered, quiet=quiet)
        state.outbox.post(self.leader.address, heartbeat, kind)

    def _send_alive(self) -> None:
        state, outbox = self._state, self._state.outbox
        if self._alive[0] is not outbox.coordinators:
            self._alive = outbox.coordinators, state.alive(self.leader)
        self._link.sent_at = state.clock.now
        outbox.send_frame(self.leader.address, self._alive[1], "heartbeat")

    def announce(self) -> None:
        self._send("closing" if self._state.leaving else "roster")

    def on_ack(self, ack: m.Ack) -> None:
        if ack.sender.id != self.leader.id:
            return
        if ack.echo is None:
            self._missed_at = self._state.clock.now
            return
        self.is_established |= ack.established
        if ack.echo >= self._link.echo:
            self._ack, self._answered = ack, ack.echo
        self._note_answer(ack.echo, ack.support)

    def _note_answer(self, sent_at: float, support: int) -> None:
        """The leader has had the heartbeat that was sent then, and so many agents follow it."""
        state, clock, link = self._state, self._state.clock, self._link
        is_dominant = state.is_dominant(support)
        if sent_at >= link.echo:
            if clock.now - self._acked_at >= clock.lapse:
                self._led_since = clock.now
            self._acked_at, link.echo = clock.now, sent_at
            self._majority_at = sent_at if is_dominant else -inf
            if is_dominant and sent_at >= link.sent_at:
                self.rests_until = sent_at + clock.heartbeat
        if sent_at > self._quorum_at and (is_dominant or state.is_quorum(support)):
            self._quorum_at = sent_at

    def _may_be_quiet(self) -> bool:
        """Whether all was well in the latest Ack, and nothing has happened since to doubt it."""
        state, clock = self._state, self._state.clock
        return (
            self._turn > 0
            and self.is_loyal()
            and self._link.echo >= self._link.sent_at
            # Members take turns, so that the leader's Acks do not all fall in one second.
            and (self._heartbeats + self._turn) % HEARTBEATS_PER_ACK > 0
            and clock.now - self._missed_at > clock.patience
            and not state.node.leaving
            and state.acceptor.promised is None
            # A call that waits for long needs the Acks' news of progress elsewhere.
            and state.calls.waited() < clock.lapse
        )

    def on_rival(self) -> None:
        """The rival may know of a loss, so count no quiet heartbeat as answered, and look now."""
        if self._answered < self._link.echo:
            self._link.echo, self.rests_until = self._answered, 0.0
            if self._link.tick():
                self._send("heartbeat")

    def on_refused(self, address: str) -> list[str]:
        return self._link.on_refused(address)

    def on_dead(self, node: str) -> Transition:
        if node == self.leader.id:
            clock = self._state.clock
            self._majority_at, self.rests_until = -inf, 0.0
            self._quorum_at = min(self._quorum_at, clock.now - clock.patience)
        return self.review()

    def review(self) -> Transition:
        """Campaign once the leader has had no quorum for a patience, and it is this one's turn."""
        clock = self._state.clock
        late = clock.now - self._quorum_at - clock.patience
        if late < 0 or late < clock.heartbeat * log2(1 + self._turn):
            return None
        return Campaign(suspect=self.leader.id if self._link.is_lost else None)

    def tick(self) -> Transition:
        """Campaign, or send a heartbeat if one is due. A quiet one counts as answered at once."""
        if (transition := self.review()) is not None or not self._link.tick():
            return transition
        self._heartbeats += 1
        state, ack = self._state, self._ack
        if ack is None or not self._may_be_quiet():
            return self._send("heartbeat")
        if state.calls.has_rested_for(state.clock.now - self._answered):
            self._send_alive()
        else:
            self._send("heartbeat", quiet=True)
        return self._note_answer(self._link.sent_at, ack.support)


class Departing(Role):
    """Is out of the roster, and repeats the decision to its members until one sends a Release.

    If it went at once, the rest might lack the quorum to learn that decision, or its last result.
    """

    def __init__(self, state: MembershipState, error: SwarmError) -> None:
        self._state, self.leader, self._error = state, state.roster.leader, error
        self._heard_at = state.clock.now
        self._turn, self._at_once = 0, 1

    def on_ack(self, ack: m.Ack) -> None:
        if ack.sender.id == self.leader.id:
            self._heard_at, self._at_once = self._state.clock.now, 1

    def on_refused(self, address: str) -> list[str]:
        return [member.id for member in self._state.roster.members if member.address == address]

    def review(self) -> Transition:
        return None if self._state.can_have_quorum() else Exit(self._error)

    def tick(self) -> None:
        """Send the decision to the leader, and to ever more members while that is silent."""
        state, clock = self._state, self._state.clock
        if clock.due(self._heard_at, clock.tick):
            state.send_decision(self.leader)
        if clock.since(self._heard_at) > clock.overdue:
            members = [member for member in state.roster.members if member.id not in state.dead]
            for _ in range(min(self._at_once, len(members))):
                member = members[self._turn % len(members)]
                state.send_decision(member)
                state.outbox.probes.append(member.address)
                self._turn += 1
            self._at_once = min(2 * self._at_once, _MOST_AT_ONCE)
