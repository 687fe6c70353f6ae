"""With the same input and no faults, the three engines take the same steps and send as much."""

import gc
import subprocess
import sys
import weakref
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from commands import ROOT
from hypothesis import given
from hypothesis import strategies as st

import deadbeat

DIRECTED = np.array([[2, 1, 1, 0], [0, 2, 1, 1], [1, 0, 2, 1], [1, 1, 0, 2]]) / 4
STRATEGIES = {
    "debruijn": (9, {}),
    "debruijn, any N": (11, {"degree": 2}),
    "exponential": (10, {"strategy": "exponential"}),
    "lti": (7, {"strategy": "lti"}),
    "kronecker": (8, {"base": [[0.6, 0.4], [0.4, 0.6]]}),
    "ring": (6, {"strategy": "ring"}),
    "torus": (9, {"strategy": "torus"}),
    "cayley": (6, {"group": (2, 3), "generators": {(0, 0): 0.5, (1, 0): 0.2, (0, 1): 0.3}}),
    "complete": (5, {"strategy": "complete"}),
    "matrix": (4, {"matrix": DIRECTED}),
    "graph": (6, {"graph": nx.wheel_graph(6)}),
    "tree": (7, {"strategy": "tree", "graph": nx.lollipop_graph(4, 3)}),
    "graphs": (4, {"graph": [nx.path_graph(3), nx.star_graph(3)], "weights": "best-constant"}),
    "push-sum": (6, {"strategy": f"{ROOT}/examples/push_sum.py:PushSum"}),
    "quantised": (6, {"strategy": f"{ROOT}/examples/quantised.py:Quantised", "tolerance": 0.1}),
}


@pytest.mark.parametrize("name", STRATEGIES)
def test_every_strategy_takes_the_same_steps_on_every_engine(name):
    agents, options = STRATEGIES[name]
    start = np.random.default_rng(1).uniform(-20, 50, (agents, 2))
    array = deadbeat.simulate(start, **options)
    assert array.consensus, array.problems
    for engine in {"engine": "virtual"}, {"engine": "live"}, {"engine": "live", "processes": 2}:
        run = deadbeat.simulate(start, **options, **engine)
        assert run.consensus, (engine, run.problems)
        np.testing.assert_allclose(run.trajectories, array.trajectories, rtol=0, atol=1e-12)
        for key in "data", "data_received", "data_bytes", "max_per_agent":
            assert run.messages[key] == array.messages[key], (engine, key)


@given(st.integers(1, 30), st.integers(2, 7), st.integers(1, 3), st.integers(0, 999))
def test_real_state_machines_are_exact_in_the_fewest_rounds(agents, degree, dim, seed):
    start = np.random.default_rng(seed).normal(3, 10, (agents, dim))
    run = deadbeat.simulate(start, degree=degree, engine="virtual", seed=seed)
    exact = [float(sum(map(Fraction, column)) / agents) for column in start.T]
    assert np.abs(run.final - exact).max() <= 1e-15 * np.abs(start).max()
    rounds = next(k for k in range(9) if degree**k >= agents)
    assert run.consensus and len(run.trajectories) - 1 == run.rounds == run.rounds_bound == rounds


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_positions_near_the_largest_float_do_not_overflow(engine):
    largest = np.finfo(float).max
    start = np.array([1.0, largest, largest, largest, -largest, largest, 2.0])
    run = deadbeat.simulate(start, engine=engine)
    assert run.consensus, run.problems
    np.testing.assert_allclose(run.final, largest / 7 * 3, rtol=1e-14)


def test_rounds_are_measured_not_assumed():
    assert deadbeat.simulate(np.full(27, 4.0)).rounds == 0
    assert deadbeat.simulate(np.tile([1.0, 2.0, 6.0], 9)).rounds == 1


def test_a_summary_has_the_errors_of_the_whole_trajectories():
    start = np.random.default_rng(2).normal(size=(1500, 3))
    whole, summary = deadbeat.simulate(start), deadbeat.simulate(start, summary=True, out="s.db")
    for run in summary, deadbeat.load("s.db"):
        assert run.consensus and run.rounds == 7
        np.testing.assert_array_equal(run.errors, np.abs(whole.trajectories - run.mean).max((1, 2)))
        np.testing.assert_array_equal(run.final, whole.trajectories[-1])
    with pytest.raises(deadbeat.DeadbeatError, match="summary only"):
        _ = summary.trajectories


@pytest.mark.parametrize("engine", ["array", "virtual"])
@pytest.mark.parametrize("matrix", [[[0, 1], [1, 0]], [[100, -99], [-99, 100]]])
def test_a_matrix_that_never_converges_is_not_confirmed(matrix, engine):
    run = deadbeat.simulate([1.0, 3.0], matrix=matrix, engine=engine)
    assert not run.consensus and run.rounds is None and run.to_dict()["max_error"] >= 1


def test_the_callers_array_is_neither_changed_nor_shared():
    start = np.arange(9.0)
    run = deadbeat.simulate(start)
    start += 100
    assert run.mean == 4 and run.trajectories[0, 0] == 0


async def test_the_live_engine_works_inside_a_running_loop():
    assert deadbeat.simulate([1, 2, 6], engine="live").final.tolist() == [[3.0]] * 3


def test_a_script_with_no_main_guard_runs_its_own_rule_live():
    Path("agents.py").write_text("raise SystemExit('the wrong agents were imported')")
    Path("script.py").write_text(
        "import deadbeat\n"
        "class Pairs(deadbeat.Rule):\n"
        "    def rounds(self): return 2\n"
        "    def reads_from(self, t): return [self.index ^ (1 << t)]\n"
        "    def update(self, t, inbox): return (self.position + inbox[0]) / 2\n"
        "run = deadbeat.simulate([1, 2, 3, 10], strategy=Pairs, engine='live')\n"
        "print(run.consensus, run.rounds, run.rounds_bound, run.final.ravel())\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=99)
    assert done.stdout == "True 2 2 [4. 4. 4. 4.]\n", done.stderr


@pytest.mark.parametrize("engine", ["array", "virtual", "live"])
def test_a_mistake_in_a_rule_is_the_same_error_on_every_engine(engine):
    class Clumsy(deadbeat.Rule):
        def reads_from(self, t):
            return [(self.index + 1) % self.agents]

        def update(self, t, inbox):
            return self.position * (1 / (3 - t - self.index))

    with pytest.raises(deadbeat.InputError, match=r"Clumsy.update of agent \d .*ZeroDivisionError"):
        deadbeat.simulate([1, 2], strategy=Clumsy, engine=engine)


def test_a_dropped_run_frees_its_trajectories_without_a_collection():
    gc.disable()
    try:
        run = deadbeat.simulate(np.arange(100.0))
        assert run.to_dict()["consensus"]
        memory = weakref.ref(run.trajectories.base)
        del run
        assert memory() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("agents", "degree"), [(2**20, 2), (3**11, 3), (6 * 2**17, 4), (10**6 + 1, 3)]
)
def test_large_swarms_whose_steps_are_shared_and_threaded_match_plain_indexing(agents, degree):
    start = np.random.default_rng(3).normal(size=(agents, 2))
    run = deadbeat.simulate(start, degree=degree)
    rows = np.random.default_rng(4).integers(0, agents, 5000)
    sources = (degree * rows[:, None] + np.arange(degree)) % agents
    for before, after in pairwise(run.trajectories[:-1]):
        np.testing.assert_allclose(after[rows], before[sources].mean(axis=1), rtol=0, atol=1e-15)
    assert np.abs(run.trajectories[-1] - start.mean(axis=0)).max() < 1e-14
