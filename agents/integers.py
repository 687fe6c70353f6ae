"""64-bit integers in `min`, `max` and `exchange`, which must not round them.

A float64 holds every integer only up to 2⁵³. A larger one travels as the nearest float and a
*residual*, the small integer that this float lacks. Other numbers have the residual 0, so one agent
may pass an integer where another passes a float or an infinity.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..strategies.base import Floats

LARGEST_EXACT = 2**53
_HALF = 32
"""The bits in half of an integer. A float holds either half exactly."""


def largest_of(integers: NDArray[Any]) -> int:
    return max(int(integers.max(initial=0)), -int(integers.min(initial=0)))


def residuals_of(integers: NDArray[Any]) -> Floats:
    """For int64 or uint64, or for an array of Python's integers."""
    upper = (integers >> _HALF) * 2.0**_HALF
    lower = (integers & (2**_HALF - 1)) * 1.0
    nearest = upper + lower
    return np.asarray(upper - nearest + lower, float)


def exact_numbers(nearest: Floats, residuals: Floats | None, like: np.dtype[Any]) -> NDArray[Any]:
    """The numbers as 64-bit integers if they all fit one such type, preferably that of `like`.

    Otherwise they are floats or, where that would round some, Python's own numbers.
    """
    shape, nearest = nearest.shape, nearest.ravel()
    residuals = np.zeros_like(nearest) if residuals is None else residuals.ravel()
    if dtype := _integer_type(nearest, residuals, like):
        upper = np.floor(nearest / 2.0**_HALF)
        lower = nearest - upper * 2.0**_HALF + residuals
        # Overflow wraps around, which gives the right bits for uint64 too.
        integers = (upper.astype(np.int64) << _HALF) + lower.astype(np.int64)
        return integers.view(dtype).reshape(shape)
    if not residuals.any():
        return nearest.reshape(shape)
    numbers = nearest.astype(object)
    for at in np.flatnonzero(residuals):
        numbers[at] = int(nearest[at]) + int(residuals[at])
    return numbers.reshape(shape)


def _integer_type(
    nearest: Floats, residuals: Floats, like: np.dtype[Any]
) -> type[np.integer[Any]] | None:
    if not np.isfinite(nearest).all() or (nearest != np.floor(nearest)).any():
        return None
    pairs = nearest + 1j * residuals
    low, high = (int(z.real) + int(z.imag) for z in (pairs.min(initial=0), pairs.max(initial=0)))
    types = (np.uint64, np.int64) if like == np.uint64 else (np.int64, np.uint64)
    return next((t for t in types if np.iinfo(t).min <= low and high <= np.iinfo(t).max), None)
