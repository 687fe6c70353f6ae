"""A delay for each link, and a bandwidth for each agent."""

import asyncio
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import deadbeat_json

import deadbeat
from deadbeat import InputError

SIMULATED = pytest.mark.parametrize("engine", ["array", "virtual"])
DELAYS = np.array([[0, 0.1, 0.5, 0.2], [0.3, 0, 0.1, 0.1], [0.1, 0.7, 0, 0.2], [0.1, 0.1, 0.4, 0]])


def durations(call, engine, agents=4, **options):
    """Virtual agents form their swarm at slightly different times, so they go by the loop's."""

    async def main(agent, x):
        now = asyncio.get_running_loop().time
        await asyncio.sleep(30 - now())
        await call(agent, x)
        seconds = now() - 30
        await asyncio.sleep(90 - now())
        return seconds

    run = deadbeat.simulate(range(agents), program=main, engine=engine, seed=1, **options)
    assert not run.problems
    return list(run.returns.values())


async def three_mixes(agent, x):
    for _ in range(3):
        x = await agent.mix(x)


@SIMULATED
def test_a_step_ends_when_its_last_input_arrives(engine):
    ring, due = np.abs(np.subtract.outer(range(4), range(4))) != 2, np.zeros(4)
    for _ in range(3):
        due = np.where(ring, due + DELAYS, 0).max(axis=1)
    assert durations(three_mixes, engine, strategy="ring", delay=DELAYS) == pytest.approx(due)


def test_an_average_takes_as_long_on_both_engines():
    async def late_average(agent, x):
        await asyncio.sleep(0.05 * agent.row)
        await agent.average(x)

    array, virtual = (
        durations(late_average, e, degree=2, delay=DELAYS) for e in ("array", "virtual")
    )
    assert array == pytest.approx(virtual) and len(set(array)) > 1


def test_a_vectorized_step_waits_for_its_slowest_link():
    found = durations(three_mixes, "array", strategy="ring", delay=DELAYS, vectorized=True)
    assert found == pytest.approx([3 * 0.7] * 4)


@SIMULATED
def test_a_late_agent_finds_its_inputs_waiting(engine):
    async def late_mix(agent, x):
        await asyncio.sleep(2 * agent.row)
        await agent.mix(x)

    assert durations(late_mix, engine, 2, delay=0.5) == pytest.approx([2.5, 2])


@SIMULATED
def test_an_agent_sends_one_message_at_a_time(engine):
    async def large_mixes(agent, x):
        await three_mixes(agent, np.zeros(120))

    found = durations(large_mixes, engine, 2, bandwidth=250, delay=0.25)
    assert found == pytest.approx([3 * (1000 / 250 + 0.25)] * 2)
    found = durations(lambda agent, x: agent.mix(x), engine, strategy="complete", bandwidth=48)
    assert sorted(found) == pytest.approx([1.001, 2.001, 3.001, 3.001])


@SIMULATED
def test_a_programs_own_messages_take_their_links_time(engine):
    async def post(agent, x):
        for _ in range(5):
            await (agent.receive() if agent.row else agent.send("1", bytes(950)))

    found = durations(post, engine, 2, bandwidth=1000, delay=DELAYS[:2, :2])
    assert found == pytest.approx([0, 5.3], abs=0.05)


def test_lost_and_large_messages_get_through_a_slow_link():
    async def large(agent, x):
        await agent.mix(np.zeros(50_000))
        await three_mixes(agent, x)

    assert min(durations(large, "virtual", 2, bandwidth=100_000, loss=0.1)) > 4


def test_delays_come_from_a_file_or_by_label():
    np.savetxt("delays.csv", DELAYS, delimiter=",")
    line = "run --agents 4 --engine virtual --seed 1 --delay delays.csv --out run.db"
    assert deadbeat_json(*line.split())["consensus"]
    assert deadbeat.load("run.db").record.header.scenario["link_delays"] == DELAYS.tolist()
    names, order = list("abcd"), list("dbca")
    table = pd.DataFrame(DELAYS, names, names).loc[order, order]
    run = deadbeat.simulate(pd.Series(range(4), names), engine="virtual", delay=table)
    assert run.record.header.scenario["link_delays"] == DELAYS.tolist()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"delay": DELAYS[:3, :3]}, "each of the 4 agents, but has 3 rows"),
        ({"delay": -DELAYS}, "that from 1 to 0 is -0.1"),
        ({"delay": [0.1, 0.2]}, "matrix of delays"),
        ({"delay": Path("none.csv")}, "none.csv"),
        ({"delay": -1}, "`delay` should be greater"),
        ({"bandwidth": 0}, "`bandwidth` should be greater"),
        ({"delay": 1, "engine": "array"}, "keeps time only for a `program`"),
        ({"bandwidth": 9, "engine": "live"}, "is for engine='virtual' or engine='array'"),
    ],
)
def test_what_cannot_be_used_is_refused(options, text):
    with pytest.raises(InputError, match=text):
        deadbeat.simulate(range(4), **{"engine": "virtual", **options})


@pytest.mark.parametrize("delay", [0.25, DELAYS], ids=["one", "by link"])
def test_the_engines_agree_on_when_each_message_was_sent(delay):
    async def main(agent, x):
        now = asyncio.get_running_loop().time
        await asyncio.sleep(30.03 - now())
        await three_mixes(agent, x)
        await agent.average(x)
        await agent.exchange(x if agent.row % 2 else None)
        await asyncio.sleep(agent.row)
        await agent.send(agent.readers[0], "hello")
        await agent.mix(x)
        await asyncio.sleep(90 - now())

    def sent(engine):
        run = deadbeat.simulate(
            range(4), program=main, degree=2, delay=delay, engine=engine, seed=1
        )
        table, record = run.table("traffic"), run.record
        assert not run.problems and run.verdict.traffic_times.are_whole
        totals = table["data"].sum(), table["data_bytes"].sum()
        assert totals == (run.messages.data, run.messages.data_bytes)
        times = []
        for node in sorted(record.members, key=record.names_of):
            tenths, counts = run.verdict.traffic_times.of(node)
            times += list(record.rosters[0].installed[node] + tenths.repeat(counts[:, 0, 0]) / 10)
        return times

    assert sent("array") == pytest.approx(sent("virtual"), abs=0.1)
