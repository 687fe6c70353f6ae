"""What a call gives back: a value, and the roster that it belongs to."""

from typing import Any, NamedTuple

from .call import Call, Outcome
from .seat import Seat


class Roster(NamedTuple):
    """The agents whose values make up a result. `names` is in index order."""

    digest: str
    names: tuple[str, ...]

    @staticmethod
    def of(seat: Seat) -> "Roster":
        return Roster(seat.roster.digest, seat.roster.names)


class Result:
    """One call's value, and where it came from. It holds no array but `value`."""

    __slots__ = ("_seat", "_sent", "call", "rounds", "value")

    def __init__(self, value: Any, call: Call, outcome: Outcome) -> None:
        self.value = value
        self.call = call.number
        """The swarm's count of calls, from 1. A newcomer's first is the swarm's next."""
        self.rounds, self._seat = outcome.rounds, outcome.seat
        self._sent = [attempt.sent for attempt in call.attempts]

    @property
    def roster(self) -> Roster:
        return Roster.of(self._seat)

    @property
    def agents(self) -> int:
        return self._seat.roster.size

    @property
    def index(self) -> int:
        """This agent's index in that roster."""
        return int(self._seat.indices[0])

    @property
    def indices(self) -> list[int]:
        """With `count`: the index of the agent behind each row."""
        return self._seat.indices.tolist()

    @property
    def messages_sent(self) -> int:
        """Data messages, in restarted rounds too."""
        return sum(len(route.sent.senders) for sent in self._sent for route, _ in sent)

    def __repr__(self) -> str:
        return f"<Result of call {self.call} over {self.agents} agents: {self.value}>"
