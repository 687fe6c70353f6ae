"""decent-bench's DGD on the problem that descent.py writes to standard input."""

import json
import sys
import time

import networkx as nx
import numpy as np
from decent_array import interoperability
from decent_bench.agents import Agent
from decent_bench.algorithms.p2p import DGD
from decent_bench.costs import QuadraticCost
from decent_bench.networks import P2PNetwork

interoperability.set_backend("numpy")
problem = json.load(sys.stdin)


def agent_for(target):
    """Its cost is |x − target|² / 2, but for a constant."""
    terms = np.eye(len(target)), -np.array(target)
    return Agent(QuadraticCost(*map(interoperability.from_numpy, terms)))


began = time.process_time()
agents = [agent_for(target) for target in problem["targets"]]
network = P2PNetwork(nx.cycle_graph(len(agents)), agents)
DGD(step_size=problem["rate"]).run(network, problem["steps"])
seconds = time.process_time() - began
print(json.dumps([seconds, [interoperability.to_numpy(agent.x).tolist() for agent in agents]]))
