"""Checks of each call: its result, each of its rounds, and its messages."""

from collections.abc import Iterator

import numpy as np

from ....strategies.imperfect import Imperfect
from ....wording import counted, option_name
from ...record.calls import AttemptRecord, CallRecord
from ..accuracy import Measure
from ..measurements import Measurements
from ..replay import WiringAudit, missing_step, wrong_step
from ..scatter import wrong_scatter
from ..steps import StepAudit
from .findings import Findings, Note, Problem


def steps_are_right(run: Measurements) -> Findings:
    """Of each series of mixes or exchanges: the first that failed, and the first that is wrong.

    They promise no consensus, so only their arithmetic and their links are checked.
    """
    unchecked = 0
    for series in run.steps:
        failed = [batch for batch in series.batches if batch.failure]
        first = min(failed, key=lambda batch: batch.calls[0], default=None)
        if first and (failure := first.failure):
            text = str(failure.mismatch or failure.breach)
            if not run.program.was_raised(text):
                yield Problem(text if failure.mismatch else f"call {first.calls[0]}: {text}")
        if run.spec and run.replay:
            others = [other for other in run.steps if other.roster is series.roster]
            audit = StepAudit(run.record, series, others, run.spec, run.strategy(series.roster))
            if problem := audit.first_problem():
                yield Problem(problem)
            unchecked += audit.unchecked
    if unchecked:
        yield Note(f"results not checked, as the record lacks one of their inputs: {unchecked:,}")


def swarm_wide_calls_are_right(run: Measurements) -> Findings:
    calls = run.record.calls
    if run.record.is_program or not any(call.results for call in calls):
        # In a program, an agent may well leave or crash in a call that nobody finishes.
        calls = [call for call in calls if call.results]
    wiring, skipped = WiringAudit(run.record), 0
    for call in calls:
        if _is_recorded_in_part(run, call):
            skipped += 1
            continue
        for finding in _check_call(run, call, wiring):
            yield finding._replace(text=run.in_call(call.number, finding.text))
    if skipped:
        yield Note(f"calls recorded only in part, and not checked: {skipped}")


def gaps_in_the_record(run: Measurements) -> Findings:
    numbers = run.call_numbers
    if run.steps or any(call.results for call in run.record.calls):
        if (absent := numbers[-1] - len(numbers)) > 0:
            yield Note(f"calls that the record lacks: {absent} of {numbers[-1]}")


def _is_recorded_in_part(run: Measurements, call: CallRecord) -> bool:
    """Whether reports of a call are missing, or it was abandoned by agents that all left."""
    if run.last is None or call is run.last.attempt.call:
        return False
    last = run.last.attempt.call.number
    if not run.record.header.complete and call.number > last:
        return True
    if not call.results:
        exits = [run.record.exits.get(node) for node in call.inputs]
        return call.number < last or all(left is not None and left.status == 0 for left in exits)
    # Calls come in order, so a node with a later call finished this one, and its report of the
    # result was lost.
    if any(run.latest_calls[node] > call.number for node in call.inputs.keys() - call.results):
        return True
    attempt = run.lineage.final_attempt(call)
    has_failed = any(result.failure for result in call.results.values())
    return not has_failed and attempt is not None and run.measure(attempt).target is None


def _check_call(run: Measurements, call: CallRecord, wiring: WiringAudit) -> Findings:
    final = run.lineage.final_attempt(call)
    if not call.results or final is None:
        yield Problem("no agent reported a result")
        return
    for result in call.results.values():
        if result.failure and result.failure.mismatch:
            yield Problem(result.failure.mismatch)
            return
    for attempt in call.attempts:
        yield from map(Problem, filter(None, _problems_of_attempt(run, attempt, wiring)))
    roster = final.roster
    members = (call.results.get(node) for node in roster.indices.keys() - run.lineage.separated)
    if any(result and result.roster != roster.digest for result in members):
        yield Problem("agents of one roster returned the results of different rosters")
    if adopted := sum(result.adopted for result in call.results.values()):
        yield Note(
            f"some agents had finished when the roster changed, and {adopted} adopted their result"
        )
    if silent := run.silent_agents(call):
        text = f"{silent} of {roster.size} agents reported no result"
        if run.record.header.complete and 2 * silent < roster.size:
            yield Note(f"{text}, though their positions are in the mean")
        else:
            yield Problem(text)


def _problems_of_attempt(
    run: Measurements, attempt: AttemptRecord, wiring: WiringAudit
) -> Iterator[str | None]:
    """None for each part that is right."""
    record, measure = run.record, run.measure(attempt)
    if run.last and attempt is run.last.attempt:
        measure = run.last
    if measure.target is None:
        if measure.results:
            absent = int(np.isnan(measure.inputs).any(axis=1).argmax())
            agent = record.describe(attempt.roster, absent)
            yield f"the record lacks the starting position of {agent}"
        return
    if attempt.scatters:
        yield wrong_scatter(record, attempt, (run.spec and run.spec.degree) or 2)
    elif run.replay and (strategy := run.strategy(attempt.roster)):
        yield wrong_step(record, attempt, strategy, measure.inputs)
        yield wiring.wrong_link(attempt, strategy)
    if measure.results:
        yield shortfall(run, measure)
        if run.replay and measure.agreed and not attempt.scatters:
            yield missing_step(record, attempt)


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
    elif isinstance(strategy, Imperfect) and strategy.channel.rounds is None:
        advice = f". For a longer run, give {option_name('rounds')}"
    elif strategy and strategy.rounds(measure.relative_tolerance) is None:
        advice = f". The strategy runs until {option_name('max_rounds')}, so try raising that"
    return (
        f"after {counted(measure.attempt.rounds, 'round')} the {error}, and the "
        f"tolerance is {measure.tolerance:.3g}{advice}"
    )
