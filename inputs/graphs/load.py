"""Matrices and graphs from files. Each reading is logged in one line.

Row i of a matrix holds the weights with which agent i reads. An edge from u to v carries u's
position to v, so its weight stands in row v, column u.
"""

import logging
import os
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...errors import InputError
from ...wording import counted, option_name
from ..formats import size_limits as limits
from ..formats.hints import Hints
from ..formats.identify import ADJLIST
from ..formats.json_yaml import JsonValue
from ..formats.records import document_table
from ..formats.source import DOCUMENTS, HINTS_BY_FORMAT, InputFile, opened
from ..tables.header import find_header
from ..tables.selection import requested_columns
from . import neighbours
from .arrays import graphs_from_array
from .edge_rows import weights_as_cells
from .graphml import read_graphml
from .links import links_of
from .listings import read_gml
from .matrix_market import read_matrix_market
from .model import MATRIX, WeightedGraph
from .node_link import graph_form, read_document
from .pairing import PairedPath, pair
from .pajek import read_pajek
from .tables import LAYOUTS, graph_from_table

_log = logging.getLogger("deadbeat.inputs")
_READERS = {
    "Matrix Market": read_matrix_market,
    "GraphML": read_graphml,
    "GML": read_gml,
    "Pajek": read_pajek,
}


def read_graphs(
    path: str | os.PathLike[str], hints: Hints | None = None, *, matrix: bool
) -> list[WeightedGraph]:
    """The one matrix or graph in a file, or its sequence of matrices of one size.

    `matrix` says that weights are wanted. Nodes are in the agents' order: that of the names in a
    `PairedPath`, or else of a matrix's rows, or else the natural order of their labels.
    """
    with opened(path, hints or Hints()) as source:
        try:
            graphs = _read(source, source.hints, matrix=matrix)
        except InputError as error:
            # Beside a file of positions, a plain value of this option would go to those.
            if isinstance(path, PairedPath) and option_name("columns") in str(error):
                raise InputError(f"{error}. Put a colon before this file's columns: :2,3") from None
            raise
        if len({len(graph.labels) for graph in graphs}) > 1:
            raise InputError("its matrices differ in size; give each a row for every agent")
        graphs = [_checked(graph, source, matrix=matrix) for graph in graphs]
        notes = [*graphs[0].notes, *source.notes]
        if isinstance(path, PairedPath):
            paired = [pair(graph, path.names) for graph in graphs]
            graphs, notes = [graph for graph, _ in paired], [*notes, paired[0][1]]
    summary = f"Read {os.fspath(path)} ({source.format}) as {_contents(graphs, matrix=matrix)}."
    _log.info("%s", " ".join([summary, *notes]))
    return graphs


def _read(source: InputFile, hints: Hints, *, matrix: bool) -> list[WeightedGraph]:
    if source.array is not None:
        return graphs_from_array(source.array, hints, matrix=matrix)
    if source.format == "TSPLIB":
        raise InputError("it is TSPLIB, from which only positions are read")
    if source.format in _READERS:
        return [_READERS[source.format](source.text, hints, matrix=matrix)]
    if source.format in DOCUMENTS:
        parts = _sequence(document := source.document()) or [document]
        return [_from_document(part, source, hints, matrix=matrix) for part in parts]
    return [_from_cells(source, hints, matrix=matrix)]


def _from_cells(source: InputFile, hints: Hints, *, matrix: bool) -> WeightedGraph:
    """From a text table or a workbook."""
    text = weights_as_cells(source.text)
    grid = replace(source, text=text).grid()
    layout = hints.choice("layout", LAYOUTS)
    if layout == "neighbours" or (layout is None and source.format == ADJLIST):
        if hints.columns is not None:
            grid = find_header(grid, hints)
            grid = grid.select(requested_columns(grid.header or [""] * grid.width, hints.columns))
        elif hints.header_line():
            grid = grid.part(1)
        lists = list(neighbours.in_table(grid))
        if layout is None:
            neighbours.check_complete(lists)
        return neighbours.graph_from_neighbours(lists)
    if layout is None and hints.columns is None and grid.width < len(grid.rows):
        neighbours.check_not_neighbours(neighbours.in_table(grid))
    # Only a list of edges has NetworkX's attributes.
    suffix = source.suffix if text == source.text else ".edgelist"
    return graph_from_table(grid, suffix, hints, matrix=matrix)


def _sequence(document: JsonValue) -> list[JsonValue]:
    """The items of a list of matrices, which may stand under a single key."""
    if isinstance(document, dict) and len(document) == 1:
        (document,) = document.values()
    if not isinstance(document, list):
        return []
    is_deep = all(isinstance(m, list) and m and isinstance(m[0], list) for m in document)
    return document if is_deep else []


def _from_document(
    document: JsonValue, source: InputFile, hints: Hints, *, matrix: bool
) -> WeightedGraph:
    if form := graph_form(document):
        return replace(
            read_document(document, form, hints, matrix=matrix), form=f"a graph in {form} form"
        )
    layout = hints.choice("layout", LAYOUTS)
    if layout in (None, "neighbours") and hints.columns is None:
        lists = neighbours.in_document(document)
        if layout and lists is None:
            raise InputError("it holds no adjacency lists, such as [[1, 2], [0], [0]]")
        if layout and lists:
            return neighbours.graph_from_neighbours(lists)
        if lists:
            neighbours.check_not_neighbours(lists, keyed=isinstance(document, dict))
    grid = document_table(document, hints, matrix=True)
    choices = list(grid.notes)
    try:
        return graph_from_table(grid, source.suffix, hints, matrix=matrix)
    except InputError as error:  # The cause may be how the table was taken from the document.
        raise InputError(". ".join([str(error), *(c.rstrip(".") for c in choices)])) from None


def _checked(graph: WeightedGraph, source: InputFile, *, matrix: bool) -> WeightedGraph:
    if source.guessed_encoding:
        _check_order_is_certain(graph)
    if not matrix:
        limits.check_count(len(graph.labels), limits.GRAPH_NODES, "nodes")
        limits.check_count(len(graph.readers), 2 * limits.GRAPH_EDGES, "links")
        graph = links_of(graph)
    elif graph.weights is None:
        advice = "add a weight to each"
        if "columns" in HINTS_BY_FORMAT[source.format]:
            advice += f", or name the two ends and the weight with {option_name('columns')}"
        raise InputError(
            f"it has edges but no weights; {advice}, or for Metropolis weights give it as "
            f"{option_name('graph')}"
        )
    if source.hints.choice("layout", LAYOUTS) != "edges":
        return graph
    return graph.both_ways() if graph.form == MATRIX else replace(graph, is_mirrored=False)


def _check_order_is_certain(graph: WeightedGraph) -> None:
    """Names set the agents' order, so it must follow from their starts in plain ASCII."""
    names = [name.casefold() for name in graph.labels if isinstance(name, str)]
    starts = sorted((re.split("[^\0-\x7f]", name)[0], name.isascii()) for name in names)
    for (start, is_whole), (following, _) in pairwise(starts):
        if not is_whole and following.startswith(start):
            raise InputError("the order of its nodes depends on an encoding that is uncertain")


def _contents(graphs: list[WeightedGraph], *, matrix: bool) -> str:
    graph = graphs[0]
    nodes = counted(len(graph.labels), "node")
    if len(graphs) > 1:
        weights = sum(len(each.readers) for each in graphs)
        return f"a sequence of {len(graphs):,} matrices: {nodes}, {counted(weights, 'weight')}"
    loops = int(np.count_nonzero(graph.readers == graph.senders))
    links = len(graph.readers) - loops
    is_undirected = graph.is_symmetric()
    edges = counted(links // 2, "edge") if is_undirected else counted(links, "directed edge")
    text = f"{graph.form}: {nodes}, {edges}"
    left_out = list(graph.left_out)
    if loops and matrix:
        text += f", {counted(loops, 'self-loop')}"
    elif loops:
        left_out.append(counted(loops, "self-loop"))
    return f"{text}. Left out {', '.join(left_out)}" if left_out else text
