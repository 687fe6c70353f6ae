"""The array engine beside a SciPy CSR product per round. Both keep every round's positions."""

import time
from statistics import median

import numpy as np
from scipy.sparse import csr_array

import deadbeat

REPEATS = 5


def compare(agents, degree):
    """Median seconds for (simulate, simulate with its verdict and ledger read, CSR)."""
    start = np.random.default_rng(0).uniform(-50, 50, agents)
    rounds = next(k for k in range(64) if degree**k >= agents)
    columns = (np.arange(agents * degree) % agents).astype(np.int32)
    offsets = np.arange(0, agents * degree + 1, degree, dtype=np.int32)
    matrix = csr_array((np.full(agents * degree, 1 / degree), columns, offsets))
    samples = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        run = deadbeat.simulate(start, degree=degree)
        ours = run.trajectories
        computed = time.perf_counter()
        verdict = run.to_dict()
        judged = time.perf_counter()
        theirs = [start]
        for _ in range(rounds):
            theirs.append(matrix @ theirs[-1])
        samples.append((computed - began, judged - began, time.perf_counter() - judged))
        # For N that is no power of the degree, only the last round differs from the plain rule.
        if not (
            verdict["consensus"] and np.allclose(ours[-2, :, 0], theirs[-2], rtol=0, atol=1e-11)
        ):
            raise SystemExit(f"wrong result at N = {agents}")
        if np.abs(ours[-1] - start.mean()).max() > 1e-12 * 50:
            raise SystemExit(f"wrong mean at N = {agents}")
        del run, ours, theirs
    return [median(column) for column in zip(*samples, strict=True)]
