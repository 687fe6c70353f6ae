"""Exports, read back as users would read them."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import deadbeat as command
from swarms import Swarm
from viewing import MARKUP, Puppets, recovery, start

import deadbeat
from deadbeat.coordinator.view.model.view_model import make_view_model

TABLES = ("positions", "results", "rounds", "reach", "ledger", "control")


def test_the_default_is_a_csv_file_for_each_table():
    run = deadbeat.simulate(start(10, 2), engine="virtual", out="run.db")
    files = command("export", "run.db").stdout.split()
    assert files == [f"run-csv/{name}.csv" for name in (*TABLES, "traffic")]
    positions, results, rounds, reach, ledger, control, _ = map(pd.read_csv, files)

    assert list(positions) == ["call", "roster", "round", "agent", "name", "x0", "x1"]
    wide = positions.pivot(index="round", columns="agent", values="x1")
    np.testing.assert_allclose(wide, run.trajectories[..., 1], rtol=1e-13)
    np.testing.assert_allclose(results[["x0", "x1"]], [run.mean] * 10, rtol=1e-12)
    np.testing.assert_allclose(rounds.max_error, run.errors, rtol=1e-12)
    assert reach.groupby("round").heard_of.min().tolist() == [1, 3, 9, 10]
    assert reach.heard_of.tolist() == run.reach.heard.ravel().tolist()

    first = ledger[ledger["round"] == 1]
    due = {((3 * i + a) % 10, i) for i in range(10) for a in range(3)}
    assert set(zip(first.sender, first.receiver, strict=True)) == {(j, i) for j, i in due if i != j}
    assert ledger.sent.sum() == ledger.received.sum() == rounds.sent.sum() == run.messages.data
    assert ledger.sent_bytes.sum() == ledger.received_bytes.sum() == run.messages.data_bytes
    by_kind = {kind: count for kind, count in run.messages.control_by_kind.items() if count}
    assert control.groupby("kind").sent.sum().loc[lambda n: n > 0].to_dict() == by_kind

    assert command("export", "run.db").stdout.startswith("run-csv-2/")


@pytest.mark.parametrize("table", TABLES)
def test_every_format_holds_the_same_table(table):
    run = recovery()
    expected = pd.DataFrame(run.table(table))
    assert len(expected)
    read = {
        "csv": pd.read_csv,
        "json": pd.read_json,
        "npz": lambda p: pd.DataFrame(np.load(p)[table]),
    }
    for ending, reader in read.items():
        (path,) = run.export(f"out.{ending}", table=table)
        found = reader(path)
        assert list(found) == list(expected)
        for column in expected.select_dtypes(["number", "bool"]):
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-12)


def test_npz_has_the_arrays_exactly_however_wide():
    run = deadbeat.simulate(start(4, 2000))
    with np.load(run.export("run.npz")[0]) as arrays:
        assert set(arrays) == {*TABLES, "trajectories", "mean"}
        assert np.array_equal(arrays["trajectories"], run.trajectories)
        assert np.array_equal(arrays["positions"]["position"], run.trajectories.reshape(-1, 2000))


def test_the_ledger_shows_messages_that_a_crash_left_unread():
    ledger = pd.DataFrame(recovery().ledger())
    to_the_dead = ledger.query("roster == 1 and receiver == 4")
    assert set(to_the_dead.sender) == {3, 5}
    assert (to_the_dead.sent == 1).all() and (to_the_dead.received == 0).all()
    assert set(ledger.query("roster == 2").sender_name) == set("01235678")


def test_the_array_engine_has_the_same_ledger():
    ledgers = (deadbeat.simulate(start(11), engine=e).ledger() for e in ("array", "virtual"))
    pd.testing.assert_frame_equal(*map(pd.DataFrame, ledgers))


def test_a_summary_gives_its_first_and_last_round():
    run = deadbeat.simulate(start(27), summary=True)
    table = pd.DataFrame(run.table("positions")).groupby("round").x0
    assert table.size().to_dict() == {0: 27, 3: 27}
    assert table.get_group(0).tolist() == start(27).ravel().tolist()


def test_names_are_no_formulas_in_a_spreadsheet():
    names = ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "a;=1", "\t=1\n=2", "Zoë", MARKUP]
    run = deadbeat.simulate(start(9, 2), engine="virtual")
    run.record.header = run.record.header.model_copy(
        update={"labels": tuple(names), "columns": ("=A1", "round")}
    )
    for path in run.export("tables"):
        for delimiter in ",;":
            with path.open(encoding="utf-8-sig", newline="") as file:
                cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
            assert not [c for c in cells if re.match(r"\s*([=+@]|-A1$)", c)]
    positions = pd.read_csv("tables/positions.csv")
    assert positions["round"].tolist() == [0] * 9 + [1] * 9 + [2] * 9
    assert positions.name[[0, 7, 8]].tolist() == ["'=1+1", "Zoë", MARKUP]
    rows = json.loads(run.export("exact.json")[0].read_text())
    assert [row["name"] for row in rows[:9]] == names


def test_many_calls_of_different_shapes():
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--out", "run.db")
        agents = swarm.adopt(Puppets(swarm.name, 2, coordinator.address))
        for name in "ab":
            agents.do("join", name)
        for k in range(1, 11):
            agents.do("average", [[0, k], [2 * k, k]], None)
        agents.do("average", [1, 3], 2.0)
        agents.do("leave")
        assert coordinator.finish() == 0
    run = deadbeat.load("run.db")
    results = pd.DataFrame(run.table("results")).groupby("call").first()
    assert results.x0[:10].tolist() == list(range(1, 11))
    assert results.weighted_x0[11] / results.weight[11] == 2
    assert set(run.ledger(call=3)["call"]) == {3}
    assert [attempt.call for attempt in make_view_model(run.verdict).attempts] == list(range(4, 12))
    assert make_view_model(run.verdict, call=2).attempts[0].target.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("out.xls", {}, "cannot tell the format"),
        ("out.csv", {"format": "json"}, "`format` is json, .*: leave it out"),
        ("out.csv", {"table": "links"}, "no table called 'links'"),
        ("out", {"call": 2}, "the record has only call 1"),
        ("absent/out.csv", {}, "there is no folder absent"),
        ("kept", {}, "ledger.csv exists"),
    ],
)
def test_a_mistake_writes_nothing(path, options, message):
    Path("kept").mkdir()
    Path("kept/ledger.csv").write_text("mine")
    with pytest.raises(deadbeat.InputError, match=message):
        deadbeat.simulate(start(3)).export(path, **options)
    assert sorted(map(str, Path().rglob("*"))) == ["kept", "kept/ledger.csv"]
    assert Path("kept/ledger.csv").read_text() == "mine"
