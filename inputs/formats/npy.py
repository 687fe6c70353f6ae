"""NPY and NPZ, read by NumPy and SciPy, with nothing unpickled."""

import io
import warnings
import zipfile
from typing import IO, Any, cast

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ...errors import InputError
from . import size_limits as limits
from .variables import Variables


class _Limited:
    """A stream that refuses to give more than the limit, however well it was packed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._given = file, 0

    def read(self, size: int) -> bytes:
        self._given += size
        limits.check_count(self._given, limits.NPY_BYTES, "bytes")
        return self._file.read(size)


def read_array(file: IO[bytes]) -> NDArray[Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = npy_format.read_array(cast("Any", _Limited(file)), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # The header is a Python literal, and its parser can raise anything.
        raise InputError(
            f"NumPy cannot load it ({error!s:.100}); save an array of numbers"
        ) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {array.dtype}; save an array of real numbers")
    if array.ndim not in (1, 2, 3) or not array.size:
        raise InputError(f"its array has the shape {array.shape}; save one with rows and columns")
    if file.read(1):
        raise InputError("more data follows its array; save one array to a file")
    return array


def read_npz(data: bytes) -> Variables:
    """The arrays of numpy.savez, or the one matrix of scipy.sparse.save_npz."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = {part.filename.removesuffix(".npy"): part for part in archive.infolist()}
            unpacked = sum(part.file_size for part in parts.values())
            limits.check_count(unpacked, limits.NPY_BYTES, "bytes")
            if {"format", "shape", "data"} <= parts.keys():
                return {"matrix": _sparse(data)}
            return {name: _member(archive.open(part)) for name, part in parts.items()}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and SciPy each have errors of their own.
        raise InputError(f"the NPZ file is damaged ({error!s:.80}); save it again") from None


def _member(file: IO[bytes]) -> Any:
    try:
        with file:
            return read_array(file)
    except InputError as error:
        return f"not usable ({str(error).partition(';')[0]})"


def _sparse(data: bytes) -> Any:
    import scipy.sparse

    sparse: Any = scipy.sparse
    matrix = sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # An index out of range would crash SciPy's compiled code.
    return matrix if matrix.dtype.kind in "biuf" else f"of the type {matrix.dtype}"
