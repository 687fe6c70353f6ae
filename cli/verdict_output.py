"""A run's verdict, as `run`, `coordinator` and `verify` print it."""

import numpy as np

from ..coordinator.measure import Measure
from ..coordinator.reach import Reach, reach
from ..coordinator.run import Run
from ..strategies.base import Ints
from ..wording import counted
from .output import show, show_json, show_table, vector

_MOST_ROWS = 12
_MOST_FOR_QUICK_REACH = 1024


def show_verdict(run: Run, *, json: bool, thorough: bool = False) -> None:
    """`thorough` adds what agents have heard of even for a swarm so large that it takes time."""
    figures, verdict, header = run.to_dict(), run.verdict, run.record.header
    last, heard = verdict.last, None
    if last is not None and (thorough or run.agents <= _MOST_FOR_QUICK_REACH):
        heard = reach(run.record, last.attempt)
    if json:
        return show_json(figures | {"reach": heard and heard.to_dict()})
    if verdict.spec is not None:
        degree = "" if verdict.degree is None else f", degree {verdict.degree}"
        show(
            f"{counted(run.agents, 'agent')}, {verdict.spec.name}{degree}, {header.engine} engine\n"
        )
    if last is not None:
        _show_rounds(last, heard)
    if run.consensus:
        bound = "" if run.rounds_bound is None else f" (the lower bound is {run.rounds_bound})"
        show(f"Consensus confirmed in {counted(run.rounds or 0, 'round')}{bound}.")
    else:
        show("Consensus NOT confirmed:")
        for problem in run.problems:
            show(f"  - {problem}")
    lines: list[tuple[str, object]] = []
    if last is not None and last.mean is not None:
        what = last.request.replace("weighted", "mean")
        lines += [(what, vector(last.mean.tolist(), last.scale))]
        lines += [("max error", f"{last.max_error:.3g}")]
    if len(run.record.calls) > 1:
        lines.append(("calls", f"{len(run.record.calls)}; the figures above are of the last"))
    if run.record.nodes:
        messages = run.messages
        kinds = ", ".join(f"{n} {kind}" for kind, n in messages.control_by_kind.items() if n)
        most = f"at most {messages.max_per_agent} from one agent"
        lines.append(("messages", f"{messages.data} data, {messages.data_bytes} bytes, {most}"))
        lines.append(("control", f"{messages.control}: {kinds}" if kinds else None))
    lines += [("note", note) for note in verdict.notes]
    for label, value in [*lines, ("seed", header.seed), ("record", run.path)]:
        if value is not None:
            show(f"  {label:<10}{value}")


def _show_rounds(measure: Measure, heard: Reach | None) -> None:
    count = len(measure.spreads)
    rounds = range(count)
    if count > _MOST_ROWS:
        rounds = sorted(
            {0, count - 1, *np.geomspace(1, count - 1, _MOST_ROWS - 1).astype(int).tolist()}
        )
    columns = measure.spreads, measure.errors
    rows = [[t, *("–" if np.isnan(c[t]) else f"{c[t]:.3g}" for c in columns)] for t in rounds]
    titles = ["round", "spread", "max error"]
    if heard is not None:
        titles += ["heard of", "bound"]
        for t, row in zip(rounds, rows, strict=True):
            row += [_span(heard.at(t)), heard.bound_at(t)]
    show_table(titles, rows)
    if heard is not None and heard.sampled:
        show(
            f"\n'heard of' is for a sample of {len(heard.indices)} agents, evenly spaced by index."
        )
    show()


def _span(counts: Ints | None) -> str:
    if counts is None:
        return "–"
    fewest, most = counts.min(), counts.max()
    return str(most) if fewest == most else f"{fewest} to {most}"
