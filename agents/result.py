"""What a call gives back: a value, and the roster that it belongs to."""

from typing import Any, NamedTuple

from ..network.protocol.budgets import message_bytes
from ..strategies.base import Ints
from .rounds.call import Call
from .rounds.neighbours import Communicator
from .rounds.outcome import Outcome


class Roster(NamedTuple):
    """The agents whose values make up a result. `names` is in index order."""

    digest: str
    names: tuple[str, ...]

    @staticmethod
    def of(communicator: Communicator) -> "Roster":
        return Roster(communicator.roster.digest, communicator.roster.names)


class Incoming(NamedTuple):
    """What a flat exchange brought, with an entry for each link."""

    rows: Ints
    """The reader's row of `x`."""
    senders: Ints
    """The sender's index."""
    values: Any
    """In the form of `x`, with a row for each link."""


class Result:
    """One call's value, and where it came from. It holds no array but `value`."""

    __slots__ = (
        "_communicator",
        "_inputs",
        "_packed",
        "_request",
        "_sent",
        "call",
        "rounds",
        "value",
    )

    def __init__(self, value: Any, call: Call, outcome: Outcome, packed: bool) -> None:
        self.value = value
        self.call = call.number
        """The swarm's count of calls, from 1. A newcomer's first is the swarm's next."""
        self.rounds, self._communicator = outcome.rounds, outcome.communicator
        self._request, self._packed = call.request, packed
        self._inputs = inputs = outcome.inputs
        if inputs is not None and inputs.rows is not None:
            self._inputs = inputs._replace(rows=None)
        self._sent = call.sent

    @property
    def roster(self) -> Roster:
        return Roster.of(self._communicator)

    @property
    def agents(self) -> int:
        return self._communicator.roster.size

    @property
    def index(self) -> int:
        """This agent's index in that roster."""
        return int(self._communicator.indices[0])

    @property
    def indices(self) -> list[int]:
        """With `count`: the index of the agent behind each row."""
        return self._communicator.indices.tolist()

    @property
    def messages_sent(self) -> int:
        """Data messages, in restarted rounds too."""
        return sum(int(each.load.messages.sum()) for each, _ in self._sent)

    @property
    def bytes_sent(self) -> int:
        """The size of those messages, with a header for each."""
        return sum(int(message_bytes(each.load, size).sum()) for each, size in self._sent)

    @property
    def weights(self) -> Any:
        """After a mix, the weight that was really used for each agent, by name.

        That of an input that never came has gone to the agent itself. After an exchange, the names
        are those that came, with the strategy's weights. With `count` there is a dict for each row.
        After any other call this is None.
        """
        if (inputs := self._inputs) is None:
            return None
        names, channel = self.roster.names, self._communicator.settings.strategy.channel
        is_mix, share = self._request == "mix", 1.0
        rows: dict[int, dict[str, float]] = {index: {} for index in self.indices}
        if is_mix and channel and channel.step and channel.step < 1:
            share, rows = channel.step, {index: {names[index]: 1 - channel.step} for index in rows}
        for entry, (reader, sender, weight) in enumerate(inputs.entries()):
            is_absent = inputs.absent is not None and inputs.absent[entry]
            if is_mix or not is_absent:
                name = names[reader if is_absent else sender]
                rows[reader][name] = rows[reader].get(name, 0.0) + share * weight
        return list(rows.values()) if self._packed else rows[self.index]

    def __repr__(self) -> str:
        return f"<Result of call {self.call} over {self.agents} agents: {self.value}>"
