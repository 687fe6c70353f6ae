"""A flock (Reynolds, 1987): each bird steers by those within a radius of it.

    $ python examples/flock.py
    200 birds fly in 44 flocks after 300 steps

A bird flies towards its neighbours, away from those that are too close, and along their heading.
The program is vectorized: it is called once, with a row for each bird.
"""

import numpy as np

import deadbeat

BIRDS, STEPS, SIGHT, TOO_CLOSE = 200, 300, 10.0, 2.0
COHERE, SEPARATE, MATCH = 0.03, 0.015, 0.05


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


async def fly(agent, place):
    heading = unit(agent.random.normal(size=place.shape))
    for _ in range(agent.params["steps"]):
        await agent.move(place)
        # An entry for each link: the row of the bird that sees, and what it sees. Each sees itself.
        rows, _, seen = await agent.exchange(np.hstack([place, heading]), flat=True)
        gaps = seen[:, :2] - place.take(rows, 0)
        is_close = np.hypot(*gaps.T) < TOO_CLOSE
        pulls = (COHERE - SEPARATE * is_close[:, None]) * gaps + MATCH * seen[:, 2:]
        steer = np.column_stack([np.bincount(rows, pull) for pull in pulls.T])
        heading = unit(heading + steer / np.bincount(rows)[:, None])
        place = place + heading
    return heading


if __name__ == "__main__":
    starts = np.random.default_rng(1).uniform(0, 100, (BIRDS, 2))
    options = {"engine": "array", "vectorized": True, "params": {"steps": STEPS}, "seed": 1}
    run = deadbeat.simulate(starts, program=fly, radius=SIGHT, **options)
    print(f"{BIRDS} birds fly in {run.clusters} flocks after {STEPS} steps")
