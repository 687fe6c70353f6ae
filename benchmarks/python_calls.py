"""How many Python functions an agent enters for one small average, among 27 processes.

Unlike a time, the count hardly depends on the machine. Run this file to see it by function.
"""

import asyncio
import multiprocessing
import secrets
import sys
from collections import Counter

import numpy as np

import deadbeat

AGENTS, CALLS = 27, 100


async def member(swarm, row):
    entered = Counter()

    def note(frame, event, _):
        if event == "call":
            entered[frame.f_code] += 1

    async with deadbeat.join(swarm, agents=AGENTS, patience=100, timeout=600) as agent:
        x = np.full(3, float(row))
        for profile in None, note:
            sys.setprofile(profile)
            for _ in range(CALLS):
                mean = await agent.average(x)
        sys.setprofile(None)
    assert np.allclose(mean, (AGENTS - 1) / 2)
    return Counter({(code.co_filename, code.co_qualname): n for code, n in entered.items()})


def in_process(swarm, row):
    return asyncio.run(member(swarm, row))


def by_function():
    _, swarm = deadbeat.join, f"bench-{secrets.token_hex(4)}"  # import it once, before forking
    with multiprocessing.get_context("fork").Pool(AGENTS) as pool:
        counts = pool.starmap(in_process, [(swarm, row) for row in range(AGENTS)], 1)
    return {name: times / (AGENTS * CALLS) for name, times in sum(counts, Counter()).items()}


if __name__ == "__main__":
    counts = by_function()
    for (path, name), times in sorted(counts.items()):
        if times >= 0.3:
            print(f"{times:6.1f}  {path.rpartition('/')[2]}  {name}")
    print(f"{sum(counts.values()):6.1f}  in all")
