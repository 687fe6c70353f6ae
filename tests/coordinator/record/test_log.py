"""Logs, rows of results and steps without values, written as the array engine writes them."""

import numpy as np
import pandas as pd
import pytest

import deadbeat
from deadbeat.agents.rounds.call import Call
from deadbeat.agents.telemetry import sender
from deadbeat.agents.telemetry.batches import Batches, StepWiring, program_ending
from deadbeat.coordinator.record.model import Header, Record
from deadbeat.coordinator.run import Run
from deadbeat.network.protocol.events import NodeExit, NodeJoined, RosterInstalled

START = np.array([[0.0, 1], [4, 2], [8, 4], [16, 8]])
ROSTER = "0" * 16


def written(entry, steps=4, kept=range(99), lose=lambda event: False, returns=None):
    """Four agents mix on a ring, and log `entry(t, x)` after each step."""
    setup = deadbeat.simulate(START, strategy="ring").record.setup
    strategy, everyone, x = setup.strategy.build(4), np.arange(4), START
    weights, links = strategy.step_weights(everyone, 0), strategy.links(0)
    wiring, batches = StepWiring(ROSTER, 0, everyone, weights, links, links), Batches("a")
    events = [
        NodeJoined(node="a", address="", agents=4, names=None, setup=setup),
        RosterInstalled(node="a", roster=ROSTER, origin=ROSTER, epoch=1, size=4, indices=everyone),
    ]
    for t in range(steps):
        before, x = x, weights.dense() @ x
        call = Call(before, (2,), "mix")
        call.number = t + 1
        batches.step(wiring, call, t, t, x, keep=t in kept)
        batches.log(t + 1, t / 2, entry(t, x))
        events += [event for event in batches.drain_events() if not lose(event)]
    events.append(program_ending("a", x if returns is None else returns, None, by_row=True))
    events.append(NodeExit(node="a", status=0, error="", failure=None, dropped=0))
    Run(Record(Header(engine="array", program="p", complete=True), events)).save("a.db", force=True)
    return deadbeat.load("a.db")


def test_each_agents_entry_is_a_row_with_what_it_had_sent():
    run = written(lambda t, x: {"x": x, **({"loss": x.sum(1)} if t % 2 else {})})
    table = pd.DataFrame(run.table("log"))
    assert list(table) == ["name", "call", "time", "messages", "bytes", "x_0", "x_1", "loss"]
    assert run.problems == run.verdict.notes == []
    assert table.name.tolist() == list("0123") * 4
    last = table[table.call == 4]
    sent = pd.DataFrame(run.ledger()).groupby("sender")[["sent", "sent_bytes"]].sum()
    assert last[["messages", "bytes"]].values.tolist() == sent.values.tolist() == [[8, 448]] * 4
    assert last.time.tolist() == [1.5] * 4 and table.loss.isna().sum() == 8
    assert np.array_equal(last[["x_0", "x_1"]], run.final)
    assert np.array_equal(run.logged("loss"), run.logged("x")[1::2].sum(axis=2))
    assert run.table("log", call=2)["messages"].tolist() == [4] * 4


def test_no_logged_name_hides_another_column():
    run = written(lambda t, x: {"time": x[:, 0], "x_0": x[:, 1], "x": x, "=a": x[:, 0]}, 1)
    (path,) = run.export("log.csv", table="log")
    assert list(pd.read_csv(path))[5:] == ["logged_time", "x_0", "logged_x_0", "logged_x_1", "'=a"]


def test_a_wide_log_is_exported_with_a_field_for_each_name():
    run = written(lambda t, x: {"w": np.tile(x, 500), "loss": x[:, 0]}, 2)
    log = np.load(run.export("all.npz")[0])["log"]
    assert np.array_equal(log["w"], run.logged("w").reshape(8, 1000))
    assert log["time"].tolist() == [0] * 4 + [0.5] * 4 and log["loss"].shape == (8,)


def test_what_fits_no_array_is_refused_by_name():
    run = written(lambda t, x: {"x": x[:, : 1 + t]}, 2)
    with pytest.raises(deadbeat.InputError, match=r"shape \(1,\) and with shape \(2,\)"):
        run.logged("x")
    with pytest.raises(deadbeat.InputError, match="nothing was logged as 'y': the log has x"):
        run.logged("y")
    assert np.isnan(run.table("log")["x_1"]).tolist() == [True] * 4 + [False] * 4


def test_an_entry_that_the_record_lacks_leaves_a_gap_and_a_note():
    run = written(lambda t, x: {"x": x}, lose=lambda e: e.table == "logs" and e.calls[0] == 2)
    assert np.isnan(run.logged("x")).all(axis=(1, 2)).tolist() == [False, True, False, False]
    assert run.verdict.notes == ["logged values that the record lacks: at least 1"]


def test_steps_without_values_are_counted_and_noted():
    whole, thin = (written(lambda t, x: {}, kept=kept) for kept in (range(4), (0, 3)))
    assert thin.problems == [] and thin.messages.to_dict() == whole.messages.to_dict()
    assert "without their values: 2" in thin.verdict.notes[0]
    assert np.array_equal(thin.final, whole.final)
    assert np.isnan(thin.table("calls")["spread_after"]).tolist() == [False, True, True, False]
    assert len(thin.export("tables")) == 8 and thin.figure()


@pytest.mark.parametrize("rows", [START, np.array([2**62 + 1, 1, 2, 3])])
def test_each_agent_returns_its_own_row(rows):
    assert written(lambda t, x: {}, returns=rows).returns == dict(
        zip("0123", rows.tolist(), strict=True)
    )


def test_a_log_that_outruns_the_link_to_the_coordinator_loses_nothing(monkeypatch):
    for name in "_KEPT_RECORDED", "_KEPT_AT_MOST":
        monkeypatch.setattr(sender, name, 1 << 20)

    async def program(agent, x):
        for turn in range(600):
            agent.log(x=np.full(2000, turn))
        await agent.mix(x)

    run = deadbeat.simulate([0, 1], program=program, seed=1)
    assert run.logged("x")[:, :, 0].T.tolist() == [list(range(600))] * 2
    assert run.problems == run.verdict.notes == []
