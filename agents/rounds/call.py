"""One call on one node, from its arguments to its outcome."""

from collections.abc import Sequence

import numpy as np

from ...network.protocol.ledger import RoundTally
from ...network.protocol.wire import Request
from ...strategies.base import Floats, Ints
from .arguments import CallArguments
from .base import BaseAttempt
from .outcome import Outcome

Sent = Sequence[RoundTally]
"""What a node's agents sent in each round of a call."""


class Call(CallArguments):
    """A request for a mean, sum, min, max or neighbour step, and what has become of it."""

    __slots__ = ("attempts", "due", "is_unrecorded", "number", "outcome", "sent")

    def __init__(
        self,
        values: Floats,
        shape: tuple[int, ...],
        request: Request = "mean",
        scatters: bool = False,
        wide: int = 0,
    ) -> None:
        super().__init__(values, shape, request, scatters, wide)
        self.is_unrecorded = False
        """Set once it is known that no coordinator will get its values."""
        self.due: int | None = None
        """The number that its caller counts on. None if it was made before any roster."""
        self.number = 0
        """The swarm's count of calls, from 1. It is set when the call starts."""
        self.attempts: list[BaseAttempt] = []
        """One for each roster under which the call ran."""
        self.outcome: Outcome | None = None
        self.sent: Sent = ()
        """Set with the outcome. It includes the rounds of attempts that were restarted."""

    @staticmethod
    def refused(agents: int, request: Request, reason: str) -> "Call":
        """Takes the place of a call whose input cannot be used, and fails for its readers."""
        call = Call(np.empty((agents, 0)), (0,), request)
        call.refuse_above(0, reason)
        return call

    @staticmethod
    def silent(agents: int, stream: str, latest: CallArguments | None) -> "Call":
        """An exchange in which they say nothing. `latest` is their last on the same stream."""
        call = Call(np.empty((agents, 0)), (0,), "exchange")
        if stream:
            call.name_stream(stream)
        call.take_form(latest or call)
        return call

    def messages_sent(self) -> Ints:
        """Each agent's data messages, in all attempts."""
        total = np.zeros(len(self.values), np.int64)
        for each, _ in self.sent:
            total += each.load.messages
        return total
