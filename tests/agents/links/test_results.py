"""A fetched result belongs to one call under one roster."""

import pytest

from deadbeat.agents.clock import Clock
from deadbeat.agents.links.links import Links
from deadbeat.agents.messaging.mailbox import Mailbox
from deadbeat.agents.outbox import Outbox
from deadbeat.agents.roster import NodeRoster
from deadbeat.agents.settings import AgentSettings
from deadbeat.network.protocol.messages import Member
from deadbeat.network.protocol.wire import REPEAT, RESULT, call_key, prefix, round_key


def links_among(count):
    members = [Member(id=f"{n:028x}", address=f"h{n}:1", names=("",)) for n in range(count)]
    settings, clock = AgentSettings(), Clock(0.0, 10.0, 10.0)
    outbox = Outbox(members[0], settings)
    links, roster = (
        Links(settings, outbox, clock, Mailbox("", settings.strategy, outbox.ledger)),
        NodeRoster.first(members, members[0].id, 0, keeps_names=False),
    )
    links.results.decided(roster)
    links.results.want(1, members[1:])
    return links, roster, clock


def test_a_late_result_of_the_same_call_under_the_roster_before_is_not_taken():
    links, roster, _ = links_among(2)
    for digest, is_taken in ("a" * 16, False), (roster.digest, True):
        key = call_key(bytes.fromhex(digest), 1 | RESULT) + round_key(1, 1, 8, 0)
        links.inboxes.add(prefix(REPEAT, links.outbox.tag) + key + bytes(8))
        assert links.results.collect() == is_taken == bool(links.results.find(1))


@pytest.mark.parametrize("members", [5, 40, 1000])
def test_every_source_is_asked_within_a_patience_however_many_are_dead(members):
    links, roster, clock = links_among(members)
    assert len(links.outbox.outgoing) == 1
    for _ in range(round(clock.patience / clock.tick)):
        links.want([])
    asked = {address for (address,), _ in links.outbox.outgoing}
    assert asked == {each.address for each in roster.members[1:]}
