"""The checks of a run's budget. It is not confirmed by a record that lacks some of the traffic."""

from collections.abc import Collection

from ....wording import counted
from ...budget import rule_of
from ..measurements import Measurements
from ..names import agents_named
from .findings import Findings, Note, Problem


def budget_is_kept(run: Measurements) -> Findings:
    for use in run.budget_use:
        times = run.traffic_times
        # Where reports of times were lost, those of calls may have been too.
        may_lack_calls = run.absent_calls > 0 or (times.exist and len(run.call_numbers) > 0)
        if use.is_broken:
            yield Problem(str(use))
        elif (rule_of(use.name).per_second or may_lack_calls) and not times.are_whole:
            yield Problem(f"the budget {use.name} cannot be checked: the record lacks some traffic")


def budget_covers_each_agent_to_its_end(run: Measurements) -> Findings:
    """What was never reported could not mend a budget that is broken."""
    if all(use.is_broken for use in run.budget_use):
        return
    spending = run.spending
    if spending.cut_short:
        checked = _checked(run, spending.cut_short)
        yield Problem(f"{checked}, whose reports stop early: more may have been sent")
    if staged := spending.unreported.staged - spending.cut_short:
        yield Note(f"{_checked(run, staged)}, whose reports end with a staged crash")
    if unheard := spending.unreported.unheard:
        yield Problem(f"the budget was not checked for {counted(unheard, 'agent')} with no report")


def _checked(run: Measurements, nodes: Collection[str]) -> str:
    times, agents = run.traffic_times, agents_named(run.names(nodes))
    if not times.exist:
        return f"the budget was checked up to the last report of {agents}"
    # Each report has all that was sent before it, so the counts are whole up to their last tenth.
    ends = [int(times.of(node, slice(0, 1)).tenths.max(initial=-1)) for node in nodes]
    first, last = (
        "the swarm's forming" if t < 0 else f"{t / 10:.1f} s" for t in (min(ends), max(ends))
    )
    when = first if first == last else f"between {first} and {last}"
    return f"the budget was checked up to {when} for {agents}"
