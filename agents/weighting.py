"""The weighted mean, which is the mean of w·x over the mean of w.

w travels as one more number, after the rest. Rows come in `parts`, one for each type of float.
"""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from ..errors import InputError
from ..strategies.base import Floats
from .layers import Layer


def weights_of(weight: Any, agents: int) -> Floats:
    """As a column."""
    try:
        layer = Layer(weight, ())
        if layer.is_complex:
            raise ValueError
        layer.copy_to(given := np.empty(layer.shape))
        weights = np.broadcast_to(given, agents)[:, None]
    except ValueError:
        raise InputError(f"a weight is one number for each agent, not {weight!r:.60}") from None
    if not (weights.min() >= 0 and isfinite(weights.max())):
        raise InputError(f"a weight must be finite and at least 0, not {weight!r:.60}")
    return weights


def _least_mean_weight(dtype: np.dtype[Any]) -> float:
    """No round number, as agents' means differ in their last bits, and all must decide alike."""
    return 1.2345 * float(np.finfo(dtype).tiny) ** 0.5


def multiply(parts: Sequence[Floats], weights: Floats) -> None:
    parts[-1][:, -1] = 1
    for part in parts:
        _check_underflow(part, weights)
        try:
            with np.errstate(over="raise", invalid="ignore", under="ignore"):
                part *= weights.astype(part.dtype)
        except FloatingPointError:
            raise InputError(
                f"the weight times these values overflows {part.dtype}: scale every weight down"
            ) from None


def _check_underflow(part: Floats, weights: Floats) -> None:
    """Refuse a product whose lost digits could show in the mean.

    Underflow changes w·x by up to eps·tiny, and so the result by that over the mean weight. This is
    at most tiny if w ≥ eps, and at most one rounding of x if x is above the least mean weight.
    """
    floats = np.finfo(part.dtype)
    for row in np.flatnonzero((weights > 0) & (weights < floats.eps)):
        sizes = np.abs(part[row])
        below = min(_least_mean_weight(part.dtype), float(floats.tiny) / float(weights[row, 0]))
        if ((sizes >= floats.tiny) & (sizes < below)).any():
            raise InputError(
                f"the weight times these values underflows {part.dtype}: scale every weight up"
            )


def divide(parts: Sequence[Floats], means: Sequence[Floats], narrowest: np.dtype[Any]) -> None:
    """Put the weighted means in `means`, from the means of w·x and w in `parts`."""
    weights = parts[-1][:, -1:]
    if not weights[0, 0] > _least_mean_weight(narrowest):
        raise InputError(
            f"every agent's weight is zero, or too small for {narrowest}, so there is no "
            "weighted mean"
        )
    for part, mean in zip(parts, means, strict=True):
        try:
            with np.errstate(over="raise", under="ignore"):
                np.divide(part, weights.astype(part.dtype), out=mean)
        except FloatingPointError:  # only rounding can take a mean past the largest float
            np.nan_to_num(mean, copy=False)
