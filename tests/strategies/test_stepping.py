"""Every built-in strategy steps as its matrix says, however the agents are split into blocks."""

import subprocess
import sys
from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stepping import advanced, essential_radius, in_blocks, paper_matrix, random_base

from deadbeat.errors import InputError
from deadbeat.inputs.strategy.choice import choose_strategy
from deadbeat.strategies.base import Strategy

HOLES = [[0.5, 0.5, 0], [0, 0.25, 0.75], [0.5, 0.25, 0.25]]
DEAF = [[0.5, 0.5, 0], [0, 0, 0], [0, 0, 1]]


def cayley(group, shares):
    elements = list(product(*map(range, group)))
    matrix = np.zeros((len(elements),) * 2)
    for (row, g), (s, weight) in product(enumerate(elements), shares.items()):
        matrix[row, elements.index(tuple(np.add(g, s) % group))] += weight
    return matrix


def metropolis(graph):
    matrix = np.zeros((len(graph),) * 2)
    for u, v in graph.edges:
        matrix[u, v] = matrix[v, u] = 1 / (1 + max(graph.degree[u], graph.degree[v]))
    return matrix + np.diag(1 - matrix.sum(1))


SHARES = {(0, 0, 0): 0.4, (1, 0, 1): 0.3, (0, -1, 0): 0.2, (0, 0, 5): 0.1}
CASES = {
    "kronecker": ({"base": HOLES}, paper_matrix(HOLES, 3)),
    "signed kronecker": ({"base": random_base(3, 3)}, paper_matrix(random_base(3, 3), 2)),
    "kronecker of one": ({"base": HOLES}, np.eye(1)),
    "ring": ({"strategy": "ring"}, cayley([11], {-1: 1 / 3, 0: 1 / 3, 1: 1 / 3})),
    "wide ring": ({"strategy": "ring", "degree": 5}, cayley([9], dict.fromkeys(range(-2, 3), 0.2))),
    "ring of two": ({"strategy": "ring"}, np.full((2, 2), 0.5)),
    "ring of one": ({"strategy": "ring"}, np.eye(1)),
    "torus": (
        {"strategy": "torus"},
        cayley([4, 4], dict.fromkeys([(0, 0), (1, 0), (0, 1)], 1 / 3)),
    ),
    "cayley": ({"group": (2, 3, 4), "generators": SHARES}, cayley([2, 3, 4], SHARES)),
    "coinciding": ({"generators": "0:.5,1:.25,-1:.25"}, np.full((2, 2), 0.5)),
    "complete": ({"strategy": "complete"}, np.full((7, 7), 1 / 7)),
    "matrix": ({"matrix": HOLES}, np.array(HOLES)),
    "graph": ({"graph": nx.lollipop_graph(4, 3)}, metropolis(nx.lollipop_graph(4, 3))),
}
each_case = pytest.mark.parametrize(("options", "matrix"), CASES.values(), ids=CASES)


@pytest.mark.parametrize(
    ("options", "matrix"),
    [*CASES.values(), ({"matrix": DEAF}, np.array(DEAF))],
    ids=[*CASES, "deaf"],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_steps_and_messages_follow_the_matrix(options, matrix, dtype):
    n, random = len(matrix), np.random.default_rng(0)
    strategy, positions = (
        choose_strategy(**options).build(n),
        random.normal(size=(n, 2)).astype(dtype),
    )
    expected = [np.linalg.matrix_power(matrix, t) @ positions for t in range(4)]
    paths = [advanced(strategy, positions, 3), advanced(strategy, positions, 3, may_overflow=False)]
    paths += [
        in_blocks(strategy, positions, 3, o) for o in (np.arange(n), random.integers(0, 3, n))
    ]
    for path in paths:
        np.testing.assert_allclose(path, expected, rtol=0, atol=20 * np.finfo(dtype).eps)
    links = matrix != 0
    assert strategy.degree == links.sum(1).max()
    for owner in (type(strategy), Strategy):
        np.testing.assert_array_equal(
            owner.load(strategy, 0), [links.sum(0) - links.diagonal()] * 2
        )
        np.testing.assert_array_equal(owner.in_degrees(strategy, 0), links.sum(1))


@pytest.mark.parametrize(
    "options", [{"strategy": "torus"}, {"graph": nx.random_regular_graph(20, 2500, seed=1)}]
)
def test_the_paths_for_large_swarms_equal_the_indexed_one(options):
    strategy = choose_strategy(**options).build(2500)
    positions = np.random.default_rng(0).normal(size=(2500, 2))
    indexed = in_blocks(strategy, positions, 2, np.zeros(2500))
    np.testing.assert_allclose(advanced(strategy, positions, 2), indexed, rtol=0, atol=1e-15)


def worst_error(matrix, rounds):
    return np.abs(np.linalg.matrix_power(matrix, rounds) - 1 / len(matrix)).sum(1).max()


@each_case
@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
def test_the_rounds_are_enough_and_not_wasteful(options, matrix, tolerance):
    rounds = choose_strategy(**options).build(len(matrix)).rounds(tolerance)
    assert worst_error(matrix, rounds) <= tolerance
    assert rounds == 0 or worst_error(matrix, rounds // 2) > tolerance


@given(st.integers(0, 2**32), st.integers(2, 4), st.integers(1, 3))
def test_the_rounds_are_enough_for_any_base(seed, n, power):
    base = random_base(seed, n)
    matrix = paper_matrix(base, power)
    for options in ({"base": base}, {"matrix": matrix}):
        assert worst_error(matrix, choose_strategy(**options).build(n**power).rounds(1e-6)) <= 1e-6


def test_the_radius_alone_would_promise_too_few_rounds():
    shift = paper_matrix(np.full((2, 2), 0.5), 6)
    matrix = 0.5 * np.eye(64) + 0.5 * shift  # ρ is 1/2, with a Jordan block of size 6
    rounds = choose_strategy(matrix=matrix).build(64).rounds(1e-9)
    assert worst_error(matrix, 30) > 1e-9 > 0.5**30
    assert worst_error(matrix, rounds) <= 1e-9 < worst_error(matrix, rounds - 1)


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_rounds_of_a_large_matrix_are_enough(symmetric):
    random = np.random.default_rng(2)
    matrix = sum(np.eye(1100)[random.permutation(1100)] for _ in range(3)) / 3
    matrix = (matrix + matrix.T) / 2 if symmetric else matrix
    rounds = choose_strategy(matrix=matrix).build(1100).rounds(1e-6)
    assert 1e-11 < worst_error(matrix, rounds) <= 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"matrix": np.eye(4)},
        {"matrix": np.eye(4)[::-1]},
        {"matrix": np.full((4, 4), 0.2499)},
        {"matrix": 3 * np.eye(4) - 0.5},
        {"matrix": np.tile([0.1, 0.2, 0.3, 0.4], (4, 1))},
        {"base": [[0, 1], [1, 0]]},
        {"generators": "0,2"},
        {"generators": "-1,1"},
        {"generators": "0:0.5,1:0.4"},
        {"graph": nx.Graph([(0, 1), (2, 3)])},
    ],
)
def test_no_rounds_are_promised_without_convergence_to_the_average(options):
    strategy = choose_strategy(**options).build(4)
    assert strategy.rounds(1e-3) is None
    assert strategy.finite_rounds is None


def test_exactness_is_told_from_fast_convergence():
    def exact_round(**options):
        return choose_strategy(**options).build(9).finite_rounds

    nilpotent = 1 / 3 + np.outer([1, -1, 0], [1, 1, -2]) / 7
    assert exact_round(base=nilpotent) == exact_round(matrix=paper_matrix(nilpotent, 2)) == 4
    for rho in (0.1, 1e-3, 1e-8):
        nearly = nilpotent + rho * (np.eye(3) - 1 / 3)
        assert essential_radius(nearly) > 0
        assert exact_round(base=nearly) is exact_round(matrix=paper_matrix(nearly, 2)) is None


@each_case
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_positions_near_the_largest_float(options, matrix, dtype):
    n, largest = len(matrix), np.finfo(dtype).max
    size = 1 if matrix.min() >= 0 else 0.01
    shares = size * np.stack([np.ones(n), np.random.default_rng(0).uniform(-1, 1, n)], 1)
    strategy, positions = choose_strategy(**options).build(n), (shares * largest).astype(dtype)
    with np.errstate(over="raise"):
        for path in (
            advanced(strategy, positions, 1),
            in_blocks(strategy, positions, 1, np.arange(n)),
        ):
            assert np.abs(path[1] / largest - matrix @ shares).max() < 8 * np.finfo(dtype).eps


def test_float32_does_not_drift_over_many_rounds():
    positions = np.random.default_rng(0).uniform(40, 50, (20, 1)).astype(np.float32)
    path = advanced(choose_strategy("ring").build(20), positions, 3000)
    assert np.abs(path[-1] - positions.mean()).max() < 50 * 2e-6


@pytest.mark.parametrize("operation", ["mean", "sum", "min", "max"])
def test_complete_takes_a_million_agents_in_one_round(operation):
    n = 10**6
    strategy, positions = choose_strategy("complete").build(n), np.full((n, 2), 0.1)
    positions[5] = 0.1 + n, -7
    expected = {
        "mean": [1.1, 0.1 - 7.1 / n],
        "sum": [1.1 * n, 0.1 * n - 7.1],
        "min": [0.1, -7],
        "max": [0.1 + n, 0.1],
    }
    result = advanced(strategy, positions, strategy.finite_rounds, operation)[-1]
    np.testing.assert_allclose(result[[0, -1]], [expected[operation]] * 2, rtol=1e-14)
    assert strategy.total_load(1).messages.sum() == n * (n - 1)
    assert strategy.in_degrees(0).min() == n


def test_a_weighted_strategy_refuses_other_operations():
    with pytest.raises(InputError, match="means only"):
        choose_strategy("ring").build(5).start(np.arange(5), np.ones((5, 1)), "max")


def test_an_agent_needs_only_numpy():
    program = """
import sys
import numpy as np
from deadbeat.inputs.strategy.choice import choose_strategy
names = ["debruijn", "exponential", "ring", "torus", "cayley", "complete"]
options = [{"strategy": name} for name in names] + [{"base": [[0.9, 0.1], [0.1, 0.9]]}]
options += [{"matrix": (np.eye(64) + np.roll(np.eye(64), 1, 0)) / 2}, {"graph": np.ones((64, 64))}]
for each in options:
    strategy = choose_strategy(**each).build(64)
    assert strategy.rounds(1e-9)
    block = strategy.start(np.array([3]), np.ones((1, 2)))
    block.step(0, [np.ones((len(r.sources), 2)) for r in strategy.reads(np.array([3]), 0)])
print(sorted({"scipy", "networkx", "matplotlib", "rich"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
