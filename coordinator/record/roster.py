"""A roster, as a record has it."""

from dataclasses import dataclass, field

from ...strategies.base import Ints


@dataclass(eq=False)
class RosterRecord:
    """One roster, as its members reported it.

    `origin` identifies the swarm, and `epoch` is the roster's place in that swarm's sequence.
    """

    digest: str
    origin: str
    epoch: int
    size: int
    indices: dict[str, Ints] = field(default_factory=dict[str, Ints])
    """The indices of each node that has reported."""
    installed: dict[str, float] = field(default_factory=dict[str, float])
    """When each did, on its own clock, if the record says."""

    @property
    def is_whole(self) -> bool:
        """Whether all its members have reported."""
        return sum(map(len, self.indices.values())) >= self.size

    def nodes_at(self, indices: Ints) -> list[str]:
        """The nodes that hold any of these indices."""
        wanted = set(indices.tolist())
        if not wanted:
            return []
        return [node for node, held in self.indices.items() if not wanted.isdisjoint(held.tolist())]
