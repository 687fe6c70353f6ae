"""Agents started by hand, and what goes wrong on a network even with one host."""

import asyncio
import contextlib
import random
import signal
import socket

import pytest
from callers import Party, pusher, until
from commands import DEADBEAT, deadbeat_json
from commands import deadbeat as command
from relay import Relay
from swarms import Process, Swarm, staged, swarm_name

from deadbeat.network.protocol.wire import MAGIC, PREFIX, VERSION, swarm_tag

BRISK = "--patience", 4, "--timeout", 60


def test_ten_commands_in_any_order_with_no_coordinator_and_no_addresses():
    order = random.Random(2).sample(range(10), 10)
    with Swarm("--agents", 10) as swarm:
        for started, i in enumerate(order, 1):
            agent = swarm.agent(f"n{i}", position=[i * i, 1 - i], cold=True)
            if started in (1, 3, 7):  # some come alone and some together
                agent.says(f"waiting: {started} of 10 agents")
        swarm.check()
    results = [agent.result for agent in swarm.agents]
    assert [line["index"] for line in results] == order
    for i, line in zip(order, results, strict=True):
        assert line["mean"] == pytest.approx([28.5, -3.5], abs=1e-12)
        assert (line["agents"], line["rounds"]) == (10, 3)
        assert line["reads_from"] == [(3 * i + a) % 10 for a in range(3)]
    assert not any(line["control_sent"]["telemetry"] for line in results)


def test_unnamed_agents_take_each_index_once_and_print_plain_lines():
    with Swarm() as swarm:
        words = [*DEADBEAT, "agent", "--swarm", swarm.name, "--agents", 4, "--position"]
        agents = [swarm.adopt(Process([*words, *x])) for x in (["1,8"], ["5,0", "--count", 3])]
        assert [agent.finish() for agent in agents] == [0, 0]
    lines = sorted(line for agent in agents for line in agent.out)
    assert [line.split()[1] for line in lines] == ["0", "1", "2", "3"]
    assert all(" of 4: mean (4, 2) after 2 rounds" in line for line in lines)


@pytest.mark.parametrize("agents", [1, 2])
def test_one_agent_and_two(agents):
    with Swarm("--agents", agents) as swarm:
        started = [swarm.agent(name) for name in "ab"[:agents]]
        swarm.check()
    assert [agent.result["rounds"] for agent in started] == [agents - 1] * agents


def test_one_too_few_all_stop_and_say_whom_they_saw():
    with Swarm("--agents", 3, "--patience", 2) as swarm:
        patient = swarm.agent("a", "--timeout", 60)
        patient.says("waiting: 1 of 3")
        hasty = swarm.agent("b", "--timeout", 3)
        assert hasty.finish() == 3 and not hasty.out
        assert "saw 2 of 3 agents (a, b)" in hasty.errors and "--key-file" in hasty.errors
        assert not patient.out


def test_one_too_many_is_told_so_and_disturbs_nothing():
    with Swarm("--agents", 2, "--patience", 30) as swarm:
        a = swarm.agent("a")
        a.says("waiting: 1 of 2")
        b = swarm.agent("b", launch=staged("stop@1"))
        b.stops()
        extra = swarm.agent("c", late=True)
        extra.says("already formed without this agent")
        extra.kill()
        b.signal(signal.SIGCONT)
        swarm.check()
    assert a.result["names"] == b.result["names"] == ["a", "b"] and not extra.out


def test_two_swarms_stay_apart_even_if_given_each_others_address():
    with Swarm("--agents", 2, *BRISK) as one, Swarm("--agents", 2, *BRISK) as other:
        port = one.port()
        one.agent("a", "--port", port).says("waiting: 1 of 2")
        other.agent("b", "--peer", f"127.0.0.1:{port}").says("waiting: 1 of 2")
        one.agent("c"), other.agent("d")
        one.check(), other.check()
    assert [s.agents[0].result["names"] for s in (one, other)] == [["a", "c"], ["b", "d"]]


async def test_a_rerun_on_the_same_port_takes_nothing_from_the_run_before():
    with Swarm() as swarm, Relay(port := swarm.port()) as relay:
        digests, stale = [], []
        for run in range(2):
            party = Party(2, swarm=swarm.name)
            a, b = await asyncio.gather(
                party.join("a", port=port, advertise=relay.address), party.join("b")
            )
            with pusher(a.address) as socket:
                socket.linger = 60_000
                for frame in stale:
                    socket.send(frame)
            send = b._driver.endpoint.links.send_all
            b._driver.endpoint.links.send_all = lambda frames, send=send: (
                stale.extend(frame for _, frame in frames) or send(frames)
            )
            assert await asyncio.gather(a.sum(run), b.sum(10 * run + 1)) == [11 * run + 1] * 2
            digests.append(a.last.roster.digest)
            await party.__aexit__(None)
        assert stale and digests[0] != digests[1]


@pytest.mark.parametrize(
    ("options", "position", "difference"),
    [
        (["--degree", 2], [1, 2], "degree"),
        (["--strategy", "exponential"], [1, 2], "exponential"),
        ([], [1, 2, 3], "dimension is"),
    ],
)
def test_a_mismatch_is_named_on_both_sides(options, position, difference):
    with Swarm("--agents", 2) as swarm:
        for agent in swarm.agent("a"), swarm.agent("b", *options, position=position):
            assert difference in agent.says("cannot share a swarm")
            assert not agent.out


def test_another_protocol_version_is_named():
    with Swarm("--agents", 2) as swarm:
        agent = swarm.agent("a", "--port", port := swarm.port())
        agent.says("waiting: 1 of 2")
        with pusher(f"127.0.0.1:{port}") as socket:
            socket.send(PREFIX.pack(MAGIC, VERSION + 1, 16, swarm_tag(swarm.name)))
            assert "same release" in agent.says(f"protocol version {VERSION + 1}")


async def test_without_multicast_a_chain_of_peers_is_enough():
    with Swarm() as swarm:
        party, ports = Party(6, multicast=False), [swarm.port() for _ in range(6)]
        await asyncio.gather(
            *(
                party.join(f"a{i}", late=False, port=ports[i], peers=peers)
                for i in (5, 2, 0, 3, 1, 4)
                for peers in [[f"localhost:{ports[i - 1]}"] if i else []]
            )
        )
        assert {result.agents for result in await party.average()} == {6}
        await party.__aexit__(None)


def test_a_peer_that_drops_connections_gets_the_firewall_named():
    with contextlib.ExitStack() as stack:
        # Linux ignores a connection to a full backlog, just as a firewall would.
        wall = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        stack.enter_context(socket.create_connection(wall.getsockname()))
        swarm = stack.enter_context(Swarm("--agents", 2, "--patience", 1))
        agent = swarm.agent("a", "--peer", f"127.0.0.1:{wall.getsockname()[1]}")
        assert "get no answer" in agent.says("firewall")


def test_an_address_that_no_peer_could_dial_is_refused():
    done = command("agent", "--swarm", swarm_name(), "--advertise", "0.0.0.0", status=2)
    assert "--advertise 0.0.0.0" in done.stderr


def test_81_processes_on_this_machine_evict_nobody():
    verdict = deadbeat_json("run", "--processes", 81, "--pace", 0.5)
    assert (verdict["rosters"], verdict["rounds"], verdict["messages"]["data"]) == ([81], 4, 960)


def test_clocks_an_hour_apart():
    with Swarm("--agents", 4, *BRISK) as swarm:
        coordinator = swarm.coordinator(launch=staged("clock@7200"))
        for name, offset in ("a", 3600), ("b", 0), ("c", -3600):
            swarm.agent(name, launch=staged(f"clock@{offset}"))
        swarm.agent("d", launch=staged("kill@1"))
        swarm.check()
        assert coordinator.finish() == 0, coordinator
    assert swarm.agents[0].result["names"] == ["a", "b", "c"]


@pytest.mark.parametrize("role", ["gatherer", "follower"])
async def test_the_rest_finish_when_one_can_send_and_never_again_receive(role):
    with Swarm() as swarm, Relay(port := swarm.port()) as relay:
        party = Party(1, swarm=swarm.name, patience=2)
        for name in ["deaf", "a", "b"] if role == "gatherer" else ["a", "deaf", "b"]:
            behind = {"port": port, "advertise": relay.address} if name == "deaf" else {}
            await party.join(name, late=False, create=not party.agents, **behind)
        await party.average()
        relay.deaf = party.fates["deaf"].faulted = True
        unheard = asyncio.create_task(party.call("deaf"))
        for _ in range(3):
            results = await asyncio.gather(party.call("a"), party.call("b"))
        assert [result.roster.names for result in results] == [("a", "b")] * 2
        epoch = party["a"]._driver.node.roster.epoch
        deaf = party["deaf"]._driver.node
        since = deaf.time
        await until(lambda: deaf.time - since > deaf.intervals.patience)
        await asyncio.gather(party.call("a"), party.call("b"))
        assert party["a"]._driver.node.roster.epoch == epoch
        assert not unheard.done()
        party.agents.pop("deaf")._driver.close(hurry=True)
        await asyncio.gather(unheard, return_exceptions=True)
        await party.__aexit__(None)
