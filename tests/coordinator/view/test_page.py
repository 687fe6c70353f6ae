"""The page, in a real browser."""

import signal
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from browsing import dots, expect, figure, show
from commands import ROOT
from commands import deadbeat as command
from swarms import Swarm
from viewing import MARKUP, Puppets, recovery, start, tracking, url_of, vehicles

import deadbeat

pytestmark = pytest.mark.browser


@pytest.mark.linux("sends signals")
def test_a_real_swarm_is_seen_to_form_and_converge(page):
    names, values = [MARKUP, "b", "c", "d"], [[0, 8], [4, 0], [8, 0], [20, 4]]
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--dashboard", "--timeout", 120)
        page.goto(url_of(coordinator))
        expect(page.locator("h1")).to_have_text("Waiting for agents")

        agents = swarm.adopt(Puppets(swarm.name, 4, coordinator.address))
        agents.do("join", names[0])
        expect(page.locator("h1")).to_have_text("Forming: 1 of 4 agents")
        expect(page.locator(".agent.waiting")).to_have_text([MARKUP])

        for name in names[1:]:
            agents.do("join", name)
        expect(page.locator("button.agent bdi")).to_have_text(names)
        expect(page.locator("button.agent").last).to_have_attribute("data-index", "3")
        expect(page.locator("h1")).to_contain_text("Formed")
        page.get_by_role("button", name=MARKUP).click()
        expect(page.locator("#wiring-caption")).to_have_text(
            f"Agent {MARKUP} reads from itself, b and c."
        )

        agents.do("average", values, None)
        expect(page.locator("h1")).to_have_text("Running: round 2 of 2")
        expect(page.locator("#paths-caption")).to_contain_text("All agents are at 8.")
        page.locator("#slider").fill("0")
        assert dots(page, "#plane", "x") == [0, 4, 8, 20]
        assert dots(page, "#plane", "y") == [8, 0, 0, 4]

        agents.do("leave")
        expect(page.locator("h1")).to_have_text("Consensus confirmed in 2 rounds")
        expect(figure(page, "Mean")).to_have_text("(8, 3)")
        expect(page.locator("#round")).to_have_text("Round 0 of 2")  # it stays where it was put
        expect(page.locator("#error-caption")).to_have_text("Farthest from the mean: 12.")
        page.locator("#paths").evaluate(
            "c => Plotly.Fx.hover(c, [{curveNumber: c.data.findIndex(t => t.customdata),"
            " pointNumber: 0}])"
        )
        expect(page.locator("#paths .hovertext")).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0

        coordinator.signal(signal.SIGTERM)
        assert coordinator.finish() == 0


def test_a_report_needs_no_server_and_shows_the_recorded_values(page):
    run = deadbeat.simulate(start(81, 3), engine="virtual", out="run.db")
    command("report", "run.db")
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.context.set_offline(True)
    page.goto(Path("run.html").absolute().as_uri())
    expect(page.locator("h1")).to_have_text("Consensus confirmed in 4 rounds")
    expect(figure(page, "Data messages")).to_have_text("960")
    expect(page.locator("#error .annotation")).to_contain_text(["lower bound: 4 rounds"])

    page.locator("#slider").press("Home")
    page.locator("#slider").press("ArrowRight")
    page.select_option("#second", "2")
    expect(page.locator("#round")).to_have_text("Round 1 of 4")
    assert dots(page, "#paths", "y") == run.trajectories[1, :, 0].tolist()
    assert dots(page, "#plane", "y") == run.trajectories[1, :, 2].tolist()
    expect(page.locator("#error-caption")).to_contain_text(f"{run.errors[1]:.3g}")
    expect(page.locator("#heard-caption")).to_contain_text("3 of 81")

    page.locator('#wiring [data-index="10"]').click()
    expect(page.locator("#wiring-caption")).to_have_text("Agent 10 reads from 30, 31 and 32.")
    expect(page.locator(".agent.source")).to_have_text(["30", "31", "32"])
    expect(page.locator("#wiring .read")).to_have_count(3)

    # Pressed twice in one task, so that no frame can come between.
    labels = page.locator("#play").evaluate("b => [0, 1].map(() => (b.click(), b.textContent))")
    assert labels == ["Pause", "Play"]
    page.locator("#play").click()
    expect(page.locator("#round")).to_have_text("Round 4 of 4")
    expect(page.locator("#play")).to_have_text("Play")

    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#paths .main-svg").first).to_have_attribute("width", "314")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert asked == [page.url]


def test_a_split_shows_both_groups_and_marks_the_dissenters(page):
    cut = {"min_agents": 4, "partitions": ["0,1,2,3@1"]}
    show(page, deadbeat.simulate(start(9), engine="virtual", seed=1, **cut))
    expect(page.locator("h1")).to_have_text("Consensus not confirmed")
    expect(page.locator("#problems")).to_contain_text("(4, 5, 6, 7, 8); 4 agents (0, 1, 2, 3)")
    expect(page.locator("#figures div", has_text="Dissenters")).to_contain_text("0, 1, 2, 3")
    page.locator("#slider").fill("0")
    expect(page.locator(".agent", has_text="another result")).to_have_count(4)


def test_a_recovery_shows_the_crash_and_both_rosters(page):
    show(page, recovery())
    expect(page.locator("#events li")).to_have_text(
        [
            "Roster 1 formed with 9 agents.",
            "Agent 4 crashed or went silent before round 1.",
            "Roster 2 formed with 8 agents.",
        ]
    )
    expect(page.locator("#paths .annotation")).to_contain_text(["agent 4 lost: restart"])
    # Agent 5 now has index 4, but it is still called 5, and the lost one keeps its place.
    expect(page.locator("button.agent")).to_have_text(list("01235678"))
    expect(page.locator("#wiring text.lost")).to_have_text("4")
    expect(page.locator("#wiring .cross")).to_have_count(1)
    after = page.locator('#wiring [data-index="4"]').get_attribute("cx")
    page.locator("#slider").fill("0")
    expect(page.locator("#round")).to_contain_text("roster 1")
    expect(page.locator('#wiring [data-index="5"]')).to_have_attribute("cx", after)
    expect(page.locator(".agent", has_text="lost")).to_have_attribute("data-index", "4")
    page.locator("#play").click()
    expect(page.locator("#round")).to_have_text("Round 2 of 2, roster 2")
    expect(page.locator("#paths-caption")).to_contain_text("All agents are at")


def test_a_program_is_shown_from_call_to_call(page):
    run = tracking(40, 5, strategy="ring", pace=0.05, crashes="2@2s")
    show(page, run)
    expect(page.locator("h1")).to_have_text("Program confirmed: 80 mixes")
    expect(page.locator("#attempts option")).to_have_text(
        ["Mix, calls 1, 3, 5 …", "Mix, calls 2, 4, 6 …"]
    )
    expect(page.locator("#paths .annotation")).to_contain_text(["agent 2 lost"])
    expect(page.locator("#round")).to_have_text("Call 79 of 79")
    page.locator("#slider").fill("3")
    table = run.table("positions", call=7)
    passed = table["x0"][table["round"] == 0]
    assert dots(page, "#paths", "y") == passed.tolist()
    expect(page.locator("#sent-caption")).to_contain_text("so far: 14,")
    page.select_option("#attempts", index=1)
    expect(page.locator("#round")).to_have_text("Call 80 of 80")


def test_only_directed_links_have_arrowheads_and_rounds_can_be_linear(page):
    def heads():
        return page.locator("#wiring .heads").get_attribute("d").count("Z")

    show(page, deadbeat.simulate(start(8), degree=2))
    links = {(source % 8, i) for i in range(8) for source in (2 * i, 2 * i + 1)}
    assert heads() == sum(link[::-1] not in links for link in links) == 12
    expect(page.locator("#scale")).to_be_hidden()

    run = deadbeat.simulate(start(12), graph=nx.path_graph(12))
    show(page, run)
    assert heads() == 0
    taken = len(run.errors) - 1
    expect(page.locator("#notes")).to_contain_text(f"from round {run.rounds}, but none can see")
    assert dots(page, "#paths", "x")[0] == pytest.approx(np.log10(1 + taken))
    page.locator("#linear").check()
    assert dots(page, "#paths", "x")[0] == taken


def test_a_broken_limit_is_shown_beside_what_was_sent(page):
    show(page, deadbeat.simulate(start(81), max_messages=11, max_rounds=9))
    expect(page.locator("h1")).to_have_text("Consensus not confirmed")
    expect(page.locator("#problems")).to_contain_text("Stopped before round 4: agent 1 needs 12")
    expect(page.locator("#limits > div")).to_have_text(
        ["--max-rounds3 of 9", "--max-messages9 of 11, needs 12"]
    )
    expect(page.locator("#sent .annotation")).to_have_text("limit 11")


def test_ten_thousand_agents_are_an_envelope_and_a_sample(page):
    run = deadbeat.simulate(start(10_000))
    show(page, run)
    expect(page.locator("#sampling")).to_contain_text("a sample of 120 agents")
    assert len(dots(page, "#paths", "y")) == 120
    page.locator("#slider").fill("2")
    low, high = run.trajectories[2].min(), run.trajectories[2].max()
    expect(page.locator("#paths-caption")).to_have_text(f"The agents span {low:.6g} to {high:.6g}.")


@pytest.mark.parametrize(
    ("positions", "options", "caption"),
    [
        ([3.5], {}, "The one agent is at 3.5"),
        ([[1.7e308, 1e-320], [-1.7e308, 0], [0, 5e-324]], {}, "span -1.7e+308 to 1.7e+308"),
        (1e9 + np.arange(9) / 8, {}, "span 1e+9 to 1.000000001e+9"),
        (np.arange(300.0), {"summary": True}, "span 0 to 299"),
        (np.arange(20.0), {"strategy": f"{ROOT}/examples/push_sum.py:PushSum"}, "span 0 to 19"),
    ],
    ids=["one", "extremes", "offset", "summary", "own rule"],
)
def test_odd_runs_are_drawn(page, positions, options, caption):
    deadbeat.simulate(positions, out="run.db", **options)
    show(page, deadbeat.load("run.db"))
    if len(positions) > 1:
        page.locator("#slider").fill("0")
    expect(page.locator("#paths-caption")).to_contain_text(caption)
    assert np.isfinite(dots(page, "#paths", "y")).all()
    assert page.locator("#paths .ytick").count() >= 3


def test_the_page_runs_inside_a_notebook_cell(page):
    page.set_content(deadbeat.simulate(start(9)).page()._repr_html_())
    cell = page.frame_locator("iframe")
    cell.locator("#slider").fill("1")
    expect(cell.locator("#round")).to_have_text("Round 1 of 2")


def test_logged_positions_and_numbers_are_drawn(page):
    run = vehicles(MARKUP)
    show(page, run)
    expect(page.locator("#attempts option:checked")).to_have_text("Logged position")
    expect(page.locator("#logged h2")).to_have_text(MARKUP)
    assert page.evaluate("document.documentElement.scrollWidth") == 1280
    page.locator("#slider").fill("3")
    assert dots(page, "#plane", "y") == run.logged("position")[3, :5, 1].tolist()
    drawn = page.locator("#logged-0").evaluate("chart => chart.data[1].y[0]")
    assert 10**drawn == pytest.approx(run.logged(MARKUP)[0, :5].mean())
    assert page.locator("img").count() == 0
