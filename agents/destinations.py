"""`out=`: where a result is to be written. It is checked before the call, and written after it."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from functools import partial
from math import inf
from numbers import Number
from typing import Any, NamedTuple, SupportsFloat, cast

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from . import tensors
from .layers import Gap, Layer, Path, Tree, is_bfloat16, subscripts

_LARGEST_BFLOAT16, _EPS_BFLOAT16 = 2.0**128 - 2.0**120, 2.0**-7
Write = Callable[[NDArray[Any]], None]


class Destination(NamedTuple):
    """An array, tensor or number of `out`. It takes this `part` of a layer's result."""

    layer: Layer
    part: tuple[int, ...]
    whole: np.dtype[Any] | None
    """Its type, if that holds only whole numbers."""
    largest: float
    write: Write

    def fitted(self, result: NDArray[Any]) -> NDArray[Any]:
        """The values to write. Raises InputError if its type cannot hold them."""
        values = result[*self.part, ...]
        if not values.size or self.largest == inf:
            return values
        if self.whole is not None:
            return self._rounded(values, self.whole)
        if values.dtype.kind not in "fc":
            values = values.astype(float)
        if self.largest < float(np.finfo(values.dtype).max):
            for part in (
                (np.real(values), np.imag(values)) if values.dtype.kind == "c" else [values]
            ):
                is_finite = np.isfinite(part)
                low, high = (end(part, initial=0, where=is_finite) for end in (np.min, np.max))
                self._check_range(float(low), float(high), -self.largest)
        return values

    def _rounded(self, values: NDArray[Any], whole: np.dtype[Any]) -> NDArray[Any]:
        lowest = 0 if whole.kind == "b" else np.iinfo(whole).min
        if values.dtype.kind == "f":
            values = np.rint(values, dtype=float)
            # A mean of the largest 64-bit integers is, as a float, one too large.
            if whole.itemsize == 8:
                ceiling = float(self.largest)
                values = np.where(values == ceiling, np.nextafter(ceiling, 0), values)
        low, high = np.array([values.min(), values.max()], values.dtype).tolist()
        self._check_range(low, high, lowest)
        if values.dtype == object:
            values = np.array([round(each) for each in values.flat], object).reshape(values.shape)
        return np.asarray(values, whole)

    def _check_range(self, low: float, high: float, lowest: float) -> None:
        if low < lowest or high > self.largest:
            raise InputError(
                f"out{subscripts((*self.layer.path, *self.part))} cannot hold the result "
                f"{low if low < lowest else high:g}, so nothing was written"
            )


def destinations(
    tree: Tree, out: Any, path: Path = (), holder: Any = None
) -> Iterator[Destination]:
    """Raises InputError unless `out` has the structure of the argument, and can be written."""
    if isinstance(tree, Layer):
        yield from _of_layer(tree, (), out, holder)
        return
    if isinstance(tree, Gap):
        return
    if tree.has_keys:
        if not isinstance(out, Mapping):
            raise _refusal(path, "is no dict, as that part of x is")
        if odd := tree.parts.keys() ^ cast("Mapping[Any, Any]", out).keys():
            raise _refusal(path, f"and x differ in the key {min(odd, key=str)!r}")
    elif not _is_list(out, len(tree.parts)):
        raise _refusal(path, f"is no list of {len(tree.parts)}, as that part of x is")
    for key, part in tree.parts.items():
        yield from destinations(part, cast("Any", out)[key], (*path, key), out)


def _is_list(out: Any, length: int) -> bool:
    return isinstance(out, list | tuple) and len(cast("Sequence[Any]", out)) == length


def _refusal(path: Path, what: str) -> InputError:
    return InputError(f"out{subscripts(path)} {what}")


def _of_layer(layer: Layer, index: tuple[int, ...], out: Any, holder: Any) -> Iterator[Destination]:
    shape, path = layer.shape[len(index) :], (*layer.path, *index)
    if layer.labels:
        raise _refusal(path, "cannot take the labels of a pandas object: use the value returned")
    if shape and _is_list(out, shape[0]):  # layers of one shape were read as one array
        for at, part in enumerate(out):
            yield from _of_layer(layer, (*index, at), part, out)
        return
    if isinstance(out, Number | np.bool_) and isinstance(holder, MutableMapping | list):
        if shape:
            raise _refusal(path, f"has shape (), where x has {shape}")
        yield Destination(layer, index, None, inf, partial(_replace_number, holder, path[-1], out))
        return
    array, write = _writable(out, path)
    if tuple(array.shape) != shape:
        raise _refusal(path, f"has shape {tuple(array.shape)}, where x has {shape}")
    if layer.is_complex and (tensors.is_tensor(array) or array.dtype.kind != "c"):
        raise _refusal(path, "is not complex, as that part of x is")
    if tensors.is_tensor(array):
        info = tensors.finfo(array)
        whole, largest = None, _largest_finite(info.max, info.eps)
    elif (dtype := array.dtype).kind in "biu":
        whole, largest = dtype, 1 if dtype.kind == "b" else np.iinfo(dtype).max
    elif dtype.kind in "fc":
        whole, largest = None, _largest_finite(np.finfo(dtype).max, np.finfo(dtype).eps)
    elif is_bfloat16(dtype):
        whole, largest = None, _largest_finite(_LARGEST_BFLOAT16, _EPS_BFLOAT16)
    else:
        raise _refusal(path, f"holds {dtype}, and not numbers")
    yield Destination(layer, index, whole, largest, write)


def _replace_number(holder: Any, key: Any, old: Any, values: NDArray[Any]) -> None:
    """Keep the number's type only if that holds the result: one agent's 0 may be an int by luck."""
    holder[key] = new = values.item()
    with contextlib.suppress(TypeError, ValueError, OverflowError), np.errstate(all="ignore"):
        kept = type(old)(new.real)
        if np.asarray(kept).item() == new:
            holder[key] = kept


def _largest_finite(largest: SupportsFloat, eps: SupportsFloat) -> float:
    """A mean of a type's largest value can come out a little above it, and is rounded back."""
    return min(float(largest) * (1 + float(eps) / 8), sys.float_info.max)


def _writable(out: Any, path: Path) -> tuple[Any, Write]:
    """What shows the shape and type of a part of `out`, and how to write to it."""
    if tensors.is_tensor(out):
        try:
            array = tensors.as_array(out)
        except (TypeError, RuntimeError) as error:
            raise _refusal(path, f"cannot be written ({error})") from None
        if any(size > 1 and not step for size, step in zip(out.shape, out.stride(), strict=True)):
            raise _refusal(path, "is an expanded tensor, whose elements share their memory")
        return array, partial(tensors.write, out)
    if isinstance(out, np.ndarray):
        array = cast("NDArray[Any]", out)
        if not array.flags.writeable:
            raise _refusal(path, "is read-only")
        return array, partial(np.copyto, array, casting="unsafe")
    raise _refusal(path, "must be a NumPy array or a CPU tensor, or a number in a dict or list")
