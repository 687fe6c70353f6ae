"""The paper's rule: agent i moves to the mean of agents νi … νi+ν−1 (mod N).

For N = νᵏ, k such rounds leave every agent at the exact average. `neighbour` and `mean_of` are the
whole of that rule. The rest of this file extends it to any N, and to sums, minima and maxima.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from math import ceil, gcd

import numpy as np

from ..errors import InputError
from .base import (
    Block,
    Floats,
    Ints,
    LinearRound,
    Load,
    Operation,
    Read,
    Strategy,
    WiringTotals,
    fewest_rounds,
)
from .channel import Channel
from .coo import CooMatrix
from .debruijn_array import step_swarm


def neighbour(i: Ints, slot: int, degree: int, agents: int) -> Ints:
    """Whom agent i reads from: νi + slot (mod N), for each slot 0 … ν−1."""
    return (degree * i + slot) % agents


_as_array = cache(np.array)
"""NumPy takes longer to convert a Python number than to divide a short row by it."""


def mean_of(inbox: Sequence[Floats], out: Floats | None = None) -> Floats:
    """Where it moves: to the mean of the ν positions that it has read."""
    total = np.add(inbox[0], inbox[1], out=out)
    for position in inbox[2:]:
        total += position
    total /= _as_array(len(inbox), total.dtype)
    return total


# Any N, in ⌈log_ν N⌉ rounds, with a second value q beside the position x.
#
# After t rounds x(i) is the mean of a window of νᵗ consecutive starting positions, and N·q(i) is
# the sum of the first N mod νᵗ of them. With d the t-th digit of N in base ν, and s(a) the agent
# in slot a:
#
#     x'(i) = (1/ν) · Σ_{a<ν} x(s(a))
#     q'(i) = (νᵗ/N) · Σ_{a<d} x(s(a)) + q(s(d))
#
# The last round puts q, which by then covers every agent once, in place of x. For N = νᵏ the last
# digit is taken as ν, q is never sent, and only the rule above is left. The windows do not overlap,
# so the same steps give sums, minima and maxima.

_FOLDS = {"mean": np.add, "sum": np.add, "min": np.minimum, "max": np.maximum}


@dataclass(slots=True)
class _Round:
    """What every agent reads and computes in one round of the rule for any N."""

    slots: int  # x is read from this many slots
    digit: int  # d
    carries: bool  # q is read from slot d
    share: float  # N/νᵗ
    last: bool
    is_plain: bool = False  # q is neither read nor made, so this is the paper's rule

    def __post_init__(self) -> None:
        self.is_plain = not self.carries and (self.last or not self.digit)

    @property
    def inputs(self) -> list[tuple[int, int]]:
        """The slot of each input, and which value is read from it: 0 for x, 1 for q."""
        inputs = [(slot, 0) for slot in range(self.slots)]
        if self.carries:
            inputs.append((self.digit, 1))
        return inputs

    @property
    def slots_read(self) -> int:
        """For x or for q. The last round reads fewer than ν, unless N is close to νᵏ."""
        return max(self.slots, self.digit + 1) if self.carries else self.slots

    @property
    def makes_q(self) -> bool:
        return not self.last and (self.digit > 0 or self.carries)


class _WindowBlock(Block):
    """Some agents' x and q, which are channels 0 and 1."""

    _q_buffers: Floats | None = None

    def __init__(self, plan: list[_Round], positions: Floats, operation: Operation) -> None:
        self.plan = plan
        self.position = positions
        self.channels = (positions,)
        self.is_mean = operation == "mean"
        self.fold = _FOLDS[operation]
        self.may_overflow = True

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        if self.may_overflow:  # the caller of a sum checks the result for infinities
            with np.errstate(over="ignore", invalid="ignore"):
                self.channels = self.combine(t, inbox)
        elif self.is_mean and self.plan[t].is_plain:
            self.channels = (mean_of(inbox),)
        else:
            self.channels = self.combine(t, inbox)
        self.position = self.channels[0]

    def q_buffer(self, t: int, like: Floats) -> Floats:
        """Room for a whole swarm's q. Old values are not recorded, so two arrays alternate."""
        if self._q_buffers is None:
            self._q_buffers = np.empty((2, *like.shape), like.dtype)
        return self._q_buffers[t % 2]

    def combine(
        self, t: int, inbox: Sequence[Floats], x: Floats | None = None, q: Floats | None = None
    ) -> tuple[Floats, ...]:
        """The new x, and q if there is one, written into the arrays given."""
        step = self.plan[t]
        carry = inbox[step.slots] if step.carries else None
        if step.last:
            return (self._reduce(inbox, step.digit, step.share, carry, x),)
        x = self._reduce(inbox, step.slots, step.slots, None, x)
        if step.digit:
            return x, self._reduce(inbox, step.digit, step.share, carry, q)
        if carry is None:
            return (x,)
        return x, (carry if q is None else np.positive(carry, q))

    def _reduce(
        self,
        inbox: Sequence[Floats],
        count: int,
        divisor: float,
        carry: Floats | None,
        out: Floats | None,
    ) -> Floats:
        """Fold the first `count` inputs, divide if this is a mean, and fold in the q read."""
        if self.is_mean and self.may_overflow:
            return _mean_of_huge(inbox[:count], divisor, carry, out)
        if self.is_mean and carry is None and divisor == count > 1:
            return mean_of(inbox[:count], out)
        fold = self.fold
        if count == 1:
            total = (
                np.divide(inbox[0], divisor, out=out)
                if self.is_mean
                else np.positive(inbox[0], out)
            )
        else:
            total = fold(inbox[0], inbox[1], out=out)
            for rows in inbox[2:count]:
                fold(total, rows, out=total)
            if self.is_mean:
                total /= divisor
        return total if carry is None else fold(total, carry, out=total)


def _mean_of_huge(
    terms: Sequence[Floats], divisor: float, carry: Floats | None, out: Floats | None
) -> Floats:
    """Scale before adding. A mean lies among its terms, so any overflow left is rounding."""
    with np.errstate(over="ignore"):
        total = np.divide(terms[0], divisor, out)
        for term in terms[1:]:
            total += term / divisor
        if carry is not None:
            total += carry
    largest = np.finfo(total.dtype).max
    return np.clip(total, -largest, largest, out=total)


class WindowStrategy(Strategy):
    """The exact rule for any N, whose equations for x and q stand above.

    It assumes a wiring in which, after t rounds, the agents in slots 0 … ν−1 hold the means of
    consecutive windows of νᵗ starting positions. Edges run from those agents to their reader.
    """

    operations = ("mean", "sum", "min", "max")
    convex = True

    def __init__(self, name: str, agents: int, degree: int) -> None:
        if degree < 2:
            raise InputError(
                f"the degree must be at least 2, not {degree}: it counts the agent's own slot"
            )
        super().__init__(name, agents, min(degree, agents))
        self.finite_rounds = self.length = rounds = fewest_rounds(agents, self.degree) or 0
        self.plan: list[_Round] = []
        for t in range(rounds):
            window, last = self.degree**t, t == rounds - 1
            digit = agents // window if last else agents // window % self.degree
            slots = digit if last else self.degree
            self.plan.append(_Round(slots, digit, agents % window > 0, agents / window, last))
        if any(step.carries for step in self.plan):
            self.values_per_agent = 2

    @abstractmethod
    def source(self, block: Ints, slot: int, t: int) -> Ints:
        """The agent in one slot of each agent in `block`."""

    @abstractmethod
    def window_stride(self, t: int) -> int:
        """After t rounds, agent i's window begins at agent i times this (mod N)."""

    def reads(self, block: Ints, t: int) -> list[Read]:
        return [Read(block, self.source(block, a, t), c) for a, c in self.plan[t].inputs]

    def reads_from(self, index: int, t: int = 0) -> list[int]:
        return [int(self.source(np.array([index]), a, t)[0]) for a in range(self.degree)]

    def weights(self, block: Ints, t: int) -> CooMatrix:
        slots = [self.source(block, slot, t % self.cycle) for slot in range(self.degree)]
        sources = np.stack(slots, axis=1).ravel()
        shares = np.full(len(sources), 1 / self.degree)
        return CooMatrix.collect(self.agents, np.repeat(block, self.degree), sources, shares)

    def linear_round(self, t: int) -> LinearRound:
        # Every agent has the same weights, and one step on unit vectors shows them.
        everyone, step = np.arange(self.agents), self.plan[t]
        inputs, slots = step.inputs, step.slots_read
        block = self.start(everyone[:1], np.zeros((1, len(inputs))))
        block.step(t, list(np.eye(len(inputs))[:, None]))
        weights = np.zeros((slots, len(block.channels), 2 if step.carries else 1))
        for place, (slot, value) in enumerate(inputs):
            weights[slot, :, value] = [channel[0, place] for channel in block.channels]
        senders = np.concatenate([self.source(everyone, slot, t) for slot in range(slots)])
        return LinearRound(np.tile(everyone, slots), senders, np.repeat(weights, self.agents, 0))

    def keeps_rule_on(self, channel: Channel) -> bool:
        if not self.plan or channel.step:
            return False
        # A late q would hold the sum of another round's window, and pull every agent towards 0.
        return not (channel.lag and self.values_per_agent == 2)

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        return _WindowBlock(self.plan, positions, operation)


class DeBruijn(WindowStrategy):
    """x'(i) = (1/ν) Σ_{a<ν} x((νi + a) mod N), with the second value q if N is no power of ν.

    Edges run from νi + a to i, and are the same in every round. It needs ν ≥ 2, and is exact in
    ⌈log_ν N⌉ rounds, the fewest that any strategy of degree ν can take.
    """

    def __init__(self, agents: int, degree: int) -> None:
        super().__init__("debruijn", agents, degree)
        wirings = [(step.slots, step.digit if step.carries else None) for step in self.plan]
        self._phases = [wirings.index(wiring) for wiring in wirings]

    def source(self, block: Ints, slot: int, t: int) -> Ints:
        return neighbour(block.astype(np.int64), slot, self.degree, self.agents)

    def window_stride(self, t: int) -> int:
        return self.degree**t

    def phase(self, t: int) -> int:
        return self._phases[t]

    def load(self, t: int) -> Load:
        step = self.plan[t]
        kind = np.min_scalar_type(-self.degree * 2 - 2)
        messages, parts = np.zeros((2, self.agents), kind)
        for slot, channel in step.inputs:
            self._count_slot(parts, slot)
            if channel == 0 or slot >= step.slots:
                self._count_slot(messages, slot)
        return Load(messages, parts)

    def totals(self, rounds: int) -> WiringTotals:
        """Without an array of size N, so that `plan` can try every degree for a billion agents.

        Let a = (1 − ν)j mod N, which is a multiple of gcd(N, ν − 1). Agent j reads from itself in
        slot a, if a < ν. With g = gcd(N, ν), it is read by g agents in each slot b ≡ a (mod g). So
        its load depends only on a, and for a ≥ ν only on a mod g.
        """
        n, degree = self.agents, self.degree
        readers, loops = gcd(n, degree), gcd(n, degree - 1)
        own_slot = np.arange(0, min(n, degree + readers * loops), loops)

        def read_by(slots: int) -> Ints:
            """For each a, how many others read that agent in their first `slots` slots."""
            everyone = readers * ((slots - own_slot % readers + readers - 1) // readers)
            return np.where(own_slot < slots, everyone - 1, everyone)

        messages, parts = np.zeros((2, len(own_slot)), np.int64)
        by_round: list[int] = []
        for step in self.plan[:rounds]:
            messages += read_by(step.slots_read)
            parts += read_by(step.slots)
            if step.carries:
                parts += read_by(step.digit + 1) - read_by(step.digit)
            self_loops = loops * ceil(step.slots_read / loops)
            by_round.append(n * step.slots_read - self_loops)
        links = by_round[0] if by_round else 0
        return WiringTotals(Load(messages, parts), sum(by_round), links, links)

    def _count_slot(self, counts: Ints, slot: int) -> None:
        """Add to each agent's count the number of others that read it in this slot."""
        n, degree = self.agents, self.degree
        readers = gcd(n, degree)
        counts[slot % readers :: readers] += readers
        # Self-loops solve (ν−1)·i ≡ −slot (mod N).
        loops = gcd(n, degree - 1)
        if slot % loops == 0:
            gap = n // loops
            counts[-(slot // loops) * pow((degree - 1) // loops, -1, gap) % gap :: gap] -= 1

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        assert isinstance(swarm, _WindowBlock)
        step = self.plan[t]
        outs = [out, swarm.q_buffer(t, out)] if step.makes_q else [out]
        inputs = [(slot, swarm.channels[channel]) for slot, channel in step.inputs]
        combine = partial(swarm.combine, t)
        swarm.period = step_swarm(
            combine, inputs, outs, self.degree, swarm.period, may_overflow=swarm.may_overflow
        )
        swarm.position, swarm.channels = out, outs
