"""Whom a founder greets: first to find a better candidate, and last to ask whether a swarm runs.

A *seed* is an address that the user gave as a peer. A *hint* is one that another node passed on.
"""

from collections.abc import Container, Sequence
from math import inf

from ...network.protocol.messages import RUNNING, Candidate, Contact
from .discovery import BEACON_GAP, Discovery
from .state import NodeState

_PATIENCES_TO_LISTEN = 2
_TIMES, _TIMES_ALONE, _SECONDS = 3, 5, 0.1
"""How often everyone is asked, since a question or its answer may be lost, and how far apart."""
_AT_ONCE = 4, 8, 16, 32
"""How many addresses each turn greets. Few at first, since one answer is enough."""
_READING = 0.01
"""Seconds left at the end, to read any answers that came while this process was not running."""
_BREAKS = 5
"""After so many, each doubles the break that is allowed, or a starved host would found nothing."""


class LeaderSearch:
    """A founder's search for other groups, and for a better candidate to follow.

    A group greets seeds at a rate in proportion to its size. Groups merge as they meet, so all are
    found in about log N ticks, and no node connects to everyone unless it ends up leading them.
    """

    def __init__(
        self, state: NodeState, discovery: Discovery, me: Candidate, hints: Sequence[Contact]
    ) -> None:
        self._state, self._clock, self._me, self._hints = state, state.clock, me, hints
        self._discovery, self._prober = discovery, discovery.prober
        self._began = self._seeded_at = state.clock.now
        self._best: Candidate | None = None
        self._best_at = -inf
        self._outsiders: dict[str, tuple[float, float]] = {}
        """For each other founder that is being heard, the first and the latest time."""
        self._prober.start_over()

    @property
    def age(self) -> float:
        return self._clock.since(self._began)

    @property
    def _listens_first(self) -> bool:
        """A long list of seeds means many processes that start at once, as containers do.

        They answer slowly, and each one greeted takes room in a neighbour table that all may share.
        So a new node listens first, and then greets only the best candidate that it has heard.
        """
        return (
            self._prober.has_many_seeds and self.age < _PATIENCES_TO_LISTEN * self._clock.patience
        )

    @property
    def join_pending(self) -> bool:
        """Whether a better candidate may be about to answer."""
        clock = self._clock
        return clock.since(self._best_at) < (
            clock.patience if self._listens_first else clock.heartbeat
        )

    def note_outsider(self, node: str) -> None:
        """Another founder has been heard, which neither follows this one nor is followed by it."""
        first, _ = self._outsiders.get(node, (self._clock.now, 0.0))
        self._outsiders[node] = first, self._clock.now

    def is_unreachable(self, node: str) -> bool:
        """Whether that has gone on for a patience. Two that hear each other merge at once."""
        first, latest = self._outsiders.get(node, (0.0, 0.0))
        return latest - first > self._clock.patience

    def request_join(self, other: Candidate) -> None:
        """Greet a better candidate, unless a still better one is about to answer."""
        best = self._best if self.join_pending else None
        if other.rank != RUNNING and self.is_unreachable(other.id):
            # It may yet recover. But all who waited for it would never find each other.
            self._prober.greet(other)
        elif self._listens_first:
            if other.rank == RUNNING:
                self._prober.greet(other)
            elif best is None or not best.outranks(other):
                self._best, self._best_at = other, self._clock.now
        elif best is None or other.outranks(best):
            self._best, self._best_at = other, self._clock.now
            self._prober.greet(other)

    def beacon(self, gap: float = BEACON_GAP) -> None:
        """Beacon, but seldom if this node is about to follow another."""
        if self.join_pending:
            # Should the greeting never arrive, only beacons tell the other that it is not alone.
            gap = self._clock.overdue
            if self.age < gap:
                return
        self._discovery.beacon(gap)

    def tick(self, group: Container[str], size: int) -> None:
        """Greet running members and hints, beacon, and greet seeds for a group of this size."""
        clock, prober = self._clock, self._prober
        self._outsiders = {
            node: times
            for node, times in self._outsiders.items()
            if node not in group and clock.since(times[1]) < clock.lapse
        }
        is_new = self.age < clock.tick / 2
        for address in self._discovery.running():
            prober.greet(address)
        # Many nodes that give up one slow leader would otherwise all greet its hints at once.
        holds_back = len(self._hints) > 1 and self._listens_first
        holds_back &= self.age < clock.overdue or self.join_pending
        if self.age < clock.patience and not holds_back:
            for hint in self._hints:
                if hint.id not in group:
                    prober.greet(hint)
            if self._hints and is_new:
                return
        self.beacon(clock.tick / 2)
        if not self._listens_first:
            # With several seeds, a beacon's answer makes fewer connections than a seed's.
            tries_beacon = is_new and self._state.settings.multicast and len(prober.seeds) > 1
            if not self.join_pending and not tries_beacon:
                prober.greet_seeds(1 if is_new else 2 * size)
        elif self._best is not None and self.join_pending:
            if clock.due(self._began, clock.heartbeat):
                prober.greet(self._best)
        elif clock.due(self._seeded_at, clock.overdue):
            prober.greet_seeds(2 * size - 1)
            if size == 1:
                self._seeded_at = clock.now


class Inquiry:
    """Asks by beacon, and greets every seed, and any running member that a follower has heard.

    A seed that is a follower is greeted too, since it may have joined a swarm since it last wrote.
    An old question says nothing of the present. So it goes on asking until the swarm is founded,
    and starts over after a break. `Discovery.running` tells of the answers.
    """

    def __init__(self, state: NodeState, discovery: Discovery, me: Candidate) -> None:
        self._clock, self._discovery, self._me = state.clock, discovery, me
        self._hints: set[str] = set()
        self._breaks = 0
        self.start_over()

    def start_over(self) -> None:
        """Forget the questions so far."""
        self._turns = 0
        self._complete_at: float | None = None
        self._turn_at = -inf
        """In monotonic time, so that a pause of this process counts as a break."""
        self._greetings: dict[str, int] = {}

    def add(self, hint: str) -> None:
        """Ask at this address too."""
        if hint not in self._hints:
            self._hints.add(hint)
            self._complete_at = None

    def ask(self, *, is_alone: bool) -> bool:
        """Take the next turn if it is due. True once all have been asked often enough."""
        clock = self._clock
        ago = clock.monotonic - self._turn_at
        if self._turns and ago > 2 * _SECONDS * 2 ** max(0, self._breaks - _BREAKS):
            self._breaks += 1
            self.start_over()
        to_next_turn = clock.time_left(clock.now - ago, _SECONDS) if self._turns else 0.0
        if not to_next_turn:
            self._take_turn(_TIMES_ALONE if is_alone else _TIMES)
        clock.wake_after(to_next_turn or _SECONDS)
        if self._complete_at is None:
            return False
        if to_read := clock.time_left(self._complete_at, _READING):
            clock.wake_after(to_read)
        return not to_read

    def _take_turn(self, times: int) -> None:
        """Beacon, and greet the addresses that have been asked least often."""
        prober = self._discovery.prober
        addresses = prober.outside([self._me], [*sorted(self._hints), *prober.seeds])
        greetings = {address: self._greetings.get(address, 0) for address in addresses}
        if min([self._turns, *greetings.values()]) < times:
            self._complete_at = None
        elif self._complete_at is None:
            self._complete_at = self._clock.now
        self._discovery.beacon()
        at_once = _AT_ONCE[min(self._turns, len(_AT_ONCE) - 1)]
        for address in sorted(greetings, key=greetings.__getitem__)[:at_once]:
            prober.greet(address, gap=0.0)
            self._greetings[address] = greetings[address] + 1
        self._turns, self._turn_at = self._turns + 1, self._clock.monotonic
