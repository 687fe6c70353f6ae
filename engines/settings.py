"""The options of a run that are for its engine, and not for its agents.

A field here is an option of `deadbeat run` and a keyword of `simulate`, with its help and its check
of the engine. For type checkers, give it a line in `EngineOptions` too.
"""

from typing import Annotated, Any, NotRequired, TypedDict

from pydantic import Field

from ..settings import ENGINES, Option, Settings

TUNING_PANEL = "Size, pace and accuracy"


class EngineOptions(TypedDict):
    """The fields of `EngineSettings`, for functions that take them as keywords."""

    processes: NotRequired[int | None]
    cluster: NotRequired[Any]
    summary: NotRequired[bool | None]
    vectorized: NotRequired[bool | None]


class EngineSettings(Settings):
    """Where an engine puts the agents, and how much of the run it keeps."""

    vectorized: Annotated[bool, Option(TUNING_PANEL, engines=ENGINES)] = Field(
        default=False,
        description="Call the program once for each process, with a row for each of its agents.",
    )
    processes: Annotated[int | None, Option(TUNING_PANEL, engines=("live",))] = Field(
        default=None,
        ge=1,
        description="Pack the agents into this many processes. Default: on Linux one each, up to "
        "256; otherwise one for each core.",
    )
    cluster: Annotated[Any, Option(TUNING_PANEL, "ADDRESS", engines=("live",))] = Field(
        default=None,
        description="Place the agents on the workers of this Dask scheduler. From Python, a client "
        "will do too.",
    )
    summary: Annotated[bool | None, Option(TUNING_PANEL, engines=("array",))] = Field(
        default=None,
        description="Keep each round's extremes, not every position. Default: only if the array "
        "engine's positions would pass 4 GiB, and for most of a program's steps after 1 MiB.",
    )
