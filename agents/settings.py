"""An agent's settings.

A field marked `Option` is a keyword of `join` and an option of `deadbeat agent`, with its
description as the help. For type checkers, give it a line in options.py too.
"""

from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from ..errors import InputError
from ..network.protocol.budgets import Limits
from ..network.protocol.events import Setup
from ..network.protocol.wire import LARGE_FRAME
from ..network.settings import NetworkSettings
from ..settings import AGENT_ENGINES, ENGINES, Option
from ..strategies.spec import StrategySpec
from ..wording import flag_of, option_name

MOST_AGENTS = 1_000_000
_SCATTER, _OWN_RULE = "scatter (as no strategy or limit is named)", "the strategy's own rule"


class AgentSettings(NetworkSettings):
    """Everything that one process of a swarm is told, apart from its agents' names and values."""

    agents: Annotated[int | None, Option()] = Field(
        default=None,
        ge=1,
        le=MOST_AGENTS,
        description="How many agents to wait for. A swarm that has them all takes in only "
        "newcomers with --no-create. Without it, see --settle.",
    )
    strategy: StrategySpec = StrategySpec()
    limits: Limits = Limits()
    tolerance: Annotated[float | None, Option(engines=ENGINES, shared=True)] = Field(
        default=None,
        gt=0,
        lt=1,
        description="The error allowed, as a fraction of the largest starting position (default "
        "1e-12, or 1e-9 for a strategy that converges only in the limit).",
    )
    settle: Annotated[float | None, Option(metavar="SECONDS")] = Field(
        default=None,
        ge=0,
        description="Start once no agent has come or gone for this many seconds (default 5). With "
        "--agents: how long to wait for a lost agent's replacement (default a third of --timeout).",
    )
    expect: Annotated[int | None, Option()] = Field(
        default=None,
        ge=1,
        description="The likely number of agents. With exactly this many, --settle is cut to 3 s.",
    )
    create: Annotated[bool, Option()] = Field(
        default=True,
        description="Found the swarm if none is running. With --no-create, only join one that "
        "another agent founds, even if it has all its --agents, or time out.",
    )
    min_agents: Annotated[int | None, Option("Faults", engines=AGENT_ENGINES, shared=True)] = Field(
        default=None,
        ge=1,
        description="Go on after a loss with at least this many agents, in place of a majority. "
        "Below a majority, both sides of a partition may finish.",
    )
    patience: Annotated[float | None, Option("Faults", "SECONDS", engines=AGENT_ENGINES)] = Field(
        default=None,
        ge=0.1,
        description="Seconds of silence after which a process counts as lost: by default 10, more "
        "above 100 processes, and at most a third of --timeout. Shorter recovers sooner; longer "
        "forgives slow links.",
    )
    pace: Annotated[float, Option(metavar="SECONDS", engines=AGENT_ENGINES)] = Field(
        default=0.0, ge=0, description="Wait this many seconds before each round, to watch them."
    )
    largest_whole: int = Field(default=LARGE_FRAME, ge=32)
    """A message of more bytes goes in pieces. Stress tests lower it."""
    spare_places: int = 0
    """Places beyond `agents`. Stress tests add some, for newcomers that could found a swarm."""
    expects_coordinator: bool = True
    """Whether one may come, for which the latest calls are worth keeping. Not in a trial."""
    confirm_from: int = 8 << 20
    """Bytes from which scatter and gather confirms a result, to save copying it. Tests lower it."""
    scatter_from: int | None = None
    """An array of this many bytes goes by scatter and gather, in place of the strategy's rule."""
    dimension: int | None = None
    """Set for agents that take one average and leave; None for those that `join`."""

    def model_post_init(self, context: Any, /) -> None:
        super().model_post_init(context)
        if self.agents is not None:
            if self.expect is not None:
                raise InputError(
                    f"{option_name('expect')} is a guess for when {option_name('agents')} is "
                    "not given: drop one"
                )
            if (self.min_agents or 0) > self.agents:
                floor = option_name("min_agents", self.min_agents)
                raise InputError(f"{floor} is above {option_name('agents', self.agents)}")
            self.strategy.build(self.agents)
        for name in "settle", "patience", "pace":
            if (seconds := getattr(self, name) or 0) >= self.timeout:
                raise InputError(
                    f"{option_name(name)} must be below {option_name('timeout')} "
                    f"({self.timeout:g} s), not {seconds:g}"
                )

    @property
    def takes_one_average(self) -> bool:
        """Whether these agents leave after their first call, as those of `deadbeat agent` do."""
        return self.dimension is not None

    @property
    def admits_newcomers(self) -> bool:
        """Whether a swarm of these agents takes in others once it has formed."""
        return not self.takes_one_average

    @property
    def leaves_together(self) -> bool:
        """Whether a member that has finished stays in the roster until all have."""
        return self.takes_one_average

    @property
    def averaging(self) -> StrategySpec:
        """The strategy of swarm-wide calls. In a program, a channel acts only on steps."""
        return self.strategy if self.takes_one_average else self.strategy.perfect

    @cached_property
    def effective_patience(self) -> float:
        """`patience`, or its default for a small swarm."""
        return self.patience or min(10.0, self.timeout / 3)

    @cached_property
    def shared(self) -> dict[str, str]:
        """The settings that two agents must have in common to share a roster, as text."""
        shared: dict[str, object] = {
            "strategy": self.strategy.summary,
            "lifetime": "one average" if self.takes_one_average else "join()",
            "dimension": self.dimension,
        }
        options = self.shared_values()
        options["seed"] = self.strategy.seed or None  # a rule may draw its wiring from it
        if not self.takes_one_average:
            shared["the method for large arrays"] = _SCATTER if self.scatter_from else _OWN_RULE
        if not self.admits_newcomers:  # otherwise the swarm may grow past this number
            options["agents"] = self.agents
        options |= self.limits.shared_values()
        shared |= {flag_of(name): value for name, value in options.items()}
        return {name: str(value) for name, value in shared.items() if value is not None}

    @property
    def setup(self) -> Setup:
        return Setup(
            swarm=self.swarm,
            strategy=self.strategy,
            limits=self.limits,
            tolerance=self.tolerance,
            agents=self.agents,
        )
