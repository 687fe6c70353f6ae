"""One fixed matrix of degree 4 whose power ⌈log₂ N⌉ is 11ᵀ/N, for any N.

Write N in binary as 1 d₁ … dₘ. Cut the agents, in order, into groups B(1) … B(m) of sizes
b(l) = (1 + dₗ)·2ᵐ⁻ˡ, and let t(l) count the agents after B(l). Cut B(1) again, into groups C(l) of
sizes c(l) = ⌊b(1)/2ˡ⌋. Each cut leaves one last agent, which stands for all later groups.

With α = b(1)/N, each agent of B(l) reads from one agent in each of four groups:

    C(l)      α − g        g = (c(l) − α·t(l)) / b(l), or 0 once c(l) is 0
    C(l+1)    g
    B(l+1)    1 − α − f    f = (t(l+1) − (1 − α)·t(l)) / b(l), or 0 for l ≥ m
    B(l+2)    f

That agent lies as far along its group as the reader does along B(l). docs/mathematics.md has the
proof.
"""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from .base import Floats, Ints, WiringTotals, equal_load
from .coo import CooMatrix, Doubles
from .linear import Linear

DEGREE = 4


class GroupWeight(NamedTuple):
    """Each of `readers` gives `weight` to one of `sources`, in order.

    Both sizes are powers of two, and `sources` is never the larger.
    """

    readers: range
    sources: range
    weight: Fraction

    @property
    def fan_out(self) -> int:
        """How many readers in a row share a source."""
        return len(self.readers) // len(self.sources)

    def source_of(self, reader: int) -> int:
        return self.sources[(reader - self.readers.start) // self.fan_out]

    @property
    def self_loops(self) -> int:
        # Readers advance `fan_out` times as fast as their sources, so the two meet in one place.
        gap = self.sources.start - self.readers.start
        place = gap * self.fan_out // max(1, self.fan_out - 1)
        near = self.readers[max(0, place - 2) : max(0, place + 3)]
        return sum(self.source_of(reader) == reader for reader in near)


def group_weights(agents: int) -> list[GroupWeight]:
    """The whole matrix in exact fractions, as at most four terms for each bit of N."""
    m = agents.bit_length() - 1
    if m == 0:
        return [GroupWeight(range(1), range(1), Fraction(1))]
    # Lists count from 0, so b[0] is B(1).
    b = _cut([(1 + (agents >> bit & 1)) << bit for bit in reversed(range(m))], m + 3)
    first = len(b[0])
    c = _cut([first >> shift for shift in range(1, first.bit_length())], m + 2)
    after = [agents - group.stop for group in b]
    alpha = Fraction(first, agents)
    terms: list[GroupWeight] = []
    for level, readers in enumerate(b[: m + 1]):
        f = g = Fraction(0)
        if first >> (level + 1):
            g = (len(c[level]) - alpha * after[level]) / len(readers)
        if level + 1 < m:
            f = (after[level + 1] - (1 - alpha) * after[level]) / len(readers)
        row: defaultdict[range, Fraction] = defaultdict(Fraction)
        row[c[level]] += alpha - g
        row[c[level + 1]] += g
        row[b[level + 1]] += 1 - alpha - f
        row[b[level + 2]] += f
        terms += [GroupWeight(readers, group, weight) for group, weight in row.items() if weight]
    return terms


def _cut(sizes: list[int], count: int) -> list[range]:
    """`count` groups: those of these sizes from agent 0 on, and then the next agent repeatedly."""
    ends = list(accumulate(sizes, initial=0))
    groups = [range(start, stop) for start, stop in pairwise(ends)]
    return groups + [range(ends[-1], ends[-1] + 1)] * (count - len(groups))


class TimeInvariant(Linear):
    """x ← M x with the matrix above: exact in ⌈log₂ N⌉ rounds, with no second value.

    Some weights are negative, so positions can leave the range of the starting ones on the way.
    """

    def __init__(self, agents: int) -> None:
        self.terms = group_weights(agents)
        super().__init__("lti", agents, max(Counter(term.readers for term in self.terms).values()))
        self.finite_rounds = (agents - 1).bit_length()
        self.convex = all(term.weight > 0 for term in self.terms)

    def entries(self, block: Ints) -> CooMatrix:
        rows: list[Ints] = []
        columns: list[Ints] = []
        values: list[Doubles] = []
        for term in self.terms:
            low, high = np.searchsorted(block, (term.readers.start, term.readers.stop))
            readers = block[low:high].astype(np.int64)
            rows.append(readers)
            columns.append(term.sources.start + (readers - term.readers.start) // term.fan_out)
            values.append(np.full(len(readers), float(term.weight)))
        order = np.argsort(all_rows := np.concatenate(rows), kind="stable")
        return CooMatrix(
            self.agents,
            all_rows[order],
            np.concatenate(columns)[order],
            np.concatenate(values)[order],
        )

    def times(self, x: Floats) -> Doubles:
        total = np.zeros(x.shape)
        for term in self.terms:
            readers, sources = term.readers, term.sources
            shares = np.float64(term.weight) * x[sources.start : sources.stop]
            total[readers.start : readers.stop] += np.repeat(shares, term.fan_out, 0)
        return total

    def totals(self, rounds: int) -> WiringTotals:
        """Without an array of size N, so that `plan` takes a billion agents."""
        readers, loops = Counter[range](), Counter[range]()
        for term in self.terms:
            readers[term.sources] += term.fan_out
            loops[term.sources] += term.self_loops
        links = sum(len(group) * count - loops[group] for group, count in readers.items())
        most = max(count - loops[group] // len(group) for group, count in readers.items()) * rounds
        used = links if rounds else 0
        return WiringTotals(equal_load(most, most), links * rounds, used, used)
