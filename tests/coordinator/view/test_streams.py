"""The page and the exports show streams by name."""

import numpy as np
import pandas as pd
import pytest

import deadbeat
from deadbeat.coordinator.view.model.view_model import make_view_model

FORMULA = "=y<b>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    async def program(agent, x):
        for turn in range(12):
            # This value swings as two variables in turn would.
            await agent.mix(x + 100 * (turn % 2), stream="x")
            await agent.mix(x, stream=FORMULA)
        await agent.average(x)

    path = tmp_path_factory.mktemp("streams") / "run.db"
    deadbeat.simulate(np.arange(4.0), program=program, strategy="exponential", seed=1, out=path)
    return deadbeat.load(path)


def test_each_stream_is_one_track_under_its_name(run):
    tracks = make_view_model(run.verdict).tracks
    assert [track.title for track in tracks] == [
        "mix of x, calls 1, 3, 5 …",
        f"mix of {FORMULA}, calls 2, 4, 6 …",
    ]
    assert run.problems == [] and [len(track.rounds) for track in tracks] == [12, 12]


@pytest.mark.parametrize("table", ["positions", "results", "rounds", "ledger", "calls", "weights"])
def test_tables_name_the_stream_of_each_row(run, table):
    rows = pd.DataFrame(run.table(table))
    named = rows[rows.call < 25]
    assert named.stream.tolist() == np.where(named.call % 2, "x", FORMULA).tolist()
    assert (rows[rows.call == 25].stream == "").all()


def test_a_spreadsheet_takes_no_name_for_a_formula(run):
    (path,) = run.export("calls.csv", table="calls")
    assert pd.read_csv(path).stream[:2].tolist() == ["x", f"'{FORMULA}"]
