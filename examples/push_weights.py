"""The average over one-way links, by `weights="push"` (Kempe, Dobra and Gehrke, 2003).

    $ python examples/push_weights.py
    agent 0: 30.000000
    agent 1: 30.000000
    agent 2: 30.000000
    agent 3: 30.000000
    agent 4: 30.000000

Each agent splits what it holds equally among itself and its readers. That keeps the sum, but piles
it up unevenly. A 1 that is mixed beside the value piles up in the same way, so their ratio tends to
the average.
"""

import networkx as nx
import numpy as np

import deadbeat

# Values travel along the arrows: round a ring, and by two shortcuts from agent 0.
GRAPH = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3)])
VALUES = [10.0, 20.0, 30.0, 40.0, 50.0]


async def divide(agent, x):
    held = np.append(x, 1.0)
    for _ in range(60):
        held = await agent.mix(held)
    return held[:-1] / held[-1]


if __name__ == "__main__":
    run = deadbeat.simulate(VALUES, graph=GRAPH, weights="push", program=divide)
    for name, estimate in run.returns.items():
        print(f"agent {name}: {estimate[0]:.6f}")
