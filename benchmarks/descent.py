"""Decentralised gradient descent on a ring: the array engine beside NumPy and decent-bench.

Times are CPU seconds. Ours are for the whole of `simulate`, with its verdict.
"""

import json
import subprocess
import time
from pathlib import Path
from statistics import median

import numpy as np
from scipy.sparse import csr_array

import deadbeat

DIM, STEPS, RATE = 10, 300, 0.05
REPEATS = 5


def targets_of(agents):
    return np.random.default_rng(1).normal(size=(agents, DIM))


async def descent(agent, x):
    own = agent.params["targets"][agent.row]
    for _ in range(agent.params["steps"]):
        x = await agent.mix(x) - RATE * (x - own)
    return x


def ours(agents, steps=STEPS, vectorized=False, engine="array"):
    """Seconds, and the last iterates. So do the other contenders."""
    params, start = {"targets": targets_of(agents), "steps": steps}, np.zeros((agents, DIM))
    began = time.process_time()
    run = deadbeat.simulate(
        start,
        program=descent,
        params=params,
        strategy="ring",
        engine=engine,
        vectorized=vectorized,
    )
    if run.problems or run.messages.data != 2 * agents * steps:
        raise SystemExit(f"the run has problems: {run.problems}, {run.messages}")
    returns = run.returns
    return time.process_time() - began, np.array(list(returns.values()))


def by_hand(agents):
    targets, x, rows = targets_of(agents), np.zeros((agents, DIM)), np.arange(agents)
    columns = (rows[:, None] + [-1, 0, 1]) % agents
    matrix = csr_array((np.full(3 * agents, 1 / 3), (rows.repeat(3), columns.ravel())))
    began = time.process_time()
    for _ in range(STEPS):
        x = matrix @ x - RATE * (x - targets)
    return time.process_time() - began, x


def virtual(agents):
    """Seconds on the virtual engine, which runs the whole protocol."""
    seconds, iterates = ours(agents, engine="virtual")
    np.testing.assert_allclose(iterates, by_hand(agents)[1], atol=1e-9)
    return seconds


def decent_bench(python, agents):
    problem = json.dumps({"targets": targets_of(agents).tolist(), "steps": STEPS, "rate": RATE})
    command = [python, Path(__file__).with_name("descent_peer.py")]
    printed = subprocess.run(command, input=problem, capture_output=True, text=True, check=True)
    seconds, iterates = json.loads(printed.stdout)
    return seconds, np.array(iterates)


def _medians(contenders, repeats):
    """Contenders take turns, and must agree."""
    samples = []
    for _ in range(repeats):
        seconds, iterates = zip(*(contender() for contender in contenders), strict=True)
        if not np.allclose(*iterates, rtol=0, atol=1e-10):
            raise SystemExit("the contenders' iterates differ")
        samples.append(seconds)
    return [median(column) for column in zip(*samples, strict=True)]


def coroutines(python, agents):
    """(one coroutine for each agent, decent-bench), which this other Python has."""
    ours(3)  # imports
    return _medians(
        [lambda: ours(agents), lambda: decent_bench(python, agents)], 3 if agents < 1000 else 1
    )


def vectorized(agents):
    """(vectorized=True, the NumPy loop)."""
    ours(3)
    repeats = REPEATS if agents > 10_000 else 5 * REPEATS
    return _medians([lambda: ours(agents, vectorized=True), lambda: by_hand(agents)], repeats)


def growth(is_vectorized):
    """How many times as long it takes with (ten times the steps, ten times the agents)."""
    ours(3)
    agents = 1000 if is_vectorized else 100
    sizes = [(agents, STEPS), (agents, 10 * STEPS), (10 * agents, STEPS)]
    samples = [[ours(*size, is_vectorized)[0] for size in sizes] for _ in range(3)]
    base, *larger = (median(column) for column in zip(*samples, strict=True))
    return [seconds / base for seconds in larger]
