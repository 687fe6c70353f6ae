"""The flock of examples/flock.py, and Mesa's Boid example: the same rules, factors and density.

Mesa's space wraps around and ours does not, so both take few steps from a uniform start.
"""

import runpy
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np

STEPS, REPEATS, SIGHT = 30, 5, 10
DENSITY = 0.01
"""Birds for each unit of area, as in Mesa's defaults."""


def _seconds_per_step(run):
    def once(seed):
        began = time.process_time()
        run(seed)
        return (time.process_time() - began) / STEPS

    once(0)
    return median(map(once, range(REPEATS)))


def ours(birds):
    """The whole of `simulate`, which records every place."""
    import deadbeat

    fly = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "flock.py"))["fly"]
    options = {"engine": "array", "vectorized": True, "params": {"steps": STEPS}}

    def run(seed):
        starts = np.random.default_rng(seed).uniform(0, (birds / DENSITY) ** 0.5, (birds, 2))
        if failures := deadbeat.simulate(
            starts, program=fly, radius=SIGHT, seed=seed, **options
        ).failures:
            raise SystemExit(f"the flock failed: {next(iter(failures.values()))}")

    return _seconds_per_step(run)


def mesa(birds):
    """Its steps alone. This runs in the peers' environment."""
    from mesa.examples.basic.boid_flockers.model import BoidFlockers

    side = (birds / DENSITY) ** 0.5
    models = [BoidFlockers(birds, side, side, vision=SIGHT, seed=s) for s in range(REPEATS + 1)]

    def run(_):
        model = models.pop()
        for _ in range(STEPS):
            model.step()

    return _seconds_per_step(run)


if __name__ == "__main__":
    print({"ours": ours, "mesa": mesa}[sys.argv[1]](int(sys.argv[2])))
