"""The promises hold under random faults, and the checker notices when the protocol is broken."""

import pytest
from commands import deadbeat, deadbeat_json

from deadbeat.agents.calls import Calls
from deadbeat.agents.history import History
from deadbeat.agents.repair import Repair
from deadbeat.agents.roster import Roster
from deadbeat.studies.stress import trial


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_random_fault_schedules(first):
    trials = [trial(seed) for seed in range(first, first + 100)]
    assert not [f"--seed {t.seed}\n{t.story}\n{t.broken}" for t in trials if t.broken]
    assert sum(t.finished for t in trials) > 70 and sum(t.recovered for t in trials) > 25


def test_agents_that_missed_a_deaf_leaders_roster_still_answer_the_roll_call():
    assert trial(8712).broken == []


def ignore_the_digest(monkeypatch):
    take = Calls.take

    def careless(self, frame):
        digest = self.seat.head[8:] if self.seat else frame[8:16]
        take(self, frame[:8] + digest + frame[16:])

    monkeypatch.setattr(Calls, "take", careless)


def let_any_group_go_on(monkeypatch):
    monkeypatch.setattr(History, "has_quorum", lambda self, present: True)


def never_ask_again(monkeypatch):
    monkeypatch.setattr(Repair, "ask", lambda self, member, t: None)


def forget_a_finished_result(monkeypatch):
    install = Calls.install

    def forgetful(self, roster, completed, holder, fence):
        # Those that have finished run the call again, but their callers keep the first result.
        if self.past and holder and self.completed == completed and self.current is None:
            done = self.past[-1]
            self.completed -= 1
            self.queue.appendleft(type(done)(done.values, done.shape))
            fence = None
        install(self, roster, completed, None, fence)

    monkeypatch.setattr(Calls, "install", forgetful)


def name_agents_in_the_order_of_arrival(monkeypatch):
    names = property(lambda self: tuple(member.names[0] for member in self.members))
    monkeypatch.setattr(Roster, "names", names)


@pytest.mark.parametrize(
    ("sabotage", "promise"),
    [
        (ignore_the_digest, "Valid"),
        (let_any_group_go_on, "Quorate"),
        (never_ask_again, "Live"),
        (forget_a_finished_result, "Agreed"),
        (name_agents_in_the_order_of_arrival, "Unique"),
    ],
)
def test_the_checker_catches_a_broken_protocol(sabotage, promise, monkeypatch):
    sabotage(monkeypatch)
    assert any(found.startswith(promise) for seed in range(300) for found in trial(seed).broken)


def test_the_command_counts_and_replays():
    summary = deadbeat_json("stress", "--schedules", 5)
    assert summary["schedules"] == 5 and summary["broken"] == []
    assert trial(3).story in deadbeat("stress", "--schedules", 1, "--seed", 3).stdout
