"""What happened to the swarm: who came, who was lost, and how the roster changed."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from ...wording import counted, one_line, visible
from ..attempt import Attempt, RosterRecord
from ..record import Record

_MOST_EVENTS, _MOST_NAMED = 40, 6


@dataclass(frozen=True)
class Event:
    kind: Literal["roster", "joined", "left", "lost", "error", "gap"]
    text: str


def _is_whole(roster: RosterRecord) -> bool:
    return sum(map(len, roster.seats.values())) >= roster.size


def _dropped(record: Record, old: RosterRecord, new: RosterRecord, is_over: bool) -> dict[str, str]:
    """Until all of the new roster have reported, a silent node may only be late."""
    if not is_over and not _is_whole(new):
        return {}
    return {
        node: "left" if node in record.exits and not record.exits[node].status else "lost"
        for node in old.seats
        if node not in new.seats
    }


def _vanished(record: Record, is_over: bool) -> list[str]:
    """Nodes of the last roster that never said goodbye, though the coordinator stayed."""
    if not (is_over and record.header.complete and record.rosters):
        return []
    return [node for node in record.rosters[-1].seats if node not in record.exits]


def fates(record: Record, attempt: Attempt, *, is_over: bool) -> dict[int, str]:
    """By index: "lost" or "left", for the agents that did not see this attempt through."""
    roster = attempt.roster
    later = [each for each in record.rosters if each.epoch > roster.epoch]
    if later:
        gone = _dropped(record, roster, later[0], is_over)
    else:
        gone = dict.fromkeys(_vanished(record, is_over), "lost")
    return {
        index: fate
        for node, fate in gone.items()
        if node not in attempt.call.results and node in roster.seats
        for index in roster.seats[node].tolist()
    }


def _who(record: Record, roster: RosterRecord, nodes: list[str]) -> str:
    count = sum(len(roster.seats[node]) for node in nodes)
    first = sorted(
        (index, name)
        for node in nodes
        for index, name in zip(
            roster.seats[node][:_MOST_NAMED].tolist(), record.names_of(node), strict=False
        )
    )
    names = [
        str(i) if name in ("", str(i)) else f"{i} ({visible(name)})"
        for i, name in first[:_MOST_NAMED]
    ]
    more = f" and {count - len(names):,} more" * (count > len(names))
    return f"Agent{'s' * (count > 1)} {', '.join(names)}{more}"


def _last_heard(record: Record, roster: RosterRecord, nodes: list[str]) -> str:
    calls = record.calls
    for call in reversed(calls):
        attempt = call.by_roster.get(roster.digest)
        reached = {f.node: f.first + f.rounds - 1 for f in attempt.moved} if attempt else {}
        if rounds := [reached[node] for node in nodes if node in reached]:
            first, last = min(rounds), max(rounds)
            when = f" after round {last}" if last else " before round 1"
            if first < last:
                when = f" between rounds {first} and {last + 1}"
            return when + f" of call {call.number}" * (len(calls) > 1)
    return ""


def events(record: Record, *, is_over: bool) -> list[Event]:
    rosters = record.rosters
    found = [
        Event("roster", f"Roster 1 formed with {counted(r.size, 'agent')}.") for r in rosters[:1]
    ]
    if (skipped := max(0, len(rosters) - _MOST_EVENTS)) > 0:
        found.append(Event("gap", f"{counted(skipped, 'change')} of roster not listed."))
    for number, (old, new) in enumerate(pairwise(rosters[skipped:]), skipped + 2):
        gone = _dropped(record, old, new, is_over)
        if nodes := [node for node, fate in gone.items() if fate == "left"]:
            found.append(Event("left", f"{_who(record, old, nodes)} left."))
        if nodes := [node for node, fate in gone.items() if fate == "lost"]:
            found.append(_loss(record, old, nodes))
        found.append(Event("roster", f"Roster {number} formed with {counted(new.size, 'agent')}."))
        if _is_whole(old) and (nodes := [node for node in new.seats if node not in old.seats]):
            found.append(Event("joined", f"{_who(record, new, nodes)} joined."))
    if nodes := _vanished(record, is_over):
        found.append(_loss(record, rosters[-1], nodes))
    errors: dict[str, list[str]] = {}
    for node, fact in record.exits.items():
        if fact.error:
            errors.setdefault(fact.error, []).append(node)
    for error, nodes in list(errors.items())[:_MOST_EVENTS]:
        who = counted(sum(record.nodes[node].agents for node in nodes), "agent")
        found.append(Event("error", f"{who} stopped: {one_line(error)}"))
    return found


def _loss(record: Record, roster: RosterRecord, nodes: list[str]) -> Event:
    when = _last_heard(record, roster, nodes)
    return Event("lost", f"{_who(record, roster, nodes)} crashed or went silent{when}.")
