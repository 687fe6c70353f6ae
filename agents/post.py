"""The one way out of a node. Every frame is counted, and held to --max-traffic, here."""

from itertools import count
from typing import Any

from ..network.ledger import MULTICAST, Kind, Ledger
from ..network.messages import Contact, Halt, Install, Message, Refuse, Release, encode
from ..network.wire import swarm_tag
from .roster import Member
from .settings import AgentSettings

RESERVE = 4
"""Messages kept back from --max-traffic: three to halt the swarm, one for the coordinator."""
_LAST_WORDS = (Release, Install, Refuse, Halt)
_MOST_PARTING = 1 << 14


class OutOfTrafficError(Exception):
    """The next message would break --max-traffic."""


class Post:
    def __init__(self, me: Member, settings: AgentSettings) -> None:
        self.me = me
        self.contact = Contact(id=me.id, address=me.address)
        self.tag = swarm_tag(settings.swarm)
        self.ledger = Ledger()
        self.outgoing: list[tuple[str, bytes]] = []
        self.probes: list[str] = []
        self.notices: list[str] = []
        """Lines for the user."""
        self.parting: set[str] = set()
        """Where last words have gone, which a closing process should still deliver."""
        self.limit = settings.limits.max_traffic
        self.reserve = RESERVE
        self.used = 0
        """Messages since the last call ended."""
        self.next_serial = count().__next__

    def can_spend(self, messages: int) -> bool:
        return self.limit is None or self.used + messages <= self.limit - self.reserve

    def spend(self, messages: int) -> None:
        if not self.can_spend(messages):
            raise OutOfTrafficError
        self.used += messages

    def send_frame(self, address: str, frame: bytes, kind: Kind) -> None:
        self.spend(1)
        self.ledger.sent(kind, address, len(frame))
        self.outgoing.append((address, frame))

    def send(
        self, to: Contact | str, message: type[Message], kind: Kind | None = None, /, **fields: Any
    ) -> None:
        """Send a control message to a known process, or to whoever is at an address."""
        address, node = (to, "") if isinstance(to, str) else (to.address, to.id)
        frame = encode(message(sender=self.contact, to=node, **fields), self.tag, kind)
        self.send_frame(address, frame, kind or message.kind)
        if message in _LAST_WORDS and len(self.parting) < _MOST_PARTING:
            self.parting.add(address)

    def beacon(self, message: type[Message], **fields: Any) -> None:
        self.send(MULTICAST, message, **fields)
