"""One program, run on each engine, or as blocking agents in threads."""

import asyncio
import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from callers import BRISK
from swarms import swarm_name

import deadbeat

ASYNC_ENGINES = pytest.mark.parametrize("engine", ["array", "virtual", "live"])
ALL_ENGINES = pytest.mark.parametrize("engine", ["array", "virtual", "live", "blocking"])


class Awaitable:
    """A BlockingAgent whose calls can be awaited."""

    def __init__(self, agent):
        self._agent = agent

    def __getattr__(self, name):
        found = getattr(self._agent, name)
        if not inspect.ismethod(found):
            return found

        async def call(*arguments, **options):
            return found(*arguments, **options)

        return call


def returns_of(engine, program, agents, **options):
    """What each agent's program returned, in order. Its position is its row."""
    if engine != "blocking":
        run = deadbeat.simulate(range(agents), program=program, engine=engine, seed=1, **options)
        assert not run.failures, run.problems
        # A failed call is a problem even if the program goes on. Nothing else may be.
        assert all("refused" in each or "not match" in each for each in run.problems), run.problems
        return list(run.returns.values())
    swarm = swarm_name()

    def member(row):
        settings = {"agents": agents, "name": str(row), "seed": 1, **BRISK, **options}
        with deadbeat.join_blocking(swarm, **settings) as agent:
            return asyncio.run(program(Awaitable(agent), np.array([float(row)])))

    with ThreadPoolExecutor(agents) as pool:
        return list(pool.map(member, range(agents)))
