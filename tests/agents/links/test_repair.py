"""Slow links cause few repeats, and lossy ones are repaired without waiting."""

import asyncio

import deadbeat


async def mixes(agent, x):
    began = asyncio.get_running_loop().time()
    for _ in range(100):
        x = await agent.mix(x)
    return asyncio.get_running_loop().time() - began


def run_with(**faults):
    run = deadbeat.simulate(range(16), program=mixes, strategy="ring", seed=1, delay=1, **faults)
    assert not run.problems and run.messages.data == 3200
    return run


def test_a_delay_of_a_second_causes_few_repeats():
    assert run_with().messages.control_by_kind["repeat"] < 320


def test_lost_frames_are_asked_for_at_once():
    """In simulated seconds. A reader that always waits a tick before it asks takes 250."""
    assert max(run_with(loss=0.2).returns.values()) < 245
