"""The verdict when agents returned different things: dissenters, splits, and limits."""

import json
from functools import cache

import numpy as np
import pytest
from commands import deadbeat as command
from commands import deadbeat_json

import deadbeat
from deadbeat.coordinator.record.model import Header, Record
from deadbeat.coordinator.verify.verdict import Verdict
from deadbeat.coordinator.view.model.view_model import make_view_model
from deadbeat.network.protocol import events
from deadbeat.network.protocol.messages import Failure


def virtual(agents, **options):
    return deadbeat.simulate(np.arange(float(agents)) ** 2, engine="virtual", seed=1, **options)


def split():
    return virtual(9, min_agents=4, partitions=["0,1,2,3@1"])


@cache
def any_setup():
    return virtual(2).record.setup


class Schedule:
    """A record written by hand. Each letter is a node, and each call takes one round."""

    def __init__(self):
        self.events, self._rosters, self._seen = [], {}, set()

    def _once(self, key, event):
        if key not in self._seen:
            self._seen.add(key)
            self.events.append(event)

    def roster(self, nodes, epoch, *, origin=None):
        digest = f"{len(self._rosters):016x}"
        self._rosters[digest] = nodes
        for node in nodes:
            joined = {"address": node, "agents": 1, "names": (node,), "setup": any_setup()}
            self._once(node, events.NodeJoined(node=node, **joined))
            place = {"epoch": epoch, "size": len(nodes), "indices": np.array([nodes.index(node)])}
            self.events.append(
                events.RosterInstalled(node=node, roster=digest, origin=origin or "0" * 16, **place)
            )
        return digest

    def call(self, call, roster, returned=None, *, adopted=""):
        """All of the roster start the call. `returned` finish it, and by default that is all."""
        nodes = self._rosters[roster]
        mean = np.mean([float(ord(node)) for node in nodes], keepdims=True)
        for node in nodes:
            start, ours = np.array([float(ord(node))]), {"node": node, "call": call}
            given = events.CallInput(**ours, request="mean", itemsize=8, shape=(1,), data=start)
            self._once((node, call), given)
            has_finished = node in (nodes if returned is None else returned)
            path = np.append(start, mean) if has_finished else start
            ours["roster"] = roster
            self.events.append(
                events.PositionsByRound(**ours, first=0, rounds=len(path), data=path)
            )
            if has_finished or node in adopted:
                how = {"rounds": 1, "adopted": not has_finished, "failure": None}
                self.events.append(events.CallResult(**ours, **how, data=mean))

    def run(self):
        """Its verdict, which must be the same from the file, and must have a page."""
        run = deadbeat.Run(Record(Header(complete=True), self.events), replay=False)
        run.save("hand.db", force=True)
        loaded = Verdict(deadbeat.load("hand.db").record, replay=False)
        assert loaded.to_dict() == run.verdict.to_dict()
        assert make_view_model(loaded).to_json() == make_view_model(run.verdict).to_json()
        return run


def test_an_agent_that_finished_and_was_put_out_is_named_everywhere():
    run = virtual(3, partitions=["0@1:out"], out="run.db")
    assert not run.consensus and run.dissenters == ["0"]
    assert (run.names, run.mean.tolist()) in ((["1", "2"], [2.5]), (["2", "1"], [2.5]))
    assert run.problems == [
        "agent 0 returned the result of a roster of 3, which the agents that went on do not share"
    ]
    assert deadbeat_json("verify", "run.db", status=1)["dissenters"] == ["0"]
    assert "  dissenters 0\n" in command("verify", "run.db", status=1).stdout
    model = make_view_model(run.verdict)
    first = model.attempts[0]
    assert model.figures["Dissenters"] == "0"
    assert dict(zip(first.names, first.statuses, strict=True)) == {"0": "dissent", "1": "", "2": ""}


@pytest.mark.parametrize("crashes", [[], ["4@1"], ["4@2"], ["4@3"]])
def test_a_crash_makes_no_dissenter(crashes):
    run = virtual(9, crashes=crashes)
    assert run.consensus and run.to_dict()["dissenters"] == []


def test_a_split_names_both_groups_and_is_no_change_of_roster():
    run = split()
    assert run.problems == [
        "the swarm split into 2 groups that each went on: "
        "5 agents (4, 5, 6, 7, 8); 4 agents (0, 1, 2, 3)"
    ]
    assert run.verdict.notes == ["the figures are those of the group of 5 agents (4, 5, 6, 7, 8)"]
    assert run.dissenters == list("0123") and run.verdict.status == 1
    assert (run.mean.tolist(), run.to_dict()["rosters"]) == ([38], [9, 5])
    assert sorted(run.table("results")["x0"]) == pytest.approx([3.5] * 4 + [38] * 5, abs=1e-13)
    kinds = [entry.kind for entry in make_view_model(run.verdict).events]
    assert kinds == ["roster", "split", "roster", "split"]


def test_every_moment_of_a_split_can_be_shown():
    whole, record = split().record, Record(Header())
    for event in whole.events:
        record.add(event)
        if event.table in ("seats", "results"):
            assert json.loads(make_view_model(Verdict(record), is_over=False).to_json())["attempts"]


def test_a_dissenter_of_an_early_call_is_named_and_those_who_adopt_are_not():
    s = Schedule()
    first = s.roster("abcde", 1)
    s.call(1, first, "e")
    second = s.roster("abcd", 2)
    s.call(1, second)
    s.call(2, second, "a", adopted="bc")
    s.call(3, s.roster("abc", 3))
    run = s.run()
    assert run.dissenters == ["e"] and run.to_dict()["rosters"] == [5, 4, 3]
    assert [problem[:24] for problem in run.problems] == ["call 1: agent e returned"]


@pytest.mark.parametrize(("later", "is_confirmed"), [("a", True), ("abc", False), ("", False)])
def test_half_may_lack_a_result_only_if_the_swarm_went_on_without_them(later, is_confirmed):
    s = Schedule()
    s.call(1, s.roster("ab", 1), "a")
    if later:
        s.roster(later, 2)
    verdict = s.run().verdict
    said = verdict.notes if is_confirmed else verdict.problems
    assert any("1 of 2 agents reported no result" in text for text in said)
    assert bool(verdict.problems) != is_confirmed


def test_those_that_went_do_not_make_up_for_survivors_with_no_result():
    s = Schedule()
    s.call(1, s.roster("abcde", 1), "e")
    s.roster("ab", 2)
    assert "4 of 5 agents reported no result" in s.run().problems[0]


def test_replacing_every_member_is_one_chain():
    s = Schedule()
    for epoch, nodes in enumerate(["abc", "bcd", "cde", "def"], 1):
        s.call(epoch, s.roster(nodes, epoch))
    run = s.run()
    assert run.consensus and run.verdict.notes[0] == "the roster changed: 3 → 3 → 3 → 3 agents"
    named = [note[:19] for note in run.verdict.notes[1:]]
    assert named == [f"agent {a} was evicted" for a in "abc"]


def test_a_gap_in_the_record_is_no_split():
    s = Schedule()
    s.call(1, s.roster("abc", 1))
    s.call(9, s.roster("xyz", 7))
    assert s.run().consensus


@pytest.mark.parametrize("epoch", [2, 5])
def test_the_figures_follow_the_larger_group_however_far_the_smaller_got(epoch):
    s = Schedule()
    s.call(1, s.roster("abcde", 1))
    s.roster("de", epoch)
    smaller = s.roster("ez", epoch + 1)
    for call in 2, 3, 4:
        s.call(call, smaller)
    s.call(2, s.roster("abc", 2))
    run = s.run()
    assert run.problems == [
        "the swarm split into 2 groups that each went on: 3 agents (a, b, c); 2 agents (e, z)"
    ]
    assert (run.names, run.dissenters) == (list("abc"), list("ez"))
    assert run.to_dict()["rosters"] == [5, 3]


def test_a_group_that_formed_again_while_holding_the_older_result_has_split():
    s = Schedule()
    s.call(1, s.roster("abcde", 1), "de")
    s.roster("de", 2)
    s.call(1, s.roster("abc", 2))
    assert s.run().problems == [
        "the swarm split into 2 groups that each went on: 3 agents (a, b, c); 2 agents (d, e)"
    ]


def test_a_group_that_returned_nothing_spoils_nothing():
    s = Schedule()
    s.call(1, s.roster("abcde", 1), "")
    s.call(1, s.roster("abc", 3), "")
    s.call(1, s.roster("de", 2))
    run = s.run()
    assert run.consensus and not run.dissenters and run.to_dict()["rosters"] == [5, 2]


def test_two_swarms_of_one_name_are_not_confirmed():
    s = Schedule()
    s.call(1, s.roster("ab", 1))
    s.call(1, s.roster("xyz", 1, origin="f" * 16))
    run = s.run()
    assert run.problems == [
        "2 separate swarms of one name each went on: 2 agents (a, b); 3 agents (x, y, z)"
    ]
    assert (run.names, run.dissenters) == (list("ab"), list("xyz"))


def test_a_first_roster_that_never_took_effect_is_no_second_swarm():
    s = Schedule()
    s.call(1, s.roster("ab", 1, origin="f" * 16), "")
    s.call(1, s.roster("abc", 1))
    run = s.run()
    assert run.consensus and run.to_dict()["rosters"] == [3]


def test_members_of_one_roster_with_different_results_are_not_confirmed():
    s = Schedule()
    s.call(1, s.roster("abcd", 1), "a")
    s.call(1, s.roster("abc", 2), "bc")
    run = s.run()
    assert run.dissenters == ["a"]
    assert "agents of one roster returned the results of different rosters" in run.problems


def test_a_restarted_call_that_meets_a_limit_blames_only_the_limit():
    run = virtual(5, crashes=["1@1"], max_messages=7)
    assert run.problems and all("`max_messages` is 7" in problem for problem in run.problems)


def with_result(run, agent, **changes):
    """The run, had this agent's call ended otherwise."""
    record = run.record
    changed = [
        event.model_copy(update=changes)
        if event.table == "results" and record.names_of(event.node) == [agent]
        else event
        for event in record.events
    ]
    return deadbeat.Run(Record(record.header, changed))


def test_an_agent_that_a_limit_stopped_is_not_held_to_the_round_that_others_reached():
    failure = Failure(breach=virtual(9, max_messages=4).verdict.breach)
    whole = virtual(9)
    stood = whole.trajectories[1, whole.names.index("3")]
    run = with_result(whole, "3", rounds=1, data=stood, failure=failure)
    assert ["`max_messages` is 4" in problem for problem in run.problems] == [True]
    assert not run.dissenters


def test_an_adopted_estimate_is_not_held_to_the_adopters_own_steps():
    whole = virtual(5, strategy="ring", tolerance=1e-3)
    theirs = whole.final[whole.names.index("0")]
    assert abs(theirs - whole.final[whole.names.index("3")]) > 1e-9
    assert with_result(whole, "3", data=theirs, adopted=True).consensus
    assert " returned " in with_result(whole, "3", data=theirs).problems[0]
