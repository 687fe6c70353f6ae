"""A sparse matrix in NumPy alone, so that an agent need not load SciPy."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Doubles = NDArray[np.float64]

_FEW_SLOTS = 16
SUM_TOLERANCE = 1e-12
"""How far a row or column may sum from 1 through rounding alone."""
ROUNDED_SUM = 0.02
"""How far it may if the weights were written with few digits."""


def distinct(*arrays: Ints) -> Ints:
    """The numbers in any of these, in order. `np.unique` hashes them, which is far slower."""
    values = np.concatenate([np.empty(0, np.int64), *arrays], axis=None)
    values.sort()
    return values[_run_starts(values)]


def _run_starts(values: Ints) -> NDArray[np.bool_]:
    """Whether each value differs from the one before."""
    is_new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return is_new


@dataclass(frozen=True, eq=False)
class CooMatrix:
    """The non-zero entries of some rows of a matrix with `size` columns, sorted by row."""

    size: int
    rows: Ints
    columns: Ints
    values: Doubles

    @classmethod
    def from_dense(cls, matrix: Floats) -> Self:
        rows, columns = np.nonzero(matrix)
        return cls(len(matrix), rows, columns, matrix[rows, columns].astype(np.float64))

    @classmethod
    def collect(cls, size: int, rows: Ints, columns: Ints, values: Floats) -> Self:
        """Sort the entries, add those that share a place, and drop zeros."""
        keys, places = np.unique(rows.astype(np.int64) * size + columns, return_inverse=True)
        sums = np.bincount(places, values, len(keys)).astype(np.float64)
        keys = keys[sums != 0]
        return cls(size, keys // size, keys % size, sums[sums != 0])

    def dense(self) -> Doubles:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = self.values
        return matrix

    def sparse(self) -> "csr_array[np.float64]":
        from scipy.sparse import csr_array

        return csr_array((self.values, (self.rows, self.columns)), shape=(self.size, self.size))

    def only(self, block: Ints) -> "CooMatrix":
        """The rows in `block`."""
        low, high = np.searchsorted(self.rows, block), np.searchsorted(self.rows, block, "right")
        counts = high - low
        kept = np.arange(int(counts.sum())) + np.repeat(high - np.cumsum(counts), counts)
        return CooMatrix(self.size, self.rows[kept], self.columns[kept], self.values[kept])

    def transposed(self) -> "CooMatrix":
        return self.collect(self.size, self.columns, self.rows, self.values)

    @cached_property
    def symmetric(self) -> bool:
        turned = self.transposed()
        straight = self.collect(self.size, self.rows, self.columns, self.values)
        return (
            np.array_equal(turned.rows, straight.rows)
            and np.array_equal(turned.columns, straight.columns)
            and np.array_equal(turned.values, straight.values)
        )

    @cached_property
    def imbalance(self) -> str | None:
        """Why the matrix fails condition (A), if it does."""
        for kind, lines in (("row", self.rows), ("column", self.columns)):
            sums = np.bincount(lines, self.values, self.size)
            worst = int(np.argmax(np.abs(sums - 1)))
            if not abs(sums[worst] - 1) <= SUM_TOLERANCE:
                return describe_sum(f"{kind} {worst}", float(sums[worst]))
        return None

    @cached_property
    def _row_starts(self) -> tuple[Ints, Ints, bool]:
        """The rows that have entries, where each begins, and whether all have equally many."""
        starts, count = _run_starts(self.rows).nonzero()[0], len(self.rows)
        each, spare = divmod(count, len(starts) or 1)
        is_regular = count > 0 and not spare and bool((starts == np.arange(0, count, each)).all())
        return self.rows[starts], starts, is_regular

    def weigh(self, block: Ints, terms: Floats) -> Doubles:
        """Σ value · term over each row of `block`, given a row of `terms` for each entry."""
        rows, starts, regular = self._row_starts
        if regular and len(rows) == len(block):
            values = self.values.reshape(len(block), -1)
            return np.einsum("ra,rad->rd", values, terms.reshape(*values.shape, -1))
        total = np.zeros((len(block), terms.shape[1]))
        if len(rows):
            with np.errstate(over="ignore", invalid="ignore"):
                sums = np.add.reduceat(self.values[:, None] * terms, starts)
            total[np.searchsorted(block, rows)] = sums
        return total

    def weigh_in_order(self, block: Ints, terms: Floats, may_overflow: bool = True) -> Doubles:
        """`weigh`, adding strictly from left to right: the same bits for any choice of block."""
        if may_overflow:
            with np.errstate(over="ignore", invalid="ignore"):
                return self.weigh_in_order(block, terms, False)
        rows, _, regular = self._row_starts
        count, products = len(block), self.values[:, None] * terms
        if regular and len(rows) == count and (slots := len(products) // count) <= _FEW_SLOTS:
            sums = products[::slots]
            for slot in range(1, slots):
                sums = sums + products[slot::slots]
            return sums
        width = int(terms.shape[1])
        places = np.add.outer(np.searchsorted(block, self.rows) * width, np.arange(width))
        total = np.bincount(places.ravel(), products.ravel(), count * width)
        return total.astype(np.float64, copy=False).reshape(count, width)

    def times(self, x: Floats) -> Doubles:
        """The whole matrix times `x`."""
        # Below this size, loading SciPy costs more than it saves.
        if len(self.values) < 50_000:
            return self.weigh(np.arange(self.size), x[self.columns])
        return np.asarray(self._compressed @ x, np.float64)

    @cached_property
    def _compressed(self) -> "csr_array[np.float64]":
        return self.sparse()


def describe_sum(what: str, total: float) -> str:
    problem = f"{what} sums to {total:.15g}, not 1"
    if abs(total - 1) < ROUNDED_SUM:
        problem += " (if weights were rounded, write them in full, or as fractions such as 1/3)"
    return problem
