"""The payload of a program's message: MessagePack, with extension types for what that lacks.

1  A tuple, as a MessagePack array
2  An array: two bytes for the length of a header, which is the MessagePack array
   [NumPy's name for the type, shape], and then the elements in C order
3  A NumPy number, as an array of no dimensions
4  A complex number, as two little-endian float64
5  An integer beyond 64 bits, little-endian and signed
"""

import struct
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, cast

import msgpack
import numpy as np
from msgpack import ExtType
from numpy.typing import NDArray

from ...errors import InputError, SwarmError
from .. import labels, tensors
from ..layers import is_bfloat16, lost_in_an_array

_TUPLE, _ARRAY, _NUMBER, _COMPLEX, _INTEGER = range(1, 6)
_TWO_FLOATS, _HEADER_LENGTH = struct.Struct("<dd"), struct.Struct("<H")
_BUFFER_BYTES = 1 << 18
_SUPPORTED = "None, numbers, text, bytes, arrays of numbers, and lists, tuples and dicts of those"


class Encoder:
    """For one thread at a time. Making a packer takes longer than packing a small value."""

    def __init__(self) -> None:
        self._packer = _packer()

    def encode(self, value: object) -> bytes:
        """Raises InputError if the value would not arrive as it is."""
        try:
            payload = self._packer.pack(value)
        except InputError:
            raise
        except RecursionError:
            raise InputError("the value is nested too deeply: does it contain itself?") from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"the value cannot be sent: {error}") from None
        if len(payload) > _BUFFER_BYTES:
            self._packer = _packer()  # or it would keep a buffer of that size
        return payload


def _packer() -> msgpack.Packer:
    return msgpack.Packer(default=_plain, strict_types=True, unicode_errors="surrogatepass")


def _plain(value: Any) -> object:
    """What to pack in place of a value whose type is not one of MessagePack's own."""
    if type(value) is np.ndarray:
        return _array(_ARRAY, value)
    if isinstance(value, np.number | np.bool_):
        return _array(_NUMBER, np.asarray(cast("Any", value)))
    if isinstance(value, tuple):
        return ExtType(_TUPLE, _packer().pack(list(cast("tuple[Any, ...]", value))))
    if isinstance(value, complex):
        return ExtType(_COMPLEX, _TWO_FLOATS.pack(value.real, value.imag))
    if isinstance(value, int):
        return ExtType(_INTEGER, value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True))
    if isinstance(value, Mapping):
        return dict(cast("Mapping[Any, Any]", value))
    if isinstance(value, str):
        return "".join(value)
    for kind in list, bytes, float:
        if isinstance(value, kind):
            return cast("Any", kind)(value)
    return _array(_ARRAY, _as_array(value))


def _as_array(value: Any) -> NDArray[Any]:
    kind = type(cast("object", value)).__name__
    if tensors.is_tensor(value):
        if tensors.is_tensor(value := tensors.as_array(value)):  # of floats shorter than 32 bits
            return (value if str(value.dtype) == "torch.float16" else value.float()).numpy()
        return value
    if labels.is_series(value) or labels.is_frame(value):
        raise InputError(f"a {kind} would lose its labels: send a dict, or an array")
    if lost := lost_in_an_array(value):
        raise InputError(f"a {kind} {lost}")
    if not hasattr(value, "__array__"):
        raise InputError(f"a {kind} cannot be sent. A message holds {_SUPPORTED}")
    return np.asarray(value)


def _array(code: int, array: NDArray[Any]) -> ExtType:
    if is_bfloat16(array.dtype):
        array = array.astype(np.float32)
    return ExtType(code, _header(array.dtype, array.shape) + array.tobytes())


@lru_cache(maxsize=256)
def _header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    if dtype.kind not in "biufc":
        raise InputError(f"an array of {dtype} cannot be sent. A message holds {_SUPPORTED}")
    header = msgpack.packb([dtype.str, shape])
    return _HEADER_LENGTH.pack(len(header)) + header


@lru_cache(maxsize=256)
def _form(header: bytes) -> tuple[np.dtype[Any], list[int]]:
    name, shape = msgpack.unpackb(header)
    if (dtype := np.dtype(name)).kind not in "biufc":
        raise ValueError(f"an array of {dtype}")
    return dtype, shape


def decode(payload: bytes | memoryview) -> Any:
    try:
        return _unpacked(payload)
    except (ValueError, TypeError, RecursionError, struct.error, msgpack.UnpackException) as error:
        raise SwarmError(f"a member has sent a message that cannot be read: {error}") from None


def _unpacked(payload: bytes | memoryview) -> Any:
    return msgpack.unpackb(
        payload, ext_hook=_extension, strict_map_key=False, unicode_errors="surrogatepass"
    )


def _extension(code: int, data: bytes) -> Any:
    if code in (_ARRAY, _NUMBER):
        start = _HEADER_LENGTH.size + _HEADER_LENGTH.unpack_from(data)[0]
        dtype, shape = _form(data[_HEADER_LENGTH.size : start])
        array: NDArray[Any] = np.ndarray(shape, dtype, data, start).copy()
        return array if code == _ARRAY else array[()]
    if code == _TUPLE:
        return tuple(_unpacked(data))
    if code == _COMPLEX:
        return complex(*_TWO_FLOATS.unpack(data))
    if code == _INTEGER:
        return int.from_bytes(data, "little", signed=True)
    raise ValueError(f"extension type {code}")


def with_floats(value: Any, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Any:
    """A decoded value, with each of its floats, but for keys, passed through `change` in a row."""
    if isinstance(value, dict):
        items = cast("dict[Any, Any]", value).items()
        return {key: with_floats(part, change) for key, part in items}
    if isinstance(value, list | tuple):
        parts = [with_floats(part, change) for part in cast("list[Any]", value)]
        return parts if isinstance(value, list) else tuple(parts)
    if not isinstance(value, float | complex | np.inexact | np.ndarray):
        return value
    array: NDArray[Any] = np.asarray(cast("Any", value))
    if array.dtype.kind not in "fc":
        return cast("Any", value)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    row: NDArray[Any] = array.reshape(1, -1).view(np.finfo(array.dtype).dtype)
    changed = change(row).view(array.dtype).reshape(array.shape)
    if isinstance(value, np.ndarray):
        return changed
    return changed[()] if isinstance(value, np.generic) else changed.item()
