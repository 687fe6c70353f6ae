"""Refuses work that would take many hours, or more memory than there is, before it starts.

Work is counted in updates. One is one coordinate of one agent in one round of the array engine,
which takes about 10 ns. Counting, and not timing, gives the same answer on every machine.
"""

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import InputError
from ..inputs.memory import check_memory
from ..strategies.spec import StrategySpec

MOST_UPDATES = 10**12
MOST_UPDATES_UNASKED = 10**11
"""For a run whose length the strategy chose, and not the user."""

_UPDATES_PER_SECOND = 10**8
_PYTHON_STEP = 1000
"""The least updates for a step in Python: a round of arrays, or one agent's message or rule."""
_BYTES_PER_STEP = 100
"""The least that a record keeps of such a step."""
_PAIR_UPDATES, _PAIR_BYTES = 20, 64
"""Every virtual agent holds the whole roster, so each pair of them costs this much."""


class Work(NamedTuple):
    """A low estimate of what a job takes."""

    updates: int
    memory: int
    """Bytes, at the peak."""


def work_of_run(spec: StrategySpec, engine: str, agents: int, dim: int, rounds: int) -> Work:
    """One run of so many rounds. The strategy is not built, as that can be slow itself."""
    rounds, values = max(1, rounds), agents * dim
    steps = agents if engine == "virtual" or spec.is_custom else 1
    per_round = max(values, steps * _PYTHON_STEP)
    if engine == "live":  # one process can step many agents as an array, but each is recorded
        per_round = max(per_round, agents * _PYTHON_STEP)
    # The array engine can keep a summary. The others record every position.
    kept = _BYTES_PER_STEP * (1 if engine == "array" else steps)
    if engine != "array":
        kept += 8 * values
    late_rounds = min(rounds, spec.channel.lag or 0) if spec.channel else 0
    pairs = agents**2 if engine == "virtual" else 0
    return Work(
        updates=rounds * per_round + pairs * _PAIR_UPDATES,
        memory=rounds * kept + late_rounds * 8 * values + pairs * _PAIR_BYTES,
    )


def in_turn(jobs: Iterable[Work]) -> Work:
    """Jobs that follow each other."""
    updates, memory = zip(Work(0, 0), *jobs, strict=True)
    return Work(sum(updates), max(memory))


def check_work(work: Work, what: str, cure: str, most: int = MOST_UPDATES) -> None:
    """Raise an InputError that says `what` is too much, and ends with the `cure`."""
    check_memory(work.memory, what, cure)
    if work.updates > most:
        raise InputError(
            f"{what} would take roughly {_duration(work.updates)}, and the limit is "
            f"{_duration(most)}; {cure}"
        )


def _duration(updates: int) -> str:
    seconds = updates / _UPDATES_PER_SECOND
    for unit, length in ("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
