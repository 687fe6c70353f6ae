"""`compare` with trials, and `sweep` over channels and graphs."""

import csv
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from commands import ROOT, deadbeat_json

import deadbeat
from deadbeat.inputs.positions.arrays import random_positions

GOSSIP = f"{ROOT}/examples/gossip.py:Gossip"


@pytest.mark.parametrize("strategy", ["debruijn", "ring", GOSSIP])
def test_the_first_trial_is_the_run_with_that_seed(strategy):
    options = {"drop": 0.2, "noise": 0.1, "quantize": 0.5, "rounds": 6, "seed": 9}
    (row,) = deadbeat.compare(strategy, agents=10, trials=1, **options).strategies
    path = deadbeat.simulate(random_positions(10, 1, 9), strategy=strategy, **options).trajectories
    np.testing.assert_allclose(row.disagreement, path.var(axis=(1, 2)))
    np.testing.assert_allclose(row.squared_bias, (path.mean((1, 2)) - path[0].mean()) ** 2)
    assert row.exact_disagreement is None


def test_trials_do_not_depend_on_the_size_of_a_batch(monkeypatch):
    def measured():
        told = []
        options = {"agents": 9, "drop": 0.2, "noise": 1, "trials": 50, "rounds": 5}
        rows = deadbeat.compare(progress=lambda *pair: told.append(pair), **options).strategies
        assert told[-1] == (100, 100)
        return [row.disagreement + row.squared_bias for row in rows], len(told)

    whole = measured()
    monkeypatch.setattr("deadbeat.studies.trials._VALUES_PER_BATCH", 9 * 7)
    pieces = measured()
    assert (whole[1], pieces[1]) == (2, 16)
    np.testing.assert_allclose(pieces[0], whole[0])


def test_a_rule_gets_new_draws_in_each_trial_and_its_settings():
    class Coin(deadbeat.Rule):
        period = 1

        def reads_from(self, t):
            return []

        def update(self, t, inbox):
            return [self.params["size"] * self.random.normal()]

    options = {"agents": 2, "trials": 600, "rounds": 1, "params": {"size": 10}}
    coin, _ = deadbeat.compare([Coin, "ring"], **options).strategies
    assert coin.disagreement[1] == pytest.approx(50, rel=0.2)
    low, high = coin.statistics.disagreement_band[:, 1]
    assert high > 50 * low


def test_workers_do_not_repeat_the_draws_of_a_rules_own_generator():
    shared = np.random.default_rng(0)

    class Draw(deadbeat.Rule):
        period = 1

        def reads_from(self, t):
            return []

        def update(self, t, inbox):
            return [shared.normal()]

    (row,) = deadbeat.compare(Draw, agents=2, trials=400, rounds=1, workers=2).strategies
    assert len(np.unique(row.curves.metric[:, 1])) == 400


def test_one_command_draws_three_strategies_under_drops():
    line = "compare --strategy debruijn,ring,torus --drop 0.1 --trials 200 --out drops.svg"
    found = deadbeat_json(*line.split())
    assert (found["drop"], found["trials"], found["rounds"]) == (0.1, 200, 40)
    de_bruijn, ring, torus = (row["disagreement"] for row in found["strategies"])
    assert len(ring) == 41 and de_bruijn[40] < 1e-15 < torus[40] < ring[40]
    assert "10% of messages dropped" in Path("drops.svg").read_text()


def test_the_figure_has_measured_points_bands_and_exact_curves():
    result = deadbeat.compare(agents=9, drop=0.1, trials=50, rounds=6)
    for panel, name in zip(result.figure().axes, ("disagreement", "squared_bias"), strict=True):
        due = [getattr(row, kind + name) for row in result.strategies for kind in ("exact_", "")]
        assert [list(line.get_ydata()) for line in panel.lines] == due
        assert len(panel.collections) == 2


def test_trials_that_diverge_are_cut_short():
    result = deadbeat.compare("matrix", matrix=[[100, -99], [-99, 100]], trials=3, rounds=200)
    (row,) = result.strategies
    assert 20 < len(row.disagreement) < 200 and np.isfinite(row.disagreement).all()
    result.save("diverged.png")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trials": 0}, "`trials` must be at least 1"),
        ({"rounds": 9, "max_rounds": 3}, "is above max_rounds=3"),
        ({"params": {"a": 1}}, "`params` applies to none"),
    ],
)
def test_compare_refuses(options, words):
    with pytest.raises(deadbeat.InputError, match=words):
        deadbeat.compare(**options)


def test_a_sweep_over_channels_repeats_the_single_runs():
    result = deadbeat.sweep(9, drop=[0, 0.3], lag=[None, 1], rounds=80, seed=2, workers=1)
    assert [(t.drop, t.lag) for t in result.trials] == [(0, None), (0, 1), (0.3, None), (0.3, 1)]
    for t in result.trials:
        run = deadbeat.simulate(
            random_positions(9, 1, 2), drop=t.drop, lag=t.lag, rounds=80, seed=2
        )
        assert (t.agreed, t.spread, t.max_bias) == (run.agreed, run.spread, abs(run.bias[0]))
        assert t.rounds_asked == t.rounds_spent == 80
    assert result.trials[0].consensus and result.trials[2].agreed > result.trials[2].consensus
    assert result.figure().axes[1].get_xlabel() == "Share of messages dropped"


def test_a_sweep_runs_each_graph_at_its_own_size():
    nx.write_edgelist(nx.path_graph(4), "path.edges", data=False)
    nx.write_edgelist(nx.wheel_graph(6), "wheel.edges", data=False)
    line = "sweep --graph path.edges --graph wheel.edges --strategy debruijn --noise 0,0.1"
    deadbeat_json(*line.split(), "--workers", 1, "--no-figure")
    rows = list(csv.DictReader(Path("sweep.csv").read_text().splitlines()))
    assert [(row["graph"], row["agents"]) for row in rows[::2]] == [
        ("", "4"),
        ("", "6"),
        ("path.edges", "4"),
        ("wheel.edges", "6"),
    ]
    assert [row["consensus"] for row in rows] == ["True", "False"] * 4
    (only,) = deadbeat.sweep(graph=nx.cycle_graph(5)).trials
    assert (only.strategy, only.agents, only.consensus) == ("graph", 5, True)


def test_a_graph_is_swept_and_compared_under_several_weights_and_a_tree():
    graph, names = nx.path_graph(4), ["metropolis", "best-constant"]
    swept = deadbeat.sweep(strategy=["graph", "tree"], graph=graph, weights=names, workers=1)
    entries = [*({"weights": name} for name in names), "tree"]
    rows = deadbeat.compare(entries, graph=graph).strategies
    assert [row.label for row in rows] == ["graph, metropolis", "graph, best-constant", "tree"]
    assert [trial.rounds for trial in swept.trials] == [row.rounds for row in rows]
    assert rows[0].rounds > rows[1].rounds > rows[2].rounds == 4


def test_one_strategy_of_a_comparison_cannot_have_its_own_channel():
    with pytest.raises(deadbeat.InputError, match="share one channel: give `drop` to compare"):
        deadbeat.compare(["debruijn", {"strategy": "ring", "drop": 0.1}])
