"""How a call ended."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from numpy import bool_
from numpy.typing import NDArray

from ...network.protocol.messages import Failure
from ...strategies.base import Floats
from ...strategies.coo import CooMatrix
from .neighbours import Communicator


class StepInputs(NamedTuple):
    """What went into a neighbour step."""

    step: int
    """How many steps came before it under this roster."""
    weights: CooMatrix
    """The strategy's, for this node's agents."""
    absent: NDArray[bool_] | None
    """For each weight, whether its input was lost or never came. None if all came."""
    rows: Floats | None
    """For an exchange: the input for each weight."""

    def entries(self) -> Iterator[tuple[int, int, float]]:
        """Each weight's reader, sender and value."""
        columns = self.weights.rows, self.weights.columns, self.weights.values
        return zip(*(column.tolist() for column in columns), strict=True)


@dataclass(slots=True)
class Outcome:
    """How a call ended on this node."""

    communicator: Communicator
    """For the roster that the result belongs to."""
    values: Floats
    rounds: int
    failure: Failure | None
    is_exact: bool
    """Whether the strategy guarantees that `values` hold the result."""
    adopted: bool = False
    """Whether it came from a member that finished first."""
    inputs: StepInputs | None = None
    is_confirmed: bool = False
    """Whether every member is known to have the result, so that the node need not keep it."""
