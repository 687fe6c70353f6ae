"""Checks of who was in the swarm: rosters, splits, dissenters and evictions."""

import numpy as np

from ....errors import SwarmError
from ....wording import counted, one_line
from ...record.roster import RosterRecord
from ..measurements import Measurements
from ..names import agents_named, listed
from .findings import MOST_FINDINGS, Findings, Note, Problem

_MOST_SIZES = 12


def _group(run: Measurements, roster: RosterRecord) -> str:
    return f"{counted(roster.size, 'agent')} ({listed(run.names(roster.indices))})"


def roster_changes(run: Measurements) -> Findings:
    if len(groups := run.lineage.groups) > 1:
        yield Note(f"the figures are those of the group of {_group(run, groups[0])}")
    elif len(sizes := run.roster_sizes) > 1:
        yield Note(f"the roster changed: {' → '.join(map(str, sizes[-_MOST_SIZES:]))} agents")


def swarm_did_not_split(run: Measurements) -> Findings:
    if len(groups := run.lineage.groups) < 2:
        return
    what = f"the swarm split into {len(groups)} groups that each went on"
    if (swarms := len({group.origin for group in groups})) > 1:
        what = f"{swarms} separate swarms of one name each went on"
    yield Problem(f"{what}: {'; '.join(_group(run, group) for group in groups[:MOST_FINDINGS])}")


def no_agent_dissents(run: Measurements) -> Findings:
    """Each call in which an evicted agent returned another result."""
    dissenters: dict[tuple[int, str], list[str]] = {}
    for result in run.lineage.dissents:
        if result.node not in run.lineage.separated:
            dissenters.setdefault((result.call, result.roster), []).append(result.node)
    for (call, digest), nodes in sorted(dissenters.items()):
        size = run.record.rosters_by_digest[digest].size
        text = (
            f"{agents_named(run.names(nodes))} returned the result of a roster of {size}, which "
            "the agents that went on do not share"
        )
        yield Problem(run.in_call(call, text))


def indices_are_distinct(run: Measurements) -> Findings:
    for roster in run.record.rosters:
        indices, *others = roster.indices.values()
        if not others and (indices[1:] > indices[:-1]).all():
            continue  # the array engine's millions need no counting
        held = np.bincount(np.concatenate([indices, *others]), minlength=1)
        if held.max() > 1:
            index = held.argmax()
            yield Problem(f"{held.max()} agents hold index {index} in roster {roster.digest}")


def evictions(run: Measurements) -> Findings:
    """Names each agent that the others went on without, unless it was crashed on purpose."""
    record, struck = run.record, run.record.header.struck
    if struck is None and record.header.scenario:
        return  # An earlier release did not record whom its faults hit.
    missed, evicted = _steps_that_missed(run), _evicted(run)
    hit = {
        node
        for node in evicted
        if not set(struck or ()).isdisjoint(record.names_of(node, labelled=False))
    }
    # The change of roster after a staged fault also cuts short the steps of healthy agents.
    late = [] if hit else [node for node in missed if node not in evicted]
    for node in sorted([*evicted, *late], key=lambda node: run.names([node])):
        # A pause or a partition may or may not be why an agent was evicted, so that is told too.
        if node in hit and node not in record.exits:
            continue
        without = [f"call {number}" for number in sorted(missed.get(node, ()))]
        what = "had fallen behind when the roster changed"
        if node in evicted:
            what = "was evicted" if node in hit else "was evicted, with no staged fault"
            if (first := _first_step_after(run, node)) is not None:
                without.append(f"all from call {first}")
        sentences = [f"{agents_named(run.names([node]))} {what}"]
        if without:
            sentences.append(f"These mixes or exchanges went without it: {listed(without)}")
        if node in evicted:
            sentences.append(evicted[node])
        yield Note(". ".join(sentences))


def _evicted(run: Measurements) -> dict[str, str]:
    """The nodes that were once members and did not leave of their own accord, each with why."""
    record, rosters = run.record, run.lineage.rosters
    ignored = run.lineage.separated | {left.node for left in run.stranded}
    found: dict[str, str] = {}
    for node in {node for roster in rosters for node in roster.indices} - ignored:
        if left := record.exits.get(node):
            if left.status == SwarmError.status:
                found[node] = f"It was told that {one_line(left.error)}"
        elif record.header.complete and rosters[-1].is_whole and node not in rosters[-1].indices:
            found[node] = "It crashed or went silent"
    return found


def _steps_that_missed(run: Measurements) -> dict[str, set[int]]:
    """By node: the steps that a reader finished without its input, though it had not left."""
    missed: dict[str, set[int]] = {}
    for series in run.steps:
        for batch, _, _ in series.batches:
            if batch.ending != "cut":
                continue
            absent = batch.sources[batch.absent_by_step().any(axis=0)]
            silent = np.setdiff1d(absent, batch.received[::2])
            for node in series.roster.nodes_at(silent):
                missed.setdefault(node, set()).update(batch.calls.tolist())
    for node, calls in missed.items():
        left = run.record.exits.get(node)
        if left and left.status != SwarmError.status:
            last = run.latest_calls.get(node, 0)
            missed[node] = {call for call in calls if call <= last}
    return {node: calls for node, calls in missed.items() if calls}


def _first_step_after(run: Measurements, node: str) -> int | None:
    """The first mix or exchange under a roster that came after this node's last."""
    epoch = run.record.histories[node][-1].epoch
    later = [
        int(series.calls[0])
        for series in run.steps
        if series.roster.epoch > epoch and run.lineage.is_main(series.roster)
    ]
    return min(later, default=None)
