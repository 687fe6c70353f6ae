"""Corners of the protocol that random schedules do not reach."""

import asyncio

import numpy as np

import deadbeat
from deadbeat.agents.rounds.call import Call
from deadbeat.agents.settings import AgentSettings
from deadbeat.coordinator.record.model import Header, Record
from deadbeat.coordinator.verify.verdict import Verdict
from deadbeat.engines.scenario import Scenario
from deadbeat.engines.virtual_network import VirtualNetwork
from deadbeat.network.settings import NetworkSettings
from deadbeat.network.transport.probes import Probes
from deadbeat.network.transport.zeromq import ZmqTransport


def caller(network, calls, width=1, every=0.0):
    def program(host, finished):
        if finished is None or finished.number < calls:
            call = Call(np.full((1, width), float(host.row)), (width,))
            network.at(network.now + every, network.act, host, host.node.submit, call)
        else:
            host.node.leave()

    return program


def test_a_coordinator_out_of_reach_for_a_while_still_gets_every_call():
    record = Record(Header(engine="virtual", complete=True))

    class Cut(VirtualNetwork):
        def _record(self, frame):
            if not 10 < self.now < 40:
                super()._record(frame)

        def _probe(self, host, node, address):
            if 10 < self.now < 40:
                self.at(self.now, self.act, host, node.probed, address, "silent")

    network = Cut(Scenario(), 0, [record])
    for _ in range(2):
        network.add(AgentSettings(agents=2), 0.0, caller(network, 60, every=1.0))
    network.run(200)
    assert [len(call.results) for call in record.calls] == [2] * 60
    assert Verdict(record).consensus


async def test_a_peer_that_is_restarted_with_its_forgotten_key_is_reached(caplog, monkeypatch):
    # A probe that fell between the two processes would be refused, and mend the link by luck.
    answers = Probes.answers
    monkeypatch.setattr(
        Probes, "answers", lambda *a: [x for x in answers(*a) if x[1] == "accepted"]
    )
    keyless = ZmqTransport(NetworkSettings(multicast=False))
    port = int(keyless.address.split(":")[1])
    options = {"agents": 2, "key": "k" * 32, "interface": "127.0.0.1", "multicast": False}

    async def member(x, **more):
        async with deadbeat.join(**options, patience=2, timeout=40, **more) as agent:
            return await agent.average(x)

    first = asyncio.create_task(member(1, peers=keyless.address))
    while "never answers" not in caplog.text and not first.done():
        await asyncio.sleep(0.01)
    keyless.close()
    assert await asyncio.gather(first, member(3, port=port)) == [2, 2]
