"""A node's answer to `deadbeat status`. It changes nothing in the swarm."""

from math import inf
from typing import Any

from ...network.protocol import messages as m
from ...network.protocol.wire import swarm_tag
from ..roster import headcount, labels
from .admission import FIRST_TO_ANSWER
from .machine import Membership
from .rendezvous import Rendezvous
from .state import NodeState

_MOST_NAMES = 1000


def answer_survey(survey: m.Survey, state: NodeState, machine: Rendezvous | Membership) -> None:
    """Under --max-traffic it stays silent, or an onlooker could use up the limit."""
    outbox, leader = state.outbox, machine.leader
    if outbox.limit is not None or survey.swarm not in (None, state.settings.swarm):
        return
    if survey.is_multicast and leader.id != state.me.id and not _stands_in_for_leader(machine):
        return
    fields = _running(machine) if isinstance(machine, Membership) else _forming(state, machine)
    overview = m.Overview(
        sender=outbox.contact, swarm=state.settings.swarm, leader=leader, **fields
    )
    frame = m.encode(overview, swarm_tag(m.ALL_SWARMS))
    # Under no peer: each survey comes from a new port, and would add a line to the ledger.
    outbox.ledger.sent(overview.kind, "", len(frame))
    outbox.outgoing.append(([survey.sender.address], frame))


def _stands_in_for_leader(machine: Rendezvous | Membership) -> bool:
    """A few members answer too, so that a swarm whose leader has just failed is still listed."""
    if isinstance(machine, Rendezvous):
        return False
    return machine.state.roster.numbers.get(machine.state.me.id, inf) < FIRST_TO_ANSWER


def _forming(state: NodeState, machine: Rendezvous) -> dict[str, Any]:
    if not machine.is_searching:
        return {}
    group = [state.me, *(each.member for each in machine.role.applicants())]
    names = labels(group, _MOST_NAMES)
    return {"agents": headcount(group), "names": names, "wanted": state.settings.agents}


def _running(machine: Membership) -> dict[str, Any]:
    state = machine.state
    # While calls finish, the members' heartbeats are out of date, and all would seem to be behind.
    is_still = state.clock.since(state.calls.progress.made_at) > state.clock.overdue
    return {
        "agents": state.roster.size,
        "names": state.roster.names[:_MOST_NAMES],
        "calls": state.calls.completed,
        "waiting": machine.role.attendance().missing if is_still else (),
    }
