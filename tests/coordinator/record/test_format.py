"""A record that the first release wrote, which every later one must open. Never make it again.

Five agents of degree 2 ran on the virtual engine. Agent 2 crashed before its second round, and the
other four formed a new roster and started over.
"""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import deadbeat
from deadbeat.coordinator.record.format import FORMAT

KEPT = Path(__file__).with_name("format-1.db")
START = [[1, 10], [2, 20], [4, -30], [8, 40], [17, 2]]


@pytest.fixture
def run():
    return deadbeat.load(shutil.copy(KEPT, "old.db"))


def rows(table, *titles, roster):
    ours = table["roster"] == roster
    return np.stack([table[title][ours] for title in titles], axis=1).tolist()


def test_the_verdict_is_the_one_it_had(run):
    known = {
        "consensus": True,
        "problems": [],
        "agents": 4,
        "rosters": [5, 4],
        "roster": "6c1edf9a9cd83245",
        "strategy": "debruijn",
        "degree": 2,
        "engine": "virtual",
        "seed": 1,
        "mean": [7, 18],
        "max_error": 0,
        "rounds": 2,
        "rounds_bound": 2,
        "rounds_spent": 4,
    }
    assert {key: run.to_dict()[key] for key in known} == known
    assert run.names == ["0", "1", "3", "4"]
    assert Path("old.db").read_bytes() == KEPT.read_bytes()


def test_the_trajectories_of_both_rosters_are_there(run):
    assert run.trajectories.tolist() == [
        [[1, 10], [2, 20], [8, 40], [17, 2]],
        [[1.5, 15], [12.5, 21]] * 2,
        [[7, 18]] * 4,
    ]
    before = rows(run.table("positions"), "round", "x0", "x1", roster=1)
    assert [row[1:] for row in before if row[0] == 0] == START
    halves = [np.add(START[2 * i % 5], START[(2 * i + 1) % 5]) / 2 for i in range(5)]
    assert np.array_equal([row[1:] for row in before if row[0] == 1], halves)


def test_the_ledger_shows_every_message_and_those_that_the_crash_lost(run):
    ledger, counts = run.ledger(), ("round", "sender", "receiver", "sent_bytes", "received")
    links = [(0, 2), (1, 0), (1, 2), (2, 1), (2, 3), (3, 1)]
    assert rows(ledger, *counts, roster=2) == [[t, *link, 56, 1] for t in (1, 2) for link in links]
    lost = [row[:3] for row in rows(ledger, *counts, roster=1) if not row[-1]]
    assert lost == [[2, 0, 2], [2, 4, 2], [3, 0, 2], [3, 4, 2]]
    sent = run.messages
    assert (sent.data, sent.data_received, sent.data_bytes, sent.max_per_agent) == (28, 24, 1616, 8)
    assert (sent.control, sent.control_bytes, sent.control_by_kind["repeat"]) == (109, 41716, 12)


def test_it_is_saved_in_the_newest_format_with_nothing_lost(run):
    run.save("new.db")
    with contextlib.closing(sqlite3.connect("new.db")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (FORMAT,)
    assert deadbeat.load("new.db").to_dict() == run.to_dict()


def test_force_spares_a_record_until_there_is_another_to_replace_it(run):
    options = {"engine": "live", "out": "old.db", "force": True}
    with pytest.raises(deadbeat.InputError, match="own process"):
        deadbeat.simulate(START, processes=1, crashes="2@1", **options)
    assert Path("old.db").read_bytes() == KEPT.read_bytes()
    deadbeat.simulate(START, out="old.db", force=True)
    assert deadbeat.load("old.db").agents == 5


def test_a_built_in_strategy_that_is_named_must_be_the_records(run):
    assert deadbeat.load("old.db", strategy="debruijn").consensus
    with pytest.raises(deadbeat.InputError, match="of strategy debruijn, not ring"):
        deadbeat.load("old.db", strategy="ring")
