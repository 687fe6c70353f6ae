"""Frames are kept for readers that are still there, and for no others."""

from stories import Story


def test_steps_go_on_far_past_the_window_after_a_reader_has_died():
    story = Story(agents=3, strategy="complete")
    story.start("a", "b", "c")
    story.network.wait(1)
    story.crash("c")
    for _ in range(300):
        story.call("a", "b", request="mix")
    story.network.wait(10)
    assert [story.hosts[name].node.calls_completed for name in "ab"] == [300, 300]
