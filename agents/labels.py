"""pandas objects, which are matched by label.

pandas is never imported here: a caller that has one of its objects has done that.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_series(x: object) -> bool:
    return isinstance(x, getattr(sys.modules.get("pandas"), "Series", ()))


def is_frame(x: object) -> bool:
    return isinstance(x, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def frame_of(index: Any, columns: Any, series: list[Any]) -> Any:
    """A DataFrame with these labels, from a Series for each column."""
    values = {at: each.to_numpy() for at, each in enumerate(series)}
    return sys.modules["pandas"].DataFrame(values, index).set_axis(columns, axis=1)


def _text(levels: list[Any], label: Any) -> str:
    """Levels with names are matched by those, in whatever order the index has them."""
    if None in levels or len(set(levels)) < len(levels):
        return repr(label)
    parts = label if len(levels) > 1 else [label]
    return ", ".join(sorted(f"{level}={part!r}" for level, part in zip(levels, parts, strict=True)))


class RowLabels:
    """An index, and an order of its rows that all agents with the same labels share.

    Rows whose labels repeat can be matched only by position, so they keep their order, and agents
    must agree on that too. With `is_by_agent`, each row is one agent's, and its label is its own.
    """

    def __init__(self, index: Any, is_by_agent: bool) -> None:
        self._index, self._order = index, np.arange(len(index))
        texts = [] if is_by_agent else [_text(index.names, label) for label in index.tolist()]
        if texts and index.is_unique:
            self._order = np.array(sorted(range(len(texts)), key=texts.__getitem__))
            texts.sort()
        self.texts = texts
        """The labels that agents must agree on, in the shared order."""

    def in_shared_order(self, series: Any) -> NDArray[Any]:
        return series.to_numpy()[self._order]

    def series(self, values: NDArray[Any], name: object) -> Any:
        """Values in the shared order, as a Series in the caller's."""
        ordered = np.empty_like(values)
        ordered[self._order] = values
        return sys.modules["pandas"].Series(ordered, self._index, name=name)
