"""Matrices and graphs, checked against what NumPy, SciPy, pandas and NetworkX write."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from commands import public_data
from files import graph, matrix, saved, workbook
from scipy.sparse import coo_array

from deadbeat.errors import InputError
from deadbeat.inputs.formats.hints import Hints
from deadbeat.inputs.formats.two_files import share_hints
from deadbeat.inputs.positions.file import read_positions

M = [[0.5, 0.5, 0.0], [0.0, 0.25, 0.75], [1.0, 0.0, 0.0]]
ARCS = "0 0 .5\n1 0 .5\n1 1 .25\n2 1 .75\n0 2 1\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def edge_set(found):
    return {frozenset(edge) for edge in found.edges}


@pytest.mark.parametrize(
    "text",
    [
        "1/2 1/2 0\n0 1/4 3/4\n1 0 0\n",
        "Weights\n0,5;0,5;0\n0;0,25;0,75\n1;0;0\n",
        "3\n.5 .5 0\n0 .25 .75\n1 0 0\n",
        "a,b,c\n.5,.5,0\n0,.25,.75\n1,0,0\n",
        "a,.5,.5,0\nb,0,.25,.75\nc,1,0,0\n",
        ",C,A,B\na,0,.5,.5\nb,.75,0,.25\nc,0,1,0\n",
        "row,col,value\n1,1,.5\n1,2,.5\n2,2,.25\n2,3,.75\n3,1,1\n",
        pd.DataFrame(M).to_csv(),
        pd.DataFrame(M).to_string(),
        json.dumps(M),
        json.dumps({"matrix": M}),
        BANNER + "3 3 5\n1 1 1/2\n1 2 .5\n2 2 .25\n2 3 .75\n3 1 1",
    ],
)
def test_the_forms_of_a_matrix(text):
    assert matrix(text) == M


def test_a_matrix_in_npy_and_xlsx():
    assert matrix(workbook(M=M)) == M
    for values in (np.array(M), np.kron(M, M)):
        np.save("m.npy", values)
        assert matrix(Path("m.npy")) == values.tolist()


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("mirror", [0, 1, -1])
def test_matrix_market_as_scipy_writes_it(sparse, mirror):
    values = np.random.default_rng(1).random((5, 5))
    values += mirror * values.T
    scipy.io.mmwrite("m.mtx", coo_array(values) if sparse else values)
    assert matrix(Path("m.mtx")) == values.tolist()


def test_the_target_of_an_edge_reads_its_source():
    assert matrix(ARCS, layout="arcs") == M
    arcs = nx.from_numpy_array(np.array(M).T, create_using=nx.DiGraph)
    nx.write_graphml(arcs, "g.graphml")
    nx.write_edgelist(arcs, "g.txt")
    assert matrix(Path("g.graphml")) == M
    assert matrix(Path("g.txt"), layout="arcs") == M
    assert matrix(json.dumps(nx.node_link_data(arcs))) == M
    assert set(graph(json.dumps(M)).edges) == set(arcs.edges)


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [("karate.mtx", range(1, 35), 78), ("36_nodes.edges", range(36), 109)],
)
def test_public_graphs(name, nodes, edges):
    found = graph(public_data(name))
    assert (list(found), len(found.edges), found.is_directed()) == (list(nodes), edges, False)
    weights = np.zeros((len(found),) * 2)
    for u, v in found.edges:
        i, j = u - nodes[0], v - nodes[0]
        weights[i, j] = weights[j, i] = 1 / (1 + max(found.degree[u], found.degree[v]))
    rho = np.sort(abs(np.linalg.eigvalsh(weights + np.diag(1 - weights.sum(axis=1)))))[-2]
    assert rho == pytest.approx({78: 0.9687635821, 109: 0.8404762396}[edges], abs=1e-9)


WRITERS = {
    "edge list": lambda g: nx.write_edgelist(g, "g"),
    "bare edges": lambda g: nx.write_edgelist(g, "g", data=False, delimiter=","),
    "both ways": lambda g: nx.write_edgelist(g.to_directed(), "g", data=False),
    "GraphML": lambda g: nx.write_graphml(g, "g"),
    "pandas edges": lambda g: nx.to_pandas_edgelist(g).to_csv("g"),
    "pandas adjacency": lambda g: nx.to_pandas_adjacency(g).to_csv("g"),
    "node-link": lambda g: Path("g").write_text(json.dumps(nx.node_link_data(g))),
    "pairs": lambda g: Path("g").write_text(json.dumps(list(g.edges))),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("naming", [int, "node{}".format, "abcdefghijkl".__getitem__])
def test_a_graph_comes_back_with_its_nodes_in_order(form, naming):
    edges = list(nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=2).edges)
    original = nx.Graph((naming(u), naming(v)) for u, v in reversed(edges))
    WRITERS[form](original)
    found = graph(Path("g"))
    assert list(found) == [naming(i) for i in range(12)]
    assert edge_set(found) == edge_set(original)
    assert not found.is_directed()


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("4\n0 1\n1 2\n", [0, 1, 2, 3]),
        ("4\n2 4\n2 3\n", [1, 2, 3, 4]),
        ("a b\nb c\nd\n", ["a", "b", "c", "d"]),
        ("0 1 0\n1 0 0\n0 0 0\n", [0, 1, 2]),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 1\n2 1\n", [1, 2, 3]),
        ('<graphml><graph><node id="10"/><node id="9"/></graph></graphml>', [9, 10]),
    ],
)
def test_isolated_nodes_are_kept(text, nodes):
    assert list(graph(text)) == nodes


@pytest.mark.parametrize(
    ("text", "hints", "edges"),
    [
        ("0 1\n1 2\n", {"layout": "edges"}, [(0, 1), (1, 2)]),
        ("0 1 5\n1 2 5\n0 2 5\n", {"layout": "edges"}, [(0, 1), (0, 2), (1, 2)]),
        ("0 2 0\n2 0 3\n0 3 0\n", {"layout": "matrix"}, [(0, 1), (1, 2)]),
        ("0 1\n1 0\n1 2\n2 3\n", {"layout": "arcs"}, [(0, 1), (1, 0), (1, 2), (2, 3)]),
        ("4 3\n0 1\n1 2\n2 3\n", {"header": "yes"}, [(0, 1), (1, 2), (2, 3)]),
        ("left,right\na,b\nb,c\n", {"header": "yes"}, [("a", "b"), ("b", "c")]),
        (
            "北京,上海\n上海,广州\n".encode("gbk"),
            {"encoding": "gbk"},
            [("上海", "北京"), ("上海", "广州")],
        ),
    ],
)
def test_an_ambiguous_graph_names_the_option_that_settles_it(text, hints, edges):
    with pytest.raises(InputError, match=f"--{next(iter(hints))}"):
        graph(text)
    assert sorted(graph(text, **hints).edges) == edges


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARCS, "--layout edges .* --layout arcs"),
        ("0 1\n1 2\n2 3\n", "no weights"),
        ("0 1 .5\n1 2 .5\n2 0 .5\n", "3×3 matrix or a list of 3 edges"),
        (".5,.5\n1,\n", "line 2, column 2 is empty"),
        (".5 .5\n1\n", "line 2"),
        ("1 0 0\n0 1 0\n", "must be square"),
        ("1 0 0 0\n0 1 0 0\n", "neither a square matrix"),
        (",a,b\na,1,0\nc,0,1\n", "different labels"),
        ("from,to,weight\na,a,.5\na,a,.5\n", "line 3 repeats line 2"),
        (BANNER + "2 2 2\n1 1 1\n", "declares 2 entries but holds 1"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3, column 1 must be a whole number from 1 to 2"),
        (BANNER + "2 2 2\n1 1 1\n1 1 2\n", "line 3 and line 4 set the same entry"),
        (BANNER + "2 3 0\n", "must be square"),
        (BANNER + "1 1 1\n1 1 nan\n", "not a finite number"),
        (BANNER + f"{10**12} {10**12} 1\n1 1 1\n", "limit of 10,000,000 rows"),
        (BANNER.replace("real", "complex") + "1 1 1\n1 1 1 1\n", "real, integer or pattern"),
    ],
)
def test_a_flawed_matrix(text, message):
    with pytest.raises(InputError, match=message):
        matrix(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 2\n2 3\n3\n", "line 4 is half an edge"),
        ("0,1\n1,\n2,3\n", "line 2, column 2 is empty"),
        ("0 1\n1 2\n2 3\n3 1O\n", "line 4, column 2 holds '1O'"),
        ("a b\nb c 1\nc d 2\nd a 1\nb d 1\n", "line 1 names a node"),
        ("2\n0 1\n1 2\n2 3\n", "declares 2 nodes, but the edges name 4"),
        (f"{10**12}\n0 1\n", "limit"),
        (f"{2 * 10**6}\n0 1\n", "limit of 1,000,000 nodes"),
        ('<graphml><graph><node id="a"/><edge source="a" target="b"/></graph></graphml>', "'b'"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "entities"),
        ("<graphml><graph>", "not valid XML"),
    ],
)
def test_a_flawed_graph(text, message):
    with pytest.raises(InputError, match=message):
        graph(text)


def test_two_files_each_get_the_hints_that_apply_to_them():
    book, arcs = workbook(A=[[1]]), saved(ARCS)
    shared = share_hints(Hints(sheet="A", layout="arcs", decimal="point"), book, arcs)
    assert shared == (Hints(sheet="A", decimal="point"), Hints(layout="arcs", decimal="point"))
    assert share_hints(Hints(layout="columns"), book, arcs) == (Hints(layout="columns"), Hints())
    with pytest.raises(InputError, match="--sheet does not apply"):
        read_positions(arcs, hints=share_hints(Hints(sheet="A"), arcs, arcs)[0])


def test_a_node_is_the_same_however_it_is_typed():
    assert list(graph("Zo\u00eb 1\nZoe\u0308 2.0\n２ 1e+00\n")) == [1, 2, "Zo\u00eb"]
