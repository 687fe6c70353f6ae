"""What every reader of matrices and graphs returns: nodes, and weighted links between them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .numerals import Cell, as_text

Label = int | str
_FLOATING = r"-?[0-9]{1,15}\.0*|-?[0-9](\.[0-9]*)?[eE]\+0?[0-9]"


@dataclass(frozen=True)
class Links:
    """Node `readers[k]` reads node `senders[k]` with `weights[k]`: a row, a column and a value.

    No link is there twice, and an undirected edge is there once in each direction.
    """

    labels: Sequence[Label]
    readers: NDArray[np.intp]
    senders: NDArray[np.intp]
    weights: NDArray[np.float64] | None


def label(cell: Cell) -> Label:
    """An integer where the cell is one, also if numpy.savetxt wrote it as 1.000e+00."""
    text = as_text(cell)
    if text.isdecimal() and len(text) <= 30:
        return int(text)
    if re.fullmatch(r"[+-]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(_FLOATING, text) and float(text) % 1 == 0:
        return int(float(text))
    return unicodedata.normalize("NFC", text)  # Both ways to store é are one node.


def in_order(labels: Iterable[Label]) -> list[Label]:
    """Numbers ascending, then names in natural order: a2 comes before a10."""

    def key(name: str) -> tuple[list[str | tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", name.casefold())
        digits = [part.lstrip("0") for part in parts]
        return [(len(digits[i]), digits[i]) if i % 2 else p for i, p in enumerate(parts)], name

    distinct = set(labels)
    numbers = sorted(item for item in distinct if isinstance(item, int))
    return [*numbers, *sorted((item for item in distinct if isinstance(item, str)), key=key)]


def of_array(array: NDArray[np.float64], labels: Sequence[Label] | None = None) -> Links:
    readers, senders = np.nonzero(array)
    return Links(labels or range(len(array)), readers, senders, array[readers, senders])
