"""MATLAB's MAT files up to version 7, read by SciPy."""

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np
import scipy.io

from ...errors import InputError
from . import size_limits as limits
from .variables import Variables

# Codes from the MAT-file format: the types of data elements, and the classes of arrays.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _PLAIN_CLASSES, _COMPLEX_FLAG = 5, range(4, 16), 0x800


def read_mat(data: bytes) -> Variables:
    """A struct's fields are called `struct.field`. An N×N×T array comes back as T×N×N."""
    matlab: Any = scipy.io
    variables: Variables = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if order := {b"\0\x01IM": "<", b"\x01\0MI": ">"}.get(data[124:128]):
                _check_elements(memoryview(data)[128:], order)
            for name, value in matlab.loadmat(io.BytesIO(data)).items():
                if not name.startswith("__"):
                    _add(variables, name, value)
    except InputError:
        raise
    except Exception as error:  # SciPy passes on whatever its parsers raise.
        raise InputError(f"the MAT file is damaged ({error!s:.80}); save it again") from None
    return variables


def _check_elements(data: memoryview, order: str) -> list[int]:
    """Walk the tagged elements, and return their types.

    SciPy's compiled reader crashes the process if it finds another type where it expects numbers.
    """
    types: list[int] = []
    start = 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # A small element has its size and its data inside the tag.
            kind, size = kind & 0xFFFF, 0
        body = data[start + 8 : start + 8 + size]
        if kind == _COMPRESSED:
            # The tag inside gives the unpacked size, and only that much is unpacked.
            (_, size_inside) = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
            limits.check_bytes(size_inside, limits.MAT_BYTES, "an unpacked variable")
            unpacked = zlib.decompressobj().decompress(body, 8 + size_inside)
            _check_elements(memoryview(unpacked), order)
        elif kind == _MATRIX and size:
            parts = _check_elements(body, order)
            (flags,) = struct.unpack_from(f"{order}I", body, 8)
            # Flags, shape, name and values; a sparse matrix has two lists of indices too.
            count = 6 if flags & 0xFF == _SPARSE else 4
            if flags & _COMPLEX_FLAG:
                count += 1
            is_whole = len(parts) >= count and _PLAIN_TYPES.issuperset(parts)
            if flags & 0xFF in _PLAIN_CLASSES and not is_whole:
                raise ValueError("an array lacks its values")
        elif kind != _MATRIX and kind not in _PLAIN_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        types.append(kind)
        start += 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
    return types


def _add(variables: Variables, name: str, value: Any) -> None:
    kind = type(value).__name__
    if kind == "MatlabOpaque":
        variables[name] = "a MATLAB object, such as a graph or a table (see adjacency, table2array)"
    elif kind == "ndarray" and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add(variables, f"{name}.{field}", value[field].item())
    else:
        variables[name] = _array(value)


def _array(value: Any) -> Any:
    if not hasattr(value, "dtype") or 0 in value.shape:
        return "empty"
    if value.dtype.kind == "O":
        items = [_array(item) for item in value.ravel(order="F")]
        shapes = {getattr(item, "shape", ()) for item in items}
        if len(shapes) > 1 or len(shapes.pop()) != 2:
            return "a cell array, but not of matrices of one size"
        limits.check_count(8 * len(items) * math.prod(items[0].shape), limits.NPY_BYTES, "bytes")
        return np.array([item.toarray() if hasattr(item, "toarray") else item for item in items])
    if value.dtype.kind not in "biuf":
        return {"c": "complex", "U": "text"}.get(value.dtype.kind, "no array of numbers")
    if hasattr(value, "check_format"):
        value.check_format()  # An index out of range would crash SciPy's compiled code.
    return np.moveaxis(value, 2, 0) if value.ndim == 3 else value
