"""The user's names for agents, from a graph or the positions to the verdict and the faults."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from commands import deadbeat as command

import deadbeat

NAMES = ["ada", "bo b", "cy", "di"]
RING = nx.cycle_graph(NAMES)


def test_a_graph_file_names_the_agents_everywhere():
    Path("ring.csv").write_text("source,target\nada,bo b\nbo b,cy\ncy,di\ndi,ada\n")
    options = "--graph", "ring.csv", "--engine", "virtual", "--seed", 1, "--out", "run.db"
    command("run", *options, "--crash", "bo b@2")
    run = deadbeat.load("run.db")
    assert run.names == ["ada", "cy", "di"]
    assert set(run.table("ledger")["sender_name"]) == set(NAMES)


def test_nodes_that_count_from_1_keep_their_numbers():
    options = {"graph": nx.complete_graph(range(1, 7)), "engine": "virtual", "seed": 1}
    assert deadbeat.simulate(range(6), crashes="6@1", **options).names == list("12345")
    with pytest.raises(deadbeat.InputError, match="names agent '0', but the agents are 1, 2, 3"):
        deadbeat.simulate(range(6), crashes="0@1", **options)


def test_a_row_still_serves_and_a_wrong_name_is_refused():
    options = {"engine": "virtual", "seed": 1}
    assert deadbeat.simulate(range(4), graph=RING, crashes="3@1", **options).names == NAMES[:3]
    with pytest.raises(deadbeat.InputError, match="'eve', but the agents are ada, bo b, cy, di"):
        deadbeat.simulate(range(4), graph=RING, crashes="eve@1", **options)
    with pytest.raises(deadbeat.InputError, match="have no names, so give a row"):
        deadbeat.simulate(range(4), crashes="eve@1", **options)


def test_the_names_of_the_positions_come_first():
    assert deadbeat.simulate(pd.Series(range(4), list("wxyz")), graph=RING).names == list("wxyz")


async def mixes(agent, x):
    return await agent.mix(x)


@pytest.mark.parametrize("more", [{}, {"engine": "virtual"}, {"program": mixes}])
def test_a_limit_names_the_agent_that_met_it(more):
    star = nx.star_graph(["hub", *NAMES])
    run = deadbeat.simulate(range(5), graph=star, max_messages=3, **more)
    assert "agent hub needs 4 messages" in run.problems[0]
    assert run.to_dict()["breach"]["name"] == "hub"
