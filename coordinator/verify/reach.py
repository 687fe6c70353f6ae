"""The lower bound made visible: how many starting positions each agent could have heard of.

In a round an agent learns all that its senders knew. As in the paper, it has ν slots, and its own
memory takes one: it keeps what it knew only if it received fewer than ν messages. So after t rounds
it has heard of at most νᵗ positions, and the mean needs all N.

Every agent is followed up to 10,000 agents and about two million links. Beyond that, 3 to 32 evenly
spaced agents are followed exactly. Counting ends once all have heard of all, or in a long run of a
large swarm after a fixed amount of work.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...strategies.base import Ints, Strategy
from ..record.calls import AttemptRecord, stretches
from ..record.model import Record

MOST_EXACT = 10_000
"""Every agent is followed in a swarm up to this size, and a sample in a larger one."""
_MOST_EXACT_LINKS = 1 << 21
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
    if agents <= MOST_EXACT and agents * degree <= _MOST_EXACT_LINKS:
        indices = np.arange(agents)
        counts = _follow_all(wiring, agents, degree)
    else:
        size = max(_SMALLEST_SAMPLE, min(_LARGEST_SAMPLE, (1 << 20) // agents))
        indices = np.linspace(0, agents - 1, size).round().astype(int)
        counts = _follow_sample(wiring, indices, agents, degree)
    heard: list[Ints] = [np.ones(len(indices), np.int32)]
    for row in counts:
        heard.append(row)
        if row.min() == agents:
            break
    return Reach(agents, degree, indices, np.array(heard))


def _degree(record: Record, attempt: AttemptRecord) -> int:
    if record.setup and not record.setup.strategy.is_custom:
        with suppress(InputError):  # the verdict is the place to say so
            return record.setup.strategy.build(attempt.roster.size).degree
    received = (event.receivers for event in attempt.messages if event.side == "received")
    return 1 + max((int(np.bincount(each - each.min()).max()) for each in received), default=0)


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


def _follow_all(wiring: Iterator[_Stretch], agents: int, degree: int) -> Iterator[Ints]:
    """Forwards, with a bit for each pair of an agent and a starting position."""
    everyone, work = np.arange(agents), 0
    known = np.zeros((agents, (agents + 63) // 64), np.uint64)
    known[everyone, everyone // 64] = np.uint64(1) << (everyone % 64).astype(np.uint64)
    for stretch in wiring:
        rows, senders = stretch.sources(everyone, degree)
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
            before, known = known, known[senders[slots[0]]]
            for links in slots[1:]:
                known[slice(None) if len(links) == agents else rows[links]] |= before[
                    senders[links]
                ]
            yield np.bitwise_count(known).sum(axis=1, dtype=np.int32)


def _follow_sample(
    wiring: Iterator[_Stretch], sample: Ints, agents: int, degree: int
) -> Iterator[Ints]:
    """Backwards from each agent of the sample, to the starting positions that lead to it."""
    past: list[_Stretch] = []
    origins: list[Ints] = []
    work = 0

    def step_back(block: Ints, stretch: _Stretch) -> Ints:
        nonlocal work
        senders = stretch.sources(block, degree)[1]
        work += len(senders) + _LINKS_PER_CALL
        if len(senders) * 64 < agents:
            return np.unique(senders)
        marks = np.zeros(agents, bool)
        marks[senders] = True
        return np.flatnonzero(marks)

    for stretch in wiring:
        for _ in range(stretch.rounds):
            # A run of a few dozen rounds is always finished, however many agents it has.
            if work > _MOST_LINKS and len(past) > agents.bit_length():
                return
            if past and all(earlier.into is stretch.into for earlier in past):
                # While the wiring never changes, one more round at either end is the same.
                origins = [step_back(block, stretch) for block in origins]
            else:
                origins = [np.array([agent]) for agent in sample]
                for earlier in (stretch, *reversed(past)):
                    origins = [step_back(block, earlier) for block in origins]
            past.append(stretch)
            yield np.array([len(block) for block in origins], np.int32)
