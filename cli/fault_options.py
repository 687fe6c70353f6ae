"""The options that inject faults in `run`."""

from pathlib import Path
from typing import Annotated

from ..engines.scenario import VIRTUAL_PANEL, Scenario
from .options import Group, option, options_of, setting

_DECLARED = options_of(Scenario)
FAULTS: Group = {
    "crashes": _DECLARED["crashes"],  # first in --help, as it is the one most used
    **_DECLARED,
    "delay": Annotated[  # a number or a file
        str | None, setting(Scenario, "delay", panel=VIRTUAL_PANEL, metavar="SECONDS|FILE")
    ],
    "scenario": Annotated[
        Path | None,
        option(
            "--scenario",
            "Any of these faults, from a YAML or JSON file.",
            panel=VIRTUAL_PANEL,
            metavar="FILE",
        ),
    ],
}
