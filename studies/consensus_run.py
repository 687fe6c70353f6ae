"""A strategy's row in a comparison: its analysis, and its way to consensus from one start."""

import sys
from contextlib import suppress

import numpy as np

from ..engines.work_limit import Work, check_work, work_of_run
from ..errors import InputError
from ..network.protocol.budgets import OPEN_ENDED_ROUNDS
from ..strategies.analysis import analyse
from ..strategies.base import Strategy
from ..strategies.coo import Doubles, Floats
from ..strategies.spec import StrategySpec
from ..strategies.stepping import run_rounds
from ..wording import counted, option_name
from .comparison_results import ComparisonRow
from .curves import TrialCurves
from .entries import Entry
from .trials import traffic

_DRAWN_AGENTS = 243
_DRAWN_ROUNDS = 40
# Unless told otherwise a run stops after this many rounds, or this many weighted sums.
MOST_ROUNDS = 100_000
_MOST_WORK = 10**9


def rounds_to_run(
    spec: StrategySpec, strategy: Strategy, tolerance: float, max_rounds: int | None
) -> int:
    """All that the strategy needs, up to `max_rounds` or else to a few seconds of work."""
    agents = strategy.agents
    if spec.channel is not None:
        return spec.channel.rounds or 0
    if max_rounds is None and strategy.length is None and strategy.finite_rounds is None:
        least = Work(OPEN_ENDED_ROUNDS * agents, 0)
        what = f"{strategy.name} is never exact, and its first rounds for {agents:,} agents"
        cure = f"lower {option_name('agents')}, give {option_name('max_rounds')}, or use analyze"
        check_work(least, what, cure, _MOST_WORK)
    planned = strategy.rounds(tolerance)
    if max_rounds is not None:
        rounds = max_rounds if planned is None else min(planned, max_rounds)
    elif planned is None:
        rounds = OPEN_ENDED_ROUNDS
    else:
        affordable = _MOST_WORK // (agents * max(1, strategy.degree))
        rounds = min(planned, MOST_ROUNDS, max(OPEN_ENDED_ROUNDS, affordable))
    what = f"{rounds:,} rounds of {strategy.name} for {counted(agents, 'agent')}"
    check_work(
        work_of_run(spec, "array", agents, 1, rounds), what, f"lower {option_name('max_rounds')}"
    )
    return rounds


def measure_consensus(
    entry: Entry,
    strategy: Strategy,
    positions: Doubles,
    gamma: float,
    tolerance: float,
    length: int,
) -> ComparisonRow:
    planned, analysis = strategy.rounds(tolerance), None
    with suppress(InputError):  # a rule in code, or a matrix too large to analyse
        analysis = analyse(strategy.perfect, strategy.degree, gamma, tolerance)
    errors, early = _run(strategy, positions, length)
    rounds_spent = len(errors) - 1
    rounds = int(np.flatnonzero(errors > tolerance).max(initial=-1)) + 1
    totals = strategy.totals(min(rounds, rounds_spent))
    diverged = rounds_spent < length
    curve = np.append(errors, np.nan) if diverged else errors
    return ComparisonRow.of(
        entry,
        strategy,
        TrialCurves.by_round(curve[None], *traffic(strategy, len(curve) - 1, positions[0].nbytes)),
        diverged=int(diverged),
        rounds=rounds if rounds <= rounds_spent else None,
        rounds_spent=rounds_spent,
        rounds_guaranteed=planned if strategy.rounds_are_worst_case else None,
        rounds_bound=strategy.lower_bound,
        total_messages=totals.messages,
        links=totals.links,
        rho=analysis and analysis.rho,
        j1=analysis and analysis.j1,
        j2=analysis and analysis.j2,
        cost=analysis and analysis.cost,
        errors=errors,
        trajectories=early,
    )


def _run(strategy: Strategy, positions: Doubles, rounds: int) -> tuple[Doubles, Doubles]:
    """The error in every round before any divergence, and the early positions of a sample."""
    n, mean, scale = strategy.agents, positions.mean(), np.abs(positions).max()
    sample = np.linspace(0, n - 1, min(n, _DRAWN_AGENTS)).round().astype(int)
    errors: list[float] = []
    early: list[Floats] = []
    for t, now, diverged in run_rounds(strategy, strategy.start(np.arange(n), positions), rounds):
        if diverged:
            break
        errors.append(min(float(np.abs(now - mean).max()) / float(scale), sys.float_info.max))
        if t <= _DRAWN_ROUNDS:
            early.append(now[sample, 0])
    return np.array(errors), np.array(early, np.float64)
