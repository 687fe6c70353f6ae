"""Whether the recorded rounds of a swarm-wide call are the ones that the strategy gives.

A position more than 2e-13 of the largest away from its replay (float32: 2e-5) is named, with its
agent and round. A returned value is held to the round that its own agent reached, unless it was
adopted or a limit ended the call.
"""

import numpy as np

from ...network.protocol.events import CallResult
from ...strategies.base import Floats, Strategy
from ...strategies.stepping import run_rounds
from ..record.calls import AttemptRecord
from ..record.model import Record
from ..record.series import extremes
from .accuracy import side_by_side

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


def wrong_round(
    record: Record, series: AttemptRecord, strategy: Strategy
) -> tuple[int, str] | None:
    """Replay the calls from their inputs. The first with a position that differs, and how."""
    # A built-in strategy treats each coordinate by itself, so many calls can be replayed as one.
    is_built_in = record.setup is not None and not record.setup.strategy.is_custom
    if len(series.calls) > 1 and is_built_in and not strategy.channel:
        text, is_finite = _replay(record, series, strategy)
        if is_finite and text is None:
            return None
    for attempt in series.each():
        if text := _replay(record, attempt, strategy)[0]:
            return attempt.call.number, text
    return None


def _replay(record: Record, series: AttemptRecord, strategy: Strategy) -> tuple[str | None, bool]:
    """What is wrong, if anything, and whether all stayed finite so that every round was checked."""
    first_input = series.call.first_input
    assert first_input is not None
    most = strategy.length if strategy.finite_rounds is None else strategy.finite_rounds
    if most is not None and series.rounds > most:
        return f"the record has {series.rounds} rounds, more than the strategy takes", True
    operation = first_input.request if first_input.request in ("sum", "min", "max") else "mean"
    selects, dtype = operation in ("min", "max"), f"f{first_input.itemsize}"

    def bounded(values: Floats) -> Floats:
        """A min or max may hold infinities, which are no overflow."""
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max) if selects else values

    inputs, trajectories = bounded(series.inputs()), series.trajectories()
    envelope = series.envelope() if series.is_summary else None
    returned, largest = _returned_by_round(series), np.abs(inputs).max(axis=(1, 2), initial=0.0)
    with np.errstate(all="ignore"):
        start = np.ascontiguousarray(side_by_side(inputs), dtype)
        swarm = strategy.start(np.arange(strategy.agents), start, operation)
        for t, positions, diverged in run_rounds(strategy, swarm, series.rounds):
            if diverged:
                return None, False
            due = positions.reshape(strategy.agents, len(inputs), series.width).swapaxes(0, 1)
            scales = np.maximum(largest, np.abs(due).max(axis=(1, 2), initial=0.0))[:, None, None]
            slack = 0.0 if selects or not t else STEP_ERROR[first_input.itemsize] * scales
            if envelope is not None:
                if (np.abs(bounded(envelope[:, t]) - np.stack(extremes(due), 1)) > slack).any():
                    return f"the envelope of round {t} is not what the strategy gives", True
            checks = [] if trajectories is None else [("has", trajectories[:, t])]
            if t in returned:
                checks.append(("returned", series.gather(series.parts(returned[t]))))
            for verb, values in checks:
                if (off := np.abs(bounded(values) - due) > slack).any():
                    at = tuple(np.argwhere(off)[0].tolist())
                    text = (
                        f"{record.describe(series.roster, at[1])} {verb} {float(values[at])!r} in "
                        f"round {t}, but {'the strategy gives' if t else 'it started from'} "
                        f"{float(due[at])!r}"
                    )
                    return text, True
    asked = strategy.channel and strategy.channel.rounds
    if asked and returned and min(returned) < asked:
        return f"agents returned after {min(returned)} rounds, but the run was set to {asked}", True
    return None, True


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
            if positions is not None and t <= attempt.rounds:
                row = np.isnan(positions[0, t, indices]).any(axis=1).argmax()
            agent = record.describe(attempt.roster, int(indices[row]))
            return f"{agent} has no position in round {t}"
    return None
