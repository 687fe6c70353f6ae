"""The options for limits and recovery, which several commands share."""

from collections.abc import Mapping
from typing import Annotated, Any, cast

from ..agents.settings import AgentSettings
from ..network.limits import LimitOptions, Limits
from .options import Group, setting

LIMITS: Group = {
    "max_rounds": Annotated[int | None, setting(Limits, "max_rounds", panel="Limits")],
    "max_messages": Annotated[int | None, setting(Limits, "max_messages", panel="Limits")],
    "max_bytes": Annotated[int | None, setting(Limits, "max_bytes", panel="Limits")],
    "max_degree": Annotated[int | None, setting(Limits, "max_degree", panel="Limits")],
    "max_traffic": Annotated[int | None, setting(Limits, "max_traffic", panel="Limits")],
}

Tolerance = Annotated[float | None, setting(AgentSettings, "tolerance")]
Pace = Annotated[float | None, setting(AgentSettings, "pace", metavar="SECONDS")]
RECOVERY: Group = {
    "min_agents": Annotated[int | None, setting(AgentSettings, "min_agents", panel="Faults")],
    "patience": Annotated[
        float | None, setting(AgentSettings, "patience", panel="Faults", metavar="SECONDS")
    ],
}


def limit_arguments(given: Mapping[str, Any]) -> LimitOptions:
    """The fields of `Limits`, from the options LIMITS."""
    return cast(LimitOptions, {name: given[name] for name in Limits.model_fields})
