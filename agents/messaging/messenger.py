"""All of `send` and `receive` but the waiting, which differs between the two kinds of agent."""

import contextlib
from collections.abc import Generator
from math import inf, isnan
from numbers import Real

from ...errors import InputError, SwarmError
from ...network.protocol.messages import Member
from ...wording import option_name
from ..errors import listing
from ..rounds.neighbours import Communicator
from ..runtime.driver import Driver
from .mailbox import LINK_BYTES, Message
from .peers import Peers
from .values import Encoder

_USES_PER_TURN = 256
"""A program that never has to wait still lets its node and its other tasks run this often."""
_SENT_SINGLY, _STEADY_RATE = 128, 25_000
"""A burst is so many sends beyond so many a second."""
_LONGEST_BURST = 4 * _SENT_SINGLY
"""It counts no further, so that a short pause ends any burst."""
_POLLS_AT_ONCE, _POLL_SECONDS = 100, 0.001


class Unsent:
    """A message, and the readers whose links have had no room for it."""

    def __init__(self, payload: bytes, readers: list[Member]) -> None:
        self.payload, self.readers = payload, readers


class Messenger:
    """One agent's messages."""

    def __init__(self, driver: Driver, first: Communicator) -> None:
        self._driver, self._node, self._mailbox = driver, driver.node, driver.node.mailbox
        self._peers = Peers(first)
        self._refusal = _refusal_of(driver)
        self._polls, self._polled_at = 0, -inf
        self._burst, self._sent_at = 0.0, -inf
        self._encode = Encoder().encode
        self.should_yield = False
        """Whether it is time for the node and the other tasks to have a turn."""

    @property
    def peers(self) -> Peers:
        if (communicator := self._node.communicator) is not None:
            self._peers.follow(communicator)
        return self._peers

    @contextlib.contextmanager
    def waiting(self) -> Generator[None]:
        """An agent that waits here is not taken for a hung caller."""
        self._mailbox.waits += 1
        try:
            yield
        finally:
            self._mailbox.waits -= 1

    # Sending

    def send(self, to: object, value: object) -> Unsent | None:
        """Copy the value, and queue it on each link that has room. None if all have.

        In a burst the node is driven only now and then, so that messages share frames.
        """
        if self._refusal:
            raise InputError(self._refusal)
        driver, node = self._driver, self._node
        self._mailbox.uses = uses = self._mailbox.uses + 1
        self.should_yield = not uses % _USES_PER_TURN
        with driver.lock:
            payload, now = self._encode(value), driver.now()
            left = self._queue(payload, self.peers.readers(to), now)
        burst = self._burst + 1 - (now - self._sent_at) * _STEADY_RATE
        self._sent_at = now
        if burst <= _LONGEST_BURST:
            self._burst = burst if burst > 0 else 0.0
        if burst < _SENT_SINGLY:
            driver.act(node.send_queued)
        else:
            driver.act_soon()
        return Unsent(payload, left) if left else None

    def send_more(self, unsent: Unsent) -> bool:
        """True once it has gone to all its readers."""
        with self._driver.lock:
            unsent.readers = self._queue(unsent.payload, unsent.readers, self._driver.now())
        self._driver.act(self._node.send_queued)
        return not unsent.readers

    def _queue(self, payload: bytes, readers: list[Member], now: float) -> list[Member]:
        """Returns those whose links have no room."""
        if self._node.stopping or self._driver.has_ended:
            raise self._driver.error
        left: list[Member] = []
        for reader in readers:
            if not self._node.send(reader, payload, now):
                left.append(reader)
        return left

    def may_send_more(self, unsent: Unsent) -> bool:
        return self._node.stopping or any(map(self._node.has_room, unsent.readers))

    def check_timeout(self, unsent: Unsent) -> None:
        """A wait has ended with no room. A link that is only slow is waited for again."""
        if self._node.stopping or self._driver.has_ended:
            raise self._driver.error
        if all(map(self._node.is_in_transit, unsent.readers)):
            return
        names = listing([reader.label(0) for reader in unsent.readers])
        timeout = option_name("timeout", self._node.settings.timeout)
        raise SwarmError(
            f"a message to agent {names} found no room within {timeout}: a link holds "
            f"{LINK_BYTES >> 20} MiB, and its reader has not received them"
        )

    # Receiving

    def seconds_to_wait(self, sender: str | None, timeout: object) -> float:
        """Check the arguments of `receive`."""
        self._mailbox.uses = uses = self._mailbox.uses + 1
        self.should_yield = not uses % _USES_PER_TURN
        if sender is not None:
            self.peers.check_sender(sender)
        if timeout is None:
            return inf
        if not isinstance(timeout, int | float | Real) or isnan(timeout):
            raise InputError(f"timeout must be a number of seconds or None, not {timeout!r:.60}")
        return seconds if (seconds := float(timeout)) > 0 else self._pause_of_poll(sender)

    def _pause_of_poll(self, sender: str | None) -> float:
        """A program that only polls is made to wait, or it would hold a simulated clock."""
        if self._mailbox.holds(sender):
            return 0.0
        now = self._driver.now()
        self._polls = self._polls + 1 if now <= self._polled_at else 0
        pause = _POLL_SECONDS if self._polls > _POLLS_AT_ONCE else 0.0
        self._polled_at = now + pause
        return pause

    def take(self, sender: str | None) -> Message | None:
        mailbox = self._mailbox
        message = mailbox.take(sender)
        if mailbox.has_freed_room:
            mailbox.has_freed_room = False
            self._driver.act(self._node.tell_of_room)
        return message

    def is_settled(self, sender: str | None) -> bool:
        """Whether `receive` has nothing more to wait for."""
        if self._mailbox.holds(sender) or self._node.stopping or self._mailbox.deadlock:
            return True
        try:
            return not self.peers.may_send(sender)
        except InputError:  # `last_look` raises it, where the program can see it
            return True

    def last_look(self, sender: str | None) -> Message | None:
        """After the wait: the message, None, or the error that has ended this agent."""
        if (message := self.take(sender)) is None:
            if self._node.stopping or self._driver.has_ended:
                raise self._driver.error
            if deadlock := self._mailbox.deadlock:
                self._mailbox.deadlock = None
                raise SwarmError(deadlock)
            _ = self.peers
        return message


def _refusal_of(driver: Driver) -> str | None:
    """Why these settings allow no messages. What they mean is defined only for calls."""
    settings = driver.node.settings
    channel = settings.strategy.channel
    for name in "lag", "step":
        if getattr(channel, name, None):
            return (
                f"{option_name(name)} acts on rounds, and `send` has none: to make messages late, "
                f"use {option_name('delay')}"
            )
    for name, limit in settings.limits:
        if limit is not None:
            return (
                f"{option_name(name)} is a limit for each call, and `send` is no call: use "
                f"{option_name('budget')}"
            )
    return None
