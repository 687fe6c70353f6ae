"""Whatever a file holds, a reader returns finite numbers or raises an InputError."""

import numpy as np
import pytest
from files import graph, matrix, positions
from hypothesis import given, settings
from hypothesis import strategies as st

from deadbeat.errors import InputError

SAMPLES = [
    "Survey\nid,x,y\n1,1.5,2\n2,3,4\nTotal,4.5,6\n",
    "# x y\n1,5 2\n3 4\n",
    ",a,b\na,1/2,1/2\nb,0,1\n",
    "3\n0 1\n1 2\n",
    "source;target;weight\na;b;0,5\nb;a;1\n",
    '{"agents": [{"id": 1, "pos": [1, 2]}, {"id": 2, "pos": [3, 4]}]}',
    '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}',
    "robots:\n  a: &a {x: 1, y: 2}\n  b: *a\n",
    "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 1\n2 1 .5\n",
    '<graphml><graph><node id="a"/><edge source="a" target="a"/></graph></graphml>',
]
PIECES = [*'\n\t ,;"#[]{}:-.019ax²é', "", "nan", "1e999", "9" * 5000, "[]", "{}", "\n1\n"]
EDITS = st.tuples(st.integers(0, 90), st.integers(0, 8), st.sampled_from(PIECES))
HINTS = [{}, {}, {}, {"header": "yes"}, {"header": "no"}, {"decimal": ","}]
HINTS += [{"layout": layout} for layout in ("columns", "matrix", "arcs", "edges", "neighbours")]
HINTS += [
    {"columns": "1,2"},
    {"columns": "x,y"},
    {"variable": "nodes"},
    {"variable": "nodes,links"},
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, max_size=3), st.sampled_from(HINTS))
def test_a_damaged_file_never_shows_a_traceback(text, edits, hints):
    for place, length, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + length :]
    for read in (
        lambda: positions(text, **hints).values,
        lambda: matrix(text, **hints),
        lambda: len(graph(text, **hints)),
    ):
        try:
            assert np.isfinite(read()).all()
        except InputError as error:
            assert str(error).startswith("data.csv: ")
            assert len(str(error)) < 600
