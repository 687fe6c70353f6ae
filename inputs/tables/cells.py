"""The cells of a text table, of which the middle may not have been cut apart yet.

A table is judged by its first and last rows. If it holds only numbers, those between can go from
text to values with no string for each cell, which would take most of the time and the memory.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from .numbers import Cell


class Uncut(NamedTuple):
    """Whole lines that hold `size` cells, each followed by the delimiter or a line end."""

    text: str
    delimiter: str
    size: int

    def cut(self) -> list[Cell]:
        return [*self.text[:-1].replace("\n", self.delimiter).split(self.delimiter)]


class Cells:
    """A list of cells in three parts: a head, some uncut lines, and a tail."""

    def __init__(self, cells: list[Cell]) -> None:
        self._head, self._uncut, self._tail = cells, deque[Uncut](), list[Cell]()
        self._tail_start = len(cells)

    def add(self, cells: Sequence[Cell]) -> None:
        self._tail += cells

    def add_uncut(self, lines: Uncut) -> None:
        if self._tail:
            self._cut_to(self._tail_start + len(self._tail))
        self._uncut.append(lines)
        self._tail_start += lines.size

    def take(self, start: int, stop: int, step: int = 1) -> list[Cell]:
        """A slice. To ask for cells in the middle cuts all that come before them."""
        if self._uncut and 0 < self._tail_start - start <= self._uncut[-1].size:
            self._tail_start -= self._uncut[-1].size
            self._tail[:0] = self._uncut.pop().cut()
        if start >= self._tail_start:
            return self._tail[start - self._tail_start : stop - self._tail_start : step]
        self._cut_to(stop)
        return self._head[start:stop:step]

    def parts(self, start: int, stop: int) -> list[list[Cell] | Uncut]:
        """The cells of a slice, with any uncut lines left as they are."""
        if not (self._uncut and start <= len(self._head) and self._tail_start <= stop):
            return [self.take(start, stop)]
        return [self._head[start:], *self._uncut, self.take(self._tail_start, stop)]

    def _cut_to(self, stop: int) -> None:
        while self._uncut and len(self._head) < stop:
            self._head += self._uncut.popleft().cut()
        if len(self._head) < stop:
            self._head += self._tail
            self._tail, self._tail_start = [], len(self._head)
