"""The list of keywords that ends the docstrings of `join` and `simulate`.

An option that a settings model declares is explained by its description, as in --help.
"""

import re
from collections.abc import Callable, Mapping
from inspect import cleandoc
from typing import TypeVar

from ..network.protocol.budgets import Limits
from ..network.settings import NetworkSettings
from ..settings import ENGINES, Settings
from .settings import AgentSettings

Function = TypeVar("Function", bound=Callable[..., object])
Section = Mapping[str, str]
"""The explanation of each keyword."""
_FLAG = re.compile(r"--(no-)?([a-z][a-z-]*)")
# Every agent that joins runs this, and a pattern is quicker than textwrap.
_LINE = re.compile(r"(.{1,80})(?: |$)")

STRATEGY: Section = {
    "strategy": 'Who reads from whom: "debruijn" (the default), "exponential", "lti", "ring", '
    '"torus", "complete", "kronecker", "cayley", "matrix", "graph", "tree", or a subclass of '
    "`deadbeat.Rule`.",
    "degree": "How many agents each one reads from in a round (default 3). More takes fewer "
    "rounds, and more messages.",
    "matrix": "Any square matrix, as an array or a file: row i holds the weights that agent i "
    "gives. A list of matrices is taken in turn.",
    "graph": "A graph, from NetworkX, an array or a file. A list of graphs is taken in turn.",
    "radius": "Agents are neighbours while their places are at most this far apart. A place is a "
    "position, or in a program what `move` was given.",
    "weights": 'The weights on a graph: "metropolis" (the default), "best-constant", "optimal", or '
    '"equal" and "push", which take one-way edges. With `radius`: "metropolis" or "equal".',
    "base": 'The n×n base of "kronecker", for a power of n agents.',
    "group": 'The group of "cayley", such as (9, 9). Default: cyclic.',
    "generators": 'The offsets that "cayley" reads from, such as [-1, 0, 1], or a dict from each '
    "offset to its weight.",
    "params": "A dict for a program's `agent.params`, and for your own `Rule`'s `self.params`.",
    "hints": 'How to read the file of a matrix or graph, such as {"delimiter": ";"}.',
}


def declared(model: type[Settings], *, for_run: bool = False) -> Section:
    """A model's options. `for_run` keeps those that `simulate` takes, and names their engines."""
    section: dict[str, str] = {}
    for name, mark in model.options().items():
        text = _FLAG.sub(_as_keyword, model.model_fields[name].description or "")
        text = text.replace("Can be repeated.", "Can be a list.")
        if for_run and mark.engines != ENGINES:
            text += f" Engines: {', '.join(mark.engines)}."
        if mark.engines or not for_run:
            section[name] = text
    return section


def _as_keyword(flag: re.Match[str]) -> str:
    return f"`{flag[2].replace('-', '_')}{'=False' if flag[1] else ''}`"


def explains(sections: Mapping[str, Section]) -> Callable[[Function], Function]:
    """Add the keywords to a function's docstring, under the title of each section."""
    lines: list[str] = []
    for title, section in sections.items():
        lines += ["", f"{title}:"]
        for name, text in section.items():
            lines += [f"    {name}", *(f"        {line}" for line in _LINE.findall(text))]

    def extend(function: Function) -> Function:
        function.__doc__ = "\n".join([cleandoc(function.__doc__ or ""), *lines])
        return function

    return extend


_OF_AGENTS = declared(AgentSettings)
_OF_NETWORK = declared(NetworkSettings)
explains_join = explains(
    {
        "This agent": {
            "name": "What rosters call it. Indices follow the natural order of the names. "
            "Default: a random one.",
            "count": "Host this many agents in this process. Arrays then have a row for each.",
            "seed": "Makes `agent.random` and a rule's draws repeatable.",
        },
        "The swarm": {name: text for name, text in _OF_AGENTS.items() if name not in _OF_NETWORK},
        "Network": {
            **_OF_NETWORK,
            "key_file": "A file with the key, from `deadbeat keygen`. With no key here or in "
            "DEADBEAT_KEY, and without `open`, the swarm is private to this account and machine.",
        },
        "Strategy": STRATEGY,
        "Limits": declared(Limits),
    }
)
