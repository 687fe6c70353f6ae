"""The rosters that a node has accepted, and the quorum that they call for."""

from collections.abc import Iterable, Set

from ..network.messages import View
from .roster import Member, Roster, headcount


class History:
    """A roster is *established* once every member has accepted it; only then can a call finish.

    A node keeps the last roster that it knows to be established and every one since, because any of
    those may have been established without its knowing. A new roster needs a majority of each.
    """

    def __init__(self, floor: int | None) -> None:
        self._floor = floor
        self.rosters: list[Roster] = []
        self.established: View | None = None
        self.departed: set[str] = set()
        """Members that left in good order. They count neither for nor against a quorum."""

    @property
    def current(self) -> Roster | None:
        return self.rosters[-1] if self.rosters else None

    @property
    def view(self) -> View | None:
        return self.rosters[-1].view if self.rosters else None

    @property
    def epoch(self) -> int:
        return self.rosters[-1].epoch if self.rosters else 0

    @property
    def origin(self) -> str:
        return self.rosters[-1].origin if self.rosters else ""

    @property
    def proven(self) -> bool:
        """False for a node that came in late, until it knows that its roster replaced the last."""
        return self.established is not None or any(r.digest == r.origin for r in self.rosters[:1])

    def install(self, roster: Roster) -> None:
        self.rosters.append(roster)

    def establish(self, view: View | None) -> None:
        views = [roster.view for roster in self.rosters]
        if view != self.established and view in views:
            del self.rosters[: views.index(view)]
            self.established = view
            self.departed = {node for node in self.departed if self.knows(node)}

    def finished_under(self, digest: str) -> None:
        """A call that heard from every member proves that every member accepted its roster."""
        if self.established is None or self.established[1] != digest:
            self.establish(next((r.view for r in self.rosters if r.digest == digest), None))

    def note_departed(self, nodes: Iterable[str]) -> None:
        self.departed.update(node for node in nodes if self.knows(node))

    def knows(self, node: str) -> bool:
        return any(node in roster for roster in self.rosters)

    def evicted(self, node: str, epoch: int) -> bool:
        """Whether a node whose last roster had this epoch has been left behind."""
        if self.established is None or self.knows(node):
            return False
        return 0 < epoch <= self.established[0]

    def members(self) -> dict[str, Member]:
        return {
            member.id: member
            for roster in self.rosters
            for member in roster.members
            if member.id not in self.departed
        }

    def has_quorum(self, present: Set[str]) -> bool:
        for roster in self.rosters:
            # Every member checks this, so it counts the few who are missing.
            nodes = roster.numbers.keys()
            voters = roster.size - headcount(map(roster.member, nodes & self.departed))
            votes = voters - headcount(map(roster.member, nodes - present - self.departed))
            if self._floor is not None:
                if votes < min(self._floor, roster.size):
                    return False
            elif voters and 2 * votes <= voters:
                return False
        return True
