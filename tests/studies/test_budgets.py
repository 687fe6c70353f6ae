"""Budgets in `plan`, `sweep` and `assert_limits`."""

import asyncio

import numpy as np
import pandas as pd
import pytest
from commands import deadbeat as command
from commands import deadbeat_json

import deadbeat


async def periodic(agent, x):
    for _ in range(agent.params["calls"]):
        await agent.average(x)
        await asyncio.sleep(agent.params["gap"])


@pytest.mark.parametrize(
    ("agents", "patience", "gap", "strategy"),
    # With frequent calls it matters who leads, unless all send the same data, as in the last.
    [(9, 10, 20, "debruijn"), (27, 10, 20, "debruijn"), (9, 2, 0.5, "exponential")],
)
def test_the_plan_agrees_with_a_swarm_that_is_left_running(agents, patience, gap, strategy):
    first, last = 2 * patience, 6 * patience
    params = {"calls": int(last / gap) + 1, "gap": gap}
    run = deadbeat.simulate(
        range(agents), program=periodic, params=params, strategy=strategy, patience=patience, seed=1
    )
    table = pd.DataFrame(run.table("traffic")).query(f"{first} <= second < {last}")
    table["messages"] = table.data + table.control
    table["bytes"] = table.data_bytes + table.control_bytes
    names = "all_messages", "swarm_all_messages", "swarm_all_bytes", "messages_per_second"
    steady = deadbeat.plan(
        agents,
        strategy=strategy,
        degree=3,
        patience=patience,
        call_rate=1 / gap,
        duration=last - first,
        budget=dict.fromkeys(names, 10**9),
    ).best.steady
    most = table.groupby("name")[["messages", "bytes"]].sum().max()
    planned = [steady.messages_per_second, steady.bytes_per_second]
    np.testing.assert_allclose(planned, most / (last - first), rtol=0.1)
    totals = [most.messages, table.messages.sum(), table.bytes.sum()]
    np.testing.assert_allclose([steady.needs[name] for name in names[:3]], totals, rtol=0.1)
    assert table.messages.max() <= steady.needs["messages_per_second"] <= 2 * table.messages.max()


def test_the_plan_names_the_shortest_patience_that_fits():
    options = {"call_rate": 1 / 60, "duration": 600, "budget": {"all_messages": 500}}
    tight = deadbeat.plan(9, **options)
    assert not tight.feasible and "all_messages" in tight.reason and tight.patience > 10
    assert deadbeat.plan(9, patience=tight.patience, **options).feasible
    assert not deadbeat.plan(9, patience=tight.patience - 1, **options).feasible
    line = "plan --agents 9 --call-rate 1/60 --duration 600 --budget all_messages=500"
    assert f"fits is {tight.patience} s" in command(*line.split(), status=1).stdout
    assert deadbeat.plan(9, budget={"messages_per_second": 2}).patience is None


def test_without_multicast_the_plan_has_no_beacons():
    run = deadbeat.simulate(range(65), program=periodic, params={"calls": 1, "gap": 25}, seed=1)
    table = pd.DataFrame(run.table("traffic")).query("10 <= second < 20")
    steady = deadbeat.plan(65, call_rate=0, multicast=False).best.steady
    most = table.groupby("name").control.sum().max()
    assert 10 * steady.messages_per_second == pytest.approx(most, abs=1)


def test_a_budget_of_data_for_one_average_is_a_limit():
    best = deadbeat.plan(50, budget={"messages": 8}).best
    assert (best.strategy, best.degree, best.steady.needs) == ("exponential", 3, {"messages": 7})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"budget": {"all_messages": 9}}, "give its `duration`"),
        ({"budget": {"messages": 9}, "call_rate": 1}, "give its `duration`"),
        ({"call_rate": float("nan")}, "`call_rate` must be"),
        ({"patience": 0}, "patience"),
        ({"budget": {"mesages": 9}}, "no budget called"),
    ],
)
def test_plan_refuses(options, words):
    with pytest.raises(deadbeat.InputError, match=words):
        deadbeat.plan(9, **options)


def test_a_sweep_judges_each_budget():
    budgets = [{"messages": 5}, {"messages": 6}, None]
    result = deadbeat.sweep(9, budget=budgets, workers=1)
    assert [(t.status, t.over_budget) for t in result.trials] == [(1, "messages"), *[(0, None)] * 2]
    assert [t.get("used_messages") for t in result.trials] == [6, 6, None]
    result.save("budgets.png")
    line = "sweep --agents 9 --budget all_messages=6,1000,none --workers 1"
    over, under, free = deadbeat_json(*line.split())["trials"]
    assert (free["status"], free.get("budget_all_messages")) == (0, None)
    assert (over["engine"], over["status"], under["status"]) == ("virtual", 1, 0)
    assert 6 < under["used_all_messages"] < under["budget_all_messages"]
    with pytest.raises(deadbeat.InputError, match="virtual"):
        deadbeat.sweep(9, budget={"all_messages": 9}, engine="array")


def test_a_programs_budget_is_for_all_its_calls():
    options = {"program": periodic, "params": {"gap": 1}, "workers": 1}
    trials = deadbeat.sweep(9, vary={"calls": [2, 3]}, budget={"messages": 12}, **options).trials
    assert [(t["used_messages"], t.status) for t in trials] == [(12, 0), (18, 1)]
    params = {"calls": 3, "gap": 1}
    deadbeat.assert_limits(periodic, 9, params=params, budget={"messages": 18})
    with pytest.raises(
        AssertionError, match="sent 18 data messages, and the budget messages is 17"
    ):
        deadbeat.assert_limits(agents=9, program=periodic, params=params, budget={"messages": 17})
    with pytest.raises(AssertionError, match="messages_per_second is 5"):
        deadbeat.assert_limits("debruijn", 9, budget={"messages_per_second": 5})
    with pytest.raises(AssertionError, match="calls"):
        deadbeat.assert_limits(periodic, 9, budget={"messages": 99})
