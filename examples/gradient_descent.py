"""Decentralised gradient descent: four processes train one classifier, with no server.

    $ python examples/gradient_descent.py
    worker 0:  50 samples, weights 2.1230 -0.9913, bias 0.6006
    worker 1: 100 samples, weights 2.1230 -0.9913, bias 0.6006
    worker 2: 150 samples, weights 2.1230 -0.9913, bias 0.6006
    worker 3: 200 samples, weights 2.1230 -0.9913, bias 0.6006

Each worker takes a step on its own samples, and then all average their models, weighted by their
numbers of samples. The average is exact, so this is gradient descent on all the samples together.
"""

import multiprocessing
import os

import numpy as np

import deadbeat

WORKERS, STEPS, RATE = 4, 300, 2.0


def samples(worker):
    """Shares of different sizes, from different regions."""
    random = np.random.default_rng(worker)
    x = random.normal(0.5 * worker - 1, 1, (50 * (worker + 1), 2))
    return x, random.logistic(size=len(x)) < x @ [2.0, -1.0] + 0.5


def train(swarm, worker):
    x, labels = samples(worker)
    model = {"weights": np.zeros(2), "bias": 0.0}
    with deadbeat.join_blocking(swarm, agents=WORKERS) as agent:
        for _ in range(STEPS):
            errors = 1 / (1 + np.exp(-x @ model["weights"] - model["bias"])) - labels
            model["weights"] -= RATE * errors @ x / len(x)
            model["bias"] -= RATE * errors.mean()
            model = agent.average(model, weight=len(x))
    (a, b), bias = model["weights"], model["bias"]
    return f"worker {worker}: {len(x):3} samples, weights {a:.4f} {b:.4f}, bias {bias:.4f}"


if __name__ == "__main__":
    jobs = [(f"training-{os.getpid()}", worker) for worker in range(WORKERS)]
    with multiprocessing.Pool(WORKERS) as pool:
        print(*pool.starmap(train, jobs, chunksize=1), sep="\n")
