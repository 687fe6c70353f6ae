"""Which node of a graph, or row of a matrix, belongs to which row of the positions.

Each agent gets the node of its name. A node's `name` attribute, as igraph writes it, and its
`label` in GraphML count as names too. If only some names match, the rest are listed in an error. If
none do, or one file counts from 0 and the other from 1, they pair by order.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from ...errors import InputError
from ...wording import option_name
from ..tables.grid import listed
from ..tables.words import fold
from .model import Label, WeightedGraph, is_count, label

Names = Sequence[Sequence[str]]
"""Each column of the positions that tells the agents apart, such as their names and their ids."""


@dataclass(frozen=True)
class PairedPath:
    """The path of a matrix or graph, with the names of the agents that it is for."""

    path: str | os.PathLike[str]
    names: Names

    def __fspath__(self) -> str:
        return os.fspath(self.path)


@dataclass(frozen=True)
class Paired:
    """A NetworkX graph or a DataFrame, with the names of the agents that it is for."""

    source: Any
    names: Names


def pair(graph: WeightedGraph, names: Names) -> tuple[WeightedGraph, str]:
    """The graph with its nodes in the agents' order, and a sentence on how they were paired."""
    nodes = list(graph.labels) if graph.named and names else []
    aliases = list(graph.aliases) if names else []
    order = _agents_order(nodes, names) or [
        graph.aliases[alias] for alias in _agents_order(aliases, names)
    ]
    if order:
        return graph.in_order(order), "Paired with the positions by name."
    _check_no_match(nodes, names)
    _check_no_match(aliases, names)
    reason = ", as their names differ" if nodes or aliases else ""
    return graph, f"Paired with the positions by order{reason}."


def for_agents(source: Any, index: Sequence[Any]) -> Any:
    """A matrix or graph from Python, or a list of them, paired with the labels of the positions."""
    names = [[str(name) for name in index]]
    if isinstance(source, str | os.PathLike):
        return PairedPath(cast("str | os.PathLike[str]", source), names)
    if hasattr(source, "is_directed") or hasattr(source, "columns"):
        return Paired(source, names)
    if isinstance(source, list | tuple):
        items = cast("Sequence[Any]", source)
        # Nested lists of numbers have no labels, and may be long.
        if items and not isinstance(items[0], list | tuple):
            return [for_agents(item, index) for item in items]
    return cast("Any", source)


def _agents_order(nodes: list[Label], names: Names) -> list[Label]:
    """The node of each agent, or an empty list unless all of their names match."""
    columns = [[label(name) for name in column] for column in names] if nodes else []
    spellings: tuple[Callable[[Label], Label], ...] = (lambda name: name, _folded)
    for spell in spellings:
        known = {spell(node): node for node in nodes}
        for agents in columns:
            if len(agents) == len(nodes) == len(known) and set(map(spell, agents)) == known.keys():
                return [known[spell(agent)] for agent in agents]
    return []


def _check_no_match(nodes: list[Label], names: Names) -> None:
    for column in names if nodes else ():
        agents = [label(name) for name in column]
        # Rows that one file counts from 0 and the other from 1 have no names to compare.
        if not (is_count(agents) and is_count(nodes) and len(agents) == len(nodes)):
            _check_disjoint(agents, nodes)


def _folded(name: Label) -> Label:
    return fold(name) if isinstance(name, str) else name


def _check_disjoint(agents: list[Label], nodes: list[Label]) -> None:
    if not any(str(name).isascii() for name in (*agents, *nodes)):
        raise InputError(
            "no node has the name of a position, so one file may be in another encoding than "
            f"assumed; give {option_name('encoding')}, or give both the same names"
        )
    shared = set(map(_folded, agents)) & set(map(_folded, nodes))
    if shared:
        sides = (("in the positions", agents, set(nodes)), ("among the nodes", nodes, set(agents)))
        rest = {where: [str(n) for n in own if n not in other] for where, own, other in sides}
        lists = "; ".join(f"only {where}: {listed(n, 20)}" for where, n in rest.items() if n)
        raise InputError(
            f"only some nodes have the names of the positions ({lists or 'some repeat'}); "
            "give both the same names"
        )
