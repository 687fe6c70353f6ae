"""What the roles of a member have in common, and the transitions that they return."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ...network.protocol.wire import Frame
from .state import Attendance, Exit, Install, Registration


class Campaign(NamedTuple):
    """Lead a new ballot, above this one. `suspect` is a leader that has fallen silent."""

    above: m.Ballot = (0, 0)
    suspect: str | None = None
    expelled: Mapping[str, m.Expulsion] = {}
    """Members to leave out even if they promise."""


class Disown(NamedTuple):
    """Count this member as dead, since it belongs to another swarm."""

    other: m.Contact


class Abandon(NamedTuple):
    """The roster can never have a quorum. `elsewhere`: some members that are in another swarm."""

    attendance: Attendance
    elsewhere: Sequence[m.Contact]


Transition = Install | Campaign | Disown | Abandon | Exit | None


class Role:
    """One state of machine.py. By default it ignores every input."""

    leader: m.Contact
    """The node that this one follows, which may be itself."""
    is_established = False
    """Whether every member is known to have installed the roster."""
    rests_until = 0.0
    """On the node's clock. Until then its timers need no tick, unless something else happens."""
    usual_alives: Mapping[Frame, m.Alive] = {}
    """By their frames. These have passed every check, so a repeat goes straight to `on_alive`."""

    def is_loyal(self) -> bool:
        """Whether its leader has a majority, so that no other member's ballot is needed."""
        return False

    @property
    def led_for(self) -> float:
        """Seconds for which its leader has been in touch without a break."""
        return 0.0

    def attendance(self) -> Attendance:
        """Who answers the leader, as far as this node knows."""
        return Attendance(0, (), ())

    def status(self) -> dict[str, Any]:
        """What it adds to a Status."""
        return {}

    def applicants(self) -> list[Registration]:
        """The nodes with no roster that follow this one."""
        return []

    def on_heartbeat(self, heartbeat: m.Heartbeat, kind: Kind) -> Transition:
        """A member shows that it is alive and how its calls stand, or votes."""

    def expect_again(self, alive: m.Alive) -> None:
        """An idle member repeats this Alive to the byte."""

    def on_alive(self, alive: m.Alive) -> None:
        """A member shows that it is alive, and that its latest heartbeat still holds."""

    def on_ack(self, ack: m.Ack) -> None:
        """A member that leads answers a heartbeat, or asks for one."""

    def on_rival(self) -> None:
        """Another member campaigns against a leader to which this node is still loyal."""

    def on_life(self, node: str) -> None:
        """A member has been heard that still lacks this roster, or the result that it needs."""

    def on_refused(self, address: str) -> list[str]:
        """Nothing listens at this address. Returns the nodes that must therefore have ended."""
        return []

    def on_dead(self, node: str) -> Transition:
        """This node has ended for certain."""
        return self.review()

    def announce(self) -> Transition:
        """This node has reached a point that its leader may be waiting for."""
        return self.review()

    def review(self) -> Transition:
        """Act on whatever has become possible."""

    def tick(self) -> Transition:
        """Check the timers."""
