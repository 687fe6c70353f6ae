"""An agent's settings. The descriptions also serve as `--help`."""

from functools import cached_property
from typing import Any

from pydantic import Field

from ..errors import InputError
from ..network.facts import Setup
from ..network.limits import Limits
from ..network.settings import NetworkSettings
from ..strategies.spec import StrategySpec
from ..wording import flag_of, named

MOST_AGENTS = 1_000_000


class AgentSettings(NetworkSettings):
    agents: int | None = Field(
        default=None,
        ge=1,
        le=MOST_AGENTS,
        description="How many agents to wait for. Without it, see --settle.",
    )
    strategy: StrategySpec = StrategySpec()
    limits: Limits = Limits()
    tolerance: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="The error allowed, as a fraction of the largest starting position (default "
        "1e-12, or 1e-9 for a strategy that converges only in the limit).",
    )
    settle: float | None = Field(
        default=None,
        ge=0,
        description="Start once no agent has come or gone for this many seconds (default 5). With "
        "--agents: how long to wait for a lost agent's replacement (default a third of --timeout).",
    )
    expect: int | None = Field(
        default=None,
        ge=1,
        description="The likely number of agents. With exactly this many, --settle is cut to 3 s.",
    )
    min_agents: int | None = Field(
        default=None,
        ge=1,
        description="Go on after a loss with at least this many agents, in place of a majority. "
        "Below a majority, both sides of a partition may finish.",
    )
    patience: float | None = Field(
        default=None,
        ge=0.1,
        description="Seconds of silence after which a process counts as lost: by default 10, more "
        "above 100 processes, and at most a third of --timeout. Shorter recovers sooner; longer "
        "forgives slow links.",
    )
    pace: float = Field(
        default=0.0, ge=0, description="Wait this many seconds before each round, to watch them."
    )
    dimension: int | None = None
    """Set for agents that take one average and leave; None for those that `join`."""

    def model_post_init(self, context: Any, /) -> None:
        super().model_post_init(context)
        if self.agents is not None:
            if self.expect is not None:
                raise InputError(
                    f"{named('expect')} is a guess for when {named('agents')} is not given: "
                    "drop one"
                )
            if (self.min_agents or 0) > self.agents:
                floor = named("min_agents", self.min_agents)
                raise InputError(f"{floor} is above {named('agents', self.agents)}")
            self.strategy.build(self.agents)
        for name in "settle", "patience", "pace":
            if (seconds := getattr(self, name) or 0) >= self.timeout:
                raise InputError(
                    f"{named(name)} must be below {named('timeout')} ({self.timeout:g} s), "
                    f"not {seconds:g}"
                )

    @property
    def one_shot(self) -> bool:
        return self.dimension is not None

    @cached_property
    def silence(self) -> float:
        return self.patience or min(10.0, self.timeout / 3)

    @cached_property
    def terms(self) -> dict[str, str]:
        """What two agents must have in common to share a roster."""
        terms: dict[str, object] = {
            "strategy": self.strategy.summary,
            "lifetime": "one average" if self.one_shot else "join()",
            "--tolerance": self.tolerance,
            "--min-agents": self.min_agents,
        }
        if self.one_shot:
            terms |= {"dimension": self.dimension, "--agents": self.agents}
        terms |= {flag_of(name): value for name, value in self.limits}
        return {name: str(value) for name, value in terms.items() if value is not None}

    @property
    def setup(self) -> Setup:
        return Setup(
            swarm=self.swarm,
            strategy=self.strategy,
            limits=self.limits,
            tolerance=self.tolerance,
            agents=self.agents,
        )
