"""Traffic by agent and second, counted as each budget counts it."""

from dataclasses import dataclass

import numpy as np

from ....strategies.base import Ints
from ....wording import visible
from ...budget import SWARM, rule_of
from ...record.timed import NodeTraffic, summed
from ...verify.budget import BudgetUse
from ...verify.verdict import Verdict
from .axes import CountAxis, amount_axis, count_axis
from .plot import MOST_DRAWN

_ALWAYS = ("messages_per_second", "bytes_per_second")
_MOST_BARS = 240
_MOST_CELLS = 1 << 26
"""A run with more has no such charts: working them out would take gigabytes."""
_COUNTED = "Data and control, without telemetry."
_COUNTED_ON_ARRAY = (
    "Data and any silence. The array engine leaves out heartbeats and other control."
)


@dataclass(frozen=True)
class TrafficChart:
    """What was sent in each second, or up to its end. Second 0 begins as the swarm has formed."""

    name: str
    """That of the budget that counts this, whether or not the run has it."""
    title: str
    seconds: Ints
    """The start of each span, and then the end of the last. A longer span has its largest value."""
    names: list[str]
    """The agents, or the busiest of many. None are listed for the whole swarm's traffic."""
    amounts: Ints
    """(names, spans)."""
    highest: Ints
    senders: list[str]
    """By span: who sent the `highest`."""
    allowed: int | None
    peak: tuple[float, int] | None
    """When the busiest second began, to a tenth, and what was sent in it."""
    caption: str
    time_axis: CountAxis
    axis: CountAxis


def why_no_charts(verdict: Verdict) -> list[str]:
    """A note, if the run has too much traffic to draw."""
    if verdict.traffic_times.cells <= _MOST_CELLS:
        return []
    return [
        "traffic by second is not drawn, as this run has too many agents for so long a time. "
        "The verdict still checks any budget"
    ]


def traffic_charts(verdict: Verdict) -> list[TrafficChart]:
    """Broken budgets first, and then the others."""
    record, times = verdict.record, verdict.traffic_times
    traffic = [times.of(node) for node in record.members] if 0 < times.cells <= _MOST_CELLS else []
    ends = [int(tenths[end]) // 10 for tenths, _ in traffic if len(tenths) for end in (0, -1)]
    if not ends:
        return []
    span = -(-(max(ends) - min(ends) + 1) // _MOST_BARS)
    seconds = span * np.arange(min(ends) // span, max(ends) // span + 2)
    names = [name for node in record.members for name in record.names_of(node)]
    uses = {use.name: use for use in sorted(verdict.budget_use, key=lambda use: not use.is_broken)}
    counted = _COUNTED_ON_ARRAY if record.header.engine == "array" else _COUNTED
    return [
        _chart(name, uses.get(name), seconds, names, _amounts(name, traffic, seconds), counted)
        for name in dict.fromkeys([*uses, *_ALWAYS])
    ]


def _amounts(name: str, traffic: list[NodeTraffic], seconds: Ints) -> Ints:
    """(agents, spans), or one row for the whole swarm."""
    rule = rule_of(name)
    columns = slice(int(rule.in_bytes), None if rule.with_control else 2, 2)
    parts = [(tenths // 10, sent[:, columns].sum(axis=1)) for tenths, sent in traffic]
    if name.startswith(SWARM):
        together = np.concatenate([sent.sum(axis=1, keepdims=True) for _, sent in parts])
        parts = [(np.concatenate([whole for whole, _ in parts]), together)]
    rows: list[Ints] = []
    for part in parts:
        whole, sent = summed(*part)
        spans = np.zeros((len(seconds) - 1, sent.shape[1]), np.int64)
        combine = np.maximum if rule.per_second else np.add
        combine.at(spans, seconds.searchsorted(whole, "right") - 1, sent)
        rows.append((spans if rule.per_second else spans.cumsum(axis=0)).T)
    return np.concatenate(rows)


def _title(name: str) -> str:
    rule = rule_of(name)
    what = ("" if rule.with_control else "data ") + ("bytes" if rule.in_bytes else "messages")
    whose = "the swarm's " if name.startswith(SWARM) else ""
    return f"{whose}{what} {'per second' if rule.per_second else 'so far'}".capitalize()


def _chart(
    name: str, use: BudgetUse | None, seconds: Ints, names: list[str], amounts: Ints, counted: str
) -> TrafficChart:
    rule, is_swarm, highest = rule_of(name), name.startswith(SWARM), amounts.max(axis=0)
    senders = [f"agent {visible(names[int(row)])}" for row in amounts.argmax(axis=0).tolist()]
    drawn = np.sort(np.argsort(-amounts.max(axis=1), kind="stable")[:MOST_DRAWN])
    if is_swarm:
        senders, drawn = ["the swarm"] * len(senders), drawn[:0]
    sentences = [counted] if rule.with_control else []
    steady = np.where(seconds[:-1] < 0, 0, highest)
    if use:
        said = str(use)
        sentences.append(f"{said[0].upper()}{said[1:]}.")
    elif steady.any():
        at = int(steady.argmax())
        sentences.append(f"Once formed, {senders[at]} sent the most in a second: {steady[at]:,}.")
    if rule.per_second and (span := seconds[1] - seconds[0]) > 1:
        sentences.append(f"Each step shows the busiest of {span:,} seconds.")
    peak = None
    if use and rule.per_second and use.time is not None:
        peak = use.time, use.used
        sentences.append("◆ marks that second.")
    return TrafficChart(
        name=name,
        title=_title(name),
        seconds=seconds,
        names=[visible(names[int(row)]) for row in drawn.tolist()],
        amounts=amounts[drawn],
        highest=highest,
        senders=senders,
        allowed=use and use.allowed,
        peak=peak,
        caption=" ".join(sentences),
        time_axis=count_axis("seconds since the swarm formed", int(seconds[0]), int(seconds[-1])),
        axis=amount_axis(max(int(highest.max()), *((use.allowed, use.used) if use else [0]))),
    )
