"""A NetworkX graph, a DataFrame or an array from Python, as a file of it would be read."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...strategies.coo import CooMatrix
from ..tables.grid import listed
from .edge_columns import titled_columns
from .links import links_of
from .model import MATRIX, Label, WeightedGraph, from_dense, label, natural_order


def graph_from_object(source: Any, what: str, *, matrix: bool) -> WeightedGraph:
    """`what` names the argument in errors, and `matrix` says that weights are wanted."""
    if hasattr(source, "is_directed"):
        return _from_networkx(source, what, matrix=matrix)
    graph = _from_frame(source, what) if hasattr(source, "columns") else from_array(source, what)
    return graph if matrix else links_of(graph)


def check_usable(graph: WeightedGraph, what: str) -> None:
    if graph.weights is not None and not (is_usable := np.abs(graph.weights) <= 1e100).all():
        bad = np.argmin(is_usable)
        raise InputError(
            f"the {what} holds {graph.weights[bad]} in row {graph.readers[bad]}, column "
            f"{graph.senders[bad]} (from 0), which is no usable weight"
        )


def _labels(nodes: Any, what: str) -> list[Label]:
    """2, 2.0 and "2" are one label, as they are in a file."""
    labels = [label(str(node).strip()) for node in nodes]
    if len(set(labels)) < len(labels):
        raise InputError(f"two nodes of the {what} have the same id, such as 2 and '2'; rename one")
    return labels


def _from_networkx(source: Any, what: str, *, matrix: bool) -> WeightedGraph:
    """Agents are the nodes in ascending order if they are numbers, else in the graph's order."""
    labels = _labels(source, what)
    if not labels:
        raise InputError(f"the {what} has no nodes")
    index = {node: place for place, node in enumerate(source)}
    edges = [(index[v], index[u], w if matrix else 1) for u, v, w in source.edges(data="weight")]
    if not source.is_directed():
        edges += [(j, i, weight) for i, j, weight in edges if i != j]
    if any(weight is None for _, _, weight in edges):
        raise InputError(
            f"each edge of the {what} needs a `weight`; for Metropolis weights give it as `graph`"
        )
    readers, senders = (np.array([edge[end] for edge in edges], np.intp) for end in (0, 1))
    graph = WeightedGraph(labels, readers, senders, _real([edge[2] for edge in edges], what))
    if all(isinstance(name, int) for name in labels):
        return graph.in_order(natural_order(labels))
    return graph


def _from_frame(frame: Any, what: str) -> WeightedGraph:
    """Each column goes with the row of its label. One axis may have only pandas' own numbers."""
    across = _labels(frame.columns, what)
    count: list[Label] = list(range(len(frame)))
    down = _labels(frame.index, what) if hasattr(frame, "index") else count
    if set(across) != set(down) and titled_columns(list(map(str, across))):
        raise InputError(
            f"the {what} is a table of edges; pass networkx.from_pandas_edgelist of it, or a file"
        )
    graph = from_array(frame, what)
    if set(across) == set(down):
        rows = {name: place for place, name in enumerate(down)}
        places = np.array([rows[name] for name in across], np.intp)
        return replace(graph, labels=down, named=True, senders=places[graph.senders])
    axes = (frame.columns, getattr(frame, "index", range(0)))
    is_default = [type(axis).__name__ in ("RangeIndex", "range") for axis in axes]
    if not any(is_default):
        strays = listed([str(name) for name in natural_order(set(across) ^ set(down))])
        raise InputError(
            f"the rows and the columns of the {what} have different labels ({strays}); make them "
            "agree, or pass its to_numpy() to pair them in order"
        )
    return replace(graph, labels=down if is_default[0] else across, named=True)


def from_array(source: Any, what: str) -> WeightedGraph:
    array: Any = source.tocoo() if hasattr(source, "tocoo") else _real(source, what)
    if len(array.shape) != 2 or array.shape[0] != array.shape[1] or not array.shape[0]:
        raise InputError(f"the {what} must be a square matrix, but its shape is {array.shape}")
    if hasattr(array, "tocoo"):
        size = int(array.shape[0])
        entries = CooMatrix.collect(size, array.row, array.col, _real(array.data, what))
        readers, senders = entries.rows.astype(np.intp), entries.columns.astype(np.intp)
        weights = entries.values.astype(np.float64)
        graph = WeightedGraph(range(size), readers, senders, weights, MATRIX, named=False)
    else:
        graph = from_dense(array)
    check_usable(graph, what)
    return graph


def _real(values: Any, what: str) -> Any:
    """A masked entry is no link, so it becomes 0. numpy.asarray would drop the mask."""
    masked: Any = np.ma
    try:
        if not np.iscomplexobj(values):
            return np.asarray(masked.filled(masked.asarray(values, np.float64), 0))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the {what} must hold real numbers, in rows of equal length")
