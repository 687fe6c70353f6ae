"""Neighbours by distance, with and without a program."""

import asyncio
import re
import runpy

import numpy as np
import pytest
from commands import ROOT, deadbeat_json
from scipy.sparse.csgraph import connected_components

import deadbeat
from deadbeat import InputError, MismatchError
from deadbeat.coordinator.record.model import Record
from deadbeat.coordinator.run import Run
from deadbeat.strategies.radius import links_within

ENGINES = pytest.mark.parametrize("engine", ["array", "virtual", "live"])
SIMULATED = pytest.mark.parametrize("engine", ["array", "virtual"])


def near(places, radius):
    return np.linalg.norm(places[:, None] - places, axis=2) <= radius


def hegselmann_krause(x, radius, rounds):
    steps = [x]
    for _ in range(rounds):
        links = near(steps[-1], radius)
        steps.append(links @ steps[-1] / links.sum(1, keepdims=True))
    return np.array(steps)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    "engine", [{}, {"engine": "virtual", "loss": 0.1}, {"engine": "live", "processes": 3}]
)
def test_equal_weights_are_the_model_of_hegselmann_and_krause(engine, dim):
    start, radius = np.random.default_rng(2).uniform(0, 1, (14, dim)), 0.16 * dim
    run = deadbeat.simulate(start, radius=radius, weights="equal", out="run.db", **engine)
    for run in run, deadbeat.load("run.db"):  # noqa: B020
        expected = hegselmann_krause(start, radius, run.rounds)
        np.testing.assert_allclose(run.trajectories, expected, rtol=0, atol=1e-15)
        np.testing.assert_allclose(run.final, hegselmann_krause(start, radius, 99)[-1], atol=1e-14)
        clusters = connected_components(near(expected[-1], radius))[0]
        assert run.clusters == run.to_dict()["clusters"] == clusters > 1
        assert run.problems == [
            f"after {run.rounds} rounds the agents had settled in {clusters} clusters"
        ]
        assert run.messages.data == sum(near(x, radius).sum() - 14 for x in expected[:-1])
        assert not run.verdict.notes


@pytest.mark.parametrize("n", [11, 401])
def test_a_pair_at_exactly_the_radius_is_linked_by_either_search(n):
    places = np.column_stack([np.linspace(0, (n - 1) / 10, n), np.zeros(n)])
    for radius in 0.1, 0.3, places[7, 0] - places[5, 0]:
        assert (links_within(places, radius).dense() + np.eye(n) == near(places, radius)).all()


def test_metropolis_weights_reach_the_mean_of_agents_that_stay_in_touch():
    found = deadbeat_json("run", "--engine", "array", "--agents", 9, "--radius", 90, "--seed", 1)
    assert (found["consensus"], found["clusters"], found["problems"]) == (True, 1, [])
    assert (
        "away from the mean"
        in deadbeat.simulate([0, 0, 1, 2], radius=1.5, weights="equal").problems[0]
    )
    assert "had not settled" in deadbeat.simulate(range(9), radius=1, max_rounds=3).problems[0]


@pytest.mark.filterwarnings("error")
def test_agents_in_float32_agree_to_its_precision():
    run = deadbeat.simulate(1 + 2**-22 * np.arange(3, dtype="f4"), radius=3e-7)
    assert run.problems == [] and run.agreed and run.spread > 1e-8


@pytest.mark.parametrize(("offset", "tolerance"), [(0, 0.15), (1e9, None)])
def test_a_long_chain_of_short_links_is_not_said_to_have_agreed(offset, tolerance):
    run = deadbeat.simulate(offset + np.arange(10.0), radius=1.2, tolerance=tolerance)
    (problem,) = run.problems
    assert not run.agreed and f"had not agreed: the spread is {run.spread:.3g}," in problem


async def visit(agent, x):
    """Agent i is at i, and then the last one goes next to the first."""
    heard = [sorted(await agent.exchange(x))]
    for place in x, x if agent.row < 3 else x - 3.5:
        await agent.move(place)
        heard.append(sorted(await agent.exchange(x)))
    return ["".join(names) for names in heard]


@ENGINES
def test_a_move_sets_the_neighbours_until_the_next(engine):
    run = deadbeat.simulate(range(4), radius=1, program=visit, engine=engine)
    assert not run.problems and not run.verdict.notes and run.clusters == 1
    assert list(run.returns.values()) == [
        ["0", "01", "013"],
        ["1", "012", "012"],
        ["2", "123", "12"],
        ["3", "23", "03"],
    ]
    assert run.logged("position")[..., 0].tolist() == [[0, 1, 2, 3], [0, 1, 2, -0.5]]
    assert run.messages.data == 12
    assert run.messages.control_by_kind["sensing"] == (0 if engine == "array" else 2 * 2 * 4)


@pytest.mark.parametrize(
    ("table", "field", "words"),
    [("moves", "data", "which was (in|out of) range"), ("steps", "sent", "in range|out of range")],
)
def test_the_verdict_checks_links_against_places(table, field, words):
    record = deadbeat.simulate(range(4), radius=1, program=visit, seed=1).record
    events = list(record.events)
    at = next(i for i, e in enumerate(events) if e.table == table and len(getattr(e, field)))
    changed = getattr(events[at], field) + 9 if table == "moves" else events[at].sent[:-2]
    events[at] = events[at].model_copy(update={field: changed})
    (problem,) = Run(Record(record.header, events)).problems
    assert re.search(words, problem)


@SIMULATED
def test_what_cannot_be_done_fails_for_all_and_changes_no_link(engine):
    async def program(agent, x):
        await agent.move(x)
        with pytest.raises(InputError, match="no call for the whole swarm"):
            await agent.average(x)
        with pytest.raises(MismatchError, match="finite"):
            await agent.move(np.nan if agent.row == 2 else 0.0)
        with pytest.raises(MismatchError, match="shape"):
            await agent.move([0, 0] if agent.row == 1 else [0])
        return len(await agent.exchange(x))

    run = deadbeat.simulate(range(5), radius=1, program=program, engine=engine)
    assert not run.failures and list(run.returns.values()) == [2, 3, 3, 3, 2]
    assert run.problems


@SIMULATED
def test_those_that_are_left_keep_their_places(engine):
    async def program(agent, x):
        await agent.move(x)
        if agent.row == 1:
            return None
        await asyncio.sleep(1)
        return "".join(sorted(await agent.exchange(x)))

    run = deadbeat.simulate(range(5), radius=1, program=program, engine=engine)
    assert not run.problems and list(run.returns.values()) == ["0", None, "23", "234", "34"]


async def wander(agent, x):
    while agent.calls < 90:
        if agent.calls % 3 == 0:
            await agent.move(agent.random.uniform(0, 3, 2))
        else:
            x = await agent.mix(x)


@pytest.mark.parametrize("seed", range(12))
def test_links_follow_the_places_through_losses_crashes_and_joins(seed):
    faults = {"crashes": [f"{seed % 6}@{3 + 0.07 * seed:.2f}s"], "joins": ["6@2.5s"]}
    options = {"loss": 0.1 * (seed % 2), "delay": 0.04, "seed": seed}
    run = deadbeat.simulate(range(7), radius=1.5, program=wander, **faults, **options)
    assert not run.problems and len(run.returns) == 6


def test_a_large_flock_keeps_its_places_and_its_links_follow_from_them():
    flock = runpy.run_path(str(ROOT / "examples" / "flock.py"))
    starts = np.random.default_rng(0).uniform(0, 100, (150, 2))
    options = {"program": flock["fly"], "vectorized": True, "params": {"steps": 6}, "seed": 1}
    run = deadbeat.simulate(starts, radius=10, engine="array", summary=True, out="f.db", **options)
    live = deadbeat.simulate(starts, radius=10, engine="live", processes=3, **options)
    places = run.logged("position")
    np.testing.assert_allclose(live.logged("position"), places, atol=1e-12)
    for each in run, deadbeat.load("f.db"), live:
        assert not each.problems
        assert each.messages.data == sum(near(x, 10).sum() - 150 for x in places)
        assert each.clusters == connected_components(near(places[-1], 10))[0]
    assert sum(len(batch.weights) > 0 for batch in run.record.steps) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"radius": -1}, "above 0"),
        ({"radius": np.nan}, "above 0"),
        ({"radius": "1"}, "above 0"),
        ({"radius": 1.5e200}, r"from 1e-150 to 1e\+150, not 1.5e\+200"),
        ({"radius": 1, "weights": "push"}, "metropolis or equal"),
        ({"radius": 1, "strategy": "ring"}, "leave one out"),
        ({"radius": 1, "graph": np.ones((3, 3))}, "leave one out"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        deadbeat.simulate(range(3), **options)


def test_a_move_needs_a_radius_and_a_radius_has_no_matrix():
    run = deadbeat.simulate(range(3), program=visit, engine="array")
    assert "`radius`, and none was given" in run.problems[0]
    for study in deadbeat.analyze, deadbeat.to_sparse, deadbeat.optimize:
        with pytest.raises(InputError, match="no one matrix"):
            study(radius=1)


def test_a_real_agent_keeps_only_the_links_that_it_uses():
    async def program(agent, x):
        kept = []
        for place in x, 100 * x:
            await agent.move(place)
            node = agent._driver.node
            kept.append(len({m.address for m in node.roster.members} & set(node.contacts())))
        await agent.move(x)
        return node.standing.is_leading, kept

    run = deadbeat.simulate(range(16), radius=16, program=program, seed=1)
    for is_leading, (together, apart) in run.returns.values():
        # Apart: itself, its leader, and the four that it passes places to.
        assert together == 16 and (apart == 16 if is_leading else apart <= 6)


def test_the_flock_prints_what_its_docstring_shows(capsys):
    flock = runpy.run_path(str(ROOT / "examples" / "flock.py"), run_name="__main__")
    assert capsys.readouterr().out in flock["__doc__"]
    assert (
        flock["run"].clusters
        == connected_components(near(flock["run"].logged("position")[-1], 10))[0]
    )


@SIMULATED
def test_messages_go_to_those_in_range(engine):
    async def program(agent, x):
        assert agent.neighbours == agent.readers == ()
        await agent.move(x)
        near = agent.neighbours
        if agent.row == 0:
            with pytest.raises(InputError, match="no reader"):
                await agent.send("2", "too far")
        await agent.move(-1 if agent.row == 2 else x)
        await agent.send(agent.readers, agent.name)
        heard = sorted([(await agent.receive()).value for _ in agent.neighbours])
        return "".join(near), "".join(heard)

    run = deadbeat.simulate(range(3), radius=1, program=program, engine=engine)
    assert not run.problems
    assert list(run.returns.values()) == [("1", "12"), ("02", "0"), ("1", "0")]
