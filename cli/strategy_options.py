"""The options that choose a strategy. Their values go straight into `choose_strategy`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from ..errors import InputError
from ..inputs.choice import OWNERS, StrategyOptions
from .options import option


def _option(flag: str, help: str, metavar: str) -> Any:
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
        "INTEGER",
    ),
]
Base = Annotated[
    Path | None,
    _option("--base", "The n×n base of strategy kronecker, for a power of n agents.", "FILE"),
]
Matrix = Annotated[
    Path | None,
    _option("--matrix", "Any square matrix: row i holds the weights that agent i gives.", "FILE"),
]
Graph = Annotated[
    Path | None, _option("--graph", "An undirected graph, run with Metropolis weights.", "FILE")
]
Group = Annotated[
    str | None,
    _option("--group", "The group of strategy cayley, such as 9x9. Default: cyclic.", "SIZES"),
]
Generators = Annotated[
    str | None,
    _option(
        "--generators",
        "The offsets that strategy cayley reads from: -1,0,1 or (0,0),(1,0),(0,1), or with "
        "weights, 0=1/2,1=1/4,-1=1/4.",
        "LIST",
    ),
]


def strategy_arguments(given: Mapping[str, Any]) -> StrategyOptions:
    """The keywords for `choose_strategy`, picked from a command's `locals()`."""
    from ..inputs.hints import Hints

    hints = Hints(**{name: given[name] for name in Hints.model_fields})
    chosen = {name: given[name] for name in ("degree", *OWNERS)}
    if not any(isinstance(value, Path) for value in (*chosen.values(), given.get("positions"))):
        for name in hints.model_dump(exclude_none=True):
            raise InputError(f"--{name} says how to read a file, but none was given: leave it out")
    return StrategyOptions(**chosen, hints=hints)
