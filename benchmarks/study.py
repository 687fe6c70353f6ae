"""A study of two programs in `compare`, beside a NumPy script over the same trials and steps."""

import time
import tracemalloc
from statistics import median

import numpy as np

import deadbeat

AGENTS, DIM, TRIALS, STEPS, RATES = 64, 10, 20, 300, (0.1, 0.01)
REPEATS = 3


def gradient(agent, x):
    return x - agent.params["targets"][agent.row]


async def mine(agent, x):
    for _ in range(agent.params["steps"]):
        x = await agent.mix(x) - agent.params["rate"] * gradient(agent, x)
        agent.log(x=x)
    return x


def study(agents=AGENTS, trials=TRIALS, steps=STEPS, **options):
    """The result, and the targets of each trial."""
    drawn = []

    def problem(random):
        drawn.append(random.normal(size=(agents, DIM)))
        return {"targets": drawn[-1]}

    result = deadbeat.compare(
        [
            {"label": "mine", "program": mine, "strategy": "ring"},
            {"label": "EXTRA", "program": deadbeat.programs.extra, "strategy": "ring"},
        ],
        agents=agents,
        dim=DIM,
        trials=trials,
        vectorized=True,
        params={"gradient": gradient, "steps": steps},
        vary={"rate": RATES},
        problem=problem,
        metric=lambda logged, params: np.square(logged["x"] - params["targets"].mean(0)).mean(),
        **options,
    )
    return result, drawn


def by_hand(seeds, problems):
    """The curves by entry, trial and step, with the same metric. A dense product is fastest."""
    ring = sum(np.roll(np.eye(AGENTS), shift, 1) for shift in (-1, 0, 1)) / 3
    curves = np.empty((2, len(RATES), TRIALS, STEPS))
    for trial, (seed, targets) in enumerate(zip(seeds, problems, strict=True)):
        start = np.random.default_rng(seed).uniform(-50, 50, (AGENTS, DIM))
        for place, rate in enumerate(RATES):
            x = start
            for step in range(STEPS):
                x = ring @ x - rate * (x - targets)
                curves[0, place, trial, step] = np.square(x - targets.mean(0)).mean()
            x, before = start, None
            for step in range(STEPS):
                mixed, descent = ring @ x, rate * (x - targets)
                new = mixed - descent if before is None else x + mixed - descent - before
                x, before = new, (x + mixed) / 2 - descent
                curves[1, place, trial, step] = np.square(x - targets.mean(0)).mean()
    return curves.reshape(-1, TRIALS, STEPS)


def compare(clock=time.perf_counter, **options):
    """Median seconds for (deadbeat.compare, the script)."""
    samples = []
    for _ in range(REPEATS):
        began = clock()
        result, problems = study(**options)
        middle = clock()
        theirs = by_hand(result.seeds, problems)
        samples.append((middle - began, clock() - middle))
        ours = [entry.curves.metric for entry in result.strategies]
        if not np.allclose(ours, theirs, rtol=0, atol=1e-10):
            raise SystemExit("the study's curves are not those of the script")
    return [median(column) for column in zip(*samples, strict=True)]


def growth():
    """By how much ten times the trials, steps or agents multiplies the CPU time, on one core."""

    def seconds(**sizes):
        began = time.process_time()
        study(workers=1, **sizes)
        return time.process_time() - began

    small = {"trials": 2, "steps": STEPS, "agents": AGENTS}
    base = median(seconds(**small) for _ in range(5))
    return {name: seconds(**small | {name: 10 * size}) / base for name, size in small.items()}


def memory():
    """The peak bytes that ten times the steps adds, and those that it adds to the curves."""
    found = []
    for steps in STEPS, STEPS, 10 * STEPS:  # the first fills the caches
        tracemalloc.start()
        result, _ = study(trials=1, steps=steps, workers=1)
        curves = sum(each.nbytes for entry in result.strategies for each in entry.curves.values())
        found.append((tracemalloc.get_traced_memory()[1], curves))
        tracemalloc.stop()
    return np.subtract(found[2], found[1]).tolist()
