"""The words for a swarm that fails: whom an agent saw, what it waited for, and what to try."""

from collections.abc import Sequence

from ..errors import DeadbeatError, LimitError, MismatchError, SwarmError
from ..network.messages import Contact, Failure
from ..network.settings import loopback_advice
from ..wording import command, flag_of, named
from .history import History
from .settings import AgentSettings

MOST_NAMED = 12
"""Lists of names are cut here, and one more is kept to show that they were."""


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
    return named(keyword) if name == flag_of(keyword) else name


def too_late(settings: AgentSettings) -> str:
    return (
        f"the swarm {settings.swarm!r} had already formed without this agent: raise "
        f"{named('agents')} on all of them, or use another {named('swarm')} name for a separate run"
    )


def alone(settings: AgentSettings) -> str:
    advice = "" if settings.on_lan else f"\n  {loopback_advice()}"
    return (
        "found no other process, so this one goes on alone: "
        f"{named('agents')} says how many to wait for{advice}"
    )


def not_formed(
    settings: AgentSettings, present: int, seen: Sequence[str], notes: list[str]
) -> SwarmError:
    wanted = f" of {settings.agents}" if settings.agents else ""
    if not settings.on_lan:
        notes.append(loopback_advice())
    elif not notes and not settings.peers:
        notes.append(
            f"if the network drops multicast, give {named('peers')} another agent's HOST:PORT"
        )
    return SwarmError(
        f"the swarm {settings.swarm!r} did not form in {settings.timeout:g} s: "
        f"saw {present}{wanted} agent{'s' * (bool(wanted) or present != 1)} ({listing(seen)})"
        + "".join(f"\n  {note}" for note in notes),
        seen,
    )


def not_admitted(settings: AgentSettings, absent: Sequence[str]) -> SwarmError:
    why = f", which has not been made by {listing(absent)}" if absent else ""
    return SwarmError(
        f"the swarm {settings.swarm!r} did not take this agent in within {settings.timeout:g} s: "
        f"a newcomer waits for the end of the call under way{why}",
        missing=absent,
    )


def evicted(silence: float) -> SwarmError:
    return SwarmError(
        "the swarm went on without this agent, which it had not heard for "
        f"{silence:.3g} s: start it again, and raise {named('patience')} if that recurs"
    )


def no_quorum(
    settings: AgentSettings, history: History, seen: Sequence[str], missing: Sequence[str]
) -> SwarmError:
    size = max(roster.size for roster in history.rosters)
    floor = settings.min_agents
    majority = f"a majority of {size} agents (see {named('min_agents')})"
    need = majority if floor is None else f"{floor} agents"
    return SwarmError(
        f"the swarm lost its quorum: it needs {need}, but saw only {listing(seen)}, and waited "
        f"for {listing(missing) or 'a new roster'}",
        seen,
        missing,
    )


def stalled(
    settings: AgentSettings, call: int, t: int | None, awaited: Sequence[str], absent: Sequence[str]
) -> SwarmError:
    what = "the roster" if t is None else f"round {t + 1} from {listing(awaited)}"
    why = f"; the call has not been made by {listing(absent)}" if absent else ""
    return SwarmError(
        f"call {call} made no progress for {settings.timeout:g} s ({named('timeout')}): "
        f"it waited for {what}{why}",
        missing=absent or awaited,
    )


def error_of(failure: Failure) -> DeadbeatError:
    if (breach := failure.breach) is not None:
        cure = f"; `{command('plan')}` finds what fits" * breach.can_be_planned
        return LimitError(f"{breach}{cure}")
    return MismatchError(failure.mismatch or "the agents' calls do not match")


def unassured(settings: AgentSettings, rounds: int) -> LimitError:
    return LimitError(
        f"strategy {settings.strategy.name} does not say when it reaches the average, so no agent "
        f"can tell whether it has after {rounds} rounds; a coordinator can"
    )
