"""A channel is the same on every engine and in a record, and the verdict says how a run ended."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from commands import ROOT

import deadbeat
from deadbeat.cli.verdict_output import show_verdict

START = np.random.default_rng(1).uniform(-20, 50, (7, 2))
ALONE = [{"drop": 0.3}, {"noise": 0.5}, {"quantize": 0.25}, {"lag": 2}, {"step": 0.3}, {}]
FOUR = {"drop": 0.3, "noise": 0.5, "quantize": 0.25, "lag": 2}
ALL = FOUR | {"step": 0.3}
SHIFTS = [(np.eye(7) + np.roll(np.eye(7), shift, 1)) / 2 for shift in (1, 3)]
ENGINES = {
    "virtual": {"engine": "virtual", "loss": 0.2},
    "live": {"engine": "live", "processes": 3},
}
CASES = [
    *ALONE,
    ALL,
    ALL | {"strategy": "exponential"},
    ALL | {"graph": nx.wheel_graph(7)},
    ALL | {"matrix": SHIFTS},
    {"drop": 0.3, "strategy": "complete"},
    FOUR | {"strategy": f"{ROOT}/examples/gossip.py:Gossip", "params": {"weight": 0.3}},
]


@pytest.mark.parametrize(
    ("engine", "options"),
    [
        pytest.param(
            engine,
            options,
            id=f"{engine}-{'+'.join(options)}",
            marks=[pytest.mark.slow] * (engine == "live" and options not in (ALL, CASES[-1])),
        )
        for engine in ENGINES
        for options in CASES
    ],
)
def test_every_engine_gives_the_same_trajectories(engine, options):
    options = options | {"rounds": 9, "seed": 4}
    array = deadbeat.simulate(START, **options)
    assert array.trajectories.shape == (10, 7, 2)
    run = deadbeat.simulate(START, **options, **ENGINES[engine])
    np.testing.assert_array_equal(run.trajectories, array.trajectories)
    assert run.problems == array.problems  # and so its steps and links passed the replay
    for key in "data", "data_received", "data_bytes":
        assert run.messages[key] == array.messages[key], key


def test_a_dropped_message_counts_as_sent():
    assert deadbeat.simulate(np.arange(81), drop=0.9).messages.data == 960


def test_survivors_of_a_crash_start_again_on_the_same_channel():
    options = {"drop": 0.2, "rounds": 12, "seed": 2}
    run = deadbeat.simulate(START, engine="virtual", crashes=["3@2"], **options)
    alone = deadbeat.simulate(START[[int(name) for name in run.names]], **options)
    assert run.agents == 6 and run.problems == alone.problems
    np.testing.assert_array_equal(run.trajectories, alone.trajectories)


def test_a_record_is_replayed_from_its_seed():
    run = deadbeat.simulate(START, rounds=9, out="run.db", **ALL)
    assert deadbeat.load("run.db").to_dict() == run.to_dict()
    seed = run.to_dict()["seed"]
    again = deadbeat.simulate(START, rounds=9, seed=seed, **ALL)
    np.testing.assert_array_equal(again.trajectories, run.trajectories)
    with closing(sqlite3.connect("run.db")) as db, db:
        header = json.loads(db.execute("SELECT json FROM header").fetchone()[0])
        db.execute("UPDATE header SET json = ?", [json.dumps(header | {"seed": seed + 1})])
    assert "in round 1, but the strategy gives" in deadbeat.load("run.db").problems[0]


def test_a_kept_record_still_replays_so_the_draws_have_not_changed():
    kept = Path(__file__).parents[2] / "coordinator" / "record" / "format-2-channel.db"
    run = deadbeat.load(kept)
    assert len(run.trajectories) == 7 and run.to_dict()["channel"]["drop"] == 0.3
    assert run.problems == deadbeat.simulate(START, rounds=6, seed=1, **ALL).problems


@pytest.mark.parametrize(
    ("options", "status", "agreed", "words"),
    [
        ({}, 0, True, "Consensus confirmed"),
        ({"drop": 0.2, "rounds": 90}, 1, True, "Agreed, but not on the mean: the bias is ("),
        ({"noise": 1, "rounds": 90}, 1, False, "Not agreed: the spread is "),
    ],
)
def test_the_three_outcomes(options, status, agreed, words, capsys):
    run = deadbeat.simulate(START, engine="virtual", seed=1, **options)
    found = run.to_dict()
    assert (run.verdict.status, found["agreed"], run.consensus) == (status, agreed, not status)
    assert found["spread"] == run.spread == np.ptp(run.final, axis=0).max()
    np.testing.assert_allclose(found["bias"], run.final.mean(0) - START.mean(0), atol=1e-13)
    show_verdict(run, json=False)
    said = capsys.readouterr().out
    assert words in said and "NOT confirmed" not in said


def test_starts_that_are_all_zero_have_a_tolerance_in_units_of_one():
    assert deadbeat.simulate(np.zeros(9), noise=1e-12, seed=0).consensus
    assert "tolerance is 1e-09" in deadbeat.simulate(np.zeros(9), noise=1, seed=0).problems[0]


class Cubes(deadbeat.Rule):
    def reads_from(self, t):
        return [(self.index + 1) % self.agents]

    def update(self, t, inbox):
        return inbox[0] ** 3


class PlainCubes(Cubes):
    def update(self, t, inbox):
        return [float(inbox[0, 0]) ** 3]


@pytest.mark.parametrize("engine", ["array", "virtual"])
@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({"matrix": [[100, -99], [-99, 100]]}, 134),
        ({"strategy": Cubes}, 5),
        ({"strategy": PlainCubes}, 5),
    ],
)
def test_a_diverging_run_returns_its_trajectory_so_far(options, last, engine):
    run = deadbeat.simulate([1.0, 3.0], engine=engine, out="run.db", **options)
    for each in run, deadbeat.load("run.db", strategy=options.get("strategy")):
        assert len(each.trajectories) == len(each.errors) == last + 1
        assert np.isfinite(each.trajectories).all() and each.errors[-1] > 1e100
        assert each.verdict.status == 1 and not each.agreed
        (problem,) = each.problems
        assert f"diverged: a position overflowed in round {last + 1}" in problem
        json.dumps(each.to_dict(), allow_nan=False)


class Explosive(deadbeat.Rule):
    def reads_from(self, t):
        return []

    def update(self, t, inbox):
        return self.position * 1e100


@pytest.mark.parametrize(
    "options", [{"strategy": Explosive}, {"matrix": [[3e20, -2e20], [-2e20, 3e20]]}]
)
def test_a_diverged_run_has_no_bias_and_no_other_problem(options, capsys):
    run = deadbeat.simulate([-1.0, -2.0], rounds=50, out="run.db", **options)
    assert run.bias is None
    assert deadbeat.load("run.db", strategy=options.get("strategy")).problems == run.problems
    show_verdict(run, json=False)
    shown = capsys.readouterr().out
    assert "grew without bound" in shown and "1.8e+308" not in shown


@pytest.mark.parametrize(
    ("claimed", "words"), [(5, "more than the strategy takes"), (9, "the run was set to 9")]
)
def test_a_record_must_have_the_rounds_that_it_was_set(claimed, words):
    deadbeat.simulate(START, strategy="ring", drop=0.2, rounds=7, seed=1, out="run.db")
    with closing(sqlite3.connect("run.db")) as db, db:
        change = '"rounds": 7', f'"rounds": {claimed}'
        db.execute("UPDATE nodes SET setup = replace(setup, ?, ?)", change)
    assert words in deadbeat.load("run.db").problems[0]


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_a_limit_on_a_channel_does_not_refer_to_plan_which_has_none(engine):
    run = deadbeat.simulate(START, rounds=50, max_messages=9, engine=engine, out="run.db")
    assert run.consensus  # the limit came after the mean was reached
    assert deadbeat.load("run.db").consensus
    run = deadbeat.simulate(START, step=0.1, max_rounds=5, engine=engine)
    assert "`max_rounds` is 5" in run.problems[0] and run.to_dict()["notes"] == []


def test_a_step_has_a_number_of_rounds_for_the_smallest_tolerance():
    run = deadbeat.simulate(START, step=0.5, tolerance=1e-320)
    assert 1000 < len(run.trajectories) < 10_000


@pytest.mark.parametrize("engine", ["array", "virtual"])
@pytest.mark.parametrize("channel", [{"drop": 0.4}, {"lag": 2}, {"drop": 0.3, "lag": 1}])
def test_an_agent_has_heard_of_the_starts_that_weigh_in_its_position(channel, engine, monkeypatch):
    options = {"rounds": 5, "seed": 3, "engine": engine, **channel}
    run = deadbeat.simulate(np.eye(27), **options)
    counts = (run.trajectories > 0).sum(axis=2)
    assert [run.reach.at(t).tolist() for t in range(6)] == counts.tolist()
    monkeypatch.setattr("deadbeat.coordinator.verify.reach.MOST_EXACT", 1)
    sampled = deadbeat.simulate(np.eye(27), **options).reach
    assert [sampled.at(t).tolist() for t in range(6)] == counts[:, sampled.indices].tolist()
    assert "The cause is the imperfect channel (" in run.problems[0]


def test_the_advice_to_run_longer_needs_no_escape_in_a_spreadsheet():
    (problem,) = deadbeat.simulate(START, drop=0.5, seed=1).problems
    assert problem.endswith("give `rounds`")  # after a "," or ";", --rounds would be a formula
