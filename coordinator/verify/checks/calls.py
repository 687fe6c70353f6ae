"""Checks of the calls. The first three hold for a call of any kind.

A mix or an exchange promises no consensus, so the rest are for swarm-wide calls.
"""

import numpy as np

from ....wording import counted, option_name
from ...record.calls import AttemptRecord
from ...record.series import CallSeries
from ...record.steps import StepSeries
from ..accuracy import Measure
from ..measurements import Measurements
from ..replay import missing_round, wrong_round
from ..scatter import wrong_scatter
from ..steps import StepAudit
from ..wiring import WiringAudit
from .findings import Findings, Note, Problem


def no_call_failed(run: Measurements) -> Findings:
    """The first failure of each series, even if the program caught it."""
    for series in run.judged_series:
        if first := min(series.failures(), key=lambda failed: failed[0], default=None):
            call, failure = first
            # An average may be accurate although a limit stopped it: see `results_are_accurate`.
            if failure.mismatch or not series.is_swarm_wide:
                text = str(failure.mismatch or failure.breach)
                if not run.program.was_raised(text):
                    named = failure.breach and run.record.named(failure.breach, series.roster)
                    yield Problem(run.in_call(call, str(failure.mismatch or named)))


def values_follow_from_inputs(run: Measurements) -> Findings:
    """The first wrong value of each series."""
    unchecked = 0
    for series in filter(_can_be_replayed, run.judged_series):
        call, text, strategy = int(series.calls[0]), None, run.strategy(series.roster)
        if isinstance(series, StepSeries) and run.spec and run.replay:
            audit = StepAudit(run.record, series, run.steps, run.spec, strategy)
            call, text = audit.first_problem() or (call, None)
            unchecked += audit.unchecked
        elif isinstance(series, AttemptRecord) and series.scatters:
            text = wrong_scatter(run.record, series, (run.spec and run.spec.degree) or 2)
        elif isinstance(series, AttemptRecord) and strategy and run.replay:
            call, text = wrong_round(run.record, series, strategy) or (call, None)
        if text:
            yield Problem(run.in_call(call, text))
    if unchecked:
        yield Note(f"results not checked, as the record lacks one of their inputs: {unchecked:,}")


def messages_follow_the_wiring(run: Measurements) -> Findings:
    """The array engine passes no messages, and scatter and gather has a wiring of its own."""
    if not run.replay or run.record.header.engine == "array":
        return
    audit = WiringAudit(run.record)
    for series in filter(_can_be_replayed, run.judged_series):
        is_scatter = isinstance(series, AttemptRecord) and series.scatters
        if not is_scatter and (strategy := run.strategy(series.roster)):
            if problem := audit.first_problem(series, strategy):
                yield Problem(run.in_call(*problem))


def _can_be_replayed(series: CallSeries) -> bool:
    """A step needs only its neighbours' inputs, but an average needs them all."""
    return not series.is_swarm_wide or (series.has_all_inputs and not _is_mismatched(series))


def _is_mismatched(series: CallSeries) -> bool:
    return any(failure.mismatch for _, failure in series.failures())


def results_are_accurate(run: Measurements) -> Findings:
    for series in run.judged_attempts:
        if series.returned and not _is_mismatched(series):
            rows = run.measure(series).doubtful_calls() if len(series.calls) > 1 else None
            for attempt in series.each(rows):
                if text := _inaccuracy(run, run.measure(attempt)):
                    yield Problem(run.in_call(attempt.call.number, text))


def _inaccuracy(run: Measurements, measure: Measure) -> str | None:
    record, attempt = run.record, measure.attempt
    if run.last and attempt is run.last.attempt:
        measure = run.last  # Its figures are worked out anyway, and may take seconds.
    if measure.target is None:
        absent = int(np.isnan(measure.inputs).any(axis=1).argmax())
        return (
            f"the record lacks the starting position of {record.describe(attempt.roster, absent)}"
        )
    if run.replay and measure.agreed and not attempt.scatters:
        if missing := missing_round(record, attempt):
            return missing
    return shortfall(run, measure)


def all_returned_one_result(run: Measurements) -> Findings:
    for call in run.judged_calls:
        final = run.lineage.final_attempt(call)
        if not call.results or final is None:
            yield Problem(run.in_call(call.number, "no agent reported a result"))
        elif not _is_mismatched(final):
            for finding in _who_returned(run, final):
                yield finding._replace(text=run.in_call(call.number, finding.text))


def _who_returned(run: Measurements, final: AttemptRecord) -> Findings:
    call, roster = final.call, final.roster
    members = (call.results.get(node) for node in roster.indices.keys() - run.lineage.separated)
    if any(result and result.roster != roster.digest for result in members):
        yield Problem("agents of one roster returned the results of different rosters")
    if adopted := sum(result.adopted for result in call.results.values()):
        yield Note(
            f"some agents had finished when the roster changed, and {adopted} adopted their result"
        )
    if silent := run.silent_agents(call):
        text = f"{silent} of {roster.size} agents reported no result"
        # If the swarm went on without an agent, that explains why it has no result.
        stayed = run.lineage.rosters[-1].indices
        gone = roster.indices.keys() - stayed.keys() - call.results.keys()
        excused = sum(len(roster.indices[node]) for node in gone)
        if run.record.header.complete and 2 * (silent - excused) < roster.size - excused:
            yield Note(f"{text}, though their positions are in the mean")
        else:
            yield Problem(text)


def gaps_in_the_record(run: Measurements) -> Findings:
    # A call that nobody finished can only be the last, so earlier ones have lost their results.
    judged = {call.number for call in run.judged_calls}
    last = max(judged, default=0)
    due = {call.number for call in run.record.distinct_calls if call.number < last}
    if partial := len(due.union(call.number for call in run.attempted_calls) - judged):
        yield Note(f"calls recorded only in part, and not checked: {partial}")
    if (run.attempted_calls or run.steps) and run.absent_calls > 0:
        yield Note(f"calls that the record lacks: {run.absent_calls} of {run.call_numbers[-1]}")
    if bare := sum(len(series.calls) for series in run.steps if not series.has_values):
        yield Note(
            f"mixes and exchanges that are recorded without their values: {bare:,}. To keep them "
            f"all, give {option_name('summary', False)}"
        )
    if lacking := run.log.lacking:
        yield Note(f"logged values that the record lacks: at least {lacking:,}")


def shortfall(run: Measurements, measure: Measure) -> str | None:
    """How an attempt missed the true answer, if it did."""
    error = f"largest error is {measure.max_error:.3g}"
    if breach := run.breach_of(measure):
        return f"{breach}. The {error}"
    if measure.is_accurate and measure.rounds is not None:
        return None
    if measure.diverged is not None:
        return f"the run diverged: a position overflowed in round {measure.diverged}"
    strategy, advice = run.strategy(measure.attempt.roster), ""
    if run.bad_weights or (measure.agreed and not measure.is_accurate):
        pass  # More rounds would change nothing.
    elif strategy and strategy.channel and strategy.channel.rounds is None:
        advice = f". For a longer run, give {option_name('rounds')}"
    elif strategy and strategy.rounds(measure.relative_tolerance) is None:
        advice = f". The strategy runs until {option_name('max_rounds')}, so try raising that"
    return (
        f"after {counted(measure.attempt.rounds, 'round')} the {error}, and the "
        f"tolerance is {measure.tolerance:.3g}{_blame_on_channel(run, measure)}{advice}"
    )


def _blame_on_channel(run: Measurements, measure: Measure) -> str:
    """It is the one cause, if these rounds would have been enough without it."""
    strategy = run.strategy(measure.attempt.roster)
    channel = run.spec and not run.record.is_program and run.spec.channel
    if not (channel and channel.changes_values):
        return ""
    what = channel.model_copy(update={"rounds": None}).summary
    needed = strategy and strategy.perfect.rounds(measure.relative_tolerance)
    if needed is not None and needed <= measure.attempt.rounds and not run.bad_weights:
        return f". The cause is the imperfect channel ({what})"
    return f". The channel is imperfect ({what})"
