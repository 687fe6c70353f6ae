"""A value keeps its meaning, or is refused by name."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from callers import BRISK
from swarms import swarm_name

import deadbeat
from deadbeat import InputError, MismatchError
from engines import ALL_ENGINES, returns_of

TIME = 1798195530123456789


@ALL_ENGINES
def test_large_integers_stay_exact_beside_small_ones_and_infinities(engine):
    async def main(agent, _):
        row = int(agent.name)
        mine = [np.inf, TIME + 2, TIME + 1, np.inf, np.inf][row]
        stamps = np.array([TIME + row, -TIME - row, row])
        many = np.full(40_000, 2**64 - 9 + row, np.uint64)
        with pytest.raises(InputError, match="a sum is exact only"):
            await agent.sum(TIME if row == 3 else 1)
        return (
            int(await agent.min(mine)),
            float(await agent.max(mine)),
            (await agent.max(stamps, out=stamps)).tolist(),
            set((await agent.min(many)).tolist()),
            {name: pair.tolist() for name, pair in (await agent.exchange((mine, 0.5))).items()},
            int(await agent.sum(2**50 + row)),
        )

    returns = returns_of(engine, main, 5)
    for low, high, stamps, many, _, total in returns:
        assert (low, high, stamps) == (TIME + 1, np.inf, [TIME + 4, -TIME, 4])
        assert (many, total) == ({2**64 - 9}, 5 * 2**50 + 10)
    assert returns[0][4] == {"0": [np.inf, 0.5], "1": [TIME + 2, 0.5], "2": [TIME + 1, 0.5]}


def test_only_integers_that_need_it_make_a_message_longer_and_a_limit_stops_all():
    async def main(agent, _):
        await agent.min(7)
        small = agent.last.bytes_sent / agent.last.messages_sent
        with pytest.raises(deadbeat.LimitError, match="max_bytes"):
            await agent.min(TIME if agent.name == "0" else 7)
        return small

    run = deadbeat.simulate(range(4), program=main, degree=2, max_bytes=4 * 48)
    assert list(run.returns.values()) == [48] * 4


@ALL_ENGINES
def test_a_weighted_mean_that_would_underflow_is_refused_and_one_tiny_weight_is_not(engine):
    async def main(agent, _):
        for x, weight in (np.float32([1, 2e-30]), 1e-18), (1e-200, 1e-150):
            with pytest.raises(InputError, match="underflows"):
                await agent.average(x, weight=weight)
        x = np.float32([0, 1e-3 * int(agent.name)])
        return await agent.average(x, weight=1e-40 if agent.name == "0" else 1)

    np.testing.assert_allclose(returns_of(engine, main, 3), [[0, 1.5e-3]] * 3, 1e-6)


@ALL_ENGINES
def test_complex_and_none_layers(engine):
    async def main(agent, x):
        model = {"phase": np.exp(1j * x), "unused": None, "parts": [None, np.complex64(x[0] * 1j)]}
        mean = await agent.average(model)
        with pytest.raises(MismatchError):
            await agent.average([x, None if agent.name == "1" else x])
        with pytest.raises(MismatchError):
            await agent.average(1j if agent.name == "1" else [0.0, 1.0])
        return mean, await agent.sum(model, out=model)

    for mean, total in returns_of(engine, main, 3):
        assert mean["phase"] == pytest.approx(np.exp(1j * np.arange(3)).mean())
        assert mean["parts"] == [None, 1j] and mean["parts"][1].dtype == np.complex64
        assert mean["unused"] is total["unused"] is None and total["parts"] == [None, 3j]


@ALL_ENGINES
def test_pandas_objects_are_matched_by_label(engine):
    async def main(agent, _):
        frame = pd.DataFrame({"unit": [1, 2, 3], "mass": [10.0, 20.0, 30.0]}, index=[*"abc"])
        if agent.name == "0":
            frame = frame.loc[[*"cab"], ["mass", "unit"]]
        pd.testing.assert_frame_equal(await agent.max(frame), frame)
        pd.testing.assert_series_equal((await agent.sum([frame["mass"]]))[0], 3 * frame["mass"])
        for got in (await agent.exchange(frame["unit"])).values():
            pd.testing.assert_series_equal(got, frame["unit"])
        with pytest.raises(MismatchError, match="labels"):
            await agent.average(pd.Series(1.0, ["a", "b" if agent.name == "1" else "c"]))
        with pytest.raises(MismatchError, match="labels"):
            await agent.average(pd.Series(1.0, list("aab" if agent.name == "1" else "aba")))
        return True

    assert returns_of(engine, main, 3) == [True] * 3


def test_named_levels_are_matched_by_name_and_mixed_numbers_stay_exact():
    async def main(agent, _):
        trips = pd.DataFrame({"from": [*"aabb"], "to": [*"abab"], "n": [0.0, 100, 0, 0]})
        levels = ["from", "to"] if agent.name == "0" else ["to", "from"]
        mean = await agent.average(trips.groupby(levels)["n"].sum())
        mixed = pd.Series({"time": TIME + agent.index, "share": 0.5}, dtype=object)
        with pytest.raises(InputError, match="a sum is exact only"):
            await agent.sum(mixed)
        again = await agent.min(await agent.max(mixed))
        return mean.reorder_levels(["from", "to"])["a", "b"], again["time"]

    assert returns_of("virtual", main, 2) == [(100, TIME + 1)] * 2


class Quantity(np.ndarray):
    unit = "km"


class DataArray:
    coords = ()

    def __array__(self, *_, **__):
        return np.ones(2)


def test_what_an_array_cannot_hold_is_refused_by_name_wherever_it_lies():
    with deadbeat.join_blocking(swarm_name(), agents=1, **BRISK) as agent:
        for value, cause in (
            (np.ones(2).view(Quantity), "has a unit"),
            (DataArray(), "has labels"),
            (scipy.sparse.eye_array(2), "is sparse"),
            (pd.Series(pd.arrays.SparseArray([0.0, 1.0])), "is sparse"),
            (np.ma.masked_equal([1, 2], 2), "has masked values"),
            (pd.Series([1, None], ["a", "b"], dtype="Int64"), r"\['b'\] is nan"),
        ):
            for x in value, [value, value], {"layer": (value,)}:
                with pytest.raises(InputError, match=cause):
                    agent.average(x)


@ALL_ENGINES
def test_a_number_in_out_keeps_its_type_only_if_that_holds_the_result(engine):
    async def main(agent, _):
        first = agent.name == "0"
        metrics = {"loss": 0 if first else 0.75, "pair": [False if first else 0.75, 4]}
        return await agent.average(metrics, out=metrics)

    for metrics in returns_of(engine, main, 3):
        assert metrics == {"loss": 0.5, "pair": [0.5, 4]} and type(metrics["pair"][1]) is int


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("last", ["min", "max", "exchange", "average", "mix"])
def test_the_record_of_such_values_is_confirmed_and_can_be_shown(last):
    async def main(agent, x):
        for _ in range(2):
            far = [np.inf, -np.inf, np.inf if x[0] else TIME, (-1) ** agent.index * np.inf]
            for call in "min", "max", "exchange", "average", "mix", last:
                await getattr(agent, call)([x * 1j, None] if call in ("average", "mix") else far)

    run = deadbeat.simulate(range(4), program=main, seed=1, out="run.db")
    for each in run, deadbeat.load("run.db"):
        assert (each.problems, each.to_dict()["notes"]) == ([], [])
        json.dumps(each.to_dict(), allow_nan=False)
    assert len(run.table("calls")["call"]) == 12
    for name in "report.html", "tables.json", "figure.png":
        (run.export if "tables" in name else run.report)(name)
