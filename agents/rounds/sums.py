"""The numbers of one node in scatter and gather: its partial sums, and then the result."""

import numpy as np
from numpy.typing import DTypeLike

from ...network.protocol.wire import OVERFLOW_RISK
from ...strategies.base import Floats
from ...strategies.scatter import Span
from .arguments import CallArguments
from .pool import ArrayPool, Bytes

_COMBINE = {"min": np.minimum, "max": np.maximum}
_MOST_IN_TURN = 8


class PartialSums:
    """The node's own values and its partial sums, both addressed by bytes.

    The own values are never written to, since a restart needs them. The sums lie in the array that
    is to hold the result: a block's result can only come once its sums have been used.
    """

    def __init__(self, arguments: CallArguments, agents: int, pool: ArrayPool) -> None:
        values, self._wide = arguments.values, 8 * arguments.wide
        self._dtype, self._request = values.dtype, arguments.request
        self._combine = _COMBINE.get(arguments.request, np.add)
        self._agents, self._scale = agents, 0.5 ** agents.bit_length()
        self.is_scaled = arguments.signature & OVERFLOW_RISK != 0 and self._combine is np.add
        """Whether all is divided by a power of two, so that no sum of the agents can overflow."""
        rows: Bytes = np.ascontiguousarray(values).view(np.uint8)
        if self.is_scaled:
            rows = self._scaled(rows, 0)
        self.own: Bytes = rows[0]
        if len(rows) > 1:
            self.own = np.empty_like(self.own)
            for total, each in zip(self._floats(self.own, 0), self._floats(rows, 0), strict=True):
                self._reduce(each, total)
        self.work = pool.take("result", len(self.own))

    def _reduce(self, rows: Floats, total: Floats) -> None:
        """By halves: NumPy adds rows one after another, and its error grows with their number."""
        if len(rows) <= _MOST_IN_TURN:
            self._combine.reduce(rows, 0, out=total)
        else:
            self._reduce(rows[: len(rows) // 2], total)
            self._reduce(rows[len(rows) // 2 :], rest := np.empty_like(total))
            self._combine(total, rest, out=total)

    def _floats(self, data: Bytes, start: int) -> list[Floats]:
        """Bytes that lie at `start` in a row, as numbers."""
        wide = self._wide - start
        if wide <= 0:
            return [data.view(self._dtype)]
        return [data[..., :wide].view(np.float64), data[..., wide:].view(self._dtype)]

    def _scaled(self, data: Bytes, start: int) -> Bytes:
        data = data.copy()
        with np.errstate(under="ignore"):
            for numbers in self._floats(data, start):
                numbers *= self._scale
        return data

    def scale_down(self, summed: list[Span]) -> None:
        """Another agent's values are near the largest float. Uploads still use the old arrays."""
        if self.is_scaled or self._combine is not np.add:
            return
        self.is_scaled, old = True, self.work
        self.own, self.work = self._scaled(self.own, 0), np.empty_like(old)
        for start, stop in summed:
            self.work[start:stop] = self._scaled(old[start:stop], start)

    def add(self, start: int, data: Bytes, is_first: bool, is_scaled: bool) -> None:
        """`is_first`: nothing has yet been added at this place."""
        if self.is_scaled and not is_scaled:
            data = self._scaled(data, start)
        part = slice(start, start + len(data))
        terms, totals = (self.own if is_first else self.work)[part], self.work[part]
        if (wide := self._wide - start) > 0:
            self._combine_as(np.float64, terms[:wide], data[:wide], totals[:wide])
            terms, data, totals = terms[wide:], data[wide:], totals[wide:]
        self._combine_as(self._dtype, terms, data, totals)

    def _combine_as(self, dtype: DTypeLike, terms: Bytes, others: Bytes, totals: Bytes) -> None:
        self._combine(terms.view(dtype), others.view(dtype), out=totals.view(dtype))

    def finish(self, block: list[Span], *, is_summed: bool) -> Bytes:
        """Turn the sums of the node's own block into results. Returns the array to gather into."""
        is_mean = self._request in ("mean", "weighted")
        divisor = (self._agents if is_mean else 1) * (self._scale if self.is_scaled else 1)
        for start, stop in block:
            results = self._floats(self.work[start:stop], start)
            sums = self._floats((self.work if is_summed else self.own)[start:stop], start)
            for total, result in zip(sums, results, strict=True):
                with np.errstate(over="ignore", under="ignore"):
                    np.divide(total, divisor, out=result)
                if is_mean and self.is_scaled:  # only rounding can take a mean past the largest
                    largest = np.finfo(result.dtype).max
                    np.clip(result, -largest, largest, out=result)
        return self.work
