"""Weights on a user's graph, on one-way edges, and on graphs that take turns."""

import runpy
import sys

import networkx as nx
import numpy as np
import pytest
from commands import ROOT, deadbeat_json
from pytest import approx

import deadbeat
from deadbeat import InputError

# The example of Xiao and Boyd's weights that comes with CVX.
EDGES = "01 12 23 04 17 13 45 46 26 37 56 67 16"
GRAPH = nx.Graph([(int(u), int(v)) for u, v in EDGES.split()])
ARROWS = nx.DiGraph([(0, 1), (1, 2), (2, 0), (0, 2)])
NEEDS_CVXPY = pytest.mark.slow  # only the longer targets install it
EXAMPLE = ROOT / "examples" / "push_weights.py"


def dense(**options):
    return deadbeat.to_sparse(**options).toarray()


@pytest.mark.parametrize(
    ("weights", "rho"),
    [
        ("metropolis", 0.8126),
        ("best-constant", 0.7119),
        pytest.param("optimal", 0.6433, marks=NEEDS_CVXPY),
    ],
)
def test_the_known_rates(weights, rho):
    assert round(deadbeat.analyze(graph=GRAPH, weights=weights).rho, 4) == rho
    matrix = dense(graph=GRAPH, weights=weights)
    assert all(i == j or GRAPH.has_edge(i, j) for i, j in np.argwhere(matrix))
    assert deadbeat.simulate(range(8), graph=GRAPH, weights=weights).consensus


def test_values_travel_along_the_arrows():
    equal = [[1 / 2, 0, 1 / 2], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]]
    push = [[1 / 3, 0, 1 / 2], [1 / 3, 1 / 2, 0], [1 / 3, 1 / 2, 1 / 2]]
    np.testing.assert_array_equal(dense(graph=ARROWS, weights="equal"), equal)
    np.testing.assert_array_equal(dense(graph=ARROWS, weights="push"), push)
    np.testing.assert_array_equal(dense(graph=np.array(push) > 0, weights="push"), push)


def test_equal_weights_agree_on_the_mean_by_degree_which_is_not_confirmed():
    run = deadbeat.simulate([0, 7, 0], graph=nx.path_graph(3), weights="equal")
    np.testing.assert_allclose(run.final, 3)
    assert not run.consensus


@pytest.mark.parametrize("engine", ["array", "virtual", "live"])
@pytest.mark.parametrize("channel", [{}, {"drop": 0.1}])
def test_a_plain_run_of_push_weights_asks_for_a_program(engine, channel):
    with pytest.raises(InputError, match="program is needed to divide"):
        deadbeat.simulate(range(3), graph=ARROWS, weights="push", engine=engine, **channel)


def test_the_example_divides_its_way_to_the_average(capsys):
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr().out.splitlines()
    assert printed == [f"agent {i}: {np.mean(example['VALUES']):.6f}" for i in range(5)]
    assert all(line in example["__doc__"] for line in printed)


def test_one_way_graphs_that_take_turns_need_only_be_connected_together():
    turns = [nx.DiGraph([(0, 1), (0, 2)]), nx.DiGraph([(1, 2)]), nx.DiGraph([(2, 0)])]

    async def divide(agent, x):
        held = np.append(x, 1.0)
        for _ in range(90):
            held = await agent.mix(held, stream="held")
        return held[0] / held[1]

    run = deadbeat.simulate([1, 2, 9], graph=turns, weights="push", program=divide, seed=1)
    assert not run.problems and list(run.returns.values()) == approx([4] * 3)


@pytest.mark.parametrize("weights", ["metropolis", "best-constant", "equal"])
def test_graphs_that_take_turns_are_matched_by_label_and_may_omit_nodes(weights):
    turns = [nx.Graph(["ab"]), nx.Graph(["dc"]), nx.Graph(["db", "ca"])]
    run = deadbeat.simulate([1, 3, 10, 30], graph=turns, weights=weights)
    expected = [[2, 2, 10, 30], [2, 2, 20, 20], [11] * 4]
    np.testing.assert_allclose(run.trajectories[1:, :, 0], expected)


@pytest.mark.parametrize(
    ("weights", "then"),
    [
        ("best-constant",) * 2,
        ("equal",) * 2,
        ("push",) * 2,
        pytest.param("optimal", "best-constant", marks=NEEDS_CVXPY),
    ],
)
def test_after_a_crash_the_weights_are_those_of_the_graph_that_is_left(weights, then):
    async def program(agent, x):
        for _ in range(8):
            mixed = await agent.mix(x)
        return mixed[0]

    start = np.arange(8.0) ** 2
    options = {"program": program, "crashes": ["3@2"], "seed": 1}
    run = deadbeat.simulate(start, graph=GRAPH, weights=weights, **options)
    assert not run.problems
    left = [0, 1, 2, 4, 5, 6, 7]
    expected = dense(graph=GRAPH.subgraph(left), weights=then) @ start[left]
    assert [run.returns[str(node)] for node in left] == approx(expected)


def test_graphs_that_take_turns_go_on_after_a_crash():
    turns = [nx.Graph([(0, 1), (2, 3)]), nx.Graph([(1, 2), (3, 0)])]
    run = deadbeat.simulate([1, 2, 6, 50], graph=turns, engine="virtual", crashes=["3@1"], seed=1)
    assert run.consensus and run.mean == approx(3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "equal"}, "`weights` needs `graph`"),
        ({"strategy": "ring", "weights": "equal"}, "not ring"),
        ({"graph": GRAPH, "weights": "uniform"}, "one of metropolis"),
        ({"graph": GRAPH, "weights": np.eye(8)}, "numbers of your own"),
        ({"graph": ARROWS, "weights": "best-constant"}, "one way only.*push"),
        ({"graph": nx.DiGraph([(0, 1)]), "weights": "push"}, "from agent 1 to agent 0"),
        ({"graph": np.eye(3, k=1), "weights": "equal"}, "one way or both"),
        ({"graph": nx.empty_graph(2), "weights": "optimal"}, "no path"),
        ({"graph": [GRAPH, GRAPH], "weights": "optimal"}, "one graph"),
        ({"graph": [np.ones((2, 2)), np.ones((3, 3))]}, "one size"),
    ],
)
def test_what_makes_no_sense_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        deadbeat.analyze(**options)


@NEEDS_CVXPY
def test_the_command_finds_and_saves_the_fastest_weights():
    nx.write_edgelist(GRAPH, "g.edges", data=False)
    found = deadbeat_json("optimize", "--graph", "g.edges", "--objective", "rho", "--out", "w.mtx")
    assert (round(found["start_rho"], 4), round(found["rho"], 4)) == (0.8126, 0.6433)
    assert found["converged"] and deadbeat.analyze(matrix="w.mtx").rho == approx(found["rho"])


@NEEDS_CVXPY
@pytest.mark.parametrize("n", [1, 2, 9])
def test_on_a_path_the_fastest_weights_are_one_half(n):
    found = deadbeat.optimize(graph=nx.path_graph(n), objective="rho")
    assert found.converged and found.result.rho == approx(np.cos(np.pi / n) * (n > 1), abs=1e-5)


@NEEDS_CVXPY
def test_a_solve_that_is_cut_short_says_so():
    found = deadbeat.optimize(graph=nx.path_graph(6), objective="rho", max_steps=1)
    assert not found.converged and found.result.rho <= found.start.rho
    assert deadbeat.analyze(matrix=found.matrix).rho == found.result.rho


def test_symmetric_weights_add_no_link_to_one_way_wiring():
    with pytest.raises(InputError, match="go both ways"):
        deadbeat.optimize("debruijn", agents=27, objective="rho")


def test_without_cvxpy_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match="pip install cvxpy"):
        deadbeat.optimize(graph=GRAPH, objective="rho")


def test_a_turn_may_be_empty_and_graphs_that_never_join_are_named_as_the_cause():
    pairs, across = nx.Graph([(0, 1), (2, 3)]), nx.Graph([(0, 2), (1, 3)])
    assert deadbeat.simulate([1, 2, 3, 10], graph=[pairs, nx.Graph(), across]).rounds == 3
    problems = deadbeat.simulate([1, 2, 3, 10], graph=[pairs, pairs]).problems
    assert "no path joins agents 0 and 2" in problems[0] and "max_rounds" not in str(problems)
