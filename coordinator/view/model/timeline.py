"""What happened to the swarm: who came, who was lost, and how the roster changed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from ....wording import counted, one_line, visible
from ...record.calls import AttemptRecord
from ...record.model import Record
from ...record.roster import RosterRecord
from ...verify.verdict import Verdict
from .presence import rounds_reported

_MOST_EVENTS, _MOST_NAMED = 40, 6
_VERBS = {"split": "split off", "raised": "raised an error"}


@dataclass(frozen=True)
class TimelineEntry:
    """One line of the page's list of events."""

    kind: Literal["roster", "joined", "left", "lost", "split", "error", "gap"]
    text: str


def _dropped(
    verdict: Verdict, old: RosterRecord, new: RosterRecord, is_over: bool
) -> dict[str, str]:
    """Until all of the new roster have reported, a silent node may only be late."""
    if not is_over and not new.is_whole:
        return {}
    return {node: why_gone(verdict, node) for node in old.indices if node not in new.indices}


def why_gone(verdict: Verdict, node: str) -> str:
    if node in verdict.lineage.separated:
        return "split"
    left, ending = verdict.record.exits.get(node), verdict.record.endings.get(node)
    if ending and ending.error:
        return "raised"
    return "left" if left and not left.status else "lost"


def _vanished(verdict: Verdict, is_over: bool) -> list[str]:
    """Nodes of the final roster that reported no exit, though the record is complete."""
    record, rosters = verdict.record, verdict.lineage.rosters
    if not (is_over and record.header.complete and rosters):
        return []
    return [node for node in rosters[-1].indices if node not in record.exits]


def departures(verdict: Verdict, roster: RosterRecord, *, is_over: bool) -> dict[str, str]:
    """By node: why it went no further than this roster."""
    later = [each for each in verdict.lineage.rosters if each.epoch > roster.epoch]
    if later and verdict.lineage.is_main(roster):
        return _dropped(verdict, roster, later[0], is_over)
    return {node: "lost" for node in _vanished(verdict, is_over) if node in roster.indices}


def change_between(verdict: Verdict, old: RosterRecord, new: RosterRecord, *, is_over: bool) -> str:
    """In a few words, such as "agent 4 lost"."""
    gone, found = _dropped(verdict, old, new, is_over), list[str]()
    for status in dict.fromkeys(gone.values()):
        nodes = [node for node in gone if gone[node] == status]
        found.append(f"{_who(verdict.record, old, nodes, 2)} {_VERBS.get(status, status)}")
    if old.is_whole and (nodes := [node for node in new.indices if node not in old.indices]):
        found.append(f"{_who(verdict.record, new, nodes, 2)} joined")
    return "; ".join(f"a{text[1:]}" for text in found) or "new roster"


def statuses(verdict: Verdict, attempt: AttemptRecord, *, is_over: bool) -> dict[int, str]:
    """By index: why an agent did not see this attempt through, or that its result dissents."""
    roster, lineage, call = attempt.roster, verdict.lineage, attempt.call
    gone = departures(verdict, roster, is_over=is_over)
    found = {node: status for node, status in gone.items() if node not in call.results}
    found |= {result.node: "dissent" for result in lineage.dissents if result.call == call.number}
    return {
        index: status
        for node, status in found.items()
        if node in roster.indices
        for index in roster.indices[node].tolist()
    }


def _who(record: Record, roster: RosterRecord, nodes: list[str], most: int = _MOST_NAMED) -> str:
    count = sum(len(roster.indices[node]) for node in nodes)
    first = sorted(
        (index, name)
        for node in nodes
        for index, name in zip(
            roster.indices[node][:most].tolist(), record.names_of(node), strict=False
        )
    )
    names = [visible(name) for _, name in first[:most]]
    who = f"{'Agent' if count == 1 else 'Agents'} {', '.join(names)}"
    return f"{who} and {count - len(names):,} more" if count > len(names) else who


def _last_heard(record: Record, roster: RosterRecord, nodes: list[str]) -> str:
    calls, theirs = record.calls, set(nodes)
    stepped = [int(b.calls[-1]) for b in record.steps if b.node in theirs and b.has_results]
    for call in reversed(record.distinct_calls):
        if call.number < max(stepped, default=0):
            break
        attempt = call.by_roster.get(roster.digest)
        reached = rounds_reported(attempt) if attempt else {}
        if rounds := [reached[node] for node in nodes if node in reached]:
            first, last = min(rounds), max(rounds)
            when = f" after round {last}" if last else " before round 1"
            if first < last:
                when = f" between rounds {first} and {last + 1}"
            has_others = len(calls) > 1 or record.is_program
            return f"{when} of call {call.number}" if has_others else when
    return f" after call {max(stepped):,}" if stepped else ""


def timeline(verdict: Verdict, *, is_over: bool) -> list[TimelineEntry]:
    """The changes along the main chain of rosters, then other groups, then agents' errors."""
    record, rosters = verdict.record, verdict.lineage.rosters
    numbers = {roster: number for number, roster in enumerate(record.rosters, 1)}

    def formed(roster: RosterRecord) -> TimelineEntry:
        text = f"Roster {numbers[roster]} formed with {counted(roster.size, 'agent')}."
        return TimelineEntry("roster", text)

    found = [formed(roster) for roster in rosters[:1]]
    if (skipped := max(0, len(rosters) - _MOST_EVENTS)) > 0:
        found.append(TimelineEntry("gap", f"{counted(skipped, 'change')} of roster not listed."))
    for old, new in pairwise(rosters[skipped:]):
        gone = _dropped(verdict, old, new, is_over)
        if nodes := [node for node, status in gone.items() if status == "left"]:
            found.append(TimelineEntry("left", f"{_who(record, old, nodes)} left."))
        if nodes := [node for node, status in gone.items() if status == "raised"]:
            found.append(TimelineEntry("error", f"{_who(record, old, nodes)} raised an error."))
        if nodes := [node for node, status in gone.items() if status == "lost"]:
            found.append(_loss(record, old, nodes))
        if nodes := [node for node, status in gone.items() if status == "split"]:
            found.append(TimelineEntry("split", f"{_who(record, old, nodes)} split off."))
        found.append(formed(new))
        if old.is_whole and (nodes := [node for node in new.indices if node not in old.indices]):
            found.append(TimelineEntry("joined", f"{_who(record, new, nodes)} joined."))
    if nodes := _vanished(verdict, is_over):
        found.append(_loss(record, rosters[-1], nodes))
    for group in verdict.lineage.groups[1:_MOST_EVENTS]:
        where = f"Roster {numbers[group]}" if group in numbers else "Another swarm of this name"
        found.append(
            TimelineEntry("split", f"{where} went on apart, with {counted(group.size, 'agent')}.")
        )
    errors: dict[str, list[str]] = {}
    for node, event in record.exits.items():
        if event.error:
            errors.setdefault(event.error, []).append(node)
    for error, nodes in list(errors.items())[:_MOST_EVENTS]:
        who = counted(sum(record.nodes[node].agents for node in nodes), "agent")
        found.append(TimelineEntry("error", f"{who} stopped: {one_line(error)}"))
    return found


def _loss(record: Record, roster: RosterRecord, nodes: list[str]) -> TimelineEntry:
    when = _last_heard(record, roster, nodes)
    return TimelineEntry("lost", f"{_who(record, roster, nodes)} crashed or went silent{when}.")
