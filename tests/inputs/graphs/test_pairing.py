"""Nodes go to the agents of the same name."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from commands import deadbeat as command
from files import dense, saved

import deadbeat
from deadbeat.inputs.graphs.load import read_graphs
from deadbeat.inputs.graphs.pairing import PairedPath

STAR = "source,target\nmid,ada\nmid,bo\nmid,zed\n"
NAMES = ["zed", "mid", "ada", "bo"]
AFTER_ONE_ROUND = [2, 2, 2, 2]  # The centre starts at 8, and each edge has the weight 1/4.


def paired(text, *names, matrix=False):
    (found,) = read_graphs(PairedPath(saved(text), names), matrix=matrix)
    return found


def test_the_command_pairs_by_name_and_says_what_it_read():
    saved("name,x\nzed,0\nmid,8\nada,0\nbo,0\n", "p.csv")
    files = "--positions", "p.csv", "--graph", saved(STAR, "g.csv")
    done = command("run", "--engine", "array", *files, "--out", "run.db")
    assert deadbeat.load("run.db").trajectories[1].ravel().tolist() == AFTER_ONE_ROUND
    first, second = done.stderr.splitlines()[:2]
    assert first.startswith("Read p.csv (a text table) as positions: 4 agents, 1 coordinate.")
    assert second == (
        "Read g.csv (a text table) as an edge list: 4 nodes, 3 edges. "
        "Paired with the positions by name."
    )


def test_python_pairs_a_frame_with_a_file_a_graph_or_a_frame():
    start = pd.DataFrame({"x": [0, 8, 0, 0]}, NAMES)
    star = nx.star_graph(["mid", "ada", "bo", "zed"])
    weights = np.eye(4) - nx.laplacian_matrix(star).toarray() / 4
    frame = pd.DataFrame(weights, list(star), list(star))
    for given in ({"graph": saved(STAR)}, {"graph": star}, {"matrix": frame}):
        run = deadbeat.simulate(start, **given)
        assert run.trajectories[1].ravel().tolist() == AFTER_ONE_ROUND


def test_a_matrix_moves_its_rows_and_its_columns():
    found = paired(",a,b,c\na,1,2,3\nb,4,5,6\nc,7,8,9\n", ["C", "A", "B"], matrix=True)
    assert dense(found).tolist() == [[9, 7, 8], [3, 1, 2], [6, 4, 5]]


def test_ids_serve_where_the_names_do_not():
    found = paired("7 3\n3 9\n9 5\n", NAMES, ["9", "3", "5", "7"])
    assert list(found.labels) == [9, 3, 5, 7]


def test_names_that_a_wrong_encoding_may_have_garbled_are_not_paired_by_order():
    with pytest.raises(deadbeat.InputError, match="--encoding"):
        paired("source,target\n北京,上海\n", ["굇쑴", "Éïº£"])


def test_a_guessed_encoding_serves_if_the_order_does_not_depend_on_it():
    assert len(paired("Zoë,José\nJosé,Jo\n".encode("cp1252"), ["p", "q", "r"]).labels) == 3


def test_a_partial_match_lists_the_rest():
    rest = "only in the positions: bob; only among the nodes: bo"
    with pytest.raises(deadbeat.InputError, match=rest):
        paired(STAR, ["zed", "mid", "ada", "bob"])


@pytest.mark.parametrize(
    ("text", "names", "nodes"),
    [
        (STAR, ["p", "q", "r", "s"], ["ada", "bo", "mid", "zed"]),
        ("0 1\n1 2\n2 3\n", ["1", "2", "3", "4"], [0, 1, 2, 3]),
        ("0 1 0\n1 0 1\n0 1 0\n", ["2", "0", "1"], [0, 1, 2]),
    ],
)
def test_without_shared_names_the_order_pairs_them(text, names, nodes, caplog):
    with caplog.at_level("INFO", "deadbeat.inputs"):
        assert list(paired(text, names).labels) == nodes
    assert "Paired with the positions by order" in caplog.text
