"""`plan`'s steady traffic beside a live swarm's: python benchmarks/steady_traffic.py 9 27"""

import asyncio
import sys

import pandas as pd

import deadbeat

GAP, FIRST, LAST = 20, 15, 75
"""Seconds between averages, and those in which the traffic is counted."""


async def periodic(agent, x):
    while agent.calls * GAP < LAST:
        await agent.average(x)
        await asyncio.sleep(agent.calls * GAP - agent.time)


def compare(agents):
    """The busiest agent's messages and bytes a second: measured, and planned."""
    run = deadbeat.simulate(range(agents), program=periodic, engine="live")
    table = pd.DataFrame(run.table("traffic")).query(f"{FIRST} <= second < {LAST}")
    sent = table.groupby("name").sum() / (LAST - FIRST)
    measured = (sent.data + sent.control).max(), (sent.data_bytes + sent.control_bytes).max()
    # The agents of a live run are given a peer, and send no beacons.
    options = {"strategy": "debruijn", "degree": 3, "call_rate": 1 / GAP, "multicast": False}
    steady = deadbeat.plan(agents, **options).best.steady
    return measured, (steady.messages_per_second, steady.bytes_per_second)


if __name__ == "__main__":
    for agents in map(int, sys.argv[1:]):
        for unit, measured, planned in zip(("messages", "bytes"), *compare(agents), strict=True):
            print(f"N = {agents}: {measured:.2f} {unit} a second, and {planned:.2f} planned")
