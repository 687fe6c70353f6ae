"""Reports as files, a run in a notebook, and records that are not what they should be."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from commands import ROOT
from commands import deadbeat as command
from PIL import Image
from viewing import MARKUP, recovery, start

import deadbeat
from deadbeat.coordinator.record import Record
from deadbeat.coordinator.verdict import Verdict
from deadbeat.coordinator.view.scene import make_scene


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
    assert "met max_messages=5" in html
    assert len(html) < 300_000


def test_a_name_cannot_end_the_scene_or_turn_the_text_around():
    run = deadbeat.simulate(start(2))
    run.record.header = run.record.header.model_copy(update={"labels": ("</script>$a", "\u202eb")})
    assert scene_in(run.report("a.html"))["takes"][0]["names"] == ["</script>$a", "\\u202eb"]


def test_messages_under_an_earlier_roster_count_towards_the_limit():
    run = recovery(max_messages=50, max_bytes=9000, max_traffic=900, max_degree=3)
    spent = make_scene(run.verdict).takes[-1].spending
    ledger = pd.DataFrame(run.ledger())
    assert spent.sampled[:, -1].tolist() == ledger.groupby("sender_name").sent.sum().tolist()
    used = {limit.flag: limit.used for limit in spent.limits}
    assert used["--max-messages"] == run.messages.max_per_agent
    assert used["--max-bytes"] == run.messages.max_bytes_per_agent
    assert used["--max-degree"] == 3
    assert used["--max-messages"] < used["--max-traffic"] <= 900


def test_an_unknown_rule_is_wired_from_its_messages():
    deadbeat.simulate(start(8), strategy=f"{ROOT}/examples/push_sum.py:PushSum", out="run.db")
    (take,) = make_scene(deadbeat.load("run.db").verdict).takes
    assert sorted(take.wirings[0][3]) == [2, 6, 7]


def test_a_long_run_is_thinned_but_keeps_its_ends():
    run = deadbeat.simulate(start(27), strategy="ring")
    (take,) = make_scene(run.verdict).takes
    assert len(take.rounds) <= 120 < take.rounds[-1] == len(run.trajectories) - 1
    assert np.array_equal(take.positions.T, run.trajectories[take.rounds])


def test_every_moment_of_a_run_has_a_scene():
    whole = recovery().record
    record, headlines = Record(whole.header.model_copy(update={"complete": False})), []
    for fact in whole.facts:
        record.add(fact)
        scene = json.loads(make_scene(Verdict(record), is_over=False).to_json())
        headlines.append(scene["headline"])
        assert [e["text"][:8] for e in scene["events"] if e["kind"] == "lost"] in ([], ["Agent 4 "])
    assert headlines[0] == "Forming: 1 of 9 agents"
    assert headlines[-1] == "Running: round 2 of 2"


def test_a_record_cut_short_is_shown_as_far_as_it_goes():
    whole = deadbeat.simulate(start(9), engine="virtual").record
    count = len(whole.facts)
    for kept in 0, 3, count // 2, count - 5:
        header = whole.header.model_copy(update={"complete": False})
        deadbeat.Run(Record(header, whole.facts[:kept])).save(f"{kept}.db")
        run = deadbeat.load(f"{kept}.db")
        assert "The record was cut short." in scene_in(run.report(f"{kept}.html"))["notes"]
        positions, *_ = (pd.read_csv(path) for path in run.export(f"tables{kept}"))
        moved = [fact for fact in whole.facts[:kept] if fact.table == "positions"]
        assert len(positions) == sum(fact.rounds for fact in moved)
    assert "cut short" in command("report", f"{kept}.db").stderr
    with pytest.raises(deadbeat.InputError, match="no rounds to draw"):
        deadbeat.load("3.db").report("3.png")
    assert "not confirmed" in deadbeat.load("3.db")._repr_html_()


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("report", lambda: Path("run.db").write_text("x,y\n1,2\n" * 99), "not a deadbeat record"),
        ("export", lambda: alter("run.db", "PRAGMA user_version = 2"), "upgrade deadbeat"),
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
