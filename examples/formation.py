"""Vehicles keep a ring while one of them fails and another joins.

    $ python examples/formation.py
    vehicle 0: place 0 of 5 at (39.118, 27.461)
    vehicle 1: place 1 of 5 at (32.208, 36.972)
    vehicle 3: place 2 of 5 at (21.028, 33.339)
    vehicle 4: place 3 of 5 at (21.028, 21.583)
    vehicle 5: place 4 of 5 at (32.208, 17.951)

Nobody hands out the places: a vehicle's index in the roster is its place on the ring. Each tells
its neighbours where it takes the centre to be, and steers for its place around their mix.
To watch them, add `run.report("formation.html")`.
"""

import asyncio

import numpy as np

import deadbeat

STARTS = [(0, 0), (90, 10), (40, 70), (-30, 50), (0, -30), (60, 60)]
RADIUS, STEPS, PERIOD = 10, 120, 0.1


def offset(agent):
    angle = 2 * np.pi * agent.index / agent.agents
    return RADIUS * np.array([np.cos(angle), np.sin(angle)])


async def main(agent, position):
    agent.log(position=position)  # what the page and the figure show in the plane
    while agent.calls < STEPS:  # the swarm's count, so a newcomer stops with the rest
        centre = await agent.mix(position - offset(agent))
        position += 0.5 * (centre + offset(agent.last) - position)
        agent.log(position=position)
        await asyncio.sleep(PERIOD)  # simulated time, on the virtual engine
    return agent.last.index, agent.last.agents, position


if __name__ == "__main__":
    run = deadbeat.simulate(STARTS, program=main, seed=1, crashes=["2@20"], joins=["5@9s"])
    for name, (place, places, (x, y)) in run.returns.items():
        print(f"vehicle {name}: place {place} of {places} at ({x:.3f}, {y:.3f})")
