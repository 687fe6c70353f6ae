"""Figures that rounding has left uncertain, cut to the digits that are right."""

from math import floor, log10
from typing import NamedTuple

_LARGEST_ERROR = 5e-7


def right_digits(value: float, error: float) -> float:
    """`value`, rounded to the last decimal place that an error of this size leaves alone."""
    if not error > 0:
        return value
    return round(value, floor(-log10(2 * error))) + 0.0  # adding zero turns −0.0 into 0.0


class Estimate(NamedTuple):
    """A figure of the order of 1, such as ρ, and how far it may be from the truth."""

    value: float
    error: float = 0.0

    @property
    def known(self) -> float | None:
        """The digits that are right, or None if those are fewer than six."""
        if not self.error <= _LARGEST_ERROR * max(1, abs(self.value)):
            return None
        return right_digits(self.value, self.error)

    def root(self, k: int) -> "Estimate":
        """The k-th root, which magnifies the error of a small value."""
        root = self.value ** (1 / k)
        low, high = max(0, self.value - self.error), self.value + self.error
        return Estimate(root, max(high ** (1 / k) - root, root - low ** (1 / k)))
