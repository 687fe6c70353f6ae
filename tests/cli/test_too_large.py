"""Work that cannot be done is refused before it starts, and work that is cut off leaves no file."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from commands import DEADBEAT, environment
from commands import deadbeat as command

import deadbeat
from deadbeat.coordinator.view.model.view_model import make_view_model
from deadbeat.engines.experiment import prepare

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.mark.parametrize(("engine", "agents"), [("array", 100_000), ("virtual", 1000)])
def test_endless_work_is_refused(engine, agents):
    with pytest.raises(deadbeat.InputError, match=r"needs [\d,]+ rounds .* `max_rounds`"):
        deadbeat.simulate(np.arange(agents), strategy="ring", engine=engine, max_degree=3)


@pytest.mark.parametrize("limit", [{"max_rounds": 3}, {"max_messages": 6}, {"max_bytes": 300}])
def test_a_limit_that_ends_the_run_lifts_the_refusal(limit):
    run = deadbeat.simulate(np.arange(100_000), strategy="ring", **limit)
    assert not run.consensus
    assert 1 < len(run.trajectories) <= 4


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare --trials 1000000000", "1,000,000,000 trials of 81 agents"),
        ("compare --agents 10000000", "ring is never exact"),
        ("run --engine virtual --agents 1000000", "1,000,000 agents on the virtual engine"),
        ("run --rounds 2000000000", "lower --rounds"),
        ("sweep --agents 9 --rounds 5,2000000000", "for 2,000,000,000 rounds"),
        ("sweep --agents 9 --seed 1..1000000000", "at most 100,000 runs"),
    ],
)
def test_a_command_that_would_not_end_is_refused(line, cause):
    assert cause in command(*line.split(), status=2).stderr
    assert not os.listdir()


SWAP = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        ("compare", {"trials": 10**9}, "lower `trials`"),
        ("compare", {"agents": 10**7}, "lower `agents`"),
        ("compare", {"agents": 10**7, "rounds": 10**6}, "1,000,000 rounds"),
        ("compare", {"matrix": SWAP, "max_rounds": 10**12}, "lower `max_rounds`"),
        ("simulate", {"positions": np.zeros(10**6), "engine": "virtual"}, "engine='array'"),
        ("simulate", {"positions": [1, 2], "rounds": 2 * 10**9}, "lower `rounds`"),
        ("simulate", {"positions": [1, 2], "matrix": SWAP, "max_rounds": 10**12}, "`max_rounds`"),
        ("sweep", {"agents": [9, 10**6], "engine": "virtual"}, "1,000,000 agents"),
        ("sweep", {"agents": 9, "rounds": 10**6, "seed": range(5000), "workers": 1}, "5,000 runs"),
    ],
)
def test_so_is_a_function(function, options, cause):
    with pytest.raises(deadbeat.InputError, match=cause):
        getattr(deadbeat, function)(**options)


def test_a_strategy_that_ends_is_compared_at_any_size_that_fits():
    assert deadbeat.compare("debruijn", agents=3**14).strategies[0].rounds == 14


def test_a_number_of_rounds_lifts_the_refusal():
    positions, rounds = np.zeros((100_000, 1)), 2 * 10**6
    experiment = prepare(positions, {"strategy": "ring", "rounds": rounds})
    assert experiment.strategy.rounds(1e-9) == rounds


@pytest.mark.parametrize("name", ["max_rounds", "max_messages", "max_bytes", "max_degree"])
def test_a_limit_must_fit_in_the_record(name):
    assert deadbeat.simulate([1, 2], out="run.db", **{name: 2**64 - 1}).consensus
    with pytest.raises(deadbeat.InputError, match=f"`{name}` should be less than"):
        deadbeat.simulate([1, 2], **{name: 2**64})


@LINUX
def test_more_agents_than_fit_in_memory():
    capped = ["sh", "-c", 'ulimit -v 3000000; exec "$@"', "sh", *DEADBEAT]
    words = ["run", "--engine", "array", "--agents", "200000000"]
    done = subprocess.run([*capped, *words], capture_output=True, text=True, env=environment())
    assert done.returncode == 2
    assert "this process may have 2.9 GiB; lower --agents" in done.stderr


def test_a_report_keeps_a_sample_of_very_many_sources():
    run = deadbeat.simulate(np.arange(20_000), strategy="complete")
    (attempt,) = make_view_model(run.verdict).attempts
    assert attempt.source_counts == [[20_000] * len(attempt.indices)]
    for sources in attempt.wirings[0]:
        assert set(attempt.indices) <= set(sources)
        assert len(sources) < 300


@LINUX
@pytest.mark.parametrize("number", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_during_a_write_leaves_no_part_under_its_name(number):
    code = (
        "import os, pathlib, signal\nfrom deadbeat.outputs import writing\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with writing(pathlib.Path('out.csv'), False) as file:\n"
        f"    file.write(b'1'); file.flush(); os.kill(os.getpid(), signal.{number})"
    )
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True)
    assert done.returncode == -getattr(signal, number)
    assert "out.csv" not in os.listdir()
    if number == "SIGINT":  # the others give no chance to remove the hidden draft
        assert not os.listdir()


def test_a_finished_export_is_the_only_new_file():
    deadbeat.simulate([1, 2], out="run.db")
    command("export", "run.db", "--out", "out.csv")
    assert sorted(os.listdir()) == ["out.csv", "run.db"]
