"""The check of a run's budget."""

from ...budget import rule_of
from ..measurements import Measurements
from .findings import Findings, Problem


def budget_is_kept(run: Measurements) -> Findings:
    """A budget is not confirmed by a record that lacks some of what was sent."""
    for use in run.budget_use:
        needs_times = rule_of(use.name).per_second or run.absent_calls > 0
        if use.is_broken:
            yield Problem(str(use))
        elif needs_times and not run.traffic_times.are_whole:
            yield Problem(f"the budget {use.name} cannot be checked: the record lacks some traffic")
