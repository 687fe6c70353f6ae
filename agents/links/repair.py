"""When to ask a peer for a message that has not come.

Nothing is acknowledged, so there are no round trips to measure, and a late frame looks like a lost
one. A node learns which it was from what arrives in the end:

- The original: asking was a waste. That peer gets twice as long as it took before the next
  question.
- A repeat: the network loses frames. For a while, every message is asked for without any wait.

The peer answers with the message, or with NotYet. Questions to a peer that answers NotYet become
rarer. Those that get no answer go on at every tick, as they are the evidence of a broken link.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ...network.protocol.messages import Member
from ..clock import Clock

_LONGEST_WAIT = 0.25
"""In patiences. A broken link must still be found before a stalled call gives up."""
_LOSS_REMEMBERED = 2
"""In patiences."""


class Wanted(NamedTuple):
    """A message that a node waits for."""

    peer: Member
    call: int
    round: int
    signature: int = 0
    has_pieces: bool = False


@dataclass
class _Wait:
    """The wait for one message."""

    wanted: Wanted
    since: float
    asked_at: float | None = None
    unanswered_since: float | None = None


class Repair:
    """Is told at each tick what is wanted, so that a frame that comes in time reads no clock."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._waits: dict[str, _Wait] = {}
        """By the peer's id."""
        self._allowed: dict[str, float] = {}
        """By the peer's id: the seconds before a first question, if it needs more than a tick."""
        self._lost_at = -inf

    def reset(self) -> None:
        """What was learnt under one roster says little about the next."""
        self._waits.clear()
        self._allowed.clear()

    def note_loss(self) -> None:
        self._lost_at = self._clock.now
        self._allowed.clear()

    def note_answer(self, peer: str) -> None:
        if wait := self._waits.get(peer):
            wait.unanswered_since = None

    def blames(self) -> tuple[str, ...]:
        """The peers that have not answered for a whole patience."""
        if not self._waits:
            return ()
        before = self._clock.now - self._clock.patience
        return tuple(
            peer
            for peer, wait in self._waits.items()
            if wait.unanswered_since is not None and wait.unanswered_since < before
        )

    def due(self, wanted: Iterable[Wanted], *, has_moved: bool) -> list[Wanted]:
        """What to ask for now. `has_moved`: pieces or calls have, so every wait starts again."""
        now, before, self._waits = self._clock.now, self._waits, {}
        for each in wanted:
            wait = before.get(each.peer.id)
            if wait and wait.wanted == each and not has_moved:
                self._waits[each.peer.id] = before.pop(each.peer.id)
            else:
                self._waits[each.peer.id] = _Wait(each, now)
        for ended in before.values():
            self._learn_from(ended)
        due = [wait for wait in self._waits.values() if self._is_due(wait)]
        for wait in due:
            wait.asked_at = now
            if wait.unanswered_since is None:
                wait.unanswered_since = now
        return [wait.wanted for wait in due]

    @property
    def _is_lossy(self) -> bool:
        return self._clock.since(self._lost_at) < _LOSS_REMEMBERED * self._clock.patience

    def _learn_from(self, wait: _Wait) -> None:
        if wait.asked_at is not None and not self._is_lossy:
            longest = _LONGEST_WAIT * self._clock.patience
            self._allowed[wait.wanted.peer.id] = min(2 * self._clock.since(wait.since), longest)

    def _is_due(self, wait: _Wait) -> bool:
        clock = self._clock
        # A question about pieces repeats none that are on their way, and a repair takes four trips.
        if wait.wanted.has_pieces or wait.unanswered_since is not None:
            return clock.due(wait.since, clock.tick)
        if wait.asked_at is None:
            allowed = self._allowed.get(wait.wanted.peer.id, clock.tick)
            return self._is_lossy or clock.due(wait.since, allowed)
        if self._is_lossy:
            return clock.due(wait.asked_at, clock.heartbeat)
        doubled = max(wait.asked_at - wait.since, clock.heartbeat)
        return clock.due(wait.asked_at, min(doubled, _LONGEST_WAIT * clock.patience))
