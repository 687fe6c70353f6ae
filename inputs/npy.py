"""NumPy's own format, with the header checked before any memory is taken and nothing unpickled."""

import math
import warnings
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ..errors import InputError
from . import limits


def read_array(file: IO[bytes]) -> NDArray[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if npy_format.read_magic(file) == (1, 0):
                shape, fortran, dtype = npy_format.read_array_header_1_0(file)
            else:
                shape, fortran, dtype = npy_format.read_array_header_2_0(file)
    except Exception:  # The header is a Python literal, and its parser can raise anything.
        raise InputError("its NPY header is damaged; save the array again") from None
    if dtype.hasobject:
        raise InputError(
            "it holds pickled Python objects, which are never loaded; "
            "save numpy.asarray(data, float) instead"
        )
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}; save an array of real numbers")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"its array has the shape {shape}; save one with rows and columns")
    count = math.prod(shape)
    limits.check_count(count * dtype.itemsize, limits.NPY_BYTES, "bytes")
    data = bytearray()
    while chunk := file.read(min(count * dtype.itemsize - len(data), 16 * limits.MIB)):
        data += chunk
    if len(data) < count * dtype.itemsize:
        raise InputError(f"it is cut short of the {count:,} values that it declares; save it again")
    if file.read(1):
        raise InputError("more data follows its array; save one array to a file")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
