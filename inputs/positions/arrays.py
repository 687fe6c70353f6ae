"""Starting positions from a Python value, from the text of --position, or at random."""

import math
import os
import re
from collections.abc import Mapping, Set
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...wording import option_name
from ..arguments import check_seed, whole_number
from ..memory import check_memory

PAPER_AGENTS, PAPER_RANGE = 81, 50.0
_MOST_RANDOM_VALUES = 1 << 28
_SHAPE = "give one number, or one row of numbers, for each agent"


def random_shape(agents: int, dim: int) -> tuple[int, int]:
    shape = whole_number("agents", agents, 1), whole_number("dim", dim, 1)
    if math.prod(shape) > _MOST_RANDOM_VALUES:
        raise InputError(
            f"{option_name('agents')} times {option_name('dim')} must be at most "
            f"{_MOST_RANDOM_VALUES}"
        )
    # Any run holds the start, a copy, two rounds, and a few counters for each agent.
    needed = 8 * shape[0] * (4 * shape[1] + 3)
    check_memory(needed, f"{shape[0]:,} agents", f"lower {option_name('agents')}")
    return shape


def random_positions(agents: int, dim: int, seed: int | None) -> NDArray[np.float64]:
    """Uniform, as in the paper. A seed gives the same ones in every command."""
    random = np.random.default_rng(check_seed(seed))
    return random.uniform(-PAPER_RANGE, PAPER_RANGE, random_shape(agents, dim))


def as_positions(data: object) -> NDArray[np.floating[Any]]:
    """Anything array-like as a finite, C-contiguous N×dim array, copied only if it must be.

    float32 stays float32 and all else becomes float64. Errors count rows from 0.
    """
    array = _real(_array(data))
    if array.ndim == 0 or array.ndim > 2:
        raise InputError(f"the positions have the shape {array.shape}; {_SHAPE}")
    if array.size == 0:
        raise InputError(f"the positions are empty; {_SHAPE}")
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    with np.errstate(over="ignore", invalid="ignore"):
        array = np.ascontiguousarray(array, np.float32 if single else np.float64)
        array = array[:, None] if array.ndim == 1 else array
        # A sum needs no second array, and is finite unless a value is not or it overflows.
        if math.isfinite(array.sum()):
            return array
    if not (is_finite := np.isfinite(array)).all():
        row, column = np.argwhere(~is_finite)[0]
        raise InputError(
            f"row {row} (from 0) of the positions holds {array[row, column]} in column {column}; "
            "every coordinate must be a finite number"
        )
    return array


def _array(data: Any) -> NDArray[Any]:
    if isinstance(data, str | bytes | os.PathLike | Mapping | Set) or data is None:
        kind = type(cast("object", data)).__name__
        raise InputError(f"the positions must be a list or an array, not {kind}; {_SHAPE}")
    if hasattr(data, "columns"):
        _check_no_ids(data)
    if hasattr(data, "toarray"):
        data = data.toarray()
    elif hasattr(data, "__iter__") and not hasattr(data, "__len__") and not np.isscalar(data):
        data = list(data)
    # np.asarray drops the mask, and the masked values would then be averaged.
    parts: Any = data
    if isinstance(data, np.ma.MaskedArray | list | tuple) and (masked := _masked_rows(parts)):
        raise InputError(f"row {masked[0]} (from 0) of the positions is masked; fill or drop it")
    try:
        return np.asarray(parts)
    except ValueError:
        raise _ragged(parts) from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"the positions cannot be made an array: {error}") from None


def _check_no_ids(frame: Any) -> None:
    """Every column of a DataFrame is a coordinate, whereas a file's ids are left out."""
    from ..tables.words import is_id

    for title in frame.columns:
        if is_id(str(title)) and len(frame.columns) > 1:
            raise InputError(
                f"the column {title!r:.40} of the positions would be averaged as a coordinate; "
                f"pass set_index({title!r:.40}) of the frame, or its to_numpy() to keep it"
            )


def _masked_rows(data: Any) -> list[int]:
    if hasattr(data, "mask"):
        return np.nonzero(np.atleast_1d(np.ma.getmaskarray(data)))[0][:1].tolist()
    if not any(issubclass(kind, np.ma.MaskedArray) for kind in set[type](map(type, data))):
        return []
    return [row for row, item in enumerate(data) if np.ma.is_masked(item)]


def _ragged(rows: Any) -> InputError:
    sizes = [len(row) if hasattr(row, "__len__") else None for row in rows]
    for row, size in enumerate(sizes):
        if size != sizes[0]:
            this, first = (
                "a bare number" if n is None else f"length {n}" for n in (size, sizes[0])
            )
            return InputError(
                f"row {row} (from 0) of the positions has {this}, but row 0 has {first}; "
                "give every agent the same number of coordinates"
            )
    return InputError(f"the positions hold lists inside their rows; {_SHAPE}")


def _real(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind in "biuf" or array.size == 0 or array.ndim == 0:
        return array
    if array.dtype.names:
        raise InputError("the positions have named fields; stack those that are coordinates")
    if array.dtype.kind == "O" and array.ndim == 1 and np.ndim(array[0]):
        return _real(_array(list(array)))  # A column of vectors, as pandas holds them.
    rows = array.reshape(len(array), -1)
    if array.dtype.kind == "O" and not any(map(_badness, rows.flat)):
        return array.astype(np.float64)
    # One bad item turns a whole list to text or complex, so report the worst item.
    place = int(np.argmax([_badness(item) for item in rows.flat]))
    item = rows.flat[place]
    raise InputError(
        f"row {place // rows.shape[1]} (from 0) of the positions holds {str(item)[:40]!r}, of type "
        f"{type(item).__name__}; every coordinate must be a real number"
    )


def _badness(item: Any) -> int:
    """0 for a real number, 1 for one that is stored as text or complex, 2 for the rest."""
    if isinstance(item, complex | np.complexfloating):
        return 2 if complex(cast("Any", item)).imag else 1
    try:
        float(item)
    except (TypeError, ValueError, OverflowError):
        return 2
    return 1 if isinstance(item, str | bytes | np.datetime64 | np.timedelta64) else 0


def parse_position(text: str) -> NDArray[np.float64]:
    """The value of --position: numbers with decimal points, parted by commas or spaces."""
    from ..tables.numbers import parse

    inner = text.strip()
    if inner[:1] + inner[-1:] in ("()", "[]"):
        inner = inner[1:-1].strip()
    parts = [part.strip() for part in inner.split(",")] if "," in inner else inner.split()
    values: list[float] = []
    for part in parts or [""]:
        # With "1,5 2,5" or "1,05" the commas were meant as decimal marks.
        value = None if re.search(r"\s|^0\d", part) else parse(part, ".")
        if value is None or not math.isfinite(value):
            raise InputError(
                f"--position {text!r} holds {part!r}, which is not a finite number; "
                "write it like 1.5,2, with points for decimals and commas between coordinates"
            )
        values.append(value)
    return np.array(values)
