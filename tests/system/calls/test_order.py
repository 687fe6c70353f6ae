"""A call's place in the order is fixed when it is made, and it ends alike for all."""

import asyncio
import contextlib
import sys

import numpy as np
import pytest

import deadbeat
from deadbeat import InputError, MismatchError
from engines import ALL_ENGINES, ASYNC_ENGINES, returns_of


@ASYNC_ENGINES
def test_a_call_is_numbered_and_copied_before_any_await(engine):
    async def main(agent, _):
        x, is_hasty = np.ones(2), agent.name == "0"
        first, second = agent.sum(x), agent.sum(10 * x)
        x[:] = 99
        counted = agent.calls
        tasks = [asyncio.create_task(agent.sum(100.0 * step)) for step in (1, 2)]
        if is_hasty:
            tasks[0].cancel()
        # Awaiting them in another order than the rest changes nothing.
        pair = (
            [await second, await first][::-1] if is_hasty else await asyncio.gather(first, second)
        )
        return counted, pair[0][0], pair[1][0], await tasks[1], agent.calls

    assert returns_of(engine, main, 3) == [(2, 3, 30, 600, 4)] * 3


@ASYNC_ENGINES
def test_a_loop_on_calls_sends_each_step_once_even_if_it_waits_for_none(engine):
    async def main(agent, _):
        sums = {}
        while agent.calls < 4:
            step = agent.calls + 1
            with contextlib.suppress(TimeoutError):
                sums[step] = await asyncio.wait_for(agent.sum(step), 50 * int(agent.name))
        return sums

    assert returns_of(engine, main, 3) == [{}, *[{1: 3, 2: 6, 3: 9, 4: 12}] * 2]


class Unreadable:
    def __array__(self, *_, **__):
        raise KeyError("no such batch")


@ALL_ENGINES
@pytest.mark.parametrize("size", [2, 40_000], ids=["small", "large"])
def test_a_refused_input_fails_its_call_for_all_and_the_next_is_in_step(engine, size):
    async def main(agent, _):
        odd = {2: ("1", np.full(size, np.nan)), 3: ("04", Unreadable()), 5: ("3", "text")}
        endings = []
        for step in range(1, 6):
            who, bad = odd.get(step, ("", None))
            try:
                mean = await agent.average(bad if agent.name in who else np.full(size, step))
                endings.append(round(float(mean[0]), 9))
            except InputError as error:
                assert isinstance(error, MismatchError)
                endings.append(str(error))
        return endings

    for row, endings in enumerate(returns_of(engine, main, 5, degree=2)):
        assert (endings[0], endings[3]) == (1, 4)
        assert endings[1] == "call 2 failed, as the input of agent 1 was refused: x[0] is nan"
        assert endings[2].startswith("call 3 failed") and "KeyError: 'no such batch'" in endings[2]
        assert size > 2 or f"agent {4 if row == 4 else 0} " in endings[2]
        assert endings[4].startswith("call 5 failed, as the input of agent 3")


@ALL_ENGINES
def test_a_refused_step_fails_only_for_its_readers_and_keeps_the_wiring_in_step(engine):
    async def main(agent, x):
        failed = []
        for step in range(4):
            try:
                got = await agent.exchange(np.nan if (agent.name, step) == ("2", 1) else step)
            except MismatchError:
                failed.append(step)
        return failed, got

    returns = returns_of(engine, main, 4, strategy="exponential", degree=2)
    assert [failed for failed, _ in returns] == [[1], [], [1], []]
    assert [got for _, got in returns] == [{str(i): 3, str((i + 2) % 4): 3} for i in range(4)]


def test_a_refused_step_leaves_later_values_as_late_as_the_rest():
    async def main(agent, _):
        for step in range(6):
            with contextlib.suppress(MismatchError):
                got = await agent.exchange(np.nan if (agent.name, step) == ("1", 4) else step)
        return got

    assert returns_of("virtual", main, 3, lag=2)[0] == {"0": 5, "1": 3, "2": 3}


@ALL_ENGINES
def test_a_sum_that_overflows_in_some_orders_is_refused_for_all(engine):
    async def main(agent, _):
        with pytest.raises(InputError, match="overflows float64"):
            await agent.sum(sys.float_info.max * [1, 1, -1, 0, 0][int(agent.name)])
        return await agent.sum(1e307)

    assert returns_of(engine, main, 5) == pytest.approx([5e307] * 5)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_limit_ends_a_call_for_all_although_only_some_hear_of_a_mismatch(seed):
    async def main(agent, _):
        await asyncio.sleep(2)
        for call in range(3):
            with pytest.raises(deadbeat.LimitError):
                await agent.average(np.zeros(1 + (call == 1 and agent.name == "1")))
        return agent.calls

    # One agent falls behind, and learns how its calls ended when the roster changes.
    cut = {"agents": [0], "others": [1], "blocks": "in", "round": 1}
    options = {"timeout": 6, "degree": 2, "max_rounds": 1, "partitions": [cut]}
    run = deadbeat.simulate(range(3), program=main, seed=seed, **options)
    # The broken link costs one of its ends its place.
    assert list(run.returns.values()) == [3, 3]
    assert [type(error) for error in run.failures.values()] == [deadbeat.SwarmError]
