"""A record file survives readers, failed writes and the death of its writer."""

import contextlib
import os
import pickle
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import deadbeat
from deadbeat.coordinator.record import format
from deadbeat.coordinator.record import sqlite as storing
from deadbeat.coordinator.record.sqlite import Store


@pytest.fixture(scope="module")
def record():
    return deadbeat.simulate(range(5), engine="virtual", seed=1).record


@pytest.fixture
def eager(monkeypatch):
    """Every write commits."""
    monkeypatch.setattr(storing, "_COMMIT_EVERY", 0)


@contextlib.contextmanager
def reading(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        cursor = db.execute("SELECT * FROM sqlite_master")
        cursor.fetchone()
        yield cursor


def events_in(path):
    return len(deadbeat.load(path).record.events)


def test_a_short_read_only_puts_off_a_commit(record, eager):
    store = Store("run.db", record.header)
    with reading("run.db"):
        store.write(record.events[:5], {})
        assert events_in("run.db") == 0
    store.write([], {})
    assert events_in("run.db") == 5 and os.listdir() == ["run.db"]
    store.discard()


@pytest.mark.linux("replaces a file that is open")
def test_readers_that_never_let_go_cost_no_event(record, eager, monkeypatch, caplog):
    monkeypatch.setattr(storing, "_LONGEST_READ", 0)
    store = Store("run.db", record.header)
    store.write(record.events[:5], {})
    with reading("run.db") as cursor:
        store.write(record.events[5:9], {})
        assert events_in(store.path) == 9 and f"goes on in {store.path}" in caplog.text
        with reading(store.path):
            store.write(record.events[9:], record.counts)
            with reading(store.path):
                store.close(complete=True)
        assert len(cursor.fetchall()) > 10
    assert os.listdir() == ["run.db"] and store.path == Path("run.db")
    assert deadbeat.load("run.db").consensus and events_in("run.db") == len(record.events)


def test_a_slow_run_is_on_the_disk_as_it_goes_and_its_seed_still_gives_its_bytes(monkeypatch):
    seen = []

    async def program(agent, x):
        for _ in range(3):
            await agent.average(x)
            if agent.name == "0" and Path("slow.db").exists():
                time.sleep(0.02)
                seen.append(events_in("slow.db"))

    deadbeat.simulate(range(3), program=program, seed=1, pace=1, out="quick.db")
    monkeypatch.setattr(storing, "_COMMIT_EVERY", 0.01)
    monkeypatch.setattr(deadbeat.engines.virtual, "WRITE_EVERY", 0.01)
    deadbeat.simulate(range(3), program=program, seed=1, pace=1, out="slow.db")
    assert 0 < seen[1] < seen[2]
    assert Path("slow.db").read_bytes() == Path("quick.db").read_bytes()


def test_commits_are_synced_and_use_no_write_ahead_log(record):
    store = Store("run.db", record.header)
    settings = [
        store._db.execute(f"PRAGMA {name}").fetchone() for name in ("synchronous", "journal_mode")
    ]
    store.discard()
    assert settings == [(2,), ("delete",)]


def test_a_killed_writer_under_force_leaves_both_records(record, eager):
    deadbeat.simulate([1, 3], out="run.db")
    store = Store("run.db", record.header, force=True)
    store.write(record.events[:9], {})
    shutil.copytree(".", "killed")
    store.discard()
    assert deadbeat.load("killed/run.db").mean.tolist() == [2]
    assert events_in("killed" / store.path) == 9


def test_the_journal_of_an_old_record_is_not_applied_to_the_new_one():
    deadbeat.simulate([1, 3], out="old.db")
    with contextlib.closing(sqlite3.connect("old.db")) as db:
        db.executescript("PRAGMA synchronous = OFF; PRAGMA cache_size = 1")
        db.execute("UPDATE inputs SET data = zeroblob(1000000)")
        shutil.copy("old.db-journal", "run.db-journal")
    shutil.copy("old.db", "run.db")
    deadbeat.simulate([5, 7], out="run.db", force=True)
    assert deadbeat.load("run.db").mean.tolist() == [6]


SAVE_UNDER_A_LIMIT = """
import resource, sys, numpy, psutil, deadbeat
run = deadbeat.simulate(numpy.ones((2, 2_000_000)))
limit = {"FSIZE": 200_000, "AS": psutil.Process().memory_info().vms + (8 << 20)}[sys.argv[1]]
resource.setrlimit(getattr(resource, "RLIMIT_" + sys.argv[1]), (limit, limit))
try:
    run.save("run.db", force=True)
except deadbeat.DeadbeatError as error:
    print(error)
"""


@pytest.mark.linux("sets resource limits")
@pytest.mark.parametrize(("limit", "cause"), [("FSIZE", "disk"), ("AS", "out of memory")])
def test_a_write_that_fails_says_why_and_spares_the_old_record(limit, cause):
    deadbeat.simulate([1, 3], out="run.db")
    command = [sys.executable, "-c", SAVE_UNDER_A_LIMIT, limit]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "cannot write the record" in done.stdout and cause in done.stdout, done
    assert os.listdir() == ["run.db"] and deadbeat.load("run.db").mean.tolist() == [2]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_arrays_beyond_sqlites_limit_for_a_row_are_stored(monkeypatch, dtype):
    """With both sizes scaled down. The slow test below has the real ones."""
    connect = storing._connect

    def limited(file):
        db = connect(file)
        db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 4000)
        return db

    monkeypatch.setattr(storing, "_connect", limited)
    monkeypatch.setattr(format, "_LONGEST_ARRAY", 300)
    monkeypatch.setattr(format, "_VALUES_PER_PIECE", 300)
    start = np.random.default_rng(0).normal(size=(1001, 2)).astype(dtype)
    run = deadbeat.simulate(start, out="run.db")
    again = deadbeat.load("run.db")
    assert again.consensus and np.array_equal(again.trajectories, run.trajectories)
    with contextlib.closing(sqlite3.connect("run.db")) as db, db:
        db.execute("DELETE FROM pieces WHERE rowid = 6")
    with pytest.raises(deadbeat.InputError, match="damaged"):
        deadbeat.load("run.db")


@pytest.mark.slow
def test_an_array_of_more_than_a_gigabyte_is_stored(record):
    *before, given = record.events[: [e.table for e in record.events].index("inputs") + 1]
    data = np.arange(126_000_000.0)
    store = Store("run.db", record.header)
    store.write([*before, given.model_copy(update={"shape": data.shape, "data": data})], {})
    store.close(complete=True)
    (call,) = deadbeat.load("run.db").record.calls
    assert np.array_equal(call.inputs[given.node].data, data)


class FussyError(Exception):
    def __init__(self, what, why):
        super().__init__(f"{what}: {why}")


async def troubled(agent, x):
    x = await agent.average(await agent.mix(x))
    if agent.name == "0":
        raise KeyError("mine")
    if agent.name == "1":
        raise FussyError("no data", "the disk is gone")
    return x


@pytest.mark.parametrize("options", [{}, {"engine": "virtual"}, {"program": troubled}])
def test_a_run_can_be_pickled(options):
    run = deadbeat.simulate(range(4), out="run.db", **options)
    verdict = run.to_dict()
    again = pickle.loads(pickle.dumps(run))
    assert again.to_dict() == verdict and np.array_equal(again.trajectories, run.trajectories)
    if "program" in options:
        assert type(again.failures["0"]) is KeyError and "no data" in str(again.failures["1"])
        assert isinstance(again.returns["2"], np.ndarray)


def test_a_run_that_was_cut_short_replaces_no_record(record, caplog):
    deadbeat.simulate(range(7), out="run.db")
    store = Store("run.db", record.header, force=True)
    store.write(record.events[:9], {})
    store.close(complete=False)
    assert deadbeat.load("run.db").agents == 7 and events_in(store.path) == 9
    assert f"the run is in {store.path}" in caplog.text
    deadbeat.load(store.path).save("run.db", force=True)
    assert events_in("run.db") == 9
