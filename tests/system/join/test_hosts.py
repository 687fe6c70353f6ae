"""An agent lives inside someone else's program, which computes, cancels, forks and is stopped."""

import asyncio
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from callers import BRISK, Member, Party, all_average, all_leave, until
from commands import environment
from swarms import Swarm, swarm_name

import deadbeat
from deadbeat import SwarmError


def in_threads(function, *arguments):
    with ThreadPoolExecutor(len(arguments)) as pool:
        return list(pool.map(function, arguments, timeout=120))


def compute(seconds):
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        np.linalg.norm(np.ones(100))
        time.sleep(0.002)


def test_no_agent_is_evicted_while_its_caller_computes():
    swarm, patience = swarm_name(), 1.5
    options = {"agents": 4, "patience": patience, "timeout": 60}

    def plain(i):
        with deadbeat.join_blocking(swarm, **options) as agent:
            first = agent.average(i)
            compute(2.5 * patience * (i % 2))
            return first, agent.average(2 * i)

    async def in_a_loop(i):
        async with deadbeat.join(swarm, **options) as agent:
            first = await agent.average(i)
            compute(2 * patience * (i % 2))
            return first, await agent.average(2 * i)

    means = in_threads(lambda i: plain(i) if i < 2 else asyncio.run(in_a_loop(i)), *range(4))
    assert np.allclose(means, [1.5, 3], rtol=0, atol=1e-12)


def test_an_agent_whose_calls_never_wait_still_hears_a_newcomer():
    swarm = swarm_name()

    def newcomer():
        with deadbeat.join_blocking(swarm, create=False, patience=10, timeout=20) as agent:
            return agent.sum(2)

    with (
        ThreadPoolExecutor(1) as pool,
        deadbeat.join_blocking(swarm, agents=1, patience=10) as agent,
    ):
        joining = pool.submit(newcomer)
        while (total := agent.sum(1)) == 1 and not joining.done():
            compute(0.001)
        assert total == joining.result() == 3


async def test_calls_that_never_wait_let_other_tasks_run():
    async with Party(1) as party:
        other = asyncio.create_task(asyncio.sleep(0))
        for _ in range(5):
            await party["a0"].average(1)
        assert other.done()


async def test_a_call_that_is_cancelled_or_times_out_still_takes_place():
    async with Party(5, degree=2) as party:
        first, *others = party
        x = np.full(1 << 17, 10.0)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(first.average(x), 0.01)
        cancelled = asyncio.create_task(first.average(20))
        await asyncio.sleep(0)
        cancelled.cancel()
        x[:] = np.nan
        for value, wanted in (np.zeros(len(x)), 2), (0, 4):
            for mean in await asyncio.gather(*(agent.average(value) for agent in others)):
                assert np.allclose(mean, wanted, rtol=0, atol=1e-12)
        await until(lambda: first.calls == 2)
        await party.average()


async def test_calls_made_at_once_keep_their_order():
    async with Party(4) as party:
        calls = [agent.sum([call, agent.index]) for agent in party for call in range(30)]
        sums = np.reshape(await asyncio.gather(*calls), (4, 30, 2))
    assert (sums == [[4 * call, 6] for call in range(30)]).all()


async def test_one_that_gives_up_joining_leaves_no_trace():
    swarm = swarm_name()
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0.1), deadbeat.join(swarm, agents=2, **BRISK):
            pass
    async with Party(2, swarm=swarm) as party:
        await party.average()


def test_the_caller_may_change_a_large_array_straight_after_a_call():
    swarm = swarm_name()

    def program(i):
        x, wrong = np.empty(1 << 17), 0
        with deadbeat.join_blocking(swarm, agents=5, degree=2, **BRISK) as agent:
            for call in range(10):
                x[:] = i + call
                mean = agent.average(x)
                x[:] = np.nan
                wrong += np.count_nonzero(~(abs(mean - 2 - call) < 1e-12))
                mean[:] = np.nan
        return wrong

    assert in_threads(program, *range(5)) == [0] * 5


def test_ctrl_c_in_the_middle_of_a_step_ends_the_agent_and_gives_no_number():
    class Interrupted(deadbeat.Rule):
        def reads_from(self, t):
            return [self.index]

        def update(self, t, inbox):
            raise KeyboardInterrupt

        def rounds(self):
            return 1

    with deadbeat.join_blocking(swarm_name(), agents=1, strategy=Interrupted, **BRISK) as agent:
        with pytest.raises(KeyboardInterrupt):
            agent.average(1)
        with pytest.raises(SwarmError, match="interrupted"):
            agent.average(1)


def test_ctrl_c_ends_a_program_that_waits_and_the_rest_go_on():
    with Swarm() as swarm:
        a, *others = members = [Member(swarm, name, agents=3) for name in "abc"]
        all_average(members)
        a.average()
        a.signal(signal.SIGINT)
        assert a.finish() == 128 + signal.SIGINT
        all_average(others, 3)
        assert others[0].json()[-2]["roster"][1] == ["b", "c"]


def test_a_loop_that_cannot_watch_sockets_works_too():
    """Windows' default loop is such a one."""

    class Loop(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

    async def program():
        async with Party(3) as party:
            await party.average()
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(party["a0"].sum(1), 0.01)
            assert await asyncio.gather(party["a1"].sum(2), party["a2"].sum(4)) == [7, 7]
            await party["a0"].__aexit__(None, None, None)

    with asyncio.Runner(loop_factory=Loop) as runner:
        runner.run(program())


async def test_leaving_frees_every_thread_and_file():
    def held():
        gc.collect()
        return psutil.Process().num_fds(), threading.active_count()

    before = held()
    async with Party(3) as party:
        await party.average()
        assert held() > before
    await until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)))


FORKING = """
import multiprocessing, sys, zmq, deadbeat

context = zmq.Context.instance()
mine, other = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
other.connect(f"tcp://127.0.0.1:{mine.bind_to_random_port('tcp://127.0.0.1')}")

def child(x):
    with deadbeat.join_blocking(sys.argv[1], agents=2, timeout=60) as agent:
        return float(agent.average(x))

with deadbeat.join_blocking(sys.argv[1] + "-parent", agents=1) as agent:
    with multiprocessing.get_context("fork").Pool(2) as pool:
        print(pool.map(child, [1, 2], 1))
    print(deadbeat.simulate([1.0, 2.0, 6.0], engine="live").final.round(9).ravel(), agent.sum(5))
other.send(b"still here")
print(mine.recv())
"""


def test_a_program_that_already_uses_zeromq_may_fork_and_launch_swarms():
    command = [sys.executable, "-c", FORKING, swarm_name()]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=120)
    assert done.stdout.splitlines() == ["[1.5, 1.5]", "[3. 3. 3.] 5.0", "b'still here'"], done
    assert done.returncode == 0 and not done.stderr


def test_nine_processes_make_ten_thousand_calls_in_flat_memory():
    with Swarm() as swarm:
        kinds = ["blocking", "asyncio"]
        options = {"agents": 9, "patience": 10, "cold": True}
        members = [Member(swarm, f"m{i}", kinds[i % 2], **options) for i in range(9)]
        for member in members if sys.platform == "linux" else ():  # fewer switches, less work
            os.sched_setscheduler(member.pid, os.SCHED_BATCH, os.sched_param(0))
        all_average(members, 2000)
        warm = [member.memory for member in members]
        all_average(members, 8000)
        growth = [member.memory - before for member, before in zip(members, warm, strict=True)]
        all_leave(swarm)
    for member in members:
        assert list(member.fate.answers) == list(range(1, 10_001))
        assert len(member.fate.answers[10_000].members) == 9
    # Keeping 64 bytes of each call would show.
    assert max(growth) < 8000 * 64, growth
