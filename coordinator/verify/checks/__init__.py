"""The checks that make up a verdict.

A check is a function that takes the `Measurements` of a record, and yields a `Problem` for each
thing that is wrong and a `Note` for each that a reader should know. To add one, write it in the
file of its subject, and list it here. Findings are printed in the order of this list.
"""

from . import budget, calls, endings, members, places, setup
from .findings import Check

CHECKS: tuple[Check, ...] = (
    endings.record_is_complete,
    setup.weights_sum_to_one,
    endings.no_program_raised,
    members.roster_changes,
    members.swarm_did_not_split,
    members.no_agent_dissents,
    members.indices_are_distinct,
    endings.no_agent_stopped,
    endings.quorum_held,
    endings.some_agent_finished,
    calls.no_call_failed,
    places.no_move_failed,
    calls.values_follow_from_inputs,
    calls.messages_follow_the_wiring,
    places.links_follow_the_places,
    calls.results_are_accurate,
    places.plain_run_reached_the_mean,
    calls.all_returned_one_result,
    budget.budget_is_kept,
    budget.budget_covers_each_agent_to_its_end,
    members.evictions,
    calls.gaps_in_the_record,
    setup.rule_is_at_hand,
    setup.degree_of_a_rule,
    setup.faults_happened,
)
