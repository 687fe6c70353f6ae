"""The roles of a node that has a roster and does not lead it.

A member changes leaders only when its own lacks a majority or is silent for half the patience, and
only for a proposer that has echoed its heartbeat.
"""

from math import inf, log2

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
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
        is_overdue = clock.due(self.echo, clock.heartbeat + clock.tick)
        if is_overdue and clock.due(self._probed_at, clock.overdue):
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
        self._led_since = self._acked_at = now

    @property
    def is_loyal(self) -> bool:
        return self._state.clock.since(self._majority_at) < self._state.clock.lapse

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

    def _send(self, kind: Kind) -> None:
        state = self._state
        self._link.sent_at = state.clock.now
        unanswered = state.clock.since(self._link.echo) > state.clock.lapse
        heartbeat = state.heartbeat(self.leader.id, unanswered=unanswered)
        state.outbox.post(self.leader.address, heartbeat, kind)

    def announce(self) -> None:
        self._send("closing" if self._state.leaving else "roster")

    def on_ack(self, ack: m.Ack) -> None:
        if ack.sender.id != self.leader.id or ack.echo is None:
            return
        self.is_established |= ack.established
        if ack.echo >= self._link.echo:
            self._led_since = self._state.clock.now - self.led_for
            self._acked_at = self._state.clock.now
            self._ack, self._link.echo = ack, ack.echo
            self._majority_at = ack.echo if self._state.is_dominant(ack.support) else -inf
        if self._state.is_quorum(ack.support):
            self._quorum_at = max(self._quorum_at, ack.echo)

    def on_refused(self, address: str) -> list[str]:
        return self._link.on_refused(address)

    def on_dead(self, node: str) -> Transition:
        if node == self.leader.id:
            clock = self._state.clock
            self._majority_at = -inf
            self._quorum_at = min(self._quorum_at, clock.now - clock.patience)
        return self.review()

    def review(self) -> Transition:
        """Campaign once the leader has had no quorum for a patience, and it is this one's turn."""
        state, clock = self._state, self._state.clock
        late = clock.since(self._quorum_at) - clock.patience
        if late < 0:
            return None
        # Members campaign in the roster's order, so that the first one's Prepare stops the rest.
        numbers = state.roster.numbers
        turn = numbers[state.me.id] - (numbers.get(self.leader.id, inf) < numbers[state.me.id])
        if late < clock.heartbeat * log2(1 + turn):
            return None
        return Campaign(suspect=self.leader.id if self._link.is_lost else None)

    def tick(self) -> Transition:
        if (transition := self.review()) is None and self._link.tick():
            self._send("heartbeat")
        return transition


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
