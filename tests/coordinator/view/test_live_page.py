"""The dashboard, in a real browser."""

import shlex
import signal
from pathlib import Path

import hosts
import pytest
from browsing import FLAGS, chromium, dots, expect, figure, watched_page
from commands import DEADBEAT
from swarms import Process, Swarm
from viewing import Puppets, recovery, start, tracking, url_of

import deadbeat
from deadbeat.coordinator.record.model import Record
from deadbeat.coordinator.verify.verdict import Verdict
from deadbeat.coordinator.view.model.view_model import make_view_model
from deadbeat.coordinator.view.web.dashboard import Dashboard, ListenAddress

pytestmark = [pytest.mark.browser, pytest.mark.linux("sends signals")]
UNFINISHED = {"complete": False}


@pytest.fixture
def replay(page):
    """Opens the dashboard of a recorded run, whose events the test then sends when it likes."""
    served = []

    def serve(run):
        served.append(Dashboard(ListenAddress(), run.record.header.model_copy(update=UNFINISHED)))
        page.goto(served[-1].url)
        return served[-1]

    yield serve
    for dashboard in served:
        dashboard.close()


def until_round(run, last):
    """The events up to a round of the first roster, and the rest. `last` is by node."""
    early, late = [], []
    for event in run.record.events:
        is_early = event.table in ("nodes", "inputs")
        if event.table == "seats":
            is_early = event.epoch == 1
        elif event.table == "positions":
            is_first = event.roster == run.record.rosters[0].digest
            is_early = is_first and event.first + event.rounds - 1 <= last(event.node)
        (early if is_early else late).append(event)
    return early, late


def test_agents_advance_together_and_pause_holds_the_view(page, replay):
    run = deadbeat.simulate(
        start(9), strategy="ring", engine="virtual", pace=3, max_rounds=6, seed=1
    )
    dashboard, slow = replay(run), run.record.members[0]
    early, late = until_round(run, lambda node: 2 if node == slow else 4)
    dashboard.write(early, {})
    expect(page.locator("h1")).to_have_text("Running: round 2")
    expect(page.locator("#round")).to_have_text("Round 2 of 2")
    expect(page.locator("#paths-caption")).to_contain_text("The agents span")
    assert dots(page, "#paths", "y") == run.trajectories[2, :, 0].tolist()

    page.get_by_role("button", name="Pause").click()
    before = page.locator("#panels").inner_html()
    dashboard.write([event for event in late if event.table == "positions"], {})
    expect(page.locator("h1")).to_have_text("Running: round 6")
    assert page.locator("#panels").inner_html() == before
    expect(page.locator("#round")).to_have_text("Round 2 of 2")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#round")).to_have_text("Round 6 of 6")
    expect(page.locator("#link")).to_have_text("Live")


def test_no_moment_of_a_healthy_program_shows_an_agent_behind():
    whole = tracking(12, 4, pace=0.2).record
    record, drawn = Record(whole.header.model_copy(update=UNFINISHED)), set()
    for event in whole.events:
        record.add(event)
        for plot in make_view_model(Verdict(record), is_over=False).tracks:
            drawn.add(int(plot.rounds[-1]))
            assert (plot.reported == 4).all()
    assert len(drawn) > 4 and max(drawn) == 24


def test_a_picked_agent_stays_picked_when_the_roster_changes(page, replay):
    run = recovery()
    dashboard, (early, late) = replay(run), until_round(run, lambda node: 0)
    dashboard.write(early, {})
    page.get_by_role("button", name="7", exact=True).click()
    picked = page.locator('.agent[aria-pressed="true"]')
    expect(picked).to_have_attribute("data-index", "7")
    dashboard.write(late, {})
    expect(picked).to_have_attribute("data-index", "6")
    expect(picked).to_have_text("7")


def test_a_forming_swarm_has_its_name_its_living_agents_and_their_settings(page):
    with Swarm() as swarm:
        coordinator = swarm.coordinator("--dashboard", "--timeout", 120)
        page.goto(url_of(coordinator))
        expect(page.locator("#swarm")).to_have_text(swarm.name)
        expect(page).to_have_title(f"{swarm.name} · Waiting for agents · deadbeat")

        options = "--peer", coordinator.address, "--timeout", 120
        mistaken = swarm.agent("mistaken", "--agents", 7, "--strategy", "ring", *options)
        expect(page.locator("h1")).to_have_text("Forming: 1 of 7 agents")
        mistaken.kill()
        crashing = swarm.adopt(Puppets(swarm.name, 5, coordinator.address))
        for name in "ab":
            crashing.do("join", name)
        expect(page.locator("h1")).to_have_text("Forming: 2 of 5 agents")
        expect(page.locator("#terms")).to_contain_text("debruijn")

        crashing.kill()
        others = swarm.adopt(Puppets(swarm.name, 5, coordinator.address))
        for name in "cdef":
            others.do("join", name)
        expect(page.locator("h1")).to_have_text("Forming: 4 of 5 agents")
        assert sorted(page.locator(".agent.waiting").all_text_contents()) == list("cdef")


def test_a_mistaken_agent_that_is_still_there_does_not_give_the_swarm_its_settings(page, replay):
    mistaken = deadbeat.simulate(start(3), strategy="ring", engine="virtual", seed=2)
    dashboard = replay(run := recovery())
    dashboard.write([next(iter(mistaken.record.nodes.values()))], {})
    expect(page.locator("#terms")).to_contain_text("ring")
    dashboard.write(list(run.record.nodes.values())[:2], {})
    expect(page.locator("#terms")).to_contain_text("debruijn")
    expect(page.locator("h1")).to_contain_text("of 9 agents")


def test_a_run_that_is_stopped_is_gone_and_the_next_on_its_port_is_alone(page):
    with Swarm() as swarm:
        serve = [*DEADBEAT, "run", "--dashboard", "--dashboard-port", swarm.port()]
        first = swarm.adopt(Process([*serve, "--agents", "3", "--pace", "100"]))
        page.goto(url_of(first))
        expect(page.locator("h1")).to_contain_text("Running")
        name = page.locator("#swarm").text_content()
        first.signal(signal.SIGTERM)
        expect(page.locator("h1")).to_have_text("The run is gone")
        expect(page.locator("#link")).to_be_empty()
        first.finish()

        second = swarm.adopt(Process([*serve, "--agents", "2", "--out", "second.db"]))
        expect(page.locator("#problems")).to_contain_text("Another run now has this port")
        expect(figure(page, "Agents")).to_have_text("3")
        page.goto(url_of(second))
        expect(page.locator("h1")).to_have_text("Consensus confirmed in 1 round")
        expect(page.locator("button.agent")).to_have_text(["0", "1"])
        assert page.locator("#swarm").text_content() not in ("", name)


@pytest.mark.lan
def test_a_coordinator_with_a_key_shows_agents_on_other_hosts(browser, lan):
    desk, *robots = lan.hosts(4)
    coordinator = desk.coordinator("--dashboard")
    # The browser runs on the coordinator's host, where the dashboard listens.
    launcher = Path("chromium-on-desk").absolute()
    launcher.write_text(
        f'#!/bin/sh\nexec ip netns exec {desk.namespace} {shlex.quote(chromium())} "$@"\n'
    )
    launcher.chmod(0o755)
    with (
        browser.browser_type.launch(executable_path=launcher, args=FLAGS) as there,
        watched_page(there) as page,
    ):
        page.goto(url_of(coordinator))
        agents = [robot.agent("--agents", 3) for robot in robots]
        expect(page.locator("h1")).to_have_text("Consensus confirmed in 1 round")
        expect(page.locator("button.agent")).to_have_text([robot.name for robot in robots])
        hosts.agree(agents)
        assert dots(page, "#plane", "x") == pytest.approx([agents[0].result["mean"][0]] * 3)
        assert lan.switch.lab.key not in page.content()
