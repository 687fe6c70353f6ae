"""Who is in the swarm, and where an agent takes its index: see `NodeRoster.owners`.

A roster travels as a MessagePack map of the fields of `_RosterMessage`, with the members sorted by
id. Its digest is the 8-byte BLAKE2b, in hex, of the MessagePack list
[nonce, since, [id, address, names], …]. When the members change, the next nonce is the same hash of
[nonce, proposal], with every field of the proposal in the order of its class.

An agent's index is its rank by name in natural order (digits compare as numbers), with the unnamed
last, and then by the random part of the id.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import islice
from math import inf
from typing import Annotated

import numpy as np
from pydantic import Field

from ..network.protocol.messages import (
    Count,
    Expulsion,
    Member,
    Model,
    NodeId,
    Proposal,
    pack,
    unpack,
)
from ..network.protocol.wire import BadFrameError
from ..strategies.base import Ints
from ..wording import natural

_TIME_DIGITS = 12


def new_id(seconds: float, random_bits: int) -> str:
    """Ids sort by start time, so the oldest process founds the swarm.

    A wrong clock only changes who leads.
    """
    return f"{int(seconds * 1000) % 16**_TIME_DIGITS:012x}{random_bits:016x}"


def labels(members: Iterable[Member], most: int | None = None) -> tuple[str, ...]:
    every: Iterator[str] = (m.label(row) for m in members for row in range(len(m.names)))
    return tuple(islice(every, most))


def headcount(members: Iterable[Member]) -> int:
    return sum([len(member.names) for member in members])


def _hash(listing: list[object]) -> str:
    return hashlib.blake2b(pack(listing), digest_size=8).hexdigest()


class _RosterMessage(Model):
    """A roster as it travels."""

    epoch: Count
    since: Count
    origin: str
    leader: NodeId
    members: Annotated[tuple[Member, ...], Field(min_length=1)]
    nonce: str
    founders: tuple[str, ...]
    places: Count


class NodeRoster:
    """The nodes of a swarm in one epoch, in order of id, and its leader.

    The digest covers the members, and the epoch `since` which they have been the same. So a change
    of leader restarts nothing, and a digest that has passed never comes back. It also covers
    a `nonce`, which the founder draws and each change of members hashes with its proposal. So the
    same nodes never found the same swarm twice, and the two sides of a split always differ.
    """

    def __init__(
        self,
        epoch: int,
        since: int,
        origin: str,
        leader: str,
        members: Iterable[Member],
        nonce: str,
        founders: tuple[str, ...] = (),
        places: int = 0,
    ) -> None:
        self.founders = founders
        """The names in the first roster. They are kept only for a graph, whose nodes they fix."""
        self.epoch, self.since, self.nonce = epoch, since, nonce
        self.members = tuple(sorted(members, key=lambda member: member.id))
        self.numbers = {member.id: number for number, member in enumerate(self.members)}
        if leader not in self.numbers or len(self.numbers) < len(self.members):
            raise BadFrameError("malformed")
        self.leader = self.member(leader)
        self.size = headcount(self.members)
        self.places = max(places, self.size) if places else 0
        """Its agents and its vacancies, or 0 if it is open to any number. A member that is lost or
        cut short leaves a vacancy. One that has finished takes its place with it, or an agent of
        the next job would join what is left of this one."""
        self.digest = _hash([nonce, since, *((m.id, m.address, m.names) for m in self.members)])
        self.origin = origin or self.digest
        """The digest of the swarm's first roster."""

    @staticmethod
    def first(
        members: Iterable[Member], leader: str, serial: int, *, keeps_names: bool, places: int = 0
    ) -> "NodeRoster":
        roster = NodeRoster(1, 1, "", leader, members, f"{leader} {serial}", places=places)
        roster.founders = roster.names if keeps_names else ()
        return NodeRoster.decode(roster.encoded)

    @cached_property
    def encoded(self) -> bytes:
        fields = {name: getattr(self, name) for name in _RosterMessage.model_fields}
        return pack(_RosterMessage.model_validate(fields | {"leader": self.leader.id}).model_dump())

    @staticmethod
    @lru_cache(maxsize=4)  # the virtual engine's nodes all decode the same bytes
    def decode(encoded: bytes) -> "NodeRoster":
        return NodeRoster(**dict(unpack(_RosterMessage, encoded)))

    def after(self, proposal: Proposal) -> "NodeRoster":
        """The next roster. Raises BadFrameError if the proposal does not fit this one."""
        return _successor(self, proposal)  # pyright: ignore[reportArgumentType] (it is frozen)

    def departed_in(self, proposal: Proposal) -> dict[str, tuple[Member, Expulsion | None]]:
        """The members that a proposal takes out although they answered, with any reason."""
        reasons = [*((number, None) for number in proposal.left), *proposal.expelled]
        return {self.members[number].id: (self.members[number], why) for number, why in reasons}

    def quorum(self, min_agents: int | None) -> int:
        """How many of its agents can decide the next roster."""
        return self.size // 2 + 1 if min_agents is None else min(min_agents, self.size)

    @property
    def vacancies(self) -> float:
        """How many more agents the swarm takes in, apart from those with create=False."""
        return self.places - self.size if self.places else inf

    def __str__(self) -> str:
        return f"{' '.join(labels(self.members, 40))}, led by {self.leader.label(0)}"

    def label(self, node: str) -> str:
        return self.member(node).label(0)

    @cached_property
    def repeated_names(self) -> frozenset[str]:
        counts = Counter(name for member in self.members for name in member.names)
        return frozenset(name for name, count in counts.items() if name and count > 1)

    def __contains__(self, node: str) -> bool:
        return node in self.numbers

    def member(self, node: str) -> Member:
        return self.members[self.numbers[node]]

    @cached_property
    def owners(self) -> Ints:
        """For each index, the number of the member that hosts it.

        Agents rank by name in natural order, the unnamed last, then by the random part of the id.
        """
        ids = [member.id[_TIME_DIGITS:] for member in self.members]
        by_id = sorted(range(len(ids)), key=ids.__getitem__)
        agents = [(name, number) for number in by_id for name in self.members[number].names]
        # The sort is stable, and a flat key makes it several times quicker.
        named = sorted([agent for agent in agents if agent[0]], key=lambda agent: natural(agent[0]))
        unnamed = [agent for agent in agents if not agent[0]]
        return np.array([number for _, number in (*named, *unnamed)], np.int64)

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


@lru_cache(maxsize=4)  # the virtual engine's nodes all work out the same one
def _successor(roster: NodeRoster, proposal: Proposal) -> NodeRoster:
    out = {*proposal.left, *proposal.lost, *(number for number, _ in proposal.expelled)}
    is_changed = bool(out or proposal.added)
    if max([proposal.leader, *out]) >= len(roster.members) or is_changed != bool(proposal.level):
        raise BadFrameError("malformed")
    kept = [member for number, member in enumerate(roster.members) if number not in out]
    epoch, leader = roster.epoch + 1, roster.members[proposal.leader].id
    since, nonce = roster.since, roster.nonce
    if is_changed:
        since, nonce = epoch, _hash([nonce, proposal.model_dump()])
    members = [*kept, *proposal.added]
    finished = (roster.members[number] for number in {*proposal.left} - {*proposal.cut_short})
    places = roster.places - headcount(finished) if roster.places else 0
    return NodeRoster(epoch, since, roster.origin, leader, members, nonce, roster.founders, places)
