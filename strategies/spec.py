"""A strategy as plain data, which can be stored, compared and rebuilt for another N."""

from functools import lru_cache

from pydantic import BaseModel, ConfigDict

from ..errors import InputError
from .base import Strategy
from .windows import DeBruijn, Exponential


class StrategySpec(BaseModel):
    """Everything that defines a strategy, except the number of agents."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = "debruijn"
    degree: int | None = None

    @property
    def is_custom(self) -> bool:
        return ":" in self.name

    @property
    def can_build(self) -> bool:
        """False for a user's class that is known by name only, as it is in a record."""
        return not self.is_custom

    @property
    def agents(self) -> int | None:
        """The only number of agents that this strategy runs on, if it fixes one."""
        return None

    def build(self, agents: int) -> Strategy:
        """The strategy for this many agents. Raises InputError if there is none."""
        return _build(self, agents)


@lru_cache(maxsize=8)
def _build(spec: StrategySpec, agents: int) -> Strategy:
    degree = 3 if spec.degree is None else spec.degree
    if spec.name == "debruijn":
        return DeBruijn(agents, degree)
    if spec.name == "exponential":
        return Exponential(agents, degree)
    raise InputError(f"there is no strategy called {spec.name!r}")
