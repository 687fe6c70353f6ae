"""Reports as files, a run in a notebook, and records that are not what they should be."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from commands import ROOT
from commands import deadbeat as command
from PIL import Image
from viewing import MARKUP, recovery, start, tracking

import deadbeat
from deadbeat.coordinator.record.model import Record
from deadbeat.coordinator.verify.verdict import Verdict
from deadbeat.coordinator.view.model import seconds
from deadbeat.coordinator.view.model.view_model import make_view_model


def scene_in(path):
    text = Path(path).read_text("utf-8")
    return json.loads(text.split('id="scene">', 1)[1].split("</script>", 1)[0])


def alter(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_figures_are_what_their_names_say():
    run = deadbeat.simulate(start(3, 2))
    assert run.report("a.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(run.report("a.svg")).getroot().tag.endswith("svg")
    assert run.report("a.pdf").read_bytes().startswith(b"%PDF")
    with Image.open(run.report("a.gif")) as animation:
        assert animation.n_frames == 7


def test_the_figure_draws_the_recorded_paths():
    run = deadbeat.simulate(start(27, 2))
    paths, plane, error, _ = run.figure().axes
    by_agent = run.trajectories.swapaxes(0, 1)
    assert np.array_equal(plane.collections[0].get_segments(), by_agent)
    assert np.array_equal(np.array(paths.collections[0].get_segments())[..., 1], by_agent[..., 0])
    np.testing.assert_allclose(10 ** error.lines[0].get_ydata()[:3], run.errors[:3])


def test_the_survivors_mean_is_drawn_only_after_the_restart():
    run = recovery()
    paths = run.figure().axes[0]
    (mean,) = (line for line in paths.lines if np.allclose(line.get_ydata(), run.mean[0]))
    assert mean.get_xdata()[0] == paths.get_xticks()[2]  # rounds 0 and 1, and then 0 again


def test_the_captions_of_close_roster_changes_do_not_overlap():
    figure = tracking(30, 7, crashes=["1@55", "4@58"]).figure()
    figure.draw_without_rendering()
    paths = figure.axes[0]
    first, second = (text.get_window_extent() for text in paths.texts if "lost" in text.get_text())
    assert first.x1 <= second.x0 and second.x1 <= paths.get_window_extent().x1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("positions", [[0.0], [1.7e308, -1.7e308], [[5e-324, 1], [0, 1]]])
def test_extreme_positions_can_be_drawn(positions):
    with Image.open(deadbeat.simulate(positions).report("a.png")) as image:
        assert image.width > 1000


def test_a_notebook_gets_a_picture_and_the_verdict_as_text():
    run = deadbeat.simulate(start(9, 2), engine="virtual", max_messages=5)
    run.record.header = run.record.header.model_copy(update={"columns": ("$\\oops$", "名")})
    run.verdict.problems.append(MARKUP)
    html = run._repr_html_()
    assert html.count("<img") == 1 and "data:image/png" in html and "&lt;img src=x" in html
    assert "`max_messages` is 5" in html
    assert len(html) < 300_000


def test_a_name_cannot_end_the_scene_or_turn_the_text_around():
    run = deadbeat.simulate(start(2))
    run.record.header = run.record.header.model_copy(update={"labels": ("</script>$a", "\u202eb")})
    assert scene_in(run.report("a.html"))["attempts"][0]["names"] == ["</script>$a", "\\u202eb"]


def test_messages_under_an_earlier_roster_count_towards_the_limit():
    run = recovery(max_messages=50, max_bytes=9000, max_traffic=900, max_degree=3)
    spent = make_view_model(run.verdict).attempts[-1].traffic
    ledger = pd.DataFrame(run.ledger())
    assert spent.sampled[:, -1].tolist() == ledger.groupby("sender_name").sent.sum().tolist()
    used = {limit.flag: limit.used for limit in spent.limits}
    assert used["--max-messages"] == run.messages.max_per_agent
    assert used["--max-bytes"] == run.messages.max_bytes_per_agent
    assert used["--max-degree"] == 3
    assert used["--max-messages"] < used["--max-traffic"] <= 900


def test_an_unknown_rule_is_wired_from_its_messages():
    deadbeat.simulate(start(8), strategy=f"{ROOT}/examples/push_sum.py:PushSum", out="run.db")
    (attempt,) = make_view_model(deadbeat.load("run.db").verdict).attempts
    assert sorted(attempt.wirings[0][3]) == [2, 6, 7]


def test_the_figure_of_a_recovery_has_both_rosters_on_one_axis():
    run = deadbeat.simulate(start(8), strategy="ring", engine="virtual", seed=1, crashes="4@5")
    paths = run.figure().axes[0]
    before, after = (c.get_segments() for c in paths.collections if hasattr(c, "get_segments"))
    assert [path[0, 1] for path in before] == start(8)[:, 0].tolist()
    assert np.array_equal(np.array(after)[..., 1], run.trajectories[..., 0].T)
    assert max(path[-1, 0] for path in before) < after[0][0, 0]
    assert "agent 4 lost: restart" in [text.get_text() for text in paths.texts]


def test_a_long_run_has_a_linear_axis_on_request():
    run = deadbeat.simulate(start(27), strategy="ring", out="run.db")
    assert [run.figure(linear=on).axes[0].get_xscale() for on in (0, 1)] == ["function", "linear"]
    command("report", "run.db", "--linear")
    assert scene_in("run.html")["linear"]


def test_a_users_graph_is_laid_out_by_its_positions_or_its_distances():
    def drawn(positions, graph):
        (plot,) = make_view_model(deadbeat.simulate(positions, graph=graph).verdict).attempts
        return plot.layout, np.array(list(plot.places.values()))

    grid = nx.grid_2d_graph(5, 5)
    points, graph = np.array(grid.nodes, float), nx.convert_node_labels_to_integers(grid)
    layout, places = drawn(points, graph)
    assert layout == "positions" and np.array_equal(places, points / 2 - 1)
    layout, places = drawn(start(25, 2), graph)
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    is_link = nx.to_numpy_array(graph) > 0
    assert layout == "graph" and apart[is_link].max() < apart[~is_link & (apart > 0)].min()
    assert len(np.unique(drawn(start(9), nx.star_graph(8))[1].round(1), axis=0)) == 9


def test_every_moment_of_a_program_has_a_scene_and_its_end_a_figure():
    run = tracking(10, 4, pace=0.1, joins="3@1s")
    record = Record(run.record.header.model_copy(update={"complete": False}))
    for event in run.record.events:
        record.add(event)
        scene = json.loads(make_view_model(Verdict(record), is_over=False).to_json())
    assert scene["headline"] == f"Running: call {run.to_dict()['calls']}"
    first = run.figure().axes[0].collections[0].get_segments()
    assert [path[0].tolist() for path in first] == [[1, 0], [1, 3], [1, 12]]
    assert run.figure(call=2).axes[0].collections[0].get_segments()[0][0, 0] == 2


def test_a_long_run_is_thinned_but_keeps_its_ends():
    run = deadbeat.simulate(start(27), strategy="ring")
    (attempt,) = make_view_model(run.verdict).attempts
    assert len(attempt.rounds) <= 120 < attempt.rounds[-1] == len(run.trajectories) - 1
    assert np.array_equal(attempt.positions.T, run.trajectories[attempt.rounds])


def test_every_moment_of_a_run_has_a_scene():
    whole = recovery().record
    record, headlines = Record(whole.header.model_copy(update={"complete": False})), []
    for event in whole.events:
        record.add(event)
        scene = json.loads(make_view_model(Verdict(record), is_over=False).to_json())
        headlines.append(scene["headline"])
        assert [e["text"][:8] for e in scene["events"] if e["kind"] == "lost"] in ([], ["Agent 4 "])
    assert headlines[0] == "Forming: 1 of 9 agents"
    assert headlines[-1] == "Running: round 2 of 2"


def test_a_record_cut_short_is_shown_as_far_as_it_goes():
    whole = deadbeat.simulate(start(9), engine="virtual").record
    count = len(whole.events)
    for kept in 0, 3, count // 2, count - 5:
        header = whole.header.model_copy(update={"complete": False})
        deadbeat.Run(Record(header, whole.events[:kept])).save(f"{kept}.db")
        run = deadbeat.load(f"{kept}.db")
        assert "record was cut short" in scene_in(run.report(f"{kept}.html"))["problems"][0]
        positions, *_ = (pd.read_csv(path) for path in run.export(f"tables{kept}"))
        moved = [event for event in whole.events[:kept] if event.table == "positions"]
        assert len(positions) == sum(event.rounds for event in moved)
    assert "cut short" in command("report", f"{kept}.db").stderr
    with pytest.raises(deadbeat.InputError, match="no rounds to draw"):
        deadbeat.load("3.db").report("3.png")
    assert "not confirmed" in deadbeat.load("3.db")._repr_html_()


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("report", lambda: Path("run.db").write_text("x,y\n1,2\n" * 99), "not a deadbeat record"),
        ("export", lambda: alter("run.db", "PRAGMA user_version = 99"), "upgrade deadbeat"),
        ("report", lambda: alter("run.db", "UPDATE positions SET data = x'00'"), "is damaged"),
    ],
)
def test_a_bad_record_gets_a_clear_message(name, spoil, message):
    deadbeat.simulate(start(3), out="run.db")
    spoil()
    assert message in command(name, "run.db", status=2).stderr
    assert [path.name for path in Path().iterdir()] == ["run.db"]


def test_no_file_is_replaced_unasked_and_a_record_never():
    deadbeat.simulate(start(3), out="disguised.db").path.replace("run.html")
    record = Path("run.html").read_bytes()
    assert json.loads(command("report", "run.html", "--json").stdout) == {"files": ["run-2.html"]}
    assert "exists" in command("report", "run.html", "--out", "run-2.html", status=2).stderr
    assert "the record itself" in command("report", "run.html", "--force", status=2).stderr
    assert Path("run.html").read_bytes() == record


def test_a_report_says_when_there_is_too_much_traffic_to_draw(monkeypatch):
    run = deadbeat.simulate(range(4), engine="virtual", seed=1)
    drawn = make_view_model(run.verdict)
    assert drawn.traffic and not drawn.notes
    monkeypatch.setattr(seconds, "_MOST_CELLS", run.verdict.traffic_times.cells - 1)
    model = make_view_model(run.verdict)
    assert not model.traffic and "Traffic by second is not drawn" in model.notes[0]
