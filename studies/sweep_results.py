"""What a sweep keeps of one run."""

from collections.abc import Mapping
from typing import Any

from ..strategies.channel import Channel

CHANNEL_COLUMNS = {name: name for name in Channel.model_fields} | {"rounds": "rounds_asked"}
"""The column of each option of the channel."""


class SweepResult(dict[str, Any]):
    """A row of the CSV file: what was asked, then what the run showed.

    It is a dict of its columns, as some are the user's own. Ours are attributes too. A program's
    run has no verdict, so it lacks the figures of consensus, and `rounds_spent` counts its calls.
    """

    agents: int
    strategy: str
    degree: int | None
    max_rounds: int | None
    max_messages: int | None
    max_bytes: int | None
    max_degree: int | None
    max_traffic: int | None
    loss: float | None
    seed: int
    engine: str
    status: int
    """What `deadbeat run` would exit with. With 2 nothing ran, and `problem` says why."""
    consensus: bool | None = False
    rounds: int | None = None
    """The first round from which all agents were within tolerance."""
    rounds_spent: int | None = None
    rounds_bound: int | None = None
    messages_per_agent: int | None = None
    """Data messages of the busiest agent."""
    messages_bound: int | None = None
    """ν⌈log_ν N⌉, the most that an agent sends under the paper's strategy."""
    total_messages: int | None = None
    total_bytes: int | None = None
    control_messages: int | None = None
    repeats: int | None = None
    max_error: float | None = None
    limit_met: str | None = None
    problem: str | None = None
    # Later columns stand last, so that a reader who counts columns is not misled.
    graph: str | None = None
    drop: float | None = None
    noise: float | None = None
    quantize: float | None = None
    lag: int | None = None
    step: float | None = None
    rounds_asked: int | None = None
    """The option `rounds`, as the column of that name is measured."""
    agreed: bool | None = False
    spread: float | None = None
    max_bias: float | None = None
    """The size of the verdict's bias, in the coordinate where it is largest."""
    weights: str | None = None
    program: str | None = None
    metric: float | None = None
    """Its last value, if the sweep has a metric."""
    diverged: bool = False
    over_budget: str | None = None
    """The names of the budgets that the run broke."""

    def __init__(
        self,
        varied: Mapping[str, Any],
        logged: Mapping[str, float | None],
        used: Mapping[str, int] | None = None,
        **measured: Any,
    ) -> None:
        vars(self).update(measured)
        self.varied = varied
        """The params that `vary` set and the budgets, by the titles of their columns."""
        self.logged = logged
        """Likewise the last mean of each number that the program logged."""
        self.used = {f"used_{name}": amount for name, amount in (used or {}).items()}
        """And how much of each budget the run used."""
        own = {name: getattr(self, name) for name in OWN_COLUMNS}
        super().__init__({**own, **varied, **self.used, **logged})

    @property
    def has_channel(self) -> bool:
        return any(getattr(self, name) is not None for name in CHANNEL_COLUMNS.values())

    def setting(self, name: str) -> Any:
        """The value of a list of the sweep, or of a varied param."""
        return self.varied[name] if name in self.varied else vars(self).get(name)

    def to_dict(self) -> dict[str, Any]:
        return dict(self)


OWN_COLUMNS = tuple(SweepResult.__annotations__)
