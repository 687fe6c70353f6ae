"""What a user does on the first day, in a form that runs on Linux, macOS and Windows."""

import asyncio
import os
import re
import shlex
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from commands import DEADBEAT, ROOT, deadbeat, deadbeat_json, environment, run
from swarms import Process, Swarm, swarm_name

from deadbeat import join, load
from deadbeat.subprocesses import can_fork, cores

pytestmark = pytest.mark.portable


@pytest.mark.docs
def test_the_readmes_commands_need_no_shell():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    lines = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)).splitlines()
    assert len(lines) >= 6
    for program, *arguments in (shlex.split(line, comments=True) for line in lines):
        assert program == "deadbeat"
        deadbeat(*arguments)
    done = run(
        sys.executable, "-c", "".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))
    )
    assert done.returncode == 0 and done.stdout, done


@pytest.mark.parametrize("engine", ["array", "virtual"])
def test_a_run_is_verified_and_reported(engine):
    verdict = deadbeat_json("run", "--agents", 10, "--engine", engine, "--out", "é 1#%.db")
    assert (verdict["consensus"], verdict["rounds"]) == (True, 3)
    record = load("é 1#%.db")
    assert record.mean.tolist() == verdict["mean"]
    record.report("page.html")
    assert "<html" in Path("page.html").read_text(encoding="utf-8")


# As `python -m deadbeat`, on a system that has fork but must not use it.
ON_MACOS = """
import sys
from deadbeat import subprocesses
from deadbeat.cli.main import main
subprocesses.sys = type("sys", (), {**vars(sys), "platform": "darwin"})
main()
"""


def test_without_a_safe_fork_the_default_run_is_packed_and_says_so():
    command = [sys.executable, "-c", ON_MACOS] if can_fork() else DEADBEAT
    done = run(*command, "run", "--out", "run.db")
    assert done.returncode == 0, done
    record, processes = load("run.db"), min(81, cores())
    assert (record.agents, record.rounds, record.messages.data) == (81, 4, 960)
    assert len(record.record.nodes) == processes
    assert f"packing 81 agents into {processes} process" in done.stderr or processes == 81


def test_the_survivors_of_a_crash_agree_on_their_own_mean():
    Path("start.csv").write_text("x\n1.5\n2.5\n100.5\n5\n")
    options = "--positions", "start.csv", "--crash", "2@1", "--processes", 2, "--patience", 4
    verdict = deadbeat_json("run", *options)
    assert (verdict["consensus"], verdict["agents"]) == (True, 3)
    assert verdict["mean"] == pytest.approx([3])


@pytest.mark.parametrize("keyed", [False, True])
def test_agents_by_hand_and_their_coordinator_find_each_other_by_beacon(keyed):
    options = ()
    if keyed:
        deadbeat("keygen", "--out", "swarm.key")
        options = "--key-file", "swarm.key", "--interface", "127.0.0.1"
    with Swarm("--agents", 2, *options) as swarm:
        coordinator = swarm.coordinator(*options)
        agents = [swarm.agent(name, position=[x]) for name, x in (("a", 1.0), ("b", 4.0))]
        swarm.check()
        assert coordinator.finish() == 0, coordinator
    assert [agent.result["mean"] for agent in agents] == [[2.5], [2.5]]
    assert coordinator.json()[0]["mean"] == [2.5]


async def test_join_on_the_default_loop_beside_a_blocking_program():
    swarm = swarm_name()
    program = (
        "import deadbeat, numpy\n"
        f"with deadbeat.join_blocking({swarm!r}, agents=3) as agent:\n"
        "    print(agent.average(numpy.full(50_000, 6.0))[-1], agent.max(9))"
    )

    async def member(x):
        async with join(swarm, agents=3) as agent:
            return (await agent.average(np.full(50_000, x)))[-1], await agent.max(x)

    other = asyncio.to_thread(run, sys.executable, "-c", program)
    done, *results = await asyncio.gather(other, member(1.0), member(2.0))
    assert results == [(3, 9), (3, 9)] and done.stdout == "3.0 9\n", done


def test_the_dashboard_serves_a_run():
    with Swarm() as swarm:
        command = [*DEADBEAT, "run", "--engine", "array", "--dashboard"]
        url = swarm.adopt(Process(command)).says("still serving").split()[2]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url, timeout=60) as page:
            assert b"<html" in page.read()


@pytest.mark.parametrize(
    ("line", "escape"),
    [("compare --agents 9 --no-figure", r"\u03c1"), ("optimize --help", r"\u03b3")],
)
def test_output_in_a_legacy_code_page_escapes_greek(line, escape):
    legacy = {} if sys.platform == "win32" else {"PYTHONIOENCODING": "cp1252"}
    env = environment(PYTHONUTF8=0, **legacy)
    done = subprocess.run([*DEADBEAT, *line.split()], capture_output=True, env=env, timeout=200)
    assert (done.returncode, done.stderr) == (0, b"")
    assert escape in done.stdout.decode("cp1252")


@pytest.mark.parametrize("line", ["keygen", "keygen --help"])  # our printing, and Rich's
def test_a_closed_pipe_ends_quietly_and_is_no_verdict(line):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*DEADBEAT, *line.split()], stdout=writer, stderr=subprocess.PIPE, env=environment()
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.linux("it has /dev/full")
def test_output_to_a_full_disk_is_an_error_and_no_verdict():
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [*DEADBEAT, "keygen"], stdout=full, stderr=subprocess.PIPE, env=environment()
        )
    assert (done.returncode, done.stderr) == (2, b"error: the disk is full\n")


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use" in deadbeat("agent", "--port", port, status=2).stderr
