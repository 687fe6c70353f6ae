"""The options that choose a strategy. Their values go straight into `choose_strategy`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from ..inputs.choice import StrategyOptions
from .file_options import READING
from .options import Group, option


def _option(flag: str, help: str, metavar: str | None = None) -> Any:
    return option(flag, help, panel="Strategy", metavar=metavar, show_default=False)


StrategyName = Annotated[
    str | None,
    _option(
        "--strategy",
        "debruijn (the default), exponential, kronecker, ring, torus, cayley, complete, matrix, "
        "graph, or your own class as module:Class or file.py:Class.",
        "NAME",
    ),
]
Degree = Annotated[
    int | None,
    _option(
        "--degree",
        "How many agents each one reads from in a round, for debruijn, exponential, ring and "
        "torus. More takes fewer rounds and more messages. Default: 3.",
    ),
]
WEIGHTS: Group = {
    "base": Annotated[
        Path | None,
        _option("--base", "The n×n base of strategy kronecker, for a power of n agents.", "FILE"),
    ],
    "matrix": Annotated[
        Path | None,
        _option(
            "--matrix", "Any square matrix: row i holds the weights that agent i gives.", "FILE"
        ),
    ],
    "graph": Annotated[
        Path | None, _option("--graph", "An undirected graph, run with Metropolis weights.", "FILE")
    ],
    "group": Annotated[
        str | None,
        _option("--group", "The group of strategy cayley, such as 9x9. Default: cyclic.", "SIZES"),
    ],
    "generators": Annotated[
        str | None,
        _option(
            "--generators",
            "The offsets that strategy cayley reads from: -1,0,1 or (0,0),(1,0),(0,1), or with "
            "weights, 0=1/2,1=1/4,-1=1/4.",
            "LIST",
        ),
    ],
}


STRATEGY: Group = {"strategy": StrategyName, "degree": Degree, **WEIGHTS}


def strategy_arguments(given: Mapping[str, Any]) -> StrategyOptions:
    """The keywords for `choose_strategy`, from the options STRATEGY and READING."""
    hints = {name: given[name] for name in READING if given[name] is not None}
    chosen = {name: given[name] for name in ("degree", *WEIGHTS)}
    return StrategyOptions(**chosen, hints=hints or None)


def strategy_names(given: list[str] | None) -> list[str]:
    """From an option that is repeated, or has commas."""
    return [name.strip() for names in given or () for name in names.split(",")]
