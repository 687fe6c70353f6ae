"""Whether the recorded rounds of a swarm-wide call are the ones that the strategy gives.

A position more than 2e-13 of the largest away from its replay (float32: 2e-5) is named, with its
agent and round. A returned value is held to the round that its own agent reached, unless it was
adopted or a limit ended the call.
"""

import numpy as np

from ...network.protocol.events import CallResult
from ...strategies.base import Strategy
from ..record.calls import AttemptRecord
from ..record.model import Record
from ..record.series import extremes

STEP_ERROR = {8: 2e-13, 4: 2e-5}
"""By float size: how far a step may differ from its replay, relative to the positions."""


def _returned_by_round(attempt: AttemptRecord) -> dict[int, list[CallResult]]:
    """The results that are an agent's own position in this attempt, by the round that it reached.

    An adopted result is another agent's position, and a caller that got an error returned none.
    """
    returned: dict[int, list[CallResult]] = {}
    for result in attempt.returned:
        if attempt.own_result(result.node):
            returned.setdefault(result.rounds, []).append(result)
    return returned


def wrong_round(record: Record, attempt: AttemptRecord, strategy: Strategy) -> str | None:
    """Replay the call from its inputs, and name the first recorded position that differs."""
    first_input, inputs = attempt.call.first_input, attempt.inputs()[0]
    assert first_input is not None
    operation = first_input.request if first_input.request in ("sum", "min", "max") else "mean"
    start = np.ascontiguousarray(inputs, f"f{first_input.itemsize}")
    swarm = strategy.start(np.arange(strategy.agents), start, operation)
    largest = float(np.abs(inputs).max(initial=0.0))
    swarm.may_overflow = largest > 1e18
    trajectories = attempt.trajectories()
    envelope = attempt.envelope()[0] if attempt.is_summary else None
    returned = _returned_by_round(attempt)
    asked = strategy.channel and strategy.channel.rounds
    most = strategy.length if strategy.finite_rounds is None else strategy.finite_rounds
    if most is not None and attempt.rounds > most:
        return f"the record has {attempt.rounds} rounds, more than the strategy takes"
    with np.errstate(all="ignore"):
        for t in range(attempt.rounds + 1):
            if t:
                strategy.advance(swarm, t - 1, np.empty_like(start))
            due = swarm.position
            scale = max(largest, float(np.abs(due).max(initial=0.0)))
            if operation in ("min", "max"):  # nothing is rounded, and an infinity is no overflow
                scale = 0.0
            if not np.isfinite(scale):
                return None
            slack = STEP_ERROR[first_input.itemsize] * scale if t else 0.0
            if envelope is not None and (np.abs(envelope[t] - extremes(due)) > slack).any():
                return f"the envelope of round {t} is not what the strategy gives"
            checks = [] if trajectories is None else [("has", trajectories[t])]
            if t in returned:
                checks.append(("returned", attempt.gather(attempt.parts(returned[t]))[0]))
            for verb, rows in checks:
                if (off := np.abs(rows - due) > slack).any():
                    agent, column = map(int, np.argwhere(off)[0])
                    source = "the strategy gives" if t else "it started from"
                    return (
                        f"{record.describe(attempt.roster, agent)} {verb} "
                        f"{float(rows[agent, column])!r} in round {t}, but {source} "
                        f"{float(due[agent, column])!r}"
                    )
    if asked and returned and min(returned) < asked and np.isfinite(swarm.position).all():
        return f"agents returned after {min(returned)} rounds, but the run was set to {asked}"
    return None


def missing_round(record: Record, attempt: AttemptRecord) -> str | None:
    """An agent that says it took every round must show a position for each."""
    if attempt.is_summary:
        return None
    shown = dict.fromkeys(attempt.roster.indices, 0)
    for event in sorted(attempt.paths, key=lambda event: event.first):
        if event.first == shown[event.node]:
            good = ~np.isnan(event.data.reshape(event.rounds, -1)).any(axis=1)
            shown[event.node] += event.rounds if good.all() else int(good.argmin())
    for result in attempt.returned:
        if not result.adopted and (t := shown[result.node]) <= result.rounds:
            indices, positions, row = attempt.roster.indices[result.node], attempt.trajectories(), 0
            if positions is not None and t < len(positions):
                row = np.isnan(positions[t, indices]).any(axis=1).argmax()
            agent = record.describe(attempt.roster, int(indices[row]))
            return f"{agent} has no position in round {t}"
    return None
