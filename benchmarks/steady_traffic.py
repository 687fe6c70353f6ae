"""`plan`'s steady traffic beside a live swarm's: python benchmarks/steady_traffic.py 9 27"""

import asyncio
import secrets
import sys
import tempfile
from itertools import product
from subprocess import DEVNULL

import pandas as pd
from launch import DEADBEAT, started

import deadbeat

UNITS = "messages", "bytes"
GAP, FIRST, LAST = 20, 15, 75
"""Seconds between averages, and those in which the traffic is counted."""


async def periodic(agent, x):
    while agent.calls * GAP < LAST:
        await agent.average(x)
        await asyncio.sleep(agent.calls * GAP - agent.time)


def by_run(agents):
    """Its agents are given a peer, and send no beacons."""
    return deadbeat.simulate(range(agents), program=periodic, engine="live")


def by_join(agents):
    """With the default settings, but on loopback. A coordinator records them."""
    swarm = f"bench-{secrets.token_hex(4)}"

    async def member(x):
        async with deadbeat.join(swarm, agents=agents, degree=3, interface="127.0.0.1") as agent:
            await periodic(agent, x)

    async def everyone():
        await asyncio.gather(*map(member, range(agents)))

    with tempfile.TemporaryDirectory() as folder:
        record = f"{folder}/run.db"
        command = [*DEADBEAT, "coordinator", "--swarm", swarm]
        with started([*command, "--interface", "127.0.0.1", "--out", record], stdout=DEVNULL) as it:
            asyncio.run(everyone())
            it.wait(30)
        return deadbeat.load(record)


def compare(agents, multicast):
    """The busiest agent's messages and bytes a second: measured, and planned."""
    run = by_join(agents) if multicast else by_run(agents)
    table = pd.DataFrame(run.table("traffic")).query(f"{FIRST} <= second < {LAST}")
    sent = table.groupby("name").sum() / (LAST - FIRST)
    measured = (sent.data + sent.control).max(), (sent.data_bytes + sent.control_bytes).max()
    options = {"strategy": "debruijn", "degree": 3, "call_rate": 1 / GAP, "multicast": multicast}
    steady = deadbeat.plan(agents, **options).best.steady
    return measured, (steady.messages_per_second, steady.bytes_per_second)


if __name__ == "__main__":
    for agents, multicast in product(map(int, sys.argv[1:]), (True, False)):
        what = f"N = {agents}, {'with' if multicast else 'without'} multicast"
        for unit, measured, planned in zip(UNITS, *compare(agents, multicast), strict=True):
            print(f"{what}: {measured:.2f} {unit} a second, and {planned:.2f} planned")
