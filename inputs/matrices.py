"""Matrices and graphs from files.

Row i of a matrix holds the weights with which agent i reads. An edge from u to v carries u's
position to v, so its weight stands in row v, column u.
"""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..wording import named
from . import limits
from .edges import weights_as_cells
from .graph_documents import read_graphml, read_node_link
from .hints import Hints
from .link_tables import array_links, table_links
from .links import Label, Links, in_order
from .market import read_market
from .records import document_table
from .source import Source, opened

if TYPE_CHECKING:
    from networkx import Graph
    from scipy.sparse import csr_array


def read_matrix(
    path: str | os.PathLike[str], *, hints: Hints | None = None
) -> "csr_array[np.float64]":
    """A square, finite matrix. Rows keep a table's order, or follow the nodes' labels."""
    from scipy.sparse import csr_array

    hints = hints or Hints()
    with opened(path, hints) as source:
        links = _links(source, hints, matrix=True)
        if links.weights is None:
            raise InputError(
                "it has edges but no weights; add a weight to each, or for Metropolis weights "
                f"give it as {named('graph')}"
            )
    size = len(links.labels)
    return csr_array((links.weights, (links.readers, links.senders)), shape=(size, size))


def read_graph(path: str | os.PathLike[str], *, hints: Hints | None = None) -> "Graph[Label]":
    """A graph whose nodes are in the agents' order: numbers ascending, names in natural order.

    It is a DiGraph if some edge has no reverse of the same weight.
    """
    import networkx

    hints = hints or Hints()
    with opened(path, hints) as source:
        links = _links(source, hints, matrix=False)
        limits.check_count(len(links.labels), limits.GRAPH_NODES, "nodes")
        limits.check_count(len(links.readers), 2 * limits.GRAPH_EDGES, "links")
    graph: Graph[Label] = networkx.Graph() if _is_symmetric(links) else networkx.DiGraph()
    graph.add_nodes_from(in_order(links.labels))
    labels = np.array(links.labels, object)
    ends: list[list[Label]] = [labels[side].tolist() for side in (links.senders, links.readers)]
    if links.weights is None:
        graph.add_edges_from(zip(*ends, strict=True))
    else:
        weights = ({"weight": weight} for weight in links.weights.tolist())
        graph.add_edges_from(zip(*ends, weights, strict=True))
    return graph


def _links(source: Source, hints: Hints, *, matrix: bool) -> Links:
    links = _read(source, hints, matrix=matrix)
    # Names set the order of the agents, and a few names do not tell one script from another.
    if source.guessed_encoding and not source.guessed_encoding.endswith(("1251", "1252")):
        for name in links.labels:
            if isinstance(name, str) and not name.isascii():
                raise InputError("the order of its nodes depends on an encoding that is uncertain")
    return links


def _read(source: Source, hints: Hints, *, matrix: bool) -> Links:
    if source.array is not None:
        return array_links(source.array, hints, matrix=matrix)
    if source.format == "Matrix Market":
        return read_market(source.text, hints)
    if source.format == "GraphML":
        return read_graphml(source.text, hints, matrix=matrix)
    if source.format in ("JSON", "YAML"):
        document = source.document()
        if links := read_node_link(document, hints, matrix=matrix):
            return links
        grid = document_table(document, hints.decimal_mark())
    else:
        grid = replace(source, text=weights_as_cells(source.text)).grid(hints)
    return table_links(grid, source.suffix, hints, matrix=matrix)


def _is_symmetric(links: Links) -> bool:
    size = len(links.labels)
    forward, back = links.readers * size + links.senders, links.senders * size + links.readers
    one, other = np.argsort(forward), np.argsort(back)
    return np.array_equal(forward[one], back[other]) and (
        links.weights is None or np.array_equal(links.weights[one], links.weights[other])
    )
