"""`assert_limits`: a test that a strategy or a program keeps to some limits, or to a budget."""

from collections.abc import Iterable
from typing import Any, Unpack, cast

import numpy as np

from ..agents.runtime.program import Program
from ..coordinator.budget import read_budget, rule_of
from ..coordinator.run import Run
from ..coordinator.verify.reach import reach
from ..engines.experiment import RunOptions
from ..engines.simulate import simulate
from ..errors import InputError
from ..inputs.arguments import as_list, check_keywords, check_seed
from ..inputs.positions.arrays import random_positions
from ..inputs.strategy.choice import StrategyLike
from ..network.protocol.budgets import OPEN_ENDED_ROUNDS, Limits

_MOST_ROWS = 10


def assert_limits(
    rule: StrategyLike | Program | None = None,
    /,
    agents: int | Iterable[int] | None = None,
    *,
    positions: Any = None,
    **options: Unpack[RunOptions],
) -> Run:
    """Raise AssertionError unless a strategy reaches consensus inside the limits and `budget`.

    A program, in its place or as `program`, must end with no problem in its verdict.

    `agents` is one size or several, each run from positions uniform in [−50, 50] with `seed`
    (default 0); or give your own `positions`. The other keywords are those of `simulate`, and the
    limits are enforced as they are there. Returns the last run.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line, not ours
    check_keywords("assert_limits", options, RunOptions)
    if (positions is None) == (not (sizes := as_list(agents))):
        raise InputError("assert_limits needs either agents or positions")
    given = cast("dict[str, Any]", options)
    budget = read_budget(given.pop("budget", None), given.get("engine") or "")
    if not budget and all(options.get(name) is None for name in Limits.model_fields):
        raise InputError(f"assert_limits needs a limit: {', '.join(Limits.model_fields)} or budget")
    is_program = callable(rule) and not isinstance(rule, type)
    keyword, noun = ("program", "programs") if is_program else ("strategy", "strategies")
    if rule is not None and given.setdefault(keyword, rule) is not rule:
        raise InputError(f"assert_limits was given two {noun}")
    if any(rule_of(name).with_control for name in budget) and not given.get("cluster"):
        given["engine"] = given.get("engine") or "virtual"
    seed = check_seed(options.get("seed")) or 0
    options["seed"] = seed
    starts = [random_positions(n, 1, seed) for n in sizes]
    run = None
    for start in starts or [positions]:
        run = simulate(start, **options)
        if run.consensus is False and given.get("program") is None:
            raise AssertionError(_explain(run, start, seed, options))
        if (run := run.with_budget(budget) if budget else run).problems:
            setting = f"{len(start)} agents, {run.record.header.engine} engine, seed {seed}"
            name = run.record.header.program or _name(run)
            raise AssertionError("\n  ".join([f"{name} failed ({setting}):", *run.problems]))
    return cast("Run", run)


def _name(run: Run) -> str:
    return run.verdict.spec.name.rpartition(":")[2] if run.verdict.spec else "the strategy"


def _explain(run: Run, start: Any, seed: int, options: RunOptions) -> str:
    given = cast("dict[str, Any]", options)
    limits = ", ".join(f"{n}={given[n]}" for n in Limits.model_fields if given.get(n) is not None)
    within = f" within {limits}" if limits else ""
    lines = [
        f"{_name(run)} did not bring {len(start)} agents to consensus{within} "
        f"({run.record.header.engine} engine, seed {seed})",
        *(f"  {problem}" for problem in run.problems),
        *_rounds(run),
    ]
    spent = run.to_dict()["rounds_spent"]
    if run.verdict.breach is not None or spent == given.get("max_rounds"):
        free: dict[str, Any] = {k: v for k, v in given.items() if k not in Limits.model_fields}
        strategy = run.verdict.roster and run.verdict.strategy(run.verdict.roster)
        if strategy and strategy.rounds(strategy.default_tolerance) is None:  # it never stops
            free["max_rounds"] = max(OPEN_ENDED_ROUNDS, 4 * spent)
        lines.append(_needs(simulate(start, **free)))
    if run.rounds_bound is not None:
        lines.append(f"No strategy of its degree can take fewer than {run.rounds_bound} rounds.")
    return "\n".join(lines)


def _spent(run: Run, rounds: int) -> tuple[int, int]:
    """The most messages, and bytes, that one agent had sent after so many rounds."""
    assert run.verdict.last is not None
    messages, sizes = run.verdict.last.attempt.sent(rounds)
    return int(messages.max()), int(sizes.max())


def _rounds(run: Run) -> list[str]:
    if (last := run.verdict.last) is None:
        return []
    heard = reach(run.record, last.attempt)
    lines = ["", "  round   max error   most sent   fewest heard of"]
    for t in np.unique(
        np.linspace(0, len(last.errors) - 1, _MOST_ROWS).round().astype(int)
    ).tolist():
        counts = heard.at(t)
        fewest = "" if counts is None else f"{counts.min()} of {heard.agents}"
        lines.append(f"  {t:>5}{last.errors[t]:>12.3g}{_spent(run, t)[0]:>12}{fewest:>18}")
    return [*lines, f"  (consensus is a max error of {last.tolerance:.3g} or less)", ""]


def _needs(free: Run) -> str:
    """What the strategy needs, as shown by a run without limits."""
    if not free.consensus or free.rounds is None:
        return f"Without limits it fails too: {free.problems[0]}."
    messages, size = _spent(free, free.rounds)
    return (
        f"Without limits it agrees after {free.rounds} rounds, by when the busiest agent has sent "
        f"{messages} messages ({size} bytes); its degree is {free.verdict.degree}."
    )
