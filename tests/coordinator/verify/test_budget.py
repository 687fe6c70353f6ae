"""Budgets, and the traffic by time that they rest on."""

import asyncio
import re
import shutil
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from commands import deadbeat as command

import deadbeat
from deadbeat.coordinator.record.model import Record
from deadbeat.coordinator.run import Run


async def burst(agent, x):
    """Twenty mixes from 2.75 s to 3.25 s, and quiet before and after."""
    await asyncio.sleep(2.75)
    for _ in range(20):
        await agent.mix(x)
        await asyncio.sleep(0.023)
    await asyncio.sleep(3)


@pytest.fixture(scope="module")
def run():
    return deadbeat.simulate(range(4), program=burst, strategy="ring", patience=60, seed=1)


def test_a_burst_across_two_seconds_breaks_a_budget_that_neither_second_breaks(run):
    table = pd.DataFrame(run.table("traffic")).query("second >= 0")
    assert (table.data + table.control).max() < 30
    assert table[table.data > 0].second.unique().tolist() == [2, 3]
    judged = run.with_budget({"messages_per_second": 30})
    (problem,) = judged.problems
    assert problem == (
        "agent 0 sent 40 messages in the second from 2.7 s, "
        "and the budget messages_per_second is 30"
    )
    assert (judged.verdict.status, judged.verdict.outcome) == (1, "Over budget")
    assert run.problems == run.with_budget({"messages_per_second": 40}).problems == []


@pytest.mark.parametrize("options", [{}, {"loss": 0.2}, {"crashes": "2@8", "joins": "4@2.9s"}])
def test_the_traffic_table_adds_up_to_the_ledgers(options):
    run = deadbeat.simulate(range(5), program=burst, seed=2, **options)
    table = pd.DataFrame(run.table("traffic")).groupby("name").sum()
    data = pd.DataFrame(run.ledger()).groupby("sender_name")[["sent", "sent_bytes"]].sum()
    control = pd.DataFrame(run.table("control")).query("kind != 'telemetry'").groupby("name")
    assert table[["data", "data_bytes"]].values.tolist() == data.values.tolist()
    assert table.control_bytes.tolist() == control.sent_bytes.sum().tolist()
    assert run.messages.max_per_agent_total == table.data.max() > run.messages.max_per_agent


def test_forming_comes_before_second_0_and_a_newcomer_at_its_own_time():
    async def program(agent, x):
        await asyncio.sleep(0 if agent.calls else 0.5)
        while agent.calls < 12:
            await agent.mix(x)
            await asyncio.sleep(1)

    run = deadbeat.simulate(range(9), program=program, joins="8@6s", seed=1)
    table = pd.DataFrame(run.table("traffic"))
    forming = table[table.second < 0]
    assert set(forming.name) == set("01234567") and not forming.data.any()
    assert 4 <= table[table.name == "8"].second.min() <= 6
    assert table[table.data > 0].groupby("name").second.max().nunique() == 1


def test_each_total_is_met_exactly_and_broken_by_one_less(run):
    table = pd.DataFrame(run.table("traffic")).groupby("name").sum()
    totals = {
        "messages": table.data,
        "bytes": table.data_bytes,
        "all_messages": table.data + table.control,
        "all_bytes": table.data_bytes + table.control_bytes,
    }
    budget = {name: each.max() for name, each in totals.items()}
    budget |= {f"swarm_{name}": each.sum() for name, each in totals.items()}
    assert run.with_budget(budget).problems == []
    problems = run.with_budget({name: most - 1 for name, most in budget.items()}).problems
    assert len(problems) == 8
    assert problems[0].startswith(
        "agent 0 sent 40 data messages, and the budget messages is 39: it ran out at 3."
    )
    assert problems[4].startswith("the swarm sent 160 data messages")


def test_a_record_that_lacks_some_times_confirms_no_budget_for_a_second(run):
    events = [e for e in run.record.events if not (e.table == "traffic" and e.number == 1)]
    (problem,) = Run(Record(run.record.header, events)).with_budget("bytes_per_second=1e9").problems
    assert "cannot be checked" in problem


async def talk(agent, x):
    """Agent 2 sends 10 messages to agent 1, and after two seconds 100 more."""
    for count in 10, 100:
        for number in range(count):
            if agent.row == 2:
                await agent.send("1", number)
            elif agent.row == 1:
                await agent.receive("2")
        await asyncio.sleep(2)


def reported_until(run, name, seconds):
    """The run, as recorded if the reports of one agent had stopped at that time."""
    whole = run.record
    (node,) = (node for node in whole.members if name in whole.names_of(node))

    def is_kept(event):
        if event.node != node or event.table in ("nodes", "seats"):
            return True
        return event.table == "traffic" and (event.forming or event.tenths.max() < 10 * seconds)

    record = Record(whole.header, filter(is_kept, whole.events))
    record.counts = {other: lines for other, lines in whole.counts.items() if other != node}
    return Run(record)


def test_what_readers_received_breaks_the_budget_of_an_agent_whose_reports_stop(run):
    talked = deadbeat.simulate(range(4), program=talk, strategy="complete", seed=1)
    for whole, sent in (talked, 110), (run, 40):
        judged = reported_until(whole, "2", 1.5).with_budget({"swarm_messages": 0, "messages": 0})
        assert judged.to_dict()["budget"]["swarm_messages"]["used"] == whole.messages.data
        assert judged.to_dict()["budget"]["messages"]["used"] == sent
    assert reported_until(talked, "2", 1.5).with_budget({"messages": 50}).problems == [
        "agent 2 sent at least 110 data messages, and the budget messages is 50"
    ]


def test_no_budget_is_confirmed_for_an_agent_whose_reports_stop():
    whole = deadbeat.simulate(range(4), program=talk, strategy="complete", seed=1)
    cut = reported_until(whole, "2", 1.5)
    assert cut.problems == []
    for name in "messages", "swarm_all_bytes", "messages_per_second":
        assert whole.with_budget({name: 10**6}).problems == []
        (problem,) = (judged := cut.with_budget({name: 10**6})).problems
        assert re.match(r"the budget was checked up to [01]\.\d s for agent 2, whose", problem)
        assert judged.verdict.status == 1
    node = next(iter(whole.record.members))
    record = Record(whole.record.header, [e for e in whole.record.events if e.node != node])
    problems = Run(record).with_budget({"messages": 10**6}).problems
    assert "the budget was not checked for 1 agent with no report" in problems


def test_a_staged_crash_reports_as_it_dies_so_its_budget_is_confirmed_with_a_note():
    options = {"strategy": "complete", "crashes": "2@5s", "budget": {"messages": 110}}
    run = deadbeat.simulate(range(4), program=talk, seed=1, **options)
    assert run.problems == [] and run.to_dict()["budget"]["messages"]["used"] == 110
    assert any("for agent 2, whose reports end with a staged" in n for n in run.verdict.notes)


@pytest.mark.parametrize(
    ("budget", "words"),
    [
        ({"message": 1}, "no budget called 'message'"),
        ({"messages": -1}, "whole number"),
        ({"messages": True}, "whole number"),
        (["bytes=nan"], "whole number"),
        (["bytes"], "whole number"),
        (["bytes=1", "bytes=2"], "twice"),
        (7, "must be a dict"),
        ({"all_bytes": 1}, "engine='virtual'"),
    ],
)
def test_a_bad_budget_is_refused(budget, words):
    with pytest.raises(deadbeat.InputError, match=words):
        deadbeat.simulate(range(4)).with_budget(budget)


def test_verify_asks_new_questions_of_an_old_record():
    shutil.copy(Path(__file__).parents[1] / "record" / "format-1.db", "old.db")
    assert (
        "swarm_messages: 28 of 28"
        in command("verify", "old.db", "--budget", "swarm_messages=28").stdout
    )
    broken = command("verify", "old.db", "--budget", "messages=7", status=1)
    assert "Consensus reached, but over budget" in broken.stdout and "sent 8 data" in broken.stdout
    lacking = command("verify", "old.db", "--budget", "messages_per_second=7", status=2)
    assert "needs the times of messages" in " ".join(lacking.stderr.split())


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_array_engine_says_when_a_budget_ran_out(vectorized):
    async def program(agent, x):
        for _ in range(5):
            await asyncio.sleep(0.75)
            x = await agent.mix(x)

    options = {"program": program, "graph": nx.star_graph([2, 0, 1, 3]), "vectorized": vectorized}
    budget = {"messages": 9, "swarm_messages": 6}
    for engine in "virtual", "array":
        run = deadbeat.simulate(range(4), budget=budget, engine=engine, **options)
        assert run.problems == [
            "agent 2 sent 15 data messages, and the budget messages is 9: it ran out at 3.0 s",
            "the swarm sent 30 data messages, and the budget swarm_messages is 6: "
            "it ran out at 1.5 s",
        ]
    with pytest.raises(deadbeat.InputError, match="counts control messages"):
        run.with_budget({"bytes_per_second": 9})


def test_with_no_clock_the_call_is_named_in_which_a_budget_ran_out():
    run = deadbeat.simulate(range(9), budget={"messages": 3})
    assert run.problems[0].endswith("it ran out in call 1")
    with pytest.raises(deadbeat.InputError, match="has no clock"):
        run.table("traffic")
