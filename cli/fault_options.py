"""The options that stage faults in `run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, cast

from ..engines.scenario import Scenario, ScenarioOptions
from .options import option, setting

_VIRTUAL = "Faults on the virtual engine"

Kill = Annotated[
    list[str] | None,
    option(
        "--kill",
        "Kill an agent just before it sends a round, as in 5@2, and watch the rest recover. Can "
        "be repeated.",
        panel="Faults",
        metavar="AGENT@ROUND",
    ),
]
Pause = Annotated[
    list[str] | None,
    option(
        "--pause",
        "Stop an agent for a while, as in 5@2+15.",
        panel=_VIRTUAL,
        metavar="AGENT@ROUND+SECONDS",
    ),
]
Partition = Annotated[
    list[str] | None,
    option(
        "--partition",
        "Cut agents off, as in 0,1,2@2. Add +SECONDS to heal it, and :in or :out for one way.",
        panel=_VIRTUAL,
        metavar="AGENTS@ROUND",
    ),
]
ScenarioFile = Annotated[
    Path | None,
    option("--scenario", "All of these in a YAML or JSON file.", panel=_VIRTUAL, metavar="FILE"),
]
Delay = Annotated[float | None, setting(Scenario, "delay", panel=_VIRTUAL)]
Jitter = Annotated[float | None, setting(Scenario, "jitter", panel=_VIRTUAL)]
Loss = Annotated[float | None, setting(Scenario, "loss", panel=_VIRTUAL)]
Duplication = Annotated[float | None, setting(Scenario, "duplication", panel=_VIRTUAL)]
Reordering = Annotated[float | None, setting(Scenario, "reordering", panel=_VIRTUAL)]
Stagger = Annotated[float | None, setting(Scenario, "stagger", panel=_VIRTUAL)]
CrashRate = Annotated[float | None, setting(Scenario, "crash_rate", panel=_VIRTUAL)]

_RENAMED = {"crashes": "kill", "pauses": "pause", "partitions": "partition"}


def fault_arguments(given: Mapping[str, Any]) -> ScenarioOptions:
    """The fields of `Scenario`, picked from a command's `locals()`."""
    return cast(ScenarioOptions, {n: given[_RENAMED.get(n, n)] for n in Scenario.model_fields})
