"""A comparison as a table, for `deadbeat compare` and for a notebook."""

import numpy as np

from ..wording import counted
from .comparison_results import ComparisonRow, ComparisonTable
from .tables import TextTable, number, radius

_PERFECT_NOTES = (
    "bound: the fewest rounds that any strategy of that degree can take.",
    "ρ: the factor by which the error shrinks each round, in the long run.",
    "J: the LQR cost, a sum of squared errors and γ times squared moves.",
)
_CHANNEL_NOTES = (
    "disagreement: the agents' mean squared distance from their own mean.",
    "squared bias: the squared distance from that mean to the true one.",
    "exact: the expected value of the figure to its left.",
)


def text_table(result: ComparisonTable) -> TextTable:
    if result.metric is not None:
        return _by_metric(result)
    if result.channel:
        return _on_channel(result)
    heading = (
        f"{counted(result.agents, 'agent')}, seed {result.seed}: rounds and messages until all are "
        f"within {result.tolerance:g}"
    )
    titles = ("strategy", "degree", "rounds", "bound", "messages", "links", "ρ")
    rows = [*map(_row, result.strategies)]
    return TextTable(heading, (*titles, f"J(γ={result.gamma:g})"), rows, _PERFECT_NOTES)


def _by_metric(result: ComparisonTable) -> TextTable:
    settings = [counted(result.agents, "agent"), f"seed {result.seed}"]
    if result.channel:
        settings.append(result.channel.summary)
    trials = result.trials or 1
    runs = f"the median of {counted(trials, 'trial')}" if trials > 1 else "one run"
    rows: list[tuple[str, ...]] = []
    notes: list[str] = []
    for row in result.strategies:
        ends = (row.curves.last(name) for name in ("calls", "messages", "bytes"))
        sent = [f"{np.median(each):,.0f}" if len(each) else "–" for each in ends]
        final = "–" if np.isnan(row.final) or row.final == np.inf else f"{row.final:.3g}"
        rows.append((row.label, final, *sent, f"{row.diverged:,}"))
        if row.stopped:
            stopped = counted(row.stopped, "trial")
            notes.append(f"{row.label}: some agents failed in {stopped}, as {row.problem}")
        if len(row.curves.trial) < trials:
            notes.append(f"{row.label}: only {counted(len(row.curves.trial), 'trial')} finished.")
    titles = ("entry", result.metric or "metric", "calls", "messages", "bytes", "diverged")
    return TextTable(f"{', '.join(settings)}: {runs}, at the end", titles, rows, tuple(notes))


def _on_channel(result: ComparisonTable) -> TextTable:
    assert result.channel is not None
    runs = f"the mean of {counted(result.trials, 'trial')}" if result.trials else "one run"
    heading = (
        f"{counted(result.agents, 'agent')}, seed {result.seed}, {result.channel.summary}: "
        f"{runs}, in the last round"
    )
    rows: list[tuple[str, ...]] = []
    for row in result.strategies:
        curves = row.disagreement, row.exact_disagreement, row.squared_bias, row.exact_squared_bias
        cells = [f"{curve[-1]:.4g}" if curve else "–" for curve in curves]
        if len(row.disagreement or ()) <= (result.channel.rounds or 0):
            cells = ["diverged", "–"] * 2
        rows.append((row.label, f"{row.degree:,}", *cells))
    titles = ("strategy", "degree", "disagreement", "exact", "squared bias", "exact")
    return TextTable(heading, titles, rows, _CHANNEL_NOTES)


def _row(row: ComparisonRow) -> tuple[str, ...]:
    more = "> " if row.rounds is None else ""
    return (
        row.label,
        f"{row.degree:,}",
        f"{more}{row.rounds_spent if row.rounds is None else row.rounds:,}",
        number(row.rounds_bound),
        f"{more}{row.total_messages:,}",
        number(row.links),
        radius(row.rho),
        number(row.cost),
    )
