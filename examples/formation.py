"""Vehicles form a ring around their centre, and close the gap when one drives off.

    $ python examples/formation.py
    ant: place 0 of 4 at (32.023, 18.531)
    bee: place 1 of 4 at (22.023, 28.531)
    cat: place 2 of 5 at (11.910, 25.878)
    doe: place 2 of 4 at (12.023, 18.531)
    elk: place 3 of 4 at (22.023, 8.531)

Nobody hands out the places. The mean position is the ring's centre, and a vehicle's index in the
roster of that mean is its place on the ring.
"""

import asyncio
import os

import numpy as np

import deadbeat

STARTS = {"ant": (0, 0), "bee": (90, 10), "cat": (40, 70), "doe": (-30, 50), "elk": (0, -30)}
RADIUS, STEPS = 10, 80
DEPARTURES = {"cat": 40}


async def drive(name):
    position = np.array(STARTS[name], float)
    async with deadbeat.join(f"fleet-{os.getpid()}", agents=len(STARTS), name=name) as agent:
        for _ in range(DEPARTURES.get(name, STEPS)):
            centre = await agent.reduce(position)
            angle = 2 * np.pi * centre.index / centre.agents
            place = centre.value + RADIUS * np.array([np.cos(angle), np.sin(angle)])
            position += 0.5 * (place - position)
    x, y = position
    return f"{name}: place {centre.index} of {centre.agents} at ({x:.3f}, {y:.3f})"


async def main():
    print(*await asyncio.gather(*map(drive, STARTS)), sep="\n")


if __name__ == "__main__":
    asyncio.run(main())
