"""The options that choose a strategy. Their values go straight into `choose_strategy`."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from ..errors import InputError
from ..inputs.strategy.choice import StrategyOptions
from ..strategies.channel import Channel
from .file_options import READING
from .options import Group, option, options_of

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _option(flag: str, help: str, metavar: str | None = None) -> Any:
    return option(flag, help, panel="Other strategies", metavar=metavar, show_default=False)


StrategyName = Annotated[
    str | None,
    option(
        "--strategy",
        "Who reads from whom: debruijn (the default), exponential, lti, ring, torus, complete, "
        "kronecker, cayley, matrix, graph, tree, or your own file.py:Class or module:Class.",
        metavar="NAME",
    ),
]
Degree = Annotated[
    int | None,
    option(
        "--degree",
        "How many agents each one reads from in a round (default 3). More takes fewer rounds, "
        "and more messages.",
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
            "--matrix",
            "Any square matrix: row i holds the weights that agent i gives. A 3-D array is a "
            "sequence of matrices, taken in turn.",
            "FILE",
        ),
    ],
    "graph": Annotated[
        Path | None,
        _option(
            "--graph",
            "The links that agents may use. Strategy tree is exact on them. A 3-D array is a "
            "sequence of graphs, taken in turn.",
            "FILE",
        ),
    ],
    "radius": Annotated[
        float | None,
        _option("--radius", "Agents are neighbours while at most this far apart.", "DISTANCE"),
    ],
    "weights": Annotated[
        str | None,
        _option(
            "--weights",
            "The weights on a graph: metropolis (the default), best-constant, optimal, or equal "
            "and push, which take one-way edges. With --radius: metropolis or equal.",
            "NAME",
        ),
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


Params = Annotated[
    list[str] | None,
    _option(
        "--param",
        "A setting for your own class, which finds it in self.params. The value is read as JSON, "
        "or else as text. Can be repeated.",
        "NAME=VALUE",
    ),
]
STRATEGY: Group = {"strategy": StrategyName, "degree": Degree, **WEIGHTS, "params": Params}
CHANNEL = options_of(Channel)


def strategy_arguments(given: Mapping[str, Any]) -> StrategyOptions:
    """The keywords for `choose_strategy`, from the options STRATEGY and READING."""
    hints = {name: given[name] for name in READING if given[name] is not None}
    chosen = {name: given[name] for name in ("degree", *WEIGHTS)}
    return StrategyOptions(**chosen, params=parse_params(given["params"]), hints=hints or None)


def parse_params(given: list[str] | None) -> dict[str, Any] | None:
    params: dict[str, Any] = {}
    for text in given or ():
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise InputError(f"--param takes NAME=VALUE, not {text!r}")
        if name in params:
            raise InputError(f"--param {name} is given twice")
        try:
            params[name] = json.loads(value)
        except (ValueError, RecursionError):
            # JSON has no .5 or +1, which are numbers all the same.
            params[name] = float(value) if _NUMBER.fullmatch(value) else value
    return params or None


def strategy_names(given: list[str] | None) -> list[str]:
    """From an option that is repeated, or has commas."""
    return [name.strip() for names in given or () for name in names.split(",")]
