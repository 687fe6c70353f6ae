"""The one loop that steps a whole swarm in an array: for the array engine, studies and replays."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np

from .base import Block, Floats, Strategy

_ONE_THREAD = 10_000
"""For a longer dot product OpenBLAS wakes its threads, which then spin for far longer."""


def squares_are_finite(values: Floats) -> bool:
    """One pass that finds both a NaN and a value whose sums could overflow."""
    if values.size <= _ONE_THREAD:
        return isfinite(np.vdot(values, values).real)
    flat = values.reshape(-1)
    rest = len(flat) % _ONE_THREAD
    rows = flat[rest:].reshape(-1, _ONE_THREAD)
    with np.errstate(all="ignore"):
        return squares_are_finite(flat[:rest]) and isfinite(
            np.add.reduce(np.vecdot(rows, rows)).real
        )


class SwarmRound(NamedTuple):
    """Every agent's position after t rounds."""

    t: int
    positions: Floats
    diverged: bool
    """Some position is no longer finite, though all starts were. No round follows this one."""


def run_rounds(
    strategy: Strategy, swarm: Block, rounds: int, store: Floats | None = None
) -> Iterator[SwarmRound]:
    """Rounds 0 … `rounds` of a block that holds every agent, or fewer if the run diverges.

    Round t ≥ 1 is written to `store[t % len(store)]`, or without a store to a new array.
    """
    positions = swarm.position
    swarm.may_overflow = not squares_are_finite(positions)
    # A convex rule keeps moderate positions moderate, which saves a pass over them in each round.
    # An infinite start, as a minimum or maximum may have, is no divergence.
    may_diverge = bool(np.isfinite(positions).all()) if swarm.may_overflow else not strategy.convex
    for t in range(rounds + 1):
        if t > 0:
            positions = np.empty_like(positions) if store is None else store[t % len(store)]
            with np.errstate(all="ignore"):
                strategy.advance(swarm, t - 1, positions)
        diverged = may_diverge and not np.isfinite(positions).all()
        yield SwarmRound(t, positions, diverged)
        if diverged:
            return
