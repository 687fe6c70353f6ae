"""What a check can find."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..measurements import Measurements

MOST_FINDINGS = 10
"""The verdict keeps this many problems of each check, and as many notes."""


class Problem(NamedTuple):
    """A reason why the run is not confirmed."""

    text: str
    status: int | None = 1
    """The exit status that it calls for. None leaves that to any other problems."""


class Note(NamedTuple):
    """Something that could not be checked, or that is odd but not wrong."""

    text: str


Findings = Iterator[Problem | Note]
Check = Callable[[Measurements], Findings]
