"""An agent that is never late with a step stays a member, however many steps others wait for."""

import pytest
from stories import Story

TIMEOUT = 30
RING = {"strategy": "ring", "names": "abcdefg"}


class Programs(Story):
    """Each agent makes the same calls and leaves. Before each, some compute for `seconds`."""

    def __init__(self, requests, seconds, names, patience=2, **options):
        super().__init__(agents=len(names), timeout=TIMEOUT, patience=patience, **options)
        self.requests, self.seconds, self.longest_wait = requests, seconds, 0
        self.called_at = {}
        self.start(*names)
        self.network.wait(1)
        for name in names:
            self.compute(name)

    def compute(self, name):
        self.network.at(self.network.now + self.seconds.get(name, 0), self.go_on, name)

    def go_on(self, name):
        if (done := self.hosts[name].node.calls_completed) == len(self.requests):
            return self.leave(name)
        self.called_at[name] = self.network.now
        self.call(name, request=self.requests[done])

    def on_result(self, host, call):
        if call is not None:
            name = host.names[0]
            self.longest_wait = max(self.longest_wait, self.network.now - self.called_at[name])
            self.compute(name)

    def ends_well(self, names):
        self.network.wait((len(self.requests) + 1) * max(self.seconds.values()) + TIMEOUT)
        for name in names:
            node = self.hosts[name].node
            assert (node.error, node.closed) == (None, True), name
            assert node.calls_completed == len(self.requests), name
        assert self.longest_wait > TIMEOUT + 5


@pytest.mark.parametrize("seconds", [{"a": 20}, {"b": 22, "h": 15}])
def test_others_wait_at_an_average(seconds):
    story = Programs(["mix"] * 4 + ["mean"], seconds, "abcdefgh", strategy="exponential", degree=2)
    story.ends_well("abcdefgh")


@pytest.mark.parametrize("how", ["crash", "leave"])
def test_others_wait_where_a_new_roster_begins(how):
    story = Programs(["mix"] * 6, {"a": 20}, **RING)
    story.network.wait(23)
    getattr(story, how)("g")
    story.ends_well("abcdef")


def test_others_wait_because_they_are_too_far_ahead():
    follow_c = [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]
    Programs(["mix"] * 280, {"a": 1}, names="abc", matrix=follow_c).ends_well("abc")


def test_a_slow_agent_that_then_hangs_is_put_out():
    story = Programs(["mix"] * 4 + ["mean"], {"a": 20}, **RING)
    story.network.wait(45)
    story.seconds["a"] = 1000  # after its third step, at 60 s
    story.network.wait(15 + TIMEOUT + 4)
    assert "did not make its call" in str(story.hosts["a"].node.error)
    assert all(story.hosts[name].node.calls_completed == 5 for name in "bcdefg")


def test_steps_that_it_has_yet_to_catch_up_do_not_keep_a_cut_off_agent_alive():
    story = Programs(["mix"] * 8, {"a": 25}, "abcdefghijk", strategy="ring")
    story.network.wait(1)
    story.crash("k")
    story.network.wait(27)
    story.cut("a", "bcdefghij")
    story.network.wait(TIMEOUT + 6)
    assert "lost its quorum" in str(story.hosts["a"].node.error)


def test_a_step_that_ends_during_a_ballot_counts():
    story = Programs(["mix"] * 6, {"a": 25}, "abcdefghijk", strategy="ring")
    story.network.wait(1)
    story.crash("k")
    story.network.wait(23)
    story.pause("a", 1.85)  # it wakes frozen, to confirm that it is still a member
    story.ends_well("abcdefghij")


def test_a_newcomer_keeps_its_renewed_wait_when_the_leader_dies():
    story = Programs(["mix"] * 8, {"b": 25}, **RING)
    story.network.wait(1)
    story.start("z", create=False)
    story.network.wait(38.5)
    assert not story.hosts["z"].rosters
    story.crash("a")
    story.network.wait(10)
    assert "z" in story.hosts["z"].rosters[-1].names


def test_old_news_of_progress_does_not_grow_fresh_on_slow_links():
    story = Story(agents=5, timeout=TIMEOUT, patience=1)
    story.start(*"abcde")
    story.network.wait(2)
    story.network.filters.append(lambda *_: 0.2)
    story.call(*"abcde")
    story.network.wait(3)
    story.call(*"abcd")
    story.network.wait(TIMEOUT + 4)
    assert story.calls["a"][1].outcome.communicator.roster.names == tuple("abcd")


def test_a_waiter_that_misses_the_news_gets_no_other_agent_evicted():
    wiring = {"strategy": "exponential", "degree": 2}
    story = Programs(["mix"] * 4 + ["mean"], {"b": 27}, "abcdefgh", patience=10, **wiring)
    story.network.wait(81)
    story.cut("a", "g", seconds=9, blocks="out")
    story.ends_well("abcdefgh")


@pytest.mark.parametrize("stopped", "ade")
def test_a_member_that_is_often_stopped_does_not_keep_old_news_fresh(stopped):
    story = Story(agents=5, timeout=TIMEOUT)
    story.start(*"abcde")
    story.call(*"abcde")
    story.network.wait(1)
    story.call(*"abcd")
    for _ in range(8):
        story.pause(stopped, 7)
        story.network.wait(7.01)
    assert "e" not in story.hosts["b"].rosters[-1].names
