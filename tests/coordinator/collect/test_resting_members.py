"""A coordinator beside an idle swarm, in which only the leader reports more than once a minute."""

import pytest
from stories import Story

from deadbeat.coordinator.record.model import Header, Record


class Watched(Story):
    """The virtual network gives its collector no ticks or probes, so this does."""

    def __init__(self, age):
        super().__init__(agents=4)
        self.network._sinks = [Record(Header(engine="virtual"))]
        self.start(*"abcd")
        self.collector, self.ever_gone = self.network.collector, set()
        self.watch(1)
        self.call(*"abcd")
        self.watch(age)

    def watch(self, seconds):
        network, collector = self.network, self.collector
        hosts = {host.address: host for host in network.hosts}
        for _ in range(2 * seconds):
            network.wait(0.5)
            collector.set_time(network.now)
            collector.tick([])
            self.ever_gone |= collector.gone()
            while collector.probes:
                host = hosts[collector.probes.pop()]
                collector.probed(host.address, "accepted" if host.state == "running" else "refused")
            sent, collector.outgoing = collector.outgoing, []
            for (address,), frame in sent:
                if host := hosts.get(address):
                    network.act(host, host.node.receive, [frame])


@pytest.mark.parametrize("age", [620, 640, 660])
def test_a_member_that_crashes_is_found_dead_and_no_other_seems_gone(age):
    swarm = Watched(age)
    swarm.hosts["d"].node.report_now = lambda: None  # a staged crash would send a last report
    swarm.crash("d")
    swarm.watch(30)
    assert swarm.ever_gone == {swarm.hosts["d"].node.me.id}
    swarm.leave(*"abc")
    swarm.watch(5)
    assert swarm.collector.all_have_gone and swarm.collector.finished


@pytest.mark.parametrize("age", [400, 420])
def test_a_swarm_is_not_over_because_its_leader_cannot_report(age):
    swarm = Watched(age)
    record, leader = swarm.network._record, swarm.hosts["a"].node.me.id.encode()
    swarm.network._record = lambda frame: leader in frame or record(frame)
    for _ in range(90):
        swarm.watch(1)
        assert not swarm.collector.finished
