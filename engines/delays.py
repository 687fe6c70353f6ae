"""The option `delay`: one number, or a matrix with a row for each receiver."""

from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError
from ..strategies.coo import Doubles
from ..wording import option_name

LONGEST = 1e6


def is_one_number(given: object) -> bool:
    """Text that is no number is the name of a file."""
    if isinstance(given, str):
        try:
            float(given)
        except ValueError:
            return False
        return True
    return given is None or isinstance(given, Number) or getattr(given, "shape", None) == ()


def link_delays(given: Any, labels: Sequence[str] | None) -> Doubles:
    """A labelled matrix is put in the order of the agents' `labels`."""
    from ..inputs.graphs.arguments import matrix_entries
    from ..inputs.graphs.pairing import for_agents

    source = for_agents(given, labels) if labels else given
    delays = matrix_entries(source, "matrix of delays", may_be_zero=True).dense()
    if (is_wrong := (delays < 0) | (delays > LONGEST)).any():
        receiver, sender = np.argwhere(is_wrong)[0].tolist()
        raise InputError(
            f"{option_name('delay')} must be from 0 to {LONGEST:,.0f} seconds, but that from "
            f"{sender} to {receiver} is {delays[receiver, sender]:g}"
        )
    return delays
