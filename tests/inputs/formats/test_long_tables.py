"""Plain lines are cut in runs, and numbers are parsed in batches. Neither changes what is read."""

import random

import numpy as np
import pytest
from files import positions

from deadbeat.errors import InputError
from deadbeat.inputs.formats import delimited
from deadbeat.inputs.formats.hints import Hints

CELLS = ["1", "2.5", "-3", "ann", " 4 ", "é\u3000", "", '"a\nb"', "# c", "1/2", "(m)"]


def cut(text, delimiter):
    try:
        grid = delimited.split_table(text, Hints(delimiter=delimiter))
    except InputError as error:
        return str(error)
    return list(grid.rows), list(grid.lines), grid.comments, grid.notes


@pytest.mark.parametrize("delimiter", [",", "\t", " ", "¦"])
def test_a_run_of_lines_is_cut_as_each_line_would_be(delimiter, monkeypatch):
    choose = random.Random(1)
    texts = []
    for _ in range(200):
        cells = CELLS[: choose.randint(3, len(CELLS))]
        widths = choose.choice([[1], [2], [3], [1, 2, 3], [0, 2, 2]])
        rows = (choose.choices(cells, k=choose.choice(widths)) for _ in range(8))
        texts.append("\n".join(map(delimiter.join, rows)) + choose.choice(["", "\n"]))
    with monkeypatch.context() as singly:
        singly.setattr(delimited._Reader, "plain_lines", lambda _: "")
        expected = [cut(text, delimiter) for text in texts]
    for size in 12, 1000:
        monkeypatch.setattr(delimited, "_RUN", size)
        assert [cut(text, delimiter) for text in texts] == expected


def read(text):
    try:
        found = positions(text)
    except InputError as error:
        return str(error)
    return found.values.tobytes(), found.columns, found.notes


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";.", ";,", "\t,", " ."])
def test_uncut_lines_give_the_values_that_their_cells_would(delimiter, mark, monkeypatch):
    odd = "-0 +1 .5 1. 007 1e999 1E-3 NaN true null [1] 1,5 1.5 1_0 9007199254740993 1d3 2-"
    rows = [f"{row}{mark}25{delimiter}-{row}" for row in range(1100)]
    texts = [
        "\n".join([f"x{delimiter}y", *rows, f"{cell}{delimiter}0", *rows[:60], ""])
        for cell in odd.split()
    ]
    with monkeypatch.context() as cut_at_once:
        cut_at_once.setattr(delimited, "_bare_width", lambda *_: 0)
        expected = list(map(read, texts))
    monkeypatch.setattr(delimited, "_RUN", 200)
    assert list(map(read, texts)) == expected
    assert {type(each) for each in expected} == {str, tuple}


def test_every_float_comes_back_exactly():
    values = np.random.default_rng(0).integers(0, 0x7FF << 52, 10_000).view(np.float64).tolist()
    content = "x,y\n" + "".join(f"{value!r},{-value:.25e}\n" for value in values)
    assert positions(content).values.tolist() == [[value, -value] for value in values]


@pytest.mark.parametrize(
    ("line", "message"),
    [("1_0,2.5", "line 9002, column 1"), ("1.5", "line 9002 has 1 cell"), (",2", "line 9002")],
)
def test_a_fault_far_down_is_placed(line, message):
    with pytest.raises(InputError, match=message):
        positions("x,y\n" + "10.25,20.75\n" * 9000 + line + "\n1.5,2.5\n")
