"""An idle swarm's leader sends few heartbeats, and losses are found no later for that."""

from math import inf

import pytest
from stories import Story, kind_of

from deadbeat.network.protocol.messages import Contact

NAMES = "abcdefghi"
PATIENCE = 10


def idle_swarm(seconds):
    """a leads, and b is next in line."""
    story = Story(agents=len(NAMES))
    story.start(*NAMES)
    story.network.wait(seconds)
    return story


def acks_during(story, seconds):
    """Each Ack's time and receiver."""
    acks = []

    def note(source, target, frame):
        if kind_of(frame) == "Ack":
            acks.append((story.network.now, target.names[0]))
        return 0.0

    story.network.filters.append(note)
    story.network.wait(seconds)
    story.network.filters.remove(note)
    return acks


def test_the_leader_answers_under_a_third_of_the_heartbeats_and_spreads_its_answers():
    acks = acks_during(idle_swarm(3), 30)
    assert {name for _, name in acks} == set(NAMES[1:])
    assert len(acks) <= 8 * 30 / 3
    # A second can span two turns, each of two members, and holds one of b's.
    assert max(sum(start <= at < start + 0.99 for at, _ in acks) for start, _ in acks) <= 5


def test_only_the_first_heartbeats_under_a_roster_are_all_answered():
    acks = acks_during(idle_swarm(0.5), 4)
    first, second = (sum(round(at) == second for at, _ in acks) for second in (2, 3))
    assert first == 8 and second <= 3


def test_only_a_member_with_no_news_shortens_its_heartbeats():
    story, sent = idle_swarm(8), []
    story.network.filters.append(lambda a, _, frame: sent.append((a.names[0], kind_of(frame))) or 0)
    story.call("e")
    story.network.wait(5)
    assert [sent.count((name, "Alive")) for name in "bde"] == [0, 4, 0]
    assert [sent.count((name, "Heartbeat")) for name in "bde"] == [5, 1, 5]


def test_a_member_that_was_missed_has_every_heartbeat_answered_for_a_patience():
    story = idle_swarm(3)
    story.cut(["e"], ["a"], 2.5)
    story.network.wait(3.5)
    during, after = (
        [name for _, name in acks_during(story, PATIENCE)].count("e") for _ in range(2)
    )
    assert during >= 8 and after == 2


@pytest.mark.parametrize("at", [4.1, 5.3, 6.5, 7.7, 8.9])
@pytest.mark.parametrize(("silent", "seconds"), [(False, 2.1), (True, PATIENCE + 0.6)])
@pytest.mark.parametrize("name", "abe")
def test_a_crash_is_found_as_soon_whenever_it_comes(name, silent, seconds, at):
    story = idle_swarm(at)
    story.crash(name, silent)
    story.network.wait(seconds)
    rosters = {host.rosters[-1].names for other, host in story.hosts.items() if other != name}
    assert rosters == {tuple(NAMES.replace(name, ""))}


def test_a_member_that_stops_hearing_its_leader_finds_out():
    story = idle_swarm(4)
    story.network.filters.append(lambda _, target, frame: inf if target.names == ["e"] else 0.0)
    story.network.wait(1.5 * PATIENCE + 3)
    assert story.hosts["e"].node.standing.is_leading


def test_a_new_coordinator_is_passed_on_with_the_next_heartbeat():
    story = idle_swarm(4)
    coordinator = Contact(id="1" * 28, address="elsewhere:1")
    story.hosts["a"].node.report_to([coordinator])
    story.network.wait(1.1)
    assert all(coordinator.address in host.node.contacts() for host in story.hosts.values())


def test_a_broken_link_is_found_although_one_end_often_stops_hearing_the_leader():
    story = idle_swarm(3)
    network = story.network
    network.filters.append(
        lambda source, target, _: (
            inf if source.names + target.names == ["a", "d"] and network.now % 5.5 > 0.6 else 0.0
        )
    )
    story.cut(["b"], ["d"])
    network.wait(0.01)
    story.call(*NAMES)
    network.wait(3 * PATIENCE)
    assert story.hosts["a"].rosters[-1].size == len(NAMES) - 1 and story.calls["a"][0].outcome
