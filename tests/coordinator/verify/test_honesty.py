"""What is no clean pass, and that a run and its record agree on it."""

import asyncio
import contextlib
import os
import sqlite3

import networkx as nx
import numpy as np
import pytest

import deadbeat
from deadbeat.coordinator.record.model import Record


def judged(positions, **options):
    """A run, whose file must have the same verdict."""
    if options.get("engine") != "live" and (options.get("program") or "engine" in options):
        options["seed"] = 1
    run = deadbeat.simulate(positions, out="run.db", force=True, **options)
    again = deadbeat.load("run.db")
    assert again.to_dict() == run.to_dict() and again.verdict.status == run.verdict.status
    return run


async def mixes(agent, x):
    for _ in range(20):
        x = await agent.mix(x)


async def averages(agent, x):
    await agent.average(x)


@pytest.mark.parametrize("program", [None, mixes])
def test_a_record_that_was_cut_short_never_passes(program):
    whole = judged(range(3), engine="virtual", program=program).record
    header = whole.header.model_copy(update={"complete": False})
    for kept in range(len(whole.events) + 1):
        run = deadbeat.Run(Record(header, whole.events[:kept]))
        assert "cut short" in run.problems[0] and (run.consensus, run.verdict.status) == (False, 1)


@pytest.mark.parametrize("call", ["average", "mix"])
def test_a_lost_quorum_is_a_problem_though_the_program_caught_it(call):
    async def program(agent, x):
        await agent.average(x)
        await asyncio.sleep(5)
        try:
            await getattr(agent, call)(x)
        except deadbeat.SwarmError:
            return "caught"

    run = judged(range(3), program=program, timeout=12, crashes=["0@3s", "1@3s"])
    assert run.returns == {"2": "caught"} and not run.failures
    assert len(run.problems) == 1 and "lost its quorum" in run.problems[0]
    assert run.verdict.status == 3


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"crashes": "2@30s"}, "the crash of agent 2 at 30 s"),
        ({"crashes": "2@99"}, "the crash of agent 2 before round 99"),
        ({"crashes": "2@99", "engine": "live"}, "the crash of agent 2 before round 99"),
        ({"crashes": "2@3", "pauses": "2@9+1"}, "the pause of agent 2 before round 9"),
        ({"partitions": "0,1@30s"}, "the partition of 0,1 at 30 s"),
    ],
)
def test_a_fault_that_never_happened_is_a_problem(fault, words):
    run = judged(range(4), program=mixes, **fault)
    assert len(run.problems) == 1 and run.problems[0].startswith(f"{words} never happened")


@pytest.mark.parametrize(
    "fault",
    [
        {"crashes": "2@3"},
        {"crashes": "2@3", "engine": "live"},
        {"pauses": "2@3+1"},
        {"partitions": "1@3+1"},
    ],
)
def test_a_fault_that_happened_is_neither_a_problem_nor_a_surprise(fault):
    run = judged(range(4), program=mixes, **fault)
    assert run.problems == [] and all("roster changed:" in note for note in run.verdict.notes)


def test_a_newcomer_that_came_too_late_fails_the_record_too():
    run = judged(range(4), program=averages, joins="3@30s")
    assert run.consensus is False and list(run.failures) == ["3"]


def test_an_agent_that_fell_behind_is_named_with_the_mix_that_went_without_it():
    async def program(agent, x):
        await asyncio.sleep(130 if agent.name == "0" else 0)
        return float((await agent.mix(x))[0])

    run = judged([0, 3, 6], program=program, graph=nx.path_graph(3))
    assert run.returns["1"] == 4
    assert run.verdict.notes[-1].startswith("agent 0 ")
    assert run.verdict.notes[-1].endswith("went without it: call 1")


def test_an_evicted_agent_is_named_with_the_mixes_that_went_without_it():
    async def program(agent, x):
        try:
            while agent.calls < 20:
                await asyncio.sleep(60 if (agent.name, agent.calls) == ("0", 4) else 0)
                x = await agent.mix(x)
        except deadbeat.SwarmError:
            return "evicted"

    run = judged(range(5), program=program, strategy="ring", timeout=12)
    (note,) = (note for note in run.verdict.notes if note.startswith("agent"))
    assert run.returns["0"] == "evicted" and note.startswith("agent 0 was evicted")
    assert "went without it: call 5, all from call 6. " in note and "did not make its call" in note


def test_an_agent_whose_process_died_is_named():
    async def program(agent, x):
        while agent.calls < 9:
            await agent.average(x)
            if agent.name == "1":
                os._exit(1)

    run = judged(range(4), program=program, engine="live", processes=4)
    assert any(note.startswith("agent 1 was evicted") for note in run.verdict.notes)


RING = nx.cycle_graph(6)
LAPLACIAN = nx.laplacian_matrix(RING).toarray()


@pytest.mark.parametrize("program", [None, mixes, averages])
@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (LAPLACIAN, "Laplacian"),
        (nx.to_numpy_array(RING), "row 0 sums to 2"),
        (0.33 * (np.eye(6) + nx.to_numpy_array(RING)), "row 0 sums to 0.99"),
    ],
)
def test_weights_that_cannot_average_are_named_as_the_cause(program, weights, cause):
    run = judged(range(6), matrix=weights, program=program, max_rounds=50)
    assert "neither the rows nor the columns" in run.problems[0] and cause in run.problems[0]
    assert "try raising" not in " ".join(run.problems)


def test_weights_are_not_blamed_if_one_sum_is_right_or_they_only_give_the_links():
    async def exchanges(agent, x):
        await agent.exchange(x)

    by_rows = np.array([[0.5, 0.5], [0.25, 0.75]])
    for weights in by_rows, by_rows.T, [2 * by_rows, by_rows / 2]:
        assert judged([0, 1], matrix=weights, program=mixes).problems == []
    assert judged(range(6), matrix=LAPLACIAN, program=exchanges).problems == []


def test_a_harmless_pause_does_not_hide_a_later_eviction():
    async def program(agent, x):
        with contextlib.suppress(deadbeat.SwarmError):
            while agent.calls < 10:
                await asyncio.sleep(60 if (agent.name, agent.calls) == ("2", 4) else 0)
                x = await agent.mix(x)

    run = judged(range(6), program=program, pauses="2@1+0.1", timeout=12)
    assert any(note.startswith("agent 2 was evicted. These mixes") for note in run.verdict.notes)


def test_calls_whose_results_are_all_lost_are_not_passed_over():
    async def main(agent, x):
        for _ in range(6):
            await agent.average(x)

    judged(range(3), engine="virtual", program=main)
    with contextlib.closing(sqlite3.connect("run.db")) as db, db:
        db.execute("DELETE FROM results WHERE call IN (2, 3)")
    notes = deadbeat.load("run.db").to_dict()["notes"]
    assert notes == ["calls recorded only in part, and not checked: 2"]
