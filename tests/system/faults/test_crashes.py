"""Real processes are killed, stopped and restarted, and the promises hold each time."""

import signal
from pathlib import Path

import numpy as np
import pytest
from callers import Member, all_average, all_leave
from commands import deadbeat_json
from swarms import Swarm, staged

import deadbeat
from deadbeat.studies.stress.promises import AgentHistory, Answer, broken_promises

BRISK = "--patience", 4, "--timeout", 60


def started_first(agent):
    """The oldest process gathers the names."""
    agent.says("waiting: 1 of")
    return agent


def members(*agents):
    (names,) = {"".join(agent.result["names"]) for agent in agents}
    return names


def recorded(coordinator):
    """The record opens, and says what the coordinator said."""
    assert coordinator.finish() is not None
    (verdict,) = coordinator.json()
    assert deadbeat.load(verdict["record"]).to_dict().items() <= verdict.items()
    return verdict


@pytest.mark.parametrize("victim", ["gatherer", "follower"])
def test_sigkill_while_forming(victim):
    with Swarm("--agents", 4, "--settle", 0.5, *BRISK) as swarm:
        coordinator = swarm.coordinator()
        a = started_first(swarm.agent("a"))
        b, c = swarm.agent("b"), swarm.agent("c")
        for agent in a, b, c:
            agent.says("waiting: 3 of 4")
        lost, kept = (a, b) if victim == "gatherer" else (b, a)
        lost.kill()
        d = swarm.agent("d")
        swarm.check()
        assert members(kept, c, d) == kept.fate.name + "cd"
        assert recorded(coordinator)["consensus"]


@pytest.mark.parametrize("when", [1, 2, 3, "printed"])
def test_sigkill_of_the_gatherer_in_each_round_and_while_closing(when):
    with Swarm("--agents", 4, "--degree", 2, *BRISK) as swarm:
        coordinator = swarm.coordinator()
        victim = started_first(swarm.agent("b", launch=staged(f"kill@{when}")))
        others = [swarm.agent(name) for name in "acd"]
        swarm.check()
        assert victim.finish() == -signal.SIGKILL
        # After the first round, it depends on which of its frames got out.
        assert members(*others) in (["acd"] if when == 1 else ["acd", "abcd"])
        verdict = recorded(coordinator)
        assert verdict["consensus"] and verdict["roster"] == others[0].result["roster"]


def fates_in(run, positions):
    """What the agents returned, as they told the coordinator."""
    record, fates = run.record, {}
    rosters = {roster.digest: roster for roster in record.rosters}
    for node in record.nodes:
        (name,) = record.names_of(node)
        fate = fates[name] = AgentHistory(
            name, {1: positions[int(name)]}, faulted=node not in record.exits
        )
        fate.status = None if fate.faulted else record.exits[node].status
        if result := record.calls[0].results.get(node):
            roster = rosters[result.roster]
            names, index = tuple(record.names(roster)), int(roster.indices[node][0])
            fate.answers[1] = Answer(result.roster, names, index, result.data.tolist())
    return list(fates.values())


@pytest.mark.parametrize("kills", [["5@1"], ["5@2"], ["5@3"], ["5@4"], ["0@1", "3@2", "9@3"]])
def test_run_kills_a_chosen_agent_in_each_round_and_while_closing(kills):
    positions = np.random.default_rng(1).uniform(-50, 50, (10, 2))
    np.save("start.npy", positions)
    options = [word for kill in kills for word in ("--crash", kill)]
    verdict = deadbeat_json("run", "--positions", "start.npy", *BRISK, *options)
    fates = fates_in(deadbeat.load(verdict["record"]), positions.tolist())
    assert len(fates) == 10 and not broken_promises(fates)
    assert {f.name for f in fates if f.faulted} == {kill.split("@")[0] for kill in kills}


def test_a_minority_stops_with_status_3():
    with Swarm("--agents", 4, *BRISK) as swarm:
        coordinator = swarm.coordinator()
        for name in "ab":
            swarm.agent(name, launch=staged("kill@1"))
        survivors = swarm.agent("c"), swarm.agent("d")
        swarm.check()
        for agent in survivors:
            assert (agent.finish(), agent.out) == (3, [])
            assert "lost its quorum" in agent.errors and "waited for" in agent.errors
        assert not recorded(coordinator)["consensus"] and coordinator.finish() == 3


@pytest.mark.parametrize("victim", ["gatherer", "follower"])
def test_sigstop_then_sigcont_after_eviction(victim):
    with Swarm() as swarm:
        coordinator = swarm.coordinator()
        options = {"agents": 1, "patience": 2}
        a = Member(swarm, "a", **options)
        a.done()
        b, c = (Member(swarm, name, "asyncio", **options, create=False) for name in "bc")
        b.done(), c.done()
        all_average([a, b, c])
        sleeper, other = (a, b) if victim == "gatherer" else (b, a)
        sleeper.signal(signal.SIGSTOP)
        sleeper.average(2)  # the frames in its inbox may be enough for one
        all_average([other, c])
        sleeper.signal(signal.SIGCONT)
        assert sleeper.finish() == 3, sleeper
        all_average([other, c])
        all_leave(swarm)
        assert "went on without this agent" in sleeper.errors
        assert 3 not in sleeper.fate.answers
        sizes = recorded(coordinator)["rosters"]
        assert sizes[sizes.index(3) + 1] == 2


def test_one_that_wakes_after_the_swarm_has_gone_prints_no_mean():
    with Swarm("--agents", 3, "--degree", 2, "--patience", 2, "--timeout", 60) as swarm:
        others = swarm.agent("a"), swarm.agent("b")
        sleeper = swarm.agent("c", launch=staged("stop@1"))
        assert [agent.finish() for agent in others] == [0, 0]
        sleeper.stops()
        sleeper.fate.faulted = True
        sleeper.signal(signal.SIGCONT)
        swarm.check()
        assert members(*others) == "ab"
        assert (sleeper.finish(), sleeper.out) == (3, [])


def test_a_restart_on_the_same_port_while_forming():
    with Swarm("--agents", 3, *BRISK) as swarm:
        port = swarm.port()
        a = started_first(swarm.agent("a"))
        first = swarm.agent("b", "--port", port)
        a.says("waiting: 2 of 3")
        first.kill()
        again = swarm.agent("b2", "--port", port)
        again.says("waiting: 2 of 3")
        swarm.agent("c")
        swarm.check()
        assert a.result["names"] == ["a", "b2", "c"]


@pytest.mark.parametrize("victim", ["a", "c"])
def test_a_member_restarted_at_once_on_the_same_port_is_taken_back(victim):
    """The others are slow to look for a death here, so they meet the successor first."""
    with Swarm() as swarm:
        ports = {name: swarm.port() for name in "abc"}
        options = {"agents": 3, "patience": 15}
        party = {name: Member(swarm, name, port=port, **options) for name, port in ports.items()}
        all_average(party.values(), 2)
        party.pop(victim).kill()
        again = Member(swarm, victim + "2", port=ports[victim], late=True, **options)
        again.done()
        all_average([*party.values(), again], 2)
        all_leave(swarm)
        assert again.fate.answers[4].members == tuple(sorted([*party, victim + "2"]))


def test_sigterm_ends_an_agent_that_waits_and_frees_its_seat():
    with Swarm("--agents", 3, *BRISK) as swarm:
        a = started_first(swarm.agent("a"))
        quitter = swarm.agent("b")
        a.says("waiting: 2 of 3")
        quitter.signal(signal.SIGTERM)
        assert quitter.finish() == 128 + signal.SIGTERM
        swarm.adopt(swarm.agents.pop())
        swarm.agent("c"), swarm.agent("d")
        swarm.check()
        assert members(a) == "acd"


FREEZING = """
import os, signal, sys, deadbeat

class Freeze(deadbeat.Rule):
    def reads_from(self, t):
        return range(self.agents)

    def send(self, t):
        if self.index >= FIRST and sys.argv == ["-c"]:  # in an agent, and not in the replay
            os.kill(os.getpid(), signal.SIGSTOP)
        return self.position

    def update(self, t, inbox):
        return inbox.mean(axis=0)

    def rounds(self):
        return 1
"""


@pytest.mark.parametrize(("running", "status", "rosters"), [(3, 0, [4, 3]), (2, 3, [4])])
def test_run_ends_though_an_agent_stays_frozen(running, status, rosters):
    Path("freeze.py").write_text(FREEZING.replace("FIRST", str(running)))
    options = "--agents", 4, "--strategy", "freeze:Freeze", "--patience", 2, "--timeout", 6
    assert deadbeat_json("run", *options, status=status, timeout=90)["rosters"] == rosters
