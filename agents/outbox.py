"""The one way out of a node. Every frame is counted, and held to --max-traffic, here."""

from itertools import count
from typing import Any

from ..network.protocol.budgets import LimitExceeded
from ..network.protocol.ledger import MULTICAST, Kind, Ledger
from ..network.protocol.messages import (
    Contact,
    ControlMessage,
    Dissolve,
    Halt,
    Member,
    Refuse,
    Release,
    Welcome,
    encode,
)
from ..network.protocol.wire import DATA, PIECE, Addressed, prefix, swarm_tag
from .notices import Notice, Warned
from .settings import AgentSettings

RESERVE = 4
"""Messages kept back from --max-traffic: three to halt the swarm, one for the coordinator."""
_FLUSHED_ON_CLOSE = (Release, Welcome, Dissolve, Refuse, Halt)
_MOST_FLUSHED = 1 << 14


class OutOfTrafficError(Exception):
    """The next message would break --max-traffic, or another member has told of its `breach`."""

    def __init__(self, breach: LimitExceeded | None = None) -> None:
        self.breach = breach


class Outbox:
    """Frames to send, ports to probe and lines for the user, until the driver takes them."""

    def __init__(self, me: Member, settings: AgentSettings) -> None:
        self.me = me
        self.contact = Contact(id=me.id, address=me.address)
        self.tag = swarm_tag(settings.swarm)
        self.data_prefix, self.piece_prefix = prefix(DATA, self.tag), prefix(PIECE, self.tag)
        self.ledger = Ledger()
        self.outgoing: list[Addressed] = []
        self.probes: list[str] = []
        self.notices: list[Notice] = []
        self.flush_on_close: set[str] = set()
        """Addresses whose queued frames are worth waiting for when the sockets close."""
        self.coordinators: tuple[Contact, ...] = ()
        """Those that this node reports to, for its messages to pass on."""
        self.limit = settings.limits.max_traffic
        self.reserve = RESERVE
        self.used = 0
        """Messages since the last call ended."""
        self.next_serial = count().__next__

    def can_spend(self, messages: int) -> bool:
        return self.limit is None or self.used + messages <= self.limit - self.reserve

    def spend(self, messages: int) -> None:
        if self.limit is not None and not self.can_spend(messages):
            raise OutOfTrafficError
        self.used += messages

    def send_frame(self, address: str, frame: bytes, kind: Kind) -> None:
        self.spend(1)
        self.ledger.sent(kind, address, len(frame))
        self.outgoing.append(([address], frame))

    def send(
        self,
        to: Contact | str,
        message: type[ControlMessage],
        kind: Kind | None = None,
        /,
        **fields: Any,
    ) -> None:
        """Send a control message to a known process, or to whoever is at an address."""
        address, node = (to, "") if isinstance(to, str) else (to.address, to.id)
        self.post(address, message(sender=self.contact, to=node, **fields), kind)

    def post(self, address: str, message: ControlMessage, kind: Kind | None = None) -> None:
        self.send_frame(address, encode(message, self.tag, kind), kind or message.kind)
        if type(message) in _FLUSHED_ON_CLOSE and len(self.flush_on_close) < _MOST_FLUSHED:
            self.flush_on_close.add(address)

    def warn(self, text: str) -> None:
        self.notices.append(Warned(text))

    def beacon(self, message: type[ControlMessage], **fields: Any) -> None:
        self.send(MULTICAST, message, **fields)
