"""What programs log, as the page and the figures draw it."""

import numpy as np
import pytest
from viewing import vehicles

import deadbeat
from deadbeat.coordinator.view.model.view_model import make_view_model


def test_the_plane_shows_logged_positions_through_changes_of_roster():
    run = vehicles()
    story, positions = make_view_model(run.verdict).story, run.logged("position")
    assert [(plot.title, plot.size) for plot in story] == [
        ("logged position", n) for n in (5, 4, 5)
    ]
    assert np.array_equal(story[0].positions[:, :, 0].T, positions[0, :5])
    # The newcomer made fewer entries, and its last is still drawn at the last call.
    ends = [path[np.isfinite(path[:, 0])][-1] for path in positions.swapaxes(0, 1)]
    assert np.array_equal(story[-1].positions[:, :, -1].T, np.delete(ends, 2, 0))
    assert story[-1].rounds[-1] == 60 and story[0].statuses[2] == "lost"
    plane, loss = (run.figure().axes[place] for place in (1, 4))
    assert plane.get_aspect() == 1 and loss.get_title("left") == "loss: mean and range"
    assert 10 ** loss.lines[0].get_ydata()[0] == pytest.approx(run.logged("loss")[0, :5].mean())


def test_several_entries_between_calls_are_drawn_by_entry():
    async def program(agent, x):
        for k in range(6):
            agent.log(loss=x[0] + k)
            if k == 2:
                await agent.average(x)

    model = make_view_model(deadbeat.simulate([0, 2, 7], program=program).verdict)
    (curve,) = model.curves
    assert curve.time_axis.title == "Entry" and curve.times.tolist() == list(range(6))
    np.testing.assert_allclose(curve.heights, np.add.outer([0, 3, 7], range(6)))


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, 1e308, [], [[1, 2], [3, 4]]])
def test_odd_values_are_drawn_even_with_no_call(value):
    async def program(agent, x):
        agent.log(**{"$\\bad$": value, "position": x})

    run = deadbeat.simulate([0, 2], program=program)
    assert run.report("run.png").exists() and "logged position" in run.page().html
