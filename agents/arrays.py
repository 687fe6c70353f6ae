"""From what a caller passes to the rows that travel, and back."""

import zlib
from collections.abc import Mapping
from math import isfinite, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..network.wire import Request
from ..strategies.base import Floats
from .call import Call

Values = ArrayLike | Mapping[Any, ArrayLike]
_KEPT = (np.dtype("<f4"), np.dtype("<f8"))


class Parcel:
    """A private copy of an array, or of a dict of arrays laid end to end.

    The caller may change its own as soon as the call is made, or cancelled. With `count`, each
    array has a row for each of that many agents.
    """

    __slots__ = ("_lead", "_parts", "rows", "shape")

    def __init__(self, x: Values, count: int | None) -> None:
        self._lead: tuple[int, ...] = () if count is None else (count,)
        self._parts: dict[Any, tuple[int, tuple[int, ...], np.dtype[Any]]] | None = None
        if type(x) is not np.ndarray and isinstance(x, Mapping):
            self._take_dict(x)
        else:
            rows, self.shape = self._rows_of(x, "this")
            self.rows: Floats = rows.copy()

    def _rows_of(self, x: ArrayLike, name: str) -> tuple[Floats, tuple[int, ...]]:
        array, lead = _floats(x, name), self._lead
        if lead and array.shape[:1] != lead:
            raise InputError(
                f"with count={lead[0]}, pass one row for each agent: {name} has shape {array.shape}"
            )
        shape = array.shape[len(lead) :]
        return array.reshape(prod(lead), prod(shape)), shape

    def _take_dict(self, x: Mapping[Any, ArrayLike]) -> None:
        if not x:
            raise InputError("this dict is empty, so there is nothing to average")
        pieces = {key: self._rows_of(value, repr(key)) for key, value in x.items()}
        # Agents may have filled their dicts in different orders.
        keys = sorted(pieces, key=str)
        self.rows = np.concatenate([pieces[key][0] for key in keys], axis=1)
        self.shape = self.rows.shape[1:]
        ends = np.cumsum([0, *(pieces[key][0].shape[1] for key in keys)]).tolist()
        starts = dict(zip(keys, ends, strict=False))
        self._parts = {key: (starts[key], shape, a.dtype) for key, (a, shape) in pieces.items()}

    def call(self, operation: Request, weight: ArrayLike | None) -> Call:
        try:
            if weight is None:
                call = Call(self.rows, self.shape, operation)
            else:
                call = Call(_weighted(self.rows, weight), self.shape, "weighted")
        except InputError as error:
            raise self._not_finite() or error from None
        if self._parts is not None:
            call.outline = sorted((str(key), shape) for key, (_, shape, _) in self._parts.items())
            call.form ^= zlib.crc32(ascii(call.outline).encode()) << 32
        return call

    def _not_finite(self) -> InputError | None:
        whole = self.unpack(self.rows)
        arrays = {"x": whole} if self._parts is None else {f"x[{k!r}]": whole[k] for k in whole}
        for name, array in arrays.items():
            if not (finite := np.isfinite(array)).all():
                at = tuple(np.argwhere(~finite)[0].tolist())
                place = f"[{', '.join(map(str, at))}]" if at else ""
                return InputError(
                    f"{name}{place} is {array[at]}, so this call was not made: the other agents "
                    "wait for this one to make it with finite values, or to leave"
                )
        return None

    def unpack(self, rows: Floats) -> Any:
        """Rows like ours, in the caller's form. A number comes back as a number."""
        if self._parts is None:
            return rows.reshape(self._lead + self.shape)[()]
        lead = self._lead
        return {
            key: rows[:, at : at + prod(shape)].reshape(lead + shape).astype(kind, copy=False)[()]
            for key, (at, shape, kind) in self._parts.items()
        }


def _floats(x: ArrayLike, name: str) -> Floats:
    if type(x) is np.ndarray and x.dtype in _KEPT:
        return x
    try:
        array = np.asanyarray(x)
    except (ValueError, TypeError, RuntimeError) as error:
        is_ragged = isinstance(x, list | tuple) and isinstance(error, ValueError)
        cause = "for arrays of different shapes, pass a dict of them" if is_ragged else error
        raise InputError(f"{name} is no array of numbers: {cause}") from None
    if type(array) is not np.ndarray and np.ma.is_masked(array):
        raise InputError(f"{name} has masked values, which have no average: fill them first")
    if array.dtype.kind not in "biuf":
        raise InputError(f"only real numbers can be averaged, and {name} holds {array.dtype}")
    is_small_float = array.dtype.kind == "f" and array.itemsize <= 4
    return np.asarray(array, np.float32 if is_small_float else np.float64)


def _weighted(rows: Floats, weight: Any) -> Floats:
    """The weighted mean is the mean of w·x over the mean of w, so both travel together."""
    try:
        weights = np.broadcast_to(_floats(weight, "it"), len(rows))[:, None]
    except ValueError:
        raise InputError(f"a weight is one number for each agent, not {weight!r:.60}") from None
    if not (weights.min() >= 0 and isfinite(weights.max())):
        raise InputError(f"a weight must be finite and at least 0, not {weight!r:.60}")
    both = np.empty((len(rows), rows.shape[1] + 1), rows.dtype)
    try:
        with np.errstate(over="raise", invalid="ignore", under="ignore"):
            both[:, -1:] = weights
            np.multiply(rows, both[:, -1:].copy(), out=both[:, :-1])
    except FloatingPointError:
        raise InputError(
            f"the weight times these values overflows {rows.dtype}: scale every weight down"
        ) from None
    return both


def finished(call: Call, rows: Floats) -> Floats:
    """The caller's own copy of what the rounds gave. The record may still want the original."""
    if call.request == "weighted":
        # Any lower, and w·x may have lost its digits to underflow.
        if not rows[0, -1] > np.finfo(rows.dtype).tiny ** 0.5:
            raise InputError(
                f"every agent's weight is zero, or too small for {rows.dtype}, so there is no "
                "weighted mean"
            )
        return rows[:, :-1] / rows[:, -1:]
    if call.request == "sum" and not np.isfinite(rows).all():
        raise InputError(f"the sum overflows {rows.dtype}: scale the values down")
    return rows.copy()
