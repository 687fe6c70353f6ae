"""Whether recorded indices, steps and messages are the ones that the strategy calls for.

A position more than 2e-13 of the largest away from its replay (float32: 2e-5) is named, with its
agent and round. A returned value is held to the round that its own agent reached, unless it was
adopted or a limit ended the call.
"""

from collections import Counter

import numpy as np

from ...network.protocol.events import CallResult
from ...strategies.base import Floats, Ints, Strategy
from ...strategies.imperfect import Imperfect
from ..record.calls import AttemptRecord, RosterRecord, Side, extremes
from ..record.model import Record

STEP_ERROR = {8: 2e-13, 4: 2e-5}
"""By float size: how far a step may differ from its replay, relative to the positions."""


def _returned_by_round(attempt: AttemptRecord) -> dict[int, list[CallResult]]:
    """The results that are an agent's own position in this attempt, by the round that it reached.

    An adopted result is another agent's position, and a caller that got an error returned none.
    """
    returned: dict[int, list[CallResult]] = {}
    for result in attempt.call.results.values():
        if result.roster == attempt.roster.digest and not result.adopted and not result.failure:
            returned.setdefault(result.rounds, []).append(result)
    return returned


def wrong_step(
    record: Record, attempt: AttemptRecord, strategy: Strategy, inputs: Floats
) -> str | None:
    """Replay the call from its inputs, and name the first recorded position that differs."""
    first_input = attempt.call.first_input
    assert first_input is not None
    operation = first_input.request if first_input.request in ("sum", "min", "max") else "mean"
    start = np.ascontiguousarray(inputs, f"f{first_input.itemsize}")
    swarm = strategy.start(np.arange(strategy.agents), start, operation)
    largest = float(np.abs(inputs).max(initial=0.0))
    swarm.may_overflow = largest > 1e18
    trajectories, envelope = (
        attempt.trajectories(),
        attempt.envelope() if attempt.envelopes else None,
    )
    returned = _returned_by_round(attempt)
    asked = strategy.channel.rounds if isinstance(strategy, Imperfect) else None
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
            checks += [("returned", attempt.by_index(returned[t]))] if t in returned else []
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


def missing_step(record: Record, attempt: AttemptRecord) -> str | None:
    """An agent that says it took every round must show a position for each."""
    if attempt.envelopes:
        return None
    shown = dict.fromkeys(attempt.roster.indices, 0)
    for event in sorted(attempt.positions, key=lambda event: event.first):
        if event.first == shown[event.node]:
            good = ~np.isnan(event.data.reshape(event.rounds, -1)).any(axis=1)
            shown[event.node] += event.rounds if good.all() else int(good.argmin())
    for node, result in attempt.call.results.items():
        if result.roster == attempt.roster.digest and not result.adopted:
            if (t := shown[node]) <= result.rounds:
                indices, positions, row = attempt.roster.indices[node], attempt.trajectories(), 0
                if positions is not None and t < len(positions):
                    row = np.isnan(positions[t, indices]).any(axis=1).argmax()
                agent = record.describe(attempt.roster, int(indices[row]))
                return f"{agent} has no position in round {t}"
    return None


class WiringAudit:
    """Checks recorded messages against the strategy's links, which it caches for each roster."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._expected: dict[tuple[str, str, Side, int], Ints] = {}

    def _links(
        self, roster: RosterRecord, strategy: Strategy, node: str, side: Side, t: int
    ) -> Ints:
        key = roster.digest, node, side, strategy.phase(t)
        if key not in self._expected:
            senders, receivers, _ = strategy.links(t)
            is_ours = np.zeros(roster.size, bool)
            is_ours[roster.indices[node]] = True
            ours = is_ours[senders if side == "sent" else receivers]
            self._expected[key] = receivers[ours].astype(np.int64) * roster.size + senders[ours]
        return self._expected[key]

    def wrong_link(self, attempt: AttemptRecord, strategy: Strategy) -> str | None:
        if self._record.header.engine == "array":
            return None
        roster, counted = attempt.roster, Counter[tuple[str, Side]]()
        taken = attempt.rounds
        for event in attempt.messages:
            keys = event.receivers.astype(np.int64) * roster.size + event.senders
            rounds = range(event.first - 1, event.first - 1 + event.rounds)
            if rounds.stop > min(taken + 1, strategy.finite_rounds or taken + 1):
                return f"messages are recorded in round {rounds.stop}, which nobody took"
            counted[event.node, event.side] += len(keys) * event.rounds
            for t in {strategy.phase(t): t for t in reversed(rounds)}.values():
                due = self._links(roster, strategy, event.node, event.side, t)
                if not np.array_equal(keys, due) and len(stray := np.setdiff1d(keys, due)):
                    receiver, sender = divmod(int(stray[0]), roster.size)
                    return (
                        f"in round {t + 1} {self._record.describe(roster, sender)} sent to "
                        f"{self._record.describe(roster, receiver)}, off the strategy's links"
                    )
        return self._wrong_count(attempt, strategy, counted)

    def _wrong_count(
        self, attempt: AttemptRecord, strategy: Strategy, counted: Counter[tuple[str, Side]]
    ) -> str | None:
        roster = attempt.roster
        phases = Counter(strategy.phase(t) for t in range(attempt.rounds))
        examples = {strategy.phase(t): t for t in range(attempt.rounds)}
        sides: tuple[Side, ...] = ("sent", "received")
        for node, result in attempt.call.results.items():
            if result.roster != roster.digest or result.adopted or result.failure:
                continue
            for side in sides:
                due = sum(
                    times * len(self._links(roster, strategy, node, side, examples[phase]))
                    for phase, times in phases.items()
                )
                if counted[node, side] != due:
                    agent = self._record.describe(roster, int(roster.indices[node][0]))
                    return (
                        f"the process of {agent} {side} {counted[node, side]} data messages, "
                        f"where the strategy has {due}"
                    )
        return None
