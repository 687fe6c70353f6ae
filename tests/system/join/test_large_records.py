"""The record of calls that go by scatter and gather."""

import asyncio
import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
from callers import BRISK
from swarms import Swarm

import deadbeat

COUNTS = {"a": 1, "b": 2, "c": 1, "d": 1}


def model(name):
    random, count = np.random.default_rng(ord(name)), COUNTS[name]
    return {"w": random.normal(size=(count, 70_001)).astype("f4"), "n": np.full(count, ord(name))}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The file, and every result of its two calls."""
    path = tmp_path_factory.mktemp("scatter") / "run.db"

    async def host(swarm, name, peer):
        options = {"agents": 5, "name": name, "count": COUNTS[name], "peers": peer, **BRISK}
        async with deadbeat.join(swarm, **options) as agent:
            return [await agent.reduce(model(name), weight=w) for w in (ord(name) - 90, None)]

    async def hosts(swarm, peer):
        return await asyncio.gather(*(host(swarm, name, peer) for name in COUNTS))

    with Swarm() as swarm:
        coordinator = swarm.coordinator("--out", path)
        results = asyncio.run(hosts(swarm.name, coordinator.address))
        assert coordinator.finish() == 0, coordinator
    return path, [result for both in results for result in both]


def test_the_verdict_and_the_ledger_agree_with_the_callers(recorded):
    path, results = recorded
    run = deadbeat.load(path)
    assert run.consensus and run.rounds == results[0].rounds == 4
    assert run.messages.data == run.messages.data_received == sum(r.messages_sent for r in results)
    assert run.messages.data_bytes == sum(result.bytes_sent for result in results)
    np.testing.assert_array_equal(run.final[0, :-1], results[-1].value["w"][0])
    np.testing.assert_array_equal(run.trajectories[3, 0, :-1], model("a")["w"][0])
    np.testing.assert_array_equal(run.trajectories[4], run.final)
    assert run.mean[-1] == pytest.approx(98.4, abs=1e-13)
    assert "<html" in run.page().html


def nudged(data):
    return np.nextafter(np.frombuffer(data), 9).tobytes()


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("UPDATE results SET data = nudged(data) WHERE rowid = 1", "same bits"),
        ("UPDATE results SET data = zeroblob(length(data)) WHERE call = 2", "largest error"),
        ("DELETE FROM messages WHERE rowid = 1", "no message of"),
        ("UPDATE scatters SET size = 2 * size", "a message of"),
    ],
)
def test_a_record_that_was_changed_is_not_confirmed(recorded, change, problem):
    with contextlib.closing(sqlite3.connect(shutil.copy(recorded[0], "changed.db"))) as db, db:
        db.create_function("nudged", 1, nudged)
        db.execute(change)
    assert problem in " ".join(deadbeat.load("changed.db").problems)
