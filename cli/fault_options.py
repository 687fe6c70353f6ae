"""The options that stage faults in `run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, cast

from ..engines.scenario import Scenario, ScenarioOptions
from .options import Group, option, setting

_VIRTUAL = "Faults on the virtual engine"

FAULTS: Group = {
    "crashes": Annotated[
        list[str] | None,
        option(
            "--crash",
            "Kill an agent just before it sends a round, as in 5@2, and watch the rest recover. "
            "Can be repeated.",
            panel="Faults",
            also="--kill",
            metavar="AGENT@ROUND",
        ),
    ],
    "pauses": Annotated[
        list[str] | None,
        option(
            "--pause",
            "Stop an agent for a while, as in 5@2+15.",
            panel=_VIRTUAL,
            metavar="AGENT@ROUND+SECONDS",
        ),
    ],
    "partitions": Annotated[
        list[str] | None,
        option(
            "--partition",
            "Cut agents off, as in 0,1,2@2. Add +SECONDS to heal it, and :in or :out for one way.",
            panel=_VIRTUAL,
            metavar="AGENTS@ROUND",
        ),
    ],
    "delay": Annotated[float | None, setting(Scenario, "delay", panel=_VIRTUAL, metavar="SECONDS")],
    "jitter": Annotated[
        float | None, setting(Scenario, "jitter", panel=_VIRTUAL, metavar="SECONDS")
    ],
    "loss": Annotated[float | None, setting(Scenario, "loss", panel=_VIRTUAL, metavar="CHANCE")],
    "duplication": Annotated[
        float | None, setting(Scenario, "duplication", panel=_VIRTUAL, metavar="CHANCE")
    ],
    "reordering": Annotated[
        float | None, setting(Scenario, "reordering", panel=_VIRTUAL, metavar="CHANCE")
    ],
    "stagger": Annotated[
        float | None, setting(Scenario, "stagger", panel=_VIRTUAL, metavar="SECONDS")
    ],
    "crash_rate": Annotated[
        float | None, setting(Scenario, "crash_rate", panel=_VIRTUAL, metavar="CHANCE")
    ],
    "scenario": Annotated[
        Path | None,
        option(
            "--scenario",
            "Any of these faults, from a YAML or JSON file.",
            panel=_VIRTUAL,
            metavar="FILE",
        ),
    ],
}


def fault_arguments(given: Mapping[str, Any]) -> ScenarioOptions:
    """The fields of `Scenario`, from the options FAULTS."""
    return cast(ScenarioOptions, {n: given[n] for n in Scenario.model_fields})
