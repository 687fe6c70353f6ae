"""A user's graph, or a list of them, with the weights that a rule puts on it."""

from typing import Any

from ...errors import InputError
from ...strategies.graph_weights import WEIGHT_RULES
from ...strategies.links import links_in
from ...strategies.paths import missing_path
from ...strategies.spec import matrix_fields
from ..formats.hints import Hints
from ..graphs.arguments import graph_sequence
from .weights import choose_weights, weighting_field


def graph_fields(
    strategy: str, source: Any, weights: object, hints: Hints | None
) -> dict[str, Any]:
    """The fields of the spec of strategy graph or tree."""
    name = choose_weights(weights)
    rule, is_tree = WEIGHT_RULES[name], strategy == "tree"
    user = "strategy tree" if is_tree else f"{name} weights"
    needs_both_ways = None if rule.allows_one_way else user
    graphs, nodes = graph_sequence(source, hints, needs_both_ways=needs_both_ways)
    if len(graphs) > 1 and (is_tree or name == "optimal"):
        raise InputError(f"give {user} one graph, not {len(graphs)} that take turns")
    if rule.needs_all_paths and (apart := missing_path(links_in(graphs))):
        apart = [nodes.names[end] if nodes.names else end for end in apart]
        raise InputError(
            f"{user} need a path from every agent to every other, but there is none from agent "
            f"{apart[0]} to agent {apart[1]}"
        )
    fields = matrix_fields([rule.weigh(graph) for graph in graphs]) | {"nodes": nodes}
    return fields | weighting_field(name)
