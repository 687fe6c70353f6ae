"""Small input files, written into a test's scratch folder."""

from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl

from deadbeat.inputs.formats.hints import Hints
from deadbeat.inputs.graphs.load import read_graphs
from deadbeat.inputs.positions.file import read_positions


def saved(content, name="data.csv"):
    """The path of a file that holds some text or bytes. A path stands for itself."""
    if isinstance(content, Path):
        return content
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(name)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx")


def positions(content, name="data.csv", **hints):
    return read_positions(saved(content, name), hints=Hints(**hints))


def dense(found):
    array = np.zeros((len(found.labels),) * 2)
    array[found.readers, found.senders] = 1 if found.weights is None else found.weights
    return array


def matrix(content, name="data.csv", **hints):
    (found,) = read_graphs(saved(content, name), Hints(**hints), matrix=True)
    return dense(found).tolist()


def graph(content, name="data.csv", **hints):
    """As a NetworkX graph, which is directed if some edge has no reverse."""
    (found,) = read_graphs(saved(content, name), Hints(**hints), matrix=False)
    result = nx.Graph() if found.is_symmetric() else nx.DiGraph()
    result.add_nodes_from(found.labels)
    for u, v in zip(found.senders, found.readers, strict=True):
        result.add_edge(found.labels[u], found.labels[v])
    return result
