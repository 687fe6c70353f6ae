"""What the agents had sent by each round or call, beside their limits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....network.protocol.budgets import LimitExceeded
from ....strategies.base import Ints, Strategy
from ....wording import flag_of, visible
from ...record.calls import AttemptRecord
from ...record.model import Record
from ...verify.verdict import Verdict


@dataclass(frozen=True)
class Limit:
    """One limit or budget of the run, and how much of it was used."""

    flag: str
    allowed: int
    used: int | None
    """By the agent that used the most. None if the record cannot tell."""
    is_met: bool
    needed: int | None


@dataclass(frozen=True)
class TrafficSeries:
    """Data messages so far. As for the limits, earlier rosters count too."""

    sampled: Ints
    fewest: Ints
    most: Ints
    busiest: list[str]
    """Who had sent the `most`."""
    limits: list[Limit]
    allowed: int | None = None
    refused: tuple[int, int] | None = None
    """The round that --max-messages ruled out, and the total that it would have led to."""


def busiest(sent: Ints, names: Sequence[str]) -> str:
    """Such as "agent a", or "agent a and 3 more" in a tie. Empty if all have sent alike."""
    rows = np.flatnonzero(sent == sent.max())
    if len(rows) == len(sent):
        return ""
    name = f"agent {visible(names[int(rows[0])]) or f'#{rows[0]}'}"
    return name if len(rows) == 1 else f"{name} and {len(rows) - 1:,} more"


def budgets(verdict: Verdict) -> list[Limit]:
    return [
        Limit(use.name, use.allowed, use.used, use.is_broken, None) for use in verdict.budget_use
    ]


def limits(
    verdict: Verdict, breach: LimitExceeded | None, used: Callable[[str], int | None]
) -> list[Limit]:
    allowed = verdict.setup.limits.model_dump(exclude_none=True) if verdict.setup else {}
    found: list[Limit] = []
    for name, ceiling in allowed.items():
        met = breach if breach and breach.limit == name else None
        found.append(Limit(flag_of(name), ceiling, used(name), met is not None, met and met.needed))
    return found


def limits_of_attempt(
    verdict: Verdict,
    attempt: AttemptRecord,
    strategy: Strategy | None,
    breach: LimitExceeded | None,
) -> list[Limit]:
    return limits(verdict, breach, lambda name: _used(name, verdict.record, attempt, strategy))


def _sent_before(attempt: AttemptRecord) -> Ints:
    """Messages and bytes under the call's earlier rosters, by index in this one."""
    totals = np.zeros((2, attempt.roster.size), np.int64)
    for earlier in attempt.call.attempts:
        if earlier.roster.epoch < attempt.roster.epoch:
            sent = np.concatenate(earlier.sent())
            for node in earlier.roster.indices.keys() & attempt.roster.indices.keys():
                totals[:, attempt.roster.indices[node]] += sent[:, earlier.roster.indices[node]]
    return totals


def sent_by_round(attempt: AttemptRecord, rounds: Ints) -> Iterator[Ints]:
    """Each agent's messages in this call, up to each of these rounds."""
    before = _sent_before(attempt)[0]
    if strategy := attempt.implied:
        return (before + strategy.total_load(t).messages for t in rounds.tolist())
    sent = np.zeros((len(rounds), attempt.roster.size), np.int32)
    for some in attempt.traffic("sent"):
        senders, counts = np.unique(some.senders, return_counts=True)
        sent[:, senders] += np.clip(rounds - some.first + 1, 0, some.rounds)[:, None] * counts
    return (before + row for row in sent)


def _used(
    name: str, record: Record, attempt: AttemptRecord, strategy: Strategy | None
) -> int | None:
    if name == "max_rounds":
        return attempt.rounds
    if name == "max_degree":
        if strategy is None:
            return None
        phases = {strategy.phase(t): t for t in range(attempt.rounds)}
        return max((int(strategy.in_degrees(t).max()) for t in phases.values()), default=0)
    messages, sizes = _sent_before(attempt) + np.concatenate(attempt.sent())
    if name != "max_traffic":
        return int((messages if name == "max_messages" else sizes).max())
    # Control traffic is counted for a process and its whole life, not for an agent and a call.
    indices_of = attempt.roster.indices
    if len(record.calls) > 1 or any(len(indices) > 1 for indices in indices_of.values()):
        return None
    return max(
        int(messages[indices[0]]) + sum(line[2] for line in record.counts.get(node, ()))
        for node, indices in indices_of.items()
    )
