"""The messages that a node has offered in one call, kept for readers that ask again."""

from collections.abc import Sequence

from ...network.protocol.messages import Failure, pack
from ...network.protocol.wire import (
    ABORT,
    PIECE_FIELDS_SIZE,
    REPEAT,
    as_repeat,
    prefix,
    round_key,
)
from .pieces import Transfers, Upload


class Outgoing:
    """One node's messages for one call key. `sender` is the node's place in that roster."""

    __slots__ = ("_kept", "_key", "_sender", "_transfers", "failure", "has_pieces", "signature")

    def __init__(self, transfers: Transfers, key: bytes, sender: int, signature: int) -> None:
        self._transfers, self._key, self._sender = transfers, key, sender
        self.signature = signature
        self.failure: Failure | None = None
        """Why the call has no result, once that is known."""
        self.has_pieces = False
        self._kept: dict[int, list[tuple[Sequence[str], bytes | Upload]]] = {}
        """By round: the addresses of each message's readers, and the message."""

    def offer(self, t: int, frame: bytes, addresses: Sequence[str]) -> None:
        """Send a whole DATA frame."""
        self._transfers.outbox.outgoing.append(message := (addresses, frame))
        self._kept.setdefault(t, []).append(message)

    def offer_pieces(
        self,
        t: int,
        signature: int,
        parts: list[memoryview],
        address: str,
        is_repeat: bool = False,
    ) -> Upload:
        """Send a payload in pieces. Its parts are not copied, so they may not change."""
        transfers, rest = self._transfers, round_key(t, self._sender, PIECE_FIELDS_SIZE, signature)
        header = transfers.outbox.piece_prefix + self._key + rest
        upload = Upload(transfers, address, header, parts, is_repeat)
        self.has_pieces = True
        self._kept.setdefault(t, []).append(([address], upload))
        return upload

    def offer_repair(self, t: int, payload: memoryview, address: str) -> None:
        """Send what a peer needs only because of a fault, and count it as a repeat."""
        if self.repeat(t, address):
            return
        if len(payload) > self._transfers.smallest:
            self.offer_pieces(t, self.signature, [payload], address, is_repeat=True)
        else:
            self._transfers.outbox.send_frame(address, self._frame(REPEAT, t, payload), "repeat")

    def offer_silence(self, signature: int, addresses: Sequence[str]) -> None:
        """Tell the readers of an exchange not to wait."""
        outbox, rest = self._transfers.outbox, round_key(0, self._sender, 0, signature)
        frame = outbox.data_prefix + self._key + rest
        for address in addresses:
            outbox.send_frame(address, frame, "silence")
        self._kept[0] = [(addresses, frame)]

    def offer_abort(self, t: int, addresses: Sequence[str]) -> None:
        """Send the call's failure in place of round t's data."""
        frame = self.abort(t)
        for address in addresses:
            self._transfers.outbox.send_frame(address, frame, "closing")
        self._kept[t] = [(addresses, frame)]

    def abort(self, t: int) -> bytes:
        """Says that round t's data will never be sent, and why, if that is known here."""
        return self._frame(ABORT, t, pack(self.failure.model_dump()) if self.failure else b"")

    def _frame(self, kind: int, t: int, payload: bytes | memoryview) -> bytes:
        rest = round_key(t, self._sender, len(payload), self.signature)
        return b"".join([prefix(kind, self._transfers.outbox.tag), self._key, rest, payload])

    def repeat(self, t: int, address: str) -> bytes | Upload | None:
        """Send again what went to an address in round t, and return it. None if nothing did."""
        for addresses, message in self._kept.get(t, ()):
            if address in addresses:
                if isinstance(message, Upload):
                    message.send_marker()
                else:
                    self._transfers.outbox.send_frame(address, as_repeat(message), "repeat")
                return message
        return None

    def release(self, t: int) -> None:
        """No reader can ask for round t any more."""
        self._kept.pop(t, None)

    def add_readers_to(self, readers: set[str]) -> None:
        for messages in self._kept.values():
            for addresses, _ in messages:
                readers.update(addresses)
