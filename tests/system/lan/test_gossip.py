"""Programs that send and receive, on hosts with a key."""

from pathlib import Path

import numpy as np
import pytest

import deadbeat

pytestmark = pytest.mark.lan

PUSH_SUM = """
import asyncio
import numpy as np

async def main(agent, x):
    mass = np.append(x, 1.0)
    while agent.time < 5:
        await asyncio.sleep(agent.random.exponential(0.02))
        while message := await agent.receive(timeout=0):
            mass = mass + message.value
        mass = mass / 2
        await agent.send(agent.random.choice(agent.readers), mass)
    return mass[:-1] / mass[-1]
"""


def test_push_sum_reaches_the_mean_across_hosts(lab):
    Path("gossip.py").write_text(PUSH_SUM)
    hosts = lab.network().hosts(5)
    coordinator = hosts[0].coordinator()
    agents = [host.agent("--agents", 5, "--program", "gossip.py:main") for host in hosts]
    estimates = [agent.ends().result["returns"][agent.fate.name] for agent in agents]
    mean = np.mean([agent.fate.inputs[1] for agent in agents], axis=0)
    np.testing.assert_allclose(estimates, [mean] * 5, rtol=0, atol=1e-6)
    coordinator.ends()
    assert deadbeat.load("run.db").messages.data > 100
