"""A user's graph when some of its agents are missing: each of the rest keeps its node."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .coo import CooMatrix
from .graph_weights import WeightRule
from .links import links_in
from .paths import missing_path


def nodes_of(names: Sequence[str], founders: Sequence[str], size: int) -> list[int]:
    """The node of each agent, given the names in the first roster, in index order.

    If those are node numbers, a name is its node. Otherwise the founders took the nodes in order.
    An agent of any other name takes the first node that is free.
    """
    places = {str(node): node for node in range(size)}
    if not all(name in places for name in founders):
        if len(founders) != size:
            raise InputError(
                f"this graph has {size} nodes, but the swarm began with {len(founders)} agents: to "
                f"leave nodes out, name the agents after theirs, from 0 to {size - 1}"
            )
        places = {name: node for node, name in enumerate(founders)}
    if len(names) > size:
        raise InputError(f"this graph is for at most {size} agents, not {len(names)}")
    nodes = [places.pop(name, -1) for name in names]
    free = iter(sorted(set(range(size)) - set(nodes)))
    return [node if node >= 0 else next(free) for node in nodes]


def induced(graph: CooMatrix, nodes: Sequence[int]) -> CooMatrix:
    """The entries among these nodes, in their order."""
    index = np.full(graph.size, -1)
    index[list(nodes)] = np.arange(len(nodes))
    rows, columns = index[graph.rows], index[graph.columns]
    kept = (rows >= 0) & (columns >= 0)
    return CooMatrix.collect(len(nodes), rows[kept], columns[kept], graph.values[kept])


def check_connected(graphs: Sequence[CooMatrix], rule: WeightRule, names: Sequence[str]) -> None:
    """Together, the graphs must join those that are left, who would otherwise form two swarms."""
    if not rule.needs_all_paths:
        graphs = [*graphs, *(graph.transposed() for graph in graphs)]
    if apart := missing_path(links_in(graphs)):
        source, target = (names[index] for index in apart)
        raise InputError(
            f"without the missing agents, the graph has no path from {source} to {target}"
        )
