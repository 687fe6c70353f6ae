"""Real processes that hang, sleep, are replaced, or must not found a swarm."""

import asyncio
import itertools
import random
import signal
import time

import pytest
from callers import BRISK, Member, Party, all_average, all_leave, until
from member import value_of
from swarms import Swarm, swarm_name

import deadbeat
from deadbeat import SwarmError
from deadbeat.agents.membership.events import WasSuspended
from deadbeat.studies.stress.promises import broken_in_calls


async def test_a_quorum_goes_on_without_a_caller_that_hangs():
    async with Party(3, patience=2, timeout=3) as party:
        await party.average()
        party.fates["a2"].faulted = True
        results = await asyncio.gather(party.call("a0"), party.call("a1"))
        assert [result.roster.names for result in results] == [("a0", "a1")] * 2
        with pytest.raises(SwarmError, match="did not make its call"):
            await party["a2"].average([1, 2])


def test_a_member_that_was_suspended_returns_no_result_of_its_own():
    with Swarm() as swarm:
        a, b, c = members = [Member(swarm, name, agents=3, patience=2) for name in "abc"]
        all_average(members)
        c.signal(signal.SIGSTOP)
        c.stops()
        all_average([a, b])  # their first frames now wait in its inbox, and would be enough
        c.average()
        c.signal(signal.SIGCONT)
        assert c.finish() == 3 and "went on without this agent" in c.errors
        all_leave(swarm)
    assert list(c.fate.answers) == [1]


async def test_a_jump_of_the_wall_clock_counts_as_a_suspension(monkeypatch, caplog):
    async with Party(2) as party:
        wall = time.time
        with caplog.at_level("DEBUG", "deadbeat.membership"):
            monkeypatch.setattr(time, "time", lambda: wall() + 3600)
            await party.average()
        steps = [record.args for record in caplog.records]
        assert ("a0", WasSuspended()) in steps and ("a1", WasSuspended()) in steps


async def test_with_create_false_an_agent_joins_a_swarm_but_founds_none():
    swarm = swarm_name()
    with pytest.raises(SwarmError, match="with create=False this agent founds none"):
        async with deadbeat.join(swarm, agents=1, create=False, timeout=1):
            pass
    async with Party(1, swarm=swarm) as party:
        await party.join("b", create=False)
        assert {result.agents for result in await party.average()} == {2}


async def test_a_second_job_of_the_same_name_is_refused_and_moves_no_mean():
    async with Party(2) as party:
        second = (party.join(name) for name in ("b0", "b1"))
        for error in await asyncio.gather(*second, return_exceptions=True):
            assert isinstance(error, SwarmError)
            assert "another `swarm` name" in str(error) and "create=False" in str(error)
        assert {result.roster.names for result in await party.average()} == {("a0", "a1")}


def test_the_command_takes_no_create():
    with Swarm("--agents", 1, "--timeout", 1) as swarm:
        agent = swarm.agent("a", "--no-create")
        assert agent.finish() == 3 and "with --no-create this agent founds none" in agent.errors


async def test_a_member_whose_caller_computes_still_answers_a_newcomer():
    async with deadbeat.join(swarm := swarm_name(), agents=1, **BRISK) as member:
        with Swarm() as others:
            others.name = swarm
            newcomer = Member(others, "b", create=False)
            newcomer.done()  # this blocks the member's loop
            await until(lambda: member.agents == 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_seven_are_replaced_two_at_a_time_twelve_times_over(seed):
    draw, numbers = random.Random(seed), itertools.count()
    with Swarm() as swarm:

        def start(late):
            kind = draw.choice(["blocking", "asyncio"])
            options = {"agents": 7, "create": not late, "patience": 3}
            member = Member(swarm, f"m{next(numbers)}", kind, late=late, **options)
            member.do("loop")
            return member

        members, paused = [start(late=False) for _ in range(7)], []
        for _ in range(12):
            for member in members:
                member.says('"call"')
            # Half the time the oldest goes, which is the leader.
            for member in draw.choice([members[:2], draw.sample(members, 2)]):
                members.remove(member)
                match draw.choice(["leave", "kill", "pause"]):
                    case "leave":
                        member.leave(early=True)
                    case "kill":
                        member.kill()
                    case "pause":
                        member.signal(signal.SIGSTOP)
                        paused.append(member)
            members += [start(late=True), start(late=True)]
            members[-1].says('"call"')
            while paused:
                paused[-1].signal(signal.SIGCONT)
                paused.pop().leave(early=True)
        for member in members:
            member.says('"call"')
        for member in members:
            member.leave(early=True)
        fates = swarm.fates()
    calls = {call for fate in fates for call in fate.answers}
    for agent in swarm.agents:
        # One that was killed may have made calls that it never printed.
        agent.fate.inputs = {call: value_of(agent.fate.name, call) for call in calls}
    assert not broken_in_calls(fates)
    assert [
        agent for agent in swarm.agents if agent.fate.status != 0 and not agent.fate.faulted
    ] == []
