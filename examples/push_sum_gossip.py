"""Push-sum gossip (Kempe, Dobra and Gehrke, 2003), on links that lose one frame in five.

    $ python examples/push_sum_gossip.py
    estimates from 13.0000 to 13.0000

Each agent wakes by its own clock, adds up what has come, and sends half of its mass to one reader.
Mass is never lost, so its ratio to a weight that travels with it tends to the mean.
"""

import asyncio

import numpy as np

import deadbeat


async def main(agent, position):
    mass = np.append(position, 1.0)
    while agent.time < 100:
        await asyncio.sleep(agent.random.exponential())
        while message := await agent.receive(timeout=0):
            mass = mass + message.value
        mass = mass / 2
        await agent.send(agent.random.choice(agent.readers), mass)
        agent.log(estimate=mass[:-1] / mass[-1])
    return mass[:-1] / mass[-1]


if __name__ == "__main__":
    run = deadbeat.simulate(range(27), program=main, loss=0.2, seed=1)
    estimates = np.concatenate(list(run.returns.values()))
    print(f"estimates from {estimates.min():.4f} to {estimates.max():.4f}")
