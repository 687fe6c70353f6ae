"""The rows of a table, kept as one list of cells."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Self, overload

import numpy as np
from numpy.typing import NDArray

from .cells import Cells, Uncut
from .numbers import Cell

Row = tuple[Cell, ...]


class Rows(Sequence[Row]):
    """Row i is `cells[bounds[i]:bounds[i + 1]]`, so rows may differ in width.

    A million rows cost no object each, and a slice shares the cells. A row is copied whenever it is
    asked for, so a loop over the columns should use `cell` or `column`.
    """

    def __init__(self, cells: Cells, bounds: NDArray[np.intp]) -> None:
        self._cells, self._bounds = cells, bounds

    @classmethod
    def cut(cls, cells: list[Cell], widths: Iterable[int]) -> Self:
        return cls(Cells(cells), np.cumsum(np.fromiter(chain([0], widths), np.intp)))

    @classmethod
    def of(cls, rows: Iterable[Sequence[Cell]]) -> Self:
        listed = list(rows)
        return cls.cut(list(chain.from_iterable(listed)), map(len, listed))

    @classmethod
    def of_array(cls, array: NDArray[np.generic]) -> Self:
        cells = list[Cell](array.astype(np.float64).ravel().tolist())
        return cls(Cells(cells), np.arange(len(array) + 1) * array.shape[1])

    def __len__(self) -> int:
        return len(self._bounds) - 1

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> "Rows": ...
    def __getitem__(self, index: int | slice) -> "Row | Rows":
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return Rows(self._cells, self._bounds[rows.start : rows.start + len(rows) + 1])
        return tuple(self._cells.take(self._bounds.item(rows), self._bounds.item(rows + 1)))

    def __iter__(self) -> Iterator[Row]:
        for start, stop in pairwise(map(int, self._bounds)):
            yield tuple(self._cells.take(start, stop))

    @cached_property
    def widths(self) -> NDArray[np.intp]:
        return np.diff(self._bounds)

    @cached_property
    def is_rectangular(self) -> bool:
        return bool((self.widths == self.widths[:1]).all())

    def cell(self, row: int, column: int) -> Cell:
        place = int(self._bounds[:-1][row]) + column
        return self._cells.take(place, place + 1)[0]

    def column(self, column: int) -> list[Cell]:
        """Every row must reach that column."""
        if self and self.is_rectangular:
            return self._cells.take(self._bounds[0] + column, self._bounds[-1], self.widths[0])
        return [row[column] for row in self]

    def cells(self, columns: Sequence[int]) -> list[Cell]:
        """The cells of some columns, row by row."""
        if self._are_all(columns):
            return self._cells.take(self._bounds[0], self._bounds[-1])
        cells: list[Cell] = [""] * (len(self) * len(columns))
        for place, column in enumerate(columns):
            cells[place :: len(columns)] = self.column(column)
        return cells

    def parts(self, columns: Sequence[int]) -> list[list[Cell] | Uncut]:
        """The same cells, in parts. Lines that are wanted whole stay uncut."""
        if self._are_all(columns):
            return self._cells.parts(self._bounds[0], self._bounds[-1])
        return [self.cells(columns)]

    def _are_all(self, columns: Sequence[int]) -> bool:
        return bool(self) and self.is_rectangular and list(columns) == list(range(self.widths[0]))
