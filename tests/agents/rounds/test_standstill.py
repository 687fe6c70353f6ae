"""What a node tells its leader about how long it has waited."""

from stories import Story


def test_a_call_that_ends_after_a_long_wait_does_not_make_its_caller_seem_idle():
    """The leader would put it out as hung, if another call were overdue."""
    story = Story(agents=2)
    story.start("a", "b")
    story.network.wait(1)
    story.call("a")
    story.network.wait(20.1)
    heartbeat = story.hosts["a"].node._membership.member.state.heartbeat
    assert heartbeat().busy and story.hosts["a"].node.waited > 19
    story.call("b")
    story.network.wait(0.01)
    assert (heartbeat().completed, heartbeat().idle) == (1, 0)
