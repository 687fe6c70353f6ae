"""Lines that a node has for its user."""

from typing import NamedTuple


class StillForming(NamedTuple):
    """How many agents have found each other so far."""

    text: str


class Warned(NamedTuple):
    """Something has happened that the user may not have meant."""

    text: str


Notice = StillForming | Warned
