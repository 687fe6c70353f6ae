"""Programs: gradient tracking on live processes, and the speed of the virtual engine."""

import asyncio
import json
import secrets
import sys
import time

import numpy as np
from tracking_problem import check, example
from workload import Work, in_processes, report

import deadbeat


async def timed_tracking(work, agent, position):
    """The example as it stands. Returns seconds per iteration in each block but the first."""
    seconds = []
    for _ in range(work.blocks + 1):
        await agent.average(0)
        began = time.perf_counter()
        result = await example.main(agent, position)
        seconds.append((time.perf_counter() - began) / example.STEPS)
    await agent.average(0)
    return agent.last.index, result, seconds[1:]


def recorded(work):
    """As `deadbeat run --program` runs it, with every mix recorded and then verified."""
    run = deadbeat.simulate(
        np.zeros(work.agents),
        program=lambda agent, position: timed_tracking(work, agent, position),
        engine="live",
        degree=work.degree,
    )
    if run.problems:
        raise SystemExit(f"the run has problems: {run.problems}")
    for index, result, seconds in run.returns.values():
        check(work, index, result)
        report(seconds)


def unrecorded(work):
    swarm = f"bench-{secrets.token_hex(4)}"

    async def member():
        options = {"agents": work.agents, "degree": work.degree, "interface": "127.0.0.1"}
        async with deadbeat.join(swarm, **options) as agent:
            index, result, seconds = await timed_tracking(work, agent, None)
        check(work, index, result)
        report(seconds)

    in_processes(work.agents, lambda _: asyncio.run(member()))


def virtual_seconds(agents, seed):
    """For one average on the virtual engine, with its verdict."""
    positions, began = np.random.default_rng(seed).normal(size=(agents, 2)), time.perf_counter()
    if not deadbeat.simulate(positions, engine="virtual", seed=seed).consensus:
        raise SystemExit(f"{agents} virtual agents reached no consensus")
    return time.perf_counter() - began


async def once_a_minute(agent, x):
    for _ in range(60):
        await agent.average(x)
        await asyncio.sleep(60)


def virtual_hour_seconds(seed):
    """For a simulated hour of nine agents that are mostly idle, with its verdict."""
    began = time.perf_counter()
    run = deadbeat.simulate(range(9), program=once_a_minute, engine="virtual", seed=seed)
    if run.problems:
        raise SystemExit(f"the run has problems: {run.problems}")
    return time.perf_counter() - began


if __name__ == "__main__":
    (recorded if json.loads(sys.argv[2]) else unrecorded)(Work.from_argument(sys.argv[1]))
