"""What a node knows of itself and of its swarm, and what membership may ask of the calls."""

import logging
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass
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
from .events import Exits, Step
from .paxos import Acceptor
from .timeouts import Timeouts

_log = logging.getLogger("deadbeat.membership")


class Calls(Protocol):
    """All that membership knows of a node's calls."""

    progress: ProgressNews

    @property
    def completed(self) -> int: ...

    def waited(self) -> float:
        """Seconds for which a call has been made, and has not moved on."""
        ...

    def has_rested_for(self, seconds: float) -> bool:
        """Whether all that a Heartbeat says of them has stayed the same, but for the times."""
        ...

    def heartbeat_fields(self) -> dict[str, Any]:
        """The fields of a Heartbeat that describe them."""
        ...

    def level(self) -> m.Level:
        """How far they have got."""
        ...

    def freeze(self) -> None:
        """Start no call, take no round and finish no call, until `install`."""

    def fetch(self, level: m.Level | None, sources: Iterable[m.Contact]) -> bool:
        """Whether this node has the latest result of a level. If not, it asks the sources."""
        ...

    def collect(self) -> bool:
        """Use what has arrived of the result that is being fetched. True if that completes it."""
        ...

    def holds(self, level: m.Level | None) -> bool:
        """Whether others could fetch that result from this node."""
        ...

    def install(self, roster: NodeRoster, level: m.Level | None, fence: int | None) -> None:
        """Go on under this roster from that level, and start no call after the fence."""

    def start_over(self) -> None:
        """Forget the roster, under which no call has finished."""


class NodeState:
    """What a node keeps whether or not it has a roster."""

    def __init__(
        self, me: m.Member, settings: AgentSettings, outbox: Outbox, clock: Clock, calls: Calls
    ) -> None:
        self.me, self.settings, self.outbox = me, settings, outbox
        self.clock, self.calls = clock, calls
        self.timeouts = Timeouts(settings.timeout, clock, calls.progress)
        self.abandoned: set[str] = set()
        """The origins of first rosters that this node gave up."""
        self.must_confirm = False
        """Whether the next roster may have been decided before this node was suspended."""
        self.leaving = False
        self.is_cut_short = False
        """Whether it leaves because of an error or a signal, so that it may be replaced."""
        self.exit: Exit | None = None
        """Once this is set, the node takes no more part."""

    def log(self, step: Step) -> None:
        _log.debug("%s: %s", self.me.label(0), step)

    def end(self, error: SwarmError | None) -> None:
        """Take no more part. A node that is leaving anyway does not raise the error."""
        if self.exit is None:
            self.exit = Exit(None if self.leaving else error)
            self.log(Exits(self.exit.error))

    def has_abandoned(self, origin: str, epoch: int) -> bool:
        """Whether that is a first roster which this node gave up."""
        return epoch == 1 and origin in self.abandoned

    def disown(self, other: m.Contact, origin: str) -> None:
        """Tell a node that this one will never be a member of its roster."""
        self.outbox.send(other, m.Refuse, reason="foreign", origin=origin)

    def send_status(self, to: m.Contact, kind: Kind, **fields: Any) -> None:
        fields |= {"sent_at": self.clock.now, "coordinators": self.outbox.coordinators}
        self.outbox.send(to, m.Status, kind, **fields)


class MembershipState:
    """What a member knows of its swarm. Roles read it, and only the machine replaces its fields."""

    def __init__(self, node: NodeState, roster: NodeRoster) -> None:
        self.node, self.me, self.settings = node, node.me, node.settings
        self.outbox, self.clock, self.calls = node.outbox, node.clock, node.calls
        self.roster = roster
        """The latest that is known to be decided. A node that has left is not in it."""
        self.decision: m.Proposal | None = None
        """The proposal that made the roster. The first roster has none."""
        self.acceptor = Acceptor()
        """This node's part in deciding the next roster."""
        self.departed: dict[str, tuple[m.Member, m.Expulsion | None]] = {}
        """Those that the decision took out while they still answered. They wait for a Release."""
        self.dead: set[str] = set()
        """Members whose port is closed or taken over, so that there is no use waiting for them."""
        self.elsewhere: dict[str, m.Contact] = {}
        """Those of the dead that answer from another swarm."""
        self.disputes = Counter[str]()
        """How many broken links each member has been at one end of, while this node led."""
        self.formed_at = node.clock.monotonic
        """When the swarm was founded, in this node's monotonic time."""
        self.changed_at = node.clock.now
        """When the members last changed."""
        self.hurried = False
        """Whether it has used up its timeout on waiting to leave at a fence: the call at which
        the members have agreed to pause for the next change of roster."""

    @property
    def leaving(self) -> bool:
        return self.node.leaving

    def is_foreign(self, origin: str, epoch: int) -> bool:
        """Whether this node can never be a member of that roster."""
        return origin != self.roster.origin or self.node.has_abandoned(origin, epoch)

    def is_forked(self, message: m.MemberMessage) -> bool:
        """Whether the sender has another roster for this node's epoch, as after a split."""
        roster = self.roster
        if message.epoch != roster.epoch:
            return False
        if type(message) is m.Decide:
            roster = roster.after(message.proposal)
        return message.roster != roster.digest

    def is_quorum(self, agents: int) -> bool:
        """Whether so many of the roster's agents can decide the next one."""
        return agents >= self.roster.quorum(self.settings.min_agents)

    def is_dominant(self, agents: int) -> bool:
        """A quorum that no other can exist beside, which `min_agents` alone does not ensure."""
        size = self.roster.size
        return agents == size or (2 * agents > size and self.is_quorum(agents))

    def can_have_quorum(self) -> bool:
        """Whether the members that are not known to have ended are enough."""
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
        """Tell a member of the roster before how that was replaced."""
        self.send(to, m.Decide, epoch=self.roster.epoch - 1, proposal=self.decision)

    def alive(self, to: m.Contact) -> bytes:
        """The frame of an Alive. It holds for as long as the roster and the coordinators do."""
        outbox, fields = self.outbox, self._under_roster()
        alive = m.Alive(sender=outbox.contact, to=to.id, coordinators=outbox.coordinators, **fields)
        return m.encode(alive, outbox.tag)

    def heartbeat(
        self, to: str = "", *, following: bool = True, unanswered: bool = False, quiet: bool = False
    ) -> m.Heartbeat:
        """This node's own heartbeat, which is a vote once it has promised."""
        fields: dict[str, Any] = {
            **self.calls.heartbeat_fields(),
            "sender": self.outbox.contact,
            "to": to,
            "coordinators": self.outbox.coordinators,
            **self._under_roster(),
            "serial": self.outbox.next_serial(),
            "sent_at": self.clock.now,
            "following": following,
            "unanswered": unanswered,
            "quiet": quiet,
            "leaving": self.node.leaving,
            "cut_short": self.node.is_cut_short,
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


class Install(NamedTuple):
    """Take a decided roster. The first has no decision. `is_own`: this node must announce it."""

    roster: NodeRoster
    decision: m.Proposal | None
    is_own: bool = False
    age: float = 0.0
    """For a node's first roster: the seconds since the swarm was founded."""


class Exit(NamedTuple):
    """Take no more part in the swarm."""

    error: SwarmError | None = None
