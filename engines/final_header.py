"""What an engine knows of a run that no agent reported.

It goes into the record's header, so that a run and its file get the same verdict.
"""

import json
from collections.abc import Sequence

from ..agents.runtime.ending import Ending
from ..coordinator.record.model import Header, ProgramEnding, Record
from ..network.protocol.returns import MOST_RETURNED, as_json, error_text
from .experiment import Experiment
from .scenario import Fault, Partition, Scenario


def live_crashes(record: Record, scenario: Scenario) -> list[Fault]:
    """The staged crashes that happened: each agent's first, if it arrived and reported no exit."""
    if not scenario.crashes:
        return []
    killed = record.nodes.keys() - record.exits.keys()
    names = {name for node in killed for name in record.names_of(node, labelled=False)}
    first: dict[int, Fault] = {}
    for crash in sorted(scenario.crashes, key=lambda crash: crash.round or 0):
        if str(crash.agent) in names:
            first.setdefault(crash.agent, crash)
    return list(first.values())


def final_header(
    record: Record, experiment: Experiment, endings: Sequence[Ending], happened: Sequence[Fault]
) -> Header:
    struck = {fault.rows[0] for fault in happened}
    if any(isinstance(fault, Partition) for fault in happened):
        # Either side of a partition may be the one that is evicted.
        struck = set(range(len(experiment.positions)))
    missed = set(experiment.scenario.faults) - set(happened)
    known = {
        "complete": True,
        "endings": _unreported(record, endings),
        "struck": tuple(map(str, sorted(struck))),
        "missed_faults": tuple(sorted(fault.describe(record.label) for fault in missed)),
    }
    return record.header.model_copy(update=known)


def _unreported(record: Record, endings: Sequence[Ending]) -> dict[str, ProgramEnding]:
    """An agent reports nothing once it has lost its swarm, or if it never found one."""
    reported = {
        record.names_of(node, labelled=False)[0]: record.endings[node].error
        for node in record.members
        if node in record.endings
    }
    found: dict[str, ProgramEnding] = {}
    for ending in endings:
        error = None if ending.error is None else error_text(ending.error)
        is_known = ending.name in reported and (reported[ending.name] is None) == (error is None)
        if not is_known:
            for name, value in ending.items():
                returned = json.dumps(as_json(value, MOST_RETURNED))
                found[name] = ProgramEnding(returned=returned, error=error)
    return found
