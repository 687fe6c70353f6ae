"""The lower bound made visible: how many starting positions each agent could have heard of.

In a round an agent learns all that its senders knew. As in the paper, it has ν slots, and its own
memory takes one: it keeps what it knew only if it received fewer than ν messages. So after t rounds
it has heard of at most νᵗ positions, and the mean needs all N. A message that the channel
drops tells nothing, and one that lags tells what its sender knew that much earlier.

Every agent is followed up to 10,000 agents and about two million links. Beyond that, 3 to 32 evenly
spaced agents are followed exactly. Counting ends once all have heard of all, or in a long run of a
large swarm after a fixed amount of work.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...strategies.base import Ints, Strategy
from ...strategies.channel import Channel, ChannelEnd
from ..record.calls import AttemptRecord, stretches
from ..record.model import Record

MOST_EXACT = 10_000
"""Every agent is followed in a swarm up to this size, and a sample in a larger one."""
_MOST_EXACT_LINKS = 1 << 21
_MOST_BITS = 1 << 31
"""For what all agents knew, in all the rounds that a lag spans."""
_LARGEST_SAMPLE, _SMALLEST_SAMPLE = 32, 3
# Each way of counting gives up after a second or two of work, counted and not timed, so that a
# record always gets the same answer.
_MOST_WORDS, _WORDS_PER_CALL = 1 << 30, 1 << 12
_MOST_LINKS, _LINKS_PER_CALL = 1 << 26, 1 << 11


@dataclass(frozen=True)
class Reach:
    """`heard[t, a]` is the count for agent `indices[a]` after round t.

    The rows may end before the run does: when all have heard of all, or when a very long
    run has used up the work allowed. `at` answers for any round.
    """

    agents: int
    degree: int
    """ν. A user's rule always remembers, so for it this is the most senders in a round, plus 1."""
    indices: Ints = field(repr=False)
    heard: Ints = field(repr=False)

    @property
    def sampled(self) -> bool:
        return len(self.indices) < self.agents

    @property
    def fewest(self) -> Ints:
        return self.heard.min(axis=1)

    @property
    def most(self) -> Ints:
        return self.heard.max(axis=1)

    @property
    def bound(self) -> Ints:
        return np.array([self.bound_at(t) for t in range(len(self.heard))])

    @property
    def rounds(self) -> int | None:
        """The first round by which every agent that was followed had heard of all."""
        full = np.flatnonzero(self.fewest == self.agents)
        return int(full[0]) if len(full) else None

    def at(self, t: int) -> Ints | None:
        """The counts after round t; None if they were not worked out."""
        if t < len(self.heard):
            return self.heard[t]
        return None if self.rounds is None else self.heard[-1]

    def bound_at(self, t: int) -> int:
        """min(N, νᵗ)."""
        return min(self.agents, self.degree ** min(t, self.agents.bit_length()))

    def to_dict(self) -> dict[str, Any]:
        return {
            "fewest": self.fewest.tolist(),
            "most": self.most.tolist(),
            "bound": self.bound.tolist(),
            "degree": self.degree,
            "rounds": self.rounds,
            "sample": self.indices.tolist() if self.sampled else None,
        }


class _Stretch(NamedTuple):
    """Rounds with the same messages. `into(block)` gives their rows in `block`, and senders."""

    rounds: int
    into: Callable[[Ints], tuple[Ints, Ints]]

    def sources(self, block: Ints, degree: int) -> tuple[Ints, Ints]:
        """The same, with each agent that has a slot to spare as its own sender."""
        rows, senders = self.into(block)
        spare = np.flatnonzero(np.bincount(rows, minlength=len(block)) < degree)
        return np.append(rows, spare), np.append(senders, block[spare])


def reach(record: Record, attempt: AttemptRecord) -> Reach:
    """From the messages that agents recorded as received."""
    agents, degree = attempt.roster.size, _degree(record, attempt)
    if implied := attempt.implied:
        wiring = (
            _Stretch(rounds, partial(_wired_into, implied, t))
            for t, rounds in stretches(implied, attempt.rounds)
        )
    else:
        wiring = _recorded(attempt)
    # In a program the channel acts on mixes and exchanges alone.
    spec = record.setup.strategy if record.setup and not record.is_program else None
    channel = (spec and spec.channel) or Channel()
    if channel.drop:
        wiring = _less_dropped(wiring, ChannelEnd(channel, record.header.seed or 0, np.arange(0)))
    lag = min(channel.lag or 0, attempt.rounds)
    is_small = agents <= MOST_EXACT and agents**2 * lag <= _MOST_BITS
    if is_small and agents * degree <= _MOST_EXACT_LINKS:
        indices = np.arange(agents)
        counts = _follow_all(wiring, agents, degree, lag)
    else:
        size = max(_SMALLEST_SAMPLE, min(_LARGEST_SAMPLE, (1 << 20) // agents))
        indices = np.linspace(0, agents - 1, size).round().astype(int)
        counts = _follow_sample(wiring, indices, agents, degree, lag)
    heard: list[Ints] = [np.ones(len(indices), np.int32)]
    for row in counts:
        heard.append(row)
        if all(each.min() == agents for each in heard[: -lag - 2 : -1]):
            break
    return Reach(agents, degree, indices, np.array(heard))


def _degree(record: Record, attempt: AttemptRecord) -> int:
    if record.setup and not record.setup.strategy.is_custom:
        with suppress(InputError):  # the verdict is the place to say so
            return record.setup.strategy.build(attempt.roster.size).degree
    received = (event.receivers for event in attempt.messages if event.side == "received")
    return 1 + max((int(np.bincount(each - each.min()).max()) for each in received), default=0)


def _less_dropped(wiring: Iterator[_Stretch], end: ChannelEnd) -> Iterator[_Stretch]:
    def arrived(stretch: _Stretch, t: int, block: Ints) -> tuple[Ints, Ints]:
        rows, senders = stretch.into(block)
        kept = ~end.dropped(t, block[rows], senders)[:, 0]
        return rows[kept], senders[kept]

    for t, stretch in enumerate(each for each in wiring for _ in range(each.rounds)):
        yield _Stretch(1, partial(arrived, stretch, t))


def _wired_into(strategy: Strategy, t: int, block: Ints) -> tuple[Ints, Ints]:
    """The array engine's messages, without listing those of agents outside the block."""
    rows: list[Ints] = []
    senders: list[Ints] = []
    reads = strategy.reads(block, t)
    for place, (readers, sources, channel) in enumerate(reads):
        if channel and any(np.array_equal(sources, other.sources) for other in reads[:place]):
            continue  # a second value in the same message
        is_message = readers != sources
        places = np.arange(len(block)) if readers is block else np.searchsorted(block, readers)
        rows.append(places[is_message])
        senders.append(sources[is_message])
    return np.concatenate(rows), np.concatenate(senders)


def _recorded(attempt: AttemptRecord) -> Iterator[_Stretch]:
    """Each process reports its own ranges of rounds. Cut them where any range starts or ends."""
    agents, events = attempt.roster.size, [f for f in attempt.messages if f.side == "received"]
    changes: defaultdict[int, list[int]] = defaultdict(list, {1: [], attempt.rounds + 1: []})
    for number, event in enumerate(events):
        changes[event.first].append(number)
        changes[event.first + event.rounds].append(number)
    keys = [event.receivers.astype(np.int64) * agents + event.senders for event in events]
    active: set[int] = set()
    links, into = None, None
    for first, end in pairwise(sorted(changes)):
        if first > attempt.rounds:
            return
        for number in changes[first]:
            active ^= {number}
        now = np.sort(np.concatenate([np.empty(0, np.int64), *(keys[n] for n in active)]))
        if links is None or into is None or not np.array_equal(links, now):
            starts = np.searchsorted(now, np.arange(agents + 1) * agents)
            links, into = now, partial(_listed_into, starts, now % agents)
        yield _Stretch(end - first, into)


def _listed_into(starts: Ints, senders: Ints, block: Ints) -> tuple[Ints, Ints]:
    counts = starts[block + 1] - starts[block]
    rows = np.repeat(np.arange(len(block)), counts)
    return rows, senders[np.arange(len(rows)) + (starts[block] - counts.cumsum() + counts)[rows]]


def _follow_all(wiring: Iterator[_Stretch], agents: int, degree: int, lag: int) -> Iterator[Ints]:
    """Forwards, with a bit for each pair of an agent and a starting position."""
    everyone, work = np.arange(agents), 0
    known = np.zeros((agents, (agents + 63) // 64), np.uint64)
    known[everyone, everyone // 64] = np.uint64(1) << (everyone % 64).astype(np.uint64)
    history = deque([known], lag + 1)
    for stretch in wiring:
        rows, senders = stretch.sources(everyone, degree)
        if lag:  # What agents know now is stacked below what they send.
            senders = senders + agents * (rows == senders)
        order = np.argsort(rows, kind="stable")
        rows, senders = rows[order], senders[order]
        # Slot by slot, so that no agent is written twice at once. All have a slot 0.
        slot = np.arange(len(rows)) - np.searchsorted(rows, rows)
        slots = np.split(np.argsort(slot, kind="stable"), np.bincount(slot).cumsum()[:-1])
        work += 64 * len(rows) + 16 * _WORDS_PER_CALL
        for _ in range(stretch.rounds):
            if work > _MOST_WORDS:
                return
            work += (len(rows) + agents) * known.shape[1] + (len(slots) + 4) * _WORDS_PER_CALL
            before = np.concatenate([history[0], known]) if lag else known
            known = before[senders[slots[0]]]
            for links in slots[1:]:
                known[slice(None) if len(links) == agents else rows[links]] |= before[
                    senders[links]
                ]
            history.append(known)
            yield np.bitwise_count(known).sum(axis=1, dtype=np.int32)


def _follow_sample(
    wiring: Iterator[_Stretch], sample: Ints, agents: int, degree: int, lag: int
) -> Iterator[Ints]:
    """Backwards from each agent of the sample, to the starting positions that lead to it."""
    past: list[_Stretch] = []
    origins: list[Ints] = []
    work = 0

    def distinct(senders: Ints) -> Ints:
        nonlocal work
        work += len(senders) + _LINKS_PER_CALL
        if len(senders) * 64 < agents:
            return np.unique(senders)
        marks = np.zeros(agents, bool)
        marks[senders] = True
        return np.flatnonzero(marks)

    def trace(agent: int) -> Ints:
        """`needed[t]` are the agents whose knowledge after round t reaches this one."""
        needed = defaultdict[int, list[Ints]](list, {len(past): [np.array([agent])]})
        for t in range(len(past), 0, -1):
            if t in needed:
                block = distinct(np.concatenate(needed.pop(t)))
                rows, senders = past[t - 1].sources(block, degree)
                is_own = block[rows] == senders
                for when, some in (t - 1, senders[is_own]), (t - 1 - lag, senders[~is_own]):
                    if len(some):
                        needed[max(when, 0)].append(some)
        return distinct(np.concatenate(needed[0]))

    for stretch in wiring:
        for _ in range(stretch.rounds):
            # A run of a few dozen rounds is always finished, however many agents it has.
            if work > _MOST_LINKS and len(past) > agents.bit_length():
                return
            past.append(stretch)
            if origins and not lag and all(earlier.into is stretch.into for earlier in past):
                # While the wiring never changes, one more round at either end is the same.
                origins = [distinct(stretch.sources(block, degree)[1]) for block in origins]
            else:
                origins = [trace(agent) for agent in sample.tolist()]
            yield np.array([len(block) for block in origins], np.int32)
