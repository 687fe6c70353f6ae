"""Everything that the page and the figures show of a record, at a size that they can draw."""

import json
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from ....network.protocol.events import Setup
from ....wording import counted, one_line, sentence, visible
from ...record.calls import AttemptRecord, CallRecord
from ...verify.names import listed
from ...verify.verdict import Verdict
from .attempt import attempt_plot
from .axes import StoryAxes, story_axes
from .endings import AgentEnding, endings
from .logged import POSITION, LoggedCurve, logged_plots
from .plot import MOST_DRAWN, AttemptPlotData
from .presence import Presence
from .seconds import TrafficChart, traffic_charts, why_no_charts
from .story import Part, tell
from .timeline import TimelineEntry, timeline
from .track import track_plots
from .traffic_series import Limit, budgets, busiest

_MOST_ATTEMPTS = 8
_DIGITS, _MOST_VALUES = 10, 4

State = Literal["forming", "running", "consensus", "failed"]


@dataclass(frozen=True)
class ViewModel:
    """The verdict as text, the timeline, and the plot data of the latest attempts."""

    state: State
    swarm: str
    """Empty in a simulation, whose swarm has no name of its own."""
    settings: list[str]
    headline: str
    problems: list[str]
    notes: list[str]
    figures: dict[str, str]
    waiting: list[str]
    """Agents that have been heard and hold no index."""
    waiting_count: int
    events: list[TimelineEntry]
    endings: list[AgentEnding]
    ending_count: int
    control: dict[str, int]
    budgets: list[Limit]
    traffic: list[TrafficChart]
    calls: int
    attempts: list[AttemptPlotData]
    shown: int
    """The attempt that the verdict is about, or the one under way."""
    tracks: list[AttemptPlotData]
    """The values from call to call, passed or logged: a plot for each variable and roster."""
    shown_track: int | None
    """The one of those to show first, in place of an attempt."""
    axes: dict[str, StoryAxes]
    """By story."""
    curves: list[LoggedCurve]
    shown_call: int | None
    """The call that was asked for."""
    linear: bool
    """Whether even a long run has a linear axis of rounds."""

    @property
    def story(self) -> list[AttemptPlotData]:
        """The plots on the axis that is shown first."""
        plots, at = (
            (self.attempts, self.shown)
            if self.shown_track is None
            else (self.tracks, self.shown_track)
        )
        return [plot for plot in plots if plot.story == plots[at].story]

    def to_json(self) -> str:
        """Strict JSON, which may also stand inside a script element."""
        text = json.dumps(self, default=_plain, allow_nan=False, separators=(",", ":"))
        return text.replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    if hasattr(value, "dtype"):
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    fields = cast("dict[str, Any]", vars(value))
    return {
        key: None if isinstance(field, float) and not math.isfinite(field) else field
        for key, field in fields.items()
    }


def make_view_model(
    verdict: Verdict,
    *,
    is_over: bool = True,
    call: int | None = None,
    alone: bool = False,
    linear: bool = False,
    swarm: str = "",
    gone: Collection[str] = (),
) -> ViewModel:
    """`is_over=False` passes no judgement yet. `alone` keeps only the story that is shown.

    A coordinator knows the `swarm` before it hears any agent, and which nodes are `gone`.
    """
    record, presence = verdict.record, Presence(verdict, is_over=is_over, gone=gone)
    attempts, chosen = _attempts(verdict, presence, call)
    tracks, shown_track = list[AttemptPlotData](), None
    is_step = call is not None and not _chosen_calls(verdict, call)
    opens_on_track = is_step or (call is None and record.is_program)
    if opens_on_track or (len(verdict.call_numbers) > 1 and not alone):
        tracks = track_plots(verdict, call, presence)
    logged, curves = logged_plots(verdict, presence)
    if (tracks or logged) and opens_on_track:
        shown_track = _first_track(tracks, logged, call)
        attempts = [] if alone else [attempt for attempt in attempts if attempt.call.number]
    elif alone:
        attempts = [a for a in attempts if _story_of(verdict, a) == _story_of(verdict, chosen[0])]
    plots = _attempt_plots(verdict, attempts, presence)
    keys = [f"{each.call.number}/{each.roster.digest}" for each in chosen]
    shown = next((at for at, plot in enumerate(plots) if plot.key in keys), 0)
    tracks += logged
    stories: dict[str, list[AttemptPlotData]] = {}
    for plot in (*tracks, *plots):
        stories.setdefault(plot.story, []).append(plot)
    indexed = {node for roster in record.rosters for node in roster.indices}
    waiting = [node for node in presence.nodes if node not in indexed]
    count = sum(record.nodes[node].agents for node in waiting)
    first = [name for node in waiting[:MOST_DRAWN] for name in record.names_of(node)[:MOST_DRAWN]]
    setup, notes = presence.setup, [*verdict.why_more_rounds, *verdict.notes] if is_over else []
    state, headline = outcome(verdict) if is_over else _progress(verdict, setup, plots, count)
    ended, ending_count = ([], 0) if alone else endings(verdict)
    return ViewModel(
        state=state,
        swarm=visible(setup.swarm if setup else swarm) if record.header.engine == "live" else "",
        settings=settings(verdict, setup),
        headline=headline,
        problems=[sentence(one_line(text)) for text in verdict.problems] if is_over else [],
        notes=[sentence(one_line(note)) for note in (*notes, *why_no_charts(verdict))],
        figures=figures(verdict, is_over=is_over) if record.rosters else {},
        waiting=[visible(name) for name in first[:MOST_DRAWN]],
        waiting_count=count,
        events=timeline(verdict, is_over=is_over),
        endings=ended,
        ending_count=ending_count,
        budgets=budgets(verdict),
        traffic=traffic_charts(verdict),
        control={kind: n for kind, n in verdict.messages.control_by_kind.items() if n},
        calls=len(verdict.call_numbers),
        attempts=plots,
        shown=shown,
        tracks=tracks,
        shown_track=shown_track,
        axes={key: story_axes(story) for key, story in stories.items()},
        curves=curves,
        shown_call=call,
        linear=linear,
    )


def _chosen_calls(verdict: Verdict, call: int | None) -> list[CallRecord]:
    """The latest swarm-wide calls, or that with this number: none, if it is a mix or exchange."""
    if call is None:
        return list(verdict.record.calls[-2 * _MOST_ATTEMPTS :])
    verdict.series_of(call)  # which refuses a number that the record lacks
    return [each] if (each := verdict.record.call(call)) else []


def _attempts(
    verdict: Verdict, presence: Presence, call: int | None
) -> tuple[list[AttemptRecord], list[AttemptRecord]]:
    """The latest, and in a list of its own the one to show, if there is any."""
    calls = _chosen_calls(verdict, call)
    attempts = [attempt for each in calls for attempt in each.attempts]
    attempts = [attempt for attempt in attempts if presence.last_round(attempt) >= 0]
    if not attempts:
        # A swarm that has formed has indices and a wiring to show before it takes a round.
        blanks = [AttemptRecord(roster) for roster in verdict.lineage.rosters[-1:]]
        return blanks, blanks
    shown = attempts[-1]
    if presence.is_over and call is None and verdict.last:
        shown = verdict.last.attempt
    elif call is not None:
        shown = verdict.lineage.final_attempt(calls[0]) or shown
    attempts = attempts[-_MOST_ATTEMPTS:]
    is_kept = any(attempt is shown for attempt in attempts)
    return attempts if is_kept else [shown, *attempts[1:]], [shown]


def _story_of(verdict: Verdict, attempt: AttemptRecord) -> str:
    """A call's attempts along the main chain are one story. A group that split off has its own."""
    is_main = verdict.lineage.is_main(attempt.roster)
    return f"call {attempt.call.number}" + ("" if is_main else f"/{attempt.roster.digest}")


def _attempt_plots(
    verdict: Verdict, attempts: list[AttemptRecord], presence: Presence
) -> list[AttemptPlotData]:
    names = {roster: verdict.record.names(roster) for roster in {a.roster for a in attempts}}
    stories: dict[str, list[Part]] = {}
    for attempt in attempts:
        roster = attempt.roster
        plot = attempt_plot(verdict, attempt, names[roster], presence)
        part = Part(plot, roster, names[roster], attempt.inputs()[0])
        stories.setdefault(_story_of(verdict, attempt), []).append(part)
    plots: list[AttemptPlotData] = []
    for key, parts in stories.items():
        last = parts[-1]
        title = f"rounds of call {last.plot.call:,}"
        if not verdict.lineage.is_main(last.roster):
            title += f", in a group of {last.plot.size:,} that split off"
        plots += tell(verdict, parts, key, title, is_over=presence.is_over)
    order = [f"{attempt.call.number}/{attempt.roster.digest}" for attempt in attempts]
    return sorted(plots, key=lambda plot: order.index(plot.key))


def _first_track(
    tracks: list[AttemptPlotData], logged: list[AttemptPlotData], call: int | None
) -> int:
    """Its place in both lists together: the plot that holds `call`, or else the end of a story.

    That is the logged position, or else the first track that is among the longest.
    """
    for at, plot in enumerate(tracks):
        if call is not None and call in plot.rounds:
            return at
    story = f"log {POSITION}"
    if all(plot.story != story for plot in logged):
        lengths = Counter[str]()
        for plot in tracks or logged:
            lengths[plot.story] += len(plot.rounds)
        story = next(key for key, length in lengths.items() if 2 * length >= max(lengths.values()))
    return max(at for at, plot in enumerate([*tracks, *logged]) if plot.story == story)


def settings(verdict: Verdict, setup: Setup | None) -> list[str]:
    header, spec = verdict.record.header, setup and setup.strategy
    degree = verdict.took_part[1] if verdict.record.rosters else spec and spec.degree
    program = None if verdict.follows_neighbours else header.program
    network = (header.scenario or {}).items()
    found = [
        program and visible(program.removeprefix("__main__:")),
        spec and (f"radius {spec.radius:g}" if spec.radius else visible(spec.name)),
        spec and spec.weighting and f"{spec.weighting} weights",
        degree and f"degree {degree}",
        spec and spec.channel and spec.channel.summary,
        *(visible(f"{key.replace('_', ' ')} {x:g}") for key, x in network if isinstance(x, float)),
        f"{visible(header.engine)} engine",
        header.seed is not None and f"seed {header.seed}",
    ]
    return [term for term in found if isinstance(term, str)]


def outcome(verdict: Verdict) -> tuple[State, str]:
    if verdict.record.is_program:
        return "failed" if verdict.problems else "consensus", str(verdict.outcome)
    if verdict.consensus and verdict.last:
        return "consensus", f"Consensus confirmed in {counted(verdict.last.rounds or 0, 'round')}"
    return "failed", verdict.outcome or "Consensus not confirmed"


def _progress(
    verdict: Verdict, setup: Setup | None, attempts: list[AttemptPlotData], waiting: int
) -> tuple[State, str]:
    if verdict.steps or verdict.moves.calls:
        return "running", f"Running: call {verdict.call_numbers[-1]:,}"
    if not verdict.call_numbers and (verdict.messages.data or verdict.record.logs):
        return "running", f"Running: {counted(verdict.messages.data, 'message')} sent"
    if not attempts:
        if not waiting:
            return "forming", "Waiting for agents"
        if setup and setup.agents and waiting <= setup.agents:
            return "forming", f"Forming: {waiting:,} of {counted(setup.agents, 'agent')}"
        return "forming", f"Forming: {counted(waiting, 'agent')} so far"
    attempt = attempts[-1]
    if not attempt.call:
        return "running", "Formed, and waiting for the first round"
    planned = f" of {attempt.planned}" if attempt.planned else ""
    call = f"call {attempt.call}, " if attempt.call > 1 else ""
    return "running", f"Running: {call}round {attempt.rounds[-1]}{planned}"


def figures(verdict: Verdict, *, is_over: bool = True) -> dict[str, str]:
    """The verdict's numbers as text, by label."""
    last, messages = verdict.last, verdict.messages
    found = {"Agents": f"{verdict.took_part[0]:,}"}
    if verdict.record.is_program:
        if verdict.follows_neighbours:
            found["Rounds taken"] = f"{verdict.rounds or 0:,}"
        elif verdict.call_numbers:
            found["Calls"] = f"{len(verdict.call_numbers):,}"
        last = None  # the figures of one call among many would mislead
    if last and is_over:
        found["Rounds taken"] = f"{last.attempt.rounds:,}"
    if verdict.rounds_bound is not None and not verdict.record.is_program:
        found["Lower bound"] = str(verdict.rounds_bound)
    if last and last.mean is not None:
        goal = last.request.replace("weighted", "mean").capitalize()
        found[goal] = _position(last.mean[: _MOST_VALUES + 1].tolist(), last.scale)
        if is_over:
            found["Max error"] = f"{last.max_error:.3g}"
    if is_over and verdict.clusters is not None:
        found["Clusters"] = f"{verdict.clusters:,}"
    if is_over and verdict.dissenters:
        found["Dissenters"] = visible(listed(verdict.dissenters))
    found["Data messages"] = f"{messages.data:,}"
    if who := _busiest(verdict):
        found["Busiest"] = who
    if is_over and messages.undelivered:
        found["Undelivered"] = f"{messages.undelivered:,}"
    if messages.control:
        found["Control messages"] = f"{messages.control:,}"
    if verdict.seconds is not None:
        is_simulated = verdict.record.header.engine == "virtual"
        found["Simulated seconds" if is_simulated else "Seconds"] = f"{verdict.seconds:.3g}"
    return found


def _busiest(verdict: Verdict) -> str:
    """By data messages in the whole run."""
    record = verdict.record
    sent = np.concatenate([verdict.messages.by_agent(node)[0] for node in record.members])
    names = [name for node in record.members for name in record.names_of(node)]
    order = np.argsort(np.concatenate([*verdict.log.rows.values()]))
    who = busiest(sent[order], np.array(names, object)[order].tolist())
    return who and f"{who} ({sent.max():,} sent)"


def _position(values: list[float], scale: float) -> str:
    """What is rounding noise beside the starting positions shows as 0."""
    digits = _DIGITS if len(values) == 1 else 7
    shown = [f"{v if abs(v) > 1e-14 * scale else 0:.{digits}g}" for v in values[:_MOST_VALUES]]
    if len(values) > _MOST_VALUES:
        shown.append("…")
    return shown[0] if len(values) == 1 else f"({', '.join(shown)})"
