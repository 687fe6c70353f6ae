"""The exact average in ⌈log_ν N⌉ rounds for any N, on de Bruijn or exponential wiring.

After t rounds x(i) is the mean of a window of νᵗ consecutive starting positions, and N·q(i) is the
sum of the first N mod νᵗ of them. With d the t-th digit of N in base ν, and s(a) the agent in
slot a:

    x'(i) = (1/ν) · Σ_{a<ν} x(s(a))
    q'(i) = (νᵗ/N) · Σ_{a<d} x(s(a)) + q(s(d))

The last round puts q, which by then covers every agent once, in place of x. For N = νᵏ the last
digit is taken as ν, q is never sent, and this is the paper's rule. The windows do not overlap, so
the same steps give sums, minima and maxima.
"""

import os
from abc import abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import gcd

import numpy as np

from ..errors import InputError
from .base import Block, Floats, Ints, Load, Operation, Read, Strategy, fewest_rounds

_FOLDS = {"mean": np.add, "sum": np.add, "min": np.minimum, "max": np.maximum}
# Values per piece of a whole-swarm step: small enough that a piece stays in the cache.
_PIECE = 1 << 15
_PER_THREAD, _MOST_THREADS = 1 << 19, 8


@dataclass(slots=True)
class _Round:
    slots: int  # x is read from this many slots
    digit: int
    carries: bool  # q is read from slot `digit`
    share: float  # N/νᵗ
    last: bool
    is_plain: bool = False  # x is the mean of the slots, and there is no q: the paper's rule
    divisor: float = 1.0

    def __post_init__(self) -> None:
        self.is_plain = not self.carries and (self.last or not self.digit)
        self.divisor = float(self.slots)

    @property
    def inputs(self) -> list[tuple[int, int]]:
        """The slot and channel of each input."""
        return [(a, 0) for a in range(self.slots)] + [(self.digit, 1)] * self.carries

    @property
    def makes_q(self) -> bool:
        return not self.last and (self.digit > 0 or self.carries)


class _Windows(Block):
    _spares: Floats | None = None

    def __init__(self, plan: list[_Round], positions: Floats, operation: Operation) -> None:
        self.plan = plan
        self.position = positions
        self.channels = (positions,)
        self.scales = operation == "mean"
        self.fold = _FOLDS[operation]
        self.careful = True

    def step(self, t: int, inbox: Sequence[Floats]) -> None:
        if self.careful:  # a sum may overflow; its caller is told so
            with np.errstate(over="ignore", invalid="ignore"):
                self.channels = self.combine(t, inbox)
        elif (step := self.plan[t]).is_plain:
            self.channels = (self._gather(inbox, step.slots, step.divisor, None, None),)
        else:
            self.channels = self.combine(t, inbox)
        self.position = self.channels[0]

    def spare(self, t: int, like: Floats) -> Floats:
        """Room for a whole swarm's q. Nobody keeps q, so two arrays serve in turn."""
        if self._spares is None:
            self._spares = np.empty((2, *like.shape), like.dtype)
        return self._spares[t % 2]

    def combine(
        self, t: int, inbox: Sequence[Floats], x: Floats | None = None, q: Floats | None = None
    ) -> tuple[Floats, ...]:
        """The new x, and q if there is one, written into the arrays given."""
        step = self.plan[t]
        carry = inbox[step.slots] if step.carries else None
        if step.last:
            return (self._gather(inbox, step.digit, step.share, carry, x),)
        x = self._gather(inbox, step.slots, step.slots, None, x)
        if step.digit:
            return x, self._gather(inbox, step.digit, step.share, carry, q)
        if carry is None:
            return (x,)
        return x, np.positive(carry, q)

    def _gather(
        self,
        inbox: Sequence[Floats],
        count: int,
        divisor: float,
        carry: Floats | None,
        out: Floats | None,
    ) -> Floats:
        if self.careful and self.scales:
            return _mean_of_huge(inbox[:count], divisor, carry, out)
        fold = self.fold
        total = fold(inbox[0], inbox[1], out=out) if count > 1 else np.positive(inbox[0], out)
        for rows in inbox[2:count]:
            fold(total, rows, out=total)
        if self.scales:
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
    """The rule above, on any wiring whose slots hold consecutive windows."""

    operations = ("mean", "sum", "min", "max")

    def __init__(self, name: str, agents: int, degree: int) -> None:
        if degree < 2:
            raise InputError(
                f"the degree must be at least 2, not {degree}: it counts the agent's own slot"
            )
        super().__init__(name, agents, min(degree, agents))
        self.finite_rounds = rounds = fewest_rounds(agents, self.degree) or 0
        self.plan: list[_Round] = []
        for t in range(rounds):
            window, last = self.degree**t, t == rounds - 1
            digit = agents // window if last else agents // window % self.degree
            slots = digit if last else self.degree
            self.plan.append(_Round(slots, digit, agents % window > 0, agents / window, last))

    @abstractmethod
    def source(self, block: Ints, slot: int, t: int) -> Ints:
        """The agent in one slot of each agent in `block`."""

    def reads(self, block: Ints, t: int) -> list[Read]:
        return [Read(block, self.source(block, a, t), c) for a, c in self.plan[t].inputs]

    def reads_from(self, index: int, t: int = 0) -> list[int]:
        return [int(self.source(np.array([index]), a, t)[0]) for a in range(self.degree)]

    def start(self, block: Ints, positions: Floats, operation: Operation = "mean") -> Block:
        return _Windows(self.plan, positions, operation)


class DeBruijn(WindowStrategy):
    """Agent i reads from agents (νi + a) mod N for a = 0 … ν−1, over the same links every round."""

    def __init__(self, agents: int, degree: int) -> None:
        super().__init__("debruijn", agents, degree)
        wirings = [(step.slots, step.digit if step.carries else None) for step in self.plan]
        self._phases = [wirings.index(wiring) for wiring in wirings]

    def source(self, block: Ints, slot: int, t: int) -> Ints:
        return (block.astype(np.int64) * self.degree + slot) % self.agents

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

    def _count_slot(self, counts: Ints, slot: int) -> None:
        """Add, for each agent, the other agents that hold it in this slot."""
        n, degree = self.agents, self.degree
        readers = gcd(n, degree)
        counts[slot % readers :: readers] += readers
        # Self-loops solve (ν−1)·i ≡ −slot (mod N).
        loops = gcd(n, degree - 1)
        if slot % loops == 0:
            gap = n // loops
            counts[-(slot // loops) * pow((degree - 1) // loops, -1, gap) % gap :: gap] -= 1

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        """If positions repeat every n agents, then agents n/gcd(n, ν) apart read the same values.

        Their step is taken once, and copied to the rest.
        """
        assert isinstance(swarm, _Windows)
        n, degree, step = swarm.period or self.agents, self.degree, self.plan[t]
        outs = [out, swarm.spare(t, out)] if step.makes_q else [out]
        inputs = [(a, swarm.channels[c]) for a, c in step.inputs]
        piece = max(1, _PIECE // max(1, out.shape[1]))
        period = n // gcd(n, degree)
        if swarm.period and period < piece:  # very short rows are slow to copy
            period = n

        def sweep(low: int, high: int) -> None:
            while low < high:
                first = degree * low % n
                # The slots of consecutive agents are a strided view, until they wrap around.
                count = max(1, min(piece, high - low, (n - first) // degree))
                inbox = [rows[(first + a) % n :: degree][:count] for a, rows in inputs]
                swarm.combine(t, inbox, *(array[low : low + count] for array in outs))
                low += count

        copies = out.reshape(self.agents // period, period, out.shape[1])

        def copy(low: int, high: int) -> None:
            copies[1 + low : 1 + high] = copies[0]

        _in_threads(sweep, period, copies[0].size * (not swarm.careful))
        _in_threads(copy, len(copies) - 1, copies[1:].size)
        swarm.position, swarm.channels, swarm.period = out, outs, period


def _in_threads(work: Callable[[int, int], None], count: int, values: int) -> None:
    """Share a range among the cores, if it holds enough values to pay for their threads."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS, values // _PER_THREAD, count)
    if threads < 2:
        return work(0, count)
    ends = [count * part // threads for part in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, ends, ends[1:]))


class Exponential(WindowStrategy):
    """In round t agent i reads from (i + a·νᵗ) mod N: ν−1 messages a round, over changing links."""

    def __init__(self, agents: int, degree: int) -> None:
        super().__init__("exponential", agents, degree)

    def source(self, block: Ints, slot: int, t: int) -> Ints:
        return (block + slot * self.degree**t) % self.agents

    def phase(self, t: int) -> int:
        return t

    def load(self, t: int) -> Load:
        slots = [slot for slot, _ in self.plan[t].inputs if slot]
        return Load(np.full(self.agents, len(set(slots))), np.full(self.agents, len(slots)))

    def advance(self, swarm: Block, t: int, out: Floats) -> None:
        gap = self.degree**t
        swarm.step(t, [np.roll(swarm.channels[c], -a * gap, 0) for a, c in self.plan[t].inputs])
        out[...] = swarm.position
