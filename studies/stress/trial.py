"""One schedule from a seed: play it, and judge it."""

from random import Random
from typing import NamedTuple

from ...agents.roster import NodeRoster
from ...coordinator.verify.verdict import Verdict
from ...engines.virtual_network import Host, seldom_collecting
from . import promises
from .faults import Troubler
from .mail import MailSwarm
from .programs import ProgramSwarm
from .swarm import PATIENCE, TIMEOUT, StressedSwarm

_Kinds = dict[str, tuple[int, tuple[int, ...]]]
_KINDS: _Kinds = {
    "one average": (88, (1, 2, 3, 4, 5, 7, 8, 9, 9, 10, 13, 16)),
    "one fault at a time": (25, (3, 3, 4, 5, 6, 7)),
    "a large swarm": (1, (20, 27, 40)),
    "overlapping faults": (28, (3, 4, 5, 5, 7, 9)),
    "overlapping faults under limits": (14, (3, 4, 5, 6, 7)),
    "shifting links": (44, (3, 3, 4, 5)),
}
"""Each kind of schedule, its share of 200 seeds, and its numbers of hosts."""
_PROGRAM_KINDS: _Kinds = {
    "one fault at a time": (3, (3, 4, 4, 5)),
    "overlapping faults": (4, (3, 3, 4, 5)),
    "shifting links": (3, (3, 3, 4)),
}
_PROGRAM_LENGTH = 0.25
"""Programs make more calls in a second, so their faults go on for less long."""
_MOST_EXTENSIONS = 4
"""How often to wait again for a swarm in which data moves, but some host has made no new call."""
_LONGEST_END = TIMEOUT + 8 * PATIENCE
"""From the last fault until every agent has finished or given up."""


class StressResult(NamedTuple):
    """What one schedule did, and the promises that it broke."""

    seed: int
    story: str
    broken: list[str]
    finished: bool
    """Whether any agent returned a result."""
    recovered: bool
    """Whether a roster changed."""


def kind_of(seed: int) -> str:
    return _draw(Random(seed), _KINDS)[0]


def _draw(random: Random, kinds: _Kinds) -> tuple[str, int]:
    (kind,) = random.choices(list(kinds), [share for share, _ in kinds.values()])
    return kind, random.choice(kinds[kind][1])


@seldom_collecting()
def trial(seed: int) -> StressResult:
    """A schedule whose hosts hand their calls straight to their nodes."""
    kind, hosts = _draw(random := Random(seed), _KINDS)
    swarm = StressedSwarm(
        random, hosts, one_average=kind == "one average", has_limits="limits" in kind
    )
    broken = _one_average(swarm) if swarm.settings.takes_one_average else _many_calls(swarm, kind)
    return _result(seed, swarm, kind, broken)


def program_trial(seed: int) -> StressResult:
    """A schedule whose hosts run programs."""
    return _with_programs(seed, "programs", ProgramSwarm)


def message_trial(seed: int) -> StressResult:
    """A schedule whose programs also send and receive."""
    return _with_programs(seed, "messages", MailSwarm)


@seldom_collecting()
def _with_programs(seed: int, name: str, make: type[ProgramSwarm]) -> StressResult:
    kind, hosts = _draw(random := Random(f"{name} {seed}"), _PROGRAM_KINDS)
    swarm = make(random, hosts)
    with swarm.runner:
        broken = _many_calls(swarm, kind, _PROGRAM_LENGTH) + swarm.surprises()
        return _result(seed, swarm, f"{name}, {kind}", broken)


def _result(seed: int, swarm: StressedSwarm, kind: str, broken: list[str]) -> StressResult:
    everyone = swarm.network.hosts
    ended_well = all(
        host.state == "exited" and host.node and not host.node.error for host in everyone
    )
    if swarm.record and ended_well and not broken and "limits" not in kind:
        verdict = Verdict(swarm.record)
        if len(_by_origin(swarm)) == 1 and not verdict.dissenters:
            # A program's bad input is rightly a problem.
            problems = (each for each in verdict.problems if "was refused" not in each)
            broken += [f"Record: {problem}" for problem in problems]
    finished = any(call.outcome for program in swarm.programs for call in program.calls)
    recovered = any(len({roster.digest for roster in host.rosters}) > 1 for host in everyone)
    return StressResult(seed, _story(swarm, kind), broken, finished, recovered)


def _one_average(swarm: StressedSwarm) -> list[str]:
    troubler = Troubler(swarm)
    troubler.at_random_moments()
    network, quiet_from = swarm.network, None
    while quiet_from != network.quiet_from:  # a fault that is set for a round can come late
        quiet_from = network.quiet_from
        network.run(quiet_from + _LONGEST_END)
    troubler.count_far_sides_as_faulted()
    agents = [agent for host in network.hosts for agent in swarm.histories(host)]
    seen = {name for a in agents if not a.faulted for roster in a.rosters for name in roster}
    unseen = any(agent.faulted and agent.name not in seen for agent in agents)
    return promises.broken_promises(agents, may_not_form=unseen) + _forks(network.hosts)


def _many_calls(swarm: StressedSwarm, kind: str, length: float = 1.0) -> list[str]:
    troubler, network, random = Troubler(swarm, length), swarm.network, swarm.random
    is_gentle = kind in ("one fault at a time", "a large swarm")
    if is_gentle:
        episodes = 2 if kind == "a large swarm" else random.randint(3, 7)
        troubler.one_at_a_time(round(length * episodes))
    elif troubler.settle():
        troubler.shifting_links() if kind == "shifting links" else troubler.all_at_once()
    quorum = _sound_quorum(swarm)
    swarm.note(f"no more faults; hosts {[host.row for host in quorum]} have a quorum")
    swarm.last_call = last_call = swarm.latest_call() + 2
    _wait_for_the_end(swarm)

    settings, has_limits = swarm.settings, "limits" in kind
    swarms, broken = _by_origin(swarm), list[str]()
    for hosts in swarms.values():
        agents = [agent for host in hosts for agent in swarm.histories(host)]
        broken += promises.broken_in_calls(agents, may_split=settings.min_agents is not None)
        if settings.min_agents is None:
            broken += _forks(hosts) + _decided_by_minority(swarm, hosts)
    agents = [agent for host in network.hosts for agent in swarm.histories(host)]
    broken += promises.hung_or_crashed(agents, has_limits=has_limits)
    if is_gentle and len(swarms) > 1 and not swarm.scenario.loss:
        twins = [host.row for hosts in list(swarms.values())[1:] for host in hosts]
        if not any(program.faulted for program in swarm.programs):
            broken.append(f"Single: hosts {twins} founded a second swarm beside a sound one")
    if is_gentle and len(swarms) == 1:
        taken_in = (host for host in network.hosts if not swarm.was_turned_away(host))
        members = (agent for host in taken_in for agent in swarm.histories(host))
        broken += promises.unfinished([agent for agent in members if not agent.faulted])
    if quorum and not has_limits and len(swarms) == 1:
        if not any(swarm.has_finished(host, last_call) for host in network.hosts):
            broken.append("Live: a quorum was left when the faults stopped, and did not finish")
    return broken


def _wait_for_the_end(swarm: StressedSwarm) -> None:
    """No time-out runs while data moves, or while those that are left all still make calls."""
    # A newcomer may wait for a swarm that is dying, and then found one and make its calls alone.
    seconds, programs, extensions = 2 * _LONGEST_END, swarm.programs, 0
    for _ in range(1 + _MOST_EXTENSIONS + int(swarm.last_call)):
        swarm.network.wait(seconds - TIMEOUT)
        made, seconds = [len(program.calls) for program in programs], _LONGEST_END
        swarm.network.wait(TIMEOUT)
        running = swarm.running()
        nodes = [host.node for host in running if host.node]
        is_moving = any(node.standing.still_for < TIMEOUT for node in nodes)
        is_held_up = any(len(programs[h.row].calls) == made[h.row] for h in running)
        extensions += is_held_up
        if not running or (is_held_up and not is_moving) or extensions > _MOST_EXTENSIONS:
            return


def _by_origin(swarm: StressedSwarm) -> dict[str, list[Host]]:
    """A newcomer that hears no member may found a swarm of its own, which is judged apart."""
    swarms: dict[str, list[Host]] = {}
    for host in swarm.network.hosts:
        if host.rosters:
            swarms.setdefault(host.rosters[-1].origin, []).append(host)
    return swarms


def _chain(hosts: list[Host]) -> dict[tuple[str, int], set[NodeRoster]]:
    chain: dict[tuple[str, int], set[NodeRoster]] = {}
    for host in hosts:
        for roster in host.rosters:
            chain.setdefault((roster.origin, roster.epoch), set()).add(roster)
    return chain


def _forks(hosts: list[Host]) -> list[str]:
    return [
        f"Quorate: epoch {epoch} has two rosters: {'; '.join(sorted(map(str, rosters)))}"
        for (_, epoch), rosters in _chain(hosts).items()
        if len({roster.encoded for roster in rosters}) > 1
    ][:1]


def _decided_by_minority(swarm: StressedSwarm, hosts: list[Host]) -> list[str]:
    """Each roster needs a majority of the one before: its members, and voters that departed."""
    departed = {
        host.node.me.id
        for host in hosts
        if host.node and (swarm.programs[host.row].leaves or host.node.standing.has_departed)
    }
    last_votes = [(node, roster.encoded) for node, roster in _accepted(hosts)]
    chain = {key: min(rosters, key=str) for key, rosters in _chain(hosts).items()}
    for (origin, epoch), roster in chain.items():
        if before := chain.get((origin, epoch - 1)):
            counted = departed | {node for node, vote in last_votes if vote == roster.encoded}
            voters = (m for m in before.members if m.id in roster or m.id in counted)
            if 2 * sum(len(member.names) for member in voters) <= before.size:
                return [f"Quorate: a minority of [{before}] went on as [{roster}]"]
    return []


def _accepted(hosts: list[Host]) -> list[tuple[str, NodeRoster]]:
    """Each node that has accepted a roster and not learnt the decision, with that roster."""
    return [
        (node.me.id, accepted)
        for node in (host.node for host in hosts if host.node)
        if (accepted := node.standing.accepted)
    ]


def _sound_quorum(swarm: StressedSwarm) -> list[Host]:
    """The members that are left, if they are a majority of every roster that may be in force."""
    # One that has already waited for long may run out of time before the rest can recover.
    sound = [h for h in swarm.running() if h.node and h.node.waited < TIMEOUT - 5 * PATIENCE]
    members = [host for host in swarm.members() if host in sound]
    if not members:
        return []
    epoch, everyone = max(host.rosters[-1].epoch for host in members), swarm.network.hosts
    needs = [(roster, members) for host in everyone for roster in host.rosters]
    # A proposal may have been decided although nobody has learnt so, and must then be kept.
    with_newcomers = [host for host in sound if host in members or not host.rosters]
    needs += [(roster, with_newcomers) for _, roster in _accepted(everyone)]
    for roster, hosts in needs:
        agents = sum(len(host.names) for host in hosts if host.node and host.node.me.id in roster)
        if roster.epoch >= epoch and 2 * agents <= roster.size:
            return []
    return members


def _story(swarm: StressedSwarm, kind: str) -> str:
    settings = swarm.settings
    lines = [
        f"{kind}: {settings.agents} agents on {swarm.size} hosts, "
        f"{', '.join(f'{name} {value}' for name, value in settings.shared.items())}, "
        + ("multicast" if settings.multicast else "peers"),
        f"network: {swarm.scenario.model_dump(exclude_defaults=True)}",
        *swarm.log,
    ]
    for host, program in zip(swarm.network.hosts, swarm.programs, strict=True):
        numbers = [call.number for call in program.calls if call.outcome]
        calls = f"calls {numbers[0]} to {numbers[-1]}" if numbers else "no call"
        when = "" if host.ended_at is None else f" at {host.ended_at:.1f} s"
        error = (host.node and host.node.error) or "no error"
        lines.append(f"host {host.row} {host.state}{when}; finished {calls}; {error}")
    return "\n".join(lines)
