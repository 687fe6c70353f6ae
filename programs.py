"""Baselines of decentralised optimisation, to run beside a program of your own.

Row i of X is agent i's value, g(X) holds each agent's own gradient, a is the rate and M the
strategy's matrix. Each takes the params `gradient(agent, x)`, `rate` and `steps`, makes one mix a
step, logs `x` after each step and returns the last. They run vectorized if `gradient` does.
"""

from typing import Any

import numpy as np

from .agents.api import Agent
from .strategies.base import Floats

__all__ = ["dgd", "extra", "gradient_tracking"]


def _settings(agent: Agent) -> tuple[Any, Any, int]:
    return agent.params["gradient"], agent.params["rate"], agent.params["steps"]


async def dgd(agent: Agent, x: Floats) -> Floats:
    """Decentralised gradient descent (Nedić and Ozdaglar, 2009): X′ = MX − a·g(X).

    With a small constant rate it ends near the optimum, and not on it.
    """
    gradient, rate, steps = _settings(agent)
    for _ in range(steps):
        x = await agent.mix(x) - rate * gradient(agent, x)
        agent.log(x=x)
    return x


async def extra(agent: Agent, x: Floats) -> Floats:
    """EXTRA (Shi, Ling, Wu and Yin, 2015), which reaches the optimum if M is symmetric.

    X₁ = MX₀ − a·g(X₀), and then X₊ = (I + M)X − (I + M)X₋/2 − a(g(X) − g(X₋)).
    """
    gradient, rate, steps = _settings(agent)
    before = None  # (I + M)X₋/2 − a·g(X₋)
    for _ in range(steps):
        mixed, descent = await agent.mix(x), rate * gradient(agent, x)
        new = mixed - descent if before is None else x + mixed - descent - before
        x, before = new, (x + mixed) / 2 - descent
        agent.log(x=x)
    return x


async def gradient_tracking(agent: Agent, x: Floats) -> Floats:
    """DIGing (Nedić, Olshevsky and Shi, 2017), which reaches the optimum if M is doubly stochastic.

    Y₀ = g(X₀), X′ = MX − aY and Y′ = MY + g(X′) − g(X). X and Y travel in one message.
    """
    gradient, rate, steps = _settings(agent)
    y = before = gradient(agent, x)
    for _ in range(steps):
        mixed = await agent.mix(np.stack([x, y], axis=-1))
        x = mixed[..., 0] - rate * y
        now = gradient(agent, x)
        y, before = mixed[..., 1] + now - before, now
        agent.log(x=x)
    return x
