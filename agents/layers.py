"""A call's argument as a tree: arrays, called layers, in nested dicts, lists and tables."""

import contextlib
from collections import UserList, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral, Number
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from . import labels, tensors
from .labels import RowLabels

Path = tuple[Any, ...]
"""The keys and positions that lead to a layer."""
FLOAT32, FLOAT64 = np.dtype("<f4"), np.dtype("<f8")
_COMPLEX = {FLOAT32: np.dtype("<c8"), FLOAT64: np.dtype("<c16")}
_DEEPEST = 32
_NUMBERS = frozenset[type]({bool, int, float, np.float32, np.float64, np.int64})
_PLAIN = _NUMBERS | {np.ndarray}
_LARGE = 2.0**32
"""Integers below this size are exact as floats, and so are their sums over any swarm."""


def subscripts(path: Path) -> str:
    return "".join(f"[{key!r}]" for key in path)


class Layer:
    """One array of a call's argument. Raises InputError if an array cannot hold its meaning."""

    __slots__ = ("_list", "dtype", "floats", "labels", "name", "path", "shape", "source", "start")

    def __init__(self, x: Any, path: Path, row_labels: RowLabels | None = None) -> None:
        self.path, self.labels = path, row_labels
        self.name: object = x.name if row_labels else None
        if lost := lost_in_an_array(x):
            raise InputError(f"x{subscripts(path)} {lost}")
        x = _as_list_if_mixed(row_labels.in_shared_order(x) if row_labels else x)
        self._list: object = x if _is_list(x) else None
        self.source: Any = _array(x, f"x{subscripts(path)}")
        """An array, or a tensor of a type that NumPy lacks. None once it has been copied."""
        self.shape: tuple[int, ...] = tuple(self.source.shape)
        given: np.dtype[Any] = FLOAT32 if tensors.is_tensor(self.source) else self.source.dtype
        self.floats = FLOAT32 if _is_single_precision(given) else FLOAT64
        """The floats that it needs to travel in. A complex number takes two."""
        self.dtype: np.dtype[Any] = self.floats
        """Its own type if that is an integer's, and otherwise that of its result."""
        if given.kind == "c":
            self.dtype = _COMPLEX[self.floats]
        elif given.kind in "biu":
            self.dtype = given
        self.start = 0
        """Its first column, among the numbers that travel in the same type."""

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def is_integer(self) -> bool:
        return self.dtype.kind in "biu"

    def copy_to(self, target: NDArray[Any]) -> None:
        if tensors.is_tensor(self.source):
            tensors.read(self.source, target)
        else:
            np.copyto(target, self.source, "unsafe")

    def integers(self) -> NDArray[Any] | None:
        """Its integers, with 0 in place of any floats. None if it has none that floats round."""
        if self.is_integer:
            return self.source
        # NumPy has turned the integers of a list such as [time_ns, 0.5] into floats.
        is_from_list = self._list is not None and self.dtype == FLOAT64
        if not is_from_list or not (np.abs(self.source) >= _LARGE).any():
            return None
        items = np.array(self._list, object).ravel().tolist()
        integers = [int(item) if isinstance(item, Integral) else 0 for item in items]
        return np.array(integers, object).reshape(self.shape)

    def release(self) -> None:
        """Let go of the caller's array."""
        self.source = self._list = None

    def result(self, values: NDArray[Any]) -> Any:
        """An array of its shape, in the caller's form. A number comes back as a number."""
        return self.labels.series(values, self.name) if self.labels else values[()]


def _is_list(x: object) -> bool:
    return isinstance(x, list | tuple | deque | UserList)


def _is_single_precision(dtype: np.dtype[Any]) -> bool:
    if dtype.kind == "c":
        return dtype.itemsize <= 8
    return (dtype.kind == "f" and dtype.itemsize <= 4) or is_bfloat16(dtype)


def is_bfloat16(dtype: np.dtype[Any]) -> bool:
    """NumPy's own types lack it, but JAX and TensorFlow add it."""
    return dtype.kind == "V" and dtype.name == "bfloat16"


def lost_in_an_array(x: Any) -> str | None:
    """What NumPy would drop without a word, and how to pass the numbers instead.

    Libraries are known by the attributes of their types, so that none is imported.
    """
    kind: Any = type(cast("object", x))
    if kind is np.ndarray or kind in _NUMBERS:
        return None
    held = type(cast("object", x.array)) if labels.is_series(x) else kind
    if hasattr(held, "nnz") or hasattr(held, "sp_values"):
        return "is sparse, and every element would be sent: pass a dense array if you mean that"
    if hasattr(held, "coords") or (hasattr(held, "to_pandas") and not _has_keys(x)):
        return "has labels that cannot be matched: pass a pandas object, a dict or a plain array"
    # A pandas label may be called "unit", and is then an attribute of the object.
    owner = x.dtype if labels.is_series(x) else x
    if not labels.is_frame(x) and any(hasattr(owner, name) for name in ("unit", "units")):
        return "has a unit, which would be lost: pass plain numbers, in one unit on all agents"
    if hasattr(kind, "get_mask") or (issubclass(kind, np.ma.MaskedArray) and np.ma.is_masked(x)):
        return "has masked values, which would count as numbers: fill them first"
    return None


def _as_list_if_mixed(x: Any) -> Any:
    """An array of objects is how NumPy and pandas hold large integers beside floats."""
    if isinstance(x, np.ndarray) and (array := cast("NDArray[Any]", x)).dtype == object:
        if all(isinstance(item, Number | np.bool_) for item in array.flat):
            return array.tolist()
    return cast("Any", x)


def _array(x: Any, name: str) -> Any:
    try:
        if tensors.is_tensor(x) and tensors.is_tensor(x := tensors.as_array(x)):
            return x
        array: NDArray[Any] = np.asarray(x)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name} is no array of numbers: {error}") from None
    if array.dtype.kind not in "biufc" and not is_bfloat16(array.dtype):
        held = type(array.flat[0]).__name__ if array.dtype == object and array.size else array.dtype
        raise InputError(f"only numbers of up to 64 bits can be used, and {name} holds {held}")
    return array


class Gap(NamedTuple):
    """A layer that is None, as an unused one's gradient is. All agents must have it so."""

    path: Path


class Branch(NamedTuple):
    """A dict, list, tuple or DataFrame of the argument. `parts` is in the caller's order."""

    parts: dict[Any, "Tree"]
    has_keys: bool
    build: Callable[[list[Any]], Any]
    """Makes its like from a value for each part."""


Tree: TypeAlias = Layer | Gap | Branch


class Packing(NamedTuple):
    """Each layer has a row for each of so many agents."""

    agents: int
    is_vectorized: bool = False
    """Whether an engine chose that number, so that no meaning may depend on it."""

    def has_layers(self, items: Sequence[Any]) -> bool:
        """Whether a list holds arrays with a row for each agent, and is not itself those rows."""
        if len(items) == self.agents and not self.is_vectorized:
            return False
        return all(tuple(getattr(item, "shape", ()))[:1] == (self.agents,) for item in items)


def tree_of(x: Any, packing: Packing | None = None, path: Path = ()) -> Tree:
    """A list that NumPy reads as one array of numbers is that array."""
    is_by_agent = packing is not None
    if len(path) > _DEEPEST:
        raise InputError(f"x is nested more than {_DEEPEST} deep: does it contain itself?")
    if x is None and path:
        return Gap(path)
    if isinstance(x, Mapping):
        items = cast("Mapping[Any, Any]", x).items()
        parts = {key: tree_of(part, packing, (*path, key)) for key, part in items}
        return Branch(parts, True, partial(_dict_of, list(parts)))
    if labels.is_series(x):
        return Layer(x, path, RowLabels(cast("Any", x).index, is_by_agent))
    if labels.is_frame(x):
        return _tree_of_frame(x, is_by_agent, path)
    if not _is_list(x):
        return Layer(x, path)
    items = cast("Sequence[Any]", x)
    if _is_plain(items, len(path)) and not (packing and packing.has_layers(items)):
        with contextlib.suppress(InputError):
            return Layer(items, path)
    parts = {at: tree_of(part, packing, (*path, at)) for at, part in enumerate(items)}
    plain = tuple if isinstance(items, tuple) else list
    return Branch(parts, False, getattr(type(items), "_make", plain))


def _dict_of(keys: list[Any], values: list[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def _tree_of_frame(frame: Any, is_by_agent: bool, path: Path) -> Branch:
    if not frame.columns.is_unique:
        raise InputError(f"x{subscripts(path)} has two columns with one label: rename one")
    rows = RowLabels(frame.index, is_by_agent)
    parts: dict[Any, Tree] = {key: Layer(each, (*path, key), rows) for key, each in frame.items()}
    return Branch(parts, True, partial(labels.frame_of, frame.index, frame.columns))


def _is_plain(items: Sequence[Any], depth: int) -> bool:
    """Whether NumPy may read a list whole. It would take a mapping for the list of its keys."""
    if _PLAIN.issuperset(map(type, items)):
        return True
    if depth > _DEEPEST:
        return False
    return all(
        _is_plain(item, depth + 1)
        if _is_list(item)
        else not _has_keys(item) and not lost_in_an_array(item)
        for item in items
    )


def _has_keys(x: object) -> bool:
    return isinstance(x, Mapping) or labels.is_series(x) or labels.is_frame(x)


def leaves_of(tree: Tree) -> Iterator[Layer | Gap]:
    """In an order that all agents share, although they may have filled their dicts in others."""
    if isinstance(tree, Branch):
        for key in sorted(tree.parts, key=_rank) if tree.has_keys else tree.parts:
            yield from leaves_of(tree.parts[key])
    else:
        yield tree


def _rank(key: object) -> tuple[str, bool]:
    """The keys 1 and "1" read alike."""
    return str(key), isinstance(key, str)


def rebuild(tree: Tree, values_of: Callable[[Layer], NDArray[Any]]) -> Any:
    if isinstance(tree, Layer):
        return tree.result(values_of(tree))
    if isinstance(tree, Gap):
        return None
    return tree.build([rebuild(part, values_of) for part in tree.parts.values()])
