"""Small input files, written into a test's scratch folder."""

from pathlib import Path

import openpyxl

from deadbeat.inputs.hints import Hints
from deadbeat.inputs.matrices import read_graph, read_matrix
from deadbeat.inputs.positions import read_positions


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


def positions(content, name="data.csv", columns=None, **hints):
    return read_positions(saved(content, name), columns=columns, hints=Hints(**hints))


def matrix(content, name="data.csv", **hints):
    return read_matrix(saved(content, name), hints=Hints(**hints)).toarray().tolist()


def graph(content, name="data.csv", **hints):
    return read_graph(saved(content, name), hints=Hints(**hints))
