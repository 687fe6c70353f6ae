"""What the roles share, what they may ask of the calls, and the transitions that they return."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple, Protocol

from ...errors import SwarmError
from ...network.protocol import messages as m
from ...network.protocol.ledger import Kind
from ..clock import Clock
from ..links.progress import ProgressNews
from ..outbox import Outbox
from ..roster import NodeRoster
from ..settings import AgentSettings
from .paxos import Acceptor


class Calls(Protocol):
    """All that membership knows of a node's calls."""

    progress: ProgressNews

    @property
    def completed(self) -> int: ...

    def heartbeat_fields(self) -> dict[str, Any]:
        """The fields of a Heartbeat that describe them."""
        ...

    def level(self) -> m.Level: ...

    def freeze(self) -> None:
        """Start no call, take no round and finish no call, until `install`."""

    def fetch(self, level: m.Level | None, sources: Iterable[m.Contact]) -> bool:
        """Whether this node has the latest result of a level. If not, it asks the sources."""
        ...

    def holds(self, level: m.Level | None) -> bool:
        """Whether others could fetch that result from this node."""
        ...

    def install(self, roster: NodeRoster, level: m.Level | None, fence: int | None) -> None: ...

    def start_over(self) -> None:
        """Forget the roster, under which no call has finished."""


@dataclass
class MembershipState:
    """What a node knows of its swarm. Roles read it, and only the machine replaces its fields."""

    me: m.Member
    settings: AgentSettings
    outbox: Outbox
    clock: Clock
    calls: Calls
    installed: NodeRoster | None = None
    decision: m.Proposal | None = None
    """The proposal that made the installed roster."""
    acceptor: Acceptor = field(default_factory=Acceptor)
    """This node's part in deciding the next roster."""
    departed: dict[str, tuple[m.Member, m.Expulsion | None]] = field(default_factory=dict[str, Any])
    """Those that the decision took out while they still answered. They wait for a Release."""
    dead: set[str] = field(default_factory=set[str])
    """Members whose port is closed or taken over, so that there is no use waiting for them."""
    elsewhere: dict[str, m.Contact] = field(default_factory=dict[str, m.Contact])
    """Those of the dead that answer from another swarm."""
    abandoned: set[str] = field(default_factory=set[str])
    """The origins of first rosters that this node gave up."""
    disputes: Counter[str] = field(default_factory=Counter[str])
    """How many broken links each member has been at one end of, while this node led."""
    changed_at: float = 0.0
    """When the members last changed."""
    leaving: bool = False
    hurried: bool = False
    """Whether it has used up its timeout on waiting to leave at a fence."""

    @property
    def roster(self) -> NodeRoster:
        assert self.installed is not None
        return self.installed

    def is_foreign(self, origin: str, epoch: int) -> bool:
        """Whether this node can never be a member of that roster."""
        if self.installed is not None and origin != self.installed.origin:
            return True
        return epoch == 1 and origin in self.abandoned

    def is_forked(self, message: m.MemberMessage) -> bool:
        """Whether the sender has another roster for this node's epoch, as after a split."""
        roster = self.installed
        if roster is None or message.epoch != roster.epoch:
            return False
        if isinstance(message, m.Decide):
            roster = roster.after(message.proposal)
        return message.roster != roster.digest

    def is_quorum(self, agents: int) -> bool:
        return agents >= self.roster.quorum(self.settings.min_agents)

    def is_dominant(self, agents: int) -> bool:
        """A quorum that no other can exist beside, which `min_agents` alone does not ensure."""
        return self.is_quorum(agents) and 2 * agents > self.roster.size

    def can_have_quorum(self) -> bool:
        dead = sum(len(self.roster.member(node).names) for node in self.dead)
        return self.is_quorum(self.roster.size - dead)

    def may_go_on(self, harmless: Container[int] = ()) -> bool:
        """Whether a roster that needs this node may be decided already, without its knowing.

        The members with the `harmless` numbers are known to have proposed none.
        """
        return not self.leaving and self.acceptor.may_be_proposed(harmless)

    def send(
        self, to: m.Contact, message: type[m.MemberMessage], kind: Kind | None = None, **fields: Any
    ) -> None:
        self.outbox.send(to, message, kind, **self._under_roster() | fields)

    def _under_roster(self) -> dict[str, Any]:
        roster = self.roster
        return {"origin": roster.origin, "epoch": roster.epoch, "roster": roster.digest}

    def send_decision(self, to: m.Contact) -> None:
        self.send(to, m.Decide, epoch=self.roster.epoch - 1, proposal=self.decision)

    def heartbeat(
        self, to: str = "", *, following: bool = True, unanswered: bool = False
    ) -> m.Heartbeat:
        """This node's own heartbeat, which is a vote once it has promised."""
        fields: dict[str, Any] = self.calls.heartbeat_fields() | {
            "sender": self.outbox.contact,
            "to": to,
            "coordinators": self.outbox.coordinators,
            **self._under_roster(),
            "serial": self.outbox.next_serial(),
            "sent_at": self.clock.now,
            "following": following,
            "unanswered": unanswered,
            "leaving": self.leaving,
            "hurried": self.hurried,
        }
        if self.acceptor.promised is None:
            return m.Heartbeat(**fields)
        return m.Vote(**fields, **self.acceptor.vote(), level=self.calls.level())


RECENT = 0.25
"""A node that was heard this many seconds ago need not show again that it is alive."""
HINTS = 3
"""How many others a node names for its peer to try."""


@dataclass(slots=True)
class Registration:
    """What a leader knows of a node that has no roster."""

    member: m.Member
    joins_only: bool
    """Whether it has create=False, and so needs no vacancy."""
    first_heard_at: float
    heard_at: float
    asked_at: float = -inf

    @staticmethod
    def of(register: m.Register, now: float) -> "Registration":
        sender = register.sender
        member = m.Member(id=sender.id, address=sender.address, names=register.names)
        return Registration(member, register.joins_only, now, now)


class Attendance(NamedTuple):
    """For error messages: how many agents answer, and some names of those that do and do not."""

    present: int
    seen: tuple[str, ...]
    missing: tuple[str, ...]


class Seek(NamedTuple):
    """Become a Founder, and try these nodes first."""

    hints: Sequence[m.Contact] = ()


class Apply(NamedTuple):
    """Become an Applicant to the sender of this Status."""

    status: m.Status


class Install(NamedTuple):
    """Take a decided roster. The first has no decision. `is_own`: this node must announce it."""

    roster: NodeRoster
    decision: m.Proposal | None
    is_own: bool = False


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


class Exit(NamedTuple):
    """Take no more part. A node that is leaving anyway does not raise the error."""

    error: SwarmError | None = None


Transition = Seek | Apply | Install | Campaign | Disown | Abandon | Exit | None


class Role:
    """One state of the machine. By default it ignores every input."""

    leader: m.Contact
    """The node that this one follows, which may be itself."""
    is_established = False
    """Whether every member is known to have installed the roster."""

    @property
    def is_loyal(self) -> bool:
        """Whether its leader has a majority, so that no other member's ballot is needed."""
        return False

    @property
    def led_for(self) -> float:
        """Seconds for which its leader has been in touch without a break."""
        return 0.0

    def attendance(self) -> Attendance:
        return Attendance(0, (), ())

    def status(self) -> dict[str, Any]:
        """What it adds to a Status."""
        return {}

    def applicants(self) -> list[Registration]:
        """The nodes with no roster that follow this one."""
        return []

    def on_register(self, register: m.Register) -> Transition: ...
    def on_status(self, status: m.Status) -> Transition: ...
    def on_heartbeat(self, heartbeat: m.Heartbeat, kind: Kind) -> Transition: ...
    def on_ack(self, ack: m.Ack) -> None: ...

    def on_candidate(self, other: m.Candidate, *, is_beacon: bool) -> None:
        """Another node with no roster has named this leader."""

    def on_life(self, node: str) -> None:
        """A member has been heard that is still fetching the result that this roster needs."""

    def on_refused(self, address: str) -> list[str]:
        """Nothing listens at this address. Returns the nodes that must therefore have ended."""
        return []

    def on_dead(self, node: str) -> Transition:
        return self.review()

    def on_timeout(self) -> None:
        """This node has waited too long, and is about to exit."""

    def announce(self) -> Transition:
        """This node has reached a point that its leader may be waiting for."""
        return self.review()

    def review(self) -> Transition:
        """Act on whatever has become possible."""

    def tick(self) -> Transition: ...
