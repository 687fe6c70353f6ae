"""Programs in `compare` and `sweep`."""

import asyncio
import gc
import os
import signal
import subprocess
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import DEADBEAT, deadbeat_json, environment
from commands import deadbeat as command
from swarms import Process

import deadbeat
from deadbeat.inputs.positions.arrays import random_positions

RING = sum(np.roll(np.eye(5), shift, 1) for shift in (-1, 0, 1)) / 3
FILE = """
import time
from pathlib import Path
import numpy as np

def problem(random):
    return {"targets": random.normal(size=(5, 1)), "positions": np.zeros((5, 1))}

async def main(agent, x):
    print("noise")
    for _ in range(4):
        x = await agent.mix(x) - agent.params["rate"] * (x - agent.params["targets"][agent.row])
        agent.log(loss=np.square(x).sum(-1))
    return x

async def broken(agent, x):
    await agent.mix(x)
    return 1 / 0

async def stuck(agent, x):
    time.sleep(agent.params["wait"])
    agent.log(loss=1.0)
"""


def problem(random):
    return {"targets": random.normal(size=(5, 2))}


def error(logged, params):
    return np.square(logged["x"] - params["targets"].mean(0)).mean()


async def descend(agent, x):
    for _ in range(agent.params["steps"]):
        x = await agent.mix(x) - agent.params["rate"] * (x - agent.params["targets"][agent.row])
        agent.log(x=x)
    return x


def study(entries="ring", steps=6, **options):
    usual = {"agents": 5, "dim": 2, "problem": problem, "metric": error, "workers": 1}
    usual |= {"program": descend, "params": {"steps": steps, "rate": 0.1}}
    return deadbeat.compare(entries, **usual | options)


def metrics(result):
    return np.array([row.curves.metric for row in result.strategies])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("engine", [None, "virtual"])
def test_the_curves_are_those_of_a_numpy_loop(engine, vectorized):
    drawn = []

    def noted(random):
        drawn.append(problem(random))
        return drawn[-1]

    options = {"engine": engine, "vectorized": vectorized, "vary": {"rate": [0.1, 0.3]}}
    result = study(trials=3, seed=4, problem=noted, **options)
    assert [row.label for row in result.strategies] == ["descend, rate=0.1", "descend, rate=0.3"]
    assert len({each["targets"].sum() for each in drawn}) == len(drawn) == 3
    for row in result.strategies:
        for seed, params, curve in zip(result.seeds, drawn, row.curves.metric, strict=True):
            x = random_positions(5, 2, seed)
            for found in curve:
                x = RING @ x - row.varied["rate"] * (x - params["targets"])
                assert found == pytest.approx(error({"x": x}, params), abs=1e-10)
        steps = np.tile(np.arange(1, 7), (3, 1))
        np.testing.assert_array_equal(row.curves.calls, steps)
        np.testing.assert_array_equal(row.curves["messages"], 10 * steps)
    run = deadbeat.simulate(
        x, program=descend, strategy="ring", params=params | {"steps": 6, "rate": 0.1}
    )
    assert row.curves.bytes[0, -1] == run.messages.data_bytes
    assert not os.listdir()


def test_an_entrys_own_settings_come_first():
    entries = [
        {"label": "own", "strategy": "ring", "params": {"rate": 0.3}},
        {"strategy": "ring"},
        {"strategy": "complete", "vary": {"rate": [0.5]}, "drop": 0.5},
    ]
    result = study(entries, vary={"rate": [0.2, 0.3]})
    assert [row.label for row in result.strategies] == [
        "own",
        "descend, ring, rate=0.2",
        "descend, ring, rate=0.3",
        "descend, complete, rate=0.5",
    ]
    own, slow, same, dropped = metrics(result)
    assert (own == same).all() and (own != slow).all()
    assert (dropped != metrics(study("complete", vary={"rate": [0.5]}))).all()


def test_no_run_sees_what_another_did_to_its_params():
    async def note(agent, x):
        agent.params["seen"].append(1)
        agent.log(seen=len(agent.params["seen"]))

    found = study(["ring", "ring"], program=note, params={"seen": []}, metric="seen", trials=2)
    assert (metrics(found) == 1).all()


def test_a_strategy_alone_stands_beside_a_program():
    def from_mean(logged, params):
        return np.square(logged["x"] - params["positions"].mean(0)).mean()

    entries = ["ring", {"program": descend, "strategy": "ring", "params": {"rate": 0}}]
    plain, program = study(entries, program=None, metric=from_mean, rounds=6).strategies
    for name in "metric", "calls", "messages", "bytes", "time":
        np.testing.assert_allclose(plain.curves[name][:, 1:], program.curves[name])


def test_strategies_alone_have_curves_too():
    (row,) = deadbeat.compare("debruijn", agents=10).strategies
    run = deadbeat.simulate(random_positions(10, 1, 0))
    assert row.curves.messages[0, -1] == run.messages.data
    assert row.curves.bytes[0, -1] == run.messages.data_bytes
    result = deadbeat.compare("ring", agents=5, trials=4, rounds=3)
    (row,) = result.strategies
    np.testing.assert_allclose(row.curves.metric.mean(0), row.disagreement)
    (line,) = result.figure(x="messages").axes[0].lines
    assert list(line.get_xdata()) == [0, 10, 20, 30]


def test_a_rules_params_can_be_varied():
    class Shift(deadbeat.Rule):
        period, params = 1, {"by": 0}

        def reads_from(self, t):
            return []

        def update(self, t, inbox):
            return self.position + self.params["by"]

    rows = deadbeat.compare([Shift, "ring"], agents=3, rounds=1, vary={"by": [1, 3]}).strategies
    assert [row.label for row in rows] == ["Shift, by=1", "Shift, by=3", "ring"]
    assert [row.squared_bias[1] for row in rows] == pytest.approx([1, 9, 0])
    runs = deadbeat.sweep(3, strategy=Shift, rounds=1, vary={"by": [1, 3]}, workers=1).trials
    assert [(run["by"], round(run.max_bias)) for run in runs] == [(1, 1), (3, 3)]


def test_entries_are_joined_by_call_whoever_logs_what_and_when():
    async def uneven(agent, x):
        for step in range(3):
            await asyncio.sleep(agent.row)
            await agent.mix(x)
            if agent.row == 0:
                agent.log(note=7)
            agent.log(step=step)
            agent.log(row=agent.row)

    def both(logged, params):
        assert logged["row"].tolist() == [0, 1, 2, 3, 4] and logged["note"].count() == 1
        return logged["step"].sum()

    assert metrics(study(program=uneven, metric=both)).tolist() == [[[0, 5, 10]]]
    assert metrics(study(program=uneven, metric="row")).tolist() == [[[2, 2, 2]]]
    assert study(metric=None).metric == "disagreement of x"
    with pytest.raises(deadbeat.InputError, match="give `metric`"):
        study(program=[descend, uneven], metric=None)


def test_agents_that_make_no_calls_are_sampled_at_even_times():
    async def count(agent, x):
        for tick in range(1, 41):
            await asyncio.sleep(0.3 + agent.row / 7)
            agent.log(ticks=tick)

    result = study(program=count, metric=lambda logged, _: logged["ticks"].sum())
    (curves,) = (row.curves for row in result.strategies)
    times, gaps = curves.time[0], 0.3 + np.arange(5) / 7
    assert set(np.diff(times)) == {0.25} and times[0] == 0.5 and times[-1] == 35
    low, high = (np.minimum((times[:, None] + e) // gaps, 40).sum(1) for e in (-1e-6, 1e-6))
    assert (low <= curves.metric[0]).all() and (curves.metric[0] <= high).all()
    with pytest.raises(deadbeat.InputError, match="makes no calls"):
        result.figure(x="rounds")


@pytest.mark.parametrize("faults", [{}, {"loss": 0.1}])
def test_gossip_stands_beside_a_program_with_rounds(faults):
    async def push_sum(agent, x):
        mass = np.append(x, 1.0)
        while agent.time < 30:
            await asyncio.sleep(agent.random.exponential())
            while message := await agent.receive(timeout=0):
                mass = mass + message.value
            mass = mass / 2
            await agent.send(agent.random.choice(agent.readers), mass)
            agent.log(x=mass[:-1] / mass[-1])

    def worst(logged, params):
        return np.abs(logged["x"] - params["positions"].mean(0)).max()

    options = {"params": {"steps": 20, "rate": 0}, "metric": worst, "trials": 2}
    result = study("complete", program=[push_sum, descend], **options, **faults)
    gossip = result.strategies[0].curves
    start = random_positions(5, 2, 0)
    run = deadbeat.simulate(start, program=push_sum, strategy="complete", seed=0, **faults)
    log = pd.DataFrame(run.table("log"))
    assert gossip.last("messages")[0] == run.messages.data == len(log)
    if faults:  # the same engine, and so the same times
        then = log[log.time <= gossip.time[0, 40]]
        assert gossip.messages[0, 40] == len(then)
    assert gossip.last("metric").max() < 1e-2 < gossip.metric[:, 0].min()
    assert result.figure().axes[0].get_xlabel().startswith("Messages")
    assert len(result.figure(x="time").axes[0].lines) == 2


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_traffic_is_the_whole_swarms_even_if_one_agent_logs(engine):
    async def mixes(agent, x):
        for _ in range(3):
            await agent.mix(x)
            if agent.row == 0:
                agent.log(value=1)

    async def sends(agent, x):
        for _ in range(3):
            await agent.send(agent.readers, x)
            await asyncio.sleep(0.5)
            if agent.row == 0:
                agent.log(value=1)
            await asyncio.sleep(0.5)

    for row in study(program=[mixes, sends], metric="value", engine=engine).strategies:
        assert np.unique(row.curves.messages).tolist() == [10, 20, 30]


def test_a_crashed_agent_is_left_out_of_the_metric():
    async def count(agent, x):
        for _ in range(6):
            await agent.mix(x)
            agent.log(row=agent.row)

    (row,) = study(program=count, metric="row", crashes=["4@3"]).strategies
    assert row.curves.metric.tolist() == [[2, 2, 1.5, 1.5, 1.5, 1.5]] and not row.diverged
    with pytest.raises(deadbeat.InputError, match="masked NaNs"):
        study(crashes=["4@3"], metric=lambda logged, _: np.asarray(logged["x"]).sum())


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.filterwarnings("error")
def test_a_trial_that_diverges_is_counted_and_the_rest_go_on(vectorized):
    rates = iter([0.1, 1e30, 0.1, 1e30, 1e30])

    def unlucky(random):
        return problem(random) | {"rate": next(rates)}

    options = {"problem": unlucky, "params": {"steps": 20}, "vectorized": vectorized}
    result = study(trials=5, **options)
    (row,) = result.strategies
    assert row.diverged == 3 and row.final == np.inf
    assert np.isnan(row.curves.metric[:, -1]).tolist() == [False, True, False, True, True]
    # Most trials diverge, so the median must not follow the two that do not.
    (line,) = result.figure().axes[0].lines
    assert line.get_ydata()[-1] > 1e50
    result.save("diverged.png")


def test_a_value_that_starts_infinite_has_not_diverged():
    async def search(agent, x):
        for distance in np.inf, 3.0:
            await agent.mix(x)
            agent.log(distance=distance)

    (row,) = study(program=search, metric="distance").strategies
    assert (row.diverged, row.final) == (0, 3)


@pytest.mark.parametrize("where", ["program", "metric", "problem"])
def test_an_exception_shows_the_users_traceback_once(where, caplog):
    async def program(agent, x):
        raise KeyError("mistake" + "!")

    def function(*_):
        raise KeyError("mistake" + "!")

    with pytest.raises(deadbeat.DeadbeatError) as raised:
        study(trials=3, **{where: program if where == "program" else function})
    text = str(raised.value)
    del raised
    gc.collect()  # a task that was left unfinished would complain now
    assert text.count("Traceback") == text.count("mistake!") == text.count('File "') == 1
    assert __file__ in text and not caplog.text


def test_an_interrupt_keeps_what_has_finished():
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    options = {"vary": {"rate": [0.1, 0.2]}, "trials": 4}
    with pytest.raises(KeyboardInterrupt) as raised:
        study(progress=interrupt, **options)
    first, second = raised.value.finished.strategies
    whole = metrics(study(**options))
    np.testing.assert_array_equal(first.curves.metric, whole[0, :2])
    np.testing.assert_array_equal(second.curves.metric, whole[1, :1])


def test_workers_give_the_same_curves_and_share_no_generator():
    shared = np.random.default_rng(0)

    async def draw(agent, x):
        agent.log(x=x + shared.normal())

    entries = ["ring", {"program": draw}]
    options = {
        "trials": 8,
        "steps": 1,
        "problem": lambda r: problem(r) | {"positions": RING[:, :2]},
    }
    here, there = (metrics(study(entries, workers=n, **options)) for n in (1, 2))
    np.testing.assert_array_equal(here[0], there[0])
    drawn = metrics(study(program=draw, workers=2, **options | {"metric": "x"}))
    assert len(np.unique(drawn)) == 8


def test_by_default_a_long_study_moves_to_workers(monkeypatch):
    monkeypatch.setattr("deadbeat.studies.workers.cores", lambda: 2)
    caller = os.getpid()

    async def where(agent, x):
        Path(f"{os.getpid()}.seen").touch()
        for _ in range(6000):  # the caller's run lasts until a worker has taken one
            if os.getpid() != caller or len(list(Path().glob("*.seen"))) > 1:
                break
            threading.Event().wait(0.01)
        agent.log(here=os.getpid() == caller)

    found = metrics(study(program=where, metric="here", trials=4, workers=None))
    assert set(found.ravel()) == {0, 1}


def test_what_cannot_be_pickled_runs_here_unless_workers_were_asked_for(monkeypatch, caplog):
    monkeypatch.setattr("deadbeat.studies.workers.cores", lambda: 2)
    params = {"steps": 2, "rate": 0.1, "lock": threading.Lock()}
    assert metrics(study(params=params, trials=2, workers=None)).shape == (1, 2, 2)
    assert "using one core" in caplog.text
    with pytest.raises(deadbeat.InputError, match="cannot be sent"):
        study(params=params, trials=2, workers=2)


@pytest.mark.parametrize("options", [{}, {"vectorized": True}, {"crashes": ["4@3"]}])
def test_more_steps_take_no_memory_beyond_the_curves(options):
    def peak(steps):
        tracemalloc.start()
        try:
            study(steps=steps, dim=500, problem=wide, **options)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    def wide(random):
        return {"targets": np.zeros((5, 500))}

    # Virtual agents keep frames for up to 128 steps, so both of their runs are longer than that.
    few, many = (150, 300) if "crashes" in options else (20, 200)
    peak(5)
    assert peak(many) - peak(few) < (many - few) * 500 * 8 / 2


def test_the_figure_and_the_table_show_the_curves():
    entries = [{"label": "=_$x$", "strategy": "ring"}, {"label": "_b", "strategy": "complete"}]
    result = study(entries, trials=5, vary={"rate": [0.1, 0.3]})
    figure = result.figure(x="bytes")
    (panel,) = figure.axes
    for line, row in zip(panel.lines, result.strategies, strict=True):
        np.testing.assert_allclose(line.get_ydata(), np.median(row.curves.metric, 0))
        np.testing.assert_array_equal(line.get_xdata(), row.curves.bytes[0])
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == [row.label for row in result.strategies]
    low, high = np.percentile(metrics(result), (10, 90), axis=1)
    assert panel.get_ylim()[0] < low.min() and high.max() < panel.get_ylim()[1]
    assert (len(panel.collections), panel.get_yscale()) == (4, "log")
    result.save("study.pdf", x="messages")
    assert b"/Type3" not in Path("study.pdf").read_bytes()
    result.save("study.csv")
    table = pd.read_csv("study.csv")
    assert table.label[0] == "'=_$x$, rate=0.1" and table.rate.unique().tolist() == [0.1, 0.3]
    np.testing.assert_allclose(table.metric, metrics(result).ravel(), 1e-14)
    with pytest.raises(deadbeat.InputError, match="no simulated time"):
        study(delay=0).figure(x="time")


@pytest.mark.parametrize("factor", [1 + 1e-7, 1.01, 1.5, 2, 1e3, 1e-30])
def test_the_axis_has_labels_that_differ_over_any_range(factor):
    async def scale(agent, x):
        for step in range(5):
            await agent.mix(x)
            agent.log(value=3e-5 * factor**-step)

    figure = study(program=scale, metric="value").figure()
    figure.draw_without_rendering()
    (panel,), (low, high) = figure.axes, figure.axes[0].get_ylim()
    ticks = [t for t in panel.get_yticklabels(which="both") if low <= t.get_position()[1] <= high]
    labels = [tick.get_text() for tick in ticks if tick.get_text()]
    assert len(set(labels)) == len(labels) >= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metric": "loss"}, "reads 'loss'.* the log has x"),
        ({"metric": lambda logged, _: logged["x"]}, "must return one number"),
        ({"steps": 0}, "logs nothing"),
        ({"vary": {"rate": []}}, "no value for rate"),
        ({"vary": {"rat": [1, 2], "rate": [0.1, 0.2]}}, "of rat changes nothing"),
        ({"vary": {"drop": [0, 0.5]}}, "give `drop` to each entry"),
        ({"vary": [1]}, "dict of settings"),
        ({"problem": lambda random: 3}, "must return a dict"),
        ({"problem": lambda random: {"positions": [1, 2]}}, "agents=5"),
        ({"params": {"steps": 1}}, "rate"),
        ({"rounds": 3}, "is for a strategy alone"),
        ({"tolerance": 0.1}, "leave it out"),
        ({"program": None, "loss": 0.1}, "`loss` is for programs"),
        ({"program": None, "vary": {"rate": [1]}}, "none of these takes"),
        ({"entries": [{"lable": "x"}]}, "did you mean label"),
        ({"engine": "array", "loss": 0.1}, "virtual"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(deadbeat.InputError, match=words):
        study(**options)


def test_a_sweep_has_a_column_for_each_varied_param_and_logged_number():
    async def shrink(agent, x):
        for step in range(2):
            x = agent.params["step"] * await agent.mix(x)
            agent.log(loss=x[0], rounds=step, whole=[1, 2])

    def sized(random, agents):
        return {"positions": np.full(agents, random.normal())}

    options = {"problem": sized, "vary": {"step": [0.5, 1e200]}, "metric": "loss", "workers": 1}
    result = deadbeat.sweep([4, 5], strategy="ring", program=shrink, **options)
    (row, _) = deadbeat.compare("ring", agents=4, program=shrink, **options).strategies
    table = pd.DataFrame(result.trials)
    assert table.step.tolist() == [0.5, 0.5, 1e200, 1e200] and "whole" not in table
    assert table.diverged.tolist() == [False, False, True, True]
    assert table.loss[0] == table.metric[0] == row.final and table.logged_rounds[0] == 1
    assert table.total_messages[:2].tolist() == [16, 20]
    result.save("sweep.png")
    options |= {"vary": {"drop": [0, 0.5]}, "params": {"step": 1}}
    with pytest.raises(deadbeat.InputError, match="of drop changes nothing"):
        deadbeat.sweep(4, program=shrink, **options)


def test_the_commands_run_a_program_from_a_file():
    Path("a.py").write_text(FILE)
    shared = "--problem", "a.py", "--vary", "rate=.1,0.2", "--vectorized"
    entry = "--entry", "ring program=a.py label='My ring'"
    found = deadbeat_json("compare", *shared, *entry, "--trials", 2, "--x", "messages")
    first, second = found["strategies"]
    assert (found["agents"], found["metric"], second["label"]) == (5, "loss", "My ring, rate=0.2")
    assert pd.read_csv(found["csv"]).metric[:4].tolist() == pytest.approx(
        first["curves"]["metric"][0]
    )
    shown = command("sweep", *shared, "--program", "a.py", "--strategy", "ring", "--workers", 1)
    assert "2 of 2 runs finished" in shown.stdout
    assert pd.read_csv("sweep.csv").loss[0] == pytest.approx(first["curves"]["metric"][0][-1])
    line = [*DEADBEAT, "compare", "--program", "a.py:broken", "--trials", "4", "--workers", "2"]
    failed = subprocess.run(line, capture_output=True, text=True, env=environment())
    assert failed.stderr.count("Traceback") == failed.stderr.count("return 1 / 0") == 1
    assert failed.returncode == 1


@pytest.mark.linux("sends signals")
def test_a_stopped_command_keeps_its_finished_trials():
    Path("a.py").write_text(FILE)
    options = "--program", "a.py:stuck", "--vary", "wait=0,600", "--agents", 2, "--workers", 1
    process = Process([*DEADBEAT, "compare", *options])
    try:
        process.says("1 of 2 trials")
        process.signal(signal.SIGINT)
        assert process.finish() == 130
    finally:
        process.kill()
    assert pd.read_csv("compare-partial.csv").wait.tolist() == [0]
