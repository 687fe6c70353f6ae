"""A random swarm whose programs send and receive messages beside their calls."""

import asyncio
import contextlib
from collections import Counter, defaultdict
from random import Random

from ...agents.api import Agent
from ...engines.virtual_network import Host
from ...errors import SwarmError
from ...strategies.base import Floats
from .programs import ProgramSwarm
from .swarm import PATIENCE, TIMEOUT

_Link = tuple[str, str]
"""The names of a sender and of its reader."""
_BURSTS = 0, 1, 1, 1, 2, 2, 5
_LONG_BURST = 150
"""More than a link has in transit at once."""
_LENGTHS = 0, 0, 0, 7, 30, 101


class MailSwarm(ProgramSwarm):
    """Each message holds its number on its link. A task of each program receives all the time."""

    def __init__(self, random: Random, hosts: int) -> None:
        super().__init__(random, hosts)
        self._sent = Counter[_Link]()
        self._received: defaultdict[_Link, list[int]] = defaultdict(list)
        self._drained: set[str] = set()
        """The programs that received until no member had more to send."""
        self._busy: set[str] = set()
        """The programs that may send more."""

    async def _main(self, agent: Agent, position: Floats) -> None:
        self._busy.add(agent.name)
        receiver = asyncio.create_task(self._receive(agent))
        try:
            await super()._main(agent, position)
            self._busy.remove(agent.name)
            if not self.programs[int(agent.name)].leaves:
                await self._wait_for_the_rest(agent)
        finally:
            self._busy.discard(agent.name)
            receiver.cancel()

    async def _between_calls(self, agent: Agent) -> None:
        random = self.random
        is_long = random.random() < 0.01 and self.settings.largest_whole > max(_LENGTHS)
        for _ in range(_LONG_BURST if is_long else random.choice(_BURSTS)):
            if agent.readers:
                reader = agent.readers[0] if is_long else random.choice(agent.readers)
                number = self._sent[agent.name, reader]
                self._sent[agent.name, reader] += 1
                await agent.send(reader, (number, bytes(random.choice(_LENGTHS))))

    async def _receive(self, agent: Agent) -> None:
        """From anyone or from one, with a timeout or with none, and often cancelled."""
        random = self.random
        with contextlib.suppress(SwarmError):  # the program's own task meets it too
            while not self.programs[int(agent.name)].hangs:
                sender = random.choice([None, None, None, *agent.neighbours[:1]])
                try:
                    async with asyncio.timeout(random.choice([0.001, 0.3, 3.0])):
                        message = await agent.receive(sender, random.choice([None, 0, 0.5]))
                except TimeoutError:
                    continue
                if message is None:
                    await asyncio.sleep(random.choice([0.1, 0.5]))
                else:
                    self._received[message.sender, agent.name].append(message.value[0])

    async def _wait_for_the_rest(self, agent: Agent) -> None:
        """Until no member has more for this one. If that takes too long, it will be missed."""
        latest, since = None, self.network.now
        while self.network.now - since < TIMEOUT / 2:
            links = [(sender, agent.name) for sender in agent.roster.names]
            if not any(link[0] in self._busy or self._lacks(link) for link in links):
                break
            if (count := sum(len(self._received[link]) for link in links)) != latest:
                latest, since = count, self.network.now
            await asyncio.sleep(PATIENCE / 10)
        while message := await agent.receive(timeout=0):
            self._received[message.sender, agent.name].append(message.value[0])
        if self._busy.isdisjoint(agent.roster.names):
            self._drained.add(agent.name)

    def _lacks(self, link: _Link) -> bool:
        return len(self._received[link]) < self._sent[link]

    def _has_stayed(self, host: Host) -> bool:
        """Whether it was a member of one swarm until it chose to leave."""
        is_sound = host.state == "exited" and host.node is not None and host.node.error is None
        return is_sound and len({roster.origin for roster in host.rosters}) == 1

    def surprises(self) -> list[str]:
        found, hosts = super().surprises(), self.network.hosts
        for link, sent in self._sent.items():
            numbers, (sender, reader) = self._received[link], (hosts[int(name)] for name in link)
            if numbers != list(range(len(numbers))) or len(numbers) > sent:
                found.append(f"Ordered: of {sent} messages from {' to '.join(link)} came {numbers}")
            elif len(numbers) < sent and link[1] in self._drained:
                if self._has_stayed(sender) and self._has_stayed(reader):
                    found.append(
                        f"Delivered: {len(numbers)} of {sent} came from {' to '.join(link)}"
                    )
        return found[:1]
