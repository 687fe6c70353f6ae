"""Who is in the swarm, and the index that each agent takes from that."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import islice
from typing import Annotated

import numpy as np
from pydantic import Field

from ..network.messages import Contact, Count, Model, Name, NodeId, View, pack, unpack
from ..network.wire import BadFrameError
from ..strategies.base import Ints

_DIGITS = re.compile(r"([0-9]+)")
_TIME_DIGITS = 12


def new_id(seconds: float, random_bits: int) -> str:
    """Ids sort by start time, so the oldest process leads and a newcomer seldom displaces it.

    A wrong clock only changes who leads.
    """
    return f"{int(seconds * 1000) % 16**_TIME_DIGITS:012x}{random_bits:016x}"


def natural(name: str) -> tuple[str | int, ...]:
    """A key that sorts "a2" before "a10"."""
    return tuple([int(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(name))])


class Member(Contact):
    """A process, and the names of its agents. An unnamed agent has the name ""."""

    names: Annotated[tuple[Name, ...], Field(min_length=1)]

    def label(self, row: int) -> str:
        if self.names[row]:
            return self.names[row]
        return self.id[-6:] + (f"-{row}" if len(self.names) > 1 else "")


def labels(members: Iterable[Member], most: int | None = None) -> tuple[str, ...]:
    every: Iterator[str] = (m.label(row) for m in members for row in range(len(m.names)))
    return tuple(islice(every, most))


def headcount(members: Iterable[Member]) -> int:
    return sum(len(member.names) for member in members)


class _Sheet(Model):
    epoch: Count
    since: Count
    origin: str
    leader: NodeId
    members: Annotated[tuple[Member, ...], Field(min_length=1)]


class Roster:
    """The digest covers the members, and the epoch `since` which they have been the same.

    So a change of leader restarts nothing, and a digest that has passed never comes back.
    """

    def __init__(self, sheet: _Sheet, encoded: bytes) -> None:
        self.encoded = encoded
        self.epoch, self.since, self.members = sheet.epoch, sheet.since, sheet.members
        self.numbers = {member.id: number for number, member in enumerate(self.members)}
        if sheet.leader not in self.numbers or len(self.numbers) < len(self.members):
            raise BadFrameError("malformed")
        self.leader = self.member(sheet.leader)
        self.size = headcount(self.members)
        listing = pack([self.since, *((m.id, m.address, m.names) for m in self.members)])
        self.digest = hashlib.blake2b(listing, digest_size=8).hexdigest()
        self.origin = sheet.origin or self.digest
        self.view: View = (self.epoch, self.digest)

    @staticmethod
    def draw_up(
        epoch: int, since: int, origin: str, leader: str, members: Iterable[Member]
    ) -> "Roster":
        ordered = tuple(sorted(members, key=lambda member: member.id))
        sheet = _Sheet(epoch=epoch, since=since, origin=origin, leader=leader, members=ordered)
        return Roster.decode(pack(sheet.model_dump()))

    @staticmethod
    @lru_cache(maxsize=4)  # the virtual engine's nodes all decode the same bytes
    def decode(encoded: bytes) -> "Roster":
        return Roster(unpack(_Sheet, encoded), encoded)

    def __contains__(self, node: str) -> bool:
        return node in self.numbers

    def member(self, node: str) -> Member:
        return self.members[self.numbers[node]]

    @cached_property
    def owners(self) -> Ints:
        """For each index, the number of the member that hosts it.

        Agents rank by name in natural order, the unnamed last, then by the random part of the id.
        """
        ranked = sorted(
            (not name, natural(name), member.id[_TIME_DIGITS:], number)
            for number, member in enumerate(self.members)
            for name in member.names
        )
        return np.array([number for _, _, _, number in ranked], np.int64)

    def indices(self, node: str) -> Ints:
        return np.flatnonzero(self.owners == self.numbers[node])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Every agent's name, by index."""
        hosted = [iter(labels([member])) for member in self.members]
        owners: list[int] = self.owners.tolist()
        return tuple(next(hosted[owner]) for owner in owners)

    def describe(self, index: int) -> str:
        name = self.names[index]
        return f"agent {index}" if name == str(index) else f"agent {index} ({name})"
