"""Releasing the messages of finished calls, and how far a node may run ahead of its readers.

A call that hears from everyone shows that all have finished the one before. A neighbour step, or a
call that was cut short, shows nothing. After many of those, a node wants word from each reader that
it has finished a recent call, and starts no more calls if that takes too long to come.
"""

from collections.abc import Iterable

from .outgoing import Outgoing

MOST_CALLS = 128
_MOST_BYTES = 32 << 20


class SendWindow:
    """The calls under the present roster whose messages a reader may still ask for."""

    def __init__(self) -> None:
        self.kept: dict[int, Outgoing] = {}
        """By call, oldest first. The last may still be under way."""
        self._sizes: dict[int, int] = {}
        """The bytes of each finished call's input."""
        self._bytes = 0
        self.asked = 0
        self.awaited: set[str] = set()
        """The addresses of readers that have yet to say that they have finished call `asked`."""
        self.is_full = False
        """Whether the node is so far ahead of a reader that it may start no call."""

    def _holds(self, share: float) -> bool:
        """Whether it holds this share of the calls or of the bytes that it may."""
        count = len(self._sizes)
        return count >= share * MOST_CALLS or (count > 1 and self._bytes >= share * _MOST_BYTES)

    def finish(self, call: int, size: int, *, heard_all: bool) -> bool:
        """True if it now awaits readers that have yet to be asked."""
        if heard_all:
            self.release(call - 1)
        self._sizes[call] = size
        self._bytes += size
        if self.awaited:
            self.is_full = self._holds(1.0)
        if heard_all or self.awaited or not self._holds(0.5):
            return False
        self.await_readers(call - 1)
        return True

    def await_readers(self, call: int, others: Iterable[str] = ()) -> None:
        self.asked = call
        self.awaited = set(others)
        for each in self.kept.values():
            each.add_readers_to(self.awaited)
        self.is_full = self._holds(1.0)
        if not self.awaited:
            self.release(call)

    def confirm(self, address: str, call: int) -> None:
        """A reader has finished this call."""
        if call >= self.asked and address in self.awaited:
            self.awaited.remove(address)
            if not self.awaited:
                self.release(self.asked)

    def release(self, up_to: float) -> None:
        """Every reader is past these finished calls."""
        self.awaited.clear()
        self.is_full = False
        sizes = self._sizes
        while sizes and (call := next(iter(sizes))) <= up_to:
            self._bytes -= sizes.pop(call)
            self.kept.pop(call, None)
