"""Live agents are as separate as processes started by hand, and end as those do."""

import gzip
import random
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from commands import DEADBEAT, environment
from commands import deadbeat as command

import deadbeat

PACKING = pytest.mark.parametrize("processes", [3, 1], ids=["one each", "packed"])


def returns(program, **options):
    run = deadbeat.simulate(range(3), program=program, engine="live", **options)
    assert (run.failures, run.problems) == ({}, [])
    return list(run.returns.values())


def distinct(rows):
    """How many different values each column has."""
    return [len(set(column)) for column in zip(*rows, strict=True)]


TOP = """
import decimal, os, pickle, numpy as np
from parts import state

decimal.getcontext().prec = 5
os.chdir("data")
unseeded, seeded = np.random.default_rng(), np.random.default_rng(0)

async def main(agent, x):
    state.names.append(agent.name)
    await agent.average(x)
    assert (decimal.getcontext().prec, state.names) == (5, [agent.name])
    assert pickle.loads(pickle.dumps(state.Model)) is state.Model
    return unseeded.random(), state.generator.random(), seeded.random()
"""


@pytest.mark.parametrize(
    ("program", "processes"),
    [
        ("top.py:main", 3),
        ("top:main", 1),
        pytest.param("top.py:main", 1, marks=pytest.mark.portable),
    ],
)
def test_each_agent_runs_the_top_of_its_files(program, processes):
    for folder in "data", "parts":
        Path(folder).mkdir()
    Path("parts/state.py").write_text(
        "import random\nnames, generator = [], random.Random()\nclass Model: pass\n"
    )
    Path("top.py").write_text(TOP)
    options = "--agents", 3, "--processes", processes, "--program", program, "--out", "run.db"
    command("run", *options)
    assert distinct(deadbeat.load("data/run.db").returns.values()) == [3, 3, 1]


def test_a_newcomer_runs_the_files_as_they_were_when_the_run_began():
    """As on a Dask worker, they are not there to be read."""
    Path("vanishing_parts").mkdir()
    Path("vanishing_parts/rate.py").write_text("RATE = 7\n")
    Path("vanishing.py").write_text(
        "import os, shutil\n"
        "from vanishing_parts.rate import RATE\n"
        "async def main(agent, x):\n"
        "    if agent.name == '0':\n"
        "        shutil.rmtree('vanishing_parts')\n"
        "        os.remove(__file__)\n"
        "    while await agent.sum(1) < 3:\n"
        "        pass\n"
        "    return RATE\n"
    )
    assert returns("vanishing.py", joins=["2@0s"]) == [7, 7, 7]


def test_a_file_that_fails_only_in_the_agents_says_why():
    Path("once.py").write_text("open('lock', 'x').close()\nasync def main(agent, x): pass\n")
    run = deadbeat.simulate(range(2), program="once.py", engine="live")
    assert ["FileExistsError" in str(error) for error in run.failures.values()] == [True, True]


def drawing(seed):
    generators = np.random.default_rng(seed), np.random.RandomState(seed), random.Random(seed)
    new, old, plain = generators
    old.normal()  # which keeps a second number for the next call

    async def main(agent, x):
        await agent.average(x)
        return new.random(), new.spawn(1)[0].random(), old.normal(), plain.random()

    return main


@PACKING
def test_pickled_generators_differ_between_agents_and_runs_but_repeat_if_seeded(processes):
    program = drawing(5)
    first, second = returns(program, processes=processes), returns(program, processes=processes)
    assert distinct(first + second) == [6] * 4
    assert returns(drawing(5), processes=2) == first


def test_a_pickled_seed_sequence_is_one_seed_but_spawns_other_children_in_each_agent():
    seeds = np.random.SeedSequence()

    async def main(agent, x):
        await agent.average(x)
        return [np.random.default_rng(each).random() for each in (seeds, *seeds.spawn(1))]

    assert distinct(returns(main, processes=1)) == [1, 3]


def test_generators_that_were_seeded_alike_for_each_agent_stay_alike():
    generators = [np.random.default_rng(1) for _ in range(3)]

    async def main(agent, x):
        await agent.average(x)
        return generators[agent.index].random()

    assert len(set(returns(main))) == 1


@PACKING
def test_each_agent_has_global_generators_of_its_own(processes):
    uniform = np.random.uniform  # a method of the global generator

    async def main(agent, x):
        await agent.average(x)
        unseeded = uniform(), random.random()
        np.random.seed(3)
        random.seed(3)
        await agent.average(x)
        return *unseeded, uniform(), random.random()

    drawn = returns(main, processes=processes)
    assert distinct(drawn) == [3, 3, 1, 1]
    assert drawn[0][2:] == (np.random.RandomState(3).uniform(), random.Random(3).random())


@pytest.mark.slow
def test_pytorch_draws_differ_unless_seeded_alike():
    torch = pytest.importorskip("torch")
    own = torch.Generator().manual_seed(1)

    async def main(agent, x):
        unseeded = torch.rand(2).sum().item(), torch.rand(2, generator=own).sum().item()
        torch.manual_seed(3)
        await agent.average(x)
        return *unseeded, torch.rand(1).item()

    assert distinct(returns(main, processes=2)) == [3, 3, 1]


UNFINISHED = """
import atexit, gzip, os, pathlib, threading, time

log = open(f"log-{os.getpid()}", "a")
packed = []

def checkpoint(name):
    time.sleep(SECONDS)
    pathlib.Path(f"checkpoint-{name}").touch()

async def main(agent, x):
    await agent.average(x)
    log.write(agent.name)
    packed.append(gzip.open(f"packed-{agent.name}", "wt"))
    packed[0].write(agent.name)
    atexit.register(pathlib.Path(f"handler-{agent.name}").touch)
    threading.Thread(target=checkpoint, args=(agent.name,)).start()
"""


def assert_finished(names):
    assert sorted("".join(log.read_text() for log in Path().glob("log-*"))) == [*names]
    for name in names:
        assert gzip.decompress(Path(f"packed-{name}").read_bytes()).decode() == name
    for kind in "checkpoint", "handler":
        assert sorted(file.name[-1] for file in Path().glob(f"{kind}-*")) == [*names]


@pytest.mark.parametrize("processes", [3, pytest.param(1, marks=pytest.mark.portable)])
def test_threads_are_joined_handlers_run_and_files_are_flushed(processes):
    Path("mine.py").write_text(UNFINISHED.replace("SECONDS", "0.3"))
    command("run", "--agents", 3, "--processes", processes, "--program", "mine.py")
    assert_finished("012")


def test_an_agent_started_by_hand_ends_in_the_same_way(tmp_path):
    Path("mine.py").write_text(UNFINISHED.replace("SECONDS", "0.3"))
    options = "--agents", 1, "--name", "a", "--swarm", tmp_path.name[-20:], "--program", "mine.py"
    command("agent", *options, cold=True)
    assert_finished("a")


@pytest.mark.slow
def test_a_run_waits_for_a_thread_that_outlasts_the_patience():
    Path("mine.py").write_text(UNFINISHED.replace("SECONDS", "12"))
    done = command("run", "--agents", 2, "--patience", 1, "--program", "mine.py")
    assert "waiting for the programs' threads" in done.stderr
    assert_finished("01")


STOPPED = """
import asyncio, time

log = open("log", "a")

async def main(agent, x):
    try:
        await agent.average(x)
        print("ready", flush=True)
        {}
    finally:
        log.write(agent.name)
        {}
"""


def stop(program, number, *options):
    """Returns the command's status, once it and all its agents have ended."""
    Path("mine.py").write_text(program)
    words = [*DEADBEAT, "run", "--agents", "2", "--program", "mine.py", *options]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, env=environment()) as process:
        try:
            ready = (line for line in process.stderr if "ready" in line)
            assert next(ready) and next(ready)
            process.send_signal(number)
            assert "Traceback" not in (said := process.stderr.read()), said
            return process.wait()
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("waiting", "number", "processes"),
    [
        ("while True: await agent.mix(x)", signal.SIGINT, "2"),
        ("await asyncio.sleep(600)", signal.SIGTERM, "1"),
        ("await asyncio.sleep(600)", 9, "2"),
        ("time.sleep(600)", signal.SIGTERM, "2"),
    ],
)
def test_stopping_a_run_lets_finally_run(waiting, number, processes):
    program = STOPPED.format(waiting, "await asyncio.sleep(0)")
    assert stop(program, number, "--processes", processes) in (128 + number, -9)
    assert sorted(Path("log").read_text()) == ["0", "1"]


@pytest.mark.slow
def test_a_program_that_will_not_stop_is_killed():
    program = STOPPED.format("await asyncio.sleep(600)", "time.sleep(600)")
    assert stop(program, signal.SIGTERM) == 143
