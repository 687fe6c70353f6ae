"""Records on a Windows share, and records that another program has open."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path

import pytest
from swarms import swarm_name

import deadbeat
from deadbeat.coordinator.record.model import Header
from deadbeat.coordinator.record.sqlite import Store

pytestmark = [pytest.mark.portable, pytest.mark.windows]


@pytest.fixture
def share(tmp_path):
    """A folder, by a name of the form \\\\server\\share."""
    if wine := os.environ.get("WINECONFIGDIR"):  # Wine keeps a folder for each server
        server = Path(wine.removeprefix("\\??\\"), "dosdevices", "unc", swarm_name())
        (server / "runs").mkdir(parents=True)
        yield Path(f"//{server.name}/runs/")
        shutil.rmtree(server)
    else:
        yield Path(f"//127.0.0.1/{tmp_path.drive[0]}$/", *tmp_path.parts[1:])


def test_a_record_on_a_share_opens(share):
    deadbeat.simulate([1, 2, 6], out=share / "run.db")
    assert deadbeat.load(share / "run.db").mean.tolist() == [3]


@contextlib.contextmanager
def open_elsewhere(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("SELECT * FROM header").fetchall()
        yield


def test_force_on_an_open_record_is_refused_before_the_run():
    deadbeat.simulate([1, 3], out="run.db")
    with open_elsewhere("run.db"), pytest.raises(deadbeat.InputError, match="open in another"):
        deadbeat.simulate([5, 7], out="run.db", force=True)
    assert deadbeat.load("run.db").mean.tolist() == [2]
    assert deadbeat.simulate([5, 7], out="run.db", force=True).path == Path("run.db")
    assert deadbeat.load("run.db").mean.tolist() == [6]


def test_a_record_that_is_opened_during_the_run_is_kept_beside_the_new_one(caplog):
    deadbeat.simulate([1, 3], out="run.db")
    store = Store("run.db", Header(seed=7), force=True)
    with open_elsewhere("run.db"):
        store.close(complete=True)
    assert store.path.match("run-new-*.db") and f"this run is in {store.path}" in caplog.text
    assert deadbeat.load(store.path).record.header.seed == 7
    assert deadbeat.load("run.db").mean.tolist() == [2]
