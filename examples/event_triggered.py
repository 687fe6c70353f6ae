"""Event-triggered consensus (Seyboth, Dimarogonas and Johansson, 2013), in discrete time.

    $ python examples/event_triggered.py
    always:    within 0.0000 of the mean, with 100.0% of the messages
    triggered: within 0.0003 of the mean, with 6.0% of the messages

An agent tells its neighbours where it is only when it has moved further than a threshold, which
shrinks. Everyone steers by the latest values that were told, its own too, so the mean is kept.
"""

import networkx as nx
import numpy as np

import deadbeat

AGENTS, STEPS, GAIN = 10, 400, 0.05


async def main(agent, x):
    told, heard = None, {}
    for step in range(STEPS):
        threshold = agent.params["threshold"] * 0.98**step
        speaks = told is None or np.linalg.norm(x - told) >= threshold
        told = x if speaks else told
        heard |= await agent.exchange(x if speaks else None)
        x = x + GAIN * sum(value - told for value in heard.values())
    return x


if __name__ == "__main__":
    graph, start = nx.petersen_graph(), np.arange(float(AGENTS))
    for label, threshold in ("always:", 0), ("triggered:", 1):
        params = {"threshold": threshold}
        run = deadbeat.simulate(start, program=main, graph=graph, params=params, engine="array")
        error = np.abs(np.array(list(run.returns.values())) - start.mean()).max()
        share = run.messages.data / (STEPS * 2 * graph.number_of_edges())
        print(f"{label:<10} within {error:.4f} of the mean, with {share:.1%} of the messages")
