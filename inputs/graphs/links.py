"""Who is linked to whom in a graph whose weights are ignored, from a file or from Python."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...wording import option_name
from .model import MATRIX, TRIANGLE, WeightedGraph, natural_order


def links_of(graph: WeightedGraph) -> WeightedGraph:
    """The graph without weights, with its nodes in the natural order of their labels.

    A listed edge is a link whatever its weight. In a matrix, a positive entry is one.
    """
    if graph.weights is not None:
        if graph.form == MATRIX:
            _check_positive(graph)
        if (graph.weights != 1).any():
            graph = replace(graph, left_out=(*graph.left_out, "the weights"))
        graph = replace(graph, weights=None)
    if graph.form != MATRIX:
        return graph  # Listed edges come with their nodes in that order.
    # One triangle of a matrix gives each edge once, as a list of edges does.
    if (graph.readers < graph.senders).all() or (graph.readers > graph.senders).all():
        graph = replace(graph.both_ways(), form=TRIANGLE, is_mirrored=True)
    return graph.in_order(natural_order(graph.labels)) if graph.named else graph


def _check_positive(graph: WeightedGraph) -> None:
    assert graph.weights is not None
    doubtful = np.flatnonzero((graph.weights <= 0) & (graph.readers != graph.senders))
    if not len(doubtful):
        return
    first = int(doubtful[0])
    row, column = (graph.labels[int(ends[first])] for ends in (graph.readers, graph.senders))
    entry = f"the entry for the nodes {row!s:.40} and {column!s:.40}"
    if graph.weights[first] == 0:
        raise InputError(
            f"{entry} is listed as 0, which may or may not be a link; remove such entries, or give "
            f"{option_name('layout', 'edges')} if all that are listed are links"
        )
    raise InputError(
        f"{entry} is {graph.weights[first]:g}, and a negative entry may mean a link or none; "
        "write 0 where there is no link, and a positive number where there is one"
    )
