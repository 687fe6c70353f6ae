"""The input files and the programs of wide.py. A program raises if its result is wrong."""

import asyncio
import json

import numpy as np


def places(agents):
    """In a square that gives each about seven others within a distance of 1.5."""
    return np.random.default_rng(agents).uniform(0, agents**0.5, (agents, 2))


def write(path, agents):
    """Places with names, or for the suffix .edges a random tree with as many more links."""
    rows = [[f"robot {row}", *place] for row, place in enumerate(places(agents).tolist())]
    if path.suffix == ".npy":
        np.save(path, places(agents))
    elif path.suffix == ".csv":
        path.write_text("name,x,y\n" + "".join(f"{name},{x},{y}\n" for name, x, y in rows))
    elif path.suffix == ".json":
        path.write_text(json.dumps([{"name": name, "x": x, "y": y} for name, x, y in rows]))
    elif path.suffix == ".xlsx":
        import pandas

        pandas.DataFrame(rows, columns=["name", "x", "y"]).to_excel(path, index=False)
    else:
        later = np.tile(np.arange(1, agents), 2)
        earlier = np.random.default_rng(agents).integers(later)
        np.savetxt(path, np.unique(np.column_stack([later, earlier]), axis=0), "%d")


def for_simulate(agents=None, dim=1, positions=None, program=None, **options):
    """From a command's options: `simulate` takes an array and a function in place of files."""
    starts = np.random.default_rng(5).uniform(-50, 50, (agents or 0, dim))
    options["positions"] = np.load(positions) if positions else starts
    return options | {"program": program and globals()[program.rpartition(":")[2]]}


async def averages(agent, x):
    for call in range(agent.params["steps"]):
        mean = await agent.average([agent.index + call, 1.5])
        assert abs(mean[0] - call - (agent.agents - 1) / 2) < 1e-6


async def descent(agent, x):
    target = x
    for _ in range(agent.params["steps"]):
        x = await agent.mix(x) - 0.05 * (x - target)
        agent.log(x=x, miss=np.abs(x - target).sum())
    assert np.abs(x).max() <= 50


async def messages(agent, x):
    for step in range(agent.params["steps"]):
        await agent.send(agent.readers, {"step": step, "at": x})
        for name in agent.neighbours:
            assert (await agent.receive(name)).value["step"] == step


async def gossip(agent, x):
    """Each wakes by its own clock, so agents end one by one, and each end makes a new roster."""
    for _ in range(agent.params["steps"]):
        await asyncio.sleep(agent.random.exponential())
        await agent.send(agent.readers, x)
        while message := await agent.receive(timeout=0):
            x = (x + message.value) / 2
        agent.log(x=x)
    assert np.abs(x).max() <= 50


async def wander(agent, place):
    for _ in range(agent.params["steps"]):
        await agent.move(place)
        middle = await agent.mix(place)
        assert np.linalg.norm(middle - place) <= 1.5
        place = 0.9 * place + 0.1 * middle + agent.random.normal(0, 0.2, 2)
