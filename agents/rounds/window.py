"""Finished calls whose frames a reader may still ask for, and how far a node may run ahead.

A call that hears from everyone shows that all have finished the one before. A neighbour step, or a
call that was cut short, shows nothing. After many of those a node asks its readers to confirm how
far they have got, and it starts no more calls if they fall too far behind.
"""

from collections import deque
from collections.abc import Iterable

from ...network.protocol.messages import Confirm, Confirmed, Contact
from .call import Call
from .pieces import Transfers

MOST_CALLS = 128
_MOST_BYTES = 32 << 20
_MOST_ASKED = 32


class SendWindow:
    """Keeps calls until their readers are known to be past them."""

    def __init__(self, transfers: Transfers) -> None:
        self._transfers, self._outbox = transfers, transfers.outbox
        self.calls: deque[Call] = deque()
        self._bytes = 0
        self._asked, self._digest = 0, b""
        self.awaited: set[str] = set()
        """The addresses of readers that have yet to confirm call `_asked`."""
        self.is_closing, self.closed_at = False, 0.0
        """Whether the node means to leave, and waits for those addresses first."""
        self._owed: dict[str, tuple[Contact, int]] = {}
        """Senders that wait for this node to finish a call."""

    def _is_past(self, share: int) -> bool:
        count = len(self.calls)
        return count * share >= MOST_CALLS or (count > 1 and self._bytes * share >= _MOST_BYTES)

    @property
    def is_full(self) -> bool:
        return bool(self.awaited) and self._is_past(1)

    def add(self, call: Call, *, heard_all: bool) -> None:
        if heard_all:
            self.clear()
        self.calls.append(call)
        self._bytes += call.values.nbytes
        if self._owed:
            for sender, _ in [owed for owed in self._owed.values() if owed[1] <= call.number]:
                self.answer(sender, call.number, call.number)
        if not heard_all and not self.awaited and self._is_past(2):
            self._await(call.number - 1, ())

    def _await(self, call: int, others: Iterable[str]) -> None:
        self._asked = call
        # Readers under an earlier roster ask for nothing more, and may no longer be there.
        attempts = (each for old in self.calls for each in old.attempts)
        ours = (each for each in attempts if each.communicator.digest == self._digest)
        self.awaited = {to for each in ours for to in each.readers()}
        self.awaited.update(others)
        self.ask()

    def close(self) -> None:
        """Before leaving: if calls went in pieces, ask who has finished them.

        A change of roster would make the rest fetch the whole result, however little they lack. So
        beyond its readers a node asks as many other members as is cheap.
        """
        if not any(each.has_pieces for call in self.calls for each in call.attempts):
            return
        outcome = self.calls[-1].outcome
        if outcome is None or outcome.communicator.digest != self._digest:
            return
        members, me = outcome.communicator.roster.members, outcome.communicator.number
        others = (members[me + 1 :] + members[:me])[:_MOST_ASKED] if outcome.is_exact else ()
        self._await(self.calls[-1].number, (member.address for member in others))
        self.is_closing, self.closed_at = True, self._transfers.clock.now

    def install(self, digest: bytes) -> None:
        """Go on under the roster with this digest."""
        self._digest = digest
        self.clear()

    def clear(self) -> None:
        self.awaited.clear()
        self._retire(None)

    def _retire(self, last: int | None) -> None:
        while self.calls and (last is None or self.calls[0].number <= last):
            call = self.calls.popleft()
            self._bytes -= call.values.nbytes
            for attempt in call.attempts:
                attempt.retire()

    def ask(self) -> None:
        for address in sorted(self.awaited):
            self._outbox.send(address, Confirm, call=self._asked)
        if not self.awaited:
            self._retire(self._asked)

    def answer(self, sender: Contact, call: int, completed: int) -> None:
        if completed >= call:
            self._owed.pop(sender.id, None)
            self._outbox.send(sender, Confirmed, call=completed)
        else:
            self._owed[sender.id] = sender, call
            self._transfers.progress.tell(sender, "heartbeat")

    def on_confirmed(self, confirmed: Confirmed) -> None:
        if confirmed.call >= self._asked and confirmed.sender.address in self.awaited:
            self.awaited.remove(confirmed.sender.address)
            if not self.awaited:
                self._retire(self._asked)
