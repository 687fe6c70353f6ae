"""The errors of a swarm that fails: whom an agent saw, what it waited for, and what to try."""

from collections.abc import Iterable, Sequence

from ..errors import DeadbeatError, LimitError, MismatchError, RefusedCallError, SwarmError
from ..network.protocol.messages import Contact, Expulsion, Failure, Member, Proposal
from ..network.settings import loopback_advice
from ..wording import command, flag_of, option_name
from .roster import NodeRoster, labels
from .settings import AgentSettings

MOST_NAMED = 12
"""Lists of names are cut here, and one more is kept to show that they were."""


def some_names(members: Iterable[Member]) -> tuple[str, ...]:
    return labels(members, MOST_NAMED + 1)


def listing(names: Sequence[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (", …" if len(names) > MOST_NAMED else "")


def mismatch(mine: dict[str, str], theirs: dict[str, str], other: Contact) -> str:
    differences = "; ".join(
        f"{_term(name)} is {theirs.get(name, 'unset')} there and {mine.get(name, 'unset')} here"
        for name in {**mine, **theirs}
        if mine.get(name) != theirs.get(name)
    )
    return f"the agent at {other.address} cannot share a swarm with this one: {differences}"


def _term(name: str) -> str:
    """On the wire, a term that is an option is always its flag."""
    keyword = name.removeprefix("--").replace("-", "_")
    return option_name(keyword) if name == flag_of(keyword) else name


def too_late(settings: AgentSettings) -> str:
    return (
        f"the swarm {settings.swarm!r} had already formed without this agent: raise "
        f"{option_name('agents')} on all of them, or use another {option_name('swarm')} name "
        "for a separate run"
    )


def full(settings: AgentSettings) -> SwarmError:
    return SwarmError(
        f"the swarm {settings.swarm!r} is running, and already has its {option_name('agents')}, "
        f"counting any that have finished: use another {option_name('swarm')} name for a separate "
        f"run, or {option_name('create', False)} to join this one"
    )


def crowded(settings: AgentSettings, came: int, wanted: int) -> SwarmError:
    return SwarmError(
        f"{came} agents came to found the swarm {settings.swarm!r}, with "
        f"{option_name('agents', wanted)}, so none was taken: give each job a "
        f"{option_name('swarm')} name of its own, or correct the number"
    )


def unreachable(other: Contact) -> str:
    return f"the agent at {other.address} is heard but never answers, so it counts as lost"


def alone(agents: int) -> str:
    return (
        f"found no other process: check that the others run, with the same {option_name('swarm')} "
        f"name, or give {option_name('agents', agents)} if this one is the whole swarm"
    )


def twin_swarm(settings: AgentSettings, leader: Contact) -> str:
    return (
        f"another swarm named {settings.swarm!r} runs beside this one, led from {leader.address}: "
        "they formed while they could not reach each other, and do not share results. Restart one "
        f"of them with {option_name('create', False)}"
    )


def roster_notices(
    before: NodeRoster | None,
    roster: NodeRoster,
    decision: Proposal | None,
    wanted: int | None,
) -> list[str]:
    """A mean of other agents than the user thinks must not pass in silence."""
    notices: list[str] = []
    if decision is None and roster.size < (wanted or 0):
        notices.append(f"the swarm formed with {roster.size} of its {wanted} agents")
    if before and decision and (decision.lost or decision.expelled):
        notices.append(f"the roster changed: {before.size} agents, now {roster.size}")
    if names := sorted(roster.repeated_names - (before.repeated_names if before else set[str]())):
        notices.append(
            f"more than one agent is named {listing(names)}: each counts in the mean, so give each "
            f"a {option_name('name')} of its own, or stop the one that was started twice"
        )
    return notices


def not_formed(
    settings: AgentSettings,
    present: int,
    seen: Sequence[str],
    notes: list[str],
    is_heard: bool,
    known_cause: str | None,
) -> SwarmError:
    """`is_heard`: members of a running swarm were heard, but no leader took this node in."""
    wanted = f" of {settings.agents}" if settings.agents else ""
    if is_heard:
        notes.append("a swarm of this name is running, so no other was founded")
    if known_cause:
        notes = list(dict.fromkeys([*notes, known_cause]))
    elif not settings.on_lan:
        notes.append(loopback_advice())
    elif not notes and not settings.peers:
        notes.append(
            f"if the network drops multicast, give {option_name('peers')} another agent's HOST:PORT"
        )
    what = (
        f"did not form in {settings.timeout:g} s: "
        f"saw {present}{wanted} agent{'s' * (bool(wanted) or present != 1)} ({listing(seen)})"
    )
    if not settings.create:
        never = option_name("create", False)
        what = f"did not start in {settings.timeout:g} s, and with {never} this agent founds none"
    return SwarmError("\n  ".join([f"the swarm {settings.swarm!r} {what}", *notes]), seen)


def not_admitted(settings: AgentSettings, absent: Sequence[str]) -> SwarmError:
    why = "it is in a long call, or cannot decide on a roster"
    if absent:
        why = f"it waits for the end of a call, which has not been made by {listing(absent)}"
    return SwarmError(
        f"the swarm {settings.swarm!r} did not take this agent in within "
        f"{settings.timeout:g} s: {why}",
        missing=absent,
    )


def evicted(patience: float, expulsion: Expulsion | None) -> SwarmError:
    went_on = "the swarm went on without this agent"
    if expulsion is None:
        return SwarmError(
            f"{went_on}, which it had not heard for {patience:.3g} s: start it again, and raise "
            f"{option_name('patience')} if that recurs"
        )
    if expulsion.reason == "idle":
        return SwarmError(
            f"{went_on}, because it did not make its call within the others' "
            f"{option_name('timeout')}: join again, and raise that if it must compute for so long"
        )
    return SwarmError(
        f"{went_on}, because its link with {expulsion.other} carries nothing: look for a firewall "
        "between them",
        missing=[expulsion.other],
    )


def no_quorum(
    settings: AgentSettings,
    roster: NodeRoster,
    present: int,
    seen: Sequence[str],
    missing: Sequence[str],
) -> SwarmError:
    need = f"{roster.quorum(settings.min_agents)} of its {roster.size} agents"
    absent = f", and it waited for {listing(missing)}" if missing else ""
    return SwarmError(
        f"the swarm lost its quorum: it needs {need} (see {option_name('min_agents')}), but only "
        f"{present} answered ({listing(seen)}){absent}",
        seen,
        missing,
    )


def too_few(settings: AgentSettings, roster: NodeRoster) -> SwarmError:
    floor = option_name("min_agents", settings.min_agents)
    seen = some_names(roster.members)
    return SwarmError(
        f"the swarm lost its quorum: only {roster.size} stayed ({listing(seen)}), below {floor}",
        seen,
    )


def undecided(settings: AgentSettings) -> SwarmError:
    return SwarmError(
        f"the swarm agreed on no new roster within {settings.timeout:g} s "
        f"({option_name('timeout')}), although a quorum answers now: its links are too unsteady"
    )


def unfetched(settings: AgentSettings, call: int) -> SwarmError:
    return SwarmError(
        f"the others finished call {call} and decided on a new roster, but the result did not "
        f"reach this agent within {settings.timeout:g} s ({option_name('timeout')})"
    )


def stalled(
    settings: AgentSettings, call: int, t: int | None, awaited: Sequence[str], absent: Sequence[str]
) -> SwarmError:
    what = "the others to reach it" if t is None else f"round {t + 1} from {listing(awaited)}"
    why = f"; the call has not been made by {listing(absent)}" if absent else ""
    return SwarmError(
        f"call {call} made no progress for {settings.timeout:g} s ({option_name('timeout')}): "
        f"it waited for {what}{why}",
        missing=absent or awaited,
    )


class UndeliveredError(LimitError):
    """An agent has left, although some of its messages had yet to reach a reader."""


def undelivered(settings: AgentSettings, name: str, readers: Sequence[str]) -> UndeliveredError:
    return UndeliveredError(
        f"agent {name} left after waiting {settings.timeout:g} s ({option_name('timeout')}) "
        f"for its last messages to reach {listing(readers)}, so they are lost"
    )


def renumbered(settings: AgentSettings, made: int, due: int) -> SwarmError:
    return SwarmError(
        f"this agent made call {made} in a swarm that never formed, and the swarm "
        f"{settings.swarm!r} that took it in is at call {due}: join again"
    )


def refused(call: int, name: str, reason: str) -> Failure:
    text = f"call {call} failed, as the input of agent {name} was refused: {reason:.1000}"
    return Failure(mismatch=text.encode(errors="backslashreplace").decode(), refused_by=name)


def error_of(failure: Failure) -> DeadbeatError:
    if (breach := failure.breach) is not None:
        cure = f"; `{command('plan')}` finds what fits" * breach.can_be_planned
        return LimitError(f"{breach}{cure}")
    if failure.refused_by is not None:
        return RefusedCallError(failure.mismatch)
    return MismatchError(failure.mismatch or "the agents' calls do not match")


def inexact(settings: AgentSettings, rounds: int) -> LimitError:
    return LimitError(
        f"strategy {settings.strategy.name} does not say when it reaches the average, so no agent "
        f"can tell whether it has after {rounds} rounds; a coordinator can"
    )
