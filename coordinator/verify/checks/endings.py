"""Checks of how the record, the agents and their programs ended."""

from ....errors import SwarmError
from ....network.protocol.events import NodeExit
from ....wording import counted
from ..measurements import Measurements
from ..names import agents_named
from .findings import Findings, Problem

_MOST_RAISED = 3


def record_is_complete(run: Measurements) -> Findings:
    if not run.record.header.complete:
        yield Problem("the record was cut short, so it does not show how the run ended", None)


def no_program_raised(run: Measurements) -> Findings:
    """One problem for each distinct exception."""
    names: dict[str, list[str]] = {}
    for name, error in run.program.errors.items():
        names.setdefault(error, []).append(run.record.label(name))
    for error, some in list(names.items())[:_MOST_RAISED]:
        yield Problem(f"{agents_named(some)} raised {run.with_names(error)}")
    if len(names) > _MOST_RAISED:
        yield Problem(f"other agents raised {counted(len(names) - _MOST_RAISED, 'other error')}")


def no_agent_stopped(run: Measurements) -> Findings:
    """By a limit, a mismatch or bad input. Losing touch with the swarm is for other checks."""
    for left in run.exits:
        if left.status in (1, 2) and not run.program.was_raised(left.error):
            yield Problem(_error_of(run, left))


def quorum_held(run: Measurements) -> Findings:
    """This goes by the agents' exits, because a program may have caught the error."""
    if run.stranded and not any(run.program.was_raised(left.error) for left in run.stranded):
        yield Problem(run.stranded[0].error, SwarmError.status)


def some_agent_finished(run: Measurements) -> Findings:
    record = run.record
    if record.is_program:
        if not run.program.nobody_finished or run.program.failures:
            return
        text = "no agent finished its program"
    elif any(call.results for call in record.distinct_calls):
        return
    else:
        text = "no agent reported a result" if record.nodes else "no agent was heard"
    if errors := run.stranded or [left for left in run.exits if left.error]:
        text = _error_of(run, errors[0])
    yield Problem(text, SwarmError.status)


def _error_of(run: Measurements, left: NodeExit) -> str:
    # A limit is worded again here, as a flag or as a keyword, to suit whoever reads the record.
    words = str(run.record.breach_at_exit(left) or left.error)
    if left.failure and run.last and run.last.max_error is not None:
        return f"{words}. The largest error is {run.last.max_error:.3g}"
    return words
