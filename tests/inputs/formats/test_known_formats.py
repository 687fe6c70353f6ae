"""Files as R, MATLAB, Octave, Pajek and others write them: read rightly, or refused by name."""

import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
from files import dense, graph, matrix, positions, saved
from scipy.sparse import csc_array

from deadbeat.errors import InputError
from deadbeat.inputs.formats import size_limits as limits
from deadbeat.inputs.graphs.arguments import matrix_entries, matrix_sequence
from deadbeat.inputs.graphs.load import read_graphs

M = [[0.5, 0.5, 0.0], [0.0, 0.25, 0.75], [1.0, 0.0, 0.0]]
STACK = np.array([M, np.eye(3)])
VALUES = [[1.5, 2.0], [3.0, -4.25], [0.5, 7.0]]
TSP = "NAME : t\nTYPE : CVRP\nDIMENSION : 3\nNODE_COORD_SECTION\n1 1.5 2\n2 3 -4.25\n3 .5 7\n"


def octave(name, kind, body, **sizes):
    fields = "".join(f"# {key}: {value}\n" for key, value in sizes.items())
    return f"# name: {name}\n# type: {kind}\n{fields}{body}\n\n\n"


def octave_matrix(name, rows):
    body = "\n".join(" " + " ".join(f"{value:g}" for value in row) for row in rows)
    return octave(name, "matrix", body, rows=len(rows), columns=len(rows[0]))


SPARSE = octave(
    "W",
    "sparse matrix",
    "1 1 .5\n3 1 1\n1 2 .5\n2 2 .25\n2 3 .75",
    nnz=5,
    rows=3,
    columns=3,
)


def pairs(found):
    return {frozenset(edge) for edge in found.edges}


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2"\n"1",1.5,2\n"2",3,-4.25\n"3",0.5,7\n',
        '"","x","y"\n"p",1.5,2\n"q",3,-4.25\n"r",0.5,7\n',
        ",0,1\np,1.5,2.0\nq,3.0,-4.25\nr,0.5,7.0\n",
        "Survey,,,\n,0,1,\np,1.5,2.0,\nq,3.0,-4.25,\nr,0.5,7.0,\n",
        "# north\np 1.5 2\n# south\nq 3 -4.25\nr .5 7\n",
        "# Created by Octave\n" + octave("n", "scalar", "3") + octave_matrix("P", VALUES),
        TSP + "DEMAND_SECTION\n1 0\n2 5\n3 5\nEOF\n",
    ],
)
def test_positions(text):
    assert positions(text).values.tolist() == VALUES


def test_pandas_json_keeps_its_index_as_names():
    assert positions('{"x":{"p":1.5,"q":3.0},"y":{"p":2.0,"q":1.0}}').names == ("p", "q")


def test_a_row_vector_from_matlab_is_one_number_for_each_agent():
    scipy.io.savemat("x.mat", {"x0": [4, 5, 9]})
    assert positions(Path("x.mat")).values.tolist() == [[4], [5], [9]]


def test_an_id_that_savetxt_wrote_as_a_float_is_not_averaged():
    np.savetxt("p.txt", np.c_[1:7, np.arange(6) / 4, np.arange(6) / 8])
    with pytest.raises(InputError, match="may be an id"):
        positions(Path("p.txt"))


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2","V3"\n"1",0.5,0.5,0\n"2",0,0.25,0.75\n"3",1,0,0\n',
        '"","p","q","r"\n"1",0.5,0.5,0\n"2",0,0.25,0.75\n"3",1,0,0\n',
        '"","V1","V2","V3"\n"p",0.5,0.5,0\n"q",0,0.25,0.75\n"r",1,0,0\n',
        '"V3","V2","V1",""\n0,0.5,0.5,"1"\n0.75,0.25,0,"2"\n0,0,1,"3"\n',
        octave_matrix("W", M),
        SPARSE.replace("\n", " \n"),
        SPARSE,
        "*Vertices 3\n*Matrix\n.5 0 1\n.5 .25 0\n0 .75 0\n",
    ],
)
def test_matrices(text):
    assert matrix(text) == M


def test_octave_writes_only_the_diagonal_of_eye():
    assert matrix(octave("I", "diagonal matrix", "1\n1", rows=2, columns=2)) == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ('"","V1","V2"\n"1",1,2\n"2",2,3\n"3",3,4\n"4",4,1\n', [1, 2, 3, 4]),
        ("a,b,\n5,6,0\n6,7,1\n7,8,2\n8,5,3\n", [5, 6, 7, 8]),
        (",a,b\n0,5,6\n1,6,7\n2,7,8\n3,8,5\n", [5, 6, 7, 8]),
        (octave_matrix("E", [[1, 2], [2, 3], [3, 4], [4, 1]]), [1, 2, 3, 4]),
        ("*Vertices 4\n*Edges\n1 2\n2 3\n3 4\n4 1\n", [1, 2, 3, 4]),
        (
            '% note\n*Vertices 4\n1 "a b"\n2 "c"\n3 d\n4 e\n'
            "*Arcs\n1 2\n2 1\n*Edgeslist\n3 2 4\n4 1\n",
            ["a b", "c", "d", "e"],
        ),
        ('Creator "me"\n' + "\n".join(nx.generate_gml(nx.cycle_graph("pqrs"))), list("pqrs")),
        ("A,+x1 B,+y2 2.5\nB,+y2 C3 2\nC3 D4 1\nD4 A,+x1 3\n", ["A,+x1", "B,+y2", "C3", "D4"]),
        (
            json.dumps(
                {
                    "nodes": [{"name": name} for name in "pqrs"],
                    "links": [{"source": i, "target": (i + 1) % 4} for i in range(4)],
                }
            ),
            list("pqrs"),
        ),
        (
            json.dumps(nx.node_link_data(nx.grid_2d_graph(2, 2))),
            ["(0, 0)", "(0, 1)", "(1, 1)", "(1, 0)"],
        ),
        (
            json.dumps(
                {
                    "elements": [
                        {"data": {"id": str(70 + i), "name": name}} for i, name in enumerate("pqrs")
                    ]
                    + [
                        {"data": {"source": str(70 + i), "target": str(70 + (i + 1) % 4)}}
                        for i in range(4)
                    ]
                }
            ),
            list("pqrs"),
        ),
    ],
)
def test_a_ring_of_four(text, nodes):
    found = graph(text)
    assert (set(found), pairs(found)) == (set(nodes), pairs(nx.cycle_graph(nodes)))
    assert not found.is_directed()


def test_gml_with_a_bare_exponent_and_a_repeated_edge():
    nodes, edge = "graph [ node [ id 1 ] node [ id 2 ] ", "edge [ source 1 target 2 weight 1e-05 ] "
    assert matrix(nodes + edge + "]") == [[0, 1e-5], [1e-5, 0]]
    assert list(graph(nodes + edge * 2 + "]").edges) == [(1, 2)]


def test_a_weight_in_pajek_is_read_like_any_other_number():
    assert matrix("*Vertices 2\n*Edges\n1 2 0,5\n") == [[0, 0.5], [0.5, 0]]
    with pytest.raises(InputError, match=r"line 3 .* holds '0\.5O'"):
        matrix("*Vertices 2\n*Edges\n1 2 0.5O\n")


def test_what_is_left_out_is_said(caplog):
    with caplog.at_level("INFO", "deadbeat.inputs"):
        graph("0 1 3\n1 2 0\n2 3 5\n3 3 1\n0 1 3\n", "g.txt")
    assert caplog.messages == [
        "Read g.txt (a text table) as an edge list: 4 nodes, 3 edges. Left out 1 repeated edge, "
        "the weights, 1 self-loop."
    ]


def test_a_sequence_of_matrices():
    np.save("s.npy", STACK)
    np.savez("s.npz", W=STACK)
    scipy.io.savemat("s.mat", {"W": np.dstack(STACK)})
    cells = np.empty(2, object)
    cells[:] = [csc_array(M), np.eye(3)]
    scipy.io.savemat("cells.mat", {"W": cells})
    numbers = "\n".join(map(str, np.dstack(STACK).ravel("F")))
    elements = "".join(octave_matrix("<cell-element>", each) for each in STACK)
    files = [
        *("s.npy", "s.npz", "s.mat", "cells.mat"),
        saved(json.dumps(STACK.tolist()), "s.json"),
        saved(octave("W", "matrix", " 3 3 2\n" + numbers, ndims=3), "s.txt"),
        saved(octave("W", "cell", elements, rows=1, columns=2), "cells.txt"),
    ]
    for source in (*files, STACK, STACK.tolist(), [csc_array(M), np.eye(3)]):
        assert [
            m.dense().tolist() for m in matrix_sequence(source, "matrix").matrices
        ] == STACK.tolist()
    with pytest.raises(InputError, match="must be one matrix, but its file holds 2"):
        matrix_entries("s.npy", "base")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// ring\nstrict graph G {\n a -- b;\n}\n", "Graphviz DOT.*gv2gml"),
        ("digraph{a->b}", "Graphviz DOT"),
        ("# p\nq\nr 2\n# r\ns\n", "format that is not read"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "format that is not read"),
        ("$node_(0) set X_ 1.5\n$node_(0) set Y_ 2.5\n", "format that is not read"),
        (b"MATLAB 7.3 MAT-file".ljust(600), "MAT 7.3.*-v7"),
        (b"Octave-1-L\0\1\0\0\0P\0\0\0\0\0\xff\6\0\0\0matrix", "binary data"),
        ("c made up\np edge 3 2\ne 1 2\ne 2 3\n", "format that is not read"),
        ("% bip unweighted\n1 1\n1 2\n", "format that is not read"),
        ("v 0 0 1\nv 0 1 0\nv 1 0 0\nf 1 2 3\n", "format that is not read"),
        (octave_matrix("P", VALUES) + octave_matrix("V", VALUES), r"P \(3×2\), V \(3×2\)"),
        (octave("P", "matrix", " 1 2\n 3", rows=2, columns=2), "do not fit"),
        (octave("P", "complex matrix", " (1,2)", rows=1, columns=1), "complex matrix"),
        ("name,x\np,1\nq,2\nid,x,y\n" + "7,1,2\n" * 8, "one table from line 1 and another"),
    ],
    ids=lambda value: str(value)[:20],
)
@pytest.mark.parametrize("read", [positions, graph])
def test_a_refusal_names_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 2\n*Edges\n1 3\n", "line 3 names the vertex '3'"),
        ('*Vertices 2\n1 "a"\n2 "a"\n', "same label"),
        ("*Vertices 2\n*Edges\n1 2\n*Partition p\n1\n", "line 4 .* no part of one Pajek"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not valid GML .*undefined target"),
        ('{"nodes": [{"id": 1}], "adjacency": [[{"id": 2}]]}', "none of the nodes"),
        ("net [\nlink a\nlink b\n]\n", "not a list of edges"),
        ("#x\n# GMT now\n#\n1 2,2 3,3,\n", "no line for the node"),
        (TSP, "only positions"),
        ("9000000\n0 1\n1 2\n", "limit of 1,000,000 nodes"),
    ],
)
def test_a_flawed_graph(text, message):
    with pytest.raises(InputError, match=message):
        graph(text)


def test_a_tsplib_file_that_is_cut_short():
    with pytest.raises(InputError, match="declares 3 nodes but holds 2"):
        positions(TSP.removesuffix("3 .5 7\n"))


@pytest.mark.parametrize("text", ["1,2\n", "1 2\n"])
def test_too_many_cells_are_refused_before_any_is_parsed(text, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 100)
    assert len(positions(text * 50).values) == 50
    with pytest.raises(InputError, match="limit of 100 cells"):
        positions('"' + text * 51)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_that_is_cut_short(compressed):
    file = io.BytesIO()
    scipy.io.savemat(file, {"W": csc_array(M)}, do_compression=compressed)
    assert dense(read_graphs(saved(file.getvalue()), matrix=True)[0]).tolist() == M
    with pytest.raises(InputError, match="MAT file is damaged"):
        matrix(file.getvalue()[:-20])


@pytest.mark.parametrize(("place", "byte"), [(176, 14), (176, 200), (145, 8)])
def test_a_mat_file_that_would_crash_scipy(place, byte):
    """The type of the values is wrong, or a flag promises imaginary parts."""
    file = io.BytesIO()
    scipy.io.savemat(file, {"W": M, "n": 3})
    data = bytearray(file.getvalue())
    data[place] = byte
    with pytest.raises(InputError, match="MAT file is damaged"):
        matrix(bytes(data))


def test_a_few_numbers_among_the_names_of_nodes():
    assert len(graph("p q\nq r\nr s\n9 p\n9 0\n").edges) == 5
