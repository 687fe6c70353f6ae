"""What every engine needs from a strategy: who reads from whom, and how agents step.

A strategy steps a *block* of agents at a time, one row each: a single agent, all the agents in one
process, or the whole swarm. That is how one rule serves every engine.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError
from .channel import Channel
from .coo import CooMatrix, Doubles, distinct
from .coo import Floats as Floats
from .coo import Ints as Ints

Operation = Literal["mean", "sum", "min", "max"]
Adjustment = Callable[[Floats], Floats]

EXACT_TOLERANCE = 1e-12
LIMIT_TOLERANCE = 1e-9
_WIRINGS_KEPT = 64


def fewest_rounds(agents: int, degree: int) -> int | None:
    """The paper's lower bound: the least k with degreeᵏ ≥ agents, or None if there is none."""
    if degree < 2:
        return 0 if agents <= 1 else None
    rounds, reach = 0, 1
    while reach < agents:
        rounds, reach = rounds + 1, reach * degree
    return rounds


class Read(NamedTuple):
    """Agent `readers[e]` takes row `sources[e]` of `channel`, for every e."""

    readers: Ints
    sources: Ints
    channel: int = 0


class RoundEdges(NamedTuple):
    """One round's messages, sorted by receiver and sender. `parts` counts each one's rows."""

    senders: Ints
    receivers: Ints
    parts: Ints


class Load(NamedTuple):
    """The messages that each agent sends, and the rows that they carry."""

    messages: Ints
    parts: Ints


class WiringTotals(NamedTuple):
    """What a strategy sends in some rounds. A link is an ordered pair of agents."""

    load: Load
    """Every load that some agent has. Agents whose loads are equal may share an entry."""
    messages: int
    links: int
    first_links: int
    """Those of the links that round 0 uses."""


class LinearRound(NamedTuple):
    """In message e, value c of `senders[e]` enters value d of `readers[e]` × `weights[e, d, c]`."""

    readers: Ints
    senders: Ints
    weights: Doubles


def equal_load(messages: int, parts: int) -> Load:
    """A load with one entry, which stands for every agent or for the busiest."""
    return Load(np.array([messages]), np.array([parts]))


class Block(ABC):
    """The state of some agents during one average.

    `position` has a row per agent. `channels` holds what they offer to their readers in the coming
    round: arrays of one width, a row per agent. A step replaces these arrays and never writes to
    them, because they may still be on their way to a neighbour or a record.
    """

    position: Floats
    channels: Sequence[Floats]
    period: int | None = None
    """Set by `Strategy.advance` if the whole swarm's positions repeat every so many agents."""
    may_overflow = True
    """Cleared by an engine that knows that no sum of positions can overflow."""

    @abstractmethod
    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        """Take round t (from 0). `inbox[r]` holds the rows that the block's r-th `Read` names."""

    def step_and_adjust(self, t: int, inbox: Sequence[Floats], adjust: Adjustment) -> None:
        """Take round t, and pass the new positions through `adjust` before they are offered."""
        self.step(t, inbox)
        self.position = adjust(self.position)
        self.channels = (self.position, *self.channels[1:])


class Strategy(ABC):
    """A wiring and an update rule for a fixed number of agents.

    `degree` is the most agents that any one reads from in a round, itself included if it has a
    self-loop. `finite_rounds` is the round at which the average is exact, if there is one.

    Engines, studies and the verdict know a strategy only through this class, and never ask which
    subclass it is. A subclass must give `reads` and `start`. Everything else has a default that is
    right for any wiring, and is overridden to say more or to be faster.
    """

    name: str
    agents: int
    degree: int
    finite_rounds: int | None = None
    operations: tuple[Operation, ...] = ("mean",)
    no_average: str | None = None
    """Why it serves only for `mix` and `exchange`, if it does."""
    length: int | None = None
    """The rule has no step beyond this many rounds. None if it can go on for ever."""
    cycle = 1
    """`weights` repeat after this many rounds."""
    convex = False
    """Each new position lies among the old ones, so that an overflow can only be rounding."""
    guarantees_mean = True
    """Whether the agents are at the mean after the number of rounds that `rounds` gives."""
    rounds_are_worst_case = True
    """Whether `rounds` was worked out for the worst start, and not chosen by a user."""
    has_matrix = True
    """Whether a round is linear, with the matrix that `weights` gives."""
    values_per_agent = 1
    """How many values an agent carries between linear rounds, its position included."""

    def __init__(self, name: str, agents: int, degree: int) -> None:
        if agents < 1:
            raise InputError(f"a swarm needs at least 1 agent, not {agents}")
        self.name, self.agents, self.degree = name, agents, degree
        self._reads: dict[int, list[Read]] = {}
        self._links: dict[int, RoundEdges] = {}
        self._rounds: dict[float, int | None] = {}

    @abstractmethod
    def reads(self, block: Ints, t: int) -> list[Read]:
        """What the agents in `block` (ascending indices) read in round t, in slot order.

        Every block gets the same number of `Read`s, and each is sorted by reader. A slot is a
        place in an agent's list of neighbours.
        """

    @abstractmethod
    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        """The state of the agents in `block` before round 0."""

    def check_operation(self, operation: str) -> None:
        """Raise InputError unless it can compute this."""
        if reason := self.perfect.no_average:
            raise InputError(reason)
        if operation not in self.operations:
            raise InputError(
                f"strategy {self.name} gives means only: for {operation}, use debruijn, "
                "exponential, complete or, on a graph, tree"
            )

    def restart(self, block: Ints, positions: Floats, t: int) -> Block:
        """`start` again, in round t of a run that is longer than `length`."""
        return self.start(block, positions)

    def weights(self, block: Ints, t: int) -> CooMatrix:
        """The rows that belong to `block` of the plain matrix of round t, for any t ≥ 0."""
        raise InputError(f"{self.name} is a rule in code, and has no matrix")

    def linear_round(self, t: int) -> LinearRound:
        """Round t as a linear map of all the values that agents carry."""
        matrix = self.weights(np.arange(self.agents), t)
        return LinearRound(matrix.rows, matrix.columns, matrix.values[:, None, None])

    def step_weights(self, block: Ints, t: int) -> CooMatrix:
        """The rows that belong to `block` of the weights of a program's t-th `mix`."""
        return self.weights(block, t)

    def at(self, places: Doubles) -> "Strategy":
        """The strategy once agents have moved to these places. NaN is for one that has none."""
        return self

    def step_phase(self, t: int) -> int:
        """Steps with the same phase have the same `step_weights`."""
        return t % self.cycle

    def keeps_rule_on(self, channel: Channel) -> bool:
        """Whether its own rule can run on a channel that changes values, or only its `weights`."""
        return False

    def offer_bytes(self, row_bytes: int) -> int:
        """The size of one row in a message, for positions of this size."""
        return row_bytes

    def rounds(self, tolerance: float) -> int | None:
        """Rounds that bring every agent within `tolerance` × the largest starting position.

        None if that is unknown, or never happens.
        """
        if self.finite_rounds is not None or tolerance <= 0:
            return self.finite_rounds
        if tolerance not in self._rounds:
            self._rounds[tolerance] = self.rounds_in_the_limit(tolerance)
        return self._rounds[tolerance]

    def rounds_in_the_limit(self, tolerance: float) -> int | None:
        """`rounds`, for a strategy that is never exact."""
        return None

    def phase(self, t: int) -> int:
        """Rounds with the same phase have the same wiring."""
        return 0

    @property
    def default_tolerance(self) -> float:
        return LIMIT_TOLERANCE if self.finite_rounds is None else EXACT_TOLERANCE

    @property
    def channel(self) -> Channel | None:
        """The imperfect channel that it runs on."""
        return None

    @property
    def perfect(self) -> "Strategy":
        """The same strategy without its `channel`."""
        return self

    @property
    def varies(self) -> bool:
        """Whether the weights, or a rule's wiring, may differ from one round to the next."""
        return self.cycle > 1

    @property
    def weight_count(self) -> int:
        """At most this many weights of one round are not zero."""
        return self.agents * self.degree

    @property
    def reach(self) -> int:
        """The most values that an agent combines in a round, its own memory included."""
        return self.degree

    @property
    def lower_bound(self) -> int | None:
        """The fewest rounds in which any strategy of this degree could hear from everyone."""
        return fewest_rounds(self.agents, self.reach)

    def reads_from(self, index: int, t: int = 0) -> list[int]:
        """The agents that one agent reads from in round t, in slot order."""
        reads = self.reads(np.array([index]), t)
        return list(dict.fromkeys(int(source) for read in reads for source in read.sources))

    def all_reads(self, t: int) -> list[Read]:
        """`reads` for the whole swarm, cached by phase."""
        phase = self.phase(t)
        if phase not in self._reads:
            if len(self._reads) >= _WIRINGS_KEPT:
                self._reads.clear()
                self._links.clear()
            self._reads[phase] = self.reads(np.arange(self.agents), t)
        return self._reads[phase]

    def links(self, t: int) -> RoundEdges:
        """The messages of round t. A self-loop needs none, and rows on one link share one."""
        phase = self.phase(t)
        if phase not in self._links:
            pairs = [
                (read.readers.astype(np.int64) * self.agents + read.sources)[
                    read.readers != read.sources
                ]
                for read in self.all_reads(t)
            ]
            keys, parts = np.unique(
                np.concatenate([np.empty(0, np.int64), *pairs]), return_counts=True
            )
            self._links[phase] = RoundEdges(keys % self.agents, keys // self.agents, parts)
        return self._links[phase]

    def load(self, t: int) -> Load:
        """What each agent sends in round t."""
        links = self.links(t)
        parts = np.bincount(links.senders, links.parts, self.agents).astype(np.int64)
        return Load(np.bincount(links.senders, minlength=self.agents), parts)

    def total_load(self, rounds: int) -> Load:
        """What each agent sends in the first `rounds` rounds."""
        phases = [self.phase(t) for t in range(rounds)]
        example = {phase: t for t, phase in enumerate(phases)}
        total = np.zeros((2, self.agents), np.int64)
        for phase, times in Counter(phases).items():
            for sums, each in zip(total, self.load(example[phase]), strict=True):
                # With millions of agents, a product of 64 bits would cost more than the sum.
                kind = np.min_scalar_type(-1 - times * int(each.max(initial=1)))
                sums += np.multiply(each, times, dtype=kind, casting="unsafe")
        return Load(*total)

    def totals(self, rounds: int) -> WiringTotals:
        """The messages and links of the first `rounds` rounds."""
        load = self.total_load(rounds)
        examples = {self.phase(t): t for t in range(rounds)}
        used = np.empty(0, np.int64)
        for t in examples.values():
            senders, receivers, _ = self.links(t)
            used = distinct(used, receivers * self.agents + senders)
        first = len(self.links(0).senders) if rounds else 0
        return WiringTotals(load, int(load.messages.sum()), len(used), first)

    def in_degrees(self, t: int) -> Ints:
        """How many agents each reads from in round t, counting a self-loop as the paper does."""
        degrees = np.bincount(self.links(t).receivers, minlength=self.agents)
        loops = np.zeros(self.agents, bool)
        for read in self.all_reads(t):
            loops[read.readers[read.readers == read.sources]] = True
        degrees[loops] += 1
        return degrees

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        """Step a block that holds every agent, and put its new positions in `out`.

        A strategy with regular wiring overrides this, to use slices in place of index arrays.
        """
        swarm.step(t, [swarm.channels[read.channel][read.sources] for read in self.all_reads(t)])
        out[...] = swarm.position
