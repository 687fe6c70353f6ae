"""The promises hold under random faults, and the checker notices when the protocol is broken."""

from dataclasses import replace

import numpy as np
import pytest
from commands import deadbeat, deadbeat_json

from deadbeat.agents.links.inbox import Inboxes
from deadbeat.agents.links.repair import Repair
from deadbeat.agents.links.results import Results
from deadbeat.agents.membership import paxos
from deadbeat.agents.messaging.mailbox import Mailbox
from deadbeat.agents.roster import NodeRoster
from deadbeat.agents.rounds.call import Call
from deadbeat.agents.rounds.neighbours import Communicator
from deadbeat.agents.rounds.queue import CallQueue
from deadbeat.agents.rounds.steps import NeighbourSteps, StepAttempt
from deadbeat.network.protocol.messages import Level
from deadbeat.network.protocol.wire import call_of
from deadbeat.studies.stress.trial import kind_of, message_trial, program_trial, trial


@pytest.mark.parametrize(
    "first", [0, 50, *(pytest.param(n, marks=pytest.mark.slow) for n in range(100, 600, 50))]
)
def test_random_fault_schedules(first):
    trials = [trial(seed) for seed in range(first, first + 50)]
    assert not [f"--seed {t.seed}\n{t.story}\n{t.broken}" for t in trials if t.broken]
    assert sum(t.finished for t in trials) > 35 and sum(t.recovered for t in trials) > 12


def ignore_the_digest(monkeypatch):
    """A frame counts for its call under any roster, whether it comes early or during the call."""
    add, open_inbox = Inboxes.add, Inboxes.open

    def careless(self, frame):
        digests = [key[:8] for key in self._open] or [frame[8:16]]
        return add(self, frame[:8] + digests[-1] + frame[16:])

    def adopting(self, key, *rest):
        for early in self.early_keys(call_of(key))[:1]:
            self._early[key] = self._early.pop(early)
        return open_inbox(self, key, *rest)

    monkeypatch.setattr(Inboxes, "add", careless)
    monkeypatch.setattr(Inboxes, "open", adopting)


def let_any_group_go_on(monkeypatch):
    monkeypatch.setattr(NodeRoster, "quorum", lambda self, min_agents: 1)


def never_ask_again(monkeypatch):
    monkeypatch.setattr(Repair, "_is_due", lambda self, wait: False)


def forget_a_finished_result(monkeypatch):
    """Those that have finished run the call again, but their callers keep the first result."""
    install = CallQueue.install

    def lowest_level(votes):
        return Level(completed=min(vote.level.completed for vote in votes))

    def forgetful(self, roster, level, fence):
        if level and self.links.results.latest and self.completed > level.completed:
            self._put_back()
            self.completed = self.links.inboxes.completed = self.completed - 1
            values = np.array(self.links.results.latest.values)
            self.queue.appendleft(Call(values, values.shape[1:]))
            self.unfinished += 1
            for call in self.queue:
                call.due = None
            self._made = None
        install(self, roster, level, fence)

    monkeypatch.setattr(paxos, "highest_level", lowest_level)
    monkeypatch.setattr(CallQueue, "install", forgetful)


def hand_over_a_made_up_result(monkeypatch):
    collect = Results.collect

    def garbled(self):
        if is_here := collect(self):
            zeros = memoryview(bytes(len(self._fetched.row())))
            self._fetched = self._fetched._replace(values=zeros)
        return is_here

    monkeypatch.setattr(Results, "collect", garbled)


def reckon_only_with_ones_own_spending(monkeypatch):
    monkeypatch.setattr(Communicator, "restart_budget", Communicator.round_budget)


def name_agents_in_the_order_of_arrival(monkeypatch):
    names = property(lambda self: tuple(member.names[0] for member in self.members))
    monkeypatch.setattr(NodeRoster, "names", names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sabotage", "promise"),
    [
        (ignore_the_digest, "Valid"),
        (let_any_group_go_on, "Quorate"),
        (never_ask_again, "Live"),
        (forget_a_finished_result, "Agreed"),
        (hand_over_a_made_up_result, "Valid"),
        (reckon_only_with_ones_own_spending, "Agreed"),
        (name_agents_in_the_order_of_arrival, "Unique"),
    ],
)
def test_the_checker_catches_a_broken_protocol(sabotage, promise, monkeypatch):
    sabotage(monkeypatch)
    needs_limits = sabotage is reckon_only_with_ones_own_spending
    seeds = (seed for seed in range(3000) if ("limits" in kind_of(seed)) == needs_limits)
    assert any(found.startswith(promise) for seed in seeds for found in trial(seed).broken)


@pytest.mark.parametrize(
    "seed",
    [120018780, 140015848],
    ids=["a late leader evicts as its delay ends", "a crash makes a cut's inside the majority"],
)
def test_the_promises_hold_in_rare_schedules(seed):
    assert not trial(seed).broken


@pytest.mark.parametrize(
    "seed",
    [
        *range(12),
        pytest.param(121003165, id="one of two leaves in a call"),
        pytest.param(141000409, id="a deaf member recovers as a complaint about it falls due"),
    ],
)
def test_programs_keep_the_promises(seed):
    outcome = program_trial(seed)
    assert not outcome.broken, "\n".join([outcome.story, *outcome.broken])


def mix_in_what_never_came(monkeypatch):
    combine = StepAttempt._combine

    def wrong(self, rows, absent):
        outcome = combine(self, rows, absent)
        return replace(outcome, inputs=outcome.inputs._replace(absent=None))

    monkeypatch.setattr(StepAttempt, "_combine", wrong)


def keep_to_the_first_matrix(monkeypatch):
    add_phase = NeighbourSteps._add_phase
    monkeypatch.setattr(NeighbourSteps, "_add_phase", lambda self, phase: add_phase(self, 0))


@pytest.mark.parametrize("sabotage", [mix_in_what_never_came, keep_to_the_first_matrix])
def test_the_checker_catches_a_wrong_mix(sabotage, monkeypatch):
    sabotage(monkeypatch)
    broken = (found for seed in range(100) for found in program_trial(seed).broken)
    assert any(found.startswith("Mixed") for found in broken)


def test_the_command_counts_and_replays():
    summary = deadbeat_json("stress", "--schedules", 5)
    assert summary["schedules"] == 5 and summary["broken"] == []
    assert trial(3).story in deadbeat("stress", "--schedules", 1, "--seed", 3).stdout
    one = "stress", "--schedules", 1, "--seed", 2
    assert deadbeat(*one).stdout.startswith("programs, ")
    assert deadbeat(*one, "--kind", "calls").stdout.startswith(trial(2).story.split(":")[0])


def test_messages_keep_their_promises():
    assert not [found for seed in range(12) for found in message_trial(seed).broken]


@pytest.mark.parametrize(
    "seed",
    [75001576, 75003363, 75004354],
    ids=["pieces for a former process", "a newcomer is lost and returns", "the same, with loss"],
)
def test_messages_keep_their_promises_in_rare_schedules(seed):
    assert not message_trial(seed).broken


def never_send_again(monkeypatch):
    monkeypatch.setattr("deadbeat.agents.links.mail._Receiving.lacking", lambda *_: ())


def deliver_twice(monkeypatch):
    put = Mailbox.put
    monkeypatch.setattr(Mailbox, "put", lambda *letter: [put(*letter) for _ in range(2)])


@pytest.mark.parametrize(
    "sabotage, promise", [(never_send_again, "Delivered"), (deliver_twice, "Ordered")]
)
def test_the_checker_catches_a_lost_or_doubled_message(sabotage, promise, monkeypatch):
    sabotage(monkeypatch)
    broken = (found for seed in range(40) for found in message_trial(seed).broken)
    assert any(found.startswith(promise) for found in broken)
