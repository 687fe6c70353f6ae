"""Sensors fit a plane to a temperature field together, and none shows its readings.

    $ python examples/least_squares.py
    sensor 0: T = 20.1737 +0.2941 x -0.1015 y
    sensor 1: T = 20.1737 +0.2941 x -0.1015 y
    sensor 2: T = 20.1737 +0.2941 x -0.1015 y
    sensor 3: T = 20.1737 +0.2941 x -0.1015 y
    sensor 4: T = 20.1737 +0.2941 x -0.1015 y

Each sensor's part of the normal equations is XᵀX and XᵀT. The mean of those parts has the same
solution as all the readings together, so one call gives every sensor the exact fit.
"""

import asyncio
import os

import numpy as np

import deadbeat

SENSORS = 5


def readings(sensor):
    """Two readings of T = 20 + 0.3 x − 0.1 y, with noise: too few to fit a plane alone."""
    random = np.random.default_rng(sensor)
    x, y = random.uniform(0, 40, (2, 2))
    return np.column_stack([np.ones(2), x, y]), 20 + 0.3 * x - 0.1 * y + random.normal(0, 0.2, 2)


async def fit(sensor):
    places, temperatures = readings(sensor)
    async with deadbeat.join(f"field-{os.getpid()}", agents=SENSORS) as agent:
        mean = await agent.average({"XX": places.T @ places, "XT": places.T @ temperatures})
    return np.linalg.solve(mean["XX"], mean["XT"])


async def main():
    # Here the sensors are tasks. `fit` is the same when each has a process or a host of its own.
    for sensor, (a, b, c) in enumerate(await asyncio.gather(*map(fit, range(SENSORS)))):
        print(f"sensor {sensor}: T = {a:.4f} {b:+.4f} x {c:+.4f} y")


if __name__ == "__main__":
    asyncio.run(main())
