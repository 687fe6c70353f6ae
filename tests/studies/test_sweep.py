import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from commands import DEADBEAT, deadbeat_json
from commands import deadbeat as command
from swarms import Process

import deadbeat


def test_the_command_writes_a_table_and_a_figure():
    done = command("sweep", "--agents", "8,9,27", "--degree", "2..3", "--max-messages", "6,none")
    table = pd.read_csv("sweep.csv")
    assert len(table) == 12 and "of 12 runs" in done.stderr
    free = table[table.max_messages.isna()]
    assert free.consensus.all() and (free.rounds == free.rounds_bound).all()
    assert free.rounds.tolist() == [3, 4, 5, 2, 2, 3]
    assert (free.messages_per_agent <= free.messages_bound).all()
    held = table[table.max_messages == 6]
    assert held.consensus.tolist() == (free.messages_per_agent <= 6).tolist()
    assert held.messages_per_agent.max() == 6 and set(held.limit_met.dropna()) == {"max_messages"}
    assert Path("sweep.png").read_bytes().startswith(b"\x89PNG")

    before = Path("sweep.csv").read_bytes()
    assert "exists" in command("sweep", "--out", "sweep.csv", status=2).stderr
    assert deadbeat_json("sweep", "--agents", 4, "--no-figure")["csv"] == "sweep-2.csv"
    assert Path("sweep.csv").read_bytes() == before


def test_a_trial_is_the_run_with_the_same_options():
    trials = deadbeat.sweep(9, loss=[0, 0.2], seed=range(2), workers=1).trials
    assert [(t.loss, t.seed, t.repeats > 0) for t in trials] == [
        (loss, seed, loss > 0) for loss in (0, 0.2) for seed in (0, 1)
    ]
    ran = deadbeat_json("run", "--agents", 9, "--engine", "virtual", "--loss", 0.2, "--seed", 1)
    assert trials[-1].control_messages == ran["messages"]["control"]
    assert trials[-1].total_messages == 48
    assert trials[-1].max_error == ran["max_error"]


def test_the_figure_draws_the_measurements_and_the_bounds():
    result = deadbeat.sweep([4, 5, 9], strategy=["exponential", "torus"], workers=1)
    assert [t.status for t in result.trials] == [0, 0, 0, 0, 2, 0]
    rounds, messages = (
        [list(line.get_ydata()) for line in axes.lines] for axes in result.figure().axes
    )
    assert [2, 2, 2] in rounds and [t.rounds for t in result.trials[3::2]] in rounds
    assert [3, 3, 4] in messages and [6, 6, 6] in messages


SCRIPT = """
import deadbeat, psutil

class Everyone(deadbeat.Rule):
    def reads_from(self, t):
        return range(self.agents)

    def update(self, t, inbox):
        return inbox.mean(axis=0)

    def rounds(self):
        return 1

print("started")
busy = []
watch = lambda trial, runs: busy.append(len(psutil.Process().children()))
result = deadbeat.sweep([3, 4, 5], strategy=Everyone, workers=2, progress=watch)
print([t.total_messages for t in result.trials], busy[0], end=" ")
print(psutil.Process().children(recursive=True))
"""


def test_workers_run_a_class_from_a_script_with_no_guard_and_are_gone_afterwards():
    Path("script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\n[6, 12, 20] 2 []\n", "")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.linux("sends signals")
def test_a_stopped_sweep_leaves_no_worker(name):
    number = getattr(signal, name)
    # One worker is in a ring that would take many minutes, while the other finishes small ones.
    options = "--agents", "3,4,3000", "--strategy", "ring", "--workers", 2
    process = Process([*DEADBEAT, "sweep", *options])
    try:
        process.says("of 3 runs")
        workers = psutil.Process(process.pid).children()
        process.signal(number)
        status = process.finish()
    finally:
        process.kill()
    alive = psutil.wait_procs(workers, 10)[1]
    assert len(workers) == 2 and all(w.status() == psutil.STATUS_ZOMBIE for w in alive)
    if number != signal.SIGKILL:
        assert status == 128 + number
        assert set(pd.read_csv("sweep-partial.csv").agents) in ({4}, {3, 4})


def test_a_dask_cluster_gives_the_same_trials():
    distributed = pytest.importorskip("distributed")
    options = {"agents": [4, 9], "loss": [0, 0.1]}
    expected = deadbeat.sweep(**options, workers=1).trials
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert deadbeat.sweep(**options, cluster=client).trials == expected
        lists = "--agents", "4,9", "--loss", "0,0.1", "--no-figure"
        shown = deadbeat_json("sweep", *lists, "--cluster", cluster.scheduler_address)
        assert shown["trials"] == [trial.to_dict() for trial in expected]
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 8

        async def creep(agent, x):
            agent.log(x=await agent.mix(x) + agent.params["shift"])

        options = {"agents": 4, "trials": 12, "problem": lambda random: {"shift": random.normal()}}
        here, there = (
            deadbeat.compare(creep, metric="x", **options, **where).strategies[0].curves.metric
            for where in ({"workers": 1}, {"cluster": client})
        )
        assert here.tolist() == there.tolist()


def test_text_stays_text_in_the_table():
    rule = type("Rule", (deadbeat.Rule,), {"__module__": "=cmd", "reads_from": lambda *_: [0]})
    rule = type("Copy", (rule,), {"__module__": "=cmd", "update": lambda _, t, inbox: inbox[0]})
    deadbeat.sweep(2, strategy=rule, max_rounds=1).save("table.csv")
    assert pd.read_csv("table.csv").strategy.tolist() == ["'=cmd:Copy"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"agents": []}, "at least one"),
        ({"agents": [3, 0]}, "`agents`"),
        ({"loss": [0, 2]}, "loss"),
        ({"loss": 0.1, "engine": "array"}, "`loss` is for engine='virtual'"),
        ({"max_traffic": [None, 50, None], "engine": "array"}, "`max_traffic` is for"),
        ({"max_messages": [3, -1]}, "`max_messages`"),
        ({"strategy": "complete", "degree": 3}, "applies to none"),
        ({"strategy": "torus", "agents": 5}, "torus"),
        ({"seed": range(1000), "agents": range(1, 200)}, "at most 100,000"),
        ({"workers": 2, "cluster": "tcp://127.0.0.1:1"}, "drop one"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(deadbeat.InputError, match=cause):
        deadbeat.sweep(**options)


def test_a_list_that_cannot_be_read():
    assert "rising range" in command("sweep", "--agents", "9..3", status=2).stderr


@pytest.mark.parametrize("option", ["agents", "drop", "seed", "degree", "strategy", "graph"])
@pytest.mark.parametrize("empty", [[], ()])
def test_an_empty_list_does_not_mean_the_default(option, empty):
    with pytest.raises(deadbeat.InputError, match=f"`{option}` is an empty list"):
        deadbeat.sweep(**{option: empty})
