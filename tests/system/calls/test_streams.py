"""Variables do not leak into each other, within an agent or between simulated ones."""

import asyncio

import numpy as np
import pytest

import deadbeat
from deadbeat import InputError, MismatchError
from engines import ALL_ENGINES, ASYNC_ENGINES, returns_of

VARYING = {"strategy": "exponential", "degree": 2}
LATE = {"strategy": "ring", "lag": 1}


@ALL_ENGINES
def test_each_stream_takes_every_matrix_in_turn(engine):
    async def main(agent, x):
        y = 10 * x
        for _ in range(2):
            x = await agent.mix(x, stream="x")
            await agent.exchange(x, stream="watch")
            y = await agent.mix(y, stream="y")
        with pytest.raises(MismatchError, match="stream"):
            await agent.mix(x, stream="x" if agent.index % 2 else "y")
        return x[0], y[0]

    assert returns_of(engine, main, 4, **VARYING) == [(1.5, 15)] * 4


@ASYNC_ENGINES
def test_each_stream_has_its_own_lag_and_its_own_noise(engine):
    async def main(agent, _):
        x, y = 1.0, 100.0
        for _ in range(5):
            x, y = await agent.mix(x, stream="x"), await agent.mix(y, stream="y")
        return x - 1, y - 100

    for dx, dy in returns_of(engine, main, 4, noise=1e-3, **LATE):
        assert max(abs(dx), abs(dy)) < 0.02 and abs(dx - dy) > 1e-9


async def two_lines(agent, x):
    y = x + 1
    for _ in range(3):
        x = await agent.mix(x) + 0
        y = await agent.mix(y) + 0


async def one_line(agent, x):
    y = x + 1
    for _ in range(3):
        x, y = await agent.mix(x) + 0, await agent.mix(y) + 0


async def gossip(agent, value):
    return await agent.mix(value) + 0


async def through_a_helper(agent, x):
    y = x + 1
    for _ in range(3):
        x = await gossip(agent, x)
        y = await gossip(agent, y)


async def layer_by_layer(agent, x):
    layers = [x, x + 1]
    for _ in range(3):
        for layer in layers:
            await agent.mix(layer, out=layer)


async def in_tasks(agent, x):
    y = x + 1
    for _ in range(3):
        x = await asyncio.create_task(gossip(agent, x))
        y = await asyncio.create_task(gossip(agent, y))


async def side_by_side(agent, x):
    async def loop(value):
        for _ in range(3):
            value = await gossip(agent, value)

    await asyncio.gather(loop(x), loop(x + 1))


async def copied_rows(agent, x):
    table = np.stack([x, x + 1000])
    for _ in range(8):
        for row in range(2):
            table[row] = await agent.mix(table[row])


def test_a_live_program_is_followed_into_its_tasks():
    run = deadbeat.simulate(range(3), program=in_tasks, engine="live", **LATE)
    assert len(run.failures) == 3 and "stream=" in run.problems[0]


@ALL_ENGINES
def test_unnamed_variables_in_turn_are_refused_on_varying_wiring(engine):
    async def main(agent, x):
        with pytest.raises(InputError, match=r"test_streams.py:\d+ and .*stream=.*one call"):
            await two_lines(agent, x)
        return agent.calls

    assert returns_of(engine, main, 4, **VARYING) == [3] * 4


@pytest.mark.parametrize(
    "program",
    [two_lines, one_line, through_a_helper, layer_by_layer, in_tasks, side_by_side, copied_rows],
)
def test_unnamed_variables_are_refused_only_where_they_would_leak(program):
    for options in VARYING, LATE:
        run = deadbeat.simulate(range(4), program=program, **options)
        assert len(run.failures) == 4 and "stream=" in run.problems[0]
    assert not deadbeat.simulate(range(4), program=program, strategy="ring").problems


@pytest.mark.parametrize("options", [VARYING, LATE], ids=["varying", "late"])
def test_one_variable_needs_no_name_although_it_has_several_phases(options):
    async def main(agent, x):
        x = await agent.mix(x)
        while (x := await agent.mix(x)).any() and agent.calls < 5:
            await agent.average(x)
        for _ in range(20):
            x = await gossip(agent, x)
        for _ in range(5):
            x = await asyncio.create_task(gossip(agent, x))

    assert not deadbeat.simulate(range(4), program=main, **options).problems


@pytest.mark.parametrize("options", [VARYING, LATE], ids=["varying", "late"])
def test_a_background_task_that_mixes_random_bits_is_one_variable(options):
    async def main(agent, x):
        async def loop():
            for bit in np.random.default_rng(agent.index).integers(2, size=200):
                await agent.mix(float(bit))

        task = asyncio.create_task(loop())
        while not task.done():
            await asyncio.sleep(0.01)
            await asyncio.sleep(0.02)
        await task

    assert not deadbeat.simulate(range(4), program=main, **options).problems


def test_under_lag_a_second_variable_is_refused_at_once_unless_its_shape_differs():
    async def main(agent, x):
        for _ in range(3):
            await agent.mix(x)
            await agent.mix(np.zeros(3))
        y = x + 100
        with pytest.raises(InputError, match="the other's values"):
            await agent.mix(y)

    assert returns_of("virtual", main, 3, **LATE) == [None] * 3


def test_a_rule_whose_wiring_never_changes_needs_no_names():
    class Next(deadbeat.Rule):
        def reads_from(self, t):
            return [self.index, (self.index + 1) % self.agents]

        def update(self, t, inbox):
            return inbox.mean(0)

    assert not deadbeat.simulate(range(4), program=two_lines, strategy=Next).problems


@pytest.mark.parametrize("how", ["out", "changed array", "changed dict", "changed view"])
def test_simulated_agents_that_train_one_model_are_refused(how):
    model, numbers = np.zeros(4), {"w": 0.0}

    async def main(agent, x):
        if how == "out":
            return await agent.mix(np.ones(4), out=model)
        model[:] += x + 1
        numbers["w"] += x[0] + 1
        await agent.average({"changed dict": numbers, "changed view": model[:2]}.get(how, model))

    run = deadbeat.simulate(range(3), program=main)
    assert len(run.failures) == 3 and "build the model inside the program" in run.problems[0]


def test_simulated_agents_may_share_constants_and_use_their_own_rows_of_a_table():
    constant, table = np.ones(2), np.zeros((3, 2))

    async def main(agent, x):
        row = table[int(agent.name)]
        for _ in range(10):
            row += x
            await agent.average(row, out=row)
            await agent.sum({"constant": constant, "fresh": x + 1})
            await asyncio.sleep(x[0])

    assert not deadbeat.simulate(range(3), program=main).problems
    assert (table == 10).all()
