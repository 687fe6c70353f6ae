"""Control traffic: the limit on it, and how it grows with the swarm."""

import re
from collections import Counter
from math import log

import numpy as np
import pytest

import deadbeat
from deadbeat.engines.virtual_network import VirtualNetwork


@pytest.fixture
def network(monkeypatch):
    """Counts every frame as the virtual network takes it from a host, apart from any ledger."""
    sent, flush = Counter(), VirtualNetwork._flush

    def counting(self, host, node):
        sent[host] += sum(len(addresses) for addresses, _ in node.outgoing)
        flush(self, host, node)

    monkeypatch.setattr(VirtualNetwork, "_flush", counting)
    return sent


@pytest.mark.parametrize("faults", [{}, {"loss": 0.1}, {"crashes": "2@1"}], ids=str)
def test_no_agent_exceeds_max_traffic_and_none_hangs(network, faults):
    outcomes = Counter()
    for limit in [*range(5, 48), 60, 80, 200]:
        network.clear()
        run = deadbeat.simulate(
            np.arange(6.0), engine="virtual", seed=limit, max_traffic=limit, timeout=9, **faults
        )
        assert max(network.values()) <= limit
        assert all(host.state != "running" and host.ended_at < 30 for host in network), limit
        if run.consensus:
            assert np.nanmax(np.abs(run.final - run.mean)) < 1e-12
        else:
            assert run.verdict.status == 1, (limit, run.problems)
            assert f"`max_traffic` is {limit}" in " ".join(run.problems)
        outcomes[run.consensus] += 1
    assert outcomes[True] and outcomes[False]


def test_a_halt_in_the_rounds_says_where_the_swarm_stood(network):
    run = deadbeat.simulate(
        np.arange(9.0), strategy="ring", engine="virtual", seed=1, max_traffic=90
    )
    breach = run.verdict.breach
    assert run.verdict.status == 1 and breach.agent is not None and breach.round > 1
    assert f"stopped before round {breach.round}: agent {breach.agent} needs" in run.problems[0]
    assert "`max_traffic` is 90" in run.problems[0]
    assert f"largest error is {run.max_error:.3g}" in " ".join(run.problems)
    # The halt reaches everyone in a few hops, long before any time-out.
    ends = [host.ended_at for host in network]
    assert max(ends) - min(ends) < 0.1


def test_an_agent_that_runs_out_while_forming_is_named():
    run = deadbeat.simulate(np.arange(9.0), engine="virtual", seed=1, max_traffic=6, timeout=9)
    assert re.match(r".* first round: the agent named \d .*`max_traffic` is 6", run.problems[0])


def test_the_ledger_hides_no_frame(network):
    run = deadbeat.simulate(np.arange(20.0), engine="virtual", seed=3, loss=0.1)
    assert network.total() == run.messages.data + run.messages.control
    unused = {kind for kind, count in run.messages.control_by_kind.items() if not count}
    assert unused == {"sensing", "silence"}  # which only programs and a radius cause


def test_max_traffic_on_the_live_engine():
    assert deadbeat.simulate(np.arange(5.0), engine="live", max_traffic=200).consensus
    run = deadbeat.simulate(np.arange(5.0), strategy="ring", engine="live", max_traffic=50)
    assert run.verdict.status == 1 and run.verdict.breach.limit == "max_traffic"
    attempt = run.verdict.last.attempt
    for node, lines in run.record.counts.items():
        data = sum(
            fact.rounds * len(fact.senders)
            for fact in attempt.messages
            if fact.node == node and fact.side == "sent"
        )
        assert data + sum(line[2] for line in lines) <= 50
    assert len(run.record.exits) == 5


def test_the_array_engine_refuses_max_traffic():
    words = "`max_traffic` is for engine='live' or engine='virtual'"
    with pytest.raises(deadbeat.InputError, match=words):
        deadbeat.simulate(np.arange(5.0), max_traffic=100)


def test_forming_and_closing_grow_no_faster_than_log_n():
    def per_agent(agents):
        run = deadbeat.simulate(np.zeros(agents), engine="virtual", seed=0)
        kinds = run.messages.control_by_kind
        return np.array([kinds["discovery"] + kinds["roster"], kinds["closing"]]) / agents

    small = per_agent(9)
    for agents in 81, 243:
        assert np.all(per_agent(agents) <= small * log(agents) / log(9))
