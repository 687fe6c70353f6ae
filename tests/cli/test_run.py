"""`deadbeat run` and `verify`, as a user meets them."""

import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import DEADBEAT, deadbeat, deadbeat_json, public_data
from swarms import Process, Swarm

from deadbeat import load


@pytest.mark.linux("expects a process for each agent, which takes fork")
def test_the_papers_81_agents_are_81_processes_that_agree_in_4_rounds():
    verdict = deadbeat_json("run", "--seed", 7)
    start = np.random.default_rng(7).uniform(-50, 50, (81, 1))
    assert verdict["mean"] == pytest.approx(start.mean(axis=0), abs=1e-13)
    assert (verdict["consensus"], verdict["rounds"], verdict["rounds_bound"]) == (True, 4, 4)
    assert (verdict["messages"]["data"], verdict["messages"]["max_per_agent"]) == (960, 12)
    assert (verdict["agents"], verdict["degree"], verdict["seed"]) == (81, 3, 7)

    run = load(verdict["record"])
    assert len({node.address for node in run.record.nodes.values()}) == 81
    paper = np.zeros((81, 81))
    for i in range(81):
        paper[i, [(3 * i + a) % 81 for a in range(3)]] = 1 / 3
    for t, positions in enumerate(run.trajectories):
        np.testing.assert_allclose(positions, np.linalg.matrix_power(paper, t) @ start, atol=1e-12)
    assert deadbeat_json("verify", verdict["record"]) == verdict


def test_sensors_from_a_file_with_an_id_column():
    done = deadbeat("run", "--positions", public_data("mote_locs.txt"), "--processes", 3)
    assert "x_location, y_location" in done.stderr and "moteid" in done.stderr
    assert "confirmed in 4 rounds" in done.stdout
    assert "(20.47222222, 17.24074074)" in done.stdout


def test_too_few_rounds_exit_1_and_verify_says_the_same():
    done = deadbeat("run", "--max-rounds", 3, "--processes", 2, "--out", "cut.db", status=1)
    assert "NOT confirmed" in done.stdout and "--max-rounds is 3" in done.stdout
    verdict = deadbeat_json("verify", "cut.db", status=1)
    assert (verdict["consensus"], verdict["rounds"]) == (False, None)
    assert verdict["max_error"] > 1e-3


def test_options_come_from_the_environment():
    given = {"DEADBEAT_AGENTS": 16, "DEADBEAT_DEGREE": 2, "DEADBEAT_ENGINE": "array"}
    verdict = deadbeat_json("run", env=given)
    assert (verdict["agents"], verdict["rounds"], verdict["engine"]) == (16, 4, "array")


def test_a_large_swarm_is_packed_and_says_so():
    done = deadbeat("run", "--agents", 2000)
    assert "packing 2000 agents" in done.stderr and "confirmed in 7 rounds" in done.stdout


def test_a_record_is_never_overwritten_unasked():
    names = {deadbeat_json("run", "--engine", "array")["record"] for _ in range(2)}
    assert len(names) == 2
    Path("mine.db").write_text("precious")
    assert "--force" in deadbeat("run", "--out", "mine.db", status=2).stderr
    assert Path("mine.db").read_text() == "precious"
    deadbeat("run", "--engine", "array", "--out", "mine.db", "--force")
    assert load("mine.db").consensus


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--degree 1", "degree must be at least 2"),
        ("--agents 0", "--agents must be at least 1"),
        ("--positions nan.csv", "line 3"),
        ("--positions ragged.csv", "line 3"),
        ("--positions absent.csv", "absent.csv"),
        ("--positions good.csv --agents 5", "has 2 rows"),
        ("--out no/such/folder.db", "cannot write"),
        ("--out table.csv", "deadbeat export"),
        ("--out .", "is a folder"),
        ("--processes 0", "--processes"),
        ("--tolerance nan", "--tolerance"),
        ("--engine warp", "no engine called"),
        ("--loss 0.1", "--engine virtual"),
        ("--engine array --processes 2", "--engine live"),
        ("--engine virtual --loss 10", "loss"),
        ("--crash 81@1", "agents are 0 … 80"),
        ("--force", "--out"),
        ("--crash 3@9", "4 rounds"),
        ("--crash three", "AGENT@ROUND"),
        ("--crash 3@1 --processes 1", "own process"),
    ],
)
def test_bad_input_gets_status_2_one_message_and_no_record(arguments, cause):
    Path("good.csv").write_text("x,y\n1.5,2\n3,4.5\n")
    Path("nan.csv").write_text("x,y\n1.5,2\nnan,4\n")
    Path("ragged.csv").write_text("x,y\n1.5,2\n3.5\n4,5\n")
    done = deadbeat("run", *arguments.split(), status=2)
    assert done.stderr.count("error:") == 1 and cause in done.stderr
    assert not done.stdout and not list(Path().glob("*.db"))


@pytest.mark.parametrize("command", ["agent", "coordinator"])
def test_a_port_in_use_is_named(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use" in deadbeat(command, "--port", port, status=2).stderr
    assert not list(Path().glob("*.db"))


@pytest.mark.linux("sends signals, and counts the fork server's children")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_no_process_is_left_behind(name):
    command = [*DEADBEAT, "run", "--agents", "9", "--pace", "50", "--out", "cut.db"]
    with Swarm() as swarm:
        run = swarm.adopt(Process(command, cold=True))
        run.says("9 agents, round 0")
        family = psutil.Process(run.pid).children(recursive=True)
        assert len(family) == 10
        family[-1].suspend()
        run.signal(getattr(signal, name))
        assert run.finish() in (128 + getattr(signal, name), -signal.SIGKILL), run
    _, lingering = psutil.wait_procs(family, timeout=10)
    assert [process for process in lingering if process.status() != psutil.STATUS_ZOMBIE] == []
    assert "cut short" in deadbeat("verify", "cut.db", status=1).stdout


def test_a_live_run_may_print_to_a_file():
    with open("out.txt", "w") as out:
        subprocess.run([*DEADBEAT, "run", "--agents", "2"], stdout=out, timeout=60, check=True)
    assert Path("out.txt").read_text(errors="replace").count("Consensus confirmed") == 1
