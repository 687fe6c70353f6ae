"""Users' programs on the virtual engine."""

import asyncio
import gc
import re
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from commands import ROOT
from tracking import PROGRAM, assert_tracks

import deadbeat
from deadbeat import InputError, SwarmError, simulate

pytestmark = pytest.mark.filterwarnings("error")
NEXT = np.roll(np.eye(6), 1, axis=1)


def now():
    return asyncio.get_running_loop().time()


async def paced(agent, x):
    """Returns the roster of each of its calls."""
    rosters = {}
    while agent.calls < 30:
        x = await agent.mix(x)
        rosters[agent.last.call] = "".join(agent.last.roster.names)
        await asyncio.sleep(0.1)
    return rosters


def test_gradient_tracking_loses_nothing_to_20_percent_loss():
    run = simulate(np.zeros(5), program=PROGRAM, seed=3, loss=0.2)
    assert_tracks(run, 5)
    assert run.messages.control_by_kind["repeat"] > 500


def test_a_program_gets_the_real_agent_and_a_row_of_its_own():
    async def main(agent, position):
        position += 1
        return type(agent), agent.name, (await agent.average(position)).tolist()

    start = np.array([[0.0, 1.0], [2.0, 5.0]])
    run = simulate(start, program=main)
    assert run.returns == {name: (deadbeat.Agent, name, [2.0, 4.0]) for name in "01"}
    assert (run.failures, run.consensus, start[0, 0]) == ({}, True, 0)


def test_the_same_seed_gives_the_same_record():
    def events(seed):
        faults = {"crashes": ["1@5"], "joins": ["4@2s"], "pauses": ["2@9+1"], "jitter": 0.01}
        run = simulate(range(5), program=paced, seed=seed, loss=0.1, drop=0.1, **faults)
        assert run.problems == []
        return repr(run.record.events), run.returns, run.seconds

    assert events(7) == events(7) != events(8)


def test_sleeps_and_time_outs_take_simulated_time():
    async def main(agent, x):
        await agent.average(x)
        began = now()
        await asyncio.sleep(50 * agent.index)
        try:
            async with asyncio.timeout(20):
                await agent.average(x)
        except TimeoutError:
            return "timed out", round(now() - began, 6), float(await agent.average(1))
        return "done", round(now() - began), await asyncio.to_thread(float, await agent.average(3))

    run = simulate([0, 1], program=main, seed=0)
    assert run.returns == {"0": ("timed out", 20, 2), "1": ("done", 50, 2)}


def test_a_pause_stops_the_program_of_that_host_alone():
    async def main(agent, _):
        times = []
        while now() < 8:
            times.append(now())
            await asyncio.sleep(0.25)
        return np.diff(times).max()

    gaps = simulate(range(3), program=main, seed=0, pauses=["1@3s+2"]).returns
    assert 2 <= gaps.pop("1") <= 2.25
    assert gaps == pytest.approx({"0": 0.25, "2": 0.25})


def test_a_crash_counts_the_rounds_of_all_calls_and_leaves_no_trace(caplog):
    calls = {}

    async def main(agent, x):
        x = await agent.average(x)  # two rounds
        for _ in range(9):
            x = await agent.mix(x)
            calls[agent.name] = agent.calls
        return agent.agents

    run = simulate(range(5), program=main, seed=0, crashes=["3@6"])
    assert (calls["3"], run.returns, run.failures) == (4, dict.fromkeys("0124", 4), {})
    gc.collect()
    assert (run.problems, caplog.text) == ([], "")


@pytest.mark.parametrize("time", [0, 2])
def test_a_newcomer_joins_the_swarm_that_the_others_found(time):
    scenario = {"joins": [{"agent": 0, "time": time}]}
    returns = simulate(range(4), program=paced, seed=1, scenario=scenario).returns
    assert (returns["1"][1], returns["1"][30]) == ("123", "0123")
    assert returns["0"] == {call: names for call, names in returns["1"].items() if "0" in names}


def test_a_newcomer_takes_its_own_node_of_a_graph():
    async def main(agent, x):
        await paced(agent, x)
        return sorted(agent.last.weights)

    run = simulate(range(4), program=main, graph=nx.cycle_graph(4), joins=["1@2s"], seed=0)
    assert (run.returns["1"], run.returns["3"], run.problems) == ([*"012"], [*"023"], [])


def test_a_newcomer_that_comes_after_the_end_fails():
    run = simulate(range(3), program=paced, joins=["2@60s"])
    assert isinstance(run.failures["2"], SwarmError)
    assert "was to join at 60 s, but the swarm had ended" in run.problems[0]


def test_a_large_swarm_forms_from_peers_and_takes_a_newcomer():
    async def main(agent, x):
        while agent.calls < 4:
            await agent.mix(x)
            await asyncio.sleep(0.5)
        return agent.last.agents

    run = simulate(range(66), program=main, seed=0, joins=["0@1s"])
    assert ([*run.returns.values()], run.problems) == ([66] * 66, [])


def test_an_exception_ends_its_agent_and_is_shown_once(caplog):
    async def main(agent, x):
        await agent.mix(x)
        if agent.name in "024":
            raise ValueError(f"no data for {agent.name}")
        return await agent.average(x)

    run = simulate(range(5), program=main, seed=0)
    assert (run.returns, run.verdict.status) == ({"1": 2, "3": 2}, 1)
    assert [str(error) for error in run.failures.values()] == [f"no data for {n}" for n in "024"]
    assert caplog.text.count("Traceback") == caplog.text.count("File ") == 1
    assert 'raise ValueError(f"no data' in caplog.text


async def exit_now():
    sys.exit(4)


async def cancel_itself():
    asyncio.current_task().cancel()
    await asyncio.sleep(1)


async def fail_without_text():
    class UnprintableError(Exception):
        def __str__(self):
            return self.never_set

    raise UnprintableError


@pytest.mark.parametrize(
    ("step", "text"),
    [
        (lambda: sys.exit(4), "SystemExit"),
        (lambda: asyncio.create_task(exit_now()), "SystemExit"),
        (cancel_itself, "CancelledError"),
        (fail_without_text, "UnprintableError"),
        (lambda: asyncio.Event().wait(), "no timer or call can bring"),
    ],
)
def test_a_program_that_exits_or_is_stuck_fails_alone(step, text):
    async def main(agent, x):
        if agent.name == "0":
            await step()
        return await agent.average(x)

    run = simulate(range(3), program=main, seed=0)
    assert (list(run.failures), run.returns) == (["0"], {"1": 1.5, "2": 1.5})
    assert text in run.problems[0]


@pytest.mark.parametrize("calls", [("mix", "average"), ("average", "exchange")])
@pytest.mark.parametrize(
    "matrix",
    [{"graph": nx.path_graph(6)}, {"matrix": [(np.eye(6) + NEXT) / 2, (np.eye(6) + NEXT.T) / 2]}],
)
def test_a_step_among_averages_of_many_rounds_is_an_error_at_once(calls, matrix):
    async def main(agent, x):
        began, has_failed = now(), False
        try:
            await getattr(agent, calls[agent.name != "2"])(x)
        except deadbeat.MismatchError:
            has_failed = True
        return has_failed, now() - began, float(await agent.average(x[0]))

    run = simulate(range(6), program=main, seed=0, **matrix)
    failed, seconds, means = zip(*run.returns.values(), strict=True)
    assert means == pytest.approx([2.5] * 6)
    assert all(failed) if calls[0] == "mix" else failed[2]
    assert max(seconds) < 3
    assert {problem.count("call 1") for problem in run.problems} == {1}


def test_an_empty_array_can_be_mixed_and_exchanged():
    async def main(agent, _):
        return (await agent.mix([])).shape, (await agent.exchange(np.empty((2, 0))))["0"].shape

    run = simulate(range(3), program=main, seed=0, out="run.db")
    assert (run.returns["1"], deadbeat.load("run.db").problems) == (((0,), (2, 0)), [])


def test_a_dropped_generator_is_closed_on_its_own_loop():
    async def main(agent, x):
        closed = asyncio.Event()

        async def iterates():
            try:
                yield await agent.mix(x)
            finally:
                await asyncio.sleep(1)
                closed.set()

        await anext(iterates())
        return await closed.wait()

    assert simulate(range(2), program=main, seed=0).returns == {"0": True, "1": True}


def test_a_task_that_polls_or_is_left_running_holds_nothing_up():
    async def main(agent, x):
        async def tick():
            while True:
                await asyncio.sleep(1)

        call, ticker = asyncio.create_task(agent.average(x)), asyncio.create_task(tick())
        while not call.done():
            await asyncio.sleep(0)
        return call.result(), ticker.done()

    assert simulate([1, 3], program=main, seed=0).returns["0"] == (2, False)


async def test_it_runs_inside_the_callers_loop_as_in_a_notebook():
    task = asyncio.current_task()
    assert len(simulate(range(3), program=paced).returns) == 3
    await asyncio.sleep(0)
    assert asyncio.current_task() is task


def test_ctrl_c_in_a_program_stops_the_run():
    async def main(agent, x):
        if agent.name == "1":
            raise KeyboardInterrupt
        while True:
            await agent.mix(x)

    with pytest.raises(KeyboardInterrupt):
        simulate(range(3), program=main)


def test_the_manuals_pytest_example_passes_and_can_fail():
    page = (ROOT / "docs" / "programs.md").read_text(encoding="utf-8")
    program, *_, test = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    exec(program.partition("run =")[0] + test, names := {})
    assert len(test.splitlines()) <= 10
    names["test_the_survivors_agree"](0)

    async def unmixed(agent, position):
        for _ in range(30):
            await agent.exchange(position)

    names["main"] = unmixed
    with pytest.raises(AssertionError):
        names["test_the_survivors_agree"](0)


def plain(agent, position):
    pass


async def lonely(agent):
    pass


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"engine": "array", "crashes": ["1@1"]}, "is for engine='live' or engine='virtual'"),
        ({"rounds": 5}, "is for one average"),
        ({"program": plain}, "must be a coroutine function"),
        ({"program": lonely}, "must take two arguments"),
        ({"program": 3}, "takes a function"),
        ({"program": "none.py:main"}, "there is no file none.py"),
        ({"program": ""}, "write a program as file.py:function"),
        ({"program": "mine.py:"}, "write a program as file.py:function"),
        ({"program": "mine.py"}, "no function main: it has other"),
        ({"program": None, "engine": "virtual", "joins": ["1@3s"]}, "needs `program`"),
        ({"joins": ["1@3"]}, "should be AGENT@TIME, as in 9@3s$"),
        ({"joins": ["3@3s"]}, "a join names agent 3"),
        ({"joins": ["1@3s", "1@4s"]}, "starts once"),
        ({"joins": ["0@1s", "1@1s", "2@1s"]}, "none would found"),
        ({"joins": ["1@3s"], "graph": nx.path_graph(3)}, "no path from 0 to 2"),
        ({"joins": ["1@3s"], "min_agents": 3}, "above the 2 agents"),
    ],
)
def test_what_cannot_run_is_refused(options, text):
    Path("mine.py").write_text("async def other(agent, position): pass")
    with pytest.raises(InputError, match=text):
        simulate(range(3), **{"program": paced} | options)
