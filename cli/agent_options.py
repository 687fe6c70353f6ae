"""The options for limits and recovery, which several commands share."""

from collections.abc import Mapping
from typing import Annotated, Any, cast

from ..agents.settings import AgentSettings
from ..network.limits import LimitOptions, Limits
from .options import setting

MaxRounds = Annotated[int | None, setting(Limits, "max_rounds", panel="Limits")]
MaxMessages = Annotated[int | None, setting(Limits, "max_messages", panel="Limits")]
MaxBytes = Annotated[int | None, setting(Limits, "max_bytes", panel="Limits")]
MaxDegree = Annotated[int | None, setting(Limits, "max_degree", panel="Limits")]
MaxTraffic = Annotated[int | None, setting(Limits, "max_traffic", panel="Limits")]

Tolerance = Annotated[float | None, setting(AgentSettings, "tolerance")]
Pace = Annotated[float | None, setting(AgentSettings, "pace", metavar="SECONDS")]
MinAgents = Annotated[int | None, setting(AgentSettings, "min_agents", panel="Faults")]
Patience = Annotated[
    float | None, setting(AgentSettings, "patience", panel="Faults", metavar="SECONDS")
]


def limit_arguments(given: Mapping[str, Any]) -> LimitOptions:
    """The limits that a command takes, picked from its `locals()`."""
    return cast(LimitOptions, {name: given[name] for name in Limits.model_fields if name in given})
