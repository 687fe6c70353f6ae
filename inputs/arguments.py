"""Checks of the plain numbers and lists that users pass."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, cast, overload

import numpy as np

from ..errors import InputError
from ..strategies.spec import StrategySpec
from ..wording import option_name


def check_keywords(function: str, given: Mapping[str, Any], options: type) -> None:
    """Raise TypeError, as Python would, for a keyword that the TypedDict `options` lacks."""
    known = options.__annotations__
    if unknown := sorted(given.keys() - known.keys()):
        close = get_close_matches(unknown[0], known, 1, 0.75)
        guess = f"; did you mean {close[0]!r}?" if close else ""
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown[0]!r}{guess}")


def take(given: dict[str, Any], options: type) -> dict[str, Any]:
    """Remove and return the keywords that a TypedDict lists."""
    return {name: given.pop(name) for name in options.__annotations__ if name in given}


@overload
def whole_number(keyword: str, value: int, least: int, most: int | None = None) -> int: ...
@overload
def whole_number(keyword: str, value: None, least: int, most: int | None = None) -> None: ...
def whole_number(keyword: str, value: object, least: int, most: int | None = None) -> int | None:
    """The value as an int within its bounds, or None for an option that was not given."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{option_name(keyword)} must be a whole number, not {value!r}")
    number = int(value)
    if number < least:
        raise InputError(f"{option_name(keyword)} must be at least {least}, not {number}")
    if most is not None and number > most:
        raise InputError(f"{option_name(keyword)} must be at most {most:,}, not {number:,}")
    return number


def check_seed(seed: int | None) -> int | None:
    return whole_number("seed", seed, 0, (1 << 63) - 1)


def check_gamma(gamma: object) -> float:
    if not (isinstance(gamma, Real) and 0 <= float(gamma) <= 1e100):
        raise InputError(
            f"{option_name('gamma')}, the price of moving, must be from 0 to 1e100, not {gamma!r}"
        )
    return float(gamma)


def check_tolerance(tolerance: object) -> float | None:
    if tolerance is None:
        return None
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(
            f"{option_name('tolerance')} is a fraction of the largest starting position, above "
            f"0 and below 1, not {tolerance!r}"
        )
    return float(tolerance)


def as_list(value: Any) -> list[Any]:
    """An argument that may be None, one value or several, as a list."""
    if isinstance(value, str | dict | StrategySpec) or not isinstance(value, Iterable):
        return [] if value is None else [value]
    return [v.item() if isinstance(v, np.generic) else v for v in cast("Iterable[Any]", value)]  # pyright: ignore[reportUnknownMemberType]
