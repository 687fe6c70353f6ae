"""Beacons and greetings: how a node with no roster finds others, and how members answer it."""

from collections.abc import Container, Iterable, Sequence
from math import inf

from ...network.protocol.messages import RUNNING, Beacon, Candidate, Contact
from ..errors import alone, twin_swarm
from ..notices import StillForming
from .prober import SeedProber
from .state import MembershipState

_BEACON_GAP = 0.02
_MOST_RUNNING = 8
_FIRST_TO_ANSWER = 4


class Discovery:
    """What a node has learnt of others, in whatever role."""

    def __init__(self, state: MembershipState, prober: SeedProber) -> None:
        self._state, self._clock, self.prober = state, state.clock, prober
        self.lost: dict[str, int] = {}
        """Nodes that came and went before the first roster, and their numbers of agents."""
        self._running: dict[str, float] = {}
        """By address, when each of some members of a running swarm was last heard of."""
        self._beaconed_at = self._greeted_at = -inf
        self._unanswered = 0
        """This node's beacons since it last heard a member, while it has no roster."""
        self._repeats = 0
        """How often a stranger has repeated its beacon."""
        self._twins: set[str] = set()
        self._shown, self._has_shown_alone = 0, False

    def beacon(self, leader: Candidate, gap: float = _BEACON_GAP) -> None:
        """Send a beacon, unless the last was less than `gap` seconds ago."""
        state = self._state
        if state.settings.multicast and self._clock.since(self._beaconed_at) >= gap:
            self._beaconed_at = self._clock.now
            fields = {"terms": state.settings.shared, "unanswered": self._unanswered}
            state.outbox.beacon(Beacon, leader=leader, **fields)
            self._unanswered = 0 if state.installed or self.running() else self._unanswered + 1

    def learn_lost(self, lost: dict[str, int]) -> None:
        for node, agents in lost.items():
            self.lost[node] = min(agents, self.lost.get(node, agents))

    def show_progress(self, present: int) -> None:
        wanted = self._state.settings.agents
        if present not in (self._shown, wanted):
            self._shown = present
            text = (
                f"waiting: {present} of {wanted} agents" if wanted else f"agents so far: {present}"
            )
            self._state.outbox.notices.append(StillForming(text))

    def show_alone(self) -> None:
        state = self._state
        if not self._has_shown_alone and not self.running():
            self._has_shown_alone = True
            state.outbox.warn(alone(len(state.me.names)))

    def note_running(self, members: Iterable[Contact]) -> None:
        self._unanswered = 0
        for member in members:
            if member.address in self._running or len(self.running()) < _MOST_RUNNING:
                self._running[member.address] = self._clock.now

    def running(self) -> list[str]:
        """Where members of a running swarm were heard lately. While any is, nobody founds one."""
        since = self._clock.now - self._clock.patience
        self._running = {address: at for address, at in self._running.items() if at > since}
        return list(self._running)

    def on_refused(self, address: str) -> None:
        self._running.pop(address, None)

    def answer_as_member(self, beacon: Beacon, leader: Candidate) -> None:
        """The leader and a few members answer a stranger's beacon. More do if it hears none.

        Only the stranger can tell: an answer that this node hears may not reach it.
        """
        state = self._state
        if beacon.leader.rank == RUNNING:
            return
        self._repeats = min(self._repeats + 1, beacon.unanswered, 16)
        number = state.roster.numbers.get(state.me.id, inf)
        if leader.id == state.me.id or number < _FIRST_TO_ANSWER ** (1 + self._repeats):
            self.beacon(leader)

    def look_for_twins(self, leader: Candidate) -> None:
        """Beacon and greet seeds now and then, so that two swarms of one name hear each other."""
        clock, state, prober = self._clock, self._state, self.prober
        if leader.id == state.me.id:
            self.beacon(leader, clock.heartbeat - clock.tick / 2)
        elif prober.has_many_seeds:
            return
        is_due = clock.since(self._greeted_at) > clock.patience
        if is_due and prober.seeds and not state.settings.one_shot:
            self._greeted_at = clock.now
            for seed in prober.next_seeds(1, prober.outside(state.roster.members, prober.seeds)):
                prober.greet(seed)

    def is_twin(self, sender: Contact, leader: Candidate) -> bool:
        """Take note if the sender is in a running swarm. True if this node is in another."""
        state = self._state
        if leader.rank != RUNNING:
            return False
        if state.installed is None:
            self.note_running([sender])
            return False
        if leader.origin == state.installed.origin:
            return False
        if leader.origin not in self._twins and len(self._twins) < _MOST_RUNNING:
            self._twins.add(leader.origin)
            state.outbox.warn(twin_swarm(state.settings, leader))
        return True


class LeaderSearch:
    """A founder's search for other groups, and for a better candidate to follow.

    A group greets seeds at a rate in proportion to its size. Groups merge as they meet, so all are
    found in about log N ticks, and no node connects to everyone unless it ends up leading them.
    """

    def __init__(
        self, state: MembershipState, discovery: Discovery, me: Candidate, hints: Sequence[Contact]
    ) -> None:
        self._state, self._clock, self._me, self._hints = state, state.clock, me, hints
        self._discovery, self._prober = discovery, discovery.prober
        self._began = self._seeded_at = state.clock.now
        self._best: Candidate | None = None
        self._best_at = -inf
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
        return self._prober.has_many_seeds and self.age < 2 * self._clock.patience

    @property
    def join_pending(self) -> bool:
        """Whether a better candidate may be about to answer."""
        clock = self._clock
        return clock.since(self._best_at) < (
            clock.patience if self._listens_first else clock.heartbeat
        )

    def request_join(self, other: Candidate) -> None:
        """Greet a better candidate, unless a still better one is about to answer."""
        best = self._best if self.join_pending else None
        if self._listens_first:
            if other.rank == RUNNING:
                self._prober.greet(other)
            elif best is None or not best.outranks(other):
                self._best, self._best_at = other, self._clock.now
        elif best is None or other.outranks(best):
            self._best, self._best_at = other, self._clock.now
            self._prober.greet(other)

    def beacon(self, gap: float = _BEACON_GAP) -> None:
        if self.join_pending:
            # Should the greeting never arrive, only beacons tell the other that it is not alone.
            gap = 2 * self._clock.heartbeat
            if self.age < gap:
                return
        self._discovery.beacon(self._me, gap)

    def tick(self, group: Container[str], size: int) -> None:
        clock, prober = self._clock, self._prober
        is_new = self.age < clock.tick / 2
        for address in self._discovery.running():
            prober.greet(address)
        # Many nodes that give up one slow leader would otherwise all greet its hints at once.
        holds_back = len(self._hints) > 1 and self._listens_first
        holds_back &= self.age < 2 * clock.heartbeat or self.join_pending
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
        elif clock.due(self._seeded_at, 2 * clock.heartbeat):
            prober.greet_seeds(2 * size - 1)
            if size == 1:
                self._seeded_at = clock.now
