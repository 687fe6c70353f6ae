"""A program gives the same returns, log and ledger on every engine, vectorized or not."""

import asyncio
import random

import networkx as nx
import numpy as np
import pytest

import deadbeat

AGENTS = 6
WIRINGS = [
    {"strategy": "ring"},
    {"degree": 2},
    {"degree": 7},
    {"strategy": "exponential", "degree": 2},
    {"strategy": "complete"},
    {"graph": nx.lollipop_graph(3, 3)},
]
CHANNELS = {"drop": 0.3, "noise": 0.1, "quantize": 0.125, "lag": 2, "step": 0.5}
STEPS = ["mix", "mix", "pair", "single", "flat", "silent", "draw", "sleep", "log"]
SWARM_WIDE = ["average", "weighted", "sum", "max"]


async def main(agent, x):
    """Takes the actions in `plan`. It is right for one agent's row, and for many rows."""
    for action in agent.params["plan"]:
        if action == "mix":
            x = await agent.mix(x, stream="x") - agent.params["targets"][agent.row]
        elif action == "pair":
            x, y = await agent.mix([x, np.sin(x)], stream="pair")
            x = x + y
        elif action == "single":
            x = x + await agent.mix(x.astype(np.float32), stream="single")
        elif action == "flat":
            rows, senders, values = await agent.exchange(x, stream="flat", flat=True)
            pull = np.zeros_like(np.atleast_2d(x))
            np.add.at(pull, rows, np.tanh(values) * senders[:, None])
            x = x + pull.reshape(x.shape) / 10
        elif action == "silent" and not agent.params["is_late"]:
            assert not len((await agent.exchange(None, stream="flat", flat=True)).senders)
        elif action == "draw":
            x = agent.random.normal(x, 0.1) + agent.random.integers(3, size=x.shape)
        elif action == "sleep":
            await asyncio.sleep(0.002 * np.max(agent.row))
        elif action == "log":
            agent.log(x=x, row=agent.row)
        elif action == "weighted":
            x = x - await agent.average(x, weight=1 + agent.row)
        elif action in SWARM_WIDE:
            x = x / 2 + await getattr(agent, action)(x) / AGENTS
    return x


def case(seed):
    draw = random.Random(seed)
    wiring = WIRINGS[seed % len(WIRINGS)]
    is_quick = "graph" not in wiring and wiring.get("strategy") != "ring"
    plan = [*draw.choices(STEPS + SWARM_WIDE * is_quick, k=12), "mix", "log"]
    channel = dict(draw.sample(sorted(CHANNELS.items()), draw.randrange(4)))
    numbers = np.random.default_rng(seed).normal(size=(2, AGENTS, 3))
    params = {"plan": plan, "targets": numbers[1], "is_late": "lag" in channel}
    return numbers[0], {"program": main, "params": params, "seed": seed, **wiring, **channel}


def outcome(positions, options, **how):
    run = deadbeat.simulate(positions, **options, **how)
    assert not run.problems
    assert list(run.returns) == [str(row) for row in range(AGENTS)]
    log = run.table("log")
    spent = sorted(zip(*(log[name] for name in ("name", "call", "messages", "bytes")), strict=True))
    ledger = run.messages.data, run.messages.data_bytes, run.messages.max_per_agent, spent
    return np.array([list(run.returns.values()), *run.logged("x")]), ledger


def check_alike(seed, ways):
    positions, options = case(seed)
    values, ledger = outcome(positions, options, engine="virtual")
    for how in ways:
        other_values, other_ledger = outcome(positions, options, **how)
        np.testing.assert_allclose(other_values, values, rtol=0, atol=1e-11, err_msg=str(how))
        assert other_ledger == ledger, how


@pytest.mark.parametrize("seed", range(24))
def test_random_programs_agree_on_the_simulated_engines(seed):
    array = [{"engine": "array", "vectorized": each} for each in (False, True)]
    check_alike(seed, [*array, {"engine": "virtual", "vectorized": True}])


@pytest.mark.parametrize("seed", range(24, 27))
def test_random_programs_agree_on_live_processes(seed):
    # With two agents in each process, a list of two arrays could be taken for their rows.
    packed = {"engine": "live", "vectorized": True, "processes": 3}
    check_alike(seed, [{"engine": "live", "processes": 2}, packed])
