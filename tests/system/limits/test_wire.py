"""The ledger, beside a count made on the wire.

Data, `roster` and `telemetry` must agree exactly. For the other kinds the wire lies between what
was received and what was sent, as a process may end with a frame on its way. Beacons are UDP, and
pass no proxy.
"""

import signal
import struct
from collections import Counter

import pandas as pd
import pytest
from swarms import Swarm
from wiretap import Wiretap

import deadbeat


def tapped_run(agents, *options, recording=()):
    """Real agent processes and a coordinator, each reached only through its proxy."""
    with Wiretap() as wiretap, Swarm("--agents", agents, *options) as swarm:

        def behind_proxy():
            port = swarm.port()
            return "--port", port, "--advertise", wiretap.tap(port)

        coordinator = swarm.coordinator("--out", "run.db", *recording, *behind_proxy())
        addresses = []
        for index in range(agents):
            place = behind_proxy()
            addresses.append(place[-1])
            swarm.agent(str(index), "--peer", coordinator.address, *place, position=[index, 0.5])
        statuses = [agent.finish() for agent in swarm.agents]
        assert None not in statuses
        # A proxy accepts connections for a process that has gone, so the coordinator may wait on.
        if any(statuses):
            coordinator.signal(signal.SIGINT)
        coordinator.finish()
    # An agent starts at its index, so a process's first data frame shows who it is.
    first = [f for f in wiretap.seen if f.kind == "data" and f.round == 1]
    index_of = {f.sender: int(struct.unpack_from("<d", f.payload)[0]) for f in first}
    index_of |= {address: index for index, address in enumerate(addresses)}
    frames = [
        f._replace(sender=index_of.get(f.sender), to=index_of.get(f.to)) for f in wiretap.seen
    ]
    return deadbeat.load("run.db"), frames, index_of, statuses


@pytest.mark.parametrize(("agents", "data"), [(9, 48), (5, 20)])
def test_the_ledger_matches_the_wire(agents, data):
    run, frames, index_of, statuses = tapped_run(agents)
    assert run.consensus and statuses == [0] * agents
    on_wire = Counter((f.round, f.sender, f.to, f.size) for f in frames if f.kind == "data")
    assert on_wire.total() == run.messages.data == run.messages.data_received == data
    assert run.messages.data_bytes == sum(size for *_, size in on_wire.elements())
    for side in "sent", "received":
        assert on_wire == Counter(
            (t, *link)
            for some in run.verdict.last.attempt.traffic(side)
            for t in range(some.first, some.first + some.rounds)
            for link in zip(some.senders, some.receivers, some.sizes, strict=True)
        )

    # Control, as messages and bytes by sender, receiver and kind. Beacons are not TCP.
    wire, sent, received = Counter(), Counter(), Counter()
    for f in frames:
        if f.kind != "data" and f.sender is not None:
            wire.update({(f.sender, f.to, f.kind, "n"): 1, (f.sender, f.to, f.kind, "B"): f.size})
    for node, lines in run.record.counts.items():
        me = index_of[run.record.nodes[node].address]
        for kind, peer, *counts in lines:
            other = index_of.get(peer)
            if peer != "multicast":
                sent.update({(me, other, kind, "n"): counts[0], (me, other, kind, "B"): counts[1]})
            if other is not None:
                received.update(
                    {(other, me, kind, "n"): counts[2], (other, me, kind, "B"): counts[3]}
                )
    assert {"discovery", "roster", "closing"} <= {key[2] for key in +received}
    for key in wire | sent | received:
        # A frame that is on its way when a process ends may be sent, and not received.
        assert received[key] <= wire[key] <= sent[key], key
        if key[2] in ("roster", "telemetry"):
            assert wire[key] == sent[key], key


def test_max_traffic_holds_on_the_wire():
    limit = 70
    run, frames, index_of, statuses = tapped_run(5, "--strategy", "ring", "--max-traffic", limit)
    assert statuses == [1] * 5 and run.verdict.breach.limit == "max_traffic"
    sent = Counter(f.sender for f in frames if f.sender is not None)
    for node, lines in run.record.counts.items():
        beacons = sum(line[2] for line in lines if line[1] == "multicast")
        sent[index_of[run.record.nodes[node].address]] += beacons
    assert limit - 4 <= max(sent.values()) <= limit


def test_the_traffic_table_matches_the_wire_to_within_a_second():
    run, frames, _, _ = tapped_run(4, "--pace", 1.5, recording=["--budget", "messages=3"])
    table = pd.DataFrame(run.table("traffic"))
    wire = pd.DataFrame(f for f in frames if f.kind != "telemetry" and f.sender is not None)
    formed = wire[wire.kind == "data"].time.min() - 1.5
    for name, ours in table.groupby("name"):
        data = wire[(wire.sender == int(name)) & (wire.kind == "data")]
        assert (len(data), data["size"].sum()) == (ours.data.sum(), ours.data_bytes.sum())
        seconds = ours.second.repeat(ours.data).to_numpy()
        assert (abs(data.time - formed - seconds - 0.5) < 1.5).all()
    # Beacons pass no proxy, and a process may end with a farewell on its way.
    control = pd.DataFrame(run.table("control")).query("peer == 'multicast'")
    unseen = table.control.sum() - control.sent.sum() - (wire.kind != "data").sum()
    assert (
        0
        <= unseen
        <= run.messages.control_by_kind["closing"] + run.messages.control_by_kind["discovery"]
    )
    (problem,) = run.problems
    assert "the budget messages is 3: it ran out at" in problem
