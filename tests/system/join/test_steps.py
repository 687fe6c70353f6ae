"""`mix` and `exchange`, against dense matrices."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from callers import BRISK, Party
from swarms import swarm_name

import deadbeat
from deadbeat import MismatchError, SwarmError


def debruijn(agents, degree, t):
    matrix = np.zeros((agents, agents))
    for i in range(agents):
        for a in range(degree):
            matrix[i, (degree * i + a) % agents] += 1 / degree
    return matrix


def exponential(agents, degree, t):
    shift = degree ** (t % 3)
    return sum(np.roll(np.eye(agents), a * shift, 1) for a in range(degree)) / degree


class Turning(deadbeat.Rule):
    def reads_from(self, t):
        return [self.index, (self.index + 1 + t % 4) % self.agents]

    def update(self, t, inbox):
        return inbox[0]


def turning(agents, degree, t):
    return (np.eye(agents) + np.roll(np.eye(agents), 1 + t % 4, 1)) / 2


@pytest.mark.parametrize(
    ("options", "matrix"),
    [
        ({"degree": 2}, debruijn),
        ({"strategy": "exponential", "degree": 2}, exponential),
        ({"strategy": Turning}, turning),
    ],
    ids=["debruijn", "exponential", "rule"],
)
async def test_steps_take_the_strategys_matrices_in_turn_between_averages(options, matrix):
    x = np.random.default_rng(0).uniform(-1, 1, (5, 3))
    async with Party(5, **options) as party:
        for t in range(0, 6, 2):
            weights = matrix(5, 2, t)
            mixed = await party.each("mix", x, stream="x")
            assert np.abs(mixed - weights @ x).max() < 1e-15
            for row, agent in zip(weights, party, strict=True):
                assert agent.last.weights == {f"a{j}": row[j] for j in np.flatnonzero(row)}
            x, weights = np.array(mixed), matrix(5, 2, t + 1)
            for row, agent, got in zip(
                weights, party, await party.each("exchange", x, stream="x"), strict=True
            ):
                assert (
                    got.keys()
                    == agent.last.weights.keys()
                    == {f"a{j}" for j in np.flatnonzero(row)}
                )
                assert all((value == x[int(name[1])]).all() for name, value in got.items())
            if options.get("strategy") is not Turning:
                assert np.abs(await party.each("average", x) - x.mean(0)).max() < 1e-15


def test_a_blocking_agent_hosts_several_and_mixes_dicts():
    swarm, x = swarm_name(), np.arange(8.0).reshape(4, 2)

    def member(name, rows):
        with deadbeat.join_blocking(
            swarm, agents=4, degree=2, name=name, count=2, **BRISK
        ) as agent:
            return agent.mix({"x": rows})["x"], agent.last.weights, agent.exchange(rows), agent.name

    with ThreadPoolExecutor(2) as threads:
        a, b = threads.map(member, "ab", (x[:2], x[2:]))
    assert (np.vstack([a[0], b[0]]) == debruijn(4, 2, 0) @ x).all()
    assert a[1] == [{"a-0": 0.5, "a-1": 0.5}, {"b-0": 0.5, "b-1": 0.5}] and b[3] == "b-0"
    assert {name: value.tolist() for name, value in a[2][1].items()} == {
        "b-0": [4, 5],
        "b-1": [6, 7],
    }


@pytest.mark.parametrize("strategy", ["debruijn", "exponential"])
async def test_a_mix_among_averages_is_an_error_for_them_and_no_hang(strategy):
    async with Party(5, strategy=strategy, degree=2, patience=2) as party:
        await party.each("mix", range(5))
        calls = [agent.mix(1) if agent.index == 3 else agent.average(1) for agent in party]
        results = await asyncio.gather(*calls, return_exceptions=True)
        assert all(isinstance(results[index], MismatchError) for index in (0, 1, 2, 4))
        assert await party.each("average", range(5)) == [2] * 5


async def test_an_agent_that_reads_from_nobody_runs_only_so_far_ahead():
    async with Party(2, matrix=[[1, 0], [0.5, 0.5]]) as party:

        async def follow(agent, inputs):
            return [await agent.mix(x) for x in inputs]

        leading = asyncio.create_task(follow(party["a0"], range(0, 800, 2)))
        while not party["a0"]._driver.node._calls.links.window.is_full:
            await asyncio.sleep(0)
        assert party["a0"].calls == 128
        assert await follow(party["a1"], [0] * 400) == list(range(400))
        await leading
        assert not party["a1"].dropped


async def test_agents_keep_their_nodes_of_a_graph_until_it_falls_apart():
    async with Party(5, graph=nx.cycle_graph(5)) as party:
        await party.leave("a1")
        await party.each("mix", range(4))
        assert party["a0"].last.weights == pytest.approx({"a0": 2 / 3, "a4": 1 / 3})
        assert party["a3"].last.weights == pytest.approx(dict.fromkeys(["a2", "a3", "a4"], 1 / 3))
        # First in the order of names, but it takes the node that is free.
        await party.join("a", create=False)
        await party.each("mix", range(5))
        assert party["a"].last.weights.keys() == {"a0", "a", "a2"}
        await asyncio.gather(party.leave("a"), party.leave("a3"))
        for error in await party.each("mix", range(3)):
            assert isinstance(error, SwarmError) and "no path from a0 to a2" in str(error)
