"""The exact average on a user's own graph."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deadbeat
from deadbeat.inputs.strategy.choice import choose_strategy

KARATE = nx.karate_club_graph()


def links_of(run):
    table = run.table("ledger")
    return {(int(a), int(b)) for a, b in zip(table["sender"], table["receiver"], strict=True)}


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_the_karate_club_is_exact_in_6_rounds_and_66_messages_on_its_own_edges(engine):
    start = np.random.default_rng(0).normal(5, 1, (34, 2))
    run = deadbeat.simulate(start, strategy="tree", graph=KARATE, engine=engine)
    assert run.consensus and (run.rounds, run.messages["data"]) == (6, 66)
    np.testing.assert_allclose(run.final - start.mean(0), 0, atol=4e-15)
    assert len(links := links_of(run)) == 66 and all(KARATE.has_edge(*link) for link in links)


@given(st.integers(1, 25), st.integers(0, 12), st.integers(0, 999))
def test_on_any_connected_graph_it_takes_twice_the_radius(n, extra, seed):
    graph = nx.compose(nx.random_labeled_tree(n, seed=seed), nx.gnm_random_graph(n, extra, seed))
    tree = choose_strategy("tree", graph=graph).build(n)
    assert tree.finite_rounds == 2 * nx.radius(graph)
    assert tree.depths[min(nx.center(graph))] == 0
    assert tree.totals(tree.finite_rounds).messages == 2 * (n - 1)
    # From unit vectors, the positions are the product of the matrices so far.
    steps = deadbeat.simulate(np.eye(n), strategy="tree", graph=graph).trajectories
    np.testing.assert_allclose(steps[-1], 1 / n, rtol=1e-14)
    found = deadbeat.analyze("tree", graph=graph)
    assert found.j1 == pytest.approx(np.square(steps - 1 / n).sum())
    assert found.j2 == pytest.approx(np.square(np.diff(steps, axis=0)).sum())


def test_a_program_reduces_on_the_tree_and_mixes_on_the_whole_graph():
    async def program(agent, x):
        large = 2**60 + agent.index
        results = [(await agent.reduce(x, op)).value for op in ("sum", "min", "max")]
        results += [(await agent.reduce(large, "max")).value]
        results += [await agent.average(x, weight=agent.index)]
        return [*results, await agent.mix(x), await agent.mix(x)]

    graph, start = nx.lollipop_graph(4, 3), np.array([3.0, -1, 4, 1, 5, 9, 2])
    run = deadbeat.simulate(start, strategy="tree", graph=graph, program=program, seed=1)
    assert not run.problems
    mixed = deadbeat.to_sparse(graph=graph) @ start
    for own, (total, least, most, large, weighted, *mixes) in zip(
        mixed, run.returns.values(), strict=True
    ):
        assert (total, least, most, int(large)) == (23, -1, 9, 2**60 + 6)
        assert weighted == pytest.approx(np.average(start, weights=range(7)))
        np.testing.assert_allclose(mixes, own)


@pytest.mark.parametrize("engine", ["virtual", "live"])
def test_after_the_root_crashes_it_is_built_again_on_what_is_left(engine):
    graph, start = nx.wheel_graph(8), np.arange(8.0) ** 2
    run = deadbeat.simulate(start, strategy="tree", graph=graph, engine=engine, crashes=["0@1"])
    assert run.consensus, run.problems
    assert run.rounds == 6
    np.testing.assert_allclose(run.mean, start[1:].mean())


def test_a_crash_that_cuts_the_graph_gives_no_mean():
    options = {"graph": nx.path_graph(5), "engine": "virtual", "crashes": ["2@1"], "seed": 1}
    run = deadbeat.simulate(range(5), strategy="tree", **options)
    assert not run.consensus and "no path from" in run.problems[0]


def test_positions_near_the_largest_float_do_not_overflow():
    start = np.full(34, np.finfo(float).max)
    run = deadbeat.simulate(start, strategy="tree", graph=KARATE)
    np.testing.assert_allclose(run.final, start[0], rtol=1e-15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "needs `graph`"),
        ({"graph": nx.empty_graph(3)}, "connected graph"),
        ({"graph": nx.cycle_graph(3, nx.DiGraph)}, "one way only"),
        ({"graph": [KARATE, KARATE]}, "one graph"),
        ({"graph": KARATE, "weights": "equal"}, "not tree"),
    ],
)
def test_what_it_cannot_run_on_is_refused(options, words):
    with pytest.raises(deadbeat.InputError, match=words):
        deadbeat.analyze("tree", **options)
