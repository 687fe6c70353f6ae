"""What agents with a radius do if they are given no program: each one's place is its position."""

from typing import cast

import numpy as np

from ..agents.api import Agent
from ..network.protocol.budgets import OPEN_ENDED_ROUNDS
from ..strategies.base import LIMIT_TOLERANCE, Floats
from ..strategies.radius import Radius

MOST_ROUNDS = 10_000
_FLOAT32_TOLERANCE = 1e-6


async def follow_neighbours(agent: Agent, position: Floats) -> Floats:
    """Mix with those in range until each group has shrunk to a point.

    Every agent senses all the places, so all see that in the same round, and stop together.
    """
    settings, x = agent._settings, position  # pyright: ignore[reportPrivateUsage]
    channel, tolerance = settings.strategy.channel, settings.tolerance or LIMIT_TOLERANCE
    if x.itemsize < 8:
        tolerance = max(tolerance, _FLOAT32_TOLERANCE)
    asked = channel.rounds if channel else None
    never_settles = channel and (channel.noise or channel.quantize)
    most = OPEN_ENDED_ROUNDS if never_settles else MOST_ROUNDS
    limits = [each for each in (asked, settings.limits.max_rounds) if each is not None]

    def sensed() -> Radius:
        """As of the latest move's own roster: agents learn of the next at different moments."""
        places = agent._communicator.places  # pyright: ignore[reportPrivateUsage]
        assert places is not None
        return cast(
            "Radius", places.apply(settings.averaging.build(len(places.rows)), places.roster)
        )

    await agent.move(x)
    longest = tolerance * float(np.abs(sensed().places).max())
    for _ in range(min(limits, default=most)):
        x = await agent.mix(x, stream="position")
        await agent.move(x)
        if asked is None and sensed().longest_link <= longest:
            break
    return x
