"""An agent respects its caller's event loop: it blocks none, and is never driven from two."""

import asyncio
import multiprocessing
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from callers import BRISK, Party
from swarms import swarm_name

import deadbeat
from deadbeat import InputError
from deadbeat.network.transport.endpoint import Endpoint


def test_agents_move_to_a_new_loop_once_theirs_has_closed():
    party = asyncio.run(Party(3).__aenter__())
    asyncio.run(party.average(), debug=True)
    asyncio.run(party.__aexit__(None), debug=True)


async def test_another_threads_loop_may_not_wait_for_a_call_or_leave():
    async with Party(2) as party:
        for use in party["a0"].average(100), party["a0"].__aexit__(None, None, None):
            with pytest.raises(InputError, match="run_coroutine_threadsafe"):
                await asyncio.to_thread(asyncio.run, use)
        assert await party["a1"].average(0) == 50
        await party.average()


async def test_another_thread_makes_calls_that_the_agents_own_loop_awaits():
    loop = asyncio.get_running_loop()
    loop.set_debug(True)  # it then raises if another thread touches it

    def worker(agent, x):
        calls = (agent.sum(x * step) for step in range(20))
        return [asyncio.run_coroutine_threadsafe(call, loop).result(20) for call in calls]

    async with Party(2) as party:
        sums = await asyncio.gather(*map(asyncio.to_thread, [worker] * 2, party, [1, 2]))
    assert sums == [list(range(0, 60, 3))] * 2


async def test_the_loop_runs_on_while_a_peers_name_is_looked_up(monkeypatch):
    loop, look_up, loop_ran = asyncio.get_running_loop(), socket.getaddrinfo, []

    def slow(*arguments):
        loop.call_soon_threadsafe((ran := threading.Event()).set)
        loop_ran.append(ran.wait(10))
        return look_up(*arguments)

    monkeypatch.setattr(socket, "getaddrinfo", slow)
    async with Party(1) as party:
        port = party["a0"].address.rpartition(":")[2]
        await party.join("b", peers=f"localhost:{port}", multicast=False, create=False)
    assert loop_ran[0]


async def test_the_loop_runs_on_while_a_farewell_lingers(monkeypatch):
    loop, close, loop_ran = asyncio.get_running_loop(), Endpoint.close, []

    def slow(*arguments):
        loop.call_soon_threadsafe((ran := threading.Event()).set)
        loop_ran.append(ran.wait(10))
        close(*arguments)

    monkeypatch.setattr(Endpoint, "close", slow)
    async with Party(1):
        pass
    assert loop_ran == [True]


async def test_one_that_is_cancelled_while_it_leaves_frees_its_port_and_the_rest_go_on():
    async with Party(3) as party:
        agent = party.agents.pop("a1")
        leaving = asyncio.create_task(agent.__aexit__(None, None, None))
        await asyncio.sleep(0)
        leaving.cancel()
        with pytest.raises(asyncio.CancelledError):
            await leaving
        host, port = agent.address.split(":")
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((host, port))
        assert await party.each("sum", [1, 2]) == [3, 3]


def test_a_loop_that_cannot_watch_sockets_keeps_its_executor_free():
    class Loop(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

    async def program():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        async with asyncio.timeout(20), Party(2) as party:
            waiting = asyncio.create_task(party["a0"].sum(1))
            await asyncio.sleep(0)
            x = await asyncio.to_thread(int, "2")
            assert await party["a1"].sum(x) == await waiting == 3

    with asyncio.Runner(loop_factory=Loop) as runner:
        runner.run(program())


@pytest.mark.filterwarnings("ignore:.*use of fork")
async def test_a_forked_child_is_refused_the_agent_and_leaves_the_parents_alone():
    def child():
        with pytest.raises(InputError, match="fork"):
            asyncio.run(party["a0"].average(1))
        asyncio.run(party["a0"].__aexit__(None, None, None))
        with pytest.raises(InputError, match="fork"):
            blocking.average(1)
        blocking.__exit__(None, None, None)

    async with Party(2) as party:
        with deadbeat.join_blocking(swarm_name(), agents=1, **BRISK) as blocking:
            process = multiprocessing.get_context("fork").Process(target=child)
            process.start()
            await asyncio.to_thread(process.join, 20)
            process.kill()
            assert process.exitcode == 0
            assert blocking.average(4) == 4
        await party.average()
