"""What can be averaged, and what comes back."""

import asyncio
import gc
import weakref

import numpy as np
import pytest
from callers import BRISK, Party
from swarms import swarm_name

import deadbeat
from deadbeat import InputError, LimitError, MismatchError

RANDOM = np.random.default_rng(4)


def close(found, wanted, tolerance=1e-12):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)
    assert np.shape(found) == np.shape(wanted)


@pytest.mark.parametrize("agents", [1, 2, 5, 9])
async def test_any_shape_as_often_as_wanted(agents):
    async with Party(agents) as party:
        assert [agent.index for agent in party] == list(range(agents))
        for shape in (), (1,), (7,), (2, 3, 4), (0,), (3, 0), (300, 100):
            values = RANDOM.uniform(-1, 1, (agents, *shape))
            for mean in await party.each("average", values):
                close(mean, values.mean(0))


async def test_float32_stays_float32_and_other_types_widen():
    values = RANDOM.uniform(0, 2, (5, 4, 3))
    kinds = {"f4": "f4", ">f4": "f4", "f2": "f4", ">f8": "f8", "i1": "f8", "u8": "f8", "?": "f8"}
    async with Party(5) as party:
        for given, returned in kinds.items():
            typed = values.astype(given)
            for mean in await party.each("average", typed):
                assert mean.dtype == returned
                close(mean, typed.astype(float).mean(0), 1e-6 if returned == "f4" else 1e-12)
        for mean in await party.each("average", [1, 2, 3, 4, 5.5]):
            assert isinstance(mean, float) and mean == pytest.approx(3.1, abs=1e-14)


async def test_memory_layout_does_not_matter():
    a, b, c = RANDOM.uniform(-1, 1, (3, 4, 6))
    views = a, np.asfortranarray(b), np.repeat(c, 2, axis=1)[:, ::2]
    async with Party(3) as party:
        for mean in await party.each("average", views):
            close(mean, (a + b + c) / 3)


@pytest.mark.parametrize("strategy", ["debruijn", "exponential", "complete"])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
async def test_weighted_mean_sum_min_and_max(strategy, kind):
    values, weights = RANDOM.uniform(-1, 1, (7, 2, 3)).astype(kind), [3, 0, 60000, 1, 2.5, 7, 9]
    tolerance = 10 * np.finfo(kind).eps
    async with Party(7, strategy=strategy) as party:
        for mean in await party.each("average", values, weights=weights):
            assert mean.dtype == kind
            close(mean, np.average(values.astype(float), 0, weights), tolerance)
        for total in await party.each("sum", values):
            assert total.dtype == kind
            close(total, values.astype(float).sum(0), tolerance)
        for name in "min", "max":
            for extreme in await party.each(name, values):
                close(extreme, getattr(values, name)(0), 0)


async def test_a_model_is_averaged_in_one_call_whatever_the_order_of_its_layers():
    def model():
        layers = [
            ("dense.weight", RANDOM.normal(size=(40, 30)).astype(np.float32)),
            ("dense.bias", RANDOM.normal(size=30).astype(np.float32)),
            ("steps", RANDOM.integers(1 << 40)),
        ]
        return dict(layers[i] for i in RANDOM.permutation(3))

    models, samples = [model() for _ in range(4)], [100, 250, 50, 600]
    async with Party(4) as party:
        means = await party.each("average", models, weights=samples)
        assert party["a0"].calls == 1
    for mine, mean in zip(models, means, strict=True):
        assert list(mean) == list(mine)
        assert mean["dense.weight"].dtype == mean["dense.bias"].dtype == np.float32
        for key in mine:
            wanted = np.average([m[key] for m in models], 0, samples)
            np.testing.assert_allclose(mean[key], wanted, 1e-14 if key == "steps" else 1e-6)


async def test_every_agent_gets_the_same_bits_when_their_number_is_a_power_of_the_degree():
    async with Party(9) as party:
        means = await party.each("average", RANDOM.normal(size=(9, 1000)).astype(np.float32))
    assert len({mean.tobytes() for mean in means}) == 1


async def test_values_near_the_largest_float():
    async with Party(5) as party:
        for kind in np.float32, np.float64:
            values = np.array([[1], [1], [0.5], [1], [1e-30]], kind) * np.finfo(kind).max
            for mean in await party.each("average", values):
                assert mean[0] / np.finfo(kind).max == pytest.approx(0.7)
            for error in await party.each("sum", values):
                assert isinstance(error, InputError) and "overflows" in str(error)


async def test_a_result_names_its_roster_and_holds_only_its_value():
    async with Party(5, degree=2) as party:
        await party.average()
        results = await party.average()
        for index, (agent, result) in enumerate(zip(party, results, strict=True)):
            assert result is agent.last and result.roster == agent.roster
            assert result.roster.names == ("a0", "a1", "a2", "a3", "a4")
            assert (result.call, result.index, result.agents, result.rounds) == (2, index, 5, 3)
            assert agent.reads_from == [2 * index % 5, (2 * index + 1) % 5]
        run = deadbeat.simulate(np.arange(5.0), degree=2)
        assert sum(result.messages_sent for result in results) == run.messages.data
        gc.disable()  # it counts objects, not bytes, so large arrays cannot wait for it
        try:
            made = [asyncio.ensure_future(agent.average(np.zeros(1 << 17))) for agent in party]
            inputs = weakref.ref(party["a0"]._driver.node._calls.current.values)
            await asyncio.gather(*made)
            del made
            for _ in range(2):
                await party.each("average", np.zeros((5, 1 << 17)))
            assert inputs() is None
        finally:
            gc.enable()


async def test_a_nan_is_named_to_everyone_and_the_next_call_works():
    async with Party(3) as party:
        bad = np.zeros((2, 3), np.float32)
        bad[1, 2] = np.nan
        for x, weight, place in (
            (bad, None, r"x\[1, 2\] is nan"),
            (bad, 0, r"x\[1, 2\] is nan"),
            (-np.inf, None, "x is -inf"),
            ({"fine": [1.0], "bias": bad}, None, r"x\['bias'\]\[1, 2\] is nan"),
        ):
            # Its own agent need not wait for the others to learn of it.
            with pytest.raises(InputError, match=place):
                await party["a1"].average(x, weight=weight)
            for call in party["a0"].average(1.0), party["a2"].average(1.0):
                with pytest.raises(MismatchError, match=f"agent a1 was refused: {place}"):
                    await call
        await party.average()


@pytest.mark.parametrize("odd_one", [0, 3, 6])
async def test_calls_that_differ_fail_for_everyone_and_the_next_one_works(odd_one):
    usual = np.zeros((2, 3))
    async with Party(7, degree=2) as party:
        for common, odd, cause in (
            (usual, np.zeros((3, 2)), "another shape"),
            (usual, np.zeros(100_000), "another shape"),
            (usual, np.zeros(0), "another shape"),
            (usual, usual.astype(np.float32), "float32"),
            ({"a": [1, 2], "b": [3]}, {"a": [1], "b": [2, 3]}, "another shape"),
            ({"a": [1, 2]}, {"b": [1, 2]}, "another shape"),
        ):
            for error in await party.each(
                "average", [odd if i == odd_one else common for i in range(7)]
            ):
                assert isinstance(error, MismatchError) and cause in str(error)
        weights = [2 if i == odd_one else None for i in range(7)]
        for error in await party.each("average", [usual] * 7, weights=weights):
            assert isinstance(error, MismatchError) and "weighted" in str(error)
        await party.average()


async def test_weights_that_leave_no_mean():
    async with Party(3) as party:
        for weight in 0, 1e-42:
            for error in await party.each("average", np.ones(3, "f4") / 3, weights=[weight] * 3):
                assert isinstance(error, InputError) and "zero, or too small" in str(error)
        await party.average()


async def test_count_hosts_several_agents_with_a_row_each():
    swarm, values = swarm_name(), RANDOM.uniform(-1, 1, (15, 2, 2))
    weights = np.arange(15.0)

    async def host(name, rows):
        x = values[rows]
        async with deadbeat.join(swarm, agents=15, name=name, count=len(x), **BRISK) as agent:
            assert agent.indices == list(range(15))[rows]
            with pytest.raises(InputError, match="one row for each agent"):
                await agent.average(values)
            for found, wanted in (
                (await agent.average(x), values.mean(0)),
                (await agent.average(x, weight=weights[rows]), np.average(values, 0, weights)),
                ((await agent.average({"x": x, "n": weights[rows]}))["x"], values.mean(0)),
                (await agent.max(x), values.max(0)),
            ):
                close(found, np.broadcast_to(wanted, x.shape))
            assert agent.last.indices == agent.indices

    await asyncio.gather(host("a", slice(12)), host("b", slice(12, 13)), host("c", slice(13, 15)))


async def test_a_strategy_that_converges_in_the_limit_gives_means_only():
    async with Party(5, strategy="ring") as party:
        for mean in await party.each("average", range(5)):
            close(mean, 2.0, 4e-9)
        for error in await party.each("sum", range(5)):
            assert isinstance(error, InputError) and "means only" in str(error)


async def test_a_limit_that_is_too_low_is_an_error_and_never_a_number():
    async with Party(5, degree=2, max_rounds=2) as party:
        for _ in range(2):
            for error in await party.each("average", range(5)):
                assert isinstance(error, LimitError) and "`max_rounds` is 2" in str(error)


def test_bad_arguments_are_refused_and_each_counts_as_a_call():
    with deadbeat.join_blocking(swarm_name(), agents=1, **BRISK) as agent:
        for arguments, weight, cause in (
            (["text"], None, "only numbers"),
            ([None], None, "x holds NoneType"),
            ([1j, "min"], None, "complex numbers have no min"),
            ([{"a": {"b": 2**64}}], None, r"64 bits .* x\['a'\]\['b'\] holds int"),
            ([{}], None, "empty"),
            ([{"a": {}}], None, "empty"),
            ([np.ma.masked_equal([1, 2], 2)], None, "masked"),
            ([1, "median"], None, "mean, sum, min or max"),
            ([1, "mix"], None, "mean, sum, min or max, not 'mix'"),
            ([1, "sum"], 2, "applies to a mean"),
            ([1], -1, "at least 0"),
            ([1], np.nan, "finite"),
            ([[1, 2]], [1, 2], "one number"),
            ([1], "2", "one number"),
            ([np.float32(1e30)], 1e30, "overflows float32"),
            ([np.float32(1)], 1e60, "overflows float32"),
        ):
            with pytest.raises(InputError, match=cause):
                agent.reduce(*arguments, weight=weight)
        assert agent.reduce(1).call == 17
    with pytest.raises(InputError, match="has left"):
        agent.average(1)
    with pytest.raises(InputError, match="joins once"), agent:
        pass


def test_bad_options_are_refused_before_anything_starts():
    for options, cause in (
        ({"agents": 0}, "`agents`"),
        ({"degree": 1}, "degree"),
        ({"count": 0}, "`count`"),
        ({"count": 2.5}, "`count`"),
        ({"agents": 3, "min_agents": 4}, "min_agents=4"),
        ({"peers": "localhost"}, "no port"),
        ({"agents": 5, "base": [[0.5, 0.5], [0.5, 0.5]]}, "5"),
    ):
        with pytest.raises(InputError, match=cause):
            deadbeat.join(swarm_name(), **options)
    with pytest.raises(TypeError, match="agnets"):
        deadbeat.join(swarm_name(), agnets=3)
    with pytest.raises(InputError, match=r"with deadbeat\.join_blocking"):
        deadbeat.join_blocking(swarm_name()).average(1)
