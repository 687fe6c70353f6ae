"""Programs on the array engine: time, departures and errors, each beside the virtual engine's."""

import asyncio
import gc

import networkx as nx
import numpy as np
import pytest

import deadbeat
from deadbeat import InputError, LimitError, SwarmError
from deadbeat.engines.trial import run_trial

VECTORIZED = pytest.mark.parametrize("vectorized", [False, True])


def on_array(program, agents=6, **options):
    return deadbeat.simulate(range(agents), program=program, engine="array", seed=1, **options)


def on_both(program, agents=6, **options):
    """The array engine's run, once it has been found to equal the virtual engine's."""
    array = on_array(program, agents, **options)
    virtual = deadbeat.simulate(range(agents), program=program, seed=1, **options)
    np.testing.assert_equal(array.returns, virtual.returns)
    kinds = [{name: type(e) for name, e in run.failures.items()} for run in (array, virtual)]
    assert kinds[0] == kinds[1]
    assert array.messages.data == virtual.messages.data
    assert array.messages.data_bytes == virtual.messages.data_bytes
    assert bool(array.problems) == bool(virtual.problems), (array.problems, virtual.problems)
    return array


async def outcome_of(call):
    try:
        return await call
    except deadbeat.DeadbeatError as error:
        return type(error).__name__


def test_an_agent_waits_only_for_those_that_it_reads_from():
    async def main(agent, x):
        await asyncio.sleep(5 * (agent.row == 0))
        times = []
        for _ in range(2):
            x = await agent.mix(x)
            times.append(round(agent.time))
        await asyncio.sleep(6 - agent.time)
        return times, x

    run = on_both(main, 7, strategy="ring", drop=0.2)
    times = [times for times, _ in run.returns.values()]
    assert times == [[5, 5], [5, 5], [0, 5], [0, 0], [0, 0], [0, 5], [5, 5]]


@VECTORIZED
def test_calls_take_time_so_a_loop_on_the_clock_ends(vectorized):
    async def main(agent, x):
        async with asyncio.timeout(0.2):
            while agent.time < 0.1:
                x = await agent.mix(x)
        return agent.calls

    assert set(on_array(main, vectorized=vectorized).returns.values()) == {100}


@VECTORIZED
def test_a_timeout_cancels_the_wait_but_not_the_call(vectorized):
    async def main(agent, x):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(agent.mix(x), 1e-5)
        first, second = await asyncio.gather(agent.mix(x), agent.mix(2 * x))
        agent.mix(x).close()
        return second - 2 * first + agent.calls

    run = on_both(main, vectorized=vectorized)
    assert np.array_equal(list(run.returns.values()), np.full((6, 1), 4))


@pytest.mark.parametrize("fault", ["nan", "shape", "stream", "kind"])
@pytest.mark.parametrize("call", ["mix", "exchange", "average"])
def test_a_bad_call_fails_for_the_same_agents_and_costs_the_same(call, fault):
    async def main(agent, x):
        x = await agent.mix(x)
        method, options, value = call, {}, x
        if agent.row == 2:
            value = {"nan": x * np.nan, "shape": np.zeros(3)}.get(fault, x)
            if fault == "kind" or (fault == "stream" and call == "average"):
                method = "max" if call == "average" else "exchange" if call == "mix" else "mix"
            elif fault == "stream":
                options = {"stream": "other"}
        found = await outcome_of(getattr(agent, method)(value, **options))
        return found, await agent.mix(x), round(float((await agent.average(x))[0]), 9)

    run = on_both(main, 8, degree=2)
    failed = [name for name, (found, *_) in run.returns.items() if isinstance(found, str)]
    assert failed == (list("01234567") if call == "average" else ["1", "2", "5"])


@VECTORIZED
@pytest.mark.parametrize("limit", [{"max_bytes": 200}, {"max_rounds": 1}, {"max_degree": 2}])
def test_limits_stop_the_same_calls(limit, vectorized):
    async def main(agent, x):
        calls = agent.mix(x), agent.mix(np.tile(x, 50)), agent.average(x)
        return [isinstance(await outcome_of(call), str) for call in calls]

    stopped = on_both(main, 9, vectorized=vectorized, **limit).returns["0"]
    assert (
        stopped
        == {
            "max_bytes": [False, True, True],
            "max_rounds": [False, False, True],
            "max_degree": [True, True, True],
        }[next(iter(limit))]
    )


def test_a_broken_limit_raises_its_error():
    async def main(agent, x):
        await agent.average(x)

    run = on_both(main, 9, max_rounds=1)
    assert all(isinstance(error, LimitError) for error in run.failures.values())
    assert len(run.failures) == 9


@pytest.mark.parametrize("wiring", [{"degree": 2}, {"graph": nx.wheel_graph(6)}])
def test_the_rest_go_on_without_an_agent_that_leaves(wiring):
    async def main(agent, x):
        x = await agent.mix(x)
        if agent.row == 2:
            return None
        if agent.row == 4:
            raise KeyError("mine")
        await asyncio.sleep(1)
        for _ in range(3):
            x = await agent.mix(x)
        return x, agent.index, agent.agents, agent.last.weights, agent.last.messages_sent

    run = on_both(main, **wiring)
    assert run.returns["5"][1:3] == (3, 4) and list(run.failures) == ["4"]


def test_a_step_that_others_have_finished_goes_without_the_leaver():
    async def main(agent, x):
        if agent.row == 0:
            return await asyncio.sleep(1)
        x = await agent.mix(x)
        weights = agent.last.weights
        await asyncio.sleep(2)
        return x, weights

    run = on_both(main, strategy="ring")
    assert run.returns["1"][1] == pytest.approx({"1": 2 / 3, "2": 1 / 3})


def test_a_strategy_that_cannot_go_on_stops_everyone():
    async def main(agent, x):
        if agent.row:
            await asyncio.sleep(1)
            await agent.mix(x)

    run = on_both(main, 3, matrix=np.full((3, 3), 1 / 3))
    assert [type(error) for error in run.failures.values()] == [SwarmError] * 2


@pytest.mark.parametrize(
    ("sleepers", "timeout", "means"),
    [(1, 120, {"1": 2, "2": 2, "3": 2}), (3, 120, {"0": 1, "1": 1, "2": 1}), (1, 300, None)],
)
def test_nobody_waits_longer_than_the_timeout(sleepers, timeout, means):
    async def main(agent, x):
        await asyncio.sleep(200 * (agent.row < sleepers))
        return round(float((await agent.average(x))[0]), 9)

    for engine in "array", "virtual":
        run = deadbeat.simulate(range(4), program=main, engine=engine, seed=1, timeout=timeout)
        assert run.returns == (means or dict.fromkeys("0123", 1.5))
        assert [type(error) for error in run.failures.values()] == [SwarmError] * bool(means)


def test_a_program_that_waits_for_nothing_is_ended_and_its_tasks_end_with_it():
    cancelled = []

    async def background(agent):
        try:
            await asyncio.sleep(100)
        finally:
            cancelled.append(round(agent.time))

    async def main(agent, x):
        if agent.row == 0:
            await asyncio.Event().wait()
        if agent.row == 1:
            agent.task = asyncio.create_task(background(agent))
            return await asyncio.sleep(1)
        await asyncio.sleep(3)
        return await agent.average(x)

    run = on_array(main, 4)
    assert "no timer or call can bring" in str(run.failures["0"])
    assert run.returns["2"] == 2.5 and cancelled == [1]


def test_agents_that_mix_one_model_are_refused():
    model = np.zeros(2)

    async def main(agent, x):
        model[:] += 1
        return await agent.mix(model)

    assert "training one model" in str(on_array(main).failures["1"])


@pytest.mark.parametrize("engine", ["array", "virtual"])
@pytest.mark.parametrize("changes", [False, True])
@pytest.mark.parametrize("shape", [(2, 2), ()])
def test_views_of_one_array_are_refused_only_if_it_changes(shape, changes, engine):
    model = np.array(np.arange(np.prod(shape), dtype=float).reshape(shape))

    async def main(agent, x):
        model[...] += changes
        return await agent.mix([model, model.T, model[...]][agent.row])

    run = deadbeat.simulate(range(3), program=main, engine=engine, seed=1)
    assert any("training one model" in str(error) for error in run.failures.values()) == changes


def test_a_simulation_puts_back_the_thresholds_of_pythons_collector():
    before = gc.get_threshold()
    gc.set_threshold(200_000, 11, 12)
    try:
        assert deadbeat.simulate(range(4), engine="virtual").consensus
        assert gc.get_threshold() == (200_000, 11, 12)
    finally:
        gc.set_threshold(*before)


@VECTORIZED
def test_a_result_is_the_programs_own_to_change(vectorized):
    async def main(agent, x):
        for _ in range(40):
            x = await agent.mix(x)
            x += 1
        return x - 1

    run = on_array(main, vectorized=vectorized, summary=True)
    assert np.array_equal(run.final, list(run.returns.values()))


@VECTORIZED
def test_a_long_run_keeps_the_values_of_only_some_steps(vectorized):
    async def main(agent, x):
        x = np.tile(x, 5000)
        for _ in range(40):
            x = await agent.mix(x)

    runs = [
        on_array(main, 3, vectorized=vectorized, summary=summary, out=f"{summary}.db")
        for summary in (False, None, True)
    ]
    kept = [{n for each in run.record.steps if each.has_values for n in each.calls} for run in runs]
    assert len(kept[0]) == 40 > 20 > len(kept[1]) > 4 and kept[1] > kept[2] == {1, 40}
    loaded = deadbeat.load("None.db")
    assert loaded.messages.data == 240 and not loaded.problems


def test_a_fault_is_refused_and_names_its_engine():
    async def main(agent, x):
        return x

    with pytest.raises(InputError, match="`loss` is for engine='virtual', not array"):
        on_array(main, loss=0.1)


@pytest.mark.parametrize("fault", [{}, {"loss": 0.1}])
def test_a_trial_that_diverges_stops_cleanly(fault, capfd, caplog):
    async def main(agent, x):
        while True:
            agent.log(x=x)
            x = await agent.mix(x)
            x = x + (np.inf if agent.row == 0 and agent.calls == 3 else 1)

    entries = []
    end = run_trial(np.ones((5, 1)), {"program": main, "strategy": "ring", **fault}, entries.append)
    gc.collect()
    assert end.diverged and not caplog.text and not capfd.readouterr().err
    first = [entry for entry in entries if entry.rows == [0]]
    assert [(entry.calls, entry.messages) for entry in first] == [(n, 2 * n) for n in range(4)]


def test_an_agent_that_gives_up_its_last_mix_leaves_when_that_ends():
    async def main(agent, x):
        x = await agent.mix(x)
        waiting = asyncio.ensure_future(agent.mix(x))
        await asyncio.sleep(0)
        waiting.cancel()
        return agent.last.value is x

    run = deadbeat.simulate(range(4), program=main, engine="array", strategy="ring")
    assert not run.problems and all(run.returns.values()) and run.messages.data == 16
    assert {node.status for node in run.record.exits.values()} == {0}


def test_each_agent_that_ends_leaves_the_rest_a_new_roster():
    async def main(agent, x):
        await asyncio.sleep([2, 1, 4, 3][agent.row])
        return agent.index, agent.agents, agent.roster.digest

    returns = deadbeat.simulate(range(4), program=main, engine="array").returns.values()
    assert [each[:2] for each in returns] == [(0, 3), (1, 4), (0, 1), (1, 2)]
    assert len({each[2] for each in returns}) == 4
