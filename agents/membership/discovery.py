"""Beacons and greetings: how nodes find each other, and what they learn by it."""

from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from ...network.protocol.messages import RUNNING, Beacon, Candidate, Contact, Hello, Refuse, Status
from ..errors import alone, mismatch
from ..notices import StillForming
from ..roster import NodeRoster
from .prober import SeedProber
from .state import NodeState

BEACON_GAP = 0.02
"""The fewest seconds between two beacons of one node."""
_MOST_RUNNING = 8


def _greeting(state: NodeState, leader: Candidate) -> dict[str, Any]:
    """The fields that a Beacon and a Hello share."""
    return {"leader": leader, "terms": state.settings.shared, "hosts": len(state.me.names)}


class Discovery:
    """What a node has learnt of others, with or without a roster. `leader` says whom it follows."""

    def __init__(self, state: NodeState, leader: Callable[[], Candidate]) -> None:
        self._state, self._clock, self._leader = state, state.clock, leader
        self.prober = SeedProber(state.outbox, state.clock, lambda: _greeting(state, leader()))
        self.lost: dict[str, int] = {}
        """Nodes that came and went before the first roster, and their numbers of agents."""
        self._running: dict[str, float] = {}
        """By address, when each of some members of a running swarm was last heard of."""
        self._beaconed_at = -inf
        self._unanswered = 0
        """This node's beacons since it last heard a member, while it has no roster."""
        self._left_out: dict[str, tuple[int, float]] = {}
        """By origin, the latest epoch that is known to lack this node, and since when."""
        self._shown, self._has_shown_alone = 0, False

    def beacon(self, gap: float = BEACON_GAP) -> None:
        """Send a beacon, unless the last was less than `gap` seconds ago."""
        state = self._state
        if state.settings.multicast and self._clock.since(self._beaconed_at) >= gap:
            self._beaconed_at, leader = self._clock.now, self._leader()
            state.outbox.beacon(Beacon, unanswered=self._unanswered, **_greeting(state, leader))
            has_found_one = leader.rank == RUNNING or self.running()
            self._unanswered = 0 if has_found_one else self._unanswered + 1

    def learn_lost(self, lost: dict[str, int]) -> None:
        """A count of 0 wins: it says that the node was replaced by a restart of itself."""
        for node, agents in lost.items():
            self.lost[node] = min(agents, self.lost.get(node, agents))

    def show_progress(self, present: int) -> None:
        """Tell the user how many agents have gathered, if that has changed."""
        wanted = self._state.settings.agents
        if present not in (self._shown, wanted):
            self._shown = present
            text = (
                f"waiting: {present} of {wanted} agents" if wanted else f"agents so far: {present}"
            )
            self._state.outbox.notices.append(StillForming(text))

    def show_alone(self) -> None:
        """Tell the user, once, that no other process has been found."""
        state = self._state
        if not self._has_shown_alone and not self.running():
            self._has_shown_alone = True
            state.outbox.warn(alone(len(state.me.names)))

    def note_running(self, members: Iterable[Contact]) -> None:
        """These nodes are members of a running swarm, or follow its leader."""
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

    def is_from_a_match(self, greeting: Beacon) -> bool:
        """Whether a beacon or Hello is from another node that could share a swarm with this one.

        If their settings differ, the users of both are told.
        """
        state, shared, sender = self._state, self._state.settings.shared, greeting.sender
        is_hello = isinstance(greeting, Hello)
        if sender.id == state.me.id:
            if is_hello:
                self.prober.answered(greeting.via, sender, settled=True)
            return False
        if greeting.terms == shared:
            return True
        if is_hello or self._leader().id == state.me.id:
            self.prober.note("terms", mismatch(shared, greeting.terms, sender))
        if is_hello:
            state.outbox.send(sender, Refuse, reason="mismatch", terms=shared)
        return False

    def note_answer(self, status: Status) -> None:
        """If this Status answers a Hello, the address that was greeted has been reached."""
        if status.via:
            has_same_leader = status.leader.id == self._leader().id
            self.prober.answered(status.via, status.sender, settled=has_same_leader)
            self.prober.answered(status.sender.address, status.sender, settled=False)

    def note_refusal(self, refuse: Refuse) -> None:
        """A refusal of a greeting is an answer too."""
        if refuse.reason != "foreign":
            self.prober.answered(refuse.sender.address, refuse.sender, settled=False)
        if refuse.reason == "mismatch":
            shared = self._state.settings.shared
            self.prober.note("terms", mismatch(shared, refuse.terms, refuse.sender))

    def note_roster(self, status: Status) -> None:
        """A Status tells of a roster or group that lacks this node, and of its size."""
        if status.epoch > self._left_out.get(status.leader.origin, (0, 0.0))[0]:
            self._left_out[status.leader.origin] = status.epoch, self._clock.now
        self._clock.allow_for(status.nodes)

    def is_outdated(self, roster: NodeRoster, echo: float | None) -> bool:
        """Whether this node has been put out since that roster, which a late Welcome brings.

        `min_agents` can let a swarm split, and each side counts its own epochs. So there a member
        is believed if it answers a later question with the same roster.
        """
        epoch, since = self._left_out.get(roster.origin, (0, 0.0))
        may_split = self._state.settings.min_agents is not None
        return roster.epoch <= epoch and not (may_split and echo is not None and echo >= since)
