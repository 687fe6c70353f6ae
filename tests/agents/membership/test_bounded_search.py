"""Every choice of up to two lost or late frames and one crash, around each kind of roster change.

The choices are among the frames of the decision itself, those of any later ballot included. A node
can crash just before each of its steps in it. Followers with no part of their own are alike, so of
executions that differ only in which of them is hit, one is run.
"""

from itertools import count
from math import inf

import pytest
from stories import Story, kind_of

from deadbeat.network.protocol import messages as m
from deadbeat.network.protocol.wire import PREFIX

PATIENCE = 4
LOST, LATE, CRASH = "lost", "late", "crash"
DECISION = "Prepare", "Vote", "Accept", "Decide", "Welcome", "Release", "Fetch", "Result"
HEARTBEAT = m.KINDS.index("heartbeat")
CHANGES = {
    "a newcomer joins": lambda story, names: story.start("z", create=False),
    "a follower leaves": lambda story, names: story.leave(names[-1]),
    "the leader leaves": lambda story, names: story.leave(names[0]),
    "a follower crashes": lambda story, names: story.crash(names[-1]),
    "the leader crashes": lambda story, names: story.crash(names[0]),
}


class Run(Story):
    """One execution. `choices` says what happens at the n-th frame of the decision."""

    def __init__(self, nodes, change, choices):
        super().__init__(agents=nodes, strategy="complete", patience=PATIENCE, timeout=40)
        self.choices, self.numbers, self.points = choices, count(), []
        self.may_crash, self.steps = "crashes" not in change, set()
        names = list("abcde"[:nodes])
        self.untouched = names[2:-1] if "follower" in change else names[2:]
        self.start(*names)
        self.network.wait(0.7)
        assert self.is_settled()
        if "joins" not in change:
            # One member lacks the result that the rest have, so the change must bring it level.
            self.drop(names[0], names[1], "Data", -1)
            self.call(*names)
            self.network.wait(0.01)
        self.network.filters.append(self.decide)
        CHANGES[change](self, names)

    def decide(self, source, target, frame):
        kind = kind_of(frame)
        if kind not in DECISION or (kind != "Result" and frame[PREFIX.size] == HEARTBEAT):
            return 0.0
        if {source.state, target.state} != {"running"} or source.node.roster.epoch > 2:
            return 0.0
        if kind in ("Prepare", "Vote", "Accept") and source.node.roster.epoch > 1:
            return 0.0
        number, step = next(self.numbers), (source, self.network.now, kind)
        ends = {source.names[0], target.names[0]}
        may_crash = self.may_crash and step not in self.steps
        if not ends.intersection(self.untouched[1:]):
            self.points.append((number, may_crash))
        self.steps.add(step)
        choice = self.choices.get(number)
        if choice:
            hit = {source.names[0]} if choice == CRASH else ends
            self.untouched = [name for name in self.untouched if name not in hit]
        if choice == CRASH:
            self.may_crash = False
            self.crash(source.names[0])
        return {LOST: inf, LATE: PATIENCE / 3}.get(choice, 0.0)

    def staying(self):
        running = (name for name, host in self.hosts.items() if host.state == "running")
        return [name for name in running if not self.hosts[name].node._membership.state.leaving]

    def is_settled(self):
        running = [host for host in self.hosts.values() if host.state == "running"]
        ids = {host.node.me.id for host in running}
        return all(
            host.node.roster
            and host.node.roster.numbers.keys() == ids
            and not host.node._calls.frozen
            for host in running
        )

    def play(self):
        """Returns what went wrong."""
        for _ in range(600):
            self.network.wait(0.1)
            if self.is_settled():
                break
        self.network.filters.clear()
        self.call(*self.staying())
        self.network.wait(PATIENCE / 3 if LATE in self.choices.values() else 0.01)
        failed = [
            f"{name}: {host.node.error}"
            for name, host in self.hosts.items()
            if name not in self.faulted and not host.node._membership.state.leaving
            if host.node.error or not all(call.outcome for call in self.calls[name])
        ]
        rosters = (roster for host in self.hosts.values() for roster in host.rosters)
        crashed = {self.hosts[name].node.me.id for name in self.faulted}
        has_quorum = all(2 * len(crashed & r.numbers.keys()) < r.size for r in rosters)
        return self.broken() + (failed if has_quorum else [])


def search(nodes, change, most_frames, choices=None):
    """Depth first: each execution shows which later choices there are. Returns how many ran."""
    choices = choices or {}
    run = Run(nodes, change, choices)
    problems = run.play()
    assert not problems, (choices, problems)
    runs, frames = 1, sum(choice != CRASH for choice in choices.values())
    for number, may_crash in run.points:
        if number > max(choices, default=-1):
            for choice in [LOST, LATE] * (frames < most_frames) + [CRASH] * may_crash:
                runs += search(nodes, change, most_frames, choices | {number: choice})
    return runs


@pytest.mark.parametrize("change", CHANGES)
def test_one_crash_at_any_step(change):
    assert search(4, change, 0) > (0 if "crashes" in change else 5)


@pytest.mark.slow
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("nodes", [5, 4, 3])
def test_two_lost_or_late_frames_and_one_crash(nodes, change, record_property):
    runs = search(nodes, change, 2)
    record_property("executions", runs)
    assert runs > 50
