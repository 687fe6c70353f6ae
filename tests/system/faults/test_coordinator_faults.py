"""The coordinator is late, frozen or killed. No result depends on it."""

import asyncio
import json
import signal

import pytest
from callers import Member, Party, all_average, all_leave, until
from commands import DEADBEAT, deadbeat_json
from commands import deadbeat as command
from commands import run as run_to_end
from swarms import Swarm, eventually, staged

import deadbeat

BRISK = "--patience", 4, "--timeout", 60

CUT_SHORT = "the record was cut short, so it does not show how the run ended"


def has_recorded(path, calls):
    found = deadbeat.load(path).record.calls
    return len(found) >= calls and len(found[calls - 1].results) == 3


def test_agents_finish_and_exit_when_it_is_killed_mid_run_and_the_record_opens():
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--out", "cut.db")
        members = [Member(swarm, name, agents=3, peers=coordinator.address) for name in "abc"]
        for member in members:
            member.average(1500)
        coordinator.says("3 agents, call")
        # It shows a call at once, but commits only each second.
        asyncio.run(until(lambda: has_recorded("cut.db", 1)))
        coordinator.kill()
        all_average(members, 5)
        all_leave(swarm)
    run = deadbeat.load("cut.db")
    assert run.record.calls and run.problems[0] == CUT_SHORT


def test_one_shot_agents_do_not_wait_for_one_killed_between_rounds():
    with Swarm("--agents", 3, "--degree", 2, "--patience", 10) as swarm:
        coordinator = swarm.coordinator("--out", "cut.db")
        agents = [swarm.agent(name, "--peer", coordinator.address) for name in "ab"]
        coordinator.says("forming: 2 agents")
        agents.append(last := swarm.agent("c", launch=staged("stop@2")))
        last.stops()
        coordinator.kill()
        last.signal(signal.SIGCONT)
        assert all(agent.result["agents"] == 3 for agent in agents)
        # One that may merely be slow is given 30 s.
        swarm.check(20)
    assert len(deadbeat.load("cut.db").record.nodes) >= 2
    assert not deadbeat_json("verify", "cut.db", status=1)["consensus"]


def test_a_frozen_one_delays_no_result_and_gets_everything_when_it_wakes():
    with Swarm("--agents", 3, *BRISK) as swarm:
        coordinator = swarm.coordinator()
        agents = [swarm.agent(name, "--peer", coordinator.address) for name in "ab"]
        coordinator.says("forming: 2 agents")
        coordinator.signal(signal.SIGSTOP)
        agents.append(swarm.agent("c"))
        assert all(agent.result["mean"] for agent in agents)
        assert [agent.finish(0.5) for agent in agents] == [None] * 3
        coordinator.signal(signal.SIGCONT)
        swarm.check()
        assert coordinator.finish() == 0, coordinator
    (verdict,) = coordinator.json()
    assert verdict["notes"] == [] and verdict["messages"]["data"] == 6
    assert verdict["mean"] == pytest.approx(agents[0].result["mean"], abs=1e-12)


def have_met(swarm):
    answer = run_to_end(*DEADBEAT, "status", "--swarm", swarm.name, "--json")
    return [each["agents"] for each in json.loads(answer.stdout)["swarms"]] == [2]


def test_a_slow_one_that_is_a_peer_misses_no_swarm_that_meets_by_beacon():
    with Swarm("--agents", 2, "--patience", 100, "--timeout", 300) as swarm:
        coordinator = swarm.coordinator()
        coordinator.signal(signal.SIGSTOP)
        coordinator.stops()
        agents = [swarm.agent(name, "--peer", coordinator.address) for name in "ab"]
        eventually(lambda: have_met(swarm) or any(a.out for a in agents), lambda: agents)
        assert not any(agent.out for agent in agents)
        coordinator.signal(signal.SIGCONT)
        swarm.check()
        assert coordinator.finish() == 0, coordinator
    assert coordinator.json()[0]["agents"] == 2


async def test_a_late_one_gets_the_whole_record_and_so_does_its_successor():
    with Swarm() as swarm:
        async with Party(3, swarm=swarm.name) as party:
            for _ in range(100):
                await party.average()
            first = swarm.coordinator("--out", "first.db")
            await until(lambda: has_recorded("first.db", 100))
            first.kill()
            await party.average()
            second = swarm.coordinator("--out", "second.db")
            await until(lambda: has_recorded("second.db", 101))
        assert second.finish() == 0, second
    (verdict,) = second.json()
    assert (verdict["calls"], verdict["notes"], verdict["messages"]["data"]) == (101, [], 606)
    assert deadbeat.load("first.db").problems == [CUT_SHORT]


async def test_one_that_is_later_than_the_agents_remember_says_what_it_lacks():
    with Swarm() as swarm:
        async with Party(3, swarm=swarm.name) as party:
            for _ in range(600):
                await party.average()
            coordinator = swarm.coordinator("--out", "late.db")
            await until(lambda: all(a._driver.node._outbox.coordinators for a in party))
        assert coordinator.finish() == 0, coordinator
    (verdict,) = coordinator.json()
    assert 100 < verdict["calls"] < 600
    assert any("call" in note for note in verdict["notes"]), verdict


async def test_sigterm_leaves_a_record_of_the_calls_so_far():
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--out", "part.db")
        async with Party(3, swarm=swarm.name, peers=coordinator.address) as party:
            await party.average()
            await until(lambda: has_recorded("part.db", 1))
            coordinator.signal(signal.SIGTERM)
            assert coordinator.finish() == 1, coordinator
            await party.average()
    assert coordinator.json()[0]["problems"] == [CUT_SHORT]


def test_one_that_hears_nobody_says_so_and_leaves_no_file(tmp_path):
    with Swarm() as swarm:
        done = command("coordinator", "--swarm", swarm.name, "--timeout", 0.3, status=3)
    assert "no agent" in done.stderr and "--key-file" in done.stderr
    assert not list(tmp_path.iterdir())
