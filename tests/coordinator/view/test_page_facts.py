"""What a report says of names, causes, places and traffic, in a real browser."""

import asyncio
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from browsing import dots, expect, figure, show
from commands import ROOT
from commands import deadbeat as command
from viewing import MARKUP, start

import deadbeat
from deadbeat.coordinator.run import Run

pytestmark = pytest.mark.browser


def circle(page, index):
    dot = page.locator(f'#wiring [data-index="{index}"]')
    return float(dot.get_attribute("cx")), float(dot.get_attribute("cy"))


def test_a_live_runs_agents_have_the_whole_names_of_a_graphs_nodes(page):
    hub, *rest = (f"weather-station-{place}" for place in ("centre", "east", "north", "west"))
    Path("star.csv").write_text("source,target\n" + "".join(f"{hub},{name}\n" for name in rest))
    command("run", "--graph", "star.csv", "--max-messages", 7, "--out", "run.db", status=1)
    show(page, deadbeat.load("run.db"))
    expect(page.locator("#terms")).to_contain_text("live engine")
    expect(page.locator("button.agent bdi")).to_have_text([hub, *rest])
    expect(page.locator("#problems")).to_contain_text(f"agent {hub} needs 9 messages")
    assert len(set(page.locator("#wiring text").all_text_contents())) == 4
    page.get_by_role("button", name=rest[0]).click()
    expect(page.locator("#wiring text.strong").first).to_have_text(rest[0])

    show(page, deadbeat.simulate(start(6), graph=nx.cycle_graph(range(1, 7))))
    expect(page.locator("button.agent bdi")).to_have_text(list("123456"))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("drop", 0.3),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [("noise", 0.1), ("lag", 1)]),
    ],
)
def test_the_channel_is_named_as_the_cause_of_a_miss(page, option, value):
    run = deadbeat.simulate(np.eye(9), seed=1, rounds=2, **{option: value})
    show(page, run)
    expect(page.locator("#terms")).to_contain_text(f"{option} {value}")
    expect(page.locator("#problems")).to_contain_text(f"the imperfect channel ({option} {value})")
    if option != "noise":
        heard = (run.trajectories[2] > 0).sum(axis=1)
        assert heard.min() < 9
        expect(page.locator("#heard-caption")).to_contain_text(f"Each agent: {heard.min()} ")


def test_north_is_up_and_any_other_layout_says_so(page):
    towns = "Aberdeen,57.15,-2.09\nBerwick,55.77,-2.0\nGlasgow,55.86,-4.25\nLondon,51.51,-0.13\n"
    Path("towns.csv").write_text("name,lat,lon\n" + towns + "Maidstone,51.27,0.52\n")
    links = "Aberdeen,Berwick\nAberdeen,Glasgow\nBerwick,Glasgow\nLondon,Maidstone\n"
    Path("roads.csv").write_text("source,target\n" + links + "Berwick,London\n")
    options = "--positions", "towns.csv", "--engine", "array", "--force", "--out", "run.db"
    command("run", *options, "--graph", "roads.csv")
    show(page, run := deadbeat.load("run.db"))
    page.locator("#slider").fill("0")
    assert (dots(page, "#plane", "x")[0], dots(page, "#plane", "y")[0]) == (-2.09, 57.15)
    expect(page.locator("#plane-caption")).to_contain_text("North is up")
    expect(page.locator("#wiring-caption")).to_contain_text("where they started, with north up")
    aberdeen, berwick, glasgow = (circle(page, index) for index in range(3))
    assert aberdeen[1] < berwick[1] and glasgow[0] < berwick[0]  # y runs down the screen
    plane = run.figure().axes[1]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("lon", "lat")

    show(page, deadbeat.simulate(start(12, 2), graph=nx.complete_graph(12)))
    expect(page.locator("#wiring-caption")).to_contain_text("by their links, not where they are")


def test_the_busiest_of_81_is_named_and_any_can_be_found(page):
    names = [f"bot-{number}" for number in range(81)]
    graph = nx.circulant_graph(81, [1, 9])
    graph.add_edges_from((40, other) for other in range(12))
    run = deadbeat.simulate(start(81), graph=nx.relabel_nodes(graph, dict(enumerate(names))))
    show(page, run)
    most = run.messages.max_per_agent
    expect(figure(page, "Busiest")).to_have_text(f"agent bot-40 ({most:,} sent)")
    expect(page.locator("#sent-caption")).to_contain_text("Busiest: agent bot-40.")
    page.fill("#search", "T-4")
    expect(page.locator("button.agent:visible")).to_have_count(11)
    page.fill("#search", "bot-40")
    page.press("#search", "Enter")
    said = page.locator("#reads").text_content().removeprefix("Agent bot-40 reads from ")
    sources = said.removesuffix(".").replace(" and ", ", ").split(", ")
    assert set(sources) == {"itself", *(names[other] for other in graph[40])}
    page.fill("#search", "nobody")
    expect(page.locator("#not-found")).to_have_text("No agent has such a name.")


def test_what_each_agent_returned_or_raised_is_shown(page):
    async def program(agent, x):
        mean = await agent.average(x)
        if agent.name == "1":
            raise ValueError(MARKUP)
        return {"mean": mean / 7, "note": MARKUP}

    show(page, deadbeat.simulate([1, 2, 6], program=program, graph=nx.complete_graph("abc")))
    expect(page.locator("#endings dt")).to_have_text(["b", "a", "c"])
    returned = f'{{"mean": [0.4285714], "note": "{MARKUP}"}}'
    expect(page.locator("#endings dd")).to_have_text(
        [f"raised ValueError: {MARKUP}", returned, returned]
    )
    assert page.locator("img").count() == 0


def test_traffic_is_drawn_by_second_with_its_budget(page):
    async def program(agent, x):
        for step in range(30):
            await agent.mix(x)
            await asyncio.sleep(0.02 if 10 <= step < 20 else 0.5)

    budget = {"swarm_messages": 1000, "messages_per_second": 15}
    record = deadbeat.simulate(start(5), program=program, strategy="ring", seed=1).record
    record.header = record.header.model_copy(update={"budget": budget})
    show(page, run := Run(record))
    table = pd.DataFrame(run.table("traffic"))
    highest = (table.data + table.control).groupby(table.second).max()
    x, y = page.locator("#seconds").evaluate("chart => [chart.data[1].x, chart.data[1].y]")
    assert {second: most for second, most in zip(x[::2], y[::2], strict=True) if most} == dict(
        highest
    )
    assert highest.index[0] < 0
    expect(page.locator("#seconds .annotation")).to_have_text(["budget 15", "forming"])
    use = run.to_dict()["budget"]["messages_per_second"]
    expect(page.locator("#seconds-caption")).to_contain_text(f"{use['agent']} sent {use['used']} ")
    expect(page.locator("#budgets .met")).to_have_text(f"messages_per_second{use['used']} of 15")
    page.select_option("#measure", "swarm_messages")
    assert page.locator("#seconds").evaluate("chart => chart.data[1].y.at(-1)") == 300
    titles = [axes.get_title("left") for axes in run.figure().axes]
    assert "Messages per second, at most" in titles


def test_a_program_that_only_sends_is_drawn_by_time(page):
    main = runpy.run_path(str(ROOT / "examples" / "push_sum_gossip.py"))["main"]
    run = deadbeat.simulate(range(6), program=main, engine="array", strategy="ring", seed=1)
    show(page, run)
    log = pd.DataFrame(run.table("log"))
    expect(page.locator("h1")).to_have_text(f"The program finished, and sent {len(log)} messages")
    expect(page.locator("#notes")).to_be_empty()
    assert dots(page, "#paths", "y") == pytest.approx([2.5] * 6, abs=1e-3)
    sent = log.groupby("name").messages.max()
    expect(page.locator("#sent-caption")).to_contain_text(f"{sent.min()} to {sent.max()}")
    page.locator("#slider").fill("9")
    (now,) = set(dots(page, "#paths", "x"))
    expect(page.locator("#round")).to_contain_text(f"Second {now:g} of 10")
    latest = log[log.time <= now].groupby("name").last()
    assert dots(page, "#paths", "y") == latest.filter(like="estimate").iloc[:, 0].tolist()
    page.get_by_role("button", name="2", exact=True).click()
    expect(page.locator("#reads")).to_have_text("Agent 2 reads from 1 and 3.")


def test_agents_with_a_radius_are_drawn_where_they_are_with_links_and_clusters(page):
    async def part(agent, place):
        for _ in range(4):
            await agent.move(place)
            await agent.mix(place)
            place = place * [2, 1]

    starts = np.array([[-1.1, 0], [-1, 1], [1, 0], [1.1, 1], [0, 9]])
    run = deadbeat.simulate(starts, program=part, radius=2.5, engine="array")
    show(page, run)
    expect(figure(page, "Clusters")).to_have_text("3")
    for moment, links, colours in (0, 12, [0, 0, 0, 0, 4]), (3, 4, [0, 0, 2, 2, 4]):
        page.locator("#slider").fill(str(moment))
        drawn = np.array([circle(page, index) for index in range(5)]) * [1, -1]
        drawn, places = (each - each[0] for each in (drawn, run.logged("position")[moment]))
        np.testing.assert_allclose(drawn / drawn[4, 1], places / places[4, 1], atol=0.005)
        assert page.locator("#wiring .links").get_attribute("d").count("M") == links
        fills = [dot.get_attribute("fill") for dot in page.locator("#wiring [data-index]").all()]
        assert [fills.index(fill) for fill in fills] == colours
        expect(page.locator("#wiring-caption")).to_contain_text(f"{len(set(colours))} clusters")
    network = run.figure().axes[2]
    assert len(network.collections[0].get_segments()) == 4
    assert len(np.unique(network.collections[-1].get_facecolors(), axis=0)) == 3
    assert run.report("run.gif").exists()


@pytest.mark.parametrize(
    "engine", ["array", "virtual", pytest.param("live", marks=pytest.mark.slow)]
)
def test_a_silent_agent_stands_at_the_last_value_that_it_passed(page, engine):
    speakers = [[], [0], [], [0, 1, 2, 3, 4], [2], []]

    async def program(agent, x):
        for step, some in enumerate(speakers):
            await agent.exchange(x + 10 * step if agent.row in some else None)

    run = deadbeat.simulate(range(5), program=program, strategy="ring", engine=engine)
    assert run.problems == run.verdict.notes == []
    assert (run.final.ravel().tolist(), run.spread) == ([30, 31, 42, 33, 34], 12)
    calls, rounds = run.table("calls"), run.table("rounds")
    assert calls["silent"].tolist() == [5, 4, 5, 0, 4, 5]
    for gaps in calls["spread_before"], rounds["spread"][::2]:
        np.testing.assert_array_equal(gaps, [np.nan, np.nan, np.nan, 4, 12, 12])
    assert run.figure().axes[0].get_title("left") == "Values last passed"

    show(page, run)
    page.get_by_role("button", name="3").click()
    paths, gap = page.locator("#paths-caption"), page.locator("#error-caption")
    expect(paths).to_have_text(
        "The agents span 30 to 42. Silent in this call, and drawn pale: all 5. "
        "Agent 3 is silent, and last passed 33."
    )
    expect(gap).to_have_text("The widest gap between two agents' latest values: 12.")
    assert dots(page, "#paths", "y") == [30, 31, 42, 33, 34]
    page.locator("#slider").fill("0")
    expect(paths).to_have_text(
        "1 of 5 agents is at 10. Silent in this call, and drawn pale: 4 of 5. "
        "Agent 3 has passed no value yet."
    )
    expect(gap).to_contain_text("values: unknown.")
