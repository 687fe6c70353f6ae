"""`send` and `receive` as methods of the two kinds of agent."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine, Iterable
from functools import cached_property, partial
from math import inf
from typing import Any

from ...errors import InputError
from ..base import AgentBase, D
from ..runtime.driver import AsyncDriver, BlockingDriver
from .mailbox import Message
from .messenger import Messenger, Unsent


class _WithMessages(AgentBase[D]):
    """What the two share."""

    @cached_property
    def _messenger(self) -> Messenger:
        if self._count is not None:
            raise InputError(
                "send, receive, neighbours and readers are for one agent, and not for a vectorized "
                "program or count=: use exchange(x, flat=True)"
            )
        return Messenger(self._driver, self._first_roster)

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The names of the others that it ever reads from, on the present wiring."""
        return self._messenger.peers.wiring.neighbours

    @property
    def readers(self) -> tuple[str, ...]:
        """The names of the others that ever read from it, on the present wiring."""
        return self._messenger.peers.wiring.readers


class AsyncMessages(_WithMessages[AsyncDriver]):
    """The part of `Agent` that does not wait for a round."""

    def send(self, to: str | Iterable[str], value: object) -> Coroutine[Any, Any, None]:
        """Copy a value now, and queue it for one of the `readers`, or for a list of them.

        Messages arrive once each and in order. Awaiting this waits only while a link is full.
        """
        return self._finish_sending(self._messenger.send(to, value))

    async def _finish_sending(self, unsent: Unsent | None) -> None:
        messenger = self._messenger
        if unsent is None:
            if messenger.should_yield:
                await self._look()
            return
        while not messenger.send_more(unsent):
            end = self._driver.now() + self._settings.timeout
            if not await self._until(partial(messenger.may_send_more, unsent), end):
                messenger.check_timeout(unsent)

    async def receive(
        self, sender: str | None = None, timeout: float | None = None
    ) -> Message | None:
        """The oldest message that waits, from `sender` or from anyone.

        None after `timeout` seconds, or once nobody who could send one is left. Cancelling it loses
        nothing.
        """
        messenger = self._messenger
        seconds = messenger.seconds_to_wait(sender, timeout)
        if not messenger.should_yield and (message := messenger.take(sender)):
            return message
        # No await follows the taking of a message, so a cancelled task has taken none.
        await self._look()
        end, is_settled = self._driver.now() + seconds, partial(messenger.is_settled, sender)
        while seconds and not is_settled() and await self._until(is_settled, end):
            pass  # another task may have taken the message that woke this one
        return messenger.last_look(sender)

    async def _look(self) -> None:
        self._driver.follow_caller()
        self._driver.look()
        await asyncio.sleep(0)

    async def _until(self, is_met: Callable[[], bool], end: float) -> bool:
        """False if the time is up, or the driver has ended."""
        driver = self._driver
        driver.follow_caller()
        with self._messenger.waiting(), contextlib.suppress(TimeoutError):
            async with asyncio.timeout(end - driver.now() if end < inf else None):
                await driver.until(is_met)
                return not driver.has_ended
        return False


class BlockingMessages(_WithMessages[BlockingDriver]):
    """The part of `BlockingAgent` that does not wait for a round."""

    def send(self, to: str | Iterable[str], value: object) -> None:
        """Copy a value, and queue it for one of the `readers`, or for a list of them.

        Messages arrive once each and in order. This waits only while a link is full.
        """
        messenger = self._messenger
        if (unsent := messenger.send(to, value)) is None:
            if messenger.should_yield:
                self._driver.look()
            return
        while not messenger.send_more(unsent):
            end = self._driver.now() + self._settings.timeout
            if not self._until(partial(messenger.may_send_more, unsent), end):
                messenger.check_timeout(unsent)

    def receive(self, sender: str | None = None, timeout: float | None = None) -> Message | None:
        """The oldest message that waits, from `sender` or from anyone.

        None after `timeout` seconds, or once nobody who could send one is left.
        """
        messenger = self._messenger
        seconds = messenger.seconds_to_wait(sender, timeout)
        if not messenger.should_yield and (message := messenger.take(sender)):
            return message
        self._driver.look()
        if seconds:
            self._until(partial(messenger.is_settled, sender), self._driver.now() + seconds)
        return messenger.last_look(sender)

    def _until(self, is_met: Callable[[], bool], end: float) -> bool:
        """False if the time is up, or the driver has ended."""
        with self._messenger.waiting():
            self._driver.wait(is_met, end)
        return is_met() and not self._driver.has_ended
