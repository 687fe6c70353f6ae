"""Checks of what the run was asked to do: its weights, its rule and its faults."""

from ....wording import option_name
from ..measurements import Measurements
from .findings import Findings, Note, Problem


def weights_sum_to_one(run: Measurements) -> Findings:
    if run.bad_weights:
        yield Problem(run.bad_weights)


def rule_is_at_hand(run: Measurements) -> Findings:
    """A record names a user's class, but never imports it."""
    if run.spec and not run.spec.can_build:
        what = "steps and wiring"
        if run.steps and not any(call.results for call in run.record.distinct_calls):
            what = "the wiring and its weights"
        yield Note(f"{what} were not checked: add {option_name('strategy', run.spec.name)}")


def degree_of_a_rule(run: Measurements) -> Findings:
    """A rule may use its own position without reading it, which a built-in strategy cannot."""
    allowed = run.setup and run.setup.limits.max_degree
    if not (allowed and run.last):
        return
    strategy = run.strategy(run.last.attempt.roster)
    if (rule := strategy and strategy.perfect) and rule.degree <= allowed < rule.reach:
        yield Note(
            f"{option_name('max_degree')} counts the agents that a rule reads from. If it also "
            f"uses its own position, its degree in the paper's sense is {rule.reach}"
        )


def faults_happened(run: Measurements) -> Findings:
    """Otherwise a test that a program survives a fault would pass without having met it."""
    for fault in run.record.header.missed_faults:
        yield Problem(
            f"{fault} never happened, as the agent or the run had ended: stage it sooner", None
        )
