"""A file's alike calls are held and checked together, and must read as they do one by one."""

import contextlib
import shutil
import sqlite3
import tracemalloc
from collections import Counter

import numpy as np
import pytest

import deadbeat
from deadbeat.coordinator.record import alike
from deadbeat.coordinator.record.model import Record
from deadbeat.coordinator.run import Run
from deadbeat.coordinator.view.export.tables import TABLES
from deadbeat.coordinator.view.model.view_model import make_view_model
from deadbeat.network.protocol.events import encode_event

START = np.random.default_rng(1).normal(size=(5, 2))


class Hypercube(deadbeat.Rule):
    def reads_from(self, t):
        return [self.index ^ (1 << t)]

    def update(self, t, inbox):
        assert self.position.shape == (2,)
        return (self.position + inbox[0]) / 2

    def rounds(self):
        return 2


async def varied(agent, x):
    while (turn := agent.calls) < 100:
        await agent.average(x * 1e-3**turn)
        await agent.max(np.append(x + turn, np.inf))
        await agent.mix(x + turn)
        await agent.sum((x + turn).astype(np.float32))
        await agent.average(x + turn, weight=1 + agent.index)


async def averages(agent, x):
    for turn in range(12):
        await agent.average(x * 1e-9**turn)


@pytest.mark.parametrize(
    "options", [{}, {"crashes": "2@1s", "pace": 0.01}, {"strategy": "exponential"}]
)
@pytest.mark.parametrize("source", ["file", "events"])
def test_calls_held_together_give_all_that_they_give_apart(options, source, monkeypatch):
    monkeypatch.setattr(alike, "_BYTES_PER_WINDOW", 1)  # so that the file has two windows
    run = deadbeat.simulate(START, program=varied, seed=1, out="run.db", **options)
    assert not run.record.repeats
    if source == "file":
        read = deadbeat.load("run.db")
    else:
        record = Record(run.record.header)
        record.write(run.record.events[:-150], run.record.counts)
        record._gather_repeats()
        record.write(run.record.events[-150:], {})
        record._gather_repeats()
        read = Run(record, path=run.path)
    assert len(read.record.distinct_calls) < len(read.record.calls) == len(run.record.calls)
    assert read.to_dict() == run.to_dict() and read.verdict.outcome == run.verdict.outcome
    assert Counter(map(encode_event, read.record.events)) == Counter(
        map(encode_event, run.record.events)
    )
    for name in TABLES[:5] + TABLES[6:]:
        np.testing.assert_equal(read.table(name), run.table(name))
    for call in None, 6:
        ours, theirs = (make_view_model(each.verdict, call=call) for each in (read, run))
        assert ours.to_json() == theirs.to_json()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("repeats") / "run.db"
    deadbeat.simulate(START, program=averages, seed=1, out=path)
    return path


def changed(path, table, change, call=7):
    """With the last number changed in the first row of one call."""
    with contextlib.closing(sqlite3.connect(shutil.copy(path, "edited.db"))) as db, db:
        row, data = db.execute(f"SELECT rowid, data FROM {table} WHERE call = {call}").fetchone()
        values = np.frombuffer(data).copy()
        values[-1] = change(values[-1])
        db.execute(f"UPDATE {table} SET data = ? WHERE rowid = ?", [values.tobytes(), row])
    return "edited.db"


@pytest.mark.parametrize("table", ["inputs", "positions", "results"])
@pytest.mark.parametrize("change", [lambda v: v * (1 + 1e-9), lambda v: 2 * v, lambda v: np.nan])
def test_a_wrong_value_among_far_larger_calls_is_found(whole, table, change):
    read = deadbeat.load(changed(whole, table, change))
    assert len(read.record.distinct_calls) == 1
    one_by_one = Run(Record(read.record.header, read.record.events))
    assert read.problems == one_by_one.problems and read.verdict.notes == one_by_one.verdict.notes
    assert read.problems[0].startswith("call 7: ")


@pytest.mark.parametrize("at_hand", [None, Hypercube])
def test_a_users_rule_is_checked_in_each_call(at_hand):
    deadbeat.simulate(START[:4], program=averages, strategy=Hypercube, seed=1, out="run.db")
    assert deadbeat.load("run.db", strategy=at_hand).problems == []
    read = deadbeat.load(changed("run.db", "results", lambda v: v + 1e-50), strategy=at_hand)
    assert read.record.repeats and read.problems[0].startswith("call 7: ")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("DELETE FROM messages WHERE call = 7 AND side = 'sent'", "call 7: the process of"),
        ("DELETE FROM messages WHERE side = 'sent'", "call 1: the process of"),
        ("UPDATE results SET call = 'x' WHERE call = 7", "damaged"),
        ("UPDATE inputs SET call = NULL WHERE call = 7", "damaged"),
        ("UPDATE positions SET data = x'00' WHERE call < 11", "damaged"),
        ("UPDATE positions SET data = NULL WHERE call < 11", "damaged"),
        ("UPDATE results SET data = zeroblob(8) WHERE call < 11", "damaged"),
    ],
)
def test_other_damage_is_named(whole, edit, words):
    with contextlib.closing(sqlite3.connect(shutil.copy(whole, "edited.db"))) as db, db:
        db.execute(edit)
    try:
        found = deadbeat.load("edited.db").problems[0]
    except deadbeat.InputError as error:
        found = str(error)
    assert words in found


@pytest.mark.parametrize("engine", ["virtual", "array"])
def test_a_long_run_holds_few_calls_by_themselves(engine):
    async def program(agent, x):
        for turn in range(2100):
            await agent.average(x + turn)

    run = deadbeat.simulate([0, 2], program=program, engine=engine, seed=1, out="run.db")
    assert len(run.record.distinct_calls) < 400 and run.problems == []
    assert run.table("results")["x0"].tolist() == np.arange(1, 2101).repeat(2).tolist()
    assert deadbeat.load("run.db").messages.to_dict() == run.messages.to_dict()


def test_the_verdict_needs_no_more_memory_for_more_calls(whole):
    def peak(doublings):
        with contextlib.closing(sqlite3.connect(shutil.copy(whole, "long.db"))) as db, db:
            for table in "inputs", "positions", "messages", "results":
                for doubling in range(doublings):
                    db.execute(f"CREATE TABLE copy AS SELECT * FROM {table}")
                    db.execute(f"UPDATE copy SET call = call + {12 << doubling}")
                    db.executescript(f"INSERT INTO {table} SELECT * FROM copy; DROP TABLE copy")
        tracemalloc.start()
        try:
            verdict = deadbeat.load("long.db").to_dict()
            assert verdict["consensus"] and verdict["calls"] == 12 << doublings
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(0)
    assert peak(9) - peak(7) < 20 * 12 * (2**9 - 2**7), "bytes for each further call"
