"""Limits on what an agent may send, and how far a strategy can go inside them."""

from typing import Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ..strategies.base import Ints, Load, Strategy
from ..wording import named
from .settings import Settings
from .wire import DATA_HEADER_SIZE

LimitName = Literal["max_rounds", "max_messages", "max_bytes", "max_degree", "max_traffic"]
OPEN_ENDED_ROUNDS = 200
"""How long a strategy runs when neither it nor --max-rounds says."""


class LimitOptions(TypedDict):
    """The fields of `Limits`, for functions that take them as keywords."""

    max_rounds: NotRequired[int | None]
    max_messages: NotRequired[int | None]
    max_bytes: NotRequired[int | None]
    max_degree: NotRequired[int | None]
    max_traffic: NotRequired[int | None]


class Limits(Settings):
    """What one agent may spend on one average."""

    max_rounds: int | None = Field(default=None, ge=0, description="Stop after this many rounds.")
    max_messages: int | None = Field(
        default=None,
        ge=0,
        description="Data messages that one agent may send for one average. Rounds restarted "
        "after a fault count; repeats of lost messages do not.",
    )
    max_bytes: int | None = Field(
        default=None,
        ge=0,
        description="Bytes of data messages, headers included, that one agent may send for one "
        "average.",
    )
    max_degree: int | None = Field(
        default=None,
        ge=1,
        description="Agents that one may read from in a round, itself included: the paper's "
        "condition (D).",
    )
    max_traffic: int | None = Field(
        default=None,
        ge=5,
        description="Messages of every kind, control included, that one agent may send for one "
        "average. Four are kept back to tell the swarm and the coordinator.",
    )

    def overdrawn(self, messages: Ints, size: Ints) -> tuple[LimitName, int, int] | None:
        """The limit that these totals break, the first row that breaks it, and its total."""
        checks: list[tuple[LimitName, int | None, Ints]] = [
            ("max_messages", self.max_messages, messages),
            ("max_bytes", self.max_bytes, size),
        ]
        for name, allowed, totals in checks:
            if allowed is not None and (over := totals > allowed).any():
                row = int(over.argmax())
                return name, row, int(totals[row])
        return None


class Breach(BaseModel):
    """An agent met a limit, and did not take the round that would have broken it."""

    model_config = ConfigDict(frozen=True)

    limit: LimitName
    allowed: int
    needed: int | None = None
    agent: int | None = None
    """Its index; None if every agent met the limit, or if the swarm had not formed."""
    name: str | None = Field(default=None, max_length=300)
    """What it is called, for an agent that has no index yet."""
    round: int | None = None
    """Counted from 1; None before the rounds begin."""

    @property
    def can_be_planned(self) -> bool:
        """Control messages depend on timing, so `plan` knows nothing of max_traffic."""
        return self.limit != "max_traffic"

    def __str__(self) -> str:
        limit = named(self.limit, self.allowed)
        if self.limit == "max_rounds":
            return (
                f"every agent met {limit} in round {self.round}: the strategy needs {self.needed}"
            )
        nameless = "an agent" if self.name is None else f"the agent named {self.name}"
        who = nameless if self.agent is None else f"agent {self.agent}"
        when = "before the first round" if self.round is None else f"in round {self.round}"
        need = "" if self.needed is None else f", which would have taken it to {self.needed}"
        return f"{who} met {limit} {when}{need}"


class Horizon(NamedTuple):
    """The rounds that a call will take."""

    rounds: int
    breach: Breach | None
    assured: bool
    """Whether the strategy guarantees the average after that many."""


def message_bytes(load: Load, row_bytes: int) -> Ints:
    return (
        load.messages.astype(np.int64) * DATA_HEADER_SIZE + load.parts.astype(np.int64) * row_bytes
    )


def horizon(strategy: Strategy, limits: Limits, tolerance: float | None, row_bytes: int) -> Horizon:
    """How far a call can go with a fresh budget.

    Every agent knows the whole wiring, so all stop at the same round without a message about it,
    and none is left waiting for a neighbour that may not send.
    """
    needed = strategy.rounds(tolerance or strategy.default_tolerance)
    allowed, breach = limits.max_rounds, None
    if needed is None:
        rounds = OPEN_ENDED_ROUNDS if allowed is None else allowed
    elif allowed is not None and allowed < needed:
        rounds = allowed
        breach = Breach(limit="max_rounds", allowed=allowed, needed=needed, round=allowed + 1)
    else:
        rounds = needed
    if earlier := _first_breach(strategy, limits, rounds, row_bytes):
        rounds, breach = (earlier.round or 1) - 1, earlier
    return Horizon(rounds, breach, needed is not None and breach is None)


def _first_breach(strategy: Strategy, limits: Limits, rounds: int, row_bytes: int) -> Breach | None:
    if limits.max_degree is None and limits.max_messages is None and limits.max_bytes is None:
        return None
    spent = Load(*np.zeros((2, strategy.agents), np.int64))
    loads: dict[int, Load] = {}
    for t in range(rounds):
        phase = strategy.phase(t)
        if phase not in loads:
            loads = {phase: strategy.load(t)}
            if limits.max_degree is not None:
                degrees = strategy.in_degrees(t)
                if (most := int(degrees.max())) > limits.max_degree:
                    agent = int(degrees.argmax())
                    return breach_of(limits, "max_degree", agent, t, most)
        spent = Load(spent.messages + loads[phase].messages, spent.parts + loads[phase].parts)
        if over := limits.overdrawn(spent.messages, message_bytes(spent, row_bytes)):
            return breach_of(limits, over[0], over[1], t, over[2])
    return None


def breach_of(limits: Limits, name: LimitName, agent: int, t: int, needed: int) -> Breach:
    allowed: int = getattr(limits, name)
    return Breach(limit=name, allowed=allowed, needed=needed, agent=agent, round=t + 1)
