"""The ways in which ZeroMQ has failed other programs.

Cancelling, forking, Windows' loop and zero-copy sends are in join/test_hosts.py, a restart on the
same port in test_crashes.py, and dead, slow and late coordinators in test_coordinator_faults.py.
"""

import asyncio
import collections
import contextlib
import itertools
import signal
import subprocess
import threading

import pytest
import zmq
from callers import Member, Party, all_average, all_leave, pusher, until
from commands import DEADBEAT, environment
from relay import Relay
from swarms import Swarm, swarm_name

import deadbeat
from deadbeat.network.protocol.wire import DATA, prefix, swarm_tag
from deadbeat.network.settings import NetworkSettings
from deadbeat.network.transport.zeromq import ZmqTransport

MIB = 1 << 20


def test_a_reader_stalled_for_15_s_with_a_full_queue_survives():
    with Swarm() as swarm:
        members = [Member(swarm, name, agents=3, patience=30, timeout=100) for name in "abc"]
        all_average(members)
        stalled = members[1]
        stalled.do("hold 15")
        stalled.says("holding")
        with pusher(stalled.address) as socket:
            socket.sndtimeo = 1000
            with pytest.raises(zmq.Again):
                for _ in range(20_000):
                    socket.send(bytes(1 << 14))
            all_average(members, 3)
        assert "not ours" in stalled.done()["dropped"]
        all_leave(swarm)
    assert stalled.fate.answers[4].members == ("a", "b", "c")


async def test_each_position_is_applied_once_when_a_link_is_reset_mid_round():
    with Swarm() as swarm, Relay(port := swarm.port()) as relay:
        async with Party(4, swarm=swarm.name, degree=2) as party:
            behind = await party.join("b", port=port, advertise=relay.address, create=False)
            relay.reset_at = prefix(DATA, swarm_tag(swarm.name))
            for resets in 1, 2, 3:
                relay.resets_left = resets
                for _ in range(3):
                    assert {result.agents for result in await party.average()} == {5}
                assert relay.resets_left == 0
            assert behind.calls == 9
            assert any(a._driver.node.ledger.sent_by_kind()["repeat"] for a in party)


async def test_the_last_message_of_a_two_way_burst_needs_no_timer():
    """A lost edge would leave a frame unread: the next tick is 50 s away, and no beacon comes."""
    with Swarm() as swarm:
        party, port = Party(2, patience=1000, timeout=3000, multicast=False), swarm.port()
        async with asyncio.timeout(40):
            a, _ = await asyncio.gather(
                party.join("a", port=port), party.join("b", peers=f"127.0.0.1:{port}")
            )
            for burst in 1, 2, 65, 200, 3, 1:
                calls = [agent.sum(call) for agent in party for call in range(burst)]
                assert await asyncio.gather(*calls) == [2 * call for call in range(burst)] * 2
            for _ in range(4):
                with pusher(a.address) as socket:
                    socket.linger = 60_000  # all are there before the loop looks, behind one edge
                    for _ in range(250):
                        socket.send(b"")
            await until(lambda: a.dropped == {"truncated": 1000})
            await party.__aexit__(None)


async def test_timers_and_tasks_run_between_small_helpings_of_a_full_inbox():
    async with Party(1, patience=10) as party:
        agent, loop, taken = party["a0"], asyncio.get_running_loop(), [0]
        node, readers = agent._driver.node, collections.Counter()

        def receive(frames, real=node.receive):
            readers[threading.get_ident()] += len(frames)
            return real(frames)

        def timer():
            # What the heartbeat thread reads while this one is busy does not hold up the loop.
            taken.append(readers[threading.get_ident()])
            if sum(agent.dropped.values()) < 20_000:
                loop.call_later(0, timer)
            else:
                done.set()

        node.receive, done = receive, asyncio.Event()

        with contextlib.ExitStack() as stack:
            for _ in range(20):
                socket = stack.enter_context(pusher(agent.address))
                for _ in range(1000):
                    socket.send(b"")
            timer()
            await until(done.is_set)
        assert sum(agent.dropped.values()) == 20_000
        assert max(after - before for before, after in itertools.pairwise(taken)) <= 500
        await party.average()


def test_memory_is_bounded_while_a_neighbour_is_frozen():
    with Swarm() as swarm:
        a, b, frozen = members = [Member(swarm, name, agents=3, patience=3) for name in "abc"]
        all_average(members, 3, MIB // 8)
        before = a.peak_memory
        frozen.signal(signal.SIGSTOP)
        all_average([a, b], 100, MIB // 8)
        growth = a.peak_memory - before
        frozen.kill()
        all_leave(swarm)
    assert growth < 30 * MIB


def test_memory_is_bounded_while_the_coordinator_is_frozen_and_it_says_what_it_missed():
    with Swarm() as swarm:
        coordinator = swarm.coordinator()
        members = [Member(swarm, name, agents=2, peers=coordinator.address) for name in "ab"]
        all_average(members, 3, MIB // 8)
        coordinator.signal(signal.SIGSTOP)
        before = members[0].memory
        all_average(members, 60, MIB // 8)  # 240 MiB of facts each, of which 64 are kept
        growth = members[0].memory - before
        coordinator.signal(signal.SIGCONT)
        all_leave(swarm)
        assert coordinator.finish() == 0, coordinator
    (verdict,) = coordinator.json()
    assert growth < 120 * MIB
    assert 10 < verdict["calls"] < 63 and any("call" in note for note in verdict["notes"])


def limited(files, *arguments):
    command = ["sh", "-c", f'ulimit -n {files} && exec "$@"', "sh", *DEADBEAT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=environment(), timeout=200)


def test_81_agents_run_with_256_open_files():
    done = limited(256, "run", "--out", "few.db")
    assert done.returncode == 0 and "ulimit -n" in done.stderr, done
    run = deadbeat.load("few.db")
    assert (run.agents, run.rounds, run.messages.data) == (81, 4, 960)


def test_an_agent_that_would_run_out_of_files_is_refused_at_once_with_the_cure():
    done = limited(256, "agent", "--agents", 81, "--swarm", swarm_name())
    assert done.returncode == 2 and "run `ulimit -n" in done.stderr and "--count" in done.stderr


def test_links_close_after_ctrl_c_in_the_middle_of_making_a_socket(monkeypatch):
    """ZeroMQ's context waits for every socket, and a traceback keeps a half-made one alive."""
    links, make = ZmqTransport(NetworkSettings()), zmq.Socket.__init__

    def interrupted(*arguments, **keywords):
        make(*arguments, **keywords)
        raise KeyboardInterrupt

    monkeypatch.setattr(zmq.Socket, "__init__", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        links.send(links.address, b"")
    closing = threading.Thread(target=links.close, daemon=True)
    closing.start()
    closing.join(30)
    assert caught.traceback and not closing.is_alive()
