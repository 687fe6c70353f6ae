"""Models as frameworks hand them over, `out=`, and large arrays on real sockets."""

import asyncio
import copy
from collections import UserDict, namedtuple

import numpy as np
import pytest
from callers import BRISK, Party
from swarms import swarm_name

import deadbeat
from deadbeat import InputError, MismatchError

RANDOM = np.random.default_rng(5)
SIZES = pytest.mark.parametrize("size", [6, 300_001], ids=["rule", "scatter"])
Dense = namedtuple("Dense", "weight bias")


def floats(*shape):
    return RANDOM.normal(size=shape).astype(np.float32)


def model(size, steps):
    return {
        "encoder": [Dense(floats(size), floats(3)), {"scale": floats(2, 2)}],
        "twins": [floats(4), floats(4)],
        "norm": {"steps": np.array(steps), "variance": RANDOM.uniform(size=3)},
        "epoch": steps % 7,
    }


@SIZES
@pytest.mark.parametrize("weights", [None, [1, 250, 0.5]])
async def test_a_nested_model_comes_back_in_its_own_form(size, weights):
    models = [model(size, (1 << 40) + n) for n in (0, 1, 7)]
    async with Party(3) as party:
        means = await party.each("average", models, weights=weights)
    for mean in means:
        assert list(mean) == list(models[0]) and type(mean["encoder"][0]) is Dense
        assert mean["twins"].shape == (2, 4) and isinstance(mean["epoch"], float)
        for part, dtype, tolerance in (
            (lambda m: m["encoder"][0].weight, "f4", 1e-6),
            (lambda m: m["encoder"][1]["scale"], "f4", 1e-6),
            (lambda m: m["norm"]["variance"], "f8", 1e-15),
            (lambda m: m["norm"]["steps"], "f8", 1e-3),
        ):
            wanted = np.average(np.array([part(m) for m in models], float), 0, weights)
            np.testing.assert_allclose(part(mean), wanted, 0, tolerance)
            assert part(mean).dtype == dtype


@SIZES
async def test_out_is_written_in_place_and_counters_are_rounded(size):
    models = [model(size, steps) for steps in (10, 11, 14)]
    before, layer = copy.deepcopy(models), models[0]["twins"][1]
    async with Party(3) as party:
        calls = [agent.average(x, out=x) for agent, x in zip(party, models, strict=True)]
        assert all(map(lambda a, b: a is b, await asyncio.gather(*calls), models))
    np.testing.assert_allclose(layer, np.mean([m["twins"][1] for m in before], 0), 0, 1e-6)
    for m in models:
        wanted = np.mean([each["encoder"][0].weight for each in before], 0)
        np.testing.assert_allclose(m["encoder"][0].weight, wanted, 0, 1e-6)
        assert (m["norm"]["steps"], m["epoch"]) == (12, pytest.approx(7 / 3))


@pytest.mark.parametrize("method", ["sum", "min", "max", "mix"])
async def test_the_other_calls_take_out_and_large_arrays(method):
    values = RANDOM.integers(-99, 99, (3, 200, 300)).astype(float)
    outs = np.zeros((3, 300, 200), np.float32).swapaxes(1, 2)
    async with Party(3, max_frame=1 << 16) as party:
        each = zip(party, values, outs, strict=True)
        await asyncio.gather(*(getattr(agent, method)(x, out=out) for agent, x, out in each))
    for out in outs:
        np.testing.assert_allclose(out, getattr(values, method.replace("mix", "mean"))(0), 0, 1e-5)


async def test_pieces_fit_the_max_frame_of_their_reader():
    swarm = swarm_name()

    async def member(x, max_frame):
        options = BRISK | {"max_frame": max_frame, "timeout": 12}
        async with deadbeat.join(swarm, agents=2, **options) as agent:
            return await agent.average(np.full(1 << 20, x))

    for mean in await asyncio.gather(member(1.0, None), member(3.0, 1 << 16)):
        assert (mean == 2).all()


async def test_a_cancelled_call_takes_place_with_the_values_of_then_and_writes_nothing():
    x = np.full(100_000, 1.0)
    async with Party(2) as party:
        call = asyncio.create_task(party["a0"].average(x, out=x))
        await asyncio.sleep(0)
        call.cancel()
        x[:] = 50
        assert (await party["a1"].average(np.full(100_000, 3.0)) == 2).all()
        # a0 may not have finished the cancelled call yet, and its next must then wait its turn.
        assert await party.each("average", [4.0, 6.0]) == [5, 5]
        assert party["a0"].last.call == 2
    assert (x == 50).all()


async def test_a_large_result_is_the_callers_own():
    values = RANDOM.normal(size=(3, 1_200_000))
    async with Party(3) as party:

        async def spoil_at_once(agent, x):
            mean = await agent.average(x)
            kept, mean[:] = mean.copy(), 0
            return kept

        for _ in range(2):
            for mean in await asyncio.gather(*map(spoil_at_once, party, values)):
                np.testing.assert_allclose(mean, values.mean(0), 0, 1e-15)


async def test_one_counter_does_not_double_a_large_model():
    models = [{"weights": floats(250_000), "steps": np.int64(n)} for n in range(5)]
    async with Party(5) as party:
        await party.each("average", models)
        for agent in party:
            assert agent.last.bytes_sent == pytest.approx(2 * 4 / 5 * 1e6, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "rounds"),
    [({}, 4), ({"degree": 2}, 6), ({"strategy": "debruijn"}, 2), ({"max_rounds": 9}, 2)],
)
async def test_a_named_strategy_or_a_limit_keeps_the_rule(options, rounds):
    values = RANDOM.normal(size=(5, 100_000))
    async with Party(5, **options) as party:
        for result in await party.each("reduce", values):
            np.testing.assert_allclose(result.value, values.mean(0), 0, 1e-14)
            assert result.rounds == rounds
            if rounds == 2:
                assert result.bytes_sent >= result.messages_sent * 800_000
        for error in await party.each("average", [values[0], *values[1:, 1:]]):
            assert isinstance(error, MismatchError)


async def test_hosts_of_several_agents_average_large_models():
    swarm, weights = swarm_name(), np.arange(5.0)
    whole = {"w": floats(5, 40_001), "n": np.arange(5) ** 20}

    async def host(name, rows):
        x = {key: layer[rows].copy() for key, layer in whole.items()}
        async with deadbeat.join(swarm, agents=5, name=name, count=len(x["n"]), **BRISK) as agent:
            await agent.average(x, weight=weights[rows], out=x)
        assert np.abs(x["w"] - np.average(whole["w"], 0, weights)).max() < 1e-6
        assert (x["n"] == round(np.average(whole["n"], 0, weights))).all()

    await asyncio.gather(host("a", slice(3)), host("b", slice(3, 5)))


def test_a_bad_out_is_refused_before_the_call_and_a_result_too_large_writes_nothing():
    x, endless = {"a": np.ones(2), "b": [np.ones(1), np.ones(3)]}, []
    endless += [endless, np.ones(2)]
    with deadbeat.join_blocking(swarm_name(), agents=1, **BRISK) as agent:
        for out, cause in (
            (np.ones(6), "no dict"),
            ({"a": np.ones(2)}, "differ in the key 'b'"),
            (x | {"b": [np.ones(1)]}, r"out\['b'\] is no list of 2"),
            (x | {"a": np.ones(3)}, r"out\['a'\] has shape \(3,\), where x has \(2,\)"),
            (x | {"a": np.broadcast_to(1.0, 2)}, "read-only"),
            (x | {"a": np.array(["", ""])}, "not numbers"),
            (x | {"a": (1.0, 2.0)}, "must be a NumPy array"),
        ):
            with pytest.raises(InputError, match=cause):
                agent.average(x, out=out)
        with pytest.raises(InputError, match="contain itself"):
            agent.average(endless)
        assert agent.calls == 8
        for dtype, value in (np.uint8, 255.6), (np.uint8, -1), (np.float16, 7e4), (bool, 2):
            out = [np.zeros(2), np.zeros(1, dtype)]
            with pytest.raises(InputError, match=r"out\[1\] cannot hold the result"):
                agent.sum([np.ones(2), [value]], out=out)
            assert not out[0].any()
        largest = np.array([2**63 - 1])
        assert agent.max(largest, out=largest)[0] == 2**63 - 1


@SIZES
async def test_a_mean_of_the_largest_floats_fits_their_type_and_a_sum_is_refused(size):
    def extremes(*dtypes):
        return {dtype: np.full(size, np.finfo(dtype).min) for dtype in dtypes}

    async with Party(3) as party:
        for weights in np.random.default_rng(0).random((8, 3)):
            for dtypes in ("f2", "f4"), ("f2", "f4", "f8"):
                each = zip(party, weights, [extremes(*dtypes) for _ in weights], strict=True)
                means = await asyncio.gather(*(a.average(x, weight=w, out=x) for a, w, x in each))
                for dtype in dtypes:
                    assert np.abs(means[0][dtype] / np.finfo(dtype).min - 1).max() < 1e-6
        for error in await party.each("sum", [extremes("f4") | {"steps": 1}] * 3):
            assert isinstance(error, InputError) and "overflows float32" in str(error)


async def test_mappings_and_masks_in_a_list_are_seen_and_keys_that_read_alike_are_told_apart():
    async with Party(2) as party:
        for (mean,) in await party.each("average", [[UserDict({0: x})] for x in (2, 4)]):
            assert mean == {0: 3}
        for mean in await party.each("average", [{1: 0, "1": 8}, {"1": 8, 1: 0}]):
            assert mean == {1: 0, "1": 8}
        for error in await party.each("average", [[[np.ma.array([1, 99], mask=[0, 1])]]] * 2):
            assert isinstance(error, InputError) and "masked values" in str(error)


def test_a_host_of_many_agents_keeps_its_precision_and_returns_aligned_arrays():
    x = {"w": np.full((200, 32_769), 0.1, np.float32), "steps": np.ones((200, 2))}
    with deadbeat.join_blocking(swarm_name(), agents=200, count=200, **BRISK) as agent:
        mean = agent.average(x)
    np.testing.assert_allclose(mean["w"][-1], 0.1, 3e-7)
    assert mean["steps"].flags.aligned and (mean["steps"] == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("width", [4, 300], ids=["rule", "scatter"])
async def test_torch_models_are_averaged_in_place(width):
    torch = pytest.importorskip("torch")
    nn = torch.nn
    models = [
        nn.Sequential(
            nn.Linear(width, width), nn.BatchNorm1d(width), nn.Linear(width, 2).bfloat16()
        )
        for _ in range(3)
    ]
    for steps, each in zip((1, 2, 5), models, strict=True):
        each[1].num_batches_tracked += steps
    states = [each.state_dict() for each in models]
    wanted = {key: torch.stack([s[key].double() for s in states]).mean(0) for key in states[0]}
    async with Party(3) as party:
        for mean in await party.each("average", [list(each.parameters()) for each in models]):
            assert [layer.dtype for layer in mean] == [np.float32] * 6
            np.testing.assert_allclose(mean[4], wanted["2.weight"], 0, 1e-7)
        await asyncio.gather(*(a.average(s, out=s) for a, s in zip(party, states, strict=True)))
        for each in models:
            assert each[1].num_batches_tracked == 3
            torch.testing.assert_close(each[0].weight, wanted["0.weight"].float())
            torch.testing.assert_close(each[2].weight, wanted["2.weight"].bfloat16())
        loss = models[0][0].weight.square().sum()
        layers = [list(each.parameters()) for each in models]
        await asyncio.gather(*(a.average(x, out=x) for a, x in zip(party, layers, strict=True)))
        with pytest.raises(RuntimeError, match="modified by an inplace operation"):
            loss.backward()
        for x, out, cause in (
            (torch.ones(2, device="meta"), None, "on the CPU"),
            (torch.ones(2).byte().view(torch.float4_e2m1fn_x2), None, "no array of numbers"),
            (torch.ones(2), torch.ones(1).expand(2), "expanded"),
            (torch.tensor([1, torch.inf]).bfloat16(), None, r"x\[1\] is inf"),
        ):
            for agent in party:
                with pytest.raises(InputError, match=cause):
                    await agent.average(x, out=out)
