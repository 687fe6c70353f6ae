"""Reference values, closed forms at size, and the reasons for each failed condition."""

import networkx as nx
import numpy as np
import pytest
from commands import deadbeat, deadbeat_json, public_data
from pytest import approx
from scipy.linalg import block_diag
from stepping import advanced, paper_matrix, random_base, summed_cost

from deadbeat.errors import InputError
from deadbeat.inputs.strategy.choice import choose_strategy
from deadbeat.studies.analysis import analyze, to_networkx, to_sparse

CIRCULANT = [[0.6, 0.3, 0.1], [0.1, 0.6, 0.3], [0.3, 0.1, 0.6]]
TABLE = [
    ({"degree": 2}, 8, 0, 11, 15),
    ({"degree": 3}, 81, 0, 116, 152),
    ({"base": [[0.75, 0.25], [0.25, 0.75]]}, 8, 0.793701, 15.733333, 23.133333),
    ({"base": [[0.9, 0.1], [0.1, 0.9]]}, 64, 0.963492, 380.534363, 693.624282),
    ({"base": CIRCULANT}, 27, 0.758215, 46.001660, 64.028011),
    ({"strategy": "ring"}, 81, 0.997995, 854.824029, 59.296115),
    ({"strategy": "torus"}, 81, 0.946583, 175.389775, 80),
]


@pytest.mark.parametrize(("options", "n", "rho", "j1", "j2"), TABLE)
def test_the_reference_table_by_closed_form_and_as_a_bare_matrix(options, n, rho, j1, j2):
    bare = {"matrix": to_sparse(agents=n, **options)}
    for found in (analyze(agents=n, gamma=0.5, **each) for each in (options, bare)):
        assert (found.rho, found.j1, found.j2) == approx((rho, j1, j2), abs=6e-7)
        assert found.cost == approx(j1 + j2 / 2)
        assert all(found.conditions.values())


@pytest.mark.parametrize(
    ("name", "rho", "j1", "j2"),
    [
        ("karate.mtx", 0.9687635821, 97.9452188, 12.5636390),
        ("36_nodes.edges", 0.8404762396, 46.5050279, 23.9781701),
    ],
)
def test_public_graphs(name, rho, j1, j2):
    found = analyze(graph=public_data(name))
    assert found.rho == approx(rho, abs=1e-10)
    assert (found.j1, found.j2) == approx((j1, j2), abs=1e-7)


def test_1024_agents_are_exact_in_ten_rounds_by_name_and_from_a_file():
    np.savetxt("m.csv", paper_matrix(np.full((2, 2), 0.5), 10), "%g", ",")
    for arguments in (["--agents", 1024, "--degree", 2], ["--matrix", "m.csv", "--degree", 2]):
        found = deadbeat_json("analyze", *arguments)
        assert (found["rho"], found["finite_rounds"], found["rounds_bound"]) == (0, 10, 10)
        assert found["conditions"] == dict.fromkeys("ABCD", True)
        assert (found["j1"], found["j2"], found["cost"]) == approx((2036, 3049, 5085))


def test_a_defective_zero_does_not_hide_a_small_radius():
    matrix = np.kron(paper_matrix(np.full((2, 2), 0.5), 7), [[0.5005, 0.4995], [0.4995, 0.5005]])
    found = analyze(matrix=matrix)
    assert found.rho == approx(0.001)
    assert found.finite_rounds is None


@pytest.mark.parametrize("name", ["debruijn", "exponential"])
def test_the_cost_of_the_rule_for_any_n_is_that_of_its_trajectories(name):
    for n in range(1, 66):
        for degree in (2, 3, 4, 6):
            found = analyze(name, agents=n, degree=degree)
            path = advanced(choose_strategy(name, degree=degree).build(n), np.eye(n), found.rounds)
            assert found.j1 == approx(np.sum((path - 1 / n) ** 2))
            assert found.j2 == approx(np.sum(np.diff(path, axis=0) ** 2))


def test_a_time_varying_rule_says_what_was_analysed():
    assert not analyze(agents=81).notes
    assert analyze("exponential").time_varying
    assert "ρ = 1/3" in analyze(agents=10).notes[1]
    assert analyze(matrix=to_sparse(agents=10)).rho == approx(1 / 3)
    assert "ρ = 0 and 3 rounds" in analyze(agents=200, degree=10).notes[1]
    assert analyze(matrix=to_sparse(agents=200, degree=10)).finite_rounds == 3


@pytest.mark.parametrize(
    ("options", "n"),
    [
        ({}, 20),
        ({"strategy": "ring"}, 9),
        ({"base": random_base(5, 3)}, 9),
        ({"graph": nx.star_graph(5)}, 6),
    ],
)
def test_a_monte_carlo_estimate_agrees_with_the_formula(options, n):
    runs, gamma = 4000, 0.7
    found = analyze(agents=n, gamma=gamma, tolerance=1e-4, **options)
    starts = np.random.default_rng(0).normal(size=(n, runs))
    path = advanced(choose_strategy(**options).build(n), starts, found.rounds)
    costs = np.sum((path - starts.mean(0)) ** 2, (0, 1)) + gamma * np.sum(
        np.diff(path, axis=0) ** 2, (0, 1)
    )
    error = costs.std() / runs**0.5
    assert abs(costs.mean() - found.cost) < 4 * error < 0.08 * found.cost


def test_closed_forms_keep_their_digits_for_a_million_agents():
    n = 10**6
    lazy_ring = analyze(generators="0:1/2,1:1/2", agents=n)  # 1 − |λ|² = sin²(πj/N)
    assert (lazy_ring.j1, lazy_ring.j2) == approx(((n * n - 1) / 3, n - 1), rel=1e-12)
    assert analyze(agents=n, degree=10).j1 == approx((n - 1) / 0.9 - 6)
    assert analyze("complete", agents=n).cost == 2 * (n - 1)
    found = analyze(base=[[0.9, 0.1], [0.1, 0.9]], agents=2**20)
    traces = 1 + 0.64 ** np.arange(200.0)
    j1 = sum(np.sum(traces[:-1] ** (20 - s) * traces[1:] ** s - 1) for s in range(20))
    assert (found.j1, found.j2) == approx((j1, 2 * j1 - (2**20 - 1) - 1.6 / 0.36), rel=1e-12)


@pytest.mark.parametrize("gap", [1e-5, 1e-8])
def test_a_very_slow_base(gap):
    base = [[1 - gap, gap], [gap, 1 - gap]]
    found, bare = analyze(base=base, agents=8), analyze(matrix=paper_matrix(base, 3))
    assert (found.j1, found.j2) == approx((bare.j1, bare.j2), rel=1e-6)


def test_many_generators():
    options = {"group": (5, 12), "generators": [(i % 5, i // 5) for i in range(40)]}
    found = analyze(**options)
    assert (found.j1, found.j2) == approx(summed_cost(to_sparse(**options).toarray()))


JORDAN = np.eye(3) + np.outer([1, -1, 0], [1, 1, -2]) / 7


@pytest.mark.parametrize(
    ("options", "reasons", "rho"),
    [
        ({"matrix": [[1, 0, 0], [0.6, 0.4, 0], [0.7, 0, 0.3]]}, {"A": "column 0 sums to 2.3"}, 0.4),
        ({"matrix": np.full((3, 3), 0.333)}, {"A": "such as 1/3", "B": "not an eigen"}, 0),
        ({"matrix": block_diag(CIRCULANT, CIRCULANT)}, {"B": "2 times"}, 1),
        ({"matrix": JORDAN}, {"B": "3 times"}, 1),
        ({"matrix": [[2, -1], [-1, 2]]}, {"C": "grow without bound"}, 3),
        ({"graph": nx.empty_graph(3)}, {"B": "3 separate parts"}, 1),
        ({"graph": nx.star_graph(4)}, {"D": "agent 0 reads from 5"}, 0.8),
        ({"strategy": "complete", "agents": 5, "degree": 4}, {"D": "ν = 4"}, 0),
        ({"generators": "0,3", "agents": 9}, {"B": "3 times"}, 1),
        ({"generators": "-1,1", "agents": 10}, {"C": "oscillate"}, 1),
        ({"generators": "1", "agents": 1000}, {"C": "oscillate"}, 1),
        ({"generators": "0:.5,1:.4", "agents": 5}, {"A": "sums to 0.9", "B": "not an"}, 0.9),
        ({"base": [[0, 1], [1, 0]], "agents": 8}, {"B": "2 times", "C": "oscillate"}, 1),
    ],
)
def test_each_failure_has_its_reason(options, reasons, rho):
    found = analyze(**options)
    assert {letter for letter, holds in found.conditions.items() if not holds} == set(reasons)
    for letter, words in reasons.items():
        assert words in found.reasons[letter]
    assert found.rho == approx(rho)
    assert (found.cost is None) == (found.rounds is None) == (set(reasons) != {"D"})


@pytest.mark.parametrize("name", ["debruijn", "exponential", "ring", "torus", "cayley", "complete"])
def test_one_agent_needs_no_round(name):
    found = analyze(name, agents=1)
    assert (found.rho, found.finite_rounds, found.rounds_bound, found.cost) == (0, 0, 0, 0)
    assert to_sparse(name, agents=1).toarray().tolist() == [[1]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gamma": -1}, "gamma"),
        ({"gamma": float("nan")}, "gamma"),
        ({"tolerance": 0}, "tolerance"),
        ({"agents": 0}, "at least 1"),
        ({"agents": 2.5}, "whole number"),
        ({"graph": nx.path_graph(5000)}, "up to 4096"),
        ({"base": [[0, 1], [1, 0]], "agents": 2**20}, "oscillate"),
    ],
)
def test_what_cannot_be_analysed_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        analyze(**options)


def test_exports_point_from_sender_to_reader_and_come_back_the_same():
    graph = to_networkx(base=CIRCULANT, agents=27)
    assert sorted(graph.predecessors(2)) == [6, 7, 8]
    assert graph[7][2]["weight"] == 0.3
    assert choose_strategy(matrix=graph) == choose_strategy(matrix=paper_matrix(CIRCULANT, 3))


def test_exponential_has_a_matrix_for_each_round():
    first, second = (to_sparse("exponential", agents=9, round=t) for t in (0, 1))
    np.testing.assert_allclose((second @ first).toarray(), 1 / 9)
    for round, words in ((None, "choose a round"), (2, "no round 2")):
        with pytest.raises(InputError, match=words):
            to_sparse("exponential", agents=9, round=round)


def test_the_command_gives_reasons_and_refuses_options_that_do_not_apply():
    shown = deadbeat("analyze", "--generators=-1,1", "--agents", 6).stdout
    assert "(C) FAILS  eigenvalue -1" in shown
    assert "undefined" in shown
    assert "--sheet" in deadbeat("analyze", "--sheet", "x", status=2).stderr
