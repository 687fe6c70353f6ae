"""Whether recorded indices, steps and messages are the ones that the strategy calls for."""

from collections import Counter

import numpy as np

from ..strategies.base import Floats, Ints, Strategy
from .attempt import Attempt, RosterRecord, Side, extremes
from .record import Record

_STEP_ERROR = {8: 2e-13, 4: 2e-5}
"""By float size: how far a step may differ from its replay, relative to the positions."""


def shared_index(roster: RosterRecord) -> str | None:
    held = np.bincount(np.concatenate(list(roster.seats.values())), minlength=1)
    if held.max() > 1:
        return f"{held.max()} agents hold index {held.argmax()} in roster {roster.digest}"
    return None


def wrong_step(record: Record, attempt: Attempt, strategy: Strategy, inputs: Floats) -> str | None:
    """Replay the call from its inputs, and name the first recorded position that differs."""
    form = attempt.call.form
    assert form is not None
    operation = "mean" if form.request == "weighted" else form.request
    start = np.ascontiguousarray(inputs, f"f{form.itemsize}")
    swarm = strategy.start(np.arange(strategy.agents), start, operation)
    largest = float(np.abs(inputs).max(initial=0.0))
    swarm.careful = largest > 1e18
    trajectories, envelope = attempt.trajectories(), attempt.envelope() if attempt.spanned else None
    results = [
        fact for fact in attempt.call.results.values() if fact.roster == attempt.roster.digest
    ]
    returned_at = {fact.rounds for fact in results if not fact.adopted and fact.failure is None}
    if strategy.finite_rounds is not None and attempt.rounds > strategy.finite_rounds:
        return f"the record has {attempt.rounds} rounds, more than the strategy takes"
    with np.errstate(all="ignore"):
        for t in range(attempt.rounds + 1):
            if t:
                strategy.advance(swarm, t - 1, np.empty_like(start))
            due = swarm.position
            scale = max(largest, float(np.abs(due).max(initial=0.0)))
            if not np.isfinite(scale):
                return None
            slack = _STEP_ERROR[form.itemsize] * scale if t else 0.0
            if envelope is not None and (np.abs(envelope[t] - extremes(due)) > slack).any():
                return f"the envelope of round {t} is not what the strategy gives"
            checks = [] if trajectories is None else [("has", trajectories[t])]
            checks += [("returned", attempt.results())] if t in returned_at else []
            for verb, rows in checks:
                if (off := np.abs(rows - due) > slack).any():
                    agent, column = map(int, np.argwhere(off)[0])
                    source = "the strategy gives" if t else "it started from"
                    return (
                        f"{record.describe(attempt.roster, agent)} {verb} "
                        f"{float(rows[agent, column])!r} in round {t}, but {source} "
                        f"{float(due[agent, column])!r}"
                    )
    return None


def missing_step(record: Record, attempt: Attempt) -> str | None:
    """An agent that says it took every round must show a position for each."""
    if attempt.spanned:
        return None
    shown = dict.fromkeys(attempt.roster.seats, 0)
    for fact in sorted(attempt.moved, key=lambda fact: fact.first):
        if fact.first == shown[fact.node]:
            good = ~np.isnan(fact.data.reshape(fact.rounds, -1)).any(axis=1)
            shown[fact.node] += fact.rounds if good.all() else int(good.argmin())
    for node, result in attempt.call.results.items():
        if result.roster == attempt.roster.digest and not result.adopted:
            if (t := shown[node]) <= result.rounds:
                indices, positions, row = attempt.roster.seats[node], attempt.trajectories(), 0
                if positions is not None and t < len(positions):
                    row = np.isnan(positions[t, indices]).any(axis=1).argmax()
                agent = record.describe(attempt.roster, int(indices[row]))
                return f"{agent} has no position in round {t}"
    return None


class WiringAudit:
    """Keeps what each node should send and receive, since many calls share a roster."""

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
            is_ours[roster.seats[node]] = True
            ours = is_ours[senders if side == "sent" else receivers]
            self._expected[key] = receivers[ours].astype(np.int64) * roster.size + senders[ours]
        return self._expected[key]

    def wrong_link(self, attempt: Attempt, strategy: Strategy) -> str | None:
        if self._record.header.engine == "array":
            return None
        roster, counted = attempt.roster, Counter[tuple[str, Side]]()
        for fact in attempt.linked:
            keys = fact.receivers.astype(np.int64) * roster.size + fact.senders
            rounds = range(fact.first - 1, fact.first - 1 + fact.rounds)
            if rounds.stop > min(attempt.rounds + 1, strategy.finite_rounds or attempt.rounds + 1):
                return f"messages are recorded in round {rounds.stop}, which nobody took"
            counted[fact.node, fact.side] += len(keys) * fact.rounds
            for t in {strategy.phase(t): t for t in reversed(rounds)}.values():
                due = self._links(roster, strategy, fact.node, fact.side, t)
                if not np.array_equal(keys, due) and len(stray := np.setdiff1d(keys, due)):
                    receiver, sender = divmod(int(stray[0]), roster.size)
                    return (
                        f"in round {t + 1} {self._record.describe(roster, sender)} sent to "
                        f"{self._record.describe(roster, receiver)}, off the strategy's links"
                    )
        return self._wrong_count(attempt, strategy, counted)

    def _wrong_count(
        self, attempt: Attempt, strategy: Strategy, counted: Counter[tuple[str, Side]]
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
                    agent = self._record.describe(roster, int(roster.seats[node][0]))
                    return (
                        f"the process of {agent} {side} {counted[node, side]} data messages, "
                        f"where the strategy has {due}"
                    )
        return None
