"""A leader's outward side: finding the other groups, and yielding to a better claim."""

from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

from ..network.messages import FRESH, Beacon, Claim, Contact

if TYPE_CHECKING:
    from .membership import Membership

_LIKELY_LEADERS = 3
_BEACON_GAP = 0.02


def outranks(one: Claim, other: Claim) -> bool:
    return (one.rank, one.id) < (other.rank, other.id)


class Canvass:
    """A group greets others at a rate in proportion to its size.

    Groups merge as they meet, so all are found in about log N ticks, and no node ever connects to
    everyone unless it ends up leading them.
    """

    def __init__(self, membership: "Membership", leads: tuple[Contact, ...]) -> None:
        self._m = membership
        self._leads = leads
        self._walk: Sequence[Contact] = []
        self._turn = 0
        self._courting: tuple[Claim, float] | None = None
        self._began = membership.clock.now
        self._beaconed_at: float | None = None
        self._best: tuple[Claim, float] | None = None
        self._seeded_at = self._began

    def seek_members(self, suspects: Container[str]) -> None:
        """Plan a walk over the roster: the likely leaders, then the rest in an order of our own."""
        m = self._m
        others = sorted(m.history.members().values(), key=lambda o: (o.id in suspects, o.id))
        others = [other for other in others if other.id != m.me.id]
        rest = others[_LIKELY_LEADERS:]
        m.random.shuffle(rest)
        self._walk, self._turn = [*others[:_LIKELY_LEADERS], *rest], 0

    @property
    def _is_new_in_a_crowd(self) -> bool:
        """A long list of seeds means many processes that start at once, as containers do.

        They answer slowly, and each one greeted takes room in a neighbour table that all may share.
        So a newcomer listens first, and then waits for the best claim instead of trying others.
        """
        m = self._m
        return m.search.is_crowded and m.is_fresh and self._age < 2 * m.clock.silence

    @property
    def _age(self) -> float:
        return self._m.clock.since(self._began)

    def _favourite(self) -> Claim | None:
        clock = self._m.clock
        if self._best and self._is_new_in_a_crowd and clock.since(self._best[1]) < clock.silence:
            return self._best[0]
        return None

    @property
    def is_courting(self) -> bool:
        clock = self._m.clock
        is_recent = self._courting is not None and clock.since(self._courting[1]) < clock.beat
        return is_recent or self._favourite() is not None

    def court(self, other: Claim) -> None:
        """Greet a better claim, unless a still better one is about to answer."""
        if self._is_new_in_a_crowd and other.rank != FRESH:
            # This node may have missed a roster, and the best claim may be a deaf leader's.
            return self._m.search.greet(other)
        if self._is_new_in_a_crowd:
            favourite = self._favourite()
            if favourite is None or not outranks(favourite, other):
                self._best = other, self._m.clock.now
            return
        if self._courting is None or not self.is_courting or outranks(other, self._courting[0]):
            self._courting = other, self._m.clock.now
            self._m.search.greet(other)

    def beacon(self, gap: float = _BEACON_GAP) -> None:
        m, last = self._m, self._beaconed_at
        if self.is_courting:
            if not m.is_fresh:
                return
            # Should the greeting never arrive, only beacons tell the other that it is not alone.
            last, gap = self._began if last is None else last, 2 * m.clock.beat
        if m.settings.multicast and (last is None or m.clock.since(last) >= gap):
            self._beaconed_at = m.clock.now
            m.post.beacon(Beacon, leader=m.claim(), terms=m.settings.terms)

    def look_around(self, group: Container[str], size: int, *, gathering: bool) -> None:
        m, clock = self._m, self._m.clock
        is_new = self._age < clock.tick / 2
        # A crowd that gives up a slow leader would otherwise greet all of its deputies at once.
        holds_back = len(self._leads) > 1 and self._is_new_in_a_crowd
        holds_back &= self._age < 2 * clock.beat or self.is_courting
        if gathering and self._age < clock.silence and not holds_back:
            for lead in self._leads:
                if lead.id not in group:
                    m.search.greet(lead)
            if self._leads and is_new:
                return
        if self._is_new_in_a_crowd:
            return self._look_around_a_crowd(size)
        if m.claim().rank == FRESH:
            self.beacon(clock.tick / 2)
            # With many seeds, a beacon's answer makes fewer connections than a seed's.
            waits = self.is_courting or (
                is_new and m.settings.multicast and len(m.search.seeds) > 1
            )
            if not waits:
                m.search.greet_seeds(1 if is_new else 2 * size, leading=True)
            return
        if size > 1 or not gathering:
            self.beacon(clock.beat - clock.tick / 2)
        if gathering:
            absent = [c for c in self._walk if c.id not in group and c.id not in m.dead]
            for _ in range(min(2 * size, len(absent))):
                m.search.greet(absent[self._turn % len(absent)])
                self._turn += 1

    def _look_around_a_crowd(self, size: int) -> None:
        m, clock = self._m, self._m.clock
        self.beacon(clock.tick / 2)
        if favourite := self._favourite():
            if clock.due(self._began, clock.beat):
                m.search.greet(favourite)
        elif clock.due(self._seeded_at, 2 * clock.beat):
            m.search.greet_seeds(2 * size - 1, leading=True)
            if size == 1:
                self._seeded_at = clock.now
