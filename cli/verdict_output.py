"""A run's verdict, as `run`, `coordinator` and `verify` print it."""

from json import dumps, loads

import numpy as np

from ..coordinator.run import Run
from ..coordinator.verify.accuracy import Measure
from ..coordinator.verify.names import listed
from ..coordinator.verify.reach import Reach, reach
from ..coordinator.verify.tracks import Track
from ..network.protocol.returns import MOST_RETURNED, as_json
from ..strategies.base import Ints
from ..wording import counted, sentence, visible
from .output import show, show_json, show_table, vector

_MOST_ROWS, _MOST_TRACKS, _MOST_RETURNS, _LONGEST_RETURN = 12, 4, 5, 70
_MOST_FOR_QUICK_REACH = 1024


def show_verdict(run: Run, *, json: bool, thorough: bool = False) -> None:
    """`thorough` computes the reach (how many agents each has heard of) even where it is slow."""
    verdict, header = run.verdict, run.record.header
    last, heard = verdict.last, None
    if last is not None and (thorough or run.agents <= _MOST_FOR_QUICK_REACH):
        heard = reach(run.record, last.attempt)
    if json:
        return show_json(run.to_dict() | {"reach": heard and heard.to_dict()})
    if verdict.spec is not None:
        agents, degree = verdict.took_part
        degree = "" if degree is None else f", degree {degree}"
        channel = f", {verdict.spec.channel.summary}" if verdict.spec.channel else ""
        what = f"{verdict.spec.name}{degree}{channel}"
        show(f"{counted(agents, 'agent')}, {what}, {header.engine} engine\n")
    is_program = run.record.is_program
    if is_program:
        _show_tracks(verdict.tracks)
    elif last is not None:
        _show_rounds(last, heard)
    if is_program:
        show(f"{verdict.outcome}{':' if run.problems else '.'}")
    elif run.consensus:
        bound = "" if run.rounds_bound is None else f" (the lower bound is {run.rounds_bound})"
        show(f"Consensus confirmed in {counted(run.rounds or 0, 'round')}{bound}.")
    else:
        show(f"{verdict.outcome}." if verdict.outcome else "Consensus NOT confirmed:")
    for problem in run.problems:
        show(f"  - {sentence(problem)}")
    lines: list[tuple[str, object]] = []
    if last is not None and last.mean is not None:
        what = last.request.replace("weighted", "mean")
        lines += [(what, vector(last.mean.tolist(), last.scale))]
        lines += [("max error", f"{last.max_error:.3g}" if last.diverged is None else None)]
    lines.append(("clusters", run.clusters))
    if run.dissenters:
        lines.append(("dissenters", listed(run.dissenters)))
    if last is not None and (calls := len(verdict.call_numbers)) > 1:
        which = "last swarm-wide one" if verdict.steps else "last"
        lines.append(("calls", f"{calls}; the figures above are of the {which}"))
    for row, line in enumerate(_returns(run)):
        lines.append(("" if row else "returns", line))
    if run.record.nodes:
        messages = run.messages
        kinds = ", ".join(f"{n} {kind}" for kind, n in messages.control_by_kind.items() if n)
        most = f"at most {messages.max_per_agent_total} from one agent"
        if messages.max_per_agent != messages.max_per_agent_total:
            most += f", and {messages.max_per_agent} in one call"
        lines.append(("messages", f"{messages.data} data, {messages.data_bytes} bytes, {most}"))
        lines.append(("control", f"{messages.control}: {kinds}" if kinds else None))
    for use in verdict.budget_use:
        who = "the swarm" if use.agent is None else f"agent {visible(use.agent)}"
        lines.append(("budget", f"{use.name}: {use.used} of {use.allowed}, by {who}"))
    if run.seconds is not None:
        lines.append(
            ("seconds", f"{run.seconds:.3g}" + ", simulated" * (header.engine == "virtual"))
        )
    lines += [("note", note) for note in (*verdict.why_more_rounds, *verdict.notes)]
    for label, value in [*lines, ("seed", header.seed), ("record", run.path)]:
        if value is not None:
            show(f"  {label:<9} {value}")


def _returns(run: Run) -> list[str]:
    """The first few, each on one line."""
    lines: list[str] = []
    given = [(name, value) for name, value in run.returns.items() if value is not None]
    for name, value in given[:_MOST_RETURNS]:
        text = dumps(as_json(value, MOST_RETURNED))
        text = dumps(loads(text, parse_float=_to_six_digits), ensure_ascii=False)
        text = text[:_LONGEST_RETURN] + "…" * (len(text) > _LONGEST_RETURN)
        lines.append(f"{run.record.label(name)}: {text}")
    if (more := len(given) - _MOST_RETURNS) > 0:
        lines.append(f"and {more:,} more; --json has them all")
    return lines


def _to_six_digits(number: str) -> float:
    return float(f"{float(number):.6g}")


def _show_tracks(tracks: list[Track]) -> None:
    """How far apart the values were that the agents passed, at a few calls of each track."""
    shares = np.linspace(0, 1, 5)
    tracks = [track for track in tracks if len(track.calls) >= len(shares)]
    longest = sorted(tracks, key=lambda track: -len(track.calls))[:_MOST_TRACKS]
    rows: list[list[str]] = []
    for track in sorted(longest, key=lambda track: track.calls[0]):
        picked = track.spreads[(shares * (len(track.calls) - 1)).round().astype(int)]
        gaps = ("unknown" if np.isnan(gap) else f"{gap:.3g}" for gap in picked)
        rows.append([track.label, f"{len(track.calls):,}", *gaps])
    if rows:
        show("The spread of the values that agents passed, from the first call to the last:\n")
        show_table(["series", "calls", "first", "25%", "50%", "75%", "last"], rows)
        show()


def _show_rounds(measure: Measure, heard: Reach | None) -> None:
    count = measure.diverged or len(measure.spreads)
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
