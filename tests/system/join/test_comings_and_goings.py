"""Agents join and leave between calls, and a coordinator records it all."""

import asyncio
import random
import sqlite3

import numpy as np
import pytest
from callers import BRISK, Member, Party, all_average, all_leave, until
from commands import deadbeat_json
from swarms import Swarm, swarm_name

import deadbeat
from deadbeat import SwarmError


def names(results):
    (roster,) = {result.roster for result in results}
    return " ".join(roster.names)


async def test_an_agent_keeps_its_index_while_its_node_starts_over(monkeypatch):
    async with Party(1) as party:
        with monkeypatch.context() as patch:
            patch.setattr(party["a0"]._driver.node._calls, "communicator", None)
            assert (party["a0"].index, party["a0"].roster.names) == (0, ("a0",))


async def test_agents_join_and_leave_between_calls():
    async with Party(3) as party:
        assert names(first := await party.average()) == "a0 a1 a2"
        newcomer = await party.join("a", create=False)
        assert (newcomer.calls, newcomer.index) == (1, 0)
        assert names(await party.average()) == "a a0 a1 a2"
        await party.leave("a1")
        assert names(await party.average()) == "a a0 a2"
        assert (party["a0"].index, first[0].index, names(first)) == (1, 0, "a0 a1 a2")


async def test_those_who_leave_in_good_order_cost_no_quorum():
    async with Party(5) as party:
        await party.average()
        await asyncio.gather(*map(party.leave, ["a0", "a1", "a2", "a4"]))
        assert names(await party.average()) == "a3"


async def test_the_swarm_outlives_all_its_founders():
    async with Party(2) as party:
        for old, new in ("a0", "b0"), ("a1", "b1"), ("b0", "c0"):
            await party.join(new, create=False)
            await party.average()
            await party.leave(old)
            await party.average()
        assert names(await party.average()) == "b1 c0"


async def test_a_call_that_waits_for_a_leaver_finishes_without_it():
    async with Party(3) as party:
        await party.average()
        waiting = asyncio.gather(party.call("a1"), party.call("a2"))
        await asyncio.sleep(0)
        await party.leave("a0")
        assert names(await waiting) == "a1 a2"


async def test_the_lead_may_pass_to_one_that_has_just_begun_to_leave():
    async with Party(3, timeout=30) as party:
        await party.average()
        nodes = {name: party[name]._driver.node for name in party.agents}
        leader, heir, last = sorted(nodes, key=lambda name: nodes[name].me.id)
        membership = nodes[heir]._membership.member
        take_over = membership._install
        membership._install = lambda *install: (nodes[heir].leave(), take_over(*install))
        await party.leave(leader)
        async with asyncio.timeout(20):
            assert names([await party.call(last)]) == last
        await party.leave(heir)


async def test_one_that_arrives_mid_call_is_taken_in_at_the_next():
    async with Party(3) as party:
        early = asyncio.gather(party.call("a0"), party.call("a1"))
        joining = asyncio.create_task(party.join("b", create=False))
        await until(lambda: party["a0"]._driver.node._calls.fence is not None)
        assert not joining.done()
        assert names([await party.call("a2"), *await early]) == "a0 a1 a2"
        await joining
        assert names(await party.average()) == "a0 a1 a2 b"


@pytest.mark.parametrize("seed", range(3))
async def test_comings_and_goings_while_calls_never_pause(seed):
    draw, stays = random.Random(seed), {}
    async with Party(4, degree=2) as party:

        async def work(name):
            while stays[name]:
                await party.call(name)
            await party.leave(name)

        async def arrive(name):
            await party.join(name, create=False)
            await party.call(name)
            start(name)

        def start(name):
            stays[name] = True
            tasks[name] = group.create_task(work(name))

        async with asyncio.TaskGroup() as group:
            tasks = {}
            for name in list(party.agents):
                start(name)
            for turn in range(6):
                await until(lambda: all(fate.answers for fate in party.fates.values()))
                leaver = draw.choice(sorted(name for name in stays if stays[name]))
                stays[leaver] = False
                await asyncio.gather(arrive(f"b{turn}"), tasks[leaver])
            stays.update(dict.fromkeys(stays, False))
        rosters = {a.roster for fate in party.fates.values() for a in fate.answers.values()}
        assert len(rosters) >= 7


async def test_a_strategy_that_cannot_run_on_the_new_number_says_so():
    async with Party(4, base=[[0.5, 0.5], [0.5, 0.5]]) as party:
        assert await party.each("average", [1, 2, 3, 6]) == [3] * 4
        await party.leave("a2")
        for _ in range(2):
            for error in await party.each("average", [1, 2, 3]):
                assert isinstance(error, SwarmError), error
                assert "now has 3 agents, and its strategy cannot run" in str(error)


async def test_without_a_number_the_swarm_starts_once_it_is_still():
    swarm = swarm_name()

    async def member(x):
        async with deadbeat.join(swarm, settle=1, **BRISK) as agent:
            return await agent.sum(x)

    assert await asyncio.gather(*map(member, [1, 2, 4])) == [7] * 3


async def test_a_call_that_another_never_makes_times_out_and_names_it():
    async with Party(2, patience=1, timeout=3) as party:
        with pytest.raises(SwarmError, match="has not been made by a1") as caught:
            await party["a0"].average(1)
        assert caught.value.missing == ("a1",)
        with pytest.raises(SwarmError):
            await party["a0"].average(1)


def test_a_long_wait_shows_and_ends_in_an_error(caplog):
    agent = deadbeat.join_blocking(swarm_name(), agents=3, name="alone", timeout=1)
    with pytest.raises(SwarmError, match="saw 1 of 3") as caught, agent:
        pass
    assert caught.value.seen == ("alone",)
    assert ["1 of 3" in r.message for r in caplog.records if r.levelname == "WARNING"] == [True]


async def test_the_coordinator_records_every_call_and_roster():
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--out", "calls.db")
        values = np.arange(24, dtype=np.float32).reshape(4, 2, 3) / 7
        async with Party(3, swarm=swarm.name, peers=coordinator.address) as party:
            for _ in range(20):
                await party.average()
            await party.join("b", create=False)
            for operation in "average", "sum", "min", "max":
                await party.each(operation, values)
            await party.each("average", values, weights=[1, 0, 2, 5])
            await party.each("average", [{"w": x, "n": 3} for x in values])
            await party.leave("a0")
            last = await party.average()
        assert coordinator.finish() == 0, coordinator
    for verdict in coordinator.json()[0], deadbeat_json("verify", "calls.db"):
        assert (verdict["calls"], verdict["rosters"], verdict["consensus"]) == (27, [3, 4, 3], True)
        assert verdict["notes"] == ["the roster changed: 3 → 4 → 3 agents"]
        assert verdict["roster"] == last[0].roster.digest
        assert verdict["mean"] == pytest.approx(last[0].value, abs=1e-12)

    with sqlite3.connect("calls.db") as db:
        db.execute("UPDATE results SET data = ? WHERE call = 7", [np.zeros(2).tobytes()])
    db.close()
    assert deadbeat_json("verify", "calls.db", status=1)["problems"][0].startswith("call 7: ")


async def test_the_record_shows_a_return_to_an_earlier_roster():
    with Swarm() as swarm:
        coordinator = swarm.coordinator()
        async with Party(3, swarm=swarm.name, peers=coordinator.address) as party:
            await party.average()
            await party.join("b", create=False)
            await party.average()
            await party.leave("b")
            await party.average()
        assert coordinator.finish() == 0, coordinator
    assert coordinator.json()[0]["rosters"] == [3, 4, 3]


def test_programs_carry_on_after_one_is_killed_and_take_in_its_successor():
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--out", "calls.db")
        a, b, c = members = [
            Member(swarm, name, kind, agents=3)
            for name, kind in zip("abc", ["blocking", "asyncio", "blocking"], strict=True)
        ]
        all_average(members, 5)
        b.kill()
        all_average([a, c], 5)
        d = Member(swarm, "d", "asyncio", agents=3, late=True)
        assert d.done()["calls"] == 10
        all_average([a, c, d], 5)
        all_leave(swarm)
        assert coordinator.finish() == 0, coordinator
    assert [a.fate.answers[call].members for call in (5, 6, 11)] == [
        ("a", "b", "c"),
        ("a", "c"),
        ("a", "c", "d"),
    ]
    assert deadbeat_json("verify", "calls.db")["rosters"][:3] == [3, 2, 3]
