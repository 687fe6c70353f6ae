"""The verdict on programs: every mix and exchange is checked, and none has to reach consensus."""

import json
import re
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from commands import deadbeat_json
from viewing import tracking

import deadbeat
from deadbeat.coordinator.record.model import Record
from deadbeat.coordinator.run import Run
from deadbeat.network.protocol.events import StepBatch, Timing
from deadbeat.network.protocol.returns import as_json


def record_of(program, agents, **options):
    """Each agent's position is its row."""
    return deadbeat.simulate(np.arange(agents * 1.0), program=program, seed=1, **options)


async def varied(agent, position, dtype):
    row = dtype(agent.name)
    x = np.array([row + 1, -(row**2)], dtype)
    for turn in range(12):
        x = await agent.mix(x, stream="all") + row
        await agent.exchange(2 * x, stream="all")
        await agent.mix(np.arange(3, dtype=dtype) * row, stream="all")
        if turn % 5 == 0:
            await agent.average(x)


def edited(run, change, pick=lambda batch: True):
    """The run with its last fitting batch of steps changed."""
    events = list(run.record.events)
    at = max(n for n, e in enumerate(events) if isinstance(e, StepBatch) and pick(e))
    events[at] = events[at].model_copy(update=change(events[at]))
    return Run(Record(run.record.header, events))


def nudged(batch):
    return {"results": np.append(batch.results[:-1], batch.results[-1] + 1e-9)}


@pytest.fixture(scope="module")
def run():
    return tracking(100, 6, strategy="ring")


def test_a_program_that_never_averages_is_sound_and_claims_no_consensus(run):
    assert (run.problems, run.verdict.notes, run.verdict.status) == ([], [], 0)
    assert run.consensus is None and repr(run) == "<Run of 6 agents: program confirmed: 200 mixes>"
    assert run.names == list(run.returns) == list("012345") and not run.failures
    assert np.allclose(run.returns["4"], [2.5, 55 / 6], atol=0.2)
    assert run.spread == np.ptp(run.final, axis=0).max() > 0
    sent = run.messages
    assert (sent.data, sent.data_received, sent.max_per_agent) == (2400, 2400, 2)
    assert sent.data_bytes == 2400 * 56 and len(run.record.steps) < 30
    assert [track.label for track in run.verdict.tracks] == [
        "mix, calls 1, 3, 5 …",
        "mix, calls 2, 4, 6 …",
    ]


def test_its_file_has_the_same_verdict_and_the_same_seed_the_same_bytes(run):
    run.save("a.db")
    tracking(100, 6, strategy="ring").save("b.db")
    assert Path("a.db").read_bytes() == Path("b.db").read_bytes()
    assert deadbeat_json("verify", "a.db") == run.to_dict() | {"reach": None}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (nudged, "call 200: agent . mixed to .* but the recorded inputs and weights give"),
        (lambda b: {"results": b.results * np.nan}, "mixed to nan"),
        (lambda b: {"inputs": b.inputs + 1e-9}, "mixed to"),
        (lambda b: {"weights": b.weights * [1.5, 1, 0.5]}, "other weights than the strategy's"),
        (lambda b: {"absent": np.array([0])}, "left out the input of"),
        (lambda b: {"sent": b.sent[2:]}, "sent 1 data messages, where the strategy has 2"),
        (lambda b: {"received": b.received[[1, 0, 2, 3]]}, "off the strategy's links"),
    ],
)
def test_a_wrong_step_is_named(run, change, words):
    wrong = edited(run, change, lambda batch: batch.has_results)
    assert re.search(words, wrong.problems[0])
    assert wrong.consensus is False and wrong.verdict.status == 1


def test_steps_of_the_wrong_size_are_damage(run):
    for change in {"sources": np.array([0, 1, 6])}, {"inputs": np.zeros(1)}:
        with pytest.raises(deadbeat.InputError, match="wrong size"):
            edited(run, lambda batch, change=change: change)


@pytest.mark.parametrize(
    "channel",
    [{}, {"drop": 0.3, "lag": 2}, {"noise": 0.1, "quantize": 0.25, "step": 0.5, "drop": 0.1}],
)
def test_steps_of_every_kind_are_replayed_on_a_channel_and_averages_without(channel):
    for dtype in float, np.float32:
        run = record_of(partial(varied, dtype=dtype), 5, strategy="exponential", **channel)
        assert (run.problems, run.verdict.notes, run.consensus) == ([], [], True)
        assert run.verdict.outcome.endswith(
            "24 mixes, 12 exchanges, consensus in 3 swarm-wide calls"
        )
    wrong = edited(run, lambda b: {"results": b.results + 0.1}, lambda b: b.request == "exchange")
    assert "got in an exchange are not those that were sent" in wrong.problems[0]


@pytest.mark.parametrize("channel", [{}, {"drop": 0.2, "lag": 1}])
def test_agents_may_crash_join_late_and_leave_early(channel):
    async def program(agent, x):
        for _ in range(20 if agent.name == "0" else 120):
            x = await agent.mix(x) + 1

    options = {"crashes": "2@40", "joins": "7@1s", "pace": 0.05, "loss": 0.1}
    run = record_of(program, 8, strategy="ring", **options, **channel)
    assert run.problems == [] and list(run.returns) == list("0134567")
    assert len(run.verdict.notes) == 1 and len(run.to_dict()["rosters"]) > 3
    assert {"whole", "cut", "open"} == {batch.ending for batch in run.record.steps}
    assert run.messages.data == run.table("ledger")["sent"].sum() > run.messages.data_received


def test_survivors_go_on_for_longer_than_they_keep_their_frames():
    run = tracking(100, 4, strategy="ring", crashes="2@5")
    assert not run.failures and list(run.returns) == list("013")


def test_the_tables_hold_what_each_agent_passed_got_and_was_told():
    async def program(agent, x):
        seen = []
        for _ in range(6):
            mixed = await agent.mix(x)
            seen.append((agent.last.call, x[0], mixed[0], agent.last.weights))
            x = await agent.average(mixed) + int(agent.name)
        return seen

    run = record_of(program, 5, strategy="ring", drop=0.3, step=0.5)
    run.export("tables")
    positions, weights, calls = (
        pd.read_csv(f"tables/{name}.csv") for name in ("positions", "weights", "calls")
    )
    for name, seen in run.returns.items():
        for call, passed, mixed, used in seen:
            ours = positions[(positions.call == call) & (positions.name == int(name))]
            assert ours.x0.tolist() == [passed, mixed]
            ours = weights[(weights.call == call) & (weights.receiver_name == int(name))]
            assert dict(zip(map(str, ours.sender_name), ours.weight, strict=True)) == pytest.approx(
                used
            )
    assert calls.request.tolist() == ["mix", "mean"] * 6 and calls.spread_before[0] == 4
    assert calls.sent.sum() == run.table("rounds")["sent"].sum() == run.messages.data
    assert (
        run.table("weights", call=3)["weight"].tolist()
        == weights[weights.call == 3].weight.tolist()
    )


def test_a_program_that_raises_fails_the_run_in_its_file_too():
    async def program(agent, position):
        await agent.mix(position)
        if agent.index % 2:
            raise ValueError("no data")

    record_of(program, 4).save("a.db")
    run = deadbeat.load("a.db")
    assert run.problems == ["agents 1, 3 raised ValueError: no data"] and run.verdict.status == 1
    assert run.to_dict()["failures"] == dict.fromkeys("13", "ValueError: no data")
    assert run.returns == {"0": None, "2": None}


def test_calls_that_do_not_match_are_a_problem():
    async def program(agent, position):
        await agent.mix(np.zeros(1 + (agent.name == "0")))

    assert "call 1 does not match" in record_of(program, 3).problems[0]


def test_a_graph_that_lost_a_node_is_replayed():
    graph = nx.wheel_graph(6)
    options = {"graph": graph, "engine": "virtual", "seed": 1, "crashes": "2@3", "out": "a.db"}
    assert deadbeat.simulate(np.arange(6.0), **options).consensus
    run = deadbeat.load("a.db")
    events = list(run.record.events)
    at = max(n for n, event in enumerate(events) if event.table == "positions")
    events[at] = events[at].model_copy(update={"data": events[at].data + 1e-10})
    assert "but the strategy gives" in Run(Record(run.record.header, events)).problems[0]

    run = tracking(30, 6, graph=graph, pace=0.05, crashes="2@1s")
    assert run.problems == [] and run.names == list("01345")
    wrong = edited(run, lambda batch: {"weights": batch.weights * 1.01})
    assert any("other weights" in problem for problem in wrong.problems)


def test_seconds_are_simulated_and_do_not_depend_on_any_hosts_clock():
    async def program(agent, position):
        for _ in range(20):
            await agent.mix(position)
        return agent.calls

    assert record_of(program, 3, pace=0.1).seconds == pytest.approx(2, abs=0.05)
    run = record_of(program, 4, pace=0.1, joins="3@1s")
    hours = {node: 3600.0 * n for n, node in enumerate(run.record.nodes)}
    events = [
        e.model_copy(
            update={t: getattr(e, t) + hours[e.node] for t in ("installed", "began", "ended")}
        )
        if isinstance(e, Timing)
        else e
        for e in run.record.events
    ]
    live = Run(Record(run.record.header.model_copy(update={"engine": "live"}), events))
    assert run.to_dict()["calls"] == run.returns["3"] > 20  # the newcomer ends on its own
    assert run.seconds > 0.1 * run.returns["3"]
    assert live.seconds == pytest.approx(run.seconds, abs=0.01)
    assert deadbeat.simulate([1, 2, 3]).seconds is None
    assert deadbeat.simulate([1, 2, 3, 4], engine="virtual", pace=0.5).seconds == pytest.approx(
        1, abs=0.05
    )


def test_any_returned_value_becomes_strict_json():
    circle = []
    circle.append(circle)
    value = {1: np.array([[1.5, np.inf]]), "b": (np.float32(2), object(), None, 1j)}
    assert (
        json.dumps(as_json(value))
        == '{"1": [[1.5, null]], "b": [2.0, "<object>", null, "<complex>"]}'
    )
    assert json.dumps(as_json([10**4000, 10**5000])) == f'[{10**4000}, "<int>"]'
    assert as_json(circle) == "<list>" and as_json(np.zeros(100), most=50) == "<ndarray>"


def test_wrong_messages_are_found_in_an_average_that_follows_right_ones():
    async def program(agent, position):
        for _ in range(4):
            await agent.average(position)

    record = record_of(program, 4).record
    at = next(n for n, e in enumerate(record.events) if e.table == "messages" and e.call == 3)
    events = record.events[:at] + record.events[at + 1 :]
    (problem,) = Run(Record(record.header, events)).problems
    assert problem.startswith("call 3: the process of agent") and "data messages" in problem


def test_under_lag_values_with_other_keys_are_replayed_apart():
    async def program(agent, x):
        return [await agent.mix({key: x[0] + n}, stream="s") for n, key in enumerate("acac")]

    assert deadbeat.simulate(range(4), program=program, lag=1, seed=1).problems == []


def test_only_an_agent_that_said_nothing_may_be_left_out():
    async def program(agent, x):
        for turn in range(4):
            await agent.exchange(None if (agent.index, turn) == (1, 2) else x + turn)

    run = record_of(program, 4, strategy="ring")
    assert run.problems == run.verdict.notes == [] and run.messages.data == 30
    assert "1" not in run.table("positions", call=3)["name"]
    wrong = edited(run, lambda batch: {"silent": False}, lambda batch: batch.silent)
    assert (
        wrong.problems[0].startswith("call 3: ")
        and "left out the input of agent 1" in wrong.problems[0]
    )
