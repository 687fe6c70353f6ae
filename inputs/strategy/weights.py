"""The keywords `weights` and `radius`."""

from numbers import Real
from typing import Any, cast

from ...errors import InputError
from ...strategies.graph_weights import DEFAULT_WEIGHTS, WEIGHT_RULES
from ...strategies.radius import FARTHEST
from ...wording import option_name


def choose_weights(weights: object) -> str:
    """A key of WEIGHT_RULES. Case does not matter, and best_constant is best-constant."""
    if weights is None:
        return DEFAULT_WEIGHTS
    if isinstance(weights, str):
        if (name := "-".join(weights.lower().replace("_", " ").split())) in WEIGHT_RULES:
            return name
    raise InputError(
        f"{option_name('weights')} takes one of {', '.join(WEIGHT_RULES)}, not {weights!r:.60}; "
        f"give numbers of your own with {option_name('matrix')}"
    )


def weighting_field(name: str) -> dict[str, Any]:
    """Leaving out the default and giving it make equal specs."""
    return {"weighting": None if name == DEFAULT_WEIGHTS else name}


def radius_fields(radius: Any, weights: object) -> dict[str, Any]:
    if radius is None:
        raise InputError(f"strategy radius needs {option_name('radius')}")
    is_number = not isinstance(radius, bool) and isinstance(radius, Real)
    if not (is_number and 1 / FARTHEST <= cast("float", radius) <= FARTHEST):
        raise InputError(
            f"{option_name('radius')} must be a distance above 0, from {1 / FARTHEST:g} to "
            f"{FARTHEST:g}, not {radius!r:.60}"
        )
    return {"radius": float(radius)} | weighting_field(choose_weights(weights))
