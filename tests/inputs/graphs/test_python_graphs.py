"""A graph from Python is wired as a file of it would be."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import deadbeat

PATH = nx.Graph([(2, 0), (0, 10), (10, 1)])
LINKS = nx.to_numpy_array(PATH, sorted(PATH))
WEIGHTS = np.array([[0.5, 0.5, 0], [0, 0.25, 0.75], [1, 0, 0]])


def wiring(**strategy):
    return deadbeat.to_sparse(**strategy).toarray().tolist()


@pytest.mark.parametrize(
    "given",
    [
        nx.relabel_nodes(PATH, str),
        nx.relabel_nodes(PATH, float),
        nx.relabel_nodes(PATH, np.float32),
        nx.to_pandas_adjacency(PATH),
        nx.to_pandas_adjacency(PATH).rename(columns=str).iloc[::-1],
        np.ma.masked_array(np.ones((4, 4)), LINKS == 0),
        list(np.ma.masked_invalid(np.where(LINKS, 1, np.nan))),
        np.triu(LINKS),
    ],
)
def test_the_same_path(given):
    assert wiring(graph=given) == wiring(graph=LINKS)


def test_names_keep_the_order_of_their_networkx_graph():
    assert wiring(graph=nx.path_graph("cabd")) == wiring(graph=nx.path_graph(4))


def test_each_column_goes_with_the_row_of_its_label():
    frame = pd.DataFrame(WEIGHTS, list("cab"), list("cab"))
    assert wiring(matrix=frame[list("abc")]) == WEIGHTS.tolist()
    assert wiring(matrix=frame.reset_index(drop=True)) == WEIGHTS.tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (2 * LINKS - 1, "negative entry"),
        (nx.Graph([(2, "2")]), "the same id"),
        (pd.DataFrame(np.ones((2, 2)), ["a", "b"], ["a", "c"]), r"different labels \(b, c\)"),
        (pd.crosstab(np.arange(4), np.arange(1, 5)), "different labels"),
        (nx.to_pandas_edgelist(nx.path_graph(3)), "table of edges"),
    ],
)
def test_what_could_be_wired_in_two_ways_is_refused(given, message):
    with pytest.raises(deadbeat.InputError, match=message):
        wiring(graph=given)


def test_a_label_is_the_same_agent_in_every_matrix_of_a_sequence():
    frame = pd.DataFrame(WEIGHTS, list("abc"), list("abc"))
    assert wiring(matrix=[frame, frame.iloc[::-1, ::-1]], round=1) == WEIGHTS.tolist()


def test_a_column_of_ids_is_not_averaged():
    start = pd.DataFrame({"id": [1, 2], "x": [1.0, 5.0]})
    with pytest.raises(deadbeat.InputError, match=r"set_index\('id'\)"):
        deadbeat.simulate(start)
    assert deadbeat.simulate(start.set_index("id")).trajectories[-1].ravel().tolist() == [3, 3]


def test_ids_as_text_pair_with_the_labels_of_the_positions():
    start = pd.DataFrame({"x": [0, 8, 0, 0]}, ["3", "0", "2", "1"])
    run = deadbeat.simulate(start, graph=nx.star_graph("0123"))
    assert run.trajectories[1].ravel().tolist() == [2, 2, 2, 2]
