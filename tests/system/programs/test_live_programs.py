"""Users' programs in real processes: under `run`, by hand, on separate hosts and on Dask."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from commands import DEADBEAT, run
from commands import deadbeat as command
from hosts import lab, lan  # noqa: F401 (fixtures)
from swarms import Swarm
from tracking import PROGRAM, assert_tracks

import deadbeat

UNTIL_REPLACED = """
import asyncio

async def main(agent, x):
    first = agent.roster.names
    if agent.calls % 2:  # a newcomer may come in between the two calls
        await agent.mix(x)
    while await agent.max("4" in agent.roster.names and "1" not in agent.roster.names) == 0:
        await agent.mix(x)
        await asyncio.sleep(0.02)
    return first, agent.last.roster.names
"""


def write(text):
    Path("mine.py").write_text(text)
    return "mine.py:main"


def assert_replaced(result):
    founders, last = tuple("0123"), tuple("0234")
    assert (result.failures, result.problems) == ({}, [])
    assert result.returns.pop("4")[1] == last
    assert result.returns == dict.fromkeys("023", (founders, last))


@pytest.mark.parametrize("processes", [None, 2])
def test_gradient_tracking_gives_the_dense_iterates(processes):
    assert_tracks(
        deadbeat.simulate(np.zeros(5), program=PROGRAM, engine="live", processes=processes), 5
    )


def test_a_seed_gives_the_same_channel_as_on_the_virtual_engine_and_averages_stay_exact():
    async def main(agent, start):
        x, seen = start, []
        for _ in range(6):
            x = await agent.mix(x)
            heard = {name: row.tolist() for name, row in (await agent.exchange(x)).items()}
            seen.append((x.tolist(), heard, agent.last.weights))
            assert await agent.average(start) == pytest.approx(1.5, abs=1e-14)
        return seen

    channel = {"drop": 0.3, "noise": 0.1, "quantize": 0.01, "lag": 1, "step": 0.5}
    live, virtual, other = (
        deadbeat.simulate(range(4), program=main, engine=engine, seed=seed, **channel)
        for engine, seed in [("live", 5), ("virtual", 5), ("virtual", 6)]
    )
    assert live.problems == virtual.problems == []
    assert live.returns == virtual.returns != other.returns


def test_one_agent_is_killed_and_another_joins():
    faults = {"crashes": ["1@7"], "joins": ["4@0s"], "patience": 3}
    program = write(UNTIL_REPLACED)
    assert_replaced(deadbeat.simulate(range(5), program=program, engine="live", **faults))


def test_values_and_errors_come_back_from_the_processes(caplog):
    class Unloadable:
        def __reduce__(self):
            return __import__, ("only_on_the_worker",)

    class OddError(Exception):
        def __init__(self, one, other):
            super().__init__(f"{one} and {other}")

    async def main(agent, x):
        match agent.name:
            case "0":
                raise KeyError("lost")
            case "1":
                raise OddError("this", "that")
            case "2":
                return (each for each in x)
            case "5":
                return Unloadable()
            case "6":
                os._exit(3)
        return np.full(100_000, x[0]), np.random.random()

    result = deadbeat.simulate(range(7), program=main, engine="live", patience=2)
    (threes, one), (fours, other) = result.returns.values()
    assert (threes.sum(), fours.sum(), one == other) == (300_000, 400_000, False)
    lost, odd, generator, unloadable = result.failures.values()
    assert type(lost) is KeyError and 'raise KeyError("lost")' in lost.__notes__[0]
    assert str(odd) == "OddError: this and that"
    assert "cannot leave its process" in str(generator)
    assert "No module named 'only_on_the_worker'" in str(unloadable)
    assert "agent 6 neither returned nor raised" in caplog.text


@pytest.mark.parametrize("engine", ["live", "virtual"])
def test_run_shows_one_traceback_and_exits_with_1(engine):
    program = write(
        "print('loading')\n"
        "async def main(agent, x):\n"
        "    print('started')\n"
        "    return 6 // (int(agent.name) // 3)\n"
    )
    done = run(*DEADBEAT, "run", "--agents", 4, "--program", program, "--engine", engine, "--json")
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["returns"], [*verdict["failures"]]) == (1, {"3": 6}, [*"012"])
    assert done.stderr.count("Traceback") == done.stderr.count("File ") == 1, done.stderr
    assert 'mine.py", line 4, in main' in done.stderr


def test_a_lone_agent_shows_its_traceback():
    program = write("async def main(agent, x):\n    return {}['a']\n")
    with Swarm() as swarm:
        done = run(*DEADBEAT, "agent", "--agents", 1, "--swarm", swarm.name, "--program", program)
    assert (done.returncode, done.stderr.count("File ")) == (1, 1), done.stderr
    assert done.stderr.splitlines()[-1] == "error: the program raised KeyError: 'a'"


def test_sigterm_makes_an_agent_leave_in_good_order():
    program = write(
        "async def main(agent, x):\n"
        "    print('mixing', flush=True)\n"
        "    try:\n"
        "        while agent.last is None or agent.last.agents == 2:\n"
        "            await agent.mix(x)\n"
        "    finally:\n"
        "        print('cleared up')\n"
        "    return agent.roster.names\n"
    )
    # After a crash, one agent of two would have no quorum.
    with Swarm("--agents", 2, "--program", program) as swarm:
        leaver, other = swarm.agent("a"), swarm.agent("b")
        leaver.says("mixing")
        leaver.signal(signal.SIGTERM)
        assert (leaver.finish(), other.finish(), leaver.out) == (143, 0, []), (leaver, other)
        assert "cleared up" in leaver.err
        assert other.result == {"name": "b", "returns": {"b": ["b"]}, "failures": {}}


def test_a_second_signal_interrupts_a_program_that_never_awaits():
    program = write(
        "import signal\n"
        "async def main(agent, x):\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
        "    print('still computing')\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
        "    print('not stopped')\n"
    )
    with Swarm() as swarm:
        done = run(*DEADBEAT, "agent", "--agents", 1, "--swarm", swarm.name, "--program", program)
    assert (done.returncode, done.stdout) == (143, "still computing\n"), done.stderr
    assert 'mine.py", line 5, in main' in done.stderr


ENDS_ITS_WORKERS = """
import multiprocessing, os, signal, time

async def main(agent, x):
    forks = multiprocessing.get_context("fork")
    for _ in range(3):
        (worker := forks.Process(target=time.sleep, args=(30,))).start()
        worker.terminate()
        worker.join()
        assert worker.exitcode == -signal.SIGTERM
    with forks.Pool(2) as pool:
        assert pool.map(abs, [1, -2]) == [1, 2]
    return await agent.sum(1)
"""


@pytest.mark.parametrize("engine", ["live", "virtual"])
def test_sigterm_to_a_forked_worker_ends_that_worker_and_not_its_agent(engine):
    options = "--agents", 2, "--engine", engine, "--program", write(ENDS_ITS_WORKERS), "--json"
    assert json.loads(command("run", *options).stdout)["returns"] == {"0": 2, "1": 2}


@pytest.mark.parametrize("engine", ["live", "virtual"])
def test_a_forked_child_that_exits_or_raises_is_not_taken_for_the_agent(engine):
    program = write(
        "import os, sys\n"
        "async def main(agent, x):\n"
        "    statuses = []\n"
        "    for end in sys.exit, lambda: sys.exit(7), lambda: 1 / 0, lambda: None:\n"
        "        if not (child := os.fork()):\n"
        "            return end()\n"
        "        statuses.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))\n"
        "    await agent.average(x)\n"
        "    return statuses\n"
    )
    options = "--agents", 2, "--engine", engine, "--program", program, "--out", "run.db"
    done = run(*DEADBEAT, "run", *options)
    assert (done.returncode, done.stderr.count("ZeroDivisionError")) == (0, 2), done.stderr
    assert deadbeat.load("run.db").returns == {"0": [0, 7, 1, 0], "1": [0, 7, 1, 0]}


@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.parametrize("is_stopped", [False, True], ids=["daemonic", "stopped"])
def test_workers_end_with_the_run(is_stopped, processes):
    program = write(
        "import asyncio, multiprocessing, os, psutil, signal, time\n"
        "def work():\n"
        "    time.sleep(30)\n"
        "    print('outlived', flush=True)\n"
        "async def main(agent, x):\n"
        "    forks = multiprocessing.get_context('fork')\n"
        f"    forks.Process(target=work, daemon={not is_stopped}).start()\n"
        "    await agent.average(x)\n"
        f"    if {is_stopped}:\n"
        "        if agent.index == 0:\n"
        "            psutil.Process(os.getsid(0)).parent().terminate()\n"
        "        await asyncio.sleep(60)\n"
    )
    options = "--agents", 2, "--processes", processes, "--program", program
    # The workers share the command's standard error, so this reads on until they have ended.
    assert "outlived" not in command("run", *options, status=143 * is_stopped).stderr


def test_a_signal_that_comes_as_the_program_returns_lets_its_agent_leave_in_good_order():
    program = write(
        "import signal\n"
        "async def main(agent, x):\n"
        "    await agent.average(x)\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
    )
    done = command("run", "--agents", 2, "--program", program)
    assert "consensus in 1 swarm-wide call" in done.stdout and "farewell" not in done.stderr


def test_a_run_whose_agents_are_all_stopped_by_signals_is_no_success():
    program = write(
        "import asyncio, signal\n"
        "async def main(agent, x):\n"
        "    await agent.average(x)\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
        "    await asyncio.sleep(60)\n"
    )
    done = command("run", "--agents", 2, "--program", program, status=3)
    assert "No agent finished its program" in done.stdout


@pytest.mark.parametrize("engine", ["live", "virtual"])
def test_a_program_may_change_folder_print_any_letter_and_return_a_model(engine):
    Path("data").mkdir()
    Path("data/run.db").write_text("not ours")
    Path("run.db").write_text("an old record")
    program = write(
        "import os, numpy\n"
        "async def main(agent, x):\n"
        f"    os.chdir({str(Path('data').absolute())!r})\n"
        "    print('\\u03c1 is small')\n"
        "    await agent.average(x)\n"
        "    return numpy.zeros(100_000)\n"
    )
    options = "--agents", 2, "--engine", engine, "--program", program, "--out", "run.db", "--force"
    done = command("run", *options, env={"PYTHONIOENCODING": "cp1252"})
    assert '1: "<ndarray>"' in done.stdout
    assert (done.stdout + done.stderr).count(r"\u03c1 is small") == 2
    assert deadbeat.load("run.db").problems == []
    assert Path("data/run.db").read_text() == "not ours"


@pytest.mark.lan
def test_gradient_tracking_on_separate_hosts(lan):  # noqa: F811
    watcher, *hosts = lan.hosts(5)
    coordinator = watcher.coordinator()
    options = (
        "--agents",
        4,
        "--program",
        PROGRAM,
        "--peer",
        coordinator.says("watching").split()[-1],
    )
    for agent in [host.agent(*options) for host in hosts]:
        agent.ends()
    coordinator.ends()
    assert_tracks(deadbeat.load("run.db"), 4)


def test_programs_on_dask():
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(
        host="127.0.0.1", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        assert_tracks(deadbeat.simulate(np.zeros(4), program=PROGRAM, cluster=cluster), 4)
        faults = {"crashes": ["1@7"], "joins": ["4@0s"], "patience": 3}
        program = write(UNTIL_REPLACED)
        assert_replaced(deadbeat.simulate(range(5), program=program, cluster=cluster, **faults))
