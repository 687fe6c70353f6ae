"""Limits on what an agent may send, and how far a strategy can go inside them."""

from typing import Annotated, Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ...settings import AGENT_ENGINES, ENGINES, Option, Settings
from ...strategies.base import Ints, Load, Strategy
from ...wording import counted, option_name
from .wire import DATA_HEADER_SIZE

LimitName = Literal["max_rounds", "max_messages", "max_bytes", "max_degree", "max_traffic"]
OPEN_ENDED_ROUNDS = 200
"""How long a strategy runs when neither it nor --max-rounds says."""
_MOST = 2**64 - 1
"""The largest integer that MessagePack, and so a record or a frame, can hold."""
_UNITS = {
    "max_rounds": "round",
    "max_messages": "message",
    "max_bytes": "byte",
    "max_degree": "agent",
    "max_traffic": "message",
}
_LIMIT = Option("Limits", engines=ENGINES, shared=True)
_TRAFFIC_LIMIT = Option("Limits", engines=AGENT_ENGINES, shared=True)


class LimitOptions(TypedDict):
    """The fields of `Limits`, for functions that take them as keywords."""

    max_rounds: NotRequired[int | None]
    max_messages: NotRequired[int | None]
    max_bytes: NotRequired[int | None]
    max_degree: NotRequired[int | None]
    max_traffic: NotRequired[int | None]


class Limits(Settings):
    """The most that one agent may use for one average."""

    max_rounds: Annotated[int | None, _LIMIT] = Field(
        default=None, ge=0, le=_MOST, description="Stop after this many rounds."
    )
    max_messages: Annotated[int | None, _LIMIT] = Field(
        default=None,
        ge=0,
        le=_MOST,
        description="Data messages that one agent may send for one average. Rounds restarted "
        "after a fault count; repeats of lost messages do not.",
    )
    max_bytes: Annotated[int | None, _LIMIT] = Field(
        default=None,
        ge=0,
        le=_MOST,
        description="Bytes of data messages, headers included, that one agent may send for one "
        "average.",
    )
    max_degree: Annotated[int | None, _LIMIT] = Field(
        default=None,
        ge=1,
        le=_MOST,
        description="How many agents one may read from in a round, itself included.",
    )
    max_traffic: Annotated[int | None, _TRAFFIC_LIMIT] = Field(
        default=None,
        ge=5,
        le=_MOST,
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


class LimitExceeded(BaseModel):
    """An agent stopped before the round that would have exceeded a limit."""

    model_config = ConfigDict(frozen=True)

    limit: LimitName
    allowed: int
    needed: int | None = None
    agent: int | None = None
    """Its index; None if the limit stopped every agent, or if the swarm had not formed."""
    name: str | None = Field(default=None, max_length=300)
    """What it is called. An agent says so only if it has no index yet, and a verdict always."""
    round: int | None = None
    """Counted from 1; None before the rounds begin."""

    @property
    def can_be_planned(self) -> bool:
        """Control messages depend on timing, so `plan` knows nothing of max_traffic."""
        return self.limit != "max_traffic"

    @property
    def who(self) -> str:
        if self.limit == "max_rounds":
            return "the strategy"
        if self.agent is not None:
            return f"agent {self.name or self.agent}"
        return "an agent" if self.name is None else f"the agent named {self.name}"

    def __str__(self) -> str:
        when = "the first round" if self.round is None else f"round {self.round}"
        unit = _UNITS[self.limit]
        need = f"more {unit}s" if self.needed is None else counted(self.needed, unit)
        if self.limit == "max_degree":
            need = f"to read from {need}"
        return (
            f"stopped before {when}: {self.who} needs {need}, and {option_name(self.limit)} is "
            f"{self.allowed:,}"
        )


class RoundBudget(NamedTuple):
    """How many rounds a call will take, and the limit that cuts it short, if one does."""

    rounds: int
    breach: LimitExceeded | None
    is_exact: bool
    """Whether the strategy guarantees the average after that many."""


def message_bytes(load: Load, row_bytes: int, out: Ints | None = None) -> Ints:
    size = np.multiply(load.parts, row_bytes, out=out, dtype=np.int64)
    size += np.multiply(load.messages, DATA_HEADER_SIZE, dtype=np.int64)
    return size


def round_budget(
    strategy: Strategy,
    limits: Limits,
    tolerance: float | None,
    row_bytes: int,
    before: tuple[int, int] = (0, 0),
) -> RoundBudget:
    """How many rounds fit the limits, if each agent has sent `before` messages and bytes.

    Every agent knows the links of all the others, so all stop at the same round without a message
    about it, and none is left waiting for a neighbour that may not send.
    """
    needed = strategy.rounds(tolerance or strategy.default_tolerance)
    allowed, breach = limits.max_rounds, None
    if needed is None:
        rounds = OPEN_ENDED_ROUNDS if allowed is None else allowed
    elif allowed is not None and allowed < needed:
        rounds = allowed
        breach = LimitExceeded(
            limit="max_rounds", allowed=allowed, needed=needed, round=allowed + 1
        )
    else:
        rounds = needed
    if earlier := _first_breach(strategy, limits, rounds, row_bytes, before):
        rounds, breach = (earlier.round or 1) - 1, earlier
    is_exact = needed is not None and breach is None and strategy.guarantees_mean
    return RoundBudget(rounds, breach, is_exact)


def _first_breach(
    strategy: Strategy, limits: Limits, rounds: int, row_bytes: int, before: tuple[int, int]
) -> LimitExceeded | None:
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
        size = before[1] + message_bytes(spent, row_bytes)
        if over := limits.overdrawn(before[0] + spent.messages, size):
            return breach_of(limits, over[0], over[1], t, over[2])
    return None


def breach_of(limits: Limits, name: LimitName, agent: int, t: int, needed: int) -> LimitExceeded:
    allowed: int = getattr(limits, name)
    return LimitExceeded(limit=name, allowed=allowed, needed=needed, agent=agent, round=t + 1)
